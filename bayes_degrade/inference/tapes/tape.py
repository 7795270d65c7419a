"""A finished tape, and how its steps get their places in memory."""

import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels import tape as kernel


class Step(NamedTuple):
    """An operation of the kernel. Each of its results is a *block* of addresses of its own."""

    operation: int
    results: list[int]
    operands: list[int]
    sizes: tuple[int, ...] = ()
    indices: IntArray | None = None
    """For a GATHER these are addresses."""
    action: Any = None
    """For a PAUSE: a function of arrays, and the shapes of its arguments and of its results. For a
    CALL: the addresses of the C function, its data and its kernel, and the matrices' shapes."""


@dataclass(frozen=True, eq=False)
class Tape:
    """A function of one vector. Any number of threads can call it at once."""

    code: IntArray
    indices: IntArray
    constants: FloatArray
    size: int
    result: slice
    """The place of the results in x, one after another."""
    shapes: list[tuple[int, ...]]
    pauses: dict[int, Callable[[FloatArray], None]]
    """The steps that run in Python, by row."""
    kept: object = field(repr=False)
    """All that the code points to."""

    @classmethod
    def of(
        cls,
        written: list[Step],
        starts: IntArray,
        constants: FloatArray,
        result: int,
        shapes: list[tuple[int, ...]],
        kept: object,
    ) -> Self:
        """``starts`` has the first address of each block. The first block is the point."""
        steps, located, size = _laid_out(written, starts, result)
        code, tables, n_indices = np.zeros((len(steps), 9), np.int64), [np.zeros(0, np.int64)], 0
        pauses = {}
        for row, (operation, results, operands, sizes, indices, action) in enumerate(steps):
            out, given = located(results), located(operands)
            code[row, :2], code[row, 5 : 5 + len(sizes)] = (operation, out[0]), sizes
            if operation == kernel.PAUSE:
                pauses[row] = _on_blocks(given, out, *action)
            elif operation == kernel.CALL:
                code[row, 2:4], matrices = action[:2], np.column_stack([given, action[3]])
                indices = np.concatenate([out, matrices.ravel(), action[2:3]])
            else:
                code[row, 2 : 2 + len(given)] = given
            if indices is not None:
                code[row, 4], n_indices = n_indices, n_indices + len(indices)
                tables.append(located(indices) if operation == kernel.GATHER else indices)
        place = slice(start := int(located(result)), start + sum(map(math.prod, shapes)))
        return cls(code, np.hstack(tables), constants, size, place, shapes, pauses, kept)

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        """Of a log density: its value and its gradient."""
        found = self.results(point)
        return float(found[0]), found[1:].copy()

    def at_each(self, points: FloatArray) -> list[FloatArray]:
        """Each result, with the leading axes of ``points`` (..., coordinate)."""
        rows = points.reshape(-1, points.shape[-1])
        found = np.empty((len(rows), self.result.stop - self.result.start))
        for own, point in zip(found, rows, strict=True):
            own[:] = self.results(point)
        parts = np.split(found, np.cumsum(list(map(math.prod, self.shapes)))[:-1], axis=1)
        pairs = zip(parts, self.shapes, strict=True)
        return [part.reshape(points.shape[:-1] + shape).copy() for part, shape in pairs]

    def results(self, point: FloatArray) -> FloatArray:
        """All of them, end to end."""
        x, row = np.empty(self.size), 0
        x[: len(point)] = point
        while (row := kernel.run(self.code, row, self.indices, self.constants, x)) < len(self.code):
            self.pauses[row](x)
            row += 1
        return x[self.result]


def _laid_out(
    written: list[Step], starts: IntArray, result: int
) -> tuple[list[Step], Callable[[Any], IntArray], int]:
    """The steps that the ``result`` needs, the place in x of any address, and the size of x.

    A block of x is used again once it is done with, so that large ones stay in the cache.
    """

    def blocks(addresses: Any) -> IntArray:
        return np.searchsorted(starts, addresses, "right") - 1

    needed, steps, last_read = {-1, 0, int(blocks(result))}, list[Step](), list[set[int]]()
    for step in reversed(written):
        if not needed.isdisjoint(blocks(step.results).tolist()):
            read = step.indices if step.operation == kernel.GATHER else step.operands
            last_read.append(set(np.unique(blocks(read)).tolist()) - needed)
            needed |= last_read[-1]
            steps.append(step)
    place, sizes, size = np.zeros(len(starts), np.int64), np.diff(starts), int(starts[1])
    free = defaultdict[int, list[int]](list)
    for step, done_with in zip(reversed(steps), reversed(last_read), strict=True):
        for block in blocks(step.results):
            place[block] = free[sizes[block]].pop() if free[sizes[block]] else size
            size = max(size, int(place[block] + sizes[block]))
        for block in sorted(done_with):
            free[sizes[block]].append(place[block])

    def located(addresses: Any) -> IntArray:
        at = np.asarray(addresses, np.int64)
        return np.where(at < 0, at, at + (place - starts)[blocks(at)])

    return steps[::-1], located, size


def _on_blocks(
    at: IntArray, to: IntArray, function: Callable[..., Any], given: list[Any], found: list[Any]
) -> Callable[[FloatArray], None]:
    """A function of arrays of the shapes ``given``, as one that reads and writes the vector x."""
    reads, writes = (
        [(slice(start, start + math.prod(own)), own) for start, own in zip(*each, strict=True)]
        for each in ((at, given), (to, found))
    )

    def action(x: FloatArray) -> None:
        with np.errstate(all="ignore"):
            results = function(*(x[part].reshape(shape).copy() for part, shape in reads))
        for (part, shape), result in zip(writes, results, strict=True):
            x[part] = np.reshape(result, shape).ravel()

    return action
