"""Inspection records as read: asset, time, rating and the other columns."""

import dataclasses
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd
from pandas.api.types import is_integer_dtype

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.records.cells import BLANKS, ISO_DATE, parse_times
from bayes_degrade.records.columns import name_columns, unit_in_name
from bayes_degrade.records.settings import DataSettings
from bayes_degrade.records.tables import Source, Table, as_text, read_tables, stack
from bayes_degrade.states import Label, rating_key
from bayes_degrade.text import counted, others

SKIP = 'To leave such rows out, add `unreadable = "skip"` under [data].'


@dataclass(frozen=True, eq=False, repr=False)
class Inspections:
    """Records as read, with no row left out. ``read_inspections`` makes one.

    Attributes
    ----------
    table
        Every row and column, with the place it came from.
    settings
        The [data] settings that were stated, and the columns that were assumed.
    notes
        What was assumed.
    """

    table: Table
    settings: DataSettings
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.table)

    def __repr__(self) -> str:
        head = (
            f"Inspections: {counted(len(self), 'row')} of {counted(len(self.assets), 'asset')}, "
            f"from {self.table.name}"
        )
        return "\n".join([head, *self.notes])

    def to_frame(self) -> pd.DataFrame:
        """A copy of the rows as they were read."""
        return self.table.frame.copy()

    def under(self, settings: DataSettings) -> "Inspections":
        """These records, with ``settings`` wherever their own state nothing."""
        merged = self.settings.over(settings)
        return self if merged == self.settings else dataclasses.replace(self, settings=merged)

    def column(self, key: str) -> pd.Series:
        """The column that the setting ``key`` names."""
        return self.table.column(getattr(self.settings, key), key)

    @property
    def assets(self) -> pd.Index:
        """The distinct assets, in natural order: P2 comes before P10."""
        return self._assets[1]

    @property
    def asset(self) -> IntArray:
        """(row,): index into ``assets``, or -1 where the cell is blank."""
        return self._assets[0]

    @property
    def time(self) -> FloatArray:
        """(row,): the time, or NaN where it is unreadable."""
        return self._times[0]

    @property
    def dated(self) -> bool:
        """Whether the times were written as dates."""
        return self._times[1]

    @property
    def unit(self) -> str | None:
        """The name of the unit of time, where it is known."""
        if self.dated:
            return "years"
        return self.settings.unit or unit_in_name(str(self.settings.time))

    @cached_property
    def rating(self) -> pd.Categorical:
        """(row,): the rating as written."""
        return as_text(self.column("state"))

    @cached_property
    def unrated(self) -> BoolArray:
        """(row,): whether the rating is blank, or one of those that mean "not rated"."""
        absent = BLANKS | {rating_key(rating) for rating in self.settings.missing or ()}
        flags = [rating_key(text) in absent for text in self.rating.categories]
        return np.array(flags, dtype=bool)[self.rating.codes]

    def written(self, key: str, row: int) -> str:
        """The cell of this row, in the column that the setting ``key`` names."""
        return str(as_text(self.column(key).iloc[[row]])[0])

    def subject(self, row: int) -> str:
        """The start of a message on this row: its place and its asset."""
        return f"{self.table.place(row)}: {self.settings.asset} '{self.written('asset', row)}'"

    def unplaced(self, rated: BoolArray) -> dict[str, BoolArray]:
        """The rated rows with no asset or time, by reason. They are refused unless skipped."""
        nameless = rated & (self.asset < 0)
        timeless = rated & ~nameless & np.isnan(self.time)
        if self.settings.unreadable != "skip" and nameless.any():
            raise InputError(
                f"{self.table.place(int(nameless.argmax()))}: the column '{self.settings.asset}' "
                f"is blank, so the rating has no asset.\n{others(nameless.sum() - 1)}"
                f"Fill it in. {SKIP}"
            )
        if self.settings.unreadable != "skip" and timeless.any():
            row = int(timeless.argmax())
            raise InputError(
                f"{self.subject(row)} has the time '{self.written('time', row)}', which "
                f"{self._time_fault(row)}.\n{others(timeless.sum() - 1)}Write all times as numbers "
                "or all as dates like 2019-06-30; for other dates, add a `date_format` such as "
                f'"%d/%m/%Y" under [data]. {SKIP}'
            )
        return {"no asset": nameless, "unreadable time": timeless}

    def _time_fault(self, row: int) -> str:
        if self.settings.date_format:
            return f'is not a date of the form "{self.settings.date_format}"'
        if ISO_DATE.fullmatch(self.written("time", row)) and self.dated:
            return "is not in the calendar"
        if np.isnan(self.time).all():
            return "is neither a number nor an ISO date"
        return f"is not {'a date' if self.dated else 'a number'}, as the other times are"

    @cached_property
    def _times(self) -> tuple[FloatArray, bool]:
        return parse_times(self.column("time"), self.settings.date_format)

    @cached_property
    def _assets(self) -> tuple[IntArray, pd.Index]:
        column = self.column("asset")
        if is_integer_dtype(column):
            return pd.factorize(column, sort=True)
        names = as_text(column)
        ordered = pd.Index(sorted((name for name in names.categories if name), key=_natural))
        return ordered.get_indexer(names.categories)[names.codes], ordered


