"""Whether a model needs exits, and whether the records can tell their rates."""

from typing import NamedTuple

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.records import attributes
from bayes_degrade.records.histories import Histories
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.records.moments import in_words
from bayes_degrade.records.numbering import numbered
from bayes_degrade.records.ratings import Ratings
from bayes_degrade.records.service import Service
from bayes_degrade.records.service_warnings import long_overdue
from bayes_degrade.records.settings import DataSettings
from bayes_degrade.text import counted, listing, number

FEWEST_EXITS, LEAST_Z, LEAST_RATIO = 10, 3.5, 1.5
"""Leaving depends on the rating if the test for a trend and the ratio of the rates reach these."""
SELDOM = 0.2
"""Visits stop at a rating if less than this share of them are followed by another."""


class Dependence(NamedTuple):
    """How leaving depends on the last rating."""

    n_left: float
    z: float
    """The score statistic for a trend along the scale. It is above 0 if the worse leave sooner."""
    worse: int
    """The first state of the worse part, where the scale is best split in two."""
    ratio: float
    """The rate of leaving from that part over that from the rest."""


def with_retired_column(records: Inspections) -> Inspections:
    """With any column called "retired" as `retired`, unless that names another."""
    name = records.table.find("retired")
    return records.under(DataSettings(retired=name)) if name else records


def shows_who_left(records: Inspections) -> bool:
    """Whether anything in the records could say that an asset has left."""
    inventories = records.editions is not None and len(records.table.sources) > 1
    return bool(records.settings.retired or records.settings.lapsed or inventories)


def require_a_source(records: Inspections) -> None:
    """Raise unless they could."""
    if not shows_who_left(records):
        raise InputError(
            f"{records.table.name}: `exits` under [process] needs to know which assets left "
            "service, and nothing says so. Under [data], name a column as `retired`, or add "
            "`lapsed` for the time with no rating after which an asset has left. For the National "
            "Bridge Inventory, give the files of several years."
        )


def on_exits(service: Service, histories: Histories) -> list[str]:
    """Warnings for a fit: on its exit rates, or with none, that it needs them."""
    if histories.follow_up is None:
        return _on_dependence(service)
    if not any(histories.follow_up.n_left.values()):
        return [
            "No asset left service within the records, so they say little of the exit rates. "
            "Check `retired` and `lapsed` under [data], or remove `exits` under [process]."
        ]
    n_beyond, n_left = histories.follow_up.n_beyond, sum(histories.follow_up.n_left.values())
    found = [
        f"{n_beyond:,} of the {counted(n_left, 'exit')} came after visits had stopped, but the "
        "times are ages, so assets that stayed are followed only to their last ratings. The exit "
        "rates are then too high. Give each of those a row with no rating and a no for `retired`, "
        "at the last age at which it is known to have been in service."
    ] * (n_beyond > max(n_left / 10, 2))
    return found + _on_stopped_visits(service, histories) + _on_unfinished_round(service)


def dependence(service: Service) -> Dependence | None:
    """A stratified log-rank test for trend, or None if too few assets left.

    Each rating is at risk for the mean gap after ratings like it. It is set against those of about
    the same time, visit and time since the first, since a study that simply ends, whether on a date
    or after so many visits or years, also ends at the worse ratings.
    """
    ratings, ages = service.ratings, service.times_are_ages
    if (again := ~ratings.first[1:] & (ratings.time[1:] == ratings.time[:-1])).any():
        ratings = ratings.take(np.append(~again, True))  # The last reading stands for its visit.
    settings = ratings.records.settings
    shown, goes_on = shows_who_left(ratings.records), np.append(~ratings.first[1:], False)
    if (ages and not shown) or not (usual := service.usual_gap):
        return None
    gaps = np.diff(ratings.time)[goes_on[:-1]]
    # An exit after a later rating may not show yet. An inventory shows all since the one before.
    soonest = usual if ratings.records.editions is None else np.quantile(gaps, 0.05)
    wait = settings.lapsed or (soonest if shown else long_overdue(service))
    left = np.zeros(len(ratings), dtype=bool)
    left[ratings.last] = (
        service.has_left(None) if shown else service.rated_at < service.latest - wait
    )
    if left.sum() < FEWEST_EXITS and not settings.count:
        return None
    at_risk = goes_on | left if ages else ratings.time + wait < service.latest - 1e-9
    failed = at_risk & (ratings.code == len(ratings.states) - 1)
    at_risk &= ~failed | (goes_on[failed].sum() >= SELDOM * failed.sum())
    count = attributes.amounts(ratings, "count")
    if (n_left := count[left & at_risk].sum()) < FEWEST_EXITS:
        return None

    # From here on, the ratings of one stratum and code are one row.
    n_codes, before = len(ratings.states.ratings), ratings.code[goes_on]
    sums = [np.bincount(before, own, n_codes) for own in (gaps, None)]
    mean_gap = (sums[0] + gaps.mean()) / (sums[1] + 1)
    del before, gaps
    row, rows = numbered(_strata(ratings, at_risk, usual) * n_codes + ratings.code[at_risk])
    (stratum, code), left = np.divmod(rows, n_codes), left & at_risk
    gone = np.bincount(row[left[at_risk]], count[left], len(rows)).astype(np.float64)
    size = np.bincount(row, count[at_risk]).astype(np.float64)
    exposure, place = size * mean_gap[code].astype(np.float64), ratings.states.places[code]

    def total(values: FloatArray) -> FloatArray:
        return np.bincount(stratum, values).astype(np.float64)

    size, share = total(size), exposure / total(exposure).clip(1e-300)[stratum]
    spread = total(gone) * (size - total(gone)) / (size - 1).clip(1)
    expected = total(gone)[stratum] * share

    def score(x: FloatArray) -> float:
        variance = spread @ total(share * (x - total(share * x)[stratum]) ** 2)
        return float((gone - expected) @ x / np.sqrt(variance)) if variance > 1e-9 else 0.0

    z = score(place)
    worse = max(
        range(1, len(ratings.states)), key=lambda n: z * score((place >= n).astype(np.float64))
    )
    rates = [(gone @ at + 0.5) / (expected @ at + 0.5) for at in (place >= worse, place < worse)]
    return Dependence(float(n_left), z, worse, float(rates[0] / rates[1]))


