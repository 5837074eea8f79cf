"""Tell the user why they are waiting. `progress` is `fit`'s argument."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from numba.core import event

from dame_nx.engines.numerics.compilation import on_first_compilation


def progress_bar(progress: bool | None, title: str, unit: str, total: int, done: int = 0) -> Any:
    """A bar on standard error; by default only in a terminal or a notebook."""
    from tqdm import tqdm

    if progress is None:
        progress = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    return tqdm(desc=title, total=total, initial=done, unit=f" {unit}", disable=not progress)


def compilation_notice(progress: bool | None) -> AbstractContextManager[None]:
    """Print one line if the sampler has to be compiled."""

    def announce(_: Any) -> None:
        if progress is not False:
            from tqdm import tqdm

            message = "dame_nx: compiling the sampler for this kind of model (once, up to a minute)"
            tqdm.write(message, file=sys.stderr)

    return on_first_compilation(announce)


@contextmanager
def stopwatch() -> Iterator[Callable[[], float]]:
    """A function that gives the seconds since entry, less those spent compiling or loading."""
    compiling, started = event.TimingListener(), time.monotonic()
    with event.install_listener("numba:compiler_lock", compiling):
        yield lambda: time.monotonic() - started - (compiling.duration if compiling.done else 0)
