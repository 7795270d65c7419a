"""Numbers, dates and blanks in the cells of a column. Each distinct text is parsed once."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from bayes_degrade.arrays import BoolArray, FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.records.tables import as_text
from bayes_degrade.states import rating_key

BLANKS = frozenset({"", "na", "n/a", "#n/a", "nan", "<na>", "nat", "null", "none", "-", "."})
"""The usual ways to write "no value", in lower case."""

YES = frozenset({"1", "true", "t", "yes", "y", "x"})
NO = frozenset({"0", "false", "f", "no", "n"})

DAYS_IN_YEAR = 365.25
ISO_DATE = re.compile(r"\d{4}-\d\d?(-\d\d?([T ].*)?)?")
ISO_MONTH = re.compile(r"\d{4}-\d\d?")
DAY_IN_FORMAT = re.compile(r"%[dejcxDF]")


def parse_numbers(column: pd.Series) -> FloatArray:
    """The column as numbers, with NaN for a cell that is not a finite number."""
    if is_numeric_dtype(column):
        values = column.to_numpy(np.float64)
    else:
        values = _numbers(column.cat.categories)[column.cat.codes]
    return np.where(np.isfinite(values), values, np.nan)


def parse_flags(column: pd.Series) -> FloatArray:
    """The column as 1 for yes and 0 for no or blank, with NaN for anything else."""
    texts = as_text(column)
    keys = [rating_key(text) for text in texts.categories]
    flags = [1.0 if key in YES else 0.0 if key in NO | BLANKS else np.nan for key in keys]
    return np.array(flags)[texts.codes]


def is_blank(column: pd.Series) -> BoolArray:
    """Whether each cell is empty, or says in a usual way that it has no value."""
    texts = as_text(column)
    return np.array([text.casefold() in BLANKS for text in texts.categories])[texts.codes]


def parse_times(column: pd.Series, date_format: str | None = None) -> tuple[FloatArray, bool]:
    """The column as times, with NaN for a cell that is unreadable, and whether it held dates.

    Numbers are used as they are. Dates become years of 365.25 days, with 2000.0 at the start of
    2000. A month without a day is the middle of that month. A column is of one kind, that of most
    of its cells, because a number among dates could be a year, a day or a slip.
    """
    if is_numeric_dtype(column) and date_format is None:
        return parse_numbers(column), False
    codes, distinct = pd.factorize(column)
    texts = pd.Index([*distinct.astype(str), ""], dtype=object)
    dates, numbers = _dates(texts, date_format)[codes], parse_numbers(column)
    n_dates = np.isfinite(dates).sum()
    dated = n_dates > 0 and (date_format is not None or n_dates >= np.isfinite(numbers).sum())
    return (dates, True) if dated else (numbers, False)


def _numbers(texts: pd.Index) -> FloatArray:
    # Python's own parser, which gives back exactly the number that was written out.
    def parse(text: str) -> float:
        try:
            return np.nan if "_" in text else float(text)
        except ValueError:
            return np.nan

    return np.array([parse(text) for text in texts.tolist()], dtype=np.float64)


def _dates(texts: pd.Index, date_format: str | None) -> FloatArray:
    if date_format is None:
        texts = texts.where(texts.str.fullmatch(ISO_DATE), "")
        bare_month = np.asarray(texts.str.fullmatch(ISO_MONTH), dtype=bool)
    else:
        has_month = re.search("%[mbB]", date_format) is not None
        bare_month = np.full(len(texts), has_month and not DAY_IN_FORMAT.search(date_format))
    try:
        dates = pd.to_datetime(texts, format=date_format or "ISO8601", errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(
            f'`date_format` is "{date_format}", which is not a date format ({error}). '
            'An example is "%d/%m/%Y".'
        ) from None
    days = ((dates - pd.Timestamp("2000-01-01", tz="UTC")) / pd.Timedelta(days=1)).to_numpy()
    days = days + np.where(bare_month, dates.days_in_month / 2, 0.0)
    return 2000.0 + days / DAYS_IN_YEAR
