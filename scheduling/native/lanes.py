"""A SIMD number type for Numba, which holds one float from each of `WIDTH` problems.

Code written for one problem then solves `WIDTH` of them. Each operation is one LLVM vector
instruction by construction, so speed does not depend on the optimiser's analysis of loops.
Lanes mix only in `lane_sum`: a problem's result does not depend on its neighbours.
"""

import math
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

WIDTH = 8
ALIGNMENT_BYTES = 8 * WIDTH

Lanes: TypeAlias = Any
"""`WIDTH` floats. Exists in compiled code only, as do the next two."""
Mask: TypeAlias = Any
"""`WIDTH` truth values."""
LaneArray: TypeAlias = Any
"""An array of `Lanes`."""

_FLOATS = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)


class _VectorType(types.Type):
    pass


_LANES = _VectorType("Lanes")
_MASK = _VectorType("LaneMask")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _LANES else _BITS)


def _pack(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(_FLOATS, None)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


def _lanewise(result: _VectorType, emit: Callable[..., Any]) -> Callable[..., Any]:
    """The typed form of an operation on vectors. A plain number stands for itself in each lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [
            value
            if isinstance(kind, _VectorType)
            else _pack(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)
            for kind, value in zip(signature.args, values, strict=True)
        ]
        return emit(builder, *vectors)

    return lambda *kinds: (result(*kinds), generate)


def _overload(result: _VectorType, emit: Callable[..., Any], *operators: Any) -> None:
    """Let Python's `operators` take a vector, as their only argument or as either of two."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _lanewise(result, emit)(*signature.args)[1](context, builder, signature, values)

    # Numba's `overload` would compile a separate function for each pair of types.
    for python_operator in operators:

        @infer_global(python_operator)
        class OperatorTyping(AbstractTemplate):
            def generic(self, kinds: tuple[Any, ...], _: Any) -> Any:
                return result(*kinds) if _LANES in kinds or _MASK in kinds else None

        for others in (), (_VectorType,), (types.Any,):
            lower_builtin(python_operator, _VectorType, *others)(generate)
        lower_builtin(python_operator, types.Any, _VectorType)(generate)


def _call_llvm(name: str, builder: Any, vector: Any) -> Any:
    kind = ir.FunctionType(_FLOATS, [_FLOATS])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64")
    return builder.call(function, [vector])


_FUSE = ("contract",)
_overload(_LANES, lambda b, x, y: b.fadd(x, y, flags=_FUSE), operator.add, operator.iadd)
_overload(_LANES, lambda b, x, y: b.fsub(x, y, flags=_FUSE), operator.sub, operator.isub)
_overload(_LANES, lambda b, x, y: b.fmul(x, y, flags=_FUSE), operator.mul, operator.imul)
_overload(_LANES, lambda b, x, y: b.fdiv(x, y), operator.truediv)
_overload(_MASK, lambda b, x, y: b.fcmp_ordered("<", x, y), operator.lt)
_overload(_MASK, lambda b, x, y: b.fcmp_ordered(">", x, y), operator.gt)
_overload(_MASK, lambda b, x, y: b.fcmp_ordered(">=", x, y), operator.ge)
_overload(_MASK, lambda b, x, y: b.and_(x, y), operator.and_, operator.iand)
_overload(_MASK, lambda b, x, y: b.or_(x, y), operator.or_, operator.ior)
_overload(_LANES, lambda b, x, y: b.select(b.fcmp_ordered(">", x, y), x, y), max)
_overload(_LANES, lambda b, x, y: b.select(b.fcmp_ordered("<", x, y), x, y), min)
_overload(_LANES, lambda b, x: _call_llvm("fabs", b, x), abs)
_overload(_LANES, lambda b, x: _call_llvm("sqrt", b, x), math.sqrt)


@intrinsic
def broadcast(_: Any, number: Any) -> Any:
    """`number` in every lane."""
    return _lanewise(_LANES, lambda b, x: x)(number)


@intrinsic
def where(_: Any, mask: Mask, then: Lanes, otherwise: Lanes) -> Any:
    return _lanewise(_LANES, lambda b, m, x, y: b.select(m, x, y))(mask, then, otherwise)


@intrinsic
def bitmask(_: Any, mask: Mask) -> Any:
    """The mask as an integer whose bit i is lane i."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), cgutils.intp_t)

    return types.intp(mask), generate


ALL_LANES = 2**WIDTH - 1


@intrinsic
def lane_sum(_: Any, value: Lanes) -> Any:
    """The sum over the lanes, in a fixed order."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, half = values[0], WIDTH
        while half := half // 2:
            order = [(lane + half) % WIDTH for lane in range(WIDTH)]
            turn = ir.Constant(ir.VectorType(cgutils.int32_t, WIDTH), order)
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, turn))
        return builder.extract_element(vector, cgutils.int32_t(0))

    return types.float64(value), generate


