"""The fleet: which assets are in service, as of when, in what state and with what future.

Lives, forecasts, plans, systems and the report all start from it, so they cannot disagree.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numpy as np

from bayes_degrade.arrays import (
    Draws,
    FloatArray,
    IntArray,
    affordable_draws,
    count_draws,
    thin_draws,
    unique_rows,
)
from bayes_degrade.errors import InputError
from bayes_degrade.model.components.outlook import JointOutlook
from bayes_degrade.model.exits.outlook import InServiceOutlook
from bayes_degrade.model.written_ratings import written
from bayes_degrade.prediction.element_futures import FOR_VARIANCES, ElementFutures
from bayes_degrade.prediction.in_service import InService
from bayes_degrade.prediction.new_assets import NewAsset
from bayes_degrade.processes.chains import Cases
from bayes_degrade.processes.protocol import ALL, Future, Holdings, Outlook
from bayes_degrade.processes.wear.likelihood import WearLikelihood
from bayes_degrade.records.quantities import shares_of
from bayes_degrade.records.rounding import nearest_steps


class Shares(NamedTuple):
    """(draw, time, state): the mean of a share, its variance, and a survey's sampling variance."""

    mean: FloatArray
    variance: FloatArray
    sampling: FloatArray


@dataclass(frozen=True, eq=False)
class Fleet(InService):
    """The assets in service, with their states and futures. Arrays have the axis (asset,).

    With no records it is one new asset, which stands for a large fleet.
    """

    draws: Draws | None = None
    """Some of ``all_draws`` for the outlook. It uses all of up to ``UNTHINNED``."""
    component: str | None = None
    """Of several, the one whose future is wanted. By default it is that of the worst."""

    def of_component(self, name: str | None) -> "Fleet":
        """The same, for one of several components. Nothing is simulated again."""
        if name is None:
            return self
        if (joint := self.fit.model.joint) is None:
            raise InputError(f"`component` is '{name}', but the fit has only one. Leave it out.")
        other = replace(self, component=joint.names[joint.index(name)])
        vars(other)["from_last_ratings"] = self.from_last_ratings
        return other

    def thinned(self, about: int) -> "Fleet":
        """Under no more than about so many evenly spaced draws."""
        draws = affordable_draws(self.all_draws, about)
        is_few = self.from_last_ratings[0].n_draws <= count_draws(draws)
        return self if is_few or self.fit.model.joint else replace(self, draws=draws)

    @cached_property
    def state(self) -> IntArray:
        """That rating, in ``States.labels``; or if states are hidden, the likeliest state then."""
        if self.service is not None and (rated := self.fit.binding.components):
            last, names = rated.last[self.member], self.fit.model.data.components
            return (
                last.max(axis=1) if self.component is None else last[:, names.index(self.component)]
            )
        if self.service is not None and not self.fit.model.hides_states:
            return written(self.fit.binding.histories.ratings, self.last).category
        return self.when_rated.argmax(axis=1)

    @cached_property
    def level(self) -> FloatArray | None:
        """If a level wears, the mean of the true one at the last reading."""
        if (wear := self.fit.model.wear) is None:
            return None
        if self.service is None:
            return wear.measurement.as_level(wear.levels[:1])
        likelihood = cast(WearLikelihood, self.fit.binding.likelihood)
        return likelihood.last_levels(self.all_draws)[self.member]

    @cached_property
    def when_rated(self) -> FloatArray:
        """(asset, state): the probabilities at the last rating, given the asset's history."""
        if self.service and self.fit.model.work:  # An outlook starts after any work at that time.
            return self.fit.state_probabilities[0][self.last]
        outlook, case = self.from_last_ratings
        return outlook.present_states()[case]

    @property
    def future(self) -> Future | None:
        """The assets' covariates from their last ratings on, if the model has any."""
        whole = self._future_of_all
        return whole and whole._replace(course=whole.course[self.member])

    @cached_property
    def outlook(self) -> tuple[Outlook, IntArray]:
        """The future from time 0, and each asset's case. Repairs and work go on until time 0."""
        outlook, case = self.from_last_ratings
        if isinstance(outlook, JointOutlook):
            lives, case = outlook.of(self.component).lives(self.member, self.delay)
            return cast(Outlook, lives), case
        if not self.delay.any():
            return outlook, case
        step = self.fit.model.process.step
        delay = nearest_steps(self.delay, step) * step if step else self.delay
        later, first = unique_rows(case, delay)
        return outlook.after(case[first], delay[first]), later

    def free_outlook(self) -> None:
        """Give up its memory, which for a national inventory is large. It is made again if used."""
        vars(self).pop("outlook", None)

    @cached_property
    def present(self) -> FloatArray:
        """(asset, state): the probabilities at time 0."""
        outlook, case = self.outlook
        return outlook.present_states()[case]

    @property
    def all_draws(self) -> Draws:
        """The fit's, with effects for any groups in the records that it has not seen."""
        return self.fit.asset_draws if self.service else self.fit.draws

    def shares(
        self, times: FloatArray, repairs: bool, among: Any = ALL, withdrawals: bool = False
    ) -> Shares:
        """The share by size that is in each state, of the fleet or ``among`` some of its assets.
        With ``withdrawals`` assets go on leaving, and a last state has those that have."""
        moments = partial(self._moments, times, repairs, withdrawals=withdrawals)
        size = self.count[among] * self._part[among]
        total = 1.0 if among is ALL else size.sum()
        aleatory, unsampled = (own[among] / total**2 for own in self.variance_factors)
        aleatory *= self.service is not None
        mean, variance = moments(size / total, aleatory, among)
        if self.service and self.fit.model.elements:  # An element is more than one part.
            own = self._few.element_futures
            own = own._replace(case=own.case[among], start=own.start[among])
            variance = own.share_variance(times, size / total) + 0 * mean
        if not unsampled.any():
            return Shares(mean, variance, np.zeros_like(mean[:1]))
        # With u these factors, sum(u (p - mean)^2) follows from sum(u p) and sum(u p (1 - p)).
        first, spread = moments(unsampled, unsampled, among)
        sampling = first * (1 - 2 * mean) - spread + unsampled.sum() * mean**2
        return Shares(mean, variance, sampling.clip(0))

    @property
    def element_futures(self) -> ElementFutures:
        """If the assets are elements, the future of their shares."""
        start = shares_of(self.fit.binding.histories.ratings.take(self.last))
        return ElementFutures(*self.outlook, start, self.fit.draws)

    @cached_property
    def _few(self) -> "Fleet":
        return replace(self, draws=thin_draws(self.all_draws, FOR_VARIANCES))

    @cached_property
    def variance_factors(self) -> tuple[FloatArray, FloatArray]:
        """What multiplies each asset's own variance in that of the fleet's share; and for a survey,
        what multiplies its squared distance from the mean."""
        aleatory, unsampled = self.variance_counts
        return aleatory * self._part**2, unsampled * self._part**2

    @property
    def variance_counts(self) -> tuple[FloatArray, FloatArray]:
        """The same, for an asset whose part of the fleet is 1."""
        sampled = self._amount("sampling_weight")
        # Weights that are scaled to be under 1 stand for a population at least as large as this.
        least = min(sampled[sampled > 0].min(), 1.0)
        return self.count * least, self.count * (sampled - least)

    def expected_shares(self, times: FloatArray, repairs: bool, among: IntArray) -> FloatArray:
        """(draw, time, state): the part of those means that is due to some of the assets."""
        share = (self.count * self._part)[among]
        return self._moments(times, repairs, share, 0 * share, among)[0]

    @cached_property
    def _future_of_all(self) -> Future | None:
        if self.service is None:
            return None
        delay = np.zeros(len(self.fit.binding.histories.ratings.last))
        delay[self.member] = self.delay
        return self.fit.binding.future(self.all_draws, self.fit.scenario, delay)

    @cached_property
    def from_last_ratings(self) -> tuple[Outlook, IntArray]:
        """A scenario's times count from time 0 all the same."""
        fit = self.fit
        if self.service is None and fit.model.joint:
            raise InputError("several components are predicted from their ratings. Pass records.")
        if self.service is None:
            state, new = fit.model.new_state.certain, NewAsset.of(fit, self.draws)
            return cast(Outlook, new if state is None else new.by_state), np.array([state or 0])
        if self.draws is None and not (fit.scenario and self.delay.any()):
            outlook, case = fit.outlook
        else:
            draws = self.draws or self.all_draws
            outlook, case = fit.binding.likelihood.outlook(draws, self._future_of_all)
        return outlook, case[self.member]

    @cached_property
    def _part(self) -> FloatArray:
        """The share of the fleet that is in one asset of each size."""
        return self.weight / (self.weight @ self.count)

    def _moments(
        self,
        times: FloatArray,
        repairs: bool,
        share: FloatArray,
        squared: FloatArray,
        among: Any,
        withdrawals: bool = False,
    ) -> tuple[FloatArray, FloatArray]:
        outlook, case = self.from_last_ratings
        held = Holdings(case[among], self.delay[among], share, squared)
        if isinstance(outlook, JointOutlook):
            outlook = cast(Outlook, outlook.of(self.component))
        if not withdrawals:
            return outlook.shares(held, times, repairs)
        if (exits := self.fit.model.exits) is None:
            raise InputError(
                "`withdrawals` needs a model of leaving service. Fit one with `exits = true` under "
                "[process], or leave that argument out."
            )
        if isinstance(outlook, InServiceOutlook):
            return outlook.shares_with_withdrawals(held, times, repairs)
        draws, one = self.draws or self.all_draws, np.zeros(1, dtype=np.int64)
        present = self.fit.model.new_probabilities(draws)[:, np.newaxis]
        new = Cases(present, one, np.zeros(1), self.fit.reference_asset.future(draws))
        held = held._replace(case=one)
        return InServiceOutlook(exits, draws, new).shares_with_withdrawals(held, times, repairs)
