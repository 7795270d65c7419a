"""Single times that a user gives or reads, on the same axis as some records."""

import datetime
import re
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_degrade.arrays import FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.records.dates import CALENDAR_YEARS, DAYS_IN_YEAR, parse_times
from bayes_degrade.records.inspections import Inspections

Moment: TypeAlias = float | str | datetime.date
ISO_PERIOD = r"(1[7-9]|2[0-2])\d\d(-\d\d?){0,2}"
"""A year, a month or a day."""


def read_moment(records: Inspections, moment: Moment, name: str) -> tuple[float, bool]:
    """The argument ``name`` as a time like those of the records, and whether it was a date."""
    text = str(datetime.date.today() if moment == "today" else moment).strip().removesuffix(".0")
    is_plain = re.fullmatch(rf"{ISO_PERIOD}([T ].*)?|\d{{4}}\.\d+", text)
    form = None if is_plain else records.settings.date_format
    found = parse_times(pd.Series([text], dtype=object), form)
    time = float(found.values[0])
    if records.on_calendar and not CALENDAR_YEARS[0] < time < CALENDAR_YEARS[1]:
        raise InputError(
            f"`{name}` is '{moment}'. Give a year or a date such as 2010-12-31, like the records' "
            "times."
        )
    if not records.on_calendar and (found.dated or not abs(time) <= 1e15):
        raise InputError(
            f"`{name}` is '{moment}'. Give a number, like the records' times: those in the column "
            f"'{records.settings.time}' are not on a calendar."
        )
    return time, found.dated


def as_written(records: Inspections, times: FloatArray) -> np.ndarray:
    """The times as days of the calendar if the records have dates, and else as they are."""
    if not records.dated:
        return times
    known = np.abs(times - 5000) < 5000
    days = np.floor((np.where(known, times, 2000) - 2000) * DAYS_IN_YEAR + 1e-6).astype(np.int64)
    dates = np.datetime64("2000-01-01") + days.astype("timedelta64[D]")
    # As a year has 365.25 days, a whole one can fall in the last hours of the year before.
    dates += known & (np.where(known, times, 0.5) % 1 == 0) & (days % 1461 != 0)
    return np.where(known, dates, np.datetime64("NaT", "D")).astype("datetime64[s]")


def in_words(records: Inspections, time: float) -> str:
    """One time, as a date such as 2019-06-30 or as a number."""
    if records.dated:
        return str(as_written(records, np.array([time]))[0].astype("datetime64[D]"))
    return f"{round(time, 3 if records.on_calendar else 9):.10g}"
