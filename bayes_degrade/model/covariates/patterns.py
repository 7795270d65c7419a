"""The covariates of some histories, as distinct patterns."""

import dataclasses
from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, Tensor, ranks
from bayes_degrade.errors import InputError
from bayes_degrade.model.covariates.design import Design, Subject, collinear, learn_design
from bayes_degrade.model.covariates.effects import Predictor, Target, Terms, names
from bayes_degrade.model.covariates.scenarios import Scenario, beyond_records, build_future
from bayes_degrade.model.covariates.settings import ERROR, PROCESS, Covariates
from bayes_degrade.model.covariates.timeline import GROUP, LACKING, Timeline
from bayes_degrade.model.written_ratings import written
from bayes_degrade.processes.backend import Backend
from bayes_degrade.processes.parameters import Parameter
from bayes_degrade.processes.protocol import Future, Legs
from bayes_degrade.records import attributes
from bayes_degrade.records.histories import Histories
from bayes_degrade.text import counted, listing, number

OUTLYING = 0.9
"""The share of a column's range that may lie beyond all but a hundredth of its values."""
NEARLY_COLLINEAR = 0.05
RISING, MOST_COMPARED = 0.7, 100_000
"""A column rises with time if it does so in this share of the steps, among the first so many."""


class Patterns:
    """The distinct rows of covariates, and where each holds.

    With no ``design``, one is learned from these records, going on from any ``earlier`` one.
    """

    def __init__(
        self,
        histories: Histories,
        timeline: Timeline,
        covariates: Covariates,
        targets: Mapping[str, Target],
        design: Design | None,
        earlier: Design | None,
    ) -> None:
        self.histories, self.timeline, self.covariates = histories, timeline, covariates
        frame = self._frame = self._with_own_groups(timeline.frame)
        groups = [GROUP + name for name in covariates.group_columns]
        self.pattern, first = distinct(frame[covariates.formulas[PROCESS].columns + groups])
        """(timeline row,)"""
        self.rows = frame.iloc[first].drop(
            columns=[n for n in covariates.columns if n not in covariates.formulas[PROCESS].columns]
        )
        seen = {group.name: sorted(set(names(group, self.rows))) for group in covariates.groups}
        self.learned = design is None
        if design is None:
            design = dataclasses.replace(self._learn(earlier), groups=_groups(seen, earlier))
        self.terms = Terms(covariates, design, targets)
        self.members = {name: _joined(design.groups.get(name, []), seen[name]) for name in seen}
        """Of each group: those of the design, and then those that it has not seen."""
        self.predictor = Predictor(self.terms, self.rows, self.members, self._subject(first))
        alike, self.acting = self.predictor.distinct()
        self.acts_as = alike[self.pattern]
        """(timeline row,): its row of ``acting``. A term such as I(area > 450) makes many alike."""
        error_pattern, first = distinct(frame[covariates.formulas[ERROR].columns])
        self.error_pattern = error_pattern[timeline.at]
        """(rating,)"""
        self.error_matrix = design.matrix(
            covariates, ERROR, frame.iloc[first], self._subject(first)
        )

    @property
    def design(self) -> Design:
        """What a fit keeps."""
        return self.terms.design

    @property
    def n_unseen(self) -> dict[str, int]:
        """For each group with members that the design lacks, their number."""
        counts = {n: len(m) - len(self.design.groups.get(n, [])) for n, m in self.members.items()}
        return {name: count for name, count in counts.items() if count}

    def parameters(self, hidden: bool) -> list[Parameter]:
        """A group's information is about its number of jumps, as seen and as expected."""
        histories, rank = self.histories, written(self.histories.ratings).place
        change = np.where(histories.from_new, rank, np.diff(rank, prepend=0)) * (histories.gap > 0)
        # With inspector error most changes are undone again, so only the net change counts.
        jumps = (change if hidden else np.abs(change)) * histories.count
        exposure = histories.gap * histories.count
        pattern, information = self.pattern[self.timeline.at], {}
        for name, member in self.predictor.member.items():
            seen, time = (
                np.bincount(member[pattern], w, len(self.members[name])) for w in (jumps, exposure)
            )
            expected = time * max(jumps.sum(), 1.0) / max(time.sum(), 1e-300)
            information[name] = expected * (np.maximum(seen, 0) + 4) / (expected + 4)
        return self.terms.parameters(information)

    def legs(self, scored: BoolArray) -> Legs:
        """A row's values hold until the asset's next row. The first also holds back to age 0."""
        histories, timeline = self.histories, self.timeline
        rating = np.flatnonzero(scored)
        end, gap, stepped = timeline.at[rating], histories.gap[rating], histories.gap[rating] > 0
        first = np.where(stepped, timeline.at[rating - 1], end)
        new = histories.from_new[rating]
        # Complex numbers sort by their real part and then the other: by asset, then time.
        built = timeline.asset[end[new]] + 1j * (timeline.time[end[new]] - gap[new] * (1 + 1e-12))
        first[new] = np.searchsorted(timeline.asset + 1j * timeline.time, built)
        after = new & ~histories.ratings.first[rating]
        first[after] = np.maximum(first[after], timeline.at[rating[after] - 1] + 1)

        step, place = ranks(np.maximum(end - first, 1))
        pattern = self.acts_as[first[step] + place]
        kept = (place == 0) | (np.diff(pattern, prepend=-1) != 0)
        step, place, pattern = step[kept], place[kept], pattern[kept]
        left = timeline.time[end[step]] - timeline.time[first[step] + place]
        left = np.where(place == 0, gap[step], left)
        later = np.where(np.diff(step, append=-1) == 0, np.roll(left, -1), 0.0)
        return Legs(rating[step], left - later, pattern)

    def error_shift(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """(error pattern, direction): what covariates add to the log odds of each mistake."""
        return xp.data(self.error_matrix) @ self.terms.slopes(ERROR, values, xp)

    def future(
        self, scenario: Scenario | None, delay: FloatArray | None = None
    ) -> tuple[Future, pd.DataFrame]:
        """From each asset's last rating: that row's values, and then those of any later rows."""
        ratings, timeline = self.histories.ratings, self.timeline
        asset = np.searchsorted(ratings.asset[ratings.last], timeline.asset)
        start = timeline.time - ratings.time[ratings.last][asset]
        own = asset[start >= 0], start[start >= 0], self.pattern[start >= 0]
        delay = np.zeros(len(ratings.last)) if delay is None else delay
        return build_future(self.terms, self.rows, self.members, own, scenario, delay)

    def latest(self) -> pd.DataFrame:
        """Each asset's covariates at its last rating."""
        return self._frame.iloc[self.timeline.at[self.histories.ratings.last]]

    def n_assets(self, group: str) -> IntArray:
        """(member,): how many assets are in each at their last rating."""
        last = self.histories.ratings.last
        member = self.predictor.member[group][self.pattern[self.timeline.at[last]]]
        count = attributes.amounts(self.histories.ratings, "count")[last]
        counts = np.bincount(member, count, len(self.members[group]))
        return counts.round().astype(np.int64)

    @cached_property
    def remarks(self) -> tuple[list[str], list[str]]:
        """Notes and warnings on the values."""
        notes, warnings = self.timeline.on_undefined()
        ratings = self.histories.ratings
        dropped = ratings.set_aside.get(LACKING, ratings.row[:0])
        if len(dropped):
            assets = counted(len(np.unique(ratings.records.asset[dropped])), "asset")
            warnings.append(
                f"The results leave out {assets} with no value for a covariate, first at "
                f"{ratings.records.table.place(dropped.min())}. "
                'To keep such assets, set `missing = "reference"` under [covariates].'
            )
        for name, counts in self.timeline.missing().items():
            rule = (
                "the reference value" if name in self.covariates.columns else "a group of its own"
            )
            if counts["filled"]:
                notes.append(
                    f"'{name}' is blank at {counted(counts['filled'], 'rating')}, where the value "
                    "comes from the asset's row before, or else the one after."
                )
            if counts["lacking"]:
                notes.append(
                    f"'{name}' is blank at {counted(counts['lacking'], 'rating')} of assets that "
                    f"never have it. Each such asset has {rule}."
                )
        for name, count in self.n_unseen.items():
            notes.append(
                f"{counted(count, 'value')} of {name} had no effect estimated or given, so each "
                "has the distribution of the population."
            )
        for name, members in self.members.items():
            spellings = pd.Series(members, dtype=object)
            alike = spellings[spellings.str.casefold().duplicated(keep=False)]
            if len(alike):
                warnings.append(
                    f"Some values of {name} differ only in case, and count as different groups: "
                    f"{listing(sorted(alike, key=str.casefold), 6)}. If they are one, respell them."
                )
        warnings += self._on_rising()
        if self.learned:
            return notes, warnings + self._on_outliers() + self._on_collinear()
        return notes, warnings + beyond_records(self.design, self._frame, "The records have")

    def _learn(self, earlier: Design | None) -> Design:
        frame = self._frame[self.covariates.columns]
        pattern, first = distinct(frame)
        # Rows with no rating may hold categories of their own, but hardly count.
        weight = np.bincount(pattern[self.timeline.at], self.histories.count, len(first)) + 1e-9
        rows = frame.iloc[first].reset_index(drop=True)
        return learn_design(self.covariates, rows, weight.astype(np.float64), earlier)

    def _with_own_groups(self, frame: pd.DataFrame) -> pd.DataFrame:
        """An asset with no group is a group of its own."""
        frame = frame.copy()
        for name in self.covariates.group_columns:
            column = frame[GROUP + name]
            if column.isna().any():
                assets = self.histories.ratings.records.assets.astype(str)
                own = np.asarray(f"no {name} (" + assets + ")", dtype=object)[self.timeline.asset]
                frame[GROUP + name] = pd.Categorical(np.where(column.isna(), own, column))
        return frame

    def _subject(self, first: IntArray) -> Subject:
        return lambda at: self.histories.ratings.records.subject(self.timeline.row[first[at]])

    def _on_rising(self) -> list[str]:
        """On each column that goes up by about the time between an asset's ratings."""
        ratings, found = self.histories.ratings, []
        later = np.flatnonzero(~ratings.first)[:MOST_COMPARED]
        gap = ratings.time[later] - ratings.time[later - 1]
        for name in self.covariates.formulas[PROCESS].columns if len(later) else ():
            if isinstance(self.design.reference.get(name, ""), str):
                continue
            values = self._frame[name].to_numpy(np.float64)
            rise = values[self.timeline.at[later]] - values[self.timeline.at[later - 1]]
            if np.mean(np.abs(rise - gap) < np.minimum(gap / 2, 1)) > RISING:
                found.append(
                    f"'{name}' rises with time, but a covariate keeps its value until the asset's "
                    "next row, and after its last row for ever. So lives and forecasts leave out "
                    "what comes of its rising further. For age, use the family "
                    '"gompertz" or "power_law" in place of the term.'
                )
        return found

    def _on_collinear(self) -> list[str]:
        columns = self.design.codings[PROCESS].columns
        return [
            f"{name} is nearly collinear with {others}, so their ratios and intervals lean on the "
            "default priors or bounds. Remove one, or centre the numbers, as in I(year - 1975)."
            for name, others in collinear(columns, self.predictor.matrix, NEARLY_COLLINEAR)
        ]

    def _on_outliers(self) -> list[str]:
        found = []
        for name in (n for n in self.covariates.columns if n in self.design.ranges):
            if name not in (column for c in self.design.codings.values() for column in c.columns):
                continue
            values = self._frame[name].to_numpy()[self.timeline.at]
            low, high = np.nanquantile(values, [0.01, 0.99])
            if 0 < high - low < (1 - OUTLYING) * (np.nanmax(values) - np.nanmin(values)):
                at = int(np.nanargmax(np.maximum(low - values, values - high)))
                found.append(
                    f"{self.histories.ratings.records.subject(self.histories.ratings.row[at])} has "
                    f"{name} at {values[at]:g}, though nearly all are from {number(low, 4)} to "
                    f"{number(high, 4)}. So far out, it can sway the ratio. If it stands for a "
                    f"blank, add `blank = {{ {name} = [{values[at]:g}] }}` under [covariates]; if "
                    f"not, try log({name})."
                )
        return found


def distinct(frame: pd.DataFrame) -> tuple[IntArray, IntArray]:
    """Each row's index among the distinct rows in sorted order, and the first row with each."""
    index = np.zeros(len(frame), dtype=np.int64)
    for _, column in frame.items():
        codes, values = pd.factorize(column, sort=True, use_na_sentinel=False)
        index = pd.factorize(index * len(values) + codes, sort=True)[0]
    return index, np.unique(index, return_index=True)[1]


def _joined(first: list[str], more: list[str]) -> list[str]:
    return list(dict.fromkeys([*first, *more]))


def _groups(seen: Mapping[str, list[str]], earlier: Design | None) -> dict[str, list[str]]:
    groups = {n: _joined(earlier.groups.get(n, []) if earlier else [], m) for n, m in seen.items()}
    for name, members in groups.items():
        if len(members) < 2:
            raise InputError(
                f"(1 | {name}) in `formula` under [covariates] has only '{members[0]}', so there "
                "is nothing to pool. Remove it."
            )
    return groups