def _strata(ratings: Ratings, among: BoolArray, width: float) -> IntArray:
    """For some ratings, a number that is the same for those at the same visit to their assets
    whose times, and times since the first visit, round to the same multiples of ``width``."""
    at, n_visits = np.flatnonzero(among), np.diff(ratings.last, prepend=-1)
    first = np.repeat(ratings.last - n_visits + 1, n_visits)[among]
    stratum = at - first
    for origin in (ratings.time.min(), ratings.time[first]):
        periods = ratings.time[at]
        periods -= origin
        periods /= width
        stratum *= int(np.rint(periods, out=periods).max()) + 1
        np.add(stratum, periods, out=stratum, casting="unsafe")
        stratum = numbered(stratum)[0]
    return stratum


def _on_dependence(service: Service) -> list[str]:
    found, records = dependence(service), service.ratings.records
    if found is None or abs(found.z) < LEAST_Z or 1 / LEAST_RATIO < found.ratio < LEAST_RATIO:
        return []
    order, shown = service.ratings.states.order, shows_who_left(records)
    part = order[found.worse :] if found.ratio > 1 else order[: found.worse]
    remedy = "Add `exits = true` under [process]"
    if not shown:
        remedy += f", with `lapsed = {float(f'{long_overdue(service):.2g}'):g}` under [data]"
    if records.settings.components:
        remedy = "A fit of one component, with `exits = true` under [process], shows by how much"
    return [
        f"Leaving service depends on condition: assets last rated {listing(part, 50)} "
        f"{'left' if shown else 'stopped being rated'} about "
        f"{number(max(found.ratio, 1 / found.ratio), 2)} times as fast as the others "
        f"({counted(round(found.n_left), 'asset')}, z = {abs(found.z):.1f} for a trend). The model "
        f"takes leaving to be at random, so life is "
        f"{'overstated' if found.ratio > 1 else 'understated'}. {remedy}."
    ]


def _on_stopped_visits(service: Service, histories: Histories) -> list[str]:
    """An exit that follows from a rating has no constant rate."""
    ratings = service.ratings
    goes_on, n_codes = np.append(~ratings.first[1:], False), len(ratings.states.ratings)
    last = ratings.last[service.has_left(None) & ~histories.entry[ratings.last]]
    n_left, n_stayed = (np.bincount(ratings.code[at], minlength=n_codes) for at in (last, goes_on))
    stops = (n_left >= FEWEST_EXITS) & (n_stayed < SELDOM / 4 * n_left)
    if not stops.any() or stops.sum() == (n_left > 0).sum() > 1:
        return []
    return [
        f"Almost every asset that is rated {listing(np.array(ratings.states.labels)[stops])} "
        "leaves before its next visit. If it is withdrawn because of that rating, and never "
        "unseen, a constant exit rate does not fit, and the model reads too many of the other "
        "exits as unseen wear. Such leaving biases nothing: then remove `exits` under [process]."
    ]


def _on_unfinished_round(service: Service) -> list[str]:
    """Under `lapsed`, an asset that has just missed a visit has probably left."""
    ratings, lapsed = service.ratings, service.ratings.records.settings.lapsed
    if not lapsed or ratings.first.all():
        return []
    following = np.where(np.roll(ratings.first, -1), np.inf, np.roll(ratings.time, -1))
    due = ratings.time + np.quantile((following - ratings.time)[np.isfinite(following)], 0.9)

    def overdue(at: float) -> int:
        return int(((due <= at) & (at < following) & (ratings.time >= at - lapsed)).sum())

    before = ratings.time.max(where=ratings.time <= service.latest - lapsed, initial=-np.inf)
    now, usual = overdue(service.latest), overdue(before)
    if now <= 2 * usual + 3 * np.sqrt(now) or not np.isfinite(before):
        return []
    return [
        f"{counted(now, 'asset')} had just missed a visit at "
        f"{in_words(ratings.records, service.latest)}, against {usual:,} at "
        f"{in_words(ratings.records, before)}. Most of them count as having left. If the last "
        "round of inspections is only incomplete, the exit rates are too high: remove its rows."
    ]
