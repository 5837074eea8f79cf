"""How kernels are compiled and cached.

Passing a Generator into a kernel costs as much as a few thousand normal draws, so kernels that
need a known number of random values are given them as arrays.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils, event, types
from numba.core.registry import CPUDispatcher
from numba.extending import intrinsic, is_jitted

from dame_nx.engines.numerics.cache import KernelCache
from dame_nx.engines.numerics.linking import Compiler, Kernel, UnrollingCompiler, address_of

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, so that they vectorise; nan and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nopython": True,
    "nogil": True,
    "_nrt": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Function, compiler: type = Compiler, **more: Any) -> Function:
    """Compile a function that Python calls, and keep the result on disk where that is possible."""
    part = _part(function, forceinline=False, **more)
    compiled: Any = Kernel(function, targetoptions=_OPTIONS | more, pipeline_class=compiler)
    compiled.part = part
    with suppress(RuntimeError):  # no folder can be written to
        compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def bare_kernel(function: Function) -> Function:
    """As `kernel`, for a function that makes no array and so counts no references."""
    return kernel(function, _nrt=False)


def pair_kernel(function: Function) -> Function:
    """As `kernel`, for a pass over the pairs. Its loops are unrolled, with its callees'."""
    return kernel(function, UnrollingCompiler)


def inlined(function: Function) -> Function:
    """Compile a small function into the kernels that call it. Python cannot call it.

    It must make no array, so that it need not count references.
    """
    return cast(Function, _part(function, forceinline=True, _nrt=False))


def _part(function: Callable[..., Any], **more: Any) -> Any:
    function.__qualname__ += "_" + _stamp(sys.modules[function.__module__])
    options = _OPTIONS | more | {"no_cpython_wrapper": True}
    return CPUDispatcher(function, targetoptions=options, pipeline_class=Compiler)


# How kernels are built is part of what they are built from.
_FOLDER = sorted(Path(__file__).parent.glob("*.py"))
_BUILD = hashlib.sha256(b"".join(map(Path.read_bytes, _FOLDER))).digest()


@cache
def _stamp(module: ModuleType) -> str:
    """A digest of all that its kernels are built from: its file, this folder, and its imports.

    It is part of each one's name, so that a change to a callee or a constant from another file also
    rebuilds it.
    """
    digest = hashlib.sha256(Path(inspect.getfile(module)).read_bytes() + _BUILD)
    for name, value in vars(module).items():
        if is_jitted(value):
            value = value.py_func.__qualname__
        elif inspect.ismodule(value):  # whose kernels are called as `module.kernel`
            value = tuple(
                one.py_func.__qualname__ for one in vars(value).values() if is_jitted(one)
            )
        elif isinstance(value, np.ndarray):
            value = value.tobytes()
        elif isinstance(value, type):
            value = getattr(value, "_fields", None)
        if isinstance(value, int | float | np.generic | str | bytes | tuple) and name[:2] != "__":
            digest.update(repr(value).encode())
    return digest.hexdigest()[:12]


class Calls:
    """Calls kernels without working out their arguments' types again, which must never change.

    With named tuples of small arrays, working them out takes several times as long as the kernel.
    """

    def __init__(self) -> None:
        self._entries: dict[Any, Callable[..., Any]] = {}
        self._addresses: dict[Any, int] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Another process has its machine code elsewhere, and starts afresh."""
        return Calls, ()

    def __call__(self, function: Any, *arguments: Any) -> Any:
        if (entry := self._entries.get(function)) is None:
            entry = self._entries[function] = function.compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    def address(self, function: Any, *arguments: Any) -> int:
        """See `linking.address_of`."""
        if function not in self._addresses:
            self._addresses[function] = address_of(function, *arguments)
        return self._addresses[function]


def constant(size: int) -> tuple[int, ...]:
    """A tuple whose `len` a kernel knows when it is compiled, so that loops that long unroll."""
    return (0,) * size


def _square_on_stack(context: Any, width: Any) -> Any:
    """Room for (len(width) + 1) ** 2 floats, which the compiler can keep in registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = context.get_data_type(types.float64)
        return cgutils.alloca_once(builder, double, size=(len(width) + 1) ** 2)

    return types.CPointer(types.float64)(width), generate


square_on_stack: Any = intrinsic(_square_on_stack)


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
