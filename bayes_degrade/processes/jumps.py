"""Simulated jumps of a chain whose rates are constant in stages."""

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.processes.protocol import Paths

MOST_JUMPS = 50_000_000


def simulate_jumps(
    intensities: FloatArray,
    course: IntArray,
    starts: FloatArray,
    pattern: IntArray,
    until: float,
    rng: np.random.Generator,
) -> Paths:
    """``intensities`` are (pattern, from, to). The next three are as in a ``Future``.

    A wait has no memory, so one that outlasts its stage is drawn afresh in the next.
    """
    cumulative = intensities.cumsum(axis=2)
    ends = np.column_stack([starts[:, 1:], np.full(len(starts), np.inf)])
    asset, age = np.arange(len(course)), np.zeros(len(course))
    state, stage = np.zeros((2, len(course)), dtype=np.int64)
    rounds, work = [Paths(asset, age, state)], 0
    while len(asset):
        work += len(asset) + 200
        if work > MOST_JUMPS:
            raise InputError(
                f"the simulation needs too many jumps to reach age {until:g}. "
                "Ask for fewer assets or earlier times, or check the unit of the rates."
            )
        own, end = cumulative[pattern[course[asset], stage], state], ends[course[asset], stage]
        with np.errstate(divide="ignore"):
            age = age + rng.standard_exponential(len(asset)) / own[:, -1]
        target = (own <= (rng.random(len(asset)) * own[:, -1])[:, np.newaxis]).sum(axis=1)
        jumped = age < end
        age, state, stage = np.minimum(age, end), np.where(jumped, target, state), stage + ~jumped
        asset, age, state, stage, jumped = (
            a[age <= until] for a in (asset, age, state, stage, jumped)
        )
        rounds.append(Paths(asset[jumped], age[jumped], state[jumped]))
    jumps = Paths(*(np.concatenate(arrays) for arrays in zip(*rounds, strict=True)))
    order = np.argsort(jumps.asset, kind="stable")
    return Paths(jumps.asset[order], jumps.age[order], jumps.state[order])
