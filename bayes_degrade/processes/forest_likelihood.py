"""The likelihood of any Markov chain, from a transition matrix for each interval of a forest."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property, partial
from typing import NamedTuple, cast

import numpy as np

from bayes_degrade.arrays import (
    UNTHINNED,
    Draws,
    FloatArray,
    IntArray,
    Tensor,
    affordable_draws,
    chunks,
    count_draws,
    each_draw,
    ranks,
    thin_draws,
    unique_rows,
)
from bayes_degrade.kernels.decoding import filter_states, likeliest_states, smooth_states
from bayes_degrade.kernels.forward import EMISSION, INTERVAL, PARENT
from bayes_degrade.kernels.one_step_ahead import predict_states
from bayes_degrade.kernels.stretches import add_states
from bayes_degrade.processes.backend import NUMPY, Backend
from bayes_degrade.processes.chains import Cases, Chain
from bayes_degrade.processes.forest import Forest
from bayes_degrade.processes.forest_sampling import ForestSampler
from bayes_degrade.processes.outlooks import Future, Outlook
from bayes_degrade.processes.parts import OneStepAhead, Parts, StateSampler, telescoped
from bayes_degrade.processes.protocol import NONE, Likelihood, Observer
from bayes_degrade.processes.work_steps import WorkSteps
from bayes_degrade.tasks import on_threads

MOST_VISITS = 8_000_000
"""Nodes times draws in one pass. Past it, the pass takes evenly spaced draws."""
MOST_IN_FULL = 50_000_000
"""More probabilities of states than this are kept in single precision."""
MOST_HELD, CASES_A_PATTERN = 120_000_000, 1000
"""Past so many, they are kept for as few as 32 draws: unless the covariates are so varied that an
asset's own posterior may be wide, or the caller has already thinned the draws."""
FEW_DRAWS = 16
"""Enough for a mean, where the records are so many that the draws hardly differ."""


class Steps(NamedTuple):
    """The inputs of the forward recursion, at one draw."""

    matrices: FloatArray
    emission: FloatArray
    initial: FloatArray


