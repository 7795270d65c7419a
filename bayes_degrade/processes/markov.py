"""The continuous-time Markov process: every transition has a constant rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import StrictBool

from bayes_degrade.arrays import BoolArray, Draws, FloatArray, IntArray, Tensor
from bayes_degrade.errors import InputError
from bayes_degrade.kernels.markov import log_likelihood
from bayes_degrade.options import option
from bayes_degrade.processes import decoding
from bayes_degrade.processes.backend import NUMPY, Backend, BoundKernel
from bayes_degrade.processes.constant_rates import ConstantRateOutlook, ConstantRates
from bayes_degrade.processes.forest import grow_forest
from bayes_degrade.processes.graph import (
    REPAIRS,
    TRANSITIONS,
    Graph,
    Pairs,
    Transitions,
    build_graph,
)
from bayes_degrade.processes.parameters import Parameter, Positive
from bayes_degrade.processes.protocol import Observer, Outlook, Paths, Process
from bayes_degrade.states import States

MOST_JUMPS = 50_000_000


@dataclass(frozen=True)
class Markov(Process):
    """Constant rates: the chance of a change depends on the present state alone.

    Parameters
    ----------
    transitions
        "next" for each state to the one after it, "worse" for each to every later one, or a list
        of (from, to) pairs, which may form cycles.
    shared
        Whether all transitions have one rate. Repairs keep their own.
    repairs
        True for every improvement, or a list of (from, to) pairs. Each has a rate of its own, and
        remaining life leaves them out.
    start
        "observed" takes each asset's first rating as given. "new" starts it in the best state at
        age 0.

    Examples
    --------
    >>> process = bd.Markov(transitions=[(1, 2), (2, 1), (2, 3)])
    >>> bd.Model(bd.States([1, 2, 3]), process).labels
    {'rate': ('1>2', '2>1', '2>3')}
    """

    family = "markov"

    transitions: Transitions = option(TRANSITIONS, "next")
    shared: StrictBool = option("true or false", False)
    repairs: StrictBool | Pairs = option(REPAIRS, False)
    start: Literal["observed", "new"] = option('"observed" or "new"', "observed")

    def on(self, states: States) -> "MarkovDynamics":
        """This process on a scale."""
        return MarkovDynamics(build_graph(states, self.transitions, self.repairs), self.shared)


@dataclass(frozen=True, eq=False)
class MarkovDynamics:
    """The ``Dynamics`` of ``Markov``."""

    graph: Graph
    shared: bool

    def parameters(self, span: float) -> list[Parameter]:
        """A priori a stay lasts about ``span``, within a factor of 50; repairs are rarer."""

        def rates(
            name: str, dim: str, pairs: list[tuple[int, int]], stay: float, shared: bool
        ) -> Positive:
            sources = np.array(pairs)[:, 0]
            centre = -np.log(stay * np.bincount(sources)[sources])
            return Positive(
                name=name,
                dim=dim,
                labels=self.graph.states.pair_names(pairs),
                spread=2.0,
                centre=centre.mean(keepdims=True) if shared else centre,
                tie=np.zeros_like(sources) if shared else None,
            )

        parameters = [rates("rate", "transition", self.graph.transitions, span, self.shared)]
        if self.graph.repairs:
            parameters.append(rates("repair_rate", "repair", self.graph.repairs, 5 * span, False))
        return list(parameters)

    def jumps(self, given: Mapping[str, FloatArray] | None) -> BoolArray:
        jumps = np.zeros((len(self.graph.states),) * 2, dtype=bool)
        jumps[*self.graph.edges(True)] = True if given is None else self.rates(given, NUMPY) > 0
        return jumps

    def likelihood(self, observer: Observer) -> "MarkovLikelihood":
        return MarkovLikelihood(self, observer)

    def time_in_state(self, draws: Draws) -> FloatArray:
        with np.errstate(divide="ignore"):
            return 1 / self._chain(draws, repairs=False).leaving

    def outlook(self, draws: Draws, present: FloatArray | None = None) -> Outlook:
        if present is None:
            present = np.eye(len(self.graph.states))[np.newaxis]
        return ConstantRateOutlook(self._chain(draws, False), self._chain(draws, True), present)

    def transition_probabilities(
        self, draws: Draws, spans: FloatArray, repairs: bool
    ) -> FloatArray:
        return self._chain(draws, repairs).matrices(spans)

    def simulate(
        self,
        values: Mapping[str, FloatArray],
        n_assets: int,
        until: float,
        rng: np.random.Generator,
    ) -> Paths:
        chain = self._chain({name: value[np.newaxis] for name, value in values.items()}, True)
        cumulative = chain.intensities[0].cumsum(axis=1)
        moving = Paths(np.arange(n_assets), np.zeros(n_assets), np.zeros(n_assets, dtype=np.int64))
        rounds, work = [], 0
        while len(moving.asset):
            rounds.append(moving)
            work += len(moving.asset) + 200
            if work > MOST_JUMPS:
                raise InputError(
                    f"the simulation needs too many jumps to reach age {until:g}. "
                    "Ask for fewer assets or earlier times, or check the unit of the rates."
                )
            leaving = cumulative[moving.state, -1]
            with np.errstate(divide="ignore"):
                age = moving.age + rng.standard_exponential(len(leaving)) / leaving
            choice = rng.random(len(leaving)) * leaving
            state = (cumulative[moving.state] <= choice[:, np.newaxis]).sum(axis=1)
            within = age <= until
            moving = Paths(moving.asset[within], age[within], state[within])
        jumps = Paths(*(np.concatenate(arrays) for arrays in zip(*rounds, strict=True)))
        order = np.argsort(jumps.asset, kind="stable")
        return Paths(jumps.asset[order], jumps.age[order], jumps.state[order])

    def rates(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """(..., edge): the rates of the transitions and then of the repairs."""
        if not self.graph.repairs:
            return values["rate"]
        return xp.concatenate([values["rate"], values["repair_rate"]], axis=-1)

    def _chain(self, draws: Draws, repairs: bool) -> ConstantRates:
        rates = self.rates(draws, NUMPY) if repairs else draws["rate"]
        return ConstantRates(rates, self.graph.edges(repairs), len(self.graph.states))


class MarkovLikelihood:
    """The ``Likelihood`` of ``Markov``.

    Between two rows there is no entry into an exact state, or it would have a row. So a jump into
    one that can be left again leads to an extra state, which no rating matches. A row that records
    an entry into j has the emission q[:, j], the rate of entering it from each state.
    """

    def __init__(self, dynamics: MarkovDynamics, observer: Observer) -> None:
        self.dynamics, self.observer = dynamics, observer
        evidence, n_states = observer.evidence, len(dynamics.graph.states)
        self.forest = grow_forest(evidence)

        source, target = dynamics.graph.edges(repairs=True)
        unrecorded = evidence.exact[target] & np.isin(target, source)
        self.edges = np.stack([source, np.where(unrecorded, n_states, target)])
        self.size = n_states + int(unrecorded.any())

        histories = evidence.histories
        entered = np.full(evidence.n_kinds, -1)
        entered[evidence.kind[histories.entry]] = histories.ratings.code[histories.entry]
        kind, edge = np.nonzero(entered[:, np.newaxis] == target)
        self.rated = np.repeat(entered[:, np.newaxis] < 0, n_states, axis=1).astype(np.float64)
        self.enters = np.zeros_like(self.rated)
        self.entering_edge = np.zeros(self.rated.shape, dtype=np.int64)
        self.enters[kind, source[edge]], self.entering_edge[kind, source[edge]] = 1.0, edge

    def log_likelihood(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        forest = self.forest
        data = self.edges, forest.gaps, np.array([0, len(forest.gaps)]), forest.nodes, forest.counts
        return xp.call(BoundKernel(log_likelihood, data, self.size), *self._inputs(values, xp))

    def outlook(self, draws: Draws) -> tuple[Outlook, IntArray]:
        draws, present, case = decoding.present_states(self.forest, self._steps, draws)
        return self.dynamics.outlook(draws, present), case

    def state_probabilities(self, draws: Draws) -> tuple[FloatArray, FloatArray]:
        return decoding.state_probabilities(self.forest, self._steps, draws)

    def most_likely_states(self, values: Mapping[str, FloatArray]) -> IntArray:
        return decoding.most_likely_states(self.forest, self._steps(values))

    def _inputs(self, values: Mapping[str, Tensor], xp: Backend) -> tuple[Tensor, Tensor, Tensor]:
        rates = self.dynamics.rates(values, xp)
        emission, initial = self.observer.tables(values, xp)
        if not self.rated.all():
            entering = rates[xp.data(self.entering_edge)] * xp.data(self.enters)
            emission = emission * xp.data(self.rated) + entering
        if self.size > self.rated.shape[1]:
            widen = xp.data(np.eye(self.size - 1, self.size))
            emission, initial = emission @ widen, initial @ widen
        return rates[np.newaxis], emission, initial

    def _steps(self, values: Mapping[str, FloatArray]) -> decoding.Steps:
        rates, emission, initial = self._inputs(values, NUMPY)
        matrices = ConstantRates(rates, self.edges, self.size).matrices(self.forest.gaps)
        return decoding.Steps(matrices[0], emission, initial)
