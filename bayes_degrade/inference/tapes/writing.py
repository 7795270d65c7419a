"""Writing a function of one vector as the steps of a tape.

A *value* is an array of numbers where it is known, and else a ``Varying`` array of the addresses
that will hold them. So all that only moves numbers about, such as indexing, is done at once.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from bayes_degrade.arrays import IntArray
from bayes_degrade.inference.tapes.tape import Step, Tape
from bayes_degrade.internals.numba_linking import in_c, packed
from bayes_degrade.kernels import tape as kernel

Value: TypeAlias = np.ndarray

IN_NUMPY = (
    np.add, np.subtract, np.multiply, np.divide, np.maximum, np.less, np.equal, np.exp, np.log,
    np.log1p, np.expm1, np.sqrt, np.power, np.trunc, np.sinh, np.arcsinh, special.erfc,
    special.gammaln, special.digamma,
)  # fmt: skip
"""The kernel's operations on single numbers, in its order."""
DERIVED: dict[Any, Callable[..., Value]] = {
    np.negative: lambda x: x * -1,
    np.absolute: lambda x: np.maximum(0 - x, x),
    np.minimum: lambda x, y: -np.maximum(-x, -y),
    np.square: lambda x: x * x,
    np.greater: lambda x, y: np.less(y, x),
    np.less_equal: lambda x, y: np.less(x, y) + np.equal(x, y),
    np.greater_equal: lambda x, y: np.less_equal(y, x),
    np.not_equal: lambda x, y: np.equal(np.equal(x, y), 0),
}
NEUTRAL: dict[Any, dict[int, int]] = {
    np.add: {0: 0, 1: 0},
    np.subtract: {1: 0},
    np.multiply: {0: 1, 1: 1},
    np.divide: {1: 1},
    np.power: {1: 1},
}
"""For each operand: the number with which the result is the other operand."""


class Varying(np.ndarray):
    """A value that depends on the function's argument. Arithmetic on it goes to its ``writer``."""

    writer: "Writer"

    def __array_finalize__(self, source: Any) -> None:
        self.writer = getattr(source, "writer", None)  # type: ignore[assignment]

    def __array_ufunc__(self, ufunc: Any, method: Any, *operands: Any, **_: Any) -> Value:
        if ufunc in DERIVED:
            return DERIVED[ufunc](*operands)
        operands = _broadcast(*operands)
        for at, neutral in NEUTRAL.get(ufunc, {}).items():
            if not varies(operands[at]) and (operands[at] == neutral).all():
                return operands[1 - at]
        return self.writer.do(IN_NUMPY.index(ufunc), operands[0].shape, operands)


def varies(*values: Any) -> bool:
    """Whether any of these is ``Varying``."""
    return any(isinstance(value, Varying) for value in values)


def where(condition: Any, then: Any, otherwise: Any) -> Value:
    """As NumPy's."""
    condition, then, otherwise = _broadcast(condition, then, otherwise)
    if varies(condition):
        return condition.writer.do(kernel.SWITCH, then.shape, [otherwise, then, condition])
    if condition.all() or not condition.any():
        return then if condition.all() else otherwise
    return moved(lambda both: np.where(condition, *both), [then, otherwise])


def moved(function: Callable[..., Any], values: Sequence[Value], *more: Any) -> Value:
    """``function(values, *more)``, whose result only has entries of the values."""
    if not varies(*values):
        return function(values, *more)
    writer = _writer_of(values)
    return writer.at(function([writer.placed(each).view(np.ndarray) for each in values], *more))


def product(left: Value, right: Value) -> Value:
    """Of matrices (..., m, k) and (..., k, n). The kernel's inner loop is the longest."""
    (m, k), n = left.shape[-2:], right.shape[-1]
    if m > max(n, k):
        return product(right.mT, left.mT).mT
    batch = np.broadcast_shapes(left.shape[:-2], right.shape[:-2])
    operation, right = (kernel.DOTS, right.mT) if k >= n else (kernel.COMBINE, right)
    both = [np.broadcast_to(x, batch + x.shape[-2:], subok=True) for x in (left, right)]
    return _writer_of(both).do(operation, (*batch, m, n), both, (n, m, k, math.prod(batch)))


def taken(value: Value, at: Value) -> Value:
    """``value.ravel()[at]``, where ``at`` varies."""
    return _writer_of([at]).do(kernel.TAKE, at.shape, [value, at], (at.size, value.size))


def added_at(value: Value, at: IntArray, more: Value) -> Value:
    """With each entry of ``more`` added to the entry ``at`` of the flattened value."""
    both, sizes = [value, _broadcast(more, at)[0]], (value.size, at.size)
    return _writer_of(both).do(kernel.SCATTER, value.shape, both, sizes, np.ravel(at))


