"""Memory: refuse work that will not fit, hand back what is freed, and pause the collector."""

import ctypes
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from dame_nx.model.errors import InputError

_ROOT = Path("/")
_ALWAYS_THERE = 10**7  # bytes that are not worth asking about


def require_memory(size: float, what: str, cure: str) -> None:
    """Raise `InputError` unless `size` more bytes are free.

    `what` is the subject of "... needs about 2 GB of memory", and `cure` is a sentence.
    """
    if size > _ALWAYS_THERE and size > (free := available_bytes()):
        raise InputError(
            f"{what} needs about {in_words(size)} of memory, and {in_words(free)} is free. {cure}"
        )


def in_words(size: float) -> str:
    """A number of bytes, such as "1.2 GB" or "300 MB"."""
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def available_bytes() -> int:
    """The memory that is free, within the limits of this process and of its container or job."""
    return max(0, min([psutil.virtual_memory().available, *_process_room(), *_cgroup_room()]))


def _process_room() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave, where the system enforces them."""
    process = psutil.Process()
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for kind, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield limit - size


def _cgroup_room() -> Iterator[int]:
    """What each control group around this process leaves. Cached files count as free."""
    for folder, second_version in _cgroups():
        limit, usage, prefix = (
            ("max", "current", "")
            if second_version
            else ("limit_in_bytes", "usage_in_bytes", "total_")
        )
        with suppress(OSError, ValueError):  # no such file, or a limit of "max"
            room = int((folder / f"memory.{limit}").read_text())
            used = psutil.Process().memory_info().rss
            with suppress(OSError, ValueError, KeyError):
                stat = dict(map(str.split, (folder / "memory.stat").read_text().splitlines()))
                cached = sum(int(stat[f"{prefix}{kind}_file"]) for kind in ("active", "inactive"))
                used = int((folder / f"memory.{usage}").read_text()) - cached
            yield room - used


def _cgroups() -> Iterator[tuple[Path, bool]]:
    """The folders of this process's memory groups and their parents; true if of version 2."""
    with suppress(OSError, ValueError):
        for line in (_ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group = Path(path.lstrip("/"))
                for part in (group, *group.parents):
                    yield _ROOT / "sys/fs/cgroup" / controllers / part, not controllers


def hand_back_freed_memory() -> None:
    """Return it to the system. glibc would keep it for the thread that first asked for it."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


@contextmanager
def without_collecting() -> Iterator[None]:
    """Pause the cycle collector, whose passes over a growing graph double the time to build it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
