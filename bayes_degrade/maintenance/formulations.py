"""A plan as a ``Problem``: with decisions on entering a state, or once in each step."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from bayes_degrade.arrays import Draws, FloatArray, IntArray, count_draws, take_draws, thin_draws
from bayes_degrade.errors import InputError
from bayes_degrade.maintenance.plan import Plan
from bayes_degrade.maintenance.problem import Problem

MOST_CLOCKS, FURTHEST, NEGLIGIBLE = 800, 300, 1e-13
MOST_VALUES, FEWEST_DRAWS, DRAWS_WITH_CLOCKS = 4_000_000, 16, 128


def on_entry(plan: Plan, draws: Draws) -> Problem:
    """Thomas and Sobanjo's model. A move's weight is its chance times the Laplace transform of its
    time. The nodes are the states."""
    picks, rate, cost = (
        plan.picks(plan.draws, count_draws(draws)),
        -np.log(plan.discount),
        plan.costs.copy(),
    )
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
    regimes: Sequence[Draws]
    """The parameters under each set of covariates."""
    oldest: float = 0.0
    """The highest age at time 0."""
    course: IntArray = field(default_factory=lambda: np.zeros((1, 1), np.int64))
    """(class, year): its regime. The last holds for all later years, and is that of ``problem``."""
    treated_apart: bool = False
    """Whether there is a second copy of the classes, to which work takes an asset."""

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
            spans = max(dynamics.hazard_spans(thin_draws(d, 64), None).max() for d in self.regimes)
            n_clocks = int(np.clip(2 * spans / plan.year, 4, FURTHEST))
        if n_clocks > MOST_CLOCKS:
            raise InputError(
                f"the ages reach {n_clocks:,} steps, and {MOST_CLOCKS} is the most. Give the plan "
                "a longer `step`, such as the length of a year."
            )
        return len(self.course) * (1 + self.treated_apart), n_clocks, len(plan.states)

    def clock_at(self, time: FloatArray) -> IntArray:
        """That of an age, or of a time in the state."""
        steps = time / self.plan.year + 0.5
        return steps.clip(0, self.shape[1] - 1).astype(np.int64)

    def with_treated_apart(self) -> "Yearly":
        """The same, with a second copy of the classes for the assets that have had work."""
        other = replace(self, treated_apart=True)
        vars(other)["_waiting"] = self._waiting
        return other

    @cached_property
    def problem(self) -> Problem:
        plan, shape = self.plan, self.shape
        n_actions, discount = len(plan.names), plan.discount**plan.year
        cost = np.tile(plan.costs, (*shape[:2], 1, 1))
        cost[..., -1, 0] = plan.failure_cost * (1 - discount) / (1 - plan.discount)
        (kind, clock, state, after, later), _ = self._idle_moves
        node = np.ravel_multi_index((kind, clock, state), shape)
        target = np.ravel_multi_index((kind, later, after), shape)
        chance = self._idle_chance(self._waiting, self.course.shape[1] - 1)
        moves = [(node * n_actions, target, np.ones(len(node), np.int64), chance)]
        outcomes = zip(plan.outcomes(len(chance)), plan.treatments.values(), strict=True)
        for action, (outcome, own) in enumerate(outcomes, 1):
            for lag, share in zip(*own.duration.in_steps(plan.year), strict=True):
                can = np.broadcast_to(share * outcome.max(axis=0) > NEGLIGIBLE, (*shape, shape[2]))
                kind, clock, state, after = can.nonzero()
                later = np.minimum(clock + lag, shape[1] - 1) * (self.by_age and not own.renews)
                choice = np.ravel_multi_index((kind, clock, state), shape) * n_actions + action
                treated = kind % len(self.course) + len(self.course) * self.treated_apart
                target = np.ravel_multi_index((treated, later, after), shape)
                lags = np.full(len(choice), lag)
                moves.append((choice, target, lags, share * outcome[:, state, after]))
        choice, target, lags, chance = (np.hstack(parts) for parts in zip(*moves, strict=True))
        cost = cost.reshape(-1, n_actions)
        return Problem(cost, choice, target, lags, chance, discount, plan.n_steps)

    def chance_in(self, year: int) -> FloatArray:
        """(draw, move): the probabilities of ``problem``, under the regimes of that year."""
        return self._in_year(self.problem.chance, self._waiting, year)

    def mean_chance_in(self, year: int) -> FloatArray:
        """(move,): their mean over the draws."""
        return self._in_year(self.problem.mean.chance, self._mean_waiting, year)[0]

    def failed_by(self, years: Sequence[int], by_draw: bool) -> FloatArray:
        """(node, year): the probability of having failed with no work. It is the mean of that
        under each draw, or else that under the mean probabilities."""
        problem, found = self.problem, []
        for end in years:
            failed = np.tile(np.eye(self.shape[2])[-1], (1, self.shape[0] * self.shape[1]))
            for year in reversed(range(end)):
                chance = self.chance_in(year) if by_draw else self.mean_chance_in(year)
                failed = problem.ahead(failed[:, problem.target], chance)[..., 0] / problem.discount
            found.append(failed.mean(axis=0))
        return np.column_stack(found)

    def _in_year(self, chance: FloatArray, waiting: FloatArray, year: int) -> FloatArray:
        year = min(year, self.course.shape[1] - 1)
        if (self.course[:, year] == self.course[:, -1]).all():
            return chance
        idle = self._idle_chance(waiting, year)
        return np.hstack([idle, chance[:, idle.shape[1] :]])

    def _idle_chance(self, waiting: FloatArray, year: int) -> FloatArray:
        (kind, clock, state, after, _), share = self._idle_moves
        return waiting[:, self.course[kind % len(self.course), year], clock, state, after] * share

    @cached_property
    def _idle_moves(self) -> tuple[IntArray, FloatArray]:
        """Of each move with no action: its class, clock, state, next state and next clock; and its
        share of the probability of that next state."""
        can = (self._waiting.max(axis=0) > NEGLIGIBLE)[self.course].any(axis=1)
        moves = np.array(np.concatenate([can] * (1 + self.treated_apart)).nonzero())
        moves = np.vstack([moves, np.minimum(moves[1] + 1, self.shape[1] - 1)])
        if self.shape[1] == 1 or self.by_age:
            return moves, np.ones(moves.shape[1])
        staying = moves[2] == moves[3]
        fresh = [np.vstack([moves[:4, ~staying], np.full((~staying).sum(), k)]) for k in (0, 1)]
        moves = np.hstack([moves[:, staying], *fresh])
        return moves, np.where(moves[2] == moves[3], 1.0, 0.5)

    @cached_property
    def _mean_waiting(self) -> FloatArray:
        return self._waiting.mean(axis=0, keepdims=True)

    @cached_property
    def picks(self) -> IntArray:
        """(draw,): which of the regimes' draws each of ``problem`` is."""
        plan, (_, n_clocks, n_states) = self.plan, self.shape
        n_kinds = max(len(self.course), len(self.regimes))
        room = MOST_VALUES // (n_kinds * n_clocks * n_states * (plan.n_steps or 1))
        most = min(max(room, FEWEST_DRAWS), DRAWS_WITH_CLOCKS if n_clocks > 1 else plan.draws)
        return plan.picks(most, count_draws(self.regimes[0]))

    @cached_property
    def _waiting(self) -> FloatArray:
        """(draw, regime, clock, state, state): a step with no action, in which failure lasts."""
        plan, (_, n_clocks, n_states) = self.plan, self.shape
        picks, clocks = self.picks, np.arange(n_clocks)
        failure, known = np.arange(n_states) == n_states - 1, clocks
        if n_clocks > 1 and not self.by_age:  # Each is dear, so the later ones are interpolated.
            known = np.unique(np.geomspace(8, n_clocks + 7, 32).round().astype(np.int64) - 8)
        (distinct, place), dynamics = np.unique(picks, return_inverse=True), plan.fit.model.dynamics

        def step(draws: Draws, clock: float) -> FloatArray:
            own, span = take_draws(draws, distinct), np.array([plan.year])
            return dynamics.transition_probabilities(own, span, False, failure, clock)[place, 0]

        found = np.array([[step(d, k * plan.year) for k in known] for d in self.regimes])
        found = np.moveaxis(np.where(found > NEGLIGIBLE, found, 0.0), 2, 0)
        if len(known) < n_clocks:
            found = PchipInterpolator(known, found, axis=2)(clocks).clip(0)
        return found / found.sum(axis=4, keepdims=True)
