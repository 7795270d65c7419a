"""The log-likelihood of single steps whose patterns differ only in one effect on all transitions.

Steps with one gap, root and row of the emission table are of one *kind*. A kind's log-probability
is a smooth function of the effect, so it is found at a few Chebyshev points across the effects'
range, and interpolated. Points are added until the last coefficients are under ``TOLERANCE``.

``kinds`` has the columns GAP, ROOT and EMISSION. The steps of kind k are ``starts[k]:starts[k +
1]``, a whole number of vectors, and ``pattern`` has each one's effect. ``flows`` are the rates at
an effect of 0. ``form`` is the number of edges that the effect acts on, and whether the chain is in
steps.
"""

import math
from typing import TypeAlias

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.kernels.compiled import inner, kernel, unmanaged
from bayes_degrade.kernels.lanes import (
    WIDTH,
    add,
    aligned,
    entry,
    filled,
    load,
    padded_width,
    store,
    summed,
)
from bayes_degrade.kernels.padded_matrices import each_pattern, within_reach

GAP, ROOT, EMISSION = range(3)
TOLERANCE = 1e-11
"""For the mean error in the log-probability of a step."""
MOST_POINTS, RUN = 96, 32 * WIDTH
IMPOSSIBLE = -1e100

Bars: TypeAlias = tuple[FloatArray, FloatArray, FloatArray, FloatArray]
"""The derivatives by the flows, the effects, the emission table and the roots."""


@inner
def _at_effects(
    flows: FloatArray, effects: FloatArray, emission: FloatArray, initial: FloatArray,
    edges: IntArray, form: IntArray, gaps: FloatArray, kinds: IntArray,
    table: FloatArray, known: FloatArray, table_bar: FloatArray, bars: Bars,
    states: tuple[int, ...],
) -> FloatArray:  # fmt: skip
    """Fill ``table`` (effect, kind) with the probabilities, and return their matrices. Once those
    are ``known``, carry ``table_bar``, the derivative by the table's logs, back to the ``bars``
    instead.

    With z = exp(effect) a rate is multiplied by z. In steps a probability is by z / (1 + V (z -
    1)), where V is that of any transition from its state, given no repair.
    """
    n, width, n_moved, in_steps = len(states), padded_width(states), form[0], form[1] > 0
    flows_bar, effects_bar, emission_bar, initial_bar = bars
    moving, unrepaired = np.zeros(n), np.ones(n)
    for t in range(len(flows) * in_steps - 1, -1, -1):
        if t < n_moved:
            moving[edges[0, t]] += flows[t] / max(unrepaired[edges[0, t]], 1e-300)
        else:
            unrepaired[edges[0, t]] -= flows[t]
    rates, all_gaps = np.empty((len(effects), len(flows))), np.empty(len(effects) * len(gaps))
    for m in range(len(effects)):
        z = math.exp(effects[m])
        for t in range(len(flows)):
            rates[m, t] = flows[t] * (z / (1 + moving[edges[0, t]] * (z - 1)) if t < n_moved else 1)
        for g in range(len(gaps)):
            all_gaps[m * len(gaps) + g] = gaps[g]
    if not within_reach(rates, gaps):
        table.fill(0.0)
        return known
    offsets, back = np.arange(len(effects) + 1) * len(gaps), len(known) > 0
    matrices, none = aligned(len(all_gaps) * n * width), np.empty((len(rates), 0))
    if not back:
        each_pattern(rates, edges, all_gaps, offsets, in_steps, matrices, none, states)
    for k in range(len(kinds)):
        root, emits = kinds[k, ROOT], kinds[k, EMISSION]
        for m in range(0 if back else len(effects)):
            table[m, k] = 0.0
        for i in range(n):
            for j in range(n if initial[root, i] else 0):
                weight = initial[root, i] * emission[emits, j]
                for m in range(len(effects) if weight else 0):
                    at = ((offsets[m] + kinds[k, GAP]) * n + i) * width + j
                    if back:
                        bar = table_bar[m, k] / table[m, k]
                        matrices[at] += weight * bar
                        emission_bar[emits, j] += initial[root, i] * known[at] * bar
                        initial_bar[root, i] += emission[emits, j] * known[at] * bar
                    else:
                        table[m, k] += weight * matrices[at]
    if not back:
        return matrices
    rates_bar = np.zeros(rates.shape)
    each_pattern(rates, edges, all_gaps, offsets, in_steps, matrices, rates_bar, states)
    for m in range(len(effects)):
        z = math.exp(effects[m])
        for t in range(len(flows)):
            i, bar = edges[0, t], rates_bar[m, t]
            below = 1 + moving[i] * (z - 1)
            flows_bar[t] += bar * z / below if t < n_moved else bar
            if t < n_moved:
                effects_bar[m] += bar * rates[m, t] * (1 - moving[i] * z / below)
                moving_bar = -bar * rates[m, t] * (z - 1) / below / max(unrepaired[i], 1e-300)
                for other in range(len(flows) * in_steps):
                    if edges[0, other] == i:
                        flows_bar[other] += moving_bar * (1.0 if other < n_moved else moving[i])
    return known