def _natural(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits.group().zfill(24), name), name


def read_inspections(
    source: Source | Sequence[Source],
    settings: DataSettings | None = None,
    *,
    asset: str | None = None,
    time: str | None = None,
    state: str | None = None,
    built: str | None = None,
    weight: str | None = None,
    count: str | None = None,
    verified: str | None = None,
    inspector: str | None = None,
    repaired: str | None = None,
    entered: str | None = None,
    missing: Sequence[Label] | None = None,
    exact: Sequence[Label] | Literal["all"] | None = None,
    improvements: Literal["split", "drop", "refuse"] | None = None,
    duplicates: Literal["refuse", "last", "worst"] | None = None,
    unreadable: Literal["refuse", "skip"] | None = None,
    date_format: str | None = None,
    layout: Literal["long"] | None = None,
    unit: str | None = None,
) -> Inspections:
    """Read a table with one row for each inspection, in any order.

    Parameters
    ----------
    source
        A CSV file, a DataFrame, or a list of them.
    settings
        Settings to start from, such as ``model.data``. The other arguments override them.
    asset, time, state
        The columns of the asset's name, the time and the rating. Any that is left out is found by
        its usual name. Numbers are used as they are, and dates become years.
    built
        The column of the time when the asset was new. Without it, time is age.
    weight
        The column of the asset's size, such as its length: its part in the fleet forecast. It does
        not change the likelihood, since a longer pipe is still rated once.
    count
        The column of the number of identical assets that this one stands for. It multiplies the
        asset's log-likelihood and its part in the fleet.
    verified
        The yes-or-no column that marks ratings which are certainly true.
    inspector
        The column of who gave the rating. With inspector error, each gets their own.
    repaired
        The yes-or-no column that marks a known repair. A new history starts at that row's rating,
        or at the asset's next if the row has none.
    entered
        The yes-or-no column that marks a fresh entry into an exact state. Without it, a row that
        repeats an exact state means that the asset has stayed there.
    missing
        Ratings that mean "not rated", beside blanks and the usual spellings such as NA.
    exact
        States whose every entry is recorded at its time, or "all".
    improvements
        What to do at an improvement that the model cannot produce: "split" (the default) starts a
        new history, "drop" leaves the asset out and "refuse" stops.
    duplicates
        What to do with different ratings of one asset at one time: "refuse" (the default), or keep
        the "last" in the table or the "worst".
    unreadable
        What to do with a row that cannot be understood: "refuse" (the default) or "skip".
    date_format
        A ``strptime`` format, for dates that are not in ISO form.
    layout
        "long": one row for each inspection.
    unit
        The name of the unit of numeric times, for the report.

    Examples
    --------
    >>> table = pd.DataFrame({"pole": ["a", "a"], "year": [2010, 2016], "grade": [1, 2]})
    >>> bd.read_inspections(table, asset="pole", time="year", state="grade")
    Inspections: 2 rows of 1 asset, from the DataFrame
    """
    arguments = locals()
    stated = {field.name: arguments[field.name] for field in dataclasses.fields(DataSettings)}
    tables = read_tables(source)
    settings = DataSettings(**stated).over(settings or DataSettings())
    settings, notes = name_columns(tables[0], settings)
    keys = ("asset", "time", "state")
    for table in tables:
        names = [table.column(getattr(settings, key), key).name for key in keys]
        if len(set(names)) < len(keys):
            raise InputError(
                f"{table.name}: the asset, time and state are set to the columns "
                f"'{names[0]}', '{names[1]}' and '{names[2]}'. Give each a column of its own."
            )
    records = Inspections(stack(tables), settings, tuple(notes))
    records.unplaced(~records.unrated)
    if "date" in str(settings.time).casefold() and not (records.dated or records.unit):
        notes.append(
            f"The column '{settings.time}' holds numbers and not dates, so they are used as they "
            'are. For dates like 20190630 add `date_format = "%Y%m%d"` under [data]; for a '
            'spreadsheet\'s day numbers add `unit = "days"`.'
        )
        return dataclasses.replace(records, notes=tuple(notes))
    return records


def as_inspections(
    records: Inspections | Source | Sequence[Source], settings: DataSettings
) -> Inspections:
    """``records`` under ``settings``, read first if they are a file or a DataFrame."""
    if isinstance(records, Inspections):
        return records.under(settings)
    if not isinstance(records, str | os.PathLike | pd.DataFrame | list | tuple):
        raise InputError(
            f"the records are of type {type(records).__name__}. "
            "Pass a path, a DataFrame, or the result of read_inspections."
        )
    return read_inspections(records, settings)
