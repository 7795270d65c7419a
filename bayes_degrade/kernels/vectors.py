"""Operations that use vector instructions. The C library's exp and log take one number a call."""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_degrade.kernels.compiled import inlined

WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_FLAGS = ("reassoc", "contract")
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12))
_ATANH_SERIES = tuple(2 / n for n in range(19, 0, -2))
_LOG_2 = math.log(2)
_ONE, _ROOT_HALF, _MANTISSA = map(np.uint64, [0x3FF << 52, 0x3FE6A09E667F3BCD, (1 << 52) - 1])


@intrinsic
def _as_float(_: Any, bits: Any) -> Any:
    return numba.float64(bits), lambda _, builder, __, a: builder.bitcast(a[0], ir.DoubleType())


@intrinsic
def _as_bits(_: Any, value: Any) -> Any:
    return numba.uint64(value), lambda _, builder, __, a: builder.bitcast(a[0], ir.IntType(64))


@inlined
def exp(x: float) -> float:
    """To 1e-13 of its size. It is 0 under -700, and stops growing at 700."""
    within = min(max(x, -700.0), 700.0)
    n = np.floor(within * (1 / _LOG_2) + 0.5)
    rest, c = within - n * _LOG_2, _EXP_SERIES
    # Estrin's scheme, whose parts do not wait for each other.
    square = rest * rest
    low = (c[0] + c[1] * rest) + (c[2] + c[3] * rest) * square
    middle = (c[4] + c[5] * rest) + (c[6] + c[7] * rest) * square
    high = (c[8] + c[9] * rest) + (c[10] + c[11] * rest) * square
    total = low + (square * square) * (middle + (square * square) * high)
    return 0.0 if x < -700.0 else total * _as_float((np.int64(np.int32(n)) + 1023) << 52)


@inlined
def log(x: float) -> float:
    """Of a number that is not negative. At 0 it is -709."""
    bits = _as_bits(x) + (_ONE - _ROOT_HALF)
    mantissa = _as_float((bits & _MANTISSA) + _ROOT_HALF)
    ratio, total = (mantissa - 1.0) / (mantissa + 1.0), 0.0
    for term in _ATANH_SERIES:
        total = total * (ratio * ratio) + term
    return total * ratio + (np.float64(np.int32(bits >> np.uint64(52))) - 1023.0) * _LOG_2


def _pointer(context: Any, builder: Any, signature: Any, values: Any, at: int) -> Any:
    """To the entries of the array that is the argument ``at``, from the index that follows it."""
    data = context.make_array(signature.args[at])(context, builder, values[at]).data
    index = context.cast(builder, values[at + 1], signature.args[at + 1], numba.intp)
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def add_scaled(_: Any, target: Any, at: Any, source: Any, start: Any, factor: Any) -> Any:
    """target[at : at + WIDTH] += factor * source[start : start + WIDTH]"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        into, out_of = (_pointer(context, builder, signature, values, n) for n in (0, 2))
        factors = ir.Constant(_VECTOR, None)
        for n in range(WIDTH):
            factors = builder.insert_element(factors, values[4], cgutils.int32_t(n))
        scaled = builder.fmul(factors, builder.load(out_of, align=8), flags=_FLAGS)
        builder.store(builder.fadd(builder.load(into, align=8), scaled, flags=_FLAGS), into, 8)
        return context.get_dummy_value()

    return numba.void(target, at, source, start, numba.float64), generate


@intrinsic
def dot(_: Any, first: Any, at: Any, second: Any, start: Any) -> Any:
    """first[at : at + WIDTH] @ second[start : start + WIDTH]"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = (_pointer(context, builder, signature, values, n) for n in (0, 2))
        terms, size = builder.fmul(*(builder.load(one, align=8) for one in pair)), WIDTH
        while size > 1:
            size //= 2
            kind = ir.VectorType(cgutils.int32_t, size)
            halves = (ir.Constant(kind, list(range(n, n + size))) for n in (0, size))
            terms = builder.fadd(*(builder.shuffle_vector(terms, terms, half) for half in halves))
        return builder.extract_element(terms, cgutils.int32_t(0))

    return numba.float64(first, at, second, start), generate
