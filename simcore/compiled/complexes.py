"""Eight complex numbers in one vector of `lanes`: their real parts in its first half, and their imaginary in the second.

Places in an array count its numbers from its start, whatever its shape, and are not checked.
"""

from __future__ import annotations

from typing import Any

from llvmlite import ir
from numba import types

from simcore.compiled.lanes import LANES, Vector, _llvm, _shuffle, intrinsic


def _loader(count: int) -> Any:
    vector = Vector(types.float32, count)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        return builder.load(builder.bitcast(builder.gep(data, [values[1]]), vector.llvm.as_pointer()), align=4)

    return lambda array, place: (vector(array, types.intp), lower)


@intrinsic
def load_from(_: Any, array: Any, place: Any) -> Any:
    """Return the vector that begins at any place of a contiguous array of singles."""
    return _loader(LANES)(array, place)


@intrinsic
def load_half(_: Any, array: Any, place: Any) -> Any:
    """Return half a vector, from any place of a contiguous array of singles."""
    return _loader(LANES // 2)(array, place)


@intrinsic
def lane(_: Any, a: Any, index: Any) -> Any:
    """Return the number in one lane."""
    return a.element(a, index), lambda _, builder, __, values: builder.extract_element(*values)


@intrinsic
def nearest(_: Any, a: Any) -> Any:
    """Round each lane to a whole number."""
    return a(a), _llvm("rint")


@intrinsic
def total(_: Any, a: Any) -> Any:
    """Return the sum of the eight complex numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, count = values[0], a.count
        while count > 2:
            quarter, count = count // 4, count // 2
            firsts = [*range(quarter), *range(count, count + quarter)]
            parts = (_shuffle(builder, sums, sums, [each + skip for each in firsts]) for skip in (0, quarter))
            sums = builder.fadd(*parts)
        result = context.make_complex(builder, types.complex128)
        result.real, result.imag = (
            builder.fpext(builder.extract_element(sums, ir.IntType(32)(part)), ir.DoubleType()) for part in (0, 1)
        )
        return result._getvalue()

    return types.complex128(a), lower
