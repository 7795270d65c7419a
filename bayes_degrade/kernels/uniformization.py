"""Transition matrices exp(Q gap) and their exact pullback, by uniformization and squaring.

With q the fastest rate of leaving any state and U = I + Q/q,

    exp(Q t) = sum_n Poisson(n; q t) U**n.

Every term is positive, so tiny probabilities keep their relative accuracy, and nothing is special
about equal rates. Where q t is large the sum is taken at t / 2**s and squared s times.

A *pattern* is one vector of rates, and an *interval* is a pattern with a gap. The intervals of
pattern p are ``offsets[p]:offsets[p + 1]``. They are worked on in blocks, with the interval as the
innermost axis, so that the loops vectorise. A name that ends in ``_bar`` is the derivative of the
log-likelihood with respect to the array of that name.
"""

import math

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.kernels.compiled import inner, kernel
from bayes_degrade.kernels.squaring import square, square_pullback

BLOCK = 128
LONGEST_SERIES = 4.0
"""The largest q t that is summed directly. Past it, a squaring is cheaper than more terms."""
LONGEST_POLYNOMIAL = 24.0
"""The same for ``single_steps``, whose terms cost far less."""


@inner
def count_terms(expected_jumps: float, n_states: int) -> int:
    """Terms that give every entry, however small, and its derivative to 1e-14 of its size.

    An entry's leading term comes within ``n_states`` jumps, and the term m jumps later is at most
    (q t)**m / m! of it.
    """
    extra, ratio = 0, 1.0
    while ratio > 1e-14:
        extra += 1
        ratio *= expected_jumps / extra
    return n_states + extra


@inner
def count_in_fours(expected_jumps: float, n_states: int) -> int:
    """The sums below take four terms a pass."""
    return (count_terms(expected_jumps, n_states) + 3) // 4 * 4


@kernel
def reachable(source: IntArray, target: IntArray, n_states: int) -> BoolArray:
    """(from, to): entries that can be other than zero."""
    reach = np.zeros((n_states, n_states), np.bool_)
    for i in range(n_states):
        reach[i, i] = True
        for _ in range(n_states):
            for t in range(len(source)):
                reach[i, target[t]] |= reach[i, source[t]]
    return reach


@inner
def uniformize(
    rates: FloatArray, source: IntArray, target: IntArray, longest: float, powers: FloatArray
) -> tuple[float, int]:
    """Fill ``powers`` (term, from, to) with U**n as far as the longest gap needs. Give q and n."""
    n_states = powers.shape[1]
    leaving = np.zeros(n_states)
    fastest = 0.0
    for t in range(len(source)):
        leaving[source[t]] += rates[t]
        fastest = max(fastest, leaving[source[t]])
    if fastest == 0.0:
        fastest = 1.0 / longest if longest > 0.0 else 1.0
    n_terms = min(count_in_fours(min(fastest * longest, LONGEST_POLYNOMIAL), n_states), len(powers))
    for i in range(n_states):
        for j in range(n_states):
            powers[0, i, j] = i == j
    for n in range(1, n_terms):
        for j in range(n_states):
            staying = (fastest - leaving[j]) / fastest
            for i in range(n_states):
                powers[n, i, j] = powers[n - 1, i, j] * staying
        for t in range(len(source)):
            jumping = rates[t] / fastest
            for i in range(n_states):
                powers[n, i, target[t]] += powers[n - 1, i, source[t]] * jumping
    return fastest, n_terms


@inner
def uniformize_pullback(
    source: IntArray, target: IntArray, fastest: float, n_terms: int,
    powers: FloatArray, powers_bar: FloatArray, rates: FloatArray, rates_bar: FloatArray,
) -> None:  # fmt: skip
    """Carry ``powers_bar`` back to the rates. The series holds for any q, so q is a constant."""
    n_states = powers.shape[1]
    for n in range(n_terms - 1, 0, -1):
        for i in range(n_states):
            for j in range(n_states):
                powers_bar[n - 1, i, j] += powers_bar[n, i, j] * powers[1, j, j]
        for t in range(len(source)):
            here, there, jumping = source[t], target[t], rates[t] / fastest
            total = 0.0
            for i in range(n_states):
                powers_bar[n - 1, i, here] += powers_bar[n, i, there] * jumping
                total += powers[n - 1, i, here] * (powers_bar[n, i, there] - powers_bar[n, i, here])
            rates_bar[t] += total / fastest


