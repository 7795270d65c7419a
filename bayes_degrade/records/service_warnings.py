"""Warnings that a forecast may be for the wrong assets, or from the wrong date."""

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.records.cells import parse_flags
from bayes_degrade.records.dates import today
from bayes_degrade.records.moments import in_words
from bayes_degrade.records.ratings import Ratings
from bayes_degrade.records.service import MARKED, Service
from bayes_degrade.records.stray_times import DECADES
from bayes_degrade.text import counted, others

OVERDUE_GAPS, OVERDUE_YEARS = 3, 5.0
"""An asset is long overdue after so many usual gaps between ratings, and at least so many years."""


def on_far_future(gap: FloatArray, service: Service) -> list[str]:
    """Why a fit is not to be trusted, if a step ends decades after the last credible time."""
    ratings = service.ratings
    far = (ratings.time > service.latest + DECADES) & (gap > 0)
    if not (ratings.records.on_calendar and far.any()):
        return []
    row = ratings.row[far].min()
    return [
        f"The fit rests on {counted(far.sum(), ratings.records.settings.noun)} from decades after "
        f"the others, first at {ratings.records.table.place(row)}, which has "
        f"{ratings.records.written('time', row)}. If those times are mistyped, the lives are far "
        "too long. Correct them."
    ]


def on_stray_times(ratings: Ratings) -> list[str]:
    """A warning for each kind of stray time in the records, with its first row."""
    records, found = ratings.records, []
    strays, kept = records.stray_times, "It is used, but only --as-of can move a forecast to it."
    faults = [
        (strays.impossible, "is in no calendar", "The row is set aside. Correct its time."),
        (strays.future, "is in the future", f"{kept} Check it."),
        (strays.late, "is far later than the rest", f"{kept} Check it."),
        (strays.early, "is far earlier than the rest", "It is used as it is, so check it."),
    ]
    for rows, fault, outcome in (each for each in faults if len(each[0])):
        if not records.on_calendar:
            outcome = "It is used as it is, so check it."
        elif rows is strays.impossible and records.time[rows[0]] > today():
            fault = "is in the future, and far from the rest"
        elif rows is strays.future and len(rows) >= len(ratings):
            outcome = "All the ratings are, so they are used as they are."
        shown = [records.written("time", row) for row in rows[:4]]
        if records.editions is not None:  # The file itself may have only these four digits.
            shown = [
                text + f" ({text[5:7]}{text[2:4]} as MMYY)" * (len(text) == 7) for text in shown
            ]
        more = "".join(
            f"{records.table.place(row)} has {text}. "
            for row, text in zip(rows[1:], shown[1:], strict=False)
        )
        found.append(
            f"{records.subject(rows[0])} has the time {shown[0]}, which {fault}. {more}"
            f"{others(len(rows) - len(shown))}{outcome}"
        )
    return found


def long_overdue(service: Service) -> float:
    """The time with no rating after which an asset may well have left."""
    least = OVERDUE_YEARS * service.ratings.records.on_calendar
    if service.usual_gap is None:
        return float(2 * least or np.inf)
    return max(OVERDUE_GAPS * service.usual_gap, least)


def on_overdue(service: Service, among: IntArray) -> list[str]:
    """A sentence on those of some assets that may have left unnoticed, if there are any."""
    records = service.ratings.records
    # Years of an inventory that were stacked in one file are not known as its editions.
    is_stacked = len(records.table.sources) == 1 and not service.ratings.first.all()
    is_listed = records.editions is not None and not is_stacked
    if service.times_are_ages or records.settings.lapsed or is_listed:
        return []
    unseen = service.latest - service.rated_at[among]
    if unseen.max() <= OVERDUE_YEARS * records.on_calendar:
        return []
    limit = long_overdue(service)
    overdue = among[unseen > limit]
    if not len(overdue):
        return []
    longest = service.ratings.row[service.ratings.last[overdue[service.rated_at[overdue].argmin()]]]
    span = f"{float(f'{limit:.2g}'):g}"
    return [
        f"{counted(len(overdue), 'asset')} had no {records.settings.noun} in the {span} "
        f"{records.unit or 'time units'} up to {in_words(records, service.latest)}, such as "
        f"'{records.written('asset', longest)}', last {records.settings.verb} at "
        f"{records.written('time', longest)}. Each counts as still in service and wearing "
        f"unseen, which adds to the failures. If they have left, add `lapsed = {span}` under "
        "[data] or give --lapsed, or name a column that marks them as `retired`."
    ]


def on_departures(service: Service) -> list[str]:
    """Warnings on the settings `retired` and `lapsed`, where they may not do what was meant."""
    records, lapsed = service.ratings.records, np.isfinite(service.lapsed())
    found = _on_rated_later(service)
    if lapsed.any() and not records.on_calendar:
        found.append(
            f"`lapsed` takes the times in '{records.settings.time}' to be on one clock for all "
            "assets. If they are ages, it retires the young: remove it."
        )
    n_latest = (service.rated_at > service.latest - (records.settings.lapsed or 0) / 2).sum()
    if lapsed.mean() > 0.5 and n_latest < 0.1 * len(lapsed):
        row = service.ratings.row[(service.ratings.time == service.latest).argmax()]
        found.append(
            f"{records.subject(row)} has the latest time, {records.written('time', row)}, by "
            f"which {lapsed.sum():,} of the {counted(len(lapsed), 'asset')} have lapsed. Check "
            "that time, and `lapsed`."
        )
    return found


def on_work_since(service: Service, among: IntArray) -> list[str]:
    """A warning, if any of some assets was repaired or built anew after its last rating."""
    records, settings = service.ratings.records, service.ratings.records.settings
    if not (settings.repaired or settings.built) or not records.unrated.any():
        return []
    rows = np.flatnonzero(records.unrated)
    rows = rows[np.isin(service.position[rows], among)]
    rated_at, changed = service.rated_at[service.position[rows]], np.zeros(len(rows), dtype=bool)
    if settings.repaired:
        changed |= parse_flags(records.column("repaired"))[rows] == 1
    if settings.built:
        changed |= records.built[rows] > rated_at
    rows = rows[changed & (records.time[rows] > rated_at)]
    if not len(rows):
        return []
    return [
        f"{records.subject(rows[0])} is repaired or built anew after its last rating. "
        f"{others(len(rows) - 1)}Its life and forecast go on from that rating as if no work was "
        "done. Add a rating for its state after the work."
    ]


def _on_rated_later(service: Service) -> list[str]:
    gone, records = service.departures, service.ratings.records
    slack = float(records.on_calendar)  # A bare year stands for any day in it.
    later = (gone["reason"] == MARKED).to_numpy() & (gone["time"] + slack <= service.rated_at)
    later &= gone["time"] < service.rated_at
    if not later.any():
        return []
    row = service.ratings.row[service.ratings.last[later.argmax()]]
    return [
        f"{records.subject(row)} is {records.settings.verb} at {records.written('time', row)}, "
        f"after the column '{records.settings.retired}' says that it left service. "
        f"{others(later.sum() - 1)}"
        "It counts as retired. If it came back, put 'no' in that column of its last row."
    ]
