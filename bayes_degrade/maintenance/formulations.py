"""A plan as a ``Problem``: with decisions on entering a state, or once in each step."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayes_degrade.arrays import Draws, FloatArray, IntArray, take_draws, thin_draws
from bayes_degrade.errors import InputError
from bayes_degrade.maintenance.plan import Plan
from bayes_degrade.maintenance.problem import Problem

MOST_CLOCKS, FURTHEST, NEGLIGIBLE = 800, 300, 1e-13
MOST_VALUES, FEWEST_DRAWS, DRAWS_WITH_CLOCKS = 4_000_000, 16, 128


def on_entry(plan: Plan, draws: Draws) -> Problem:
    """Thomas and Sobanjo's model. A move's weight is its chance times the Laplace transform of its
    time. The nodes are the states."""
    picks, rate, cost = plan.picks(plan.draws), -np.log(plan.discount), plan.costs.copy()
    waiting = plan.fit.model.dynamics.discounted_exits(take_draws(draws, picks), rate)  # type: ignore[attr-defined]
    waiting[:, -1] = plan.discount * np.eye(len(cost))[-1]
    cost[-1, 0] = plan.failure_cost
    each = zip(plan.outcomes(len(picks)), plan.treatments.values(), strict=True)
    weights = np.stack([waiting, *(p * own.duration.discounted(rate) for p, own in each)], axis=2)
    flat = weights.reshape(len(picks), cost.size, -1)
    choice, target = np.nonzero(flat.any(axis=0))
    return Problem(cost, choice, target, 0 * choice, flat[:, choice, target], 1.0)


@dataclass(frozen=True, eq=False)
class Yearly:
    """A node is a class of asset, a *clock* and a state.

    The clock counts whole steps of age or of time in the state, and stops at its last value. A
    stay that began within a step has the clock 0 or 1 at its end, with even chances.
    """

    plan: Plan
    classes: Sequence[Draws]
    oldest: float = 0.0
    """The highest age at time 0."""

    @property
    def by_age(self) -> bool:
        return self.plan.fit.model.process.ages == "needed"

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        """(class, clock, state)"""
        plan, dynamics, n_clocks = self.plan, self.plan.fit.model.dynamics, 1
        if self.by_age:
            matters = np.log(1e-3) / np.log(plan.discount) / plan.year
            ahead = plan.n_steps or np.clip(matters, plan.fleet.years, FURTHEST)
            n_clocks = int(self.oldest / plan.year + ahead) + 2
        elif dynamics.clock:
            spans = max(dynamics.hazard_spans(thin_draws(d, 64), None).max() for d in self.classes)
            n_clocks = int(np.clip(2 * spans / plan.year, 4, FURTHEST))
        if n_clocks > MOST_CLOCKS:
            raise InputError(
                f"the ages reach {n_clocks:,} steps, and {MOST_CLOCKS} is the most. Give the plan "
                "a longer `step`, such as the length of a year."
            )
        return len(self.classes), n_clocks, len(plan.states)

    def clock_at(self, time: FloatArray) -> IntArray:
        """That of an age, or of a time in the state."""
        steps = time / self.plan.year + 0.5
        return steps.clip(0, self.shape[1] - 1).astype(np.int64)

    @cached_property
    def problem(self) -> Problem:
        plan, shape, waiting = self.plan, self.shape, self._waiting
        n_actions, discount = len(plan.names), plan.discount**plan.year
        cost = np.tile(plan.costs, (*shape[:2], 1, 1))
        cost[..., -1, 0] = plan.failure_cost * (1 - discount) / (1 - plan.discount)
        ways: list[tuple[int, int, FloatArray, int | None]] = [(0, 1, waiting, None)]
        if shape[1] > 1 and not self.by_age:
            staying = waiting * np.eye(shape[2])
            ways = [(0, 1, staying, None), *((0, 1, (waiting - staying) / 2, k) for k in (0, 1))]
        outcomes = zip(plan.outcomes(len(waiting)), plan.treatments.values(), strict=True)
        for action, (outcome, own) in enumerate(outcomes, 1):
            for lag, chance in zip(*own.duration.in_steps(plan.year), strict=True):
                spread = np.broadcast_to(chance * outcome[:, None, None], waiting.shape)
                ways.append((action, lag, spread, None if self.by_age and not own.renews else 0))
        moves = []
        for action, lag, chances, reset in ways:
            kind, clock, state, after = at = (chances.max(axis=0) > NEGLIGIBLE).nonzero()
            later = np.minimum(clock + lag, shape[1] - 1) if reset is None else 0 * clock + reset
            choice = np.ravel_multi_index((kind, clock, state), shape) * n_actions + action
            target = np.ravel_multi_index((kind, later, after), shape)
            moves.append((choice, target, np.full(len(choice), lag), chances[:, *at]))
        choice, target, lags, chance = (np.hstack(parts) for parts in zip(*moves, strict=True))
        cost = cost.reshape(-1, n_actions)
        return Problem(cost, choice, target, lags, chance, discount, plan.n_steps)

    @cached_property
    def _waiting(self) -> FloatArray:
        """(draw, class, clock, state, state): a step with no action, in which failure lasts."""
        plan, (_, n_clocks, n_states) = self.plan, self.shape
        room = MOST_VALUES // (int(np.prod(self.shape)) * (plan.n_steps or 1))
        most = min(max(room, FEWEST_DRAWS), DRAWS_WITH_CLOCKS if n_clocks > 1 else plan.draws)
        picks, clocks = plan.picks(most), np.arange(n_clocks)
        failure, known = np.arange(n_states) == n_states - 1, clocks
        if n_clocks > 1 and not self.by_age:  # Each is dear, so the later ones are interpolated.
            known = np.unique(np.geomspace(8, n_clocks + 7, 32).round().astype(np.int64) - 8)
        (distinct, place), dynamics = np.unique(picks, return_inverse=True), plan.fit.model.dynamics

        def step(draws: Draws, clock: float) -> FloatArray:
            own, span = take_draws(draws, distinct), np.array([plan.year])
            return dynamics.transition_probabilities(own, span, False, failure, clock)[place, 0]

        found = np.array([[step(d, k * plan.year) for k in known] for d in self.classes])
        found = np.moveaxis(np.where(found > NEGLIGIBLE, found, 0.0), 2, 0)
        if len(known) < n_clocks:
            found = PchipInterpolator(known, found, axis=2)(clocks).clip(0)
        return found / found.sum(axis=4, keepdims=True)