class ForestLikelihood(Likelihood):
    """All of a ``Likelihood`` but its value, from the ``steps`` at each draw."""

    dynamics: Chain

    def __init__(self, dynamics: Chain, observer: Observer, forest: Forest) -> None:
        super().__init__(dynamics, observer)
        self.forest, self.work = forest, forest.evidence.work
        self.n_layers = self.work.n_layers if self.work else 1
        self.size = len(dynamics.graph.states) * self.n_layers
        """That of the matrices. Each layer may have one more state, which no rating matches."""

    @abstractmethod
    def steps(self, values: Mapping[str, FloatArray]) -> Steps:
        """The matrix of each interval of the forest, and the observer's tables."""

    def widened(self, emission: Tensor, initial: Tensor, xp: Backend) -> tuple[Tensor, Tensor]:
        """The observer's tables, for all of the ``size``. Histories start in the first layer."""
        n_states = len(self.forest.evidence.exact)
        if self.size == n_states:
            return emission, initial
        return emission @ xp.data(self._layers), initial @ xp.data(np.eye(n_states, self.size))

    def work_matrices(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """(interval, from, to): those of the forest's last intervals, which are work."""
        return cast(WorkSteps, self.work).matrices(values, self.forest.work, self.size, xp)

    def outlook(self, draws: Draws, future: Future | None) -> tuple[Outlook, IntArray]:
        draws, cases, case = self.cases(draws, future)
        return self.dynamics.outlook_from(draws, cases), case

    def cases(self, draws: Draws, future: Future | None) -> tuple[Draws, Cases, IntArray]:
        """The draws that an ``outlook`` uses, the cases that it starts from, and each asset's."""
        draws, present, case = self._present_states(draws)
        if future is None and not self.dynamics.clock:
            rows = np.arange(present.shape[1])
            cases = Cases(present, rows, np.zeros(len(rows)), None)
        else:
            histories = self.observer.evidence.histories
            age = (
                histories.age[histories.ratings.last]
                if self.dynamics.clock
                else np.zeros(len(case))
            )
            cases, case = Cases(present, case, age, future).distinct()
        return draws, cases, case

    @property
    def cost(self) -> float:
        """As for a ``Meshed``."""
        return 20.0 * len(self.forest.nodes)

    def parts(self, draws: Draws | None, group: IntArray) -> Parts:
        weights, used = telescoped(group, self.forest.node, self.forest.before)

        def terms(values: Mapping[str, FloatArray]) -> FloatArray:
            _, log_chance, n_impossible = predict_states(*self.steps(values), self.forest.nodes)
            return np.where(n_impossible[used] > 0, -np.inf, log_chance[used])

        return Parts(weights, terms, self._cost_of_steps)

    def one_step_ahead(self, draws: Draws) -> OneStepAhead:
        forest = self.forest
        node, first, case = np.unique(forest.node.clip(0), return_index=True, return_inverse=True)
        parent, before = forest.nodes[node, PARENT], forest.before[first].clip(0)

        def states(values: Mapping[str, FloatArray]) -> FloatArray:
            predicted, log_chance, _ = predict_states(*self.steps(values), forest.nodes)
            on_the_way = np.exp(log_chance[parent] - log_chance[before])
            return self._by_state(predicted[node]) * on_the_way[:, np.newaxis]

        return OneStepAhead(case, states, self._cost_of_steps)

    @cached_property
    def state_sampler(self) -> StateSampler:  # type: ignore[override]
        sampler = ForestSampler(self.forest, self.dynamics.graph.reach(repairs=True), self._layers)
        cost = self._cost_of_steps + self.size**2 * len(sampler.parent)
        return StateSampler(lambda values, rng: sampler.draw(*self.steps(values), rng), cost)

    def _present_states(self, draws: Draws) -> tuple[Draws, FloatArray, IntArray]:
        """The state of each asset at its last rating, given its history, and after the outcome of
        any work that may be pending then.

        Returns the draws that were used, the probabilities (draw, case, state), and each asset's
        case. Where every state is certain the draw axis has length 1.
        """
        forest, n_states = self.forest, len(self.forest.evidence.exact)
        last = forest.evidence.histories.ratings.last
        closing = self.work.closing if self.work else np.full(len(last), NONE)
        layered = (closing != NONE) & (forest.node[last] != NONE)
        node = np.where(layered, forest.node[last], forest.present[last])
        case, first = unique_rows(node, closing)
        cases, closing = node[first], closing[first]
        pending = np.flatnonzero(closing != NONE)
        if cases.max() < n_states and not len(pending):
            return draws, np.eye(n_states)[np.newaxis, cases], case
        most = max(MOST_HELD // (len(cases) * n_states), 32)
        if (
            count_draws(draws) > UNTHINNED > most
            and len(cases) > CASES_A_PATTERN * forest.evidence.n_patterns
        ):
            draws = thin_draws(draws, 2 ** (most.bit_length() - 1))
        draws = self._affordable(draws)
        shape = count_draws(draws), len(cases), n_states
        found = _room(shape)
        alphas = on_threads(partial(self._filtered, cases), map(self.steps, each_draw(draws)))
        which, matrix = np.unique(closing[pending], return_inverse=True)
        for own, alpha, values in zip(found, alphas, each_draw(draws), strict=True):
            if self.work and len(pending):
                matrices = self.work.matrices(values, which, self.size, NUMPY)
                alpha[pending] = np.einsum("ci,cij->cj", alpha[pending], matrices[matrix])
            own[:] = self._by_state(alpha)
        return draws, found, case

    def state_probabilities(self, draws: Draws) -> tuple[FloatArray, FloatArray]:
        forest, pieces, draws = self.forest, self.forest.stretches, self._affordable(draws)
        if len(forest.nodes) > MOST_VISITS / FEW_DRAWS:
            draws = thin_draws(draws, FEW_DRAWS)
        settled = forest.evidence.settled
        shape = len(settled), len(forest.evidence.exact)
        found = _room(shape), _room(shape)

        def fill(part: slice) -> None:
            row, has_row = pieces.row[part], pieces.row[part] != NONE
            used, own = np.unique(
                pieces.starts.searchsorted(row[has_row], "right") - 1, False, True
            )
            starts = np.append(0, (pieces.starts[used + 1] - pieces.starts[used]).cumsum())
            sums = np.zeros((2, starts[-1], self.size))
            roots = np.zeros((forest.evidence.n_roots, self.size))
            for each in map(self.steps, each_draw(draws)):
                roots += each.initial
                self._add_states(each, pieces.ends[used], starts, sums[0], sums[1])
            so_far, smoothed = both = np.empty((2, len(row), self.size))
            both[:, has_row] = sums[:, row[has_row] + (starts[:-1] - pieces.starts[used])[own]]
            so_far[settled[part] != NONE] = roots[settled[part][settled[part] != NONE]]
            smoothed[~has_row] = so_far[~has_row]
            for whole, some in zip(found, both, strict=True):
                whole[part] = self._by_state(some) / count_draws(draws)

        # Each part forms all the matrices again, so the more there are, the longer it is.
        parts = chunks(len(settled), 4 * self.size // (1 + len(forest.gaps) // 10_000))
        list(on_threads(fill, parts))
        return found

    def _filtered(self, nodes: IntArray, steps: Steps) -> FloatArray:
        """(node, size): the probabilities at some nodes, given the ratings up to each."""
        found = np.zeros((len(nodes), self.size))
        self._add_states(steps, nodes, nodes[:0], found, found[:0])
        return found

    def _add_states(
        self, steps: Steps, ends: IntArray, starts: IntArray, alphas: FloatArray, gammas: FloatArray
    ) -> None:
        """``add_states``, and in logarithms for any stretch that is too unlikely for that."""
        nodes, longest = self.forest.nodes, int(self.forest.depth[-1])
        matrices, emission, initial = (np.ascontiguousarray(own, np.float64) for own in steps)
        data = nodes, ends, longest, starts, alphas, gammas, (0,) * self.size
        if not len(lost := np.flatnonzero(add_states(matrices, emission, initial, *data))):
            return
        filtered, node = filter_states(*steps, nodes), ends[lost]
        if not len(starts):
            alphas[lost] += filtered[-1][node]
            return
        sizes, row = np.diff(starts)[lost], starts[lost + 1] - 1
        (own, place), first = ranks(sizes), np.append(0, sizes.cumsum())
        found = smooth_states(steps.matrices, *filtered, nodes, node, first)
        gammas[starts[lost][own] + place] += found
        while len(node):
            alphas[row] += filtered[-1][node]
            goes_on = node >= len(steps.initial)
            node, row = nodes[node[goes_on], PARENT], row[goes_on] - 1

    def most_likely_states(self, values: Mapping[str, FloatArray]) -> IntArray:
        """By Viterbi's algorithm."""
        forest, (matrices, emission, initial) = self.forest, self.steps(values)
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
        entries = np.unique(forest.node[forest.evidence.stateless])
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
        return states % (self.size // self.n_layers)

    @property
    def _layers(self) -> FloatArray:
        """(state, size): 1 where a row of the matrices stands for the state."""
        own = np.eye(len(self.forest.evidence.exact), self.size // self.n_layers)
        return np.tile(own, self.n_layers)

    def _by_state(self, probabilities: FloatArray) -> FloatArray:
        """(row, state), from (row, size)."""
        n_states = len(self.forest.evidence.exact)
        return probabilities[:, :n_states] if self.n_layers == 1 else probabilities @ self._layers.T

    @property
    def _cost_of_steps(self) -> float:
        return self.cost + 10.0 * self.size**2 * len(self.forest.gaps)

    def _affordable(self, draws: Draws) -> Draws:
        forest = self.forest
        size = len(forest.nodes) + len(forest.stretches.ends) + 10 * forest.evidence.n_patterns
        return affordable_draws(draws, min(MOST_VISITS // size, 1024))


def _room(shape: tuple[int, ...]) -> FloatArray:
    """For some probabilities of states."""
    return np.empty(shape, np.float32 if np.prod(shape) > MOST_IN_FULL else np.float64)
