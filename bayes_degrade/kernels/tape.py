"""A machine for straight-line arithmetic on vectors. One compiled kernel serves every model.

All that varies lives in one vector x. A row of ``code`` is an operation, the address t of its n
results, the addresses a, b and c of its operands, and three more sizes m, k and ``batch``. The
address -1 - i is that of ``constants[i]``. A truth is 1 or 0.

    ADD to DIGAMMA   x[t + j] = f(x[a + j], x[b + j]), for j < n
    SWITCH           x[t + j] = x[b + j] if x[c + j] else x[a + j]
    FILL, COPY       x[t + j] = x[a], or x[a + j]
    GATHER           x[t + j] = x[indices[c + j]]
    TAKE             x[t + j] = x[a + x[b + j]], or NaN where that is not among the m from a
    SCATTER          a copy from a, and then x[t + indices[c + j]] += x[b + j], for j < m
    DOTS, COMBINE    products of matrices: (m, k) and the transpose of (n, k), or (k, n) itself
    CALL             the C function at a, of x, ``indices[c:]`` and the pointer b
    PAUSE            return, so that the caller can do a step of its own
"""

import math
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import inner, kernel, unmanaged, unmanaged_inlined

ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, LESS, EQUAL = range(7)
EXP, LOG, LOG1P, EXPM1, SQRT, POWER, TRUNC, SINH, ARCSINH, ERFC, GAMMALN, DIGAMMA = range(7, 19)
SWITCH, FILL, COPY, GATHER, TAKE, SCATTER, DOTS, COMBINE, CALL, PAUSE = range(19, 29)

FOUND = numba.types.Tuple([numba.float64, *[numba.float64[:, ::1]] * 3])
"""What a likelihood's kernel returns: its value, and the derivatives by its three matrices."""


def _caller(result: Any) -> Any:
    """``call(address, arguments)``, for a C function that returns this type."""

    @intrinsic
    def call(_: Any, address: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            kind = context.get_value_type
            shape = ir.FunctionType(kind(result), [kind(each) for each in arguments])
            function = builder.inttoptr(values[0], shape.as_pointer())
            return builder.call(function, cgutils.unpack_tuple(builder, values[1]))

        return result(address, arguments), generate

    return call


_call_step, _call_likelihood = _caller(numba.int64), _caller(FOUND)


@unmanaged_inlined
def _digamma(x: float) -> float:
    """Of a positive number, to 1e-13."""
    total, x = 0.0, x if x > 0.0 else np.nan
    while x < 12.0:
        total, x = total - 1.0 / x, x + 1.0
    y = 1.0 / (x * x)
    series = 1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132)))
    return total + math.log(x) - 0.5 / x - y * series


@unmanaged_inlined
def _function(operation: int, a: float, b: float) -> float:
    """Those that call the C library, one number at a time."""
    if operation == EXP:
        found = math.exp(a)
    elif operation == LOG:
        found = math.log(a)
    elif operation == LOG1P:
        found = math.log1p(a)
    elif operation == EXPM1:
        found = math.expm1(a)
    elif operation == SQRT:
        found = math.sqrt(a)
    elif operation == POWER:
        found = a**b
    elif operation == TRUNC:
        found = np.trunc(a)
    elif operation == SINH:
        found = math.sinh(a)
    elif operation == ARCSINH:
        found = math.asinh(a)
    elif operation == ERFC:
        found = math.erfc(a)
    elif operation == GAMMALN:
        found = math.lgamma(a)
    else:
        found = _digamma(a)
    return found


@unmanaged
def run(code: IntArray, start: int, indices: IntArray, constants: FloatArray, x: FloatArray) -> int:
    """Follow the code from the row ``start``. It gives the row of the next PAUSE, or the end."""
    for row in range(start, len(code)):
        operation, t, n, m = code[row, 0], code[row, 1], code[row, 5], code[row, 6]
        at_a, at_b, at_c = code[row, 2], code[row, 3], code[row, 4]
        if operation == PAUSE:
            return row
        if operation == CALL:
            _call_step(at_a, (x, indices[at_c:], at_b))
            continue
        a = x[at_a:] if at_a >= 0 else constants[-1 - at_a :]
        b = x[at_b:] if at_b >= 0 else constants[-1 - at_b :]
        out = x[t:]
        if operation == ADD:
            for j in range(n):
                out[j] = a[j] + b[j]
        elif operation == SUBTRACT:
            for j in range(n):
                out[j] = a[j] - b[j]
        elif operation == MULTIPLY:
            for j in range(n):
                out[j] = a[j] * b[j]
        elif operation == DIVIDE:
            for j in range(n):
                out[j] = a[j] / b[j]
        elif operation <= EQUAL:
            for j in range(n):
                first, second = a[j], b[j]
                larger = second if (first < second) | (second != second) else first
                truth = first < second if operation == LESS else first == second
                out[j] = larger if operation == MAXIMUM else 1.0 * truth
        elif operation <= DIGAMMA:
            for j in range(n):
                out[j] = _function(operation, a[j], b[j])
        elif operation == SWITCH:
            c = x[at_c:]
            for j in range(n):
                first, second = a[j], b[j]
                out[j] = second if c[j] != 0.0 else first
        elif operation == FILL:
            first = a[0]
            for j in range(n):
                out[j] = first
        elif operation == GATHER:
            places = indices[at_c:]
            for j in range(n):
                out[j] = x[np.uint64(places[j])]
        elif operation == TAKE:
            for j in range(n):
                out[j] = a[int(b[j])] if 0.0 <= b[j] < m else np.nan
        elif operation <= SCATTER:
            places = indices[at_c:]
            for j in range(n):
                out[j] = a[j]
            for j in range(m):
                out[np.uint64(places[j])] += b[j]
        else:
            _products(operation, out, a, b, n, m, code[row, 7], code[row, 8])
    return len(code)


@unmanaged_inlined
def _products(
    operation: int, out: FloatArray, a: FloatArray, b: FloatArray,
    n: int, m: int, k: int, batch: int,
) -> None:  # fmt: skip
    for row in range(batch * m):
        own, left, matrix = out[row * n :], a[row * k :], b[row // m * k * n :]
        if operation == DOTS:
            for j in range(n):
                total, right = 0.0, matrix[j * k :]
                for i in range(k):
                    total += left[i] * right[i]
                own[j] = total
            continue
        for j in range(n):
            own[j] = 0.0
        for i in range(k):
            factor, right = left[i], matrix[i * n :]
            for j in range(n):
                own[j] += factor * right[j]


@inner
def _matrix(x: FloatArray, place: IntArray) -> FloatArray:
    return x[place[0] : place[0] + place[1] * place[2]].reshape((place[1], place[2]))


@inner
def _store(x: FloatArray, at: int, matrix: FloatArray) -> None:
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            x[at + i * matrix.shape[1] + j] = matrix[i, j]


@kernel
def likelihood_step(x: FloatArray, places: IntArray, data: Any) -> int:
    """A CALL of a likelihood's kernel, whose arguments after the matrices ``data`` points to.

    ``places`` has the addresses of the four results; the address, rows and columns of each matrix;
    and the address of the kernel as a C function.
    """
    matrices = _matrix(x, places[4:]), _matrix(x, places[7:]), _matrix(x, places[10:])
    found = _call_likelihood(places[13], matrices + data[0])
    x[places[0]] = found[0]
    _store(x, places[1], found[1])
    _store(x, places[2], found[2])
    _store(x, places[3], found[3])
    return 0
