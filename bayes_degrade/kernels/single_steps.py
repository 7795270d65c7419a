"""The Markov log-likelihood where every history is one step, as it is with no inspector error.

A step from the root alpha to the emission e needs no whole matrix. In the terms of
``uniformization``, with x = q t,

    log chance = -x + log sum_n b_n x**n,    b_n = alpha U**n e / n!.

Steps with one pattern, root and kind of rating form a *run*, and share the b. So each costs one
polynomial. ``runs`` has the columns pattern, root, kind, start and stop, in order of pattern.
``steps`` has the rows gap and count, and the gaps of a run ascend.
"""

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import inner
from bayes_degrade.kernels.uniformization import (
    BLOCK,
    LONGEST_POLYNOMIAL,
    count_in_fours,
    largest,
    uniformize,
    uniformize_pullback,
)
from bayes_degrade.kernels.vectors import log


@inner
def single_steps(
    rates: FloatArray, emission: FloatArray, initial: FloatArray,
    edges: IntArray, runs: IntArray, steps: FloatArray,
) -> tuple[float, FloatArray, FloatArray, FloatArray]:  # fmt: skip
    """The value and its derivatives. It is NaN where a step is too long or too unlikely."""
    n_states, longest, total = initial.shape[1], largest(steps[0]), 0.0
    rates_bar, emission_bar = np.zeros(rates.shape), np.zeros(emission.shape)
    initial_bar, size = np.zeros(initial.shape), count_in_fours(LONGEST_POLYNOMIAL, n_states)
    powers, b, work = (
        np.empty((size, n_states, n_states)),
        np.empty((3, size)),
        np.empty((3, BLOCK)),
    )
    b[2, 0] = 1.0
    for n in range(1, size):
        b[2, n] = b[2, n - 1] / n
    run = 0
    while run < len(runs):
        pattern = runs[run, 0]
        fastest, n_powers = uniformize(rates[pattern], edges[0], edges[1], longest, powers)
        if fastest * longest > LONGEST_POLYNOMIAL:
            return np.nan, rates_bar, emission_bar, initial_bar
        powers_bar = np.zeros((n_powers, n_states, n_states))
        while run < len(runs) and runs[run, 0] == pattern:
            root, kind, start, stop = runs[run, 1], runs[run, 2], runs[run, 3], runs[run, 4]
            n_terms = count_in_fours(fastest * steps[0, stop - 1], n_states)
            for n in range(n_terms):
                b[0, n] = b[1, n] = 0.0
            for i in range(n_states):
                for j in range(n_states):
                    weight = initial[root, i] * emission[kind, j]
                    for n in range(n_terms if weight else 0):
                        b[0, n] += weight * powers[n, i, j] * b[2, n]
            for first in range(start, stop, BLOCK):
                last = min(first + BLOCK, stop)
                gaps, counts = steps[0, first:last], steps[1, first:last]
                total += _block(fastest, gaps, counts, n_states, b, work)
            for i in range(n_states):
                for j in range(n_states):
                    weight, entry_bar = initial[root, i] * emission[kind, j], 0.0
                    for n in range(n_terms if initial[root, i] or emission[kind, j] else 0):
                        entry_bar += b[1, n] * b[2, n] * powers[n, i, j]
                        powers_bar[n, i, j] += b[1, n] * b[2, n] * weight
                    initial_bar[root, i] += entry_bar * emission[kind, j]
                    emission_bar[kind, j] += entry_bar * initial[root, i]
            run += 1
        own, own_bar = rates[pattern], rates_bar[pattern]
        uniformize_pullback(edges[0], edges[1], fastest, n_powers, powers, powers_bar, own, own_bar)
    return total, rates_bar, emission_bar, initial_bar


@inner
def _block(
    fastest: float, gaps: FloatArray, counts: FloatArray,
    n_states: int, b: FloatArray, work: FloatArray,
) -> float:  # fmt: skip
    """The part of some steps. The derivatives by ``b[0]`` are added to ``b[1]``."""
    n_terms, size = count_in_fours(fastest * gaps[-1], n_states), len(gaps)
    x, value, weight = work[0], work[1], work[2]
    for g in range(size):
        x[g], value[g] = fastest * gaps[g], 0.0
    for n in range(n_terms - 4, -1, -4):
        first, second, third, fourth = b[0, n], b[0, n + 1], b[0, n + 2], b[0, n + 3]
        for g in range(size):
            value[g] = (((value[g] * x[g] + fourth) * x[g] + third) * x[g] + second) * x[g] + first
    total, n_tiny = 0.0, 0
    for g in range(size):
        total += counts[g] * (log(value[g]) - x[g])
        weight[g] = counts[g] / value[g]
        n_tiny += not value[g] > 1e-150
    for n in range(0, n_terms, 4):
        first = second = third = fourth = 0.0
        for g in range(size):
            square = x[g] * x[g]
            first += weight[g]
            second += weight[g] * x[g]
            third += weight[g] * square
            fourth += weight[g] * square * x[g]
            weight[g] *= square * square
        b[1, n] += first
        b[1, n + 1] += second
        b[1, n + 2] += third
        b[1, n + 3] += fourth
    return np.nan if n_tiny else total
