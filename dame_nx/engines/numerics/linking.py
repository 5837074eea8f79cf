"""Optimise and translate each compiled function once, as part of the kernel that Python calls.

Numba by itself does both for a function alone, and again for every caller up the line, which is
nearly half of the time that compiling takes.
"""

from typing import Any

from llvmlite.binding import Linkage
from numba.core import codegen, compiler, registry


class _PartLibrary(codegen.JITCodeLibrary):
    """Keeps its code for callers to link, and makes no machine code of it."""

    def _optimize_final_module(self) -> None:
        self._shared_module = self._final_module.clone()
        for function in _defined(self._shared_module, Linkage.external):
            function.linkage = Linkage.linkonce_odr
            if not any(b"alwaysinline" in attribute for attribute in function.attributes):
                function.add_function_attribute("noinline")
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

    @property
    def _numba_type_(self) -> Any:
        return self.part._numba_type_