@inner
def largest(values: FloatArray) -> float:
    """Or 0, if there are none."""
    found = 0.0
    for value in values:
        found = max(found, value)
    return found


@inner
def _count_squarings(expected_jumps: float) -> int:
    if expected_jumps <= LONGEST_SERIES:
        return 0
    return math.ceil(math.log2(expected_jumps / LONGEST_SERIES))


@inner
def _poisson_weights(
    fastest: float, gaps: FloatArray, n_states: int, weights: FloatArray
) -> tuple[int, int]:
    """Fill ``weights`` (term, interval) for one block. Give the numbers of terms and squarings."""
    most = fastest * largest(gaps)
    n_squarings = _count_squarings(most)
    n_terms = count_in_fours(min(most * 0.5**n_squarings, LONGEST_SERIES), n_states)
    pace = fastest * 0.5**n_squarings
    for g in range(len(gaps)):
        weights[0, g] = math.exp(-pace * gaps[g])
    for n in range(1, n_terms):
        factor = pace / n
        for g in range(len(gaps)):
            weights[n, g] = weights[n - 1, g] * gaps[g] * factor
    return n_terms, n_squarings


@inner
def _fill_levels(
    powers: FloatArray, weights: FloatArray, n_terms: int, n_squarings: int,
    reach: BoolArray, size: int, in_logs: bool, levels: FloatArray,
) -> None:  # fmt: skip
    """Fill ``levels`` (squaring, from, to, interval): the series, and then each of its squares."""
    for i in range(len(reach)):
        for j in range(len(reach)):
            for g in range(size):
                levels[0, i, j, g] = 0.0
            for n in range(0, n_terms if reach[i, j] else 0, 4):
                a, b = powers[n, i, j], powers[n + 1, i, j]
                c, d = powers[n + 2, i, j], powers[n + 3, i, j]
                for g in range(size):
                    levels[0, i, j, g] += (
                        a * weights[n, g] + b * weights[n + 1, g]
                        + c * weights[n + 2, g] + d * weights[n + 3, g]
                    )  # fmt: skip
            if in_logs:
                for g in range(size):
                    levels[0, i, j, g] = np.log(levels[0, i, j, g])
    for s in range(n_squarings):
        square(levels[s], reach, size, in_logs, levels[s + 1])


@inner
def _series_pullback(
    weights: FloatArray, series: FloatArray, series_bar: FloatArray, n_terms: int,
    reach: BoolArray, size: int, in_logs: bool, powers_bar: FloatArray,
) -> None:  # fmt: skip
    """Add one block's part to ``powers_bar``."""
    for i in range(len(reach)):
        for j in range(len(reach)):
            if not reach[i, j]:
                continue
            if in_logs:
                for g in range(size):
                    if series_bar[i, j, g] != 0.0:
                        series_bar[i, j, g] *= math.exp(-series[i, j, g])
            for n in range(0, n_terms, 4):
                a = b = c = d = 0.0
                for g in range(size):
                    a += weights[n, g] * series_bar[i, j, g]
                    b += weights[n + 1, g] * series_bar[i, j, g]
                    c += weights[n + 2, g] * series_bar[i, j, g]
                    d += weights[n + 3, g] * series_bar[i, j, g]
                powers_bar[n, i, j] += a
                powers_bar[n + 1, i, j] += b
                powers_bar[n + 2, i, j] += c
                powers_bar[n + 3, i, j] += d


