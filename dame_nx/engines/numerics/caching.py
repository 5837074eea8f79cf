"""Numba's disk cache, used so that it never gives stale code and never fails a fit."""

import hashlib
import inspect
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numba
import numpy as np

_COMPILED_MODULES: set[str] = set()  # the names of those that have compiled functions


def add_source_digest(function: Callable[..., Any]) -> None:
    """Add to a function's name a digest of all that it is compiled from.

    Numba notices only a change to the function's own file. But it names the cache's files after
    the function, so this way a change to a callee or a constant in another file compiles it anew.
    """
    _COMPILED_MODULES.add(function.__module__)
    function.__qualname__ += "_" + _source_digest(sys.modules[function.__module__])


@cache
def _source_digest(module: ModuleType) -> str:
    """Of a module's source, the constants that it imports, and the modules whose code it uses."""
    digest = hashlib.sha256(Path(inspect.getfile(module)).read_bytes())
    for name, value in vars(module).items():
        if name.startswith("__"):
            continue
        if isinstance(value, np.ndarray):
            digest.update(value.tobytes())
        elif isinstance(value, int | float | np.generic | str | tuple):
            digest.update(repr(value).encode())
        elif (home := _home(value)) and home is not module:
            digest.update(_source_digest(home).encode())
    return digest.hexdigest()[:12]


def _home(value: Any) -> ModuleType | None:
    """The module that holds a function or a named tuple, if kernels may depend on it."""
    usable = inspect.isfunction(value) or inspect.ismodule(value) or hasattr(value, "_fields")
    home = inspect.getmodule(value) if usable else None
    name = home.__name__ if home else ""
    return home if name.startswith("dame_nx.engines.") or name in _COMPILED_MODULES else None


class CachedKernel:
    """A function under `njit(cache=True)`, which does without the cache if that cannot be used.

    Numba would run damaged machine code, so a checksum of the function's files is kept beside them.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function, self._options = function, options
        self._lock = threading.Lock()
        self._compiled: Any = None
        self._folder: Path | None = None
        self._checked = 0  # how many signatures the checksum covers

    def call(self, arguments: tuple[Any, ...]) -> Any:
        """The function's result."""
        compiled = self._compiled or self._open()
        try:
            result = compiled(*arguments)
        except OSError:  # from the cache, before the function has run: the disk may be full
            self._compiled, self._folder = numba.njit(**self._options)(self._function), None
            return self._compiled(*arguments)
        if self._folder and len(compiled.overloads) > self._checked:
            self._checked = len(compiled.overloads)
            with suppress(OSError):
                if not self._is_intact():
                    self._checksum_file().write_bytes(self._checksum())
        return result

    def _open(self) -> Any:
        with self._lock:
            if self._compiled is None:
                try:
                    compiled = numba.njit(cache=True, **self._options)(self._function)
                    self._folder = Path(compiled.stats.cache_path)
                    for path in [] if self._is_intact() else self._files():
                        path.unlink(missing_ok=True)
                except (RuntimeError, OSError):  # Numba's, if no folder can be written to
                    compiled, self._folder = numba.njit(**self._options)(self._function), None
                self._compiled = compiled
            return self._compiled

    def _checksum_file(self) -> Path:
        assert self._folder
        return self._folder / f"{self._function.__qualname__}.{sys.implementation.cache_tag}.sha256"

    def _files(self) -> list[Path]:
        assert self._folder
        python = "py{}{}".format(*sys.version_info)
        return sorted(self._folder.glob(f"*.{self._function.__qualname__}-*.{python}*.nb[ic]"))

    def _checksum(self) -> bytes:
        return hashlib.sha256(b"".join(path.read_bytes() for path in self._files())).digest()

    def _is_intact(self) -> bool:
        return (path := self._checksum_file()).exists() and path.read_bytes() == self._checksum()
