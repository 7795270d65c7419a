"""The likelihood of the continuous-time Markov process."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from bayes_degrade.arrays import Draws, FloatArray, IntArray, Tensor
from bayes_degrade.kernels import many_patterns, markov
from bayes_degrade.kernels.foresight import foresee
from bayes_degrade.kernels.forward import PARENT
from bayes_degrade.kernels.uniformization import reachable
from bayes_degrade.processes import decoding
from bayes_degrade.processes.backend import NUMPY, Backend, BoundKernel
from bayes_degrade.processes.blocks import arrange_blocks, has_many_patterns
from bayes_degrade.processes.constant_rates import ConstantRates
from bayes_degrade.processes.forest import Forest, grow_forest
from bayes_degrade.processes.graph import Graph
from bayes_degrade.processes.parts import Foresight, Parts, telescoped
from bayes_degrade.processes.protocol import Future, Likelihood, Observer, Outlook

if TYPE_CHECKING:
    from bayes_degrade.processes.markov import MarkovDynamics


Rates: TypeAlias = Callable[[Mapping[str, Tensor], Tensor | None, Backend], Tensor]
"""(pattern, edge), from the values and ``Tables.effects``."""


class ChainLikelihood:
    """The likelihood of a chain whose rates are constant over each leg.

    Between two rows there is no entry into an exact state, or it would have a row. So a jump into
    one that can be left again leads to an extra state, which no rating matches. A row that records
    an entry into j has the emission q[:, j], the rate of entering it from each state.
    """

    def __init__(
        self, graph: Graph, observer: Observer, rates: Rates, forest: Forest | None = None
    ) -> None:
        self.observer, self.rates = observer, rates
        evidence, n_states = observer.evidence, len(graph.states)
        self.forest = forest or grow_forest(evidence)

        source, target = graph.edges(repairs=True)
        unrecorded = evidence.exact[target] & np.isin(target, source)
        self.edges = np.stack([source, np.where(unrecorded, n_states, target)])
        self.size = n_states + int(unrecorded.any())

        histories = evidence.histories
        entered = np.full(evidence.n_kinds, -1)
        entered[evidence.kind[histories.entry]] = evidence.settled[histories.entry]
        pattern = np.zeros(evidence.n_kinds, dtype=np.int64)
        last_legs = np.searchsorted(evidence.legs.rating, np.flatnonzero(histories.entry), "right")
        pattern[evidence.kind[histories.entry]] = evidence.legs.pattern[last_legs - 1]
        kind, edge = np.nonzero(entered[:, np.newaxis] == target)
        self.rated = np.repeat(entered[:, np.newaxis] < 0, n_states, axis=1).astype(np.float64)
        self.enters = np.zeros_like(self.rated)
        self.entering_edge = np.zeros(self.rated.shape, dtype=np.int64)
        self.enters[kind, source[edge]] = 1.0
        self.entering_edge[kind, source[edge]] = pattern[kind] * len(source) + edge

    def log_likelihood(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        return xp.call(self._kernel, *self._inputs(values, xp))

    @property
    def cost(self) -> float:
        """As for a ``Meshed``."""
        return 20.0 * len(self.forest.nodes)

    def parts(self, draws: Draws, group: IntArray) -> Parts:
        weights, used = telescoped(group, self.forest.node, self.forest.before)

        def terms(values: Mapping[str, FloatArray]) -> FloatArray:
            _, log_chance, n_impossible = foresee(*self._steps(values), self.forest.nodes)
            return np.where(n_impossible[used] > 0, -np.inf, log_chance[used])

        return Parts(weights, terms, self._cost_of_steps)

    def foresight(self, draws: Draws) -> Foresight:
        forest = self.forest
        node, first, case = np.unique(forest.node.clip(0), return_index=True, return_inverse=True)
        parent, before = forest.nodes[node, PARENT], forest.before[first].clip(0)

        def states(values: Mapping[str, FloatArray]) -> FloatArray:
            predicted, log_chance, _ = foresee(*self._steps(values), forest.nodes)
            on_the_way = np.exp(log_chance[parent] - log_chance[before])
            return predicted[node, : self.rated.shape[1]] * on_the_way[:, np.newaxis]

        return Foresight(case, states, self._cost_of_steps)

    @property
    def _cost_of_steps(self) -> float:
        return self.cost + 10.0 * self.size**2 * len(self.forest.gaps)

    def present_states(self, draws: Draws) -> tuple[Draws, FloatArray, IntArray]:
        """As from ``decoding.present_states``."""
        return decoding.present_states(self.forest, self._steps, draws)

    def state_probabilities(self, draws: Draws) -> tuple[FloatArray, FloatArray]:
        return decoding.state_probabilities(self.forest, self._steps, draws)

    def most_likely_states(self, values: Mapping[str, FloatArray]) -> IntArray:
        return decoding.most_likely_states(self.forest, self._steps(values))

    @cached_property
    def _kernel(self) -> BoundKernel:
        forest = self.forest
        data = self.edges, forest.gaps, forest.offsets, forest.nodes, forest.counts
        if not has_many_patterns(forest):
            return BoundKernel(markov.log_likelihood, (*data, *forest.runs), self.size)
        emits, starts_in = self.observer.supports()
        emits = (emits & (self.rated > 0)) | (self.enters > 0)
        widen = np.eye(emits.shape[1], self.size, dtype=bool)
        reach = reachable(self.edges[0], self.edges[1], self.size)
        blocks = arrange_blocks(forest, reach, emits @ widen, starts_in @ widen)
        return BoundKernel(
            many_patterns.log_likelihood, (*data, forest.pattern, *blocks), self.size
        )

    def _inputs(self, values: Mapping[str, Tensor], xp: Backend) -> tuple[Tensor, Tensor, Tensor]:
        emission, initial, effects = self.observer.tables(values, xp)
        rates = self.rates(values, effects, xp)
        if not self.rated.all():
            entering = rates.ravel()[xp.data(self.entering_edge)] * xp.data(self.enters)
            emission = emission * xp.data(self.rated) + entering
        if self.size > self.rated.shape[1]:
            widen = xp.data(np.eye(self.size - 1, self.size))
            emission, initial = emission @ widen, initial @ widen
        return rates, emission, initial

    def _steps(self, values: Mapping[str, FloatArray]) -> decoding.Steps:
        rates, emission, initial = self._inputs(values, NUMPY)
        chains, forest = ConstantRates(rates, self.edges, self.size), self.forest
        return decoding.Steps(chains.own_matrices(forest.gaps, forest.offsets), emission, initial)


class MarkovLikelihood(ChainLikelihood, Likelihood):
    """The ``Likelihood`` of ``Markov``."""

    def __init__(self, dynamics: "MarkovDynamics", observer: Observer) -> None:
        super().__init__(dynamics.graph, observer, dynamics.pattern_rates)
        self.dynamics = dynamics

    def outlook(self, draws: Draws, future: Future | None) -> tuple[Outlook, IntArray]:
        return self.dynamics.outlook_from(*self.present_states(draws), future)
