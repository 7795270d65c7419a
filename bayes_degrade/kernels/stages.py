"""Transition matrices and mean lives for many draws at once. The draw is the innermost axis."""

import math

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.kernels.compiled import inner, kernel
from bayes_degrade.kernels.squaring import square
from bayes_degrade.kernels.uniformization import count_terms


@inner
def exponential(
    rates: FloatArray, edges: IntArray, span: float, reach: BoolArray,
    matrix: FloatArray, spare: FloatArray,
) -> None:  # fmt: skip
    """Fill ``matrix`` (from, to, draw) with exp(Q span): a positive series, and then squarings."""
    n_states, size = len(reach), rates.shape[1]
    staying, fastest = np.zeros((n_states, size)), np.zeros(size)
    for t in range(edges.shape[1]):
        for g in range(size):
            staying[edges[0, t], g] += rates[t, g]
            fastest[g] = max(fastest[g], staying[edges[0, t], g])
    norm = 0.0
    for g in range(size):
        norm = max(norm, fastest[g] * span)
    n_squarings = max(math.ceil(math.log2(norm)), 0) if norm > 0 else 0
    span, norm = span * 0.5**n_squarings, norm * 0.5**n_squarings
    for i in range(n_states):
        for g in range(size):
            staying[i, g] = fastest[g] - staying[i, g]

    for i in range(n_states):
        row, other = matrix[i], spare[i]
        row.fill(0.0)
        row[i].fill(1.0)
        for n in range(count_terms(norm, n_states), 0, -1):
            part = span / n
            for j in range(n_states):
                for g in range(size if reach[i, j] else 0):
                    other[j, g] = row[j, g] * staying[j, g]
            for t in range(edges.shape[1]):
                here, there = edges[0, t], edges[1, t]
                for g in range(size if reach[i, here] else 0):
                    other[there, g] += row[here, g] * rates[t, g]
            for j in range(n_states):
                for g in range(size if reach[i, j] else 0):
                    row[j, g] = other[j, g] * part + (i == j)
        # The row's sum is exp(q span), by which the series is too large.
        fastest.fill(0.0)
        for j in range(n_states):
            for g in range(size):
                fastest[g] += row[j, g]
        for j in range(n_states):
            for g in range(size if reach[i, j] else 0):
                row[j, g] /= fastest[g]
    for _ in range(n_squarings):
        _double(reach, matrix, spare)


@inner
def _double(reach: BoolArray, matrix: FloatArray, spare: FloatArray) -> None:
    square(matrix, reach, matrix.shape[2], np.bool_(False), spare)  # type: ignore[arg-type]
    copy(spare.ravel(), matrix.ravel())


@inner
def copy(source: FloatArray, target: FloatArray) -> None:
    """A loop, which compiles far sooner than an assignment to a slice."""
    for n in range(len(source)):
        target[n] = source[n]


@inner
def advance(matrix: FloatArray, reach: BoolArray, alpha: FloatArray, spare: FloatArray) -> None:
    """alpha @ matrix, in place."""
    spare.fill(0.0)
    for i in range(len(reach)):
        for j in range(len(reach)):
            for g in range(alpha.shape[1] if reach[i, j] else 0):
                spare[j, g] += alpha[i, g] * matrix[i, j, g]
    copy(spare.ravel(), alpha.ravel())


@kernel
def first_passage(
    rates: FloatArray, edges: IntArray, n_states: int
) -> tuple[FloatArray, FloatArray]:
    """(case, state, draw), twice: the chance of ever entering the last state, and the mean time.

    ``rates`` is (case, edge, draw). The mean m solves m_i sum_j q_ij = 1 + sum_j q_ij m_j. The
    states are eliminated one by one with no subtraction (Grassmann, Taksar and Heyman's way), so
    that rates far apart lose no accuracy. A state with no way out leads to a column "never".
    """
    n_cases, _, size = rates.shape
    failure, never = n_states - 1, n_states
    chance, mean = np.ones((n_cases, n_states, size)), np.zeros((n_cases, n_states, size))
    flow, out, through = np.empty((failure, n_states + 1, size)), np.empty(size), np.empty(size)
    for c in range(n_cases):
        flow.fill(0.0)
        time = mean[c, :failure]
        time.fill(1.0)
        for t in range(edges.shape[1]):
            for g in range(size if edges[0, t] < failure else 0):
                flow[edges[0, t], edges[1, t], g] = rates[c, t, g]
        for k in range(failure):
            out.fill(0.0)
            for j in range(n_states + 1):
                for g in range(size):
                    out[g] += flow[k, j, g]
            for g in range(size):
                if out[g] == 0.0:
                    out[g] = flow[k, never, g] = 1.0
            for i in range(failure):
                for g in range(size):
                    through[g], flow[i, k, g] = flow[i, k, g] / out[g], 0.0
                    time[i, g] += through[g] * time[k, g]
                for j in range(n_states + 1):
                    for g in range(size if j != i else 0):
                        flow[i, j, g] += through[g] * flow[k, j, g]
        for i in range(failure):
            for g in range(size):
                fails, lasts = flow[i, failure, g], flow[i, never, g]
                chance[c, i, g] = fails / (fails + lasts)
                time[i, g] = time[i, g] / fails if lasts == 0.0 else np.inf
    return chance, mean
