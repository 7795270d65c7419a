"""A discrete chain on a scale of states."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from bayes_degrade.arrays import BoolArray, Draws, FloatArray, IntArray, Tensor
from bayes_degrade.errors import InputError
from bayes_degrade.processes.backend import NUMPY, Backend
from bayes_degrade.processes.constant_rates import ConstantRates
from bayes_degrade.processes.discrete.future import DiscreteOutlook
from bayes_degrade.processes.discrete.likelihood import DiscreteLikelihood
from bayes_degrade.processes.graph import Graph
from bayes_degrade.processes.jumps import Waiting, pattern_effects, simulate_jumps
from bayes_degrade.processes.parameters import Chances, Parameter, SharedChance
from bayes_degrade.processes.protocol import Future, Observer, Passage, Paths, Start, unchanging
from bayes_degrade.processes.quantities import Quantity, Stay, View
from bayes_degrade.records.rounding import nearest_steps, steps_within


@dataclass(frozen=True, eq=False)
class DiscreteDynamics:
    """The ``Dynamics`` of ``Discrete``, which describes the fields."""

    graph: Graph
    shared: bool
    step: float

    clock: ClassVar[None] = None
    bend: ClassVar[None] = None
    meanings: ClassVar[Mapping[str, str]] = {
        "probability": "The chance of each transition in one step, for an asset left unrepaired.",
        "repair_probability": "The chance of each unrecorded repair in one step.",
    }
    unstatable: ClassVar[Mapping[str, str]] = {
        "rate": "is for continuous time. In a discrete chain, use `probability`",
        "stay": "is on how single stays spread between assets. In a discrete chain that cannot be "
        "chosen: stays are geometric. For doubt about the mean stay itself, use `time_in_state`; "
        'to choose the spread, the family "semi_markov"',
        "life": "is on how single lives spread between assets. In a discrete chain that follows "
        "from the mean stays. For doubt about the mean life itself, use `mean_life`",
    }

    def parameters(self, span: float, ages: FloatArray | None) -> list[Parameter]:
        """A priori the odds of leaving are about step / span, within a factor of 50.

        Each state that a transition skips makes it four times rarer.
        """

        def chances(
            name: str, dim: str, pairs: list[tuple[int, int]], stay: float, shared: bool
        ) -> Parameter:
            sources = np.array(pairs)[:, 0]
            n_exits, labels = np.bincount(sources)[sources], self.graph.states.pair_names(pairs)
            odds = min(self.step / stay, 1.0)
            kind = SharedChance if shared else Chances
            named = partial(kind, name=name, dim=dim, labels=labels, spread=2.0)
            if shared:
                return named(centre=np.log([odds]), tie=0 * sources, ceiling=1 / n_exits.max())
            rivals = sources == sources[:, np.newaxis]
            weight = 0.25 ** np.diff(pairs)[:, 0].clip(0)
            return named(centre=np.log(odds * weight / (weight @ rivals)), rivals=rivals)

        found = [chances("probability", "transition", self.graph.transitions, span, self.shared)]
        if self.graph.repairs:
            found.append(
                chances("repair_probability", "repair", self.graph.repairs, 5 * span, False)
            )
        return found

    def check(self, exact: BoolArray) -> None:
        """It suits any records."""

    def jumps(self, given: Mapping[str, FloatArray] | None) -> BoolArray:
        return self.graph.jumps(True, given is None or self.chances(given, True, NUMPY) > 0)

    def likelihood(self, observer: Observer) -> DiscreteLikelihood:
        return DiscreteLikelihood(self, observer)

    def under(self, values: Mapping[str, Tensor], effects: Tensor, xp: Backend) -> Draws:
        """Each jump's odds against staying are multiplied by exp(effect)."""
        chance, rivals = values["probability"], xp.data(self._rivals[: self._n, : self._n])
        weight, staying = chance * xp.exp(effects), xp.clip(1.0 - chance @ rivals, 0.0, 1.0)
        changed = {**values, "probability": weight / (staying + weight @ rivals)}
        if self.graph.repairs:  # Covariates leave repairs alone, but their axes must agree.
            none = 0.0 * effects[..., 0, np.newaxis]
            changed["repair_probability"] = values["repair_probability"] + none
        return changed

    def chances(self, values: Mapping[str, Tensor], repairs: bool, xp: Backend) -> Tensor:
        """(..., edge): in one step, those of the transitions and then of any ``repairs``."""
        if not (repairs and self.graph.repairs):
            return values["probability"]
        mending = values["repair_probability"]
        unrepaired = 1.0 - mending @ xp.data(self._rivals[self._n :, : self._n])
        return xp.concatenate([values["probability"] * unrepaired, mending], axis=-1)

    def pattern_chances(
        self, values: Mapping[str, Tensor], effects: Tensor | None, xp: Backend
    ) -> Tensor:
        """(pattern, edge): those of each pattern of ``Tables.effects``."""
        if effects is None:
            return self.chances(values, True, xp)[np.newaxis]
        return self.chances(self.under(values, effects, xp), True, xp)

    def quantities(self) -> list[Quantity]:
        source, found = self.graph.edges(repairs=False)[0], []
        for state, exits in self.graph.exits.items():
            label = self.graph.states.names[state]
            about = partial(
                Quantity, label=label, parameter="probability", weights=exits.astype(float)
            )
            found += [
                about(
                    name="time_in_state", meaning=f"the mean time in state {label}", view=self._time
                ),
                about(
                    name="chance_of_moving",
                    meaning=f"the chance of leaving state {label}",
                    setting="within",
                    view=self._chance_within,
                ),
            ]
            if (on_the_way := self.graph.on_the_way(state)) is not None:
                found.append(
                    about(
                        name="mean_life",
                        meaning=f"the mean life from state {label}",
                        weights=np.isin(source, on_the_way).astype(np.float64),
                        size=partial(self.graph.pace, "probability", state, on_the_way),
                        view=self._time,
                        general=state == 0,
                        scalable=False,
                    )
                )
        return found

    def stays(self) -> list[Stay]:
        return []

    def time_in_state(self, draws: Draws) -> FloatArray:
        with np.errstate(divide="ignore"):
            return 1 / self.like_rates(draws, repairs=False).leaving

    def hazards(self, draws: Draws, times: FloatArray) -> FloatArray:
        return self.like_rates(draws, repairs=False).leaving[..., np.newaxis] * np.ones_like(times)

    def hazard_spans(self, draws: Draws, old_age: float | None) -> FloatArray:
        return 2 * np.median(self.time_in_state(draws), axis=0)

    def like_rates(self, draws: Draws, repairs: bool) -> ConstantRates:
        """The continuous chain with these mean stays and jump chances, and so these mean lives."""
        rates = self.chances(draws, repairs, NUMPY) / self.step
        return ConstantRates(rates, self.graph.edges(repairs), len(self.graph.states))

    def outlook(self, draws: Draws, future: Future | None = None) -> DiscreteOutlook:
        states, future = np.arange(len(self.graph.states)), future or unchanging(1)
        future = future._replace(course=future.course[0 * states])
        return DiscreteOutlook(self, draws, np.eye(len(states))[np.newaxis], states, future)

    def transition_probabilities(
        self, draws: Draws, spans: FloatArray, repairs: bool, stops: BoolArray, clock: float = 0.0
    ) -> FloatArray:
        return self.outlook(draws).every(spans, stops, repairs).swapaxes(1, 2)

    def discounted_exits(self, draws: Draws, rate: float) -> FloatArray:
        return self.like_rates(draws, False).discounted_exits(
            np.expm1(rate * self.step) / self.step
        )

    def passage(self, draws: Draws, repairs: bool, stops: BoolArray) -> Passage:
        return self.like_rates(draws, repairs).passage(stops)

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
        own = self.under(values, pattern_effects(future, values), NUMPY)
        cumulative = self.like_rates(own, True).intensities.cumsum(axis=2) * self.step

        def wait(now: Waiting) -> tuple[FloatArray, IntArray]:
            sums, n = cumulative[now.pattern, now.state], len(now.state)
            with np.errstate(divide="ignore"):
                stays = rng.standard_exponential(n) / np.abs(np.log1p(-sums[:, -1].clip(0, 1)))
            target = (sums <= (rng.random(n) * sums[:, -1])[:, np.newaxis]).sum(axis=1)
            return np.floor(now.age) + np.floor(stays) + 1, target

        # A jump at the very end of a stage is still of that stage.
        future = future._replace(starts=nearest_steps(future.starts, self.step) + 0.5)
        until = steps_within(until, self.step)
        paths = simulate_jumps(wait, future, until, self.graph, to_failure, start, new)
        steps, at = np.unique(paths.age, return_inverse=True)
        return paths._replace(age=np.array([float(f"{n * self.step:.12g}") for n in steps])[at])

    @property
    def _n(self) -> int:
        return len(self.graph.transitions)

    @cached_property
    def _rivals(self) -> FloatArray:
        """(edge, edge): whether the two leave one state."""
        source = self.graph.edges(repairs=True)[0]
        return 1.0 * (source == source[:, np.newaxis])

    def _time(self, _: float) -> View:
        """Where the size is 1 / the mean number of steps."""
        step = self.step
        return View(
            lambda y: step * np.exp(-y), lambda t: np.log(step / t), np.negative, "positive"
        )

    def _chance_within(self, span: float) -> View:
        n = float(steps_within(np.array(span), self.step))
        if n < 1:
            raise InputError(
                f"`within` under [priors] is {span:g}, but nothing moves before a whole step of "
                f"{self.step:g}. Make it a step or more."
            )

        def log_staying(level: FloatArray) -> FloatArray:
            return np.log1p(-np.exp(np.minimum(level, -1e-16)))

        return View(
            lambda y: -np.expm1(n * log_staying(y)),
            lambda p: np.log(-np.expm1(np.log1p(-p) / n)),
            lambda y: y + (n - 1) * log_staying(y),
            "chance",
        )
