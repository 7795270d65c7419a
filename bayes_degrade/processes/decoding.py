"""True states from a forest, for any process that gives a transition matrix for each interval."""

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple, TypeAlias

import numpy as np

from bayes_degrade.arrays import (
    Draws,
    FloatArray,
    IntArray,
    affordable_draws,
    count_draws,
    each_draw,
    thin_draws,
)
from bayes_degrade.kernels.decoding import filter_states, likeliest_states, smooth_states
from bayes_degrade.kernels.forward import EMISSION, INTERVAL, PARENT
from bayes_degrade.processes.forest import Forest
from bayes_degrade.processes.protocol import NONE
from bayes_degrade.tasks import on_threads

MOST_VISITS = 8_000_000
"""Nodes times draws in one pass. Past it, the pass takes evenly spaced draws."""
FEW_DRAWS = 16
"""Enough for a mean, where the records are so many that the draws hardly differ."""


class Steps(NamedTuple):
    """The inputs of the forward recursion, at one draw."""

    matrices: FloatArray
    emission: FloatArray
    initial: FloatArray


StepsAt: TypeAlias = Callable[[Mapping[str, FloatArray]], Steps]


def present_states(
    forest: Forest, steps_at: StepsAt, draws: Draws
) -> tuple[Draws, FloatArray, IntArray]:
    """The state of each asset at its last rating, given its history.

    Returns the draws that were used, the probabilities (draw, case, state), and each asset's case.
    Where every state is certain the draw axis has length 1.
    """
    n_states = len(forest.evidence.exact)
    cases, case = np.unique(
        forest.present[forest.evidence.histories.ratings.last], return_inverse=True
    )
    if cases.max() < n_states:
        return draws, np.eye(n_states)[np.newaxis, cases], case
    draws = _affordable(forest, draws)
    found = np.empty((count_draws(draws), len(cases), n_states))
    alphas = on_threads(
        lambda steps: filter_states(*steps, forest.nodes)[-1][cases], _each(steps_at, draws)
    )
    for own, alpha in zip(found, alphas, strict=True):
        own[:] = alpha[:, :n_states]
    return draws, found, case


def state_probabilities(
    forest: Forest, steps_at: StepsAt, draws: Draws
) -> tuple[FloatArray, FloatArray]:
    """(rating, state), twice: filtered and smoothed, as means over the draws."""
    pieces, draws = forest.stretches, _affordable(forest, draws)
    if len(forest.nodes) > MOST_VISITS / FEW_DRAWS:
        draws = thin_draws(draws, FEW_DRAWS)
    alphas = gammas = np.zeros(())
    for steps in _each(steps_at, draws):
        filtered = filter_states(*steps, forest.nodes)
        alphas = alphas + filtered[-1]
        gammas = gammas + smooth_states(
            steps.matrices, *filtered, forest.nodes, pieces.ends, pieces.starts
        )
    so_far = alphas[forest.present] / count_draws(draws)
    smoothed = so_far.copy()
    smoothed[pieces.row != NONE] = gammas[pieces.row[pieces.row != NONE]] / count_draws(draws)
    n_states = len(forest.evidence.exact)
    return so_far[:, :n_states], smoothed[:, :n_states]


def most_likely_states(forest: Forest, steps: Steps) -> IntArray:
    """(rating,): the most likely path of each history."""
    matrices, emission, initial = steps
    # The state between two ratings is no part of the path, so it is summed out first.
    nodes = forest.nodes.copy()
    unrated = (forest.depth > 0) & ~np.isin(np.arange(len(nodes)), forest.node)
    if unrated.any():
        matrices = matrices[nodes[:, INTERVAL]]
        after = np.flatnonzero(unrated[nodes[:, PARENT]])
        for at in np.split(after, np.flatnonzero(np.diff(forest.depth[after])) + 1):
            matrices[at] = matrices[nodes[at, PARENT]] @ matrices[at]
        matrices[unrated], nodes[:, INTERVAL] = np.eye(initial.shape[1]), range(len(nodes))
    # So is that just before an exact entry.
    entries = np.unique(forest.node[forest.evidence.histories.entry])
    entering = (
        matrices[nodes[entries, INTERVAL]] @ emission[nodes[entries, EMISSION], :, np.newaxis]
    )
    nodes[entries, INTERVAL] = len(matrices) + np.arange(len(entries))
    nodes[entries, EMISSION] = len(emission)
    matrices = np.concatenate([matrices, np.repeat(entering, initial.shape[1], axis=2)])
    emission = np.vstack([emission, np.ones(initial.shape[1])])

    pieces = forest.stretches
    with np.errstate(divide="ignore"):
        logs = np.log(matrices), np.log(emission), np.log(initial)
    path = likeliest_states(*logs, nodes, pieces.ends, pieces.starts)
    states = initial.argmax(axis=1)[forest.evidence.settled]
    states[pieces.row != NONE] = path[pieces.row[pieces.row != NONE]]
    return states


def _affordable(forest: Forest, draws: Draws) -> Draws:
    size = len(forest.nodes) + len(forest.stretches.ends) + 10 * forest.evidence.n_patterns
    return affordable_draws(draws, min(MOST_VISITS // size, 1024))


def _each(steps_at: StepsAt, draws: Draws) -> Iterator[Steps]:
    return map(steps_at, each_draw(draws))
