"""Optimise and translate each compiled function once, as part of the kernel that Python calls.

Numba by itself does both for a function alone, and again for every caller up the line.
"""

import gc
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, ClassVar

from llvmlite import binding
from llvmlite.binding import Linkage
from numba import typeof
from numba.core import cgutils, codegen, compiler, registry, typed_passes, types, untyped_passes
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import intrinsic

from dame_nx.engines.numerics.indexing import PlainIndexing

# Passes for what no kernel has: closures, `with`, fused array expressions and literal lists.
_IDLE = (
    untyped_passes.WithLifting,
    untyped_passes.InlineClosureLikes,
    untyped_passes.LiteralUnroll,
    untyped_passes.LiteralPropagationSubPipelinePass,
    typed_passes.NopythonRewrites,
)

# Numba 0.61 lacks this pass, and is left to optimise in its own, slower way.
_LEAN = hasattr(binding.create_new_module_pass_manager(), "add_sroa_pass")


class _Library(codegen.JITCodeLibrary):
    """Only tidies what is added to it, unless its loops are to be unrolled."""

    unrolled = False

    def _optimize_functions(self, module: Any) -> None:
        # Unrolling must come first, for sums on the stack to be vectorised.
        if self.unrolled or not _LEAN:
            return super()._optimize_functions(module)
        module.data_layout = self._codegen._data_layout
        passes = binding.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_instruction_combine_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._builder())

    def _builder(self) -> Any:
        options = binding.create_pipeline_tuning_options(speed_level=2 + self.unrolled)
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_interleaving = options.loop_unrolling = self.unrolled
        return binding.create_pass_builder(self._codegen._tm, options)


class _PartLibrary(_Library):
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


class _WholeLibrary(_Library):
    """Makes its parts private, so that they lose the arguments that they do not use."""

    def _optimize_final_module(self) -> None:
        for function in _defined(self._final_module, Linkage.linkonce_odr):
            if "dame_nx" in function.name:
                function.linkage = Linkage.internal
        if not _LEAN:
            return super()._optimize_final_module()
        builder = self._builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)


def _defined(module: Any, *linkages: Linkage) -> list[Any]:
    return [f for f in module.functions if not f.is_declaration and f.linkage in linkages]


class Compiler(compiler.Compiler):
    """Numba's own, with those libraries, that indexing and no idle passes."""

    unrolled = False

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        kind = _PartLibrary if self.state.flags.no_cpython_wrapper else _WholeLibrary
        self.state.library = kind(self.state.targetctx.codegen(), "dame_nx")
        self.state.library.unrolled = self.unrolled
        self.state.library.enable_object_caching()

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (PlainIndexing if step is typed_passes.NativeLowering else step, purpose)
            for step, purpose in pipeline.passes
            if step not in _IDLE
        ]
        pipeline.finalize()
        return [pipeline]


class UnrollingCompiler(Compiler):
    """Makes faster loops, and takes half as long again."""

    unrolled = True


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
            # The time that a fit is allowed leaves out that under this lock, so waits go there too.
            with global_compiler_lock, Kernel.turn(self.py_func.__qualname__):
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
    """Call a kernel that returns nothing, without compiling it into the caller again.

    A record may be given by its address, and the caller then serves records of any type.
    """

    def lower(context: Any, builder: Any, given: Any, values: Any) -> Any:
        kind = context.call_conv.get_function_type(types.none, arguments.types)
        function, passed = builder.inttoptr(values[0], kind.as_pointer()), values[1]
        passed = cgutils.unpack_tuple(builder, passed)
        context.call_conv.call_function(builder, function, types.none, arguments.types, passed)
        return context.get_dummy_value()

    return types.none(address, arguments), lower


call_at: Any = intrinsic(_call_at)
