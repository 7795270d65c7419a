"""The future of some assets: what their covariates will be, and what can be asked about it."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from bayes_degrade.arrays import Draws, FloatArray, IntArray, count_draws, unique_rows
from bayes_degrade.processes.interventions import Interventions
from bayes_degrade.records.rounding import nearest_steps

ALL = slice(None)


class Passage(NamedTuple):
    """Getting to some states for the first time. Both arrays are (draw, state)."""

    chance: FloatArray
    mean: FloatArray
    """The mean time. It is infinite unless the probability is 1."""


class Holdings(NamedTuple):
    """The assets of a forecast. Every array has the axis (asset,)."""

    case: IntArray
    delay: FloatArray
    """The time from the asset's last rating to the forecast's time 0."""
    share: FloatArray
    """Its part of the fleet."""
    share_squared: FloatArray
    """The sum of the squared parts of the assets it stands for, which sets its variance."""


class Future(NamedTuple):
    """The covariates of some assets from now on. Assets on one *course* have the same."""

    course: IntArray
    """(asset,)"""
    starts: FloatArray
    """(course, stage): when each stage starts. The first does at 0, and unused ones never."""
    pattern: IntArray
    """(course, stage)"""
    effects: Callable[[Draws, IntArray], FloatArray]
    """(..., draw, 1 or transition or edge): ``Tables.effects`` of some patterns, by draw."""
    interventions: Interventions | None = None
    """By course. Only the outlooks of a ``Chain`` follow them."""

    def after(self, assets: IntArray, delays: FloatArray) -> "Future":
        """That of some of the assets, each from the end of its delay."""
        own = self.course[assets]
        starts = (self.starts[own] - delays[:, np.newaxis]).clip(0)
        left = self.interventions and self.interventions.of(own).after(delays)
        course, first = unique_rows(own, *starts.T, *(left.columns if left else ()))
        kept = left.of(first) if left and np.isfinite(left.times).any() else None
        return Future(course, starts[first], self.pattern[own[first]], self.effects, kept)

    def in_steps(self, step: float) -> "Future":
        """With each intervention at the nearest whole step."""
        work = self.interventions
        whole = work and work._replace(times=nearest_steps(work.times, step) * step, step=step)
        return self._replace(interventions=whole)


def unchanging(n_assets: int) -> Future:
    """The future of assets that have no covariates."""

    def effects(draws: Draws, patterns: IntArray) -> FloatArray:
        return np.zeros((*patterns.shape, count_draws(draws), 1))

    return Future(
        np.zeros(n_assets, np.int64), np.zeros((1, 1)), np.zeros((1, 1), np.int64), effects
    )


class Lifetime(Protocol):
    """The time until some *cases* fail."""

    @property
    def step(self) -> float | None:
        """As for a ``Process``."""

    def chance_of_failure(self) -> FloatArray:
        """(case,): the probability of ever failing, as a mean over draws."""

    def failed_by(self, times: FloatArray, cases: IntArray | slice = ALL) -> FloatArray:
        """(case, time): the probability of having failed by ascending times, over all draws."""


class PassageTime(NamedTuple):
    """A ``Lifetime`` that ends at some other event than an asset's failure."""

    reached: Callable[[FloatArray], FloatArray]
    """(draw, case, time): the probability that it has happened by ascending times."""
    ever: FloatArray
    step: float | None

    def chance_of_failure(self) -> FloatArray:
        return self.ever

    def failed_by(self, times: FloatArray, cases: IntArray | slice = ALL) -> FloatArray:
        return self.reached(times).mean(axis=0)[cases]


class SomeCases(NamedTuple):
    """A ``Lifetime`` with only some of the cases of another."""

    whole: Lifetime
    cases: IntArray

    @property
    def step(self) -> float | None:
        return self.whole.step

    def chance_of_failure(self) -> FloatArray:
        return self.whole.chance_of_failure()[self.cases]

    def failed_by(self, times: FloatArray, cases: IntArray | slice = ALL) -> FloatArray:
        return self.whole.failed_by(times, self.cases[cases])


class Lives(Lifetime, Protocol):
    """The present and the remaining life of some cases."""

    def present_states(self) -> FloatArray:
        """(case, state): the probabilities now, as a mean over draws."""

    def mean_life(self) -> FloatArray:
        """(case,): the mean over draws. It is infinite where failure is not certain."""

    @property
    def n_draws(self) -> int:
        """How many it uses. Where that is not all, they are evenly spaced."""

    def failed_by_draw(self, times: FloatArray, cases: IntArray) -> FloatArray:
        """(draw, case, time): the probability of having failed by ascending times."""


class Outlook(Lives, Protocol):
    """The future of some *cases*. Assets in one case have the same future.

    Life ends at the first entry into the last state, and leaves repairs out.
    """

    @property
    def rough(self) -> Sequence[int]:
        """The cases whose histories are too unlikely for their future to be worked out well."""

    def mean_life_by_draw(self) -> FloatArray:
        """(draw, case)"""

    def states_at(self, cases: IntArray, delays: FloatArray) -> FloatArray:
        """(draw, row, state): the probabilities of each case after its delay, with repairs."""

    def after(self, cases: IntArray, delays: FloatArray) -> "Outlook":
        """The future of some cases from a later time, with a case for each. Repairs go on in the
        delay, and nothing is seen."""

    def given_states(self, cases: IntArray, states: IntArray) -> tuple["Outlook", IntArray]:
        """The future of each of some cases, given that it is in its entry of ``states`` at time 0;
        and the case of each in that outlook. The draws are the same."""

    def states_by_draw(self, times: FloatArray, cases: IntArray, repairs: bool) -> FloatArray:
        """(draw, case, time, state): the probabilities at ascending times."""

    def life_curves(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(draw, case, time), twice: the probability of surviving, and the density of failing."""

    def shares(
        self, fleet: Holdings, times: FloatArray, repairs: bool
    ) -> tuple[FloatArray, FloatArray]:
        """(draw, time, state), twice: the mean and the variance of the fleet's shares."""