@intrinsic
def lane_of(_: Any, value: Lanes, lane: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.extract_element(*values)

    return types.float64(value, types.intp), generate


@intrinsic
def with_lane(_: Any, value: Lanes, lane: Any, number: Any) -> Any:
    """`value` with `number` in one of its lanes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.insert_element(values[0], values[2], values[1])

    return _LANES(value, types.intp, types.float64), generate


@intrinsic
def pointer(_: Any, address: Any) -> Any:
    """An address, a multiple of `ALIGNMENT_BYTES`, as a pointer for `numba.carray`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], _FLOATS.as_pointer())

    return types.CPointer(_LANES)(address), generate


class _Row:
    """Code to reach `table[row, columns]`, where an axis of length 1 stands for any index.

    `columns` has one more entry than there are lanes: 1 if they are consecutive, else 0.
    """

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        table, self._columns = (
            context.make_array(signature.args[i])(context, builder, values[i]) for i in (0, 2)
        )
        shape, strides = (cgutils.unpack_tuple(builder, t) for t in (table.shape, table.strides))
        one_row, self.one_column = (builder.icmp_signed("==", n, n.type(1)) for n in shape)
        row = builder.select(one_row, cgutils.intp_t(0), values[1])
        self._builder = builder
        self.start = cgutils.pointer_add(builder, table.data, builder.mul(row, strides[0]))
        self.consecutive = cgutils.is_true(builder, self._column(WIDTH))

    def cell(self, lane: int) -> Any:
        return self._builder.gep(self.start, [self._column(lane)])

    def run(self) -> Any:
        """All cells as one vector, if they are consecutive."""
        return self._builder.bitcast(self.cell(0), _FLOATS.as_pointer())

    def _column(self, lane: int) -> Any:
        return self._builder.load(cgutils.gep(self._builder, self._columns.data, lane))


def _is_table(kind: Any) -> bool:
    return (kind.ndim, kind.layout, kind.dtype) == (2, "C", types.float64)


@intrinsic
def gather(_: Any, table: Any, row: Any, columns: Any) -> Any:
    """`table[row, columns]`, broadcasting as NumPy does."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _Row(context, builder, signature, values)
        result = cgutils.alloca_once(builder, _FLOATS)
        with builder.if_else(cells.one_column) as (same, different):
            with same:
                builder.store(_pack(builder, [builder.load(cells.start)] * WIDTH), result)
            with different, builder.if_else(cells.consecutive) as (together, apart):
                with together:
                    builder.store(builder.load(cells.run(), align=8), result)
                with apart:
                    loaded = [builder.load(cells.cell(lane)) for lane in range(WIDTH)]
                    builder.store(_pack(builder, loaded), result)
        return builder.load(result)

    return (_LANES(table, types.intp, columns), generate) if _is_table(table) else None


@intrinsic
def scatter(_: Any, table: Any, row: Any, columns: Any, value: Lanes) -> Any:
    """`table[row, columns] = value`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        cells = _Row(context, builder, signature, values)
        with builder.if_else(cells.consecutive) as (together, apart):
            with together:
                builder.store(values[3], cells.run(), align=8)
            with apart:
                for lane in range(WIDTH):
                    value = builder.extract_element(values[3], cgutils.int32_t(lane))
                    builder.store(value, cells.cell(lane))
        return context.get_dummy_value()

    return (types.none(table, types.intp, columns, value), generate) if _is_table(table) else None