class Writer:
    """For a function whose argument, ``point``, has this size. Like steps are written once."""

    def __init__(self, size: int) -> None:
        self._starts, self._steps, self._kept = [0], list[Step](), list[object]()
        self._constants, self._n_constants = dict[bytes, int](), 0
        self._written: dict[tuple[Any, ...], int] = {}
        self.point = self._run(self._new(size), (size,))

    def at(self, addresses: Any) -> Value:
        """The value that these hold."""
        found = np.asarray(addresses, np.int64).view(Varying)
        found.writer = self
        return found

    def placed(self, value: Value) -> Value:
        """With addresses, even if it is known."""
        return value if varies(value) else self.do(kernel.COPY, np.shape(value), [value])

    def do(
        self,
        operation: int,
        shape: tuple[int, ...],
        operands: Sequence[Any],
        sizes: tuple[int, ...] = (),
        indices: IntArray | None = None,
    ) -> Value:
        """The result of an operation. Its ``sizes`` are by default just that of the result."""
        size, addresses = math.prod(shape), list(map(self._address, operands))
        return self._run(self._step(operation, size, addresses, sizes, indices), shape)

    def in_python(
        self, function: Callable[..., Any], values: Sequence[Value], shapes: Sequence[Any]
    ) -> list[Value]:
        """The results, which have these shapes, of any function of arrays."""
        action = function, [np.shape(value) for value in values], shapes
        return self._called(kernel.PAUSE, values, shapes, action)

    def likelihood(self, function: Any, matrices: list[Value], *data: Any) -> list[Value]:
        """The results of a ``BoundKernel``'s function. The ``data`` end with its states."""
        shapes = [(), *(matrix.shape for matrix in matrices)]
        own = in_c(function, *(np.empty(shape) for shape in shapes[1:]), *data, result=kernel.FOUND)
        pointer, x = packed(data) if own else None, np.empty(0)
        if not (pointer and (step := in_c(kernel.likelihood_step, x, x.astype(np.int64), pointer))):
            return self.in_python(lambda *arrays: function(*arrays, *data), matrices, shapes)
        self._kept.append(pointer)
        action = step, pointer.words.ctypes.data, own, shapes[1:]
        return self._called(kernel.CALL, matrices, shapes, action)

    def finished(self, results: Sequence[Value]) -> Tape:
        """With only the steps that these need."""
        result = self._address(self.placed(moved(np.hstack, [own.ravel() for own in results])))
        constants = np.frombuffer(bytearray().join([*self._constants, bytes(8)]))
        starts, shapes = np.array(self._starts), [own.shape for own in results]
        return Tape.of(self._steps, starts, constants, result, shapes, self._kept)

    def _called(
        self, operation: int, values: Sequence[Value], shapes: Sequence[Any], action: Any
    ) -> list[Value]:
        operands = [self._address(self.placed(value)) for value in values]
        results = [self._new(math.prod(shape)) for shape in shapes]
        self._steps.append(Step(operation, results, operands, action=action))
        return list(map(self._run, results, shapes))

    def _run(self, start: int, shape: tuple[int, ...]) -> Value:
        return self.at(np.arange(start, start + math.prod(shape)).reshape(shape))

    def _new(self, size: int) -> int:
        """The address of a block. None is empty, so that each has an address of its own."""
        self._starts.append(self._starts[-1] + size + 1)
        return self._starts[-2]

    def _address(self, value: Any) -> int:
        """Of its entries, one after another."""
        if not varies(value):
            content = np.asarray(value, np.float64).tobytes()
            if content not in self._constants:
                self._constants[content] = self._n_constants
                self._n_constants += len(content) // 8
            return -1 - self._constants[content]
        at = np.ravel(value.view(np.ndarray))
        if ((steps := np.diff(at)) == 1).all():
            return int(at[0]) if len(at) else 0
        if not steps.any():
            return self._step(kernel.FILL, len(at), [int(at[0])])
        return self._step(kernel.GATHER, len(at), [], indices=at)

    def _step(
        self,
        operation: int,
        size: int,
        operands: list[int],
        sizes: tuple[int, ...] = (),
        indices: IntArray | None = None,
    ) -> int:
        sizes = sizes or (size,)
        key = operation, tuple(operands), sizes, None if indices is None else indices.tobytes()
        if key not in self._written:
            self._written[key] = self._new(size)
            self._steps.append(Step(operation, [self._written[key]], operands, sizes, indices))
        return self._written[key]


def _writer_of(values: Sequence[Any]) -> Writer:
    return next(value.writer for value in values if varies(value))


def _broadcast(*values: Any) -> tuple[Any, ...]:
    shape = np.broadcast_shapes(*map(np.shape, values))
    return tuple(np.broadcast_to(value, shape, subok=True) for value in values)
