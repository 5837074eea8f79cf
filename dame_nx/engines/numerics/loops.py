"""In a kernel, `for i in prange(n)` promises that no turn reads or writes what another writes.

It stays on one thread. Without the promise LLVM compares the arrays' addresses before each loop,
which takes as long as a short loop does, and for rows taken backwards it goes one value at a time.
"""

from functools import cached_property
from typing import Any

import llvmlite.ir as llvm
from numba import prange
from numba.core import analysis, ir, ir_utils, lowering

__all__ = ["PromisingLower", "prange"]


class _Distinct(llvm.MDValue):
    """Metadata that is not merged with its like."""

    __hash__: Any = object.__hash__

    def __init__(self, module: llvm.Module) -> None:
        super().__init__(module, [], str(len(module.metadata)))

    def descr(self, text: list[str]) -> None:
        text.append("distinct ")
        super().descr(text)


class PromisingLower(lowering.Lower):
    """Hands that promise on to LLVM."""

    @cached_property
    def _promises(self) -> dict[ir.Block, tuple[Any, _Distinct, _Distinct]]:
        """For each block in such a loop: the loop's header, its name, and that of its accesses."""
        found: dict[ir.Block, Any] = {}
        for loop in analysis.compute_cfg_from_blocks(self.blocks).loops().values():
            steps = self.blocks[loop.header].find_exprs("iternext")
            if any(ir_utils.guard(self._iterated, step) is prange for step in steps):
                name, group = _Distinct(self.module), _Distinct(self.module)
                promise = self.module.add_metadata(["llvm.loop.parallel_accesses", group])
                name.operands = name, promise
                found |= {
                    self.blocks[k]: (self.blkmap[loop.header], name, group) for k in loop.body
                }
        return found

    def _iterated(self, step: ir.Expr) -> Any:
        """The function whose result a loop goes through."""
        for operation in ("iternext", "getiter", "call"):
            ir_utils.require(isinstance(step, ir.Expr) and step.op == operation)
            step = ir_utils.get_definition(self.func_ir, step.list_vars()[0])
        return getattr(step, "value", None)

    def lower_block(self, block: ir.Block) -> None:
        first, count = self.builder.block, len(self.function.blocks)
        super().lower_block(block)
        if block in self._promises:
            header, name, group = self._promises[block]
            for made in (first, *self.function.blocks[count:]):
                for one in made.instructions:
                    if isinstance(one, llvm.LoadInstr | llvm.StoreInstr):
                        one.set_metadata("llvm.access.group", group)
                    elif one.opname == "br" and header in one.operands:
                        one.set_metadata("llvm.loop", name)