@unmanaged
def _of_kind(
    series: FloatArray, slopes: FloatArray, x: FloatArray, pattern: np.ndarray,
    weights: FloatArray, logs: FloatArray, x_bar: FloatArray, w: FloatArray,
) -> None:  # fmt: skip
    """Fill ``logs`` from a Chebyshev ``series`` in each step's x. With any ``weights``, add the
    derivatives by x instead, and fill ``w`` from RUN on with a vector of those by each term."""
    back = len(weights) > 0
    for m in range(len(series)):
        store(w, RUN + m * WIDTH, filled(0.0))
    # A vector that is loaded just after its lanes are stored has to wait, so each has its own loop.
    for first in range(0, len(pattern), RUN):
        own = pattern[first : first + RUN]
        for at in range(len(own)):
            w[at] = x[own[at]]
        for at in range(0, len(own), WIDTH):
            # Each polynomial is scaled by its step's weight, which leaves the recurrence as it is.
            now, twice = (
                load(weights, first + at) if back else filled(1.0),
                load(w, at) + load(w, at),
            )
            before, total = now * load(w, at), filled(0.0)
            for m in range(len(series)):
                total = total + entry(slopes if back else series, m) * now
                add(w, RUN + m * WIDTH, now)
                before, now = now, twice * now - before
            store(w if back else logs, at if back else first + at, total)
        for at in range(len(own) if back else 0):
            x_bar[own[at]] += w[at]


