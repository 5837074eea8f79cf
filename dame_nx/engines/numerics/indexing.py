"""Index arrays as C does: in a kernel, only a constant index may count from the end.

Numba tests every index for a negative value. That hinders vectorising, and its code is much of
what there is to compile. With `NUMBA_BOUNDSCHECK=1`, a negative index is an error.
"""

from typing import Any

from numba.core import cgutils, compiler_machinery, ir, ir_utils, typed_passes, types

from dame_nx.engines.numerics.loops import PromisingLower


class _Lower(PromisingLower):
    """Takes the elements, rows and planes of contiguous arrays, and leaves the rest to Numba."""

    def lower_getitem(self, kind: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        if not (found := self._locate(array, index)):
            return super().lower_getitem(kind, expr, array, index, signature)
        (address, used), builder, whole = found, self.builder, self.loadvar(array.name)
        part = signature.return_type
        if not isinstance(part, types.Array):
            value = self.context.unpack_value(builder, part, address)
            return self.context.cast(builder, value, part, kind)
        view, size = self.context.get_value_type(part)(None), cgutils.intp_t(1)
        fields = {k: self._field(array, whole, k) for k in ("meminfo", "itemsize")}
        for name in ("strides", "shape"):
            values = cgutils.unpack_tuple(builder, self._field(array, whole, name))[used:]
            fields[name] = cgutils.pack_array(builder, values)
        for length in values:
            size = builder.mul(size, length)
        for name, value in (fields | {"data": address, "nitems": size}).items():
            view = self.context.data_model_manager[part].set(builder, view, value, name)
        self.incref(part, view)
        return self.context.cast(builder, view, part, kind)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind, given = self.typeof(array.name), self.typeof(value.name)
        if not ((found := self._locate(array, index)) and found[1] == kind.ndim):
            return super().lower_setitem(array, index, value, signature)
        item = self.context.cast(self.builder, self.loadvar(value.name), given, kind.dtype)
        return self.context.pack_value(self.builder, kind.dtype, item, found[0])

    def _field(self, array: Any, value: Any, name: str) -> Any:
        model = self.context.data_model_manager[self.typeof(array.name)]
        return model.get(self.builder, value, name)

    def _locate(self, array: Any, index: Any) -> tuple[Any, int] | None:
        """The address, and the number of axes indexed; None unless all indices are integers."""
        kind, given, builder = self.typeof(array.name), self.typeof(index.name), self.builder
        kinds = getattr(given, "types", [given])
        contiguous = isinstance(kind, types.Array) and kind.layout == "C" and kind.aligned
        if not (contiguous and all(isinstance(one, types.Integer) for one in kinds)):
            return None
        if self._from_the_end(index):
            return None
        whole, places = self.loadvar(array.name), [self.loadvar(index.name)]
        if isinstance(given, types.BaseTuple):
            places = cgutils.unpack_tuple(builder, places[0])
        offset = cgutils.intp_t(0)
        for axis, length in enumerate(
            cgutils.unpack_tuple(builder, self._field(array, whole, "shape"))
        ):
            offset = builder.mul(offset, length, flags=["nsw"])
            if axis < len(kinds):
                place = self.context.cast(builder, places[axis], kinds[axis], types.intp)
                if self.context.enable_boundscheck:
                    cgutils.do_boundscheck(self.context, builder, place, length, axis)
                offset = builder.add(offset, place, flags=["nsw"])
        return builder.gep(self._field(array, whole, "data"), [offset], inbounds=True), len(kinds)

    def _from_the_end(self, index: Any) -> bool:
        made = ir_utils.guard(ir_utils.get_definition, self.func_ir, index)
        if isinstance(made, ir.Expr) and made.op == "build_tuple":
            return any(map(self._from_the_end, made.items))
        values = made.value if isinstance(made, ir.Const | ir.Global) else ()
        return any(value < 0 for value in (values if isinstance(values, tuple) else [values]))


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class PlainIndexing(typed_passes.NativeLowering):
    """Numba's last pass, with that indexing."""

    _name = "dame_nx_lowering"
    lowering_class = _Lower
