"""CSV files in which no text is taken for a formula."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pandas.api.types import is_float_dtype, is_numeric_dtype, is_object_dtype

from bayes_degrade.arrays import FloatArray
from bayes_degrade.records.cells import NUMBER
from bayes_degrade.tasks import on_threads

RUNS = r"[=+@\t\r\n-]"
"""A spreadsheet runs a cell that starts with one of these, even within quotes."""
ROWS_AT_ONCE, MANY_NUMBERS = 100_000, 10_000
TWELVE_DIGITS = "%.12g"


def write_csv(table: pd.DataFrame, path: Path, float_format: str | None = TWELVE_DIGITS) -> None:
    """Such text gets an apostrophe in front, which ``read_inspections`` takes off again.

    Many assets share their results, so each distinct value of a column is formatted once.
    """

    def text(start: int) -> pa.Buffer:
        rows = table.iloc[start : start + ROWS_AT_ONCE]
        *cells, last = (_cells(column, float_format) for _, column in rows.items())
        lines = pc.binary_join_element_wise(
            *cells, pc.binary_join_element_wise(last, "", "\n"), ","
        )
        return pc.binary_join(pa.ListArray.from_arrays([0, len(lines)], lines), "")[0].as_buffer()

    with path.open("wb") as file:
        names = _cells(pd.Series(table.columns, dtype=object), None).to_pylist()
        file.write((",".join(names) + "\n").encode())
        file.writelines(on_threads(text, range(0, len(table), ROWS_AT_ONCE)))


def _cells(column: pd.Series, float_format: str | None) -> pa.Array:
    if is_object_dtype(column):  # It may hold both 1 and 1.0, which are equal.
        column = column.map(str, na_action="ignore")
    if column.dtype == np.float32 and float_format:  # Arrow writes only the digits that it has.
        return pa.array(column.to_numpy(), from_pandas=True).cast(pa.string()).fill_null("")
    codes, values = pd.factorize(column)
    if is_float_dtype(column) and float_format == TWELVE_DIGITS and len(values) > MANY_NUMBERS:
        return _twelve_digits(column.to_numpy(np.float64, na_value=np.nan))
    if is_float_dtype(column) and float_format:
        texts = pd.Series([float_format % value for value in values.tolist()], dtype=object)
    else:
        texts = pd.Series(values.astype(str), dtype=object)
    if not is_numeric_dtype(column):
        runs = texts.str.match(RUNS)
        runs[runs] = ~texts[runs].str.fullmatch(f"{NUMBER}|-inf").astype(bool)
        texts[runs] = "'" + texts[runs]
        quoted = texts.str.contains(r'[,"\r\n]')
        texts[quoted] = '"' + texts[quoted].str.replace('"', '""') + '"'
    return pa.array([*texts, ""], pa.string()).take(np.where(codes < 0, len(texts), codes))


def _twelve_digits(numbers: FloatArray) -> pa.Array:
    """Rounded, and then written by Arrow, which is several times quicker than Python."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (11 - np.floor(np.log10(np.abs(numbers))))
        rounded = np.round(numbers * scale) / scale
    rounded = np.where(np.isfinite(rounded), rounded, numbers)
    return pa.array(rounded, from_pandas=True).cast(pa.string()).fill_null("")
