"""Paths of a component whose stays are trend-renewal processes."""

import math
from typing import NamedTuple

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import inlined, kernel

REACH, N_SCORES = 8.0, 4097
"""A table has the quantiles at so many normal scores, from -REACH to REACH."""


class Cycle(NamedTuple):
    """The first axis of each array is the state."""

    jumps: FloatArray
    """(state, state): cumulative chances. They end at 1, or at 0 if it is never left."""
    mean: FloatArray
    """That of an exponential renewal, or 0 for one that has a ``table``."""
    table: FloatArray
    terms: FloatArray
    """(state, term, 2): the trend is the sum of factor * time ** power."""
    n_terms: IntArray
    clocks: FloatArray
    """What each state's clock shows at time 0."""
    local: bool
    """Whether a state's clock runs only in that state."""


@kernel
def write_paths(
    rng: np.random.Generator,
    cycle: Cycle,
    start: IntArray,
    left: FloatArray,
    horizon: float,
    time: FloatArray,
    state: IntArray,
    lengths: IntArray,
) -> bool:
    """Fill ``time`` and ``state`` with paths from the states ``start``, whose first stays have
    the amounts ``left`` in transformed time. Give whether there was room."""
    jumps, mean, table, terms, n_terms, at_first, local = cycle
    clocks, n = np.empty(len(mean)), 0
    for path in range(len(start)):
        now, here, amount, first = 0.0, start[path], left[path], n
        for each in range(len(mean)):
            clocks[each] = at_first[each]
        while True:
            if n == len(time):
                return False
            time[n], state[n], n = now, here, n + 1
            if now > horizon or jumps[here, -1] == 0:
                break
            clock = clocks[here] if local else clocks[here] + now
            stay = _wait(terms, here, n_terms[here], clock, amount)
            clocks[here] += stay if local else 0.0
            now, chance, target = now + stay, rng.random(), 0
            for each in range(len(mean) - 1):
                target += jumps[here, each] <= chance
            here = target
            if mean[here] > 0:
                amount = mean[here] * rng.standard_exponential()
            else:
                place = (rng.standard_normal() + REACH) * ((N_SCORES - 1) / (2 * REACH))
                cell = min(max(int(place), 0), N_SCORES - 2)
                part = min(max(place - cell, 0.0), 1.0)
                amount = table[here, cell] + part * (table[here, cell + 1] - table[here, cell])
        lengths[path] = n - first
    return True


@inlined
def _wait(terms: FloatArray, state: int, n_terms: int, clock: float, amount: float) -> float:
    """The time in which the trend grows by ``amount``."""
    factor, power = terms[state, 0, 0], terms[state, 0, 1]
    if n_terms == 1:
        if power == 1:
            return amount / factor
        return max((clock**power + amount / factor) ** (1 / power) - clock, 0.0)
    # The log of the trend is convex in the log of time, so Newton's method converges from anywhere.
    x = math.log(clock) if clock > 0 else 0.0
    total, slope = _trend(terms, state, n_terms, x)
    goal = max(amount + (total if clock > 0 else 0.0), 1e-300)
    for _ in range(100):
        step = math.log(goal / total) * total / slope
        x += min(max(step, -20.0), 20.0)
        if not abs(step) > 1e-5:  # What is left is about its square.
            break
        total, slope = _trend(terms, state, n_terms, x)
    return max(math.exp(x) - clock, 0.0)


@inlined
def _trend(terms: FloatArray, state: int, n_terms: int, x: float) -> tuple[float, float]:
    total = slope = 0.0
    for term in range(n_terms):
        part = terms[state, term, 0] * math.exp(terms[state, term, 1] * x)
        total, slope = total + part, slope + terms[state, term, 1] * part
    return total, slope
