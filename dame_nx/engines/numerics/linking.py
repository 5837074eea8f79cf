"""Optimise and translate each compiled function once, as part of the kernel that Python calls.

Numba by itself does both for a function alone, and again for every caller up the line.
"""

import gc
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar

from llvmlite.binding import Linkage
from numba import typeof
from numba.core import cgutils, codegen, compiler, registry, types
from numba.extending import intrinsic


class _PartLibrary(codegen.JITCodeLibrary):
    """Keeps its code for callers to link, and makes no machine code of it."""

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")  # or each caller has its own to optimise
        super().add_ir_module(ir_module)

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in _defined(self._shared_module, Linkage.external):
            function.linkage = Linkage.linkonce_odr
        for function in _defined(self._final_module, *Linkage):
            function.linkage = Linkage.available_externally


class _WholeLibrary(codegen.JITCodeLibrary):
    """Makes its parts private, so that they lose the arguments that they do not use."""

    def _optimize_final_module(self) -> None:
        for function in _defined(self._final_module, Linkage.linkonce_odr):
            if "dame_nx" in function.name:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


def _defined(module: Any, *linkages: Linkage) -> list[Any]:
    return [f for f in module.functions if not f.is_declaration and f.linkage in linkages]


class Compiler(compiler.Compiler):
    """Numba's own, with those libraries."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        kind = _PartLibrary if self.state.flags.no_cpython_wrapper else _WholeLibrary
        self.state.library = kind(self.state.targetctx.codegen(), "dame_nx")
        self.state.library.enable_object_caching()


class Kernel(registry.CPUDispatcher):
    """A function that Python calls. Other kernels call its `part` instead."""

    part: Any
    turn: ClassVar[Callable[[str], AbstractContextManager]] = nullcontext  # see `rehearsal`

    @property
    def _numba_type_(self) -> Any:
        return self.part._numba_type_

    def compile(self, signature: Any) -> Any:
        """Without collecting garbage, which would take a tenth of the time and find little."""
        collecting = gc.isenabled()
        gc.disable()
        try:
            with Kernel.turn(self.py_func.__qualname__):
                return super().compile(signature)
        finally:
            if collecting:
                gc.enable()


def address_of(kernel: Any, *arguments: Any) -> int:
    """Of a kernel's machine code for arguments like these, for `call_at`."""
    kernel.compile(kinds := tuple(map(typeof, arguments)))
    compiled = kernel.overloads[kinds]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _call_at(context: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel that returns nothing, without compiling it into the caller again."""

    def lower(context: Any, builder: Any, given: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(types.none, arguments.types)
        function, passed = builder.inttoptr(values[0], kind.as_pointer()), values[1]
        passed = cgutils.unpack_tuple(builder, passed)
        context.call_conv.call_function(builder, function, types.none, arguments.types, passed)
        return context.get_dummy_value()

    return types.none(address, arguments), lower


call_at: Any = intrinsic(_call_at)
