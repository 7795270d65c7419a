"""A semi-Markov process on a scale of states."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from bayes_degrade.arrays import (
    BoolArray,
    Draws,
    FloatArray,
    IntArray,
    Tensor,
    count_draws,
    with_axis,
)
from bayes_degrade.errors import InputError
from bayes_degrade.processes.backend import NUMPY, Backend
from bayes_degrade.processes.constant_rates import ConstantRates
from bayes_degrade.processes.graph import Graph
from bayes_degrade.processes.jumps import Waiting, pattern_effects, simulate_jumps
from bayes_degrade.processes.parameters import Parameter, Positive, Shares
from bayes_degrade.processes.protocol import Future, Observer, Passage, Paths, Start, unchanging
from bayes_degrade.processes.quantities import Quantity, Stay
from bayes_degrade.processes.semi_markov import statable
from bayes_degrade.processes.semi_markov.future import SemiMarkovOutlook, having_stayed, on_entering
from bayes_degrade.processes.semi_markov.laws import Law
from bayes_degrade.processes.semi_markov.likelihood import SemiMarkovLikelihood
from bayes_degrade.processes.shapes import Sharing, shape_parameter
from bayes_degrade.records.possibilities import closure
from bayes_degrade.text import listing

EFFECTS = "effects"
"""The name under which ``under`` keeps the effects, as no parameter can take them up."""


class Jumps(NamedTuple):
    """(..., edge): a jump has its ``chance``, and the survival of its stay is raised to ``power``.

    Competing times have this form too: their minimum does not depend on which of them it is.
    """

    log_scale: Tensor
    shape: Tensor
    power: Tensor
    chance: Tensor


@dataclass(frozen=True, eq=False)
class SemiMarkovDynamics:
    """The ``Dynamics`` of ``SemiMarkov``, which describes the fields."""

    graph: Graph
    law: Law
    shared: Sharing
    competing: bool
    threshold: float | None
    first_stay: str

    clock: ClassVar[str] = "time in the state"
    bend: ClassVar[str] = "shape"

    @property
    def meanings(self) -> Mapping[str, str]:
        what = "each jump's own time" if self.competing else "the stay before each jump"
        return {
            "shape": self.law.meaning,
            "probability": "The chance that a stay ends with each of its state's jumps.",
            "scale": f"The scale of {what}, in units of time.",
        }

    @property
    def unstatable(self) -> Mapping[str, str]:
        return statable.lacking(self)

    @cached_property
    def source(self) -> IntArray:
        """(edge,)"""
        return self.graph.edges(repairs=False)[0]

    @cached_property
    def rivals(self) -> FloatArray:
        """(edge, edge): whether the two leave one state."""
        return 1.0 * (self.source == self.source[:, np.newaxis])

    @property
    def branches(self) -> bool:
        """Whether some state has several exits."""
        return len(self.graph.exits) < len(self.source)

    def parameters(self, span: float, ages: FloatArray | None) -> list[Parameter]:
        """A priori a stay lasts about ``span``, within a factor of 50."""
        labels, found = self.graph.states.pair_names(self.graph.transitions), list[Parameter]()
        _, first, state = np.unique(self.source, return_index=True, return_inverse=True)
        if isinstance(self.law.shapes, tuple):
            by_state = self.competing and self.branches and self.threshold is None
            tie = 0 * state if self.shared else state if by_state else None
            found.append(shape_parameter(self.graph, tie, self.law.shapes))
        named = {"dim": "transition", "labels": labels}
        if self.branches and not self.competing:
            free = ~np.isin(range(len(labels)), first)
            tie, centre = np.where(free, free.cumsum() - 1, free.sum()), np.zeros(free.sum())
            found.append(
                Shares(name="probability", centre=centre, spread=1.5, tie=tie, group=state, **named)  # type: ignore[arg-type]
            )
        if self.threshold is None:
            tie = 0 * state if self.shared is True else None
            centre = np.full(len(labels) if tie is None else 1, np.log(span))
            found.append(
                Positive(name="scale", centre=centre, spread=2.0, tie=tie, vanishes=False, **named)  # type: ignore[arg-type]
            )
        return found

    def check(self, exact: BoolArray) -> None:
        unseen, names = self.jumps(None) & ~exact, np.array(self.graph.states.names)
        cyclic = np.diag(unseen @ closure(unseen))
        if cyclic.any():
            raise InputError(
                f"the semi-Markov model has a cycle through the states {listing(names[cyclic])}, "
                "which an asset could go round any number of times between two inspections. That "
                'likelihood cannot be computed. If every change is recorded, set `exact = "all"` '
                "under [data]. If not, remove the improving transitions, so that an improvement "
                'starts a new history, or use the family "power_law" or "markov", which allow '
                "cycles."
            )
        if self.threshold is not None and not exact.all():
            raise InputError(
                "a Pareto hazard jumps at its threshold, so unseen entry times cannot be "
                "integrated over to a known accuracy. If every change is recorded, set "
                '`exact = "all"` under [data]. If not, the nearest is `sojourn = "lognormal"`.'
            )

    def jumps(self, given: Mapping[str, FloatArray] | None) -> BoolArray:
        return self.graph.jumps(False, (given or {}).get("probability", 1.0) > 0)

    def likelihood(self, observer: Observer) -> SemiMarkovLikelihood:
        return SemiMarkovLikelihood(self, observer)

    def under(self, values: Mapping[str, Tensor], effects: Tensor, xp: Backend) -> Draws:
        return {**values, EFFECTS: effects + values.get(EFFECTS, 0.0)}

    def kernel_of(self, values: Mapping[str, Tensor], xp: Backend) -> Jumps:
        """The semi-Markov kernel. Only its powers and chances have the axes of any effects."""
        ones, rivals = xp.data(np.ones(len(self.source))), xp.data(self.rivals)
        competing, chance = self.competing and self.branches, values.get("probability", ones)
        if self.threshold is not None:
            power = values["shape"]
            log_scale, shape = 0.0 * power + np.log(self.threshold), 0.0 * power + 1.0
            if competing:
                chance, power = power / (power @ rivals), power @ rivals
        else:
            log_scale = xp.log(values["scale"] * self.law.unit)
            fixed = not isinstance(self.law.shapes, tuple)
            shape = ones * self.law.shapes if fixed else values["shape"]
            power = ones
            if competing:
                log_scale = xp.clip(log_scale, -200.0, 200.0)
                middle = log_scale @ xp.data(self.rivals / self.rivals.sum(axis=0))
                pace = xp.exp(xp.clip(shape * (middle - log_scale), -300.0, 300.0))
                chance, log_scale = pace / (pace @ rivals), middle - xp.log(pace @ rivals) / shape
        if EFFECTS in values:
            factor = xp.exp(values[EFFECTS])
            if competing:
                chance, factor = chance * factor, (chance * factor) @ rivals
                chance = chance / factor
            power = power * factor
        return Jumps(log_scale, shape, power, chance)

    def arrays(self, draws: Draws) -> Jumps:
        """``kernel_of`` in numbers, all of one shape."""
        with np.errstate(all="ignore"):
            return Jumps(*np.broadcast_arrays(*self.kernel_of(draws, NUMPY)))

    def quantities(self) -> list[Quantity]:
        return statable.quantities(self)

    def stays(self) -> list[Stay]:
        return statable.stays(self)

    def time_in_state(self, draws: Draws) -> FloatArray:
        found = np.full((count_draws(draws), len(self.graph.states)), np.inf)
        log_scale, shape, power, chance = self.arrays(draws)
        with np.errstate(all="ignore"):
            parts = np.where(
                chance == 0, 0.0, chance * np.exp(log_scale) * self.law.mean(shape, power)
            )
        for state, exits in self.graph.exits.items():
            found[:, state] = parts[:, exits].sum(axis=1)
        return np.where(found > 1e80, np.inf, found)

    def hazards(self, draws: Draws, times: FloatArray) -> FloatArray:
        """A mean of the exits' hazards, each weighted by its chance given the stay so far."""
        found, jumps = np.zeros((count_draws(draws), *times.shape)), self.arrays(draws)
        for state, exits in self.graph.exits.items():
            log_scale, shape, power, chance = (a[:, exits, np.newaxis] for a in jumps)
            with np.errstate(all="ignore"):
                scaled = np.maximum(times[state], 1e-100) * np.exp(-log_scale)
                pair = self.law.hazards(shape.ravel(), scaled.reshape(shape.size, -1))
                cumulative, hazard = power * pair.reshape(2, *scaled.shape)
                log_weight = np.log(chance) - cumulative
                weight = np.exp(log_weight - log_weight.max(axis=1, keepdims=True))
                rates = np.where(weight > 0, weight * hazard * np.exp(-log_scale), 0.0)
            found[:, state] = rates.sum(axis=1) / weight.sum(axis=1)
        return found

    def hazard_spans(self, draws: Draws, old_age: float | None) -> FloatArray:
        """About the time that one stay in ten outlasts."""
        log_scale, shape, power, chance = (np.median(a, axis=0) for a in self.arrays(draws))
        with np.errstate(all="ignore"):
            ends = np.exp(log_scale) * self.law.time_at(np.log(10) / power, shape)
        return np.bincount(self.source, (chance * ends).clip(0, 1e15), len(self.graph.states))  # type: ignore[return-value]

    def outlook(self, draws: Draws, future: Future | None = None) -> SemiMarkovOutlook:
        n_states, future = len(self.graph.states), future or unchanging(1)
        future = future._replace(course=future.course[np.zeros(n_states, dtype=np.int64)])
        return SemiMarkovOutlook(self, draws, on_entering(n_states), future)

    def transition_probabilities(
        self, draws: Draws, spans: FloatArray, repairs: bool, stops: BoolArray, clock: float = 0.0
    ) -> FloatArray:
        n_states = len(self.graph.states)
        present = having_stayed(self, clock) if clock else on_entering(n_states)
        outlook = SemiMarkovOutlook(self, draws, present, unchanging(n_states))
        return outlook.every(spans, stops, repairs).swapaxes(1, 2)

    def exits_after(self, values: Mapping[str, FloatArray], elapsed: float) -> FloatArray:
        """(edge,): the chance that a stay which has lasted so long ends with each jump."""
        draw = with_axis(values)
        chance, cumulative = self.stay_hazards(draw, np.array([elapsed]))
        with np.errstate(divide="ignore"):
            log_weight = np.log(chance[0]) - cumulative[0, :, 0].clip(max=1e300)
        log_weight -= np.where(self.rivals > 0, log_weight, -np.inf).max(axis=1)
        return np.exp(log_weight) / (np.exp(log_weight) @ self.rivals)

    def stay_hazards(self, draws: Draws, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Each jump's chance (draw, edge), and its stay's cumulative hazard (draw, edge, time)."""
        log_scale, shape, power, chance = self.arrays(draws)
        with np.errstate(all="ignore"):
            scaled = times * np.exp(-log_scale).reshape(-1, 1)
            cumulative = self.law.hazards(shape.ravel(), scaled)[0].reshape(*shape.shape, -1)
        return chance, np.where(times > 0, power[..., np.newaxis] * cumulative, 0.0)

    def discounted_exits(self, draws: Draws, rate: float) -> FloatArray:
        log_scale, shape, power, chance = self.arrays(draws)
        found = np.zeros((len(chance), *[len(self.graph.states)] * 2))
        each = self.law.discounted(shape, power, rate * np.exp(log_scale.clip(-600, 600)))
        found[:, *self.graph.edges(repairs=False)] = chance * each
        return found

    def passage(self, draws: Draws, repairs: bool, stops: BoolArray) -> Passage:
        chain = self.like_chain(draws)  # It never leaves a state whose mean stay is infinite.
        jumps = replace(chain, rates=self.arrays(draws).chance)
        return Passage(jumps.passage(stops).chance, chain.passage(stops).mean)

    def like_chain(self, draws: Draws) -> ConstantRates:
        """The Markov chain with these mean stays and jump chances, and so these mean lives."""
        rates = self.arrays(draws).chance / self.time_in_state(draws)[:, self.source].clip(1e-100)
        return ConstantRates(rates, self.graph.edges(repairs=False), len(self.graph.states))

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
        jumps = self.arrays(self.under(values, pattern_effects(future, values), NUMPY))
        target, chosen = self.graph.edges(repairs=False)[1], np.zeros(len(until), dtype=np.int64)

        def choose(chance: FloatArray, state: IntArray) -> tuple[IntArray, BoolArray]:
            own = (chance * (self.source == state[:, np.newaxis])).cumsum(1)
            drawn = (own[:, :-1] <= rng.random((len(own), 1)) * own[:, -1:]).sum(axis=1)
            return drawn, own[:, -1] > 0

        if start and start.clock:
            chosen[:] = choose(self.exits_after(values, start.clock), start.state)[0]

        def wait(now: Waiting) -> tuple[FloatArray, IntArray]:
            drawn, leaves = choose(jumps.chance[now.pattern], now.state)
            edge = np.where((now.elapsed == 0) | self.competing, drawn, chosen[now.asset])
            chosen[now.asset] = edge
            log_scale, shape, power, _ = (a[now.pattern, edge] for a in jumps)
            so_far = self.law.hazards(shape, (now.elapsed * np.exp(-log_scale))[:, np.newaxis])
            hazard = so_far[0, :, 0] + rng.standard_exponential(len(edge)) / power
            with np.errstate(over="ignore"):
                left = np.exp(log_scale) * self.law.time_at(hazard, shape) - now.elapsed
            return np.where(leaves, now.age + left.clip(0), np.inf), target[edge]

        return simulate_jumps(wait, future, until, self.graph, to_failure, start, new)
