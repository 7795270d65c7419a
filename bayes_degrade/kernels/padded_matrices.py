"""Transition matrices as the padded tables of ``lanes``, and their exact pullback.

The series is that of ``uniformization``, which also describes ``gaps`` and ``offsets``. Here the
vectors run along the rows of a matrix and not across intervals, so a pattern with few gaps costs
little. A chain ``in_steps`` has its one-step matrix for U, and its gaps pick out single powers.
"""

import math

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import inner, kernel, unmanaged, unmanaged_inlined
from bayes_degrade.kernels.lanes import (
    WIDTH,
    add,
    add_unpadded,
    aligned,
    entry,
    filled,
    load,
    padded_width,
    row_times,
    store,
)
from bayes_degrade.kernels.uniformization import count_terms, largest

LONGEST_SERIES = 8.0
"""The largest q t that is summed directly. Past it, the sum at t / 2**s is squared s times."""
MOST_SQUARINGS = 64
JUMP, TRANSPOSED, JUMP_BAR, LEVELS = range(4)
"""The places of some matrices in an array of work. The powers of U follow the levels."""
POWERS = LEVELS + MOST_SQUARINGS + 1


@unmanaged_inlined
def _add_product(
    w: FloatArray, target: int, left: int, right: int, flipped: bool, states: tuple[int, ...]
) -> None:
    """Among the matrices of ``w``, target += left @ right; or if ``flipped``, left.T @ right."""
    width = padded_width(states)
    size = len(states) * width
    down, along = (1, width) if flipped else (width, 1)
    for i in range(len(states)):
        for j in range(0, width, WIDTH):
            row = row_times(w, left * size + i * down, along, w, right * size + j, states)
            add(w, target * size + i * width + j, row)


@unmanaged_inlined
def _clear(w: FloatArray, first: int, count: int, states: tuple[int, ...]) -> None:
    size = len(states) * padded_width(states)
    for at in range(first * size, (first + count) * size, WIDTH):
        store(w, at, filled(0.0))


@unmanaged_inlined
def _add_scaled(
    target: FloatArray, at: int, source: FloatArray, start: int, factor: float,
    states: tuple[int, ...],
) -> None:  # fmt: skip
    size = len(states) * padded_width(states)
    for j in range(0, size, WIDTH):
        add(target, at * size + j, filled(factor) * load(source, start * size + j))


@unmanaged_inlined
def transpose(
    source: FloatArray, start: int, target: FloatArray, at: int, states: tuple[int, ...]
) -> None:
    """Copy the transpose of the matrix ``start`` of one table to the matrix ``at`` of another."""
    n, width = len(states), padded_width(states)
    for i in range(n):
        for j in range(n):
            target[np.uint64((at * n + j) * width + i)] = source[
                np.uint64((start * n + i) * width + j)
            ]


