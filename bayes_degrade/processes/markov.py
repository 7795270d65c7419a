"""The continuous-time Markov process: every transition has a constant rate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import ClassVar, Literal

import numpy as np
from pydantic import StrictBool

from bayes_degrade.arrays import (
    BoolArray,
    Draws,
    FloatArray,
    IntArray,
    Tensor,
    affordable_draws,
    count_draws,
)
from bayes_degrade.options import option
from bayes_degrade.processes.backend import NUMPY, Backend
from bayes_degrade.processes.constant_rates import ConstantRateOutlook, ConstantRates
from bayes_degrade.processes.graph import (
    REPAIRS,
    TRANSITIONS,
    Graph,
    Pairs,
    Transitions,
    build_graph,
)
from bayes_degrade.processes.jumps import Waiting, pattern_effects, simulate_jumps
from bayes_degrade.processes.markov_likelihood import MarkovLikelihood
from bayes_degrade.processes.parameters import Parameter, Positive
from bayes_degrade.processes.protocol import (
    NEW_OPTION,
    Future,
    New,
    Observer,
    Outlook,
    Passage,
    Paths,
    Process,
    Start,
    unchanging,
)
from bayes_degrade.processes.quantities import Quantity, Stay, chance_within, exponential
from bayes_degrade.processes.staged_rates import MOST_CHAINS, StagedOutlook
from bayes_degrade.states import States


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
        "observed" takes each asset's first rating as given. "new" starts it at age 0.
    new
        With ``start="new"``, the state at age 0: one state, a probability for each as a list or
        by state, or "estimated", which makes those the parameter ``new``. By default, the best.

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
    new: New = field(default=None, kw_only=True, hash=False, metadata=NEW_OPTION)

    def on(self, states: States) -> "MarkovDynamics":
        """This process on a scale."""
        return MarkovDynamics(build_graph(states, self.transitions, self.repairs), self.shared)


@dataclass(frozen=True, eq=False)
class MarkovDynamics:
    """The ``Dynamics`` of ``Markov``."""

    graph: Graph
    shared: bool

    clock: ClassVar[None] = None
    bend: ClassVar[None] = None
    meanings: ClassVar[Mapping[str, str]] = {
        "rate": "How fast each transition happens, per unit of time. A rate is not a probability.",
        "repair_rate": "How fast each unrecorded repair happens, per unit of time.",
    }
    unstatable: ClassVar[Mapping[str, str]] = {
        "stay": "is on how single stays spread between assets. With constant rates that cannot be "
        "chosen: stays are exponential, so one in ten is under 0.105 of the mean. For doubt about "
        "the mean stay itself, use `time_in_state`; to choose the spread, the family "
        '"semi_markov"',
        "life": "is on how single lives spread between assets. With constant rates that follows "
        "from the mean stays. For doubt about the mean life itself, use `mean_life`",
    }

    def parameters(self, span: float, ages: FloatArray | None) -> list[Parameter]:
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

    def check(self, exact: BoolArray) -> None:
        """It suits any records."""

    def jumps(self, given: Mapping[str, FloatArray] | None) -> BoolArray:
        return self.graph.jumps(True, given is None or self.rates(given, NUMPY) > 0)

    def likelihood(self, observer: Observer) -> MarkovLikelihood:
        return MarkovLikelihood(self, observer)

    def under(self, values: Mapping[str, Tensor], effects: Tensor, xp: Backend) -> Draws:
        changed = {**values, "rate": values["rate"] * xp.exp(effects)}
        if self.graph.repairs:  # Covariates leave repairs alone, but their axes must agree.
            changed["repair_rate"] = values["repair_rate"] + 0.0 * effects[..., 0, np.newaxis]
        return changed

    def quantities(self) -> list[Quantity]:
        source, found = self.graph.edges(repairs=False)[0], []
        for state, exits in self.graph.exits.items():
            label = self.graph.states.names[state]
            leaving = partial(Quantity, label=label, parameter="rate", weights=exits.astype(float))
            found += [
                leaving(
                    name="time_in_state",
                    meaning=f"the mean time in state {label}",
                    view=lambda _: exponential(-1),
                ),
                leaving(
                    name="chance_of_moving",
                    meaning=f"the chance of leaving state {label}",
                    setting="within",
                    view=chance_within,
                ),
            ]
            if (on_the_way := self.graph.on_the_way(state)) is not None:
                found.append(
                    Quantity(
                        name="mean_life",
                        label=label,
                        meaning=f"the mean life from state {label}",
                        parameter="rate",
                        weights=np.isin(source, on_the_way).astype(np.float64),
                        size=partial(self.graph.pace, "rate", state, on_the_way),
                        view=lambda _: exponential(-1),
                        general=state == 0,
                    )
                )
        return found

    def time_in_state(self, draws: Draws) -> FloatArray:
        with np.errstate(divide="ignore"):
            return 1 / self._chain(draws, repairs=False).leaving

    def hazards(self, draws: Draws, times: FloatArray) -> FloatArray:
        return self._chain(draws, repairs=False).leaving[..., np.newaxis] * np.ones_like(times)

    def hazard_spans(self, draws: Draws, old_age: float | None) -> FloatArray:
        return 2 * np.median(self.time_in_state(draws), axis=0)

    def stays(self) -> list[Stay]:
        return []

    def outlook(self, draws: Draws, future: Future | None = None) -> Outlook:
        states = np.arange(len(self.graph.states))
        if future is not None:
            future = future._replace(course=future.course[np.zeros_like(states)])
        return self.outlook_from(draws, np.eye(len(states))[np.newaxis], states, future)[0]

    def outlook_from(
        self, draws: Draws, present: FloatArray, position: IntArray, future: Future | None
    ) -> tuple[Outlook, IntArray]:
        """For assets whose states are the rows ``position`` of ``present`` (draw, any, state)."""
        if future is None:
            chains = self._chain(draws, False), self._chain(draws, True)
            return ConstantRateOutlook(*chains, present), position
        keys, case = np.unique(future.course * present.shape[1] + position, return_inverse=True)
        course, position = np.divmod(keys, present.shape[1])
        draws = affordable_draws(draws, MOST_CHAINS // len(keys))
        if len(present) > 1:
            present = affordable_draws({"": present}, MOST_CHAINS // len(keys))[""]
        outlook = StagedOutlook(
            lambda patterns: self.rates(
                self.under(draws, future.effects(draws, patterns), NUMPY), NUMPY
            ),
            self.graph.edges(repairs=True),
            len(self.graph.transitions),
            future.starts[course],
            future.pattern[course],
            present,
            position,
            count_draws(draws),
        )
        return outlook, case

    def transition_probabilities(
        self, draws: Draws, spans: FloatArray, repairs: bool, stops: BoolArray, clock: float = 0.0
    ) -> FloatArray:
        return self._chain(draws, repairs).until(stops).matrices(spans)

    def intensities(self, draws: Draws, repairs: bool) -> FloatArray:
        return self._chain(draws, repairs).intensities

    def discounted_exits(self, draws: Draws, rate: float) -> FloatArray:
        return self._chain(draws, False).discounted_exits(rate)

    def passage(self, draws: Draws, repairs: bool, stops: BoolArray) -> Passage:
        return self._chain(draws, repairs).passage(stops)

    def simulate(
        self,
        values: Mapping[str, FloatArray],
        until: FloatArray,
        rng: np.random.Generator,
        future: Future | None = None,
        to_failure: bool = False,
        start: Start | None = None,
        new: IntArray | None = None,
    ) -> Paths:
        future = future or unchanging(len(until))
        chains = self._chain(self.under(values, pattern_effects(future, values), NUMPY), True)
        cumulative = chains.intensities.cumsum(axis=2)

        def wait(now: Waiting) -> tuple[FloatArray, IntArray]:
            own, n = cumulative[now.pattern, now.state], len(now.state)
            with np.errstate(divide="ignore"):
                age = now.age + rng.standard_exponential(n) / own[:, -1]
            return age, (own <= (rng.random(n) * own[:, -1])[:, np.newaxis]).sum(axis=1)

        return simulate_jumps(wait, future, until, self.graph, to_failure, start, new)

    def rates(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """(..., edge): the rates of the transitions and then of the repairs."""
        if not self.graph.repairs:
            return values["rate"]
        return xp.concatenate([values["rate"], values["repair_rate"]], axis=-1)

    def pattern_rates(
        self, values: Mapping[str, Tensor], effects: Tensor | None, xp: Backend
    ) -> Tensor:
        """(pattern, edge): those of each pattern of ``Tables.effects``."""
        if effects is None:
            return self.rates(values, xp)[np.newaxis]
        return self.rates(self.under(values, effects, xp), xp)

    def _chain(self, draws: Draws, repairs: bool) -> ConstantRates:
        rates = self.rates(draws, NUMPY) if repairs else draws["rate"]
        return ConstantRates(rates, self.graph.edges(repairs), len(self.graph.states))