@inner
def _workspace(
    rates: FloatArray, gaps: FloatArray, n_states: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Room for the powers, weights and levels of any block."""
    n_terms = count_in_fours(LONGEST_SERIES, n_states)
    most = rates.shape[1] * largest(rates.ravel()) * largest(gaps)
    width = min(BLOCK, len(gaps))
    return (
        np.empty((n_terms, n_states, n_states)),
        np.empty((n_terms, width)),
        np.empty((_count_squarings(most) + 2, n_states, n_states, width)),
    )


@kernel
def in_range(rates: FloatArray, gaps: FloatArray) -> bool:
    """Whether the functions below can take these rates: none negative, none overflowing."""
    longest = max(largest(gaps), 1.0)
    for rate in rates.ravel():  # noqa: SIM110 (numba has no generators)
        if not (rate >= 0.0 and rate * longest < 1e290):
            return False
    return True


@kernel
def transition_matrices(
    rates: FloatArray, source: IntArray, target: IntArray, n_states: int,
    gaps: FloatArray, offsets: IntArray, in_logs: bool,
) -> FloatArray:  # fmt: skip
    """(interval, from, to): exp(Q gap), or its logarithm, for ``rates`` (pattern, transition)."""
    reach = reachable(source, target, n_states)
    powers, weights, levels = _workspace(rates, gaps, n_states)
    matrices = np.empty((len(gaps), n_states, n_states))
    for p in range(len(rates)):
        longest = largest(gaps[offsets[p] : offsets[p + 1]])
        fastest, _ = uniformize(rates[p], source, target, longest, powers)
        for start in range(offsets[p], offsets[p + 1], BLOCK):
            size = min(BLOCK, offsets[p + 1] - start)
            n_terms, top = _poisson_weights(fastest, gaps[start : start + size], n_states, weights)
            _fill_levels(powers, weights, n_terms, top, reach, size, in_logs, levels)
            block = matrices[start:]
            for i in range(n_states):
                for j in range(n_states):
                    for g in range(size):
                        block[g, i, j] = levels[top, i, j, g]
    return matrices


@inner
def transition_matrices_pullback(
    rates: FloatArray, source: IntArray, target: IntArray,
    gaps: FloatArray, offsets: IntArray, in_logs: bool, matrices_bar: FloatArray,
) -> FloatArray:  # fmt: skip
    """(pattern, transition): carry ``matrices_bar`` back through ``transition_matrices``."""
    n_states = matrices_bar.shape[1]
    reach = reachable(source, target, n_states)
    powers, weights, levels = _workspace(rates, gaps, n_states)
    level_bar, spare = np.empty(levels.shape[1:]), np.empty(levels.shape[1:])
    rates_bar = np.zeros(rates.shape)
    for p in range(len(rates)):
        longest = largest(gaps[offsets[p] : offsets[p + 1]])
        fastest, n_powers = uniformize(rates[p], source, target, longest, powers)
        powers_bar = np.zeros((n_powers, n_states, n_states))
        for start in range(offsets[p], offsets[p + 1], BLOCK):
            size = min(BLOCK, offsets[p + 1] - start)
            n_terms, top = _poisson_weights(fastest, gaps[start : start + size], n_states, weights)
            block_bar = matrices_bar[start:]
            for i in range(n_states):
                for j in range(n_states):
                    for g in range(size if reach[i, j] else 0):
                        level_bar[i, j, g] = block_bar[g, i, j]
            if top > 0 or in_logs:
                _fill_levels(powers, weights, n_terms, top, reach, size, in_logs, levels)
            for s in range(top, 0, -1):
                square_pullback(levels[s - 1], levels[s], level_bar, reach, size, in_logs, spare)
                level_bar, spare = spare, level_bar
            _series_pullback(
                weights, levels[0], level_bar, n_terms, reach, size, in_logs, powers_bar
            )
        uniformize_pullback(
            source, target, fastest, n_powers, powers, powers_bar, rates[p], rates_bar[p]
        )
    return rates_bar
