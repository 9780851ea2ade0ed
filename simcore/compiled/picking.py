"""Parts of the vectors of `lanes`: loads from any place, sums over halves, and choices between lanes.

A *place* counts a contiguous array's numbers from its start, whatever its shape, and is not checked. A *quad* is a
vector of four lanes. A *mask* is a whole number with one bit for each lane, the first lane's lowest.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from simcore.compiled.lanes import LANES, Vector, _broadcast, _llvm, _shuffle, intrinsic

ALL_LANES = 2**LANES - 1
_WHOLE, _HALF, _QUAD = (Vector(types.float32, count) for count in (LANES, LANES // 2, 4))


def _pointer(context: Any, builder: Any, signature: Any, values: Any, to: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), to.as_pointer())


def _load(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    loaded = context.get_value_type(signature.return_type)
    return builder.load(_pointer(context, builder, signature, values, loaded), align=4)


@intrinsic
def read(_: Any, array: Any, place: Any) -> Any:
    """Return one number, without the steps that numba spends on negative indices and on strides."""
    return array.dtype(array, types.intp), _load


@intrinsic
def load_from(_: Any, array: Any, place: Any) -> Any:
    """Return the vector that begins at a place."""
    return _WHOLE(array, types.intp), _load


@intrinsic
def load_quad(_: Any, array: Any, place: Any) -> Any:
    return _QUAD(array, types.intp), _load


@intrinsic
def load_twice(_: Any, array: Any, place: Any) -> Any:
    """Return a vector whose two halves both begin at a place."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        half = builder.load(_pointer(context, builder, signature, values, _HALF.llvm), align=4)
        return _shuffle(builder, half, half, [*range(_HALF.count)] * 2)

    return _WHOLE(array, types.intp), lower


@intrinsic
def load_columns(_: Any, array: Any) -> Any:
    """Return four vectors from the quads that begin an array: the first lane of each quad, the second, and so on."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = [values[0], context.get_constant(types.intp, 0)]
        quads = builder.load(_pointer(context, builder, signature, start, Vector(array.dtype, 4 * LANES).llvm), align=4)
        columns = [_shuffle(builder, quads, quads, list(range(column, 4 * LANES, 4))) for column in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return types.UniTuple(_WHOLE, 4)(array), lower


@intrinsic
def write(_: Any, array: Any, place: Any, value: Any) -> Any:
    """Write a number, or a vector of any length, at a place."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _pointer(context, builder, signature, values, values[2].type), align=4)

    return types.none(array, types.intp, value if isinstance(value, Vector) else array.dtype), lower


@intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    """Return the number in one lane."""
    return a.element(a, types.intp), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def first_half_twice(_: Any, a: Any) -> Any:
    return a(a), lambda _, builder, __, values: _shuffle(builder, values[0], values[0], [*range(a.count // 2)] * 2)


@intrinsic
def sum_halves(_: Any, a: Any, b: Any) -> Any:
    """Return the quad of the sums of the first half of `a`, of that of `b`, and then of their second halves."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def add(first: Any, second: Any, lanes: list[int], apart: int) -> Any:
            parts = (_shuffle(builder, first, second, [each + skip for each in lanes]) for skip in (0, apart))
            return builder.fadd(*parts)

        # The first two steps stay within groups of four lanes, where processors shuffle fastest.
        groups = range(0, LANES, 4)
        sums = add(values[0], values[1], [group + each for group in groups for each in (0, LANES, 1, LANES + 1)], 2)
        sums = add(sums, sums, [group + each for group in groups for each in (0, 1, 0, 1)], 2)
        return add(sums, sums, [0, 1, LANES // 2, LANES // 2 + 1], 4)

    return _QUAD(a, b), lower


@intrinsic
def nearest(_: Any, a: Any) -> Any:
    """Round each lane to a whole number."""
    return a(a), _llvm("rint")


@intrinsic
def magnitude(_: Any, a: Any) -> Any:
    return a(a), _llvm("fabs")


def _spread(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """Return the last two arguments as vectors."""
    return [_broadcast(context, builder, values[at], signature.args[at], _WHOLE) for at in (-2, -1)]


@intrinsic
def below(_: Any, a: Any, b: Any) -> Any:
    """Return the mask of the lanes in which `a` is less than `b`."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.fcmp_ordered("<", *_spread(context, builder, signature, values))
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), ir.IntType(64))

    return types.int64(a, b), lower


@intrinsic
def pick(_: Any, mask: Any, a: Any, b: Any) -> Any:
    """Return `a` in the lanes of a mask, and `b` in the others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        flags = builder.bitcast(builder.trunc(values[0], ir.IntType(LANES)), ir.VectorType(ir.IntType(1), LANES))
        return builder.select(flags, *_spread(context, builder, signature, values))

    return _WHOLE(types.int64, a, b), lower


@intrinsic
def first_lane(_: Any, mask: Any) -> Any:
    """Return the number of the first lane of a mask that is not empty."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(1))