@inner
def steps_at(
    flows: FloatArray, effects: FloatArray, emission: FloatArray, initial: FloatArray,
    edges: IntArray, form: IntArray, gaps: FloatArray, kinds: IntArray, starts: IntArray,
    pattern: np.ndarray, insist: bool, logs: FloatArray, weights: FloatArray,
    bars: Bars, states: tuple[int, ...],
) -> float:  # fmt: skip
    """With no ``weights`` (step,), fill ``logs`` (step,). With them, return ``weights @ logs`` and
    add its derivatives to the bars.

    Where no polynomial is close enough the result is NaN. To ``insist`` is to work out each step
    by itself then, which is slow.
    """
    low, high, back = np.inf, -np.inf, len(weights) > 0
    for effect in effects:
        low, high = min(low, effect), max(high, effect)
    middle, half, no_bar = (high + low) / 2, max((high - low) / 2, 0.05), np.empty((0, 0))
    size, error = int(8 + 5 * half) if half < MOST_POINTS else MOST_POINTS + 1, np.inf
    flows_bar, effects_bar, emission_bar, initial_bar = bars
    points = matrices = none = np.empty(0)
    table = basis = series = no_bar
    while size <= MOST_POINTS:
        points, basis = np.empty(size), np.empty((size, size))
        for m in range(size):
            x = math.cos(math.pi * (m + 0.5) / size)
            points[m], before, now = middle + half * x, x, 1.0
            for order in range(size):
                basis[m, order] = now * (2 - (order == 0)) / size
                before, now = now, 2 * x * now - before
        table, series = np.empty((size, len(kinds))), np.zeros((len(kinds), size))
        matrices = _at_effects(
            flows, points, emission, initial, edges, form, gaps, kinds,
            table, none, no_bar, bars, states,
        )  # fmt: skip
        error = 0.0
        for k in range(len(kinds)):
            for m in range(size):
                value = math.log(table[m, k]) if table[m, k] > 1e-250 else np.nan
                for order in range(size):
                    series[k, order] += basis[m, order] * value
            error += (abs(series[k, -1]) + abs(series[k, -2])) * (starts[k + 1] - starts[k])
        if not error > TOLERANCE * len(pattern):
            break
        size += size // 2

    total = 0.0
    if error <= TOLERANCE * len(pattern):
        u, table_bar = (effects - middle) / half, np.zeros(table.shape)
        slopes, w = np.zeros(size + 1), aligned(RUN + size * WIDTH)
        for k in range(len(kinds)):
            for order in range(size - 1, 0, -1):
                slopes[order - 1] = slopes[order + 1] + 2 * order * series[k, order] / half
            slopes[0] /= 2
            own = slice(starts[k], starts[k + 1])
            _of_kind(series[k], slopes, u, pattern[own], weights[own], logs[own], effects_bar, w)
            for order in range(size * back):
                moment = summed(load(w, RUN + order * WIDTH))
                total += moment * series[k, order]
                for m in range(size):
                    table_bar[m, k] += moment * basis[m, order]
        if back:
            _at_effects(
                flows, points, emission, initial, edges, form, gaps, kinds,
                table, matrices, table_bar, (flows_bar, np.zeros(size), emission_bar, initial_bar),
                states,
            )  # fmt: skip
        return total
    if not insist:
        return np.nan
    table, table_bar, kind = np.empty((1, 1)), np.empty((1, 1)), np.zeros((1, 3), np.int64)
    for k in range(len(kinds)):
        kind[0, ROOT], kind[0, EMISSION], g = kinds[k, ROOT], kinds[k, EMISSION], kinds[k, GAP]
        for step in range(starts[k], starts[k + 1]):
            p = np.int64(pattern[step])
            one = flows, effects[p : p + 1], emission, initial, edges, form, gaps[g : g + 1], kind
            own_bars = flows_bar, effects_bar[p : p + 1], emission_bar, initial_bar
            matrices = _at_effects(*one, table, none, no_bar, own_bars, states)
            value = math.log(table[0, 0]) if table[0, 0] > 1e-290 else IMPOSSIBLE
            if not back:
                logs[step] = value
                continue
            total, table_bar[0, 0] = total + weights[step] * value, weights[step]
            if value > IMPOSSIBLE:
                _at_effects(*one, table, matrices, table_bar, own_bars, states)
    return total


@kernel
def evaluated(
    process: FloatArray, emission: FloatArray, initial: FloatArray,
    edges: IntArray, form: IntArray, gaps: FloatArray, kinds: IntArray, starts: IntArray,
    pattern: np.ndarray, weights: FloatArray, logs: FloatArray, insist: BoolArray,
    states: tuple[int, ...],
) -> tuple[float, FloatArray, FloatArray, FloatArray]:  # fmt: skip
    """``steps_at``, in the form of ``markov.log_likelihood``. The one row of ``process`` has the
    flows and then the effects, and ``insist`` is an array of one."""
    n, process_bar = edges.shape[1], np.zeros(process.shape)
    bars = process_bar[0, :n], process_bar[0, n:], np.zeros(emission.shape), np.zeros(initial.shape)
    value = steps_at(
        process[0, :n], process[0, n:], emission, initial, edges, form, gaps, kinds, starts,
        pattern, insist[0], logs, weights, bars, states,
    )  # fmt: skip
    return -np.inf if value < IMPOSSIBLE / 1e20 else value, process_bar, bars[2], bars[3]
