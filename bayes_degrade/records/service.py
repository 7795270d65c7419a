"""Which assets have left service, and how late the records run."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.records.cells import as_text, is_blank, parse_flags
from bayes_degrade.records.dates import CALENDAR_YEARS, today
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.records.moments import as_written
from bayes_degrade.records.ratings import Ratings
from bayes_degrade.text import others

MARKED, LAPSED = "marked as retired", "lapsed"
UNFINISHED = "_unfinished_inventory"
"""A column that marks the rows of inventories that lack their later ratings, as at a cut-off."""
ABSENT, INAPPLICABLE = "not in the latest inventory", "rated N in the latest inventory"
AGE = r"(?i)\b(age|service|since|old|life)\b"
"""In the name of a column of times, a word which shows that they are ages."""


def retirements(records: Inspections, among: BoolArray) -> tuple[FloatArray, FloatArray]:
    """(row,), twice: the column `retired` as 1 for yes and 0 for no, and as times; or else NaN.

    It has times only if some cell ``among`` these rows is neither yes nor no.
    """
    flag = parse_flags(records.column("retired"))
    stated = np.full(len(flag), np.nan)
    if np.isnan(flag[among]).any():
        stated = np.where(flag == 0, np.nan, records.times_in("retired"))
    if records.on_calendar:
        never = stated >= 9000  # Databases write the year 9999 for that.
        inside = (CALENDAR_YEARS[0] < stated) & (stated < CALENDAR_YEARS[1])
        flag, stated = np.where(never, 0.0, flag), np.where(inside, stated, np.nan)
    return flag, stated


@dataclass(frozen=True, eq=False)
class Service:
    """What the records say of the service of each asset that has a usable rating.

    Every array has the axis (asset,), in the order of ``Histories.assets``.
    """

    ratings: Ratings

    def check(self) -> None:
        """Raise if `retired` or `lapsed` under [data] cannot be used."""
        settings = self.ratings.records.settings
        if settings.retired or settings.lapsed:
            _ = self.departures

    @cached_property
    def rated_at(self) -> FloatArray:
        """The time of the last rating."""
        return self.ratings.time[self.ratings.last]

    @cached_property
    def usual_gap(self) -> float | None:
        """The median time between two visits to an asset, if any has two."""
        gaps = np.diff(self.ratings.time)
        gaps = gaps[~self.ratings.first[1:] & (gaps > 0)]  # A visit may have several readings.
        return float(np.median(gaps, overwrite_input=True)) if len(gaps) else None

    @property
    def times_are_ages(self) -> bool:
        """Whether each asset has a clock of its own, so that no time is the latest for all."""
        records = self.ratings.records
        if records.on_calendar:
            return False
        words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", str(records.settings.time))
        if records.settings.layout == "counts" or re.search(AGE, words):
            return True
        return not (records.settings.built or records.settings.lapsed)

    @cached_property
    def too_late(self) -> BoolArray:
        """(row of the records,): whether its time is in the future, or far later than the rest."""
        strays, found = self.ratings.records.stray_times, np.zeros(len(self.ratings.records), bool)
        found[strays.future] = found[strays.late] = True
        return found

    @cached_property
    def latest(self) -> float:
        """The time of the latest rating that is not ``too_late``, unless all of them are."""
        time, credible = self.ratings.time, ~self.too_late[self.ratings.row]
        return float(time.max(where=credible | ~credible.any(), initial=-np.inf))

    @cached_property
    def departures(self) -> pd.DataFrame:
        """For each asset: the ``time`` from which it is known to have left, which is infinite if
        it has not; the ``reason``; and whether that time is ``exact``."""
        marked, exact = self._marked()
        times = {MARKED: marked, **self._by_inventory(), LAPSED: self.lapsed()}
        each = np.array(list(times.values()))
        first = np.where(exact, 0, np.isfinite(each).argmax(axis=0))
        reason = pd.Categorical.from_codes(first, list(times))
        return pd.DataFrame({"time": each.min(axis=0), "reason": reason, "exact": exact})

    @property
    def now(self) -> float:
        """Today, or with no calendar a time after all others."""
        return max(self.latest, today()) if self.ratings.records.on_calendar else 1e300

    def has_left(self, as_of: float | None) -> BoolArray:
        """By that time; or with none, by today, as far as the records tell."""
        return self.departures["time"].to_numpy() <= (self.now if as_of is None else as_of)

    def retired(self, as_of: float | None) -> pd.DataFrame:
        """The assets that ``has_left`` marks, with their last ratings and the reasons."""
        ratings, records, left = self.ratings, self.ratings.records, self.has_left(as_of)
        gone, last = self.departures[left], ratings.last[left]
        columns = {
            "asset": records.assets[ratings.asset[last]],
            "state": pd.Index(ratings.states.labels)[ratings.code[last]],
            "rated_at": as_written(records, ratings.time[last]),
            "reason": gone["reason"].to_numpy(str),
            "left_at": as_written(records, np.where(gone["exact"], gone["time"], np.nan)),
        }
        return pd.DataFrame(columns)

    @cached_property
    def position(self) -> IntArray:
        """(row of the records,): its asset's place among those in use, or -1."""
        ratings = self.ratings
        place = np.full(len(ratings.records.assets) + 1, -1)
        place[ratings.asset[ratings.last]] = np.arange(len(ratings.last))
        return place[ratings.records.asset]

    def _marked(self) -> tuple[FloatArray, BoolArray]:
        """By each asset's cells in the column `retired`, after the last that says no."""
        records, n_assets = self.ratings.records, len(self.rated_at)
        time, exact = np.full(n_assets, np.inf), np.zeros(n_assets, dtype=bool)
        if not records.settings.retired:
            return time, exact
        filled = ~is_blank(records.column("retired")) & (self.position >= 0)
        flag, stated = retirements(records, filled)
        if (bad := filled & np.isnan(flag) & np.isnan(stated)).any():
            row = int(bad.argmax())
            raise InputError(
                f"{records.subject(row)} has '{records.written('retired', row)}' in the column "
                f"'{records.settings.retired}', which is neither yes (1, true, yes), no (0, false, "
                f"no, blank) nor a time like those in '{records.settings.time}'.\n"
                f"{others(bad.sum() - 1)}Correct it, or name another column as `retired`."
            )
        rows = records.in_order[filled[records.in_order]]
        marks = pd.DataFrame({"time": records.time[rows], "stated": stated[rows]})
        marks["time"] = marks["time"].mask(self.too_late[rows], self.latest)
        since_no = pd.Series(flag[rows] == 0)[::-1].groupby(self.position[rows][::-1]).cummax()
        groups = marks[~since_no[::-1]].groupby(self.position[rows][~since_no[::-1]])
        first, last, stated = groups["time"].min(), groups["time"].max(), groups["stated"].last()
        # A yes in all of an asset's rows says only that it left after the last of its ratings.
        rated_at = pd.Series(self.rated_at)[first.index]
        noted = first.where(last < rated_at, np.fmax(first, rated_at))
        time[first.index], exact[first.index] = stated.fillna(noted), stated.notna()
        return time, exact

    def lapsed(self) -> FloatArray:
        """The time at which each asset lapsed, or infinity."""
        settings = self.ratings.records.settings
        if not settings.lapsed:
            return np.full(len(self.rated_at), np.inf)
        if self.times_are_ages:
            raise InputError(
                f"`lapsed` under [data] needs times on a calendar, but those in '{settings.time}' "
                "are ages, and a young asset is not overdue. Remove it, and mark the assets that "
                "have left in a column that `retired` names."
            )
        due = self.rated_at + settings.lapsed
        return np.where(due < self.latest - 1e-9, due, np.inf)

    def inventory_rows(self) -> pd.DataFrame | None:
        """If the records are several inventories: each row's state, file, asset and time."""
        records = self.ratings.records
        if records.editions is None or len(records.table.sources) < 2:
            return None
        return pd.DataFrame(
            {
                "state": as_text(records.table.frame["state_code"]).codes,
                "file": records.editions,
                "asset": records.asset,
                "place": self.position,
                "time": records.time,
                "unfinished": np.asarray(records.table.frame.get(UNFINISHED, 0.0)),
                "none": np.asarray(records.rating == "N") & records.unrated,
            },
            np.arange(len(records)),
        )[records.asset >= 0]

    def _by_inventory(self) -> dict[str, FloatArray]:
        """A structure has left if a later file of its state lacks it, or rates this part N."""
        absent, inapplicable = np.full((2, len(self.rated_at)), np.inf)
        if (rows := self.inventory_rows()) is None:
            return {}
        rows["last"] = rows.groupby("asset")["file"].transform("max")
        rows["goes_on"] = rows["last"] > rows["file"]
        how = {"time": "median", "goes_on": "mean", "unfinished": "max"}
        files = rows.groupby(["state", "file"]).agg(how)
        times = files["time"].groupby("state")
        # A file that shares few structures with another of about its date is a part of that one.
        replaced = (files["goes_on"] >= 0.5) | (times.transform("last") > files["time"] + 2)
        replaced &= files["unfinished"].groupby("state").shift(-1) != 1
        files["replaced_at"] = times.shift(-1).fillna(self.latest).where(replaced, np.inf)
        ends = rows[~rows["goes_on"] & (rows["place"] >= 0)].join(
            files["replaced_at"], on=["state", "file"]
        )
        ends = ends.groupby("place").agg({"replaced_at": "max", "none": "all", "time": "max"})
        absent[ends.index] = ends["replaced_at"]
        inapplicable[ends.index] = ends["time"].fillna(self.latest).where(ends["none"], np.inf)
        return {
            why: np.where(np.isinf(time), np.inf, time.clip(self.rated_at).clip(max=self.latest))
            for why, time in ((ABSENT, absent), (INAPPLICABLE, inapplicable))
        }
