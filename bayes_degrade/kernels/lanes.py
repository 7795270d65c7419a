"""A numba type for ``WIDTH`` floats in one register, and products of small matrices made of them.

A *padded* table is a flat array whose rows each take a whole number of such vectors, with zeros
past the last state. The compiler does not vectorise a loop over five or six states by itself.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic, models, overload, register_model

from bayes_degrade.arrays import FloatArray
from bayes_degrade.kernels.compiled import inner, unmanaged_inlined

WIDTH, TILE = 8, 32
"""The lanes of a vector; and of a *tile*, which is several registers that are worked on in step."""
_INDEX = ir.IntType(32)
_FLAGS = ("reassoc", "contract")


class _Vector(numba.types.Type):
    def __init__(self, width: int) -> None:
        super().__init__(f"{width} floats")
        self.width = width

    @property
    def in_llvm(self) -> Any:
        return ir.VectorType(ir.DoubleType(), self.width)


_VECTOR, _TILE = _Vector(WIDTH), _Vector(TILE)
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.in_llvm))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [context.cast(builder, values[1], signature.args[1], numba.intp)])


def _repeated(builder: Any, value: Any, kind: _Vector = _VECTOR) -> Any:
    first = builder.insert_element(ir.Constant(kind.in_llvm, None), value, _INDEX(0))
    lanes = ir.Constant(ir.VectorType(_INDEX, kind.width), None)
    return builder.shuffle_vector(first, first, lanes)


def _loading(kind: _Vector) -> Any:
    def generate(context: Any, builder: Any, *given: Any) -> Any:
        address = builder.bitcast(_address(context, builder, *given), kind.in_llvm.as_pointer())
        return builder.load(address, align=8, typ=kind.in_llvm)

    return intrinsic(lambda _, array, at: (kind(array, at), generate))


def _filling(kind: _Vector) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _repeated(builder, values[0], kind)

    return intrinsic(lambda _, value: (kind(numba.float64), generate))


load, load_tile = _loading(_VECTOR), _loading(_TILE)
"""``load(array, at)`` is array[at : at + WIDTH]."""
filled, tile_of = _filling(_VECTOR), _filling(_TILE)
"""One value in every lane."""


@intrinsic
def store(_: Any, array: Any, at: Any, vector: Any) -> Any:
    """array[at : at + WIDTH] = vector"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        builder.store(values[2], builder.bitcast(address, values[2].type.as_pointer()), 8)
        return context.get_dummy_value()

    return numba.void(array, at, vector), generate


@intrinsic
def entry(_: Any, array: Any, at: Any) -> Any:
    """array[at] in every lane, with no test for a negative index."""

    def generate(context: Any, builder: Any, *given: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, *given)))

    return _VECTOR(array, at), generate


@intrinsic
def any_above(_: Any, vector: Any, limit: Any) -> Any:
    """Whether any lane is above the limit."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        above = builder.fcmp_ordered(">", values[0], _repeated(builder, values[1]))
        mask = builder.bitcast(above, ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return numba.boolean(vector, numba.float64), generate


def _across_lanes(join: Callable[[Any, Any, Any], Any]) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        terms, size = values[0], values[0].type.count
        while size := size // 2:
            kind = ir.VectorType(_INDEX, size)
            halves = (ir.Constant(kind, list(range(n, n + size))) for n in (0, size))
            terms = join(builder, *(builder.shuffle_vector(terms, terms, half) for half in halves))
        return builder.extract_element(terms, _INDEX(0))

    return intrinsic(lambda _, vector: (numba.float64(vector), generate))


def _larger(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


summed = _across_lanes(lambda builder, a, b: builder.fadd(a, b))
highest = _across_lanes(_larger)
larger = intrinsic(lambda _, a, b: (a(a, b), lambda _, builder, __, both: _larger(builder, *both)))


def _lane_by_lane(function: Callable[[Any, Any], Any], instruction: str) -> None:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return getattr(builder, instruction)(*values, flags=_FLAGS)

    apply = intrinsic(lambda _, a, b: (a(a, b), generate))
    overload(function, inline="always")(
        lambda a, b: (lambda a, b: apply(a, b)) if a == b and isinstance(a, _Vector) else None
    )


_lane_by_lane(operator.add, "fadd")
_lane_by_lane(operator.sub, "fsub")
_lane_by_lane(operator.mul, "fmul")
_lane_by_lane(operator.truediv, "fdiv")


@unmanaged_inlined
def padded_width(states: tuple[int, ...]) -> int:
    """The length of a row. ``states`` has an entry for each, so the compiler knows the number."""
    return (len(states) + WIDTH - 1) // WIDTH * WIDTH


@unmanaged_inlined
def add(array: FloatArray, at: int, vector: Any) -> None:
    """array[at : at + WIDTH] += vector"""
    store(array, at, load(array, at) + vector)


@unmanaged_inlined
def row_times(
    row: FloatArray, at: int, step: int, matrix: FloatArray, start: int, states: tuple[int, ...]
) -> Any:
    """The columns of row[at::step] @ matrix that begin at the matrix's entry ``start``."""
    total = entry(row, at) * load(matrix, start)
    for k in range(1, len(states)):
        total = total + entry(row, at + k * step) * load(matrix, start + k * padded_width(states))
    return total


@inner
def aligned(size: int) -> FloatArray:
    """Zeros, in which no vector spans two lines of the cache."""
    room = np.zeros(size + WIDTH)
    return room[-np.int64(room.ctypes.data) % 64 // 8 :][:size]


@inner
def pad(rows: FloatArray, states: tuple[int, ...]) -> FloatArray:
    """The padded table of ``rows`` (row, state)."""
    width = padded_width(states)
    table = aligned(len(rows) * width)
    for row in range(len(rows)):
        for j in range(len(states)):
            table[row * width + j] = rows[row, j]
    return table


@inner
def add_unpadded(table: FloatArray, rows: FloatArray, states: tuple[int, ...]) -> None:
    """Add the first rows of a padded table to ``rows`` (row, state)."""
    for row in range(len(rows)):
        for j in range(len(states)):
            rows[row, j] += table[row * padded_width(states) + j]