@unmanaged
def _pattern(
    rates: FloatArray, edges: IntArray, gaps: FloatArray, in_steps: bool, table: FloatArray,
    first: int, w: FloatArray, rates_bar: FloatArray, states: tuple[int, ...],
) -> None:  # fmt: skip
    """Add one pattern's matrices to ``table``, from its matrix ``first`` on. If ``rates_bar`` has
    any length, the table holds their derivatives instead, and those by the rates are added to
    it."""
    n, width, back = len(states), padded_width(states), len(rates_bar) > 0
    _clear(w, JUMP, LEVELS, states)
    fastest = 1.0 if in_steps else 1e-100
    for t in range(len(rates)):
        w[edges[0, t] * (width + 1)] -= rates[t]
        w[edges[0, t] * width + edges[1, t]] += rates[t]
        fastest = fastest if in_steps else max(fastest, -w[edges[0, t] * (width + 1)])
    longest = fastest * largest(gaps)
    n_powers = int(longest) + 1 if in_steps else count_terms(min(longest, LONGEST_SERIES), n)
    bars, size = POWERS + n_powers, n * width
    weights = (bars + n_powers) * size
    _clear(w, POWERS, n_powers * (1 + back), states)
    for i in range(n):
        w[i * (width + 1)] = max(w[i * (width + 1)] + fastest, 0.0)
        w[POWERS * n * width + i * (width + 1)] = 1.0
    for at in range(0, n * width, WIDTH):
        store(w, at, load(w, at) * filled(1.0 / fastest))
    for power in range(POWERS + 1, bars):
        _add_product(w, power, power - 1, JUMP, False, states)

    for g in range(len(gaps)):
        if in_steps:
            if back:
                _add_scaled(w, bars + int(gaps[g]), table, first + g, 1.0, states)
            else:
                _add_scaled(table, first + g, w, POWERS + int(gaps[g]), 1.0, states)
            continue
        jumps, top = fastest * gaps[g], 0
        while jumps > LONGEST_SERIES:
            jumps, top = jumps / 2, top + 1
        # As in ``count_terms``, whose ratios are the Poisson weights but for their common factor.
        n_terms, ratio, of_none, enough = 0, 1.0, math.exp(-jumps), n_powers
        while n_terms < enough:
            w[weights + n_terms], n_terms = ratio * of_none, n_terms + 1
            ratio *= jumps / n_terms
            enough = enough if ratio > 1e-14 else min(enough, n_terms + n)
        if top or not back:
            _clear(w, LEVELS + 1, top, states)
            for at in range(0, size, WIDTH):
                total = filled(0.0)
                for m in range(n_terms):
                    total = total + entry(w, weights + m) * load(w, (POWERS + m) * size + at)
                store(w, LEVELS * size + at, total)
            for level in range(LEVELS, LEVELS + top):
                _add_product(w, level + 1, level, level, False, states)
        if not back:
            _add_scaled(table, first + g, w, LEVELS + top, 1.0, states)
            continue
        # Each level gives way to its derivative, which the level below it then takes.
        _clear(w, LEVELS + top, 1, states)
        _add_scaled(w, LEVELS + top, table, first + g, 1.0, states)
        for level in range(LEVELS + top - 1, LEVELS - 1, -1):
            transpose(w, level, w, TRANSPOSED, states)
            _clear(w, level, 1, states)
            _add_product(w, level, level + 1, TRANSPOSED, False, states)
            _add_product(w, level, TRANSPOSED, level + 1, False, states)
        for at in range(0, size, WIDTH):
            level_bar = load(w, LEVELS * size + at)
            for m in range(n_terms):
                add(w, (bars + m) * size + at, entry(w, weights + m) * level_bar)

    if back:
        transpose(w, JUMP, w, TRANSPOSED, states)
        for m in range(n_powers - 1, 0, -1):
            _add_product(w, JUMP_BAR, POWERS + m - 1, bars + m, True, states)
            _add_product(w, bars + m - 1, bars + m, TRANSPOSED, False, states)
        for t in range(len(rates)):
            row = (JUMP_BAR * n + edges[0, t]) * width
            rates_bar[t] += (w[row + edges[1, t]] - w[row + edges[0, t]]) / fastest


@inner
def within_reach(rates: FloatArray, gaps: FloatArray) -> bool:
    """Whether no rate is negative or missing, and the squarings reach the fastest."""
    most = 2.0**MOST_SQUARINGS / rates.shape[1] / max(largest(gaps), 1e-300)
    for rate in rates.ravel():  # noqa: SIM110 (numba has no generators)
        if not 0.0 <= rate < most:
            return False
    return True


@inner
def each_pattern(
    rates: FloatArray, edges: IntArray, gaps: FloatArray, offsets: IntArray, in_steps: bool,
    table: FloatArray, rates_bar: FloatArray, states: tuple[int, ...],
) -> None:  # fmt: skip
    """Add the matrix of each interval to ``table``, for ``rates`` (pattern, edge). If
    ``rates_bar`` has any columns, carry the derivatives in ``table`` back to it instead."""
    n_powers = int(largest(gaps)) + 1 if in_steps else count_terms(LONGEST_SERIES, len(states))
    w = aligned((POWERS + 2 * n_powers) * len(states) * padded_width(states) + n_powers)
    for p in range(len(rates)):
        if offsets[p + 1] > offsets[p]:
            own = gaps[offsets[p] : offsets[p + 1]]
            _pattern(rates[p], edges, own, in_steps, table, offsets[p], w, rates_bar[p], states)


@kernel
def unpadded(
    rates: FloatArray, edges: IntArray, gaps: FloatArray, offsets: IntArray, in_steps: bool,
    states: tuple[int, ...],
) -> FloatArray:  # fmt: skip
    """(interval, from, to): the matrices as a plain array. It is empty unless ``within_reach``."""
    n = len(states)
    if not within_reach(rates, gaps):
        return np.empty((0, n, n))
    table, rows = np.zeros(len(gaps) * n * padded_width(states)), np.zeros((len(gaps) * n, n))
    each_pattern(rates, edges, gaps, offsets, in_steps, table, np.empty((len(rates), 0)), states)
    add_unpadded(table, rows, states)
    return rows.reshape(len(gaps), n, n)
