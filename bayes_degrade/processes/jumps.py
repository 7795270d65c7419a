"""Simulated jumps, under covariates that are constant in stages."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray, with_axis
from bayes_degrade.errors import InputError
from bayes_degrade.processes.graph import Graph
from bayes_degrade.processes.protocol import Future, Paths, Start

MOST_JUMPS = 50_000_000


class TooManyJumps(InputError):
    """A simulation was stopped."""


class Waiting(NamedTuple):
    """The assets that are still being followed. Every array has the axis (asset,)."""

    asset: IntArray
    state: IntArray
    age: FloatArray
    elapsed: FloatArray
    """The time for which it has been in its state."""
    pattern: IntArray


def pattern_effects(future: Future, values: Mapping[str, FloatArray]) -> FloatArray:
    """(pattern, transition or 1): the effects at one set of values."""
    draw = with_axis(values)
    return future.effects(draw, np.arange(future.pattern.max() + 1))[:, 0]


def simulate_jumps(
    wait: Callable[[Waiting], tuple[FloatArray, IntArray]],
    future: Future,
    until: FloatArray,
    graph: Graph,
    to_failure: bool,
    start: Start | None,
    new: IntArray | None,
) -> Paths:
    """``wait`` draws the age and the target of each asset's next jump, were nothing to change.

    A wait that outlasts its stage is drawn afresh in the next, given that it has lasted so long.
    Without a ``start``, each asset is at age 0 in its state in ``new``, or else in the best.
    """
    course, starts, pattern = future[:3]
    ends = np.column_stack([starts[:, 1:], np.full(len(starts), np.inf)])
    asset, (age, since) = np.arange(len(course)), np.zeros((2, len(course)))
    state, stage = np.zeros((2, len(course)), dtype=np.int64)
    if new is not None:
        state = new
    if start is not None:
        state, since = start.state, since - start.clock
    repairs = np.zeros((len(graph.states),) * 2, dtype=bool)
    repairs[*graph.edges(repairs=True)[:, len(graph.transitions) :]] = True
    doomed = graph.leads_to(np.arange(len(repairs)) == len(repairs) - 1, repairs=False) & to_failure
    doomed[-1] = False
    rounds, work = [Paths(asset, age, state)], 0
    while len(asset):
        work += len(asset) + 200
        if work > (start.most_jumps if start else MOST_JUMPS):
            raise TooManyJumps(
                f"the simulation needs too many jumps to reach age {until.max():g}. "
                "Ask for fewer assets or earlier times, or check the unit of the rates."
            )
        end, before = ends[course[asset], stage], age
        age, target = wait(Waiting(asset, state, age, age - since, pattern[course[asset], stage]))
        jumped, stage, age = age < end, stage + (age >= end), np.minimum(age, end)
        late = age > until[asset]
        if start is not None:
            late = np.isinf(age) | (before > until[asset])
        going = ~late | (doomed[state] & np.isfinite(age))
        # Only families with no memory of the stay have repairs, so one can simply be passed over.
        jumped &= ~(late & repairs[state, np.minimum(target, len(repairs) - 1)])
        state, since = np.where(jumped, target, state), np.where(jumped, age, since)
        asset, age, since, state, stage, jumped = (
            a[going] for a in (asset, age, since, state, stage, jumped)
        )
        rounds.append(Paths(asset[jumped], age[jumped], state[jumped]))
    jumps = Paths(*(np.concatenate(arrays) for arrays in zip(*rounds, strict=True)))
    order = np.argsort(jumps.asset, kind="stable")
    return Paths(jumps.asset[order], jumps.age[order], jumps.state[order])
