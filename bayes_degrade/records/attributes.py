"""The optional columns: when an asset was built, its weight and count, and the flags."""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray, FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.records.cells import is_blank, parse_flags, parse_numbers
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.records.ratings import Ratings

Ages: TypeAlias = Literal["needed", "used", "ignored"]
"""What a model makes of the assets' ages. One that uses them can do without."""

FLAG_FAULT = "which is neither yes (1, true, yes) nor no (0, false, no, blank)"


def with_usable_attributes(ratings: Ratings, ages: Ages) -> Ratings:
    """Refuse or set aside the ratings whose optional columns cannot be used."""
    records, settings = ratings.records, ratings.records.settings
    if settings.layout == "counts" and ages != "ignored":
        raise InputError(
            f"{records.table.name} is a table of counts, which has no ages or times in a state. "
            'Use the family "markov" or "discrete", with `start = "observed"`.'
        )
    for key in ("built", "inspector"):
        if getattr(settings, key):
            records.column(key)
    for key in (key for key in ("weight", "count") if getattr(settings, key)):
        bad = ~(amounts(ratings, key) >= 0)
        ratings = ratings.refuse_or_skip(
            bad, key, "but it must be a number, 0 or more", f"unreadable {key}"
        )
    ratings = _with_steady_counts(ratings) if settings.count else ratings
    if settings.weight and not amounts(ratings, "weight")[ratings.last].any():
        raise InputError(
            f"{records.table.name}: every asset's weight in the column '{settings.weight}' is 0, "
            "so the fleet has no size. Correct it, or remove `weight` under [data]."
        )
    for key in (key for key in ("verified", "repaired", "entered") if getattr(settings, key)):
        bad = np.isnan(_flags(records, key)[ratings.row])
        ratings = ratings.refuse_or_skip(bad, key, FLAG_FAULT, f"unreadable {key}")
    return ratings if ages == "ignored" else _with_usable_ages(ratings, ages == "needed")


def amounts(ratings: Ratings, key: str) -> FloatArray:
    """(rating,): the weight or the count; 1 where there is no such column."""
    if not getattr(ratings.records.settings, key):
        return np.broadcast_to(1.0, len(ratings))
    column = ratings.records.column(key)
    return _filled(ratings, parse_numbers(column), is_blank(column))


def likelihood_weights(ratings: Ratings) -> FloatArray:
    """(rating,): the factor on each rating's log-likelihood."""
    return amounts(ratings, "count")


def built(ratings: Ratings) -> FloatArray:
    """(rating,): when the asset was new; 0 where there is no such column."""
    records = ratings.records
    if not records.settings.built:
        return np.zeros(len(ratings))
    column = records.column("built")
    unknown = is_blank(column) | ((records.built == 0) & records.on_calendar)
    return _filled(ratings, records.built, unknown)


def age(ratings: Ratings) -> FloatArray:
    """(rating,): NaN where it is unknown."""
    if not ratings.records.settings.built and ratings.records.on_calendar:
        return np.full(len(ratings), np.nan)
    return ratings.time - built(ratings)


def flagged(ratings: Ratings, key: str) -> BoolArray:
    """(rating,): whether it is marked in the yes-or-no column that ``key`` names."""
    if not getattr(ratings.records.settings, key):
        return np.zeros(len(ratings), dtype=bool)
    return _flags(ratings.records, key)[ratings.row] == 1


def after_known_repair(ratings: Ratings) -> BoolArray:
    """(rating,): whether it is the first at or after a row that is marked as a repair."""
    records = ratings.records
    after = np.zeros(len(ratings), dtype=bool)
    if records.settings.repaired:
        marked = np.flatnonzero((_flags(records, "repaired") == 1) & ~np.isnan(records.time))
        # Complex numbers sort by their real part and then the other: by asset, then time.
        at = np.searchsorted(
            ratings.asset + 1j * ratings.time, records.asset[marked] + 1j * records.time[marked]
        )
        inside = at < len(ratings)
        after[at[inside][ratings.asset[at[inside]] == records.asset[marked[inside]]]] = True
    return after


def _with_steady_counts(ratings: Ratings) -> Ratings:
    records = ratings.records
    count = amounts(ratings, "count")
    changes = ~ratings.first & (np.diff(count, prepend=0) != 0)
    if changes.any():
        at = int(changes.argmax())
        raise InputError(
            f"{records.subject(ratings.row[at])} has the count {count[at]:g}, but "
            f"{count[at - 1]:g} in {records.table.place(ratings.row[at - 1])}.\n"
            "A count is the number of assets with this whole history. Give it one value."
        )
    return ratings.without(count == 0, "count of zero")


def _flags(records: Inspections, key: str) -> FloatArray:
    return parse_flags(records.column(key))


def _filled(ratings: Ratings, values: FloatArray, blank: BoolArray) -> FloatArray:
    """A blank takes the asset's value from its rating before, or else from the one after."""
    values, blank = values[ratings.row], blank[ratings.row]
    if not blank.any():
        return values
    known = pd.Series(np.where(blank, np.nan, values))
    nearest = known.groupby(ratings.asset).ffill().groupby(ratings.asset).bfill()
    return np.where(blank, nearest, values)


def _with_usable_ages(ratings: Ratings, needed: bool) -> Ratings:
    records = ratings.records
    if needed and not records.settings.built and records.on_calendar:
        row = int(ratings.row[0])
        raise InputError(
            f"{records.subject(row)} has the time {records.written('time', row)}, which looks like "
            "a date, but the model needs ages.\n"
            "Name the column of when each asset was new as `built` under [data]. If the times are "
            'ages, name their `unit` under [data]. The families "markov" and "semi_markov" need no '
            'ages with `start = "observed"`.'
        )
    ratings = ratings.refuse_or_skip(
        np.isnan(built(ratings)) & needed, "built", "so its age is unknown", "unknown age"
    )
    key = "built" if records.settings.built else "time"
    return ratings.refuse_or_skip(
        age(ratings) < 0, key, "which makes its age negative", "negative age"
    )
