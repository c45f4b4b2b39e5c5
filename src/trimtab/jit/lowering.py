"""Numba's lowering to LLVM IR, with short forms for what kernels do most: to index and to count.

For an index or a `range`, Numba copies a descriptor to the stack and reads it back, in some 60 to
100 instructions that Python must make and print, and LLVM parse and remove.
"""

from collections import Counter
from functools import cached_property
from typing import Any

from numba import types
from numba.core import cgutils, ir, lowering
from numba.np.arrayobj import load_item, store_item

_RANGE = types.range_state64_type


class Lower(lowering.Lower):  # type: ignore[misc]
    def debug_print(self, _: str) -> None:
        pass

    def alloca_lltype(self, name: str, kind: Any, datamodel: Any = None) -> Any:
        """Without the size that only a debugger needs, and which LLVM must be asked for."""
        return cgutils.alloca_once(self.builder, kind, name=name)

    def storevar(self, value: Any, name: str, argidx: int | None = None) -> None:
        if self._is_counted(name) or name in self._singly_assigned_vars:
            super().storevar(value, name)
        else:  # There is no old value to release.
            self.builder.store(value, self.getvar(name))

    def delvar(self, name: str) -> None:
        if self._is_counted(name):
            super().delvar(name)

    def lower_assign(self, kind: Any, statement: Any) -> Any:
        if statement.target.name in self._lent:
            return self.fnargs[statement.value.index]
        return super().lower_assign(kind, statement)

    def _is_counted(self, name: str) -> bool:
        """Whether the variable holds references of its own."""
        model = self.context.data_model_manager[self.typeof(name)]
        return self.context.enable_nrt and name not in self._lent and model.contains_nrt_meminfo()

    @cached_property
    def _lent(self) -> set[str]:
        """The arguments that are never assigned to. The caller's references to them suffice."""
        blocks = self.func_ir.blocks.values()
        assignments = [one for block in blocks for one in block.find_insts(ir.Assign)]
        counts = Counter(one.target.name for one in assignments)
        return {
            name
            for one in assignments
            if isinstance(one.value, ir.Arg)
            and counts[name := one.target.name] == 1
            and self.typeof(name) == self.fndesc.argtypes[one.value.index]
        }

    def lower_expr(self, result: Any, expr: Any) -> Any:
        kind = self.typeof(expr.value.name) if expr.op in ("getiter", "iternext") else None
        if kind == _RANGE:
            return self._start_range(self.loadvar(expr.value.name))
        if kind == _RANGE.iterator_type:
            return self._step_range(self.loadvar(expr.value.name), result)
        return super().lower_expr(result, expr)

    def _start_range(self, bounds: Any) -> Any:
        """Numba's iterator (the index's place, stop, step, count), less the count."""
        start, stop, step = cgutils.unpack_tuple(self.builder, bounds, 3)
        iterator = self.context.get_constant_null(_RANGE.iterator_type)
        for field, value in enumerate((cgutils.alloca_once_value(self.builder, start), stop, step)):
            iterator = self.builder.insert_value(iterator, value, field)
        return iterator

    def _step_range(self, iterator: Any, pair: Any) -> Any:
        """The index, and whether it is short of the stop. A step of 0 makes an empty range."""
        build = self.builder
        place, stop, step = cgutils.unpack_tuple(build, iterator, 3)
        index, zero = build.load(place), step.type(0)
        rising, falling = (
            build.and_(build.icmp_signed(way, zero, step), build.icmp_signed(way, index, stop))
            for way in "<>"
        )
        build.store(build.add(index, step, flags=["nsw"]), place)
        made = build.insert_value(self.context.get_constant_null(pair), index, 0)
        return build.insert_value(made, build.or_(rising, falling), 1)

    def lower_getitem(self, result: Any, expr: Any, array: Any, index: Any, signature: Any) -> Any:
        kind, item = self.typeof(array.name), signature.return_type
        if not self._is_plain(array, index):
            return super().lower_getitem(result, expr, array, index, signature)
        pointer, used = self._pointer(array, index)
        if used == kind.ndim:
            value = load_item(self.context, self.builder, kind, pointer)
        else:
            value = self._view(kind, self.loadvar(array.name), item, pointer)
        self.incref(item, value)
        return self.context.cast(self.builder, value, item, result)

    def lower_setitem(self, array: Any, index: Any, value: Any, signature: Any) -> Any:
        kind = self.typeof(array.name)
        if not self._is_plain(array, index) or len(self._kinds(index)) < kind.ndim:
            return super().lower_setitem(array, index, value, signature)
        item = self.context.cast(
            self.builder, self.loadvar(value.name), self.typeof(value.name), signature.args[2]
        )
        item = self.context.cast(self.builder, item, signature.args[2], kind.dtype)
        return store_item(self.context, self.builder, kind, item, self._pointer(array, index)[0])

    def _kinds(self, index: Any) -> list[Any]:
        kind = self.typeof(index.name)
        return list(kind) if isinstance(kind, types.BaseTuple) else [kind]

    def _is_plain(self, array: Any, index: Any) -> bool:
        """Whether this is a C array, indexed by signed integers, with no check of bounds."""
        kind, indices = self.typeof(array.name), self._kinds(index)
        return (
            type(kind) is types.Array
            and kind.layout == "C"
            and not self.context.enable_boundscheck
            and bool(indices)
            and all(
                isinstance(one, types.Integer)
                and one.signed
                and one.bitwidth == types.intp.bitwidth
                for one in indices
            )
        )

    def _pointer(self, array: Any, index: Any) -> tuple[Any, int]:
        """To the first element that is picked, and the number of axes that are indexed."""
        kind, whole, build = self.typeof(array.name), self.loadvar(array.name), self.builder
        field = self.context.data_model_manager[kind].get_field_position
        kinds, given = self._kinds(index), self.loadvar(index.name)
        many = isinstance(self.typeof(index.name), types.BaseTuple)
        indices = cgutils.unpack_tuple(build, given, len(kinds)) if many else [given]
        shape = [build.extract_value(whole, [field("shape"), axis]) for axis in range(kind.ndim)]
        offset = None
        for axis, (one, i) in enumerate(zip(kinds, indices, strict=True)):
            if getattr(one, "literal_value", -1) < 0:
                i = build.select(build.icmp_signed("<", i, i.type(0)), build.add(i, shape[axis]), i)
            if axis + 1 < kind.ndim:
                step = shape[axis + 1]
                for length in shape[axis + 2 :]:
                    step = build.mul(step, length)
                i = build.mul(i, step)
            offset = i if offset is None else build.add(offset, i)
        return build.gep(build.extract_value(whole, field("data")), [offset]), len(kinds)

    def _view(self, kind: Any, whole: Any, part: Any, pointer: Any) -> Any:
        """The last axes of `whole`, from `pointer` on."""
        build, view = self.builder, self.context.get_constant_null(part)
        field = self.context.data_model_manager[kind].get_field_position
        for name in ("meminfo", "parent", "itemsize"):
            view = build.insert_value(view, build.extract_value(whole, field(name)), field(name))
        items = None
        for axis in range(part.ndim):
            for name in ("strides", "shape"):
                one = build.extract_value(whole, [field(name), axis + kind.ndim - part.ndim])
                view = build.insert_value(view, one, [field(name), axis])
            items = one if items is None else build.mul(items, one, flags=["nsw"])
        view = build.insert_value(view, items, field("nitems"))
        return build.insert_value(view, pointer, field("data"))
