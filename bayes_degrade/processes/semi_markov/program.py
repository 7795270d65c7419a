"""The program of ``kernels.semi_markov``, as it is written: its memory, operations and points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray, ranks, unique_rows
from bayes_degrade.kernels import semi_markov as kernel
from bayes_degrade.kernels.vectors import WIDTH
from bayes_degrade.processes.semi_markov import quadrature

ONES, EVEN, OVERLAPS = 0, WIDTH, 2 * WIDTH
"""The addresses of constants: ones, the masses of an even entry, and ``quadrature.overlaps``."""
TO_MOMENT, TO_PANEL, WITHIN = range(3)
"""Where a *link* leads from the nodes of a panel."""


@dataclass(frozen=True, eq=False)
class Program:
    """The kernel describes the fields. ``size`` is that of its vector."""

    size: int
    constants: FloatArray
    points: FloatArray
    runs: IntArray
    operations: np.ndarray
    links: IntArray
    """The address of each link that was asked for, and then that of ones."""

    def address(self, link: IntArray) -> IntArray:
        """That of what ``Writer.link`` gave. Any other address stays as it is."""
        return np.where(link < 0, self.links[(-1 - link).clip(0)], link)

    @property
    def cost(self) -> float:
        """As for a ``Meshed``."""
        carries = (self.operations[:, 0] == kernel.CARRY).sum()
        return float(self.points.shape[1] + 6 * carries + 2 * len(self.operations))


class Writer:
    """``lengths`` are further constants, from the address ``self.lengths``."""

    def __init__(self, lengths: FloatArray, n_emissions: int, n_initials: int) -> None:
        fixed = [np.ones(WIDTH), quadrature.WEIGHTS, quadrature.overlaps().ravel()]
        self._constants = np.concatenate([*fixed, lengths])
        self.emission = len(self._constants)
        self.lengths, self.initial = self.emission - len(lengths), self.emission + n_emissions
        self._size, self._n_links = self.initial + n_initials, 0
        self._operations: list[np.ndarray] = []
        self._links: list[list[np.ndarray]] = []

    def new(self, count: int, size: int = 1) -> IntArray:
        """The addresses of so many blocks of zeros."""
        start, self._size = self._size, self._size + count * size
        return np.arange(start, self._size, size)

    def do(
        self, operation: int, t: IntArray, a: Any, b: Any, w: Any = ONES, n: Any = 1
    ) -> IntArray:
        """Add an operation for each address ``t``, and give those."""
        rows = np.empty((len(t), 6), dtype=np.int32)
        columns: tuple[Any, ...] = operation, t, a, b, w, n
        for column, values in enumerate(columns):
            rows[:, column] = values
        self._operations.append(rows)
        return t

    def link(
        self,
        reach: int,
        form: int,
        edge: IntArray,
        pattern: Any,
        source: Any,
        distance: Any = 0.0,
        target: Any = 0.0,
        before: Any = 0,
    ) -> IntArray:
        """Stand-ins for the addresses of stays from a panel of the length ``source``, to one of the
        length ``target`` that starts a ``distance`` after it. Like links are worked out once."""
        columns = form, edge, pattern, before, reach, source, distance, target
        self._links.append([np.broadcast_to(column, len(edge)) for column in columns])
        self._n_links += len(edge)
        return -1 - np.arange(self._n_links - len(edge), self._n_links)

    def finished(self) -> Program:
        """With the points of every link."""
        columns = [np.concatenate(parts) for parts in zip(*self._links, strict=True)]
        # Sums of the same lengths differ in their last digits.
        link, first = unique_rows(*columns[:5], *map(_rounded, columns[5:]))
        *labels, reach, source, distance, target = (column[first] for column in columns)
        n_from, n_to = np.where(source > 0, WIDTH, 1), np.where(reach == TO_PANEL, WIDTH, 1)
        sizes = np.where(reach == WITHIN, len(quadrature.LAGS), n_from * n_to)
        own, place = ranks(sizes)
        start, end = np.divmod(place, n_to[own])
        time = source[own] * (1 - quadrature.TIMES[start % WIDTH]) + distance[own]
        time += target[own] * quadrature.TIMES[end]
        weight = np.where(reach[own] == TO_PANEL, target[own] * quadrature.WEIGHTS[end], 1.0)
        within = reach[own] == WITHIN
        time[within] = source[own[within]] * quadrature.LAGS[place[within]]
        weight[within] = source[own[within]] * quadrature.LAG_WEIGHTS[place[within]]
        log_time = np.log(time.clip(1e-300))
        points = np.stack(
            [log_time, np.log(weight) - log_time * (labels[0][own] == kernel.DENSITY)]
        )

        matrices = self.new(int((reach == WITHIN).sum()), WIDTH**2)
        address = self._size + np.cumsum(sizes) - sizes
        lags = address[reach == WITHIN]
        self.do(kernel.SPREAD, matrices, lags, OVERLAPS, n=len(quadrature.LAGS))
        address[reach == WITHIN] = matrices
        operations = np.vstack([self._operations[-1], *self._operations[:-1]])
        program = Program(
            self._size + len(own),
            self._constants,
            points,
            _runs(np.column_stack(labels), own),
            operations,
            np.append(address[link], ONES),
        )
        operations[:, 3] = program.address(operations[:, 3])
        return program


def _rounded(lengths: FloatArray) -> IntArray:
    return (lengths.astype(np.float64).view(np.int64) + 2**11) >> 12


def _runs(labels: IntArray, link: IntArray) -> IntArray:
    """The runs of points whose links (link, label) have the same labels."""
    alike = np.cumsum(np.diff(labels, axis=0, prepend=-1).any(axis=1)) - 1
    _, place = ranks(np.bincount(alike[link]))
    starts = np.flatnonzero(place % kernel.LONGEST_RUN == 0)
    ends = np.append(starts[1:], len(link))[: len(starts)]
    return np.ascontiguousarray(np.column_stack([starts, ends, labels[link[starts]]]))
