"""The decorators that hand a function to Numba. With `NUMBA_DISABLE_JIT=1` all run as Python.

Passing a Generator into a kernel costs as much as a few thousand normal draws, so kernels that
need a known number of random values are given them as arrays.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload, register_jitable

from dame_nx.engines.numerics.caching import CachedKernel, add_source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorise; nan and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
}


def kernel(function: Function) -> Function:
    """Compile a function that Python or other kernels call. It runs without the GIL."""
    return _compile(function, _OPTIONS | {"_nrt": True})


def bare_kernel(function: Function) -> Function:
    """As `kernel`, for a function that neither makes nor returns an array.

    It then need not count references to arrays, which is slow in an inner loop.
    """
    return _compile(function, _OPTIONS | {"_nrt": False})


def inlined(function: Function) -> Function:
    """As `bare_kernel`, for a small function that is copied into each kernel that calls it.

    Python calls it as it is written.
    """
    add_source_digest(function)
    return register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function)


def higher_order(function: Function) -> Function:
    """Compile a function that is given a function, as part of each kernel that calls it."""
    add_source_digest(function)
    return register_jitable(inline="always")(function)


def _compile(function: Function, options: Any) -> Function:
    add_source_digest(function)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    compiled = CachedKernel(function, nogil=True, **options)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled.call(arguments)

    overload(call, jit_options=options, strict=False)(lambda *_: function)  # for other kernels
    return cast(Function, call)


def constant(size: int) -> tuple[int, ...]:
    """A tuple whose `len` a kernel knows when it is compiled, so that loops that long unroll."""
    return (0,) * size


@contextmanager
def on_first_compilation(announce: Callable[[Any], None]) -> Iterator[None]:
    """Call `announce` with the first kernel that has to be compiled and not just loaded."""

    class Listener(event.Listener):
        heard = False

        def on_start(self, event: Any) -> None:
            if not self.heard:
                self.heard = True
                announce(event.data["dispatcher"])

        def on_end(self, event: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
