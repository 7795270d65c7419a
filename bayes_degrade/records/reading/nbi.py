"""The US National Bridge Inventory's delimited files, by the federal coding guide (FHWA-PD-96-001).

A column's name ends with the number of its item in the guide.
"""

import csv
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_degrade.errors import InputError
from bayes_degrade.records.cells import as_text, cleaned, parse_numbers, recoded, repeated
from bayes_degrade.records.dates import parse_times
from bayes_degrade.records.settings import DataSettings
from bayes_degrade.records.stray_times import find_stray_times, year_in_name
from bayes_degrade.records.tables import Table, find_name

ITEMS = {
    "structure": "STRUCTURE_NUMBER_008",
    "inspected": "DATE_OF_INSPECT_090",
    "deck": "DECK_COND_058",
    "superstructure": "SUPERSTRUCTURE_COND_059",
    "substructure": "SUBSTRUCTURE_COND_060",
    "channel": "CHANNEL_COND_061",
    "culvert": "CULVERT_COND_062",
    "year_built": "YEAR_BUILT_027",
    "year_reconstructed": "YEAR_RECONSTRUCTED_106",
    "record_type": "RECORD_TYPE_005A",
    "state_code": "STATE_CODE_001",
    "district": "HIGHWAY_DISTRICT_002",
    "county": "COUNTY_CODE_003",
    "owner": "OWNER_022",
    "functional_class": "FUNCTIONAL_CLASS_026",
    "national_highway": "HIGHWAY_SYSTEM_104",
    "material": "STRUCTURE_KIND_043A",
    "design": "STRUCTURE_TYPE_043B",
    "deck_type": "DECK_STRUCTURE_TYPE_107",
    "wearing_surface": "SURFACE_TYPE_108A",
    "deck_protection": "DECK_PROTECTION_108C",
    "traffic": "ADT_029",
    "truck_percent": "PERCENT_ADT_TRUCK_109",
    "lanes": "TRAFFIC_LANES_ON_028A",
    "skew": "DEGREES_SKEW_034",
    "spans": "MAIN_UNIT_SPANS_045",
    "longest_span": "MAX_SPAN_LEN_MT_048",
    "length": "STRUCTURE_LEN_MT_049",
    "deck_width": "DECK_WIDTH_MT_052",
}
MATERIALS = ["other", "concrete", "concrete", "steel", "steel", "prestressed", "prestressed"]
MATERIALS += ["timber", "masonry", "aluminium or iron"]
DECKS = ["", "cast in place", "precast", "open grating", "closed grating", "steel plate"]
DECKS += ["corrugated steel", "aluminium", "timber", "other"]
CODES = {
    "district": 2,
    "county": 3,
    "owner": 2,
    "functional_class": 2,
    "design": 2,
    "wearing_surface": 1,
    "deck_protection": 1,
}
"""Categories that keep the guide's codes, of so many digits. A county's follow its state's."""
FIRST_TEXT, LAST_TEXT = "FEATURES_DESC_006A", "LOCATION_009"
DEFAULTS = DataSettings(
    asset="structure",
    time="inspected",
    state="deck",
    built="built",
    missing=("N",),
    duplicates="last",
    unreadable="skip",
)


def wanted(names: Sequence[str]) -> list[int]:
    """The positions of the columns that are kept."""
    kept = {find_name(item, names) for item in ITEMS.values()}
    return [at for at, name in enumerate(names) if name in kept]


def split(text: str, names: Sequence[str], delimiter: str) -> list[str]:
    """Free text is in single quotes, and can hold both apostrophes and the delimiter."""
    mark, width = re.escape(delimiter), len(names)
    if '"' in text and len(text) < csv.field_size_limit():
        cells = next(csv.reader([text], delimiter=delimiter))
        if len(cells) == width:
            return cells
    cells = re.sub(f"(?<={mark})'.*?' *(?={mark}|$)", "", text).split(delimiter)
    if len(cells) == width + 1 and not cells[-1].strip():
        return cells[:-1]
    if len(cells) > width and FIRST_TEXT in names and LAST_TEXT in names:
        # All the free text is in one run, so the cells on either side of it are sure.
        first, past = names.index(FIRST_TEXT), names.index(LAST_TEXT) + 1
        plain = text.split(delimiter)
        cells = [*plain[:first], *[""] * (past - first), *plain[len(plain) - width + past :]]
    return cells


def from_inventory(table: Table, settings: DataSettings) -> tuple[Table, DataSettings]:
    """The items under our names, and the settings with any item's own name turned into ours."""
    items = {name: table.find(item) for name, item in ITEMS.items()}
    for name in ("inspected", "state_code"):
        if items[name] is None:
            raise InputError(
                f"{table.name} has no column {ITEMS[name]}. Use the file as published."
            )
    text = {name: _mapped(table.frame[item], _unquoted) for name, item in items.items() if item}
    table = replace(table, frame=pd.DataFrame(text, copy=False))
    if "record_type" in text:  # The others are of roads that pass under a structure.
        under = np.flatnonzero(np.asarray(text["record_type"] != "1"))
        table = table.omitting(under, "route under a structure")
    frame, blank = table.frame, pd.Series(repeated("", len(table)))

    def numbers(name: str) -> np.ndarray:
        return parse_numbers(frame.get(name, blank))

    columns: dict[str, object] = {"inspected": _mapped(frame["inspected"], _month)}
    rebuilt = numbers("year_reconstructed")
    built = np.fmax(numbers("year_built"), rebuilt)
    columns["built"] = built = np.where(built > 0, built, np.nan)
    columns["age"] = parse_times(pd.Series(columns["inspected"])).values - built
    area = numbers("length") * numbers("deck_width")
    columns["deck_area"] = np.where(area > 0, area.round(2), np.nan)
    columns["state_code"] = _mapped(frame["state_code"], lambda code: code.zfill(2)[:2])
    for name, words in (("material", MATERIALS), ("deck_type", DECKS)):
        named = {str(code): word for code, word in enumerate(words)}
        columns[name] = _mapped(frame.get(name, blank), defaultdict(str, named).__getitem__)
    for name, size in CODES.items():
        columns[name] = _mapped(frame.get(name, blank), partial(_padded, size))
    county = np.char.add(
        np.asarray(columns["state_code"], dtype=str), np.asarray(columns["county"], dtype=str)
    )
    columns["county"] = cleaned(pd.Series(county).where(np.asarray(columns["county"]) != "", ""))
    columns["year_reconstructed"] = np.where(rebuilt > 0, rebuilt, np.nan)
    ours = {item.casefold(): name for name, item in ITEMS.items()}
    stated = settings.to_keys()
    stated |= {k: ours.get(v.casefold(), v) for k, v in stated.items() if isinstance(v, str)}
    stated["missing"] = list(dict.fromkeys([*stated.get("missing", ()), "N"]))
    table = table.with_columns(columns)
    frame = table.frame.drop(columns="record_type", errors="ignore")
    return replace(table, frame=frame), DataSettings.from_keys(stated)


def oldest_first(tables: Sequence[Table]) -> list[Table]:
    """So that of two reports of one inspection the later holds. A name such as AK19 has a year."""
    named = [year_in_name(table.name) or 0 for table in tables]

    def age(at: int) -> tuple[float, ...]:
        times = parse_times(tables[at].column("inspected", "time")).values
        times = times[times < pd.Timestamp.now().year + 1]
        times = np.delete(times, find_stray_times(times, True, None, []).late)
        return named[at] * all(named), times.max(initial=0), times.sum() / max(len(times), 1)

    return [tables[at] for at in sorted(range(len(tables)), key=age)]


def with_one_name_each(table: Table) -> Table:
    """A structure's number is its state's own, and its padding with zeros changes over the years.

    Each is called as it was last written, after its state's code if there are several states.
    """
    state, number = (as_text(table.frame[name]) for name in ("state_code", "structure"))
    pair, first = pd.factorize(state.codes.astype(np.int64) * len(number.categories) + number.codes)
    at_state, at_number = np.divmod(first, len(number.categories))
    written = pd.Series(number.categories[at_number], dtype=object)
    bare = pd.Series(state.categories[at_state], dtype=object) + "-" + written.str.lstrip("0")
    alike = pd.factorize(bare)[0]
    # Numbers that differ only by zeros within one file are of different structures.
    seen = pd.DataFrame({"source": table.source, "pair": pair}).drop_duplicates()
    clash = seen.assign(pair=alike[seen["pair"]]).duplicated().to_numpy()
    apart = np.isin(alike, alike[seen["pair"][clash]]) | (written == "").to_numpy()
    names = written.where(apart, written.groupby(alike).transform("last"))
    if len(state.categories) > 1:
        names = names.where(names == "", bare.str[:3] + names)
    return table.with_columns({"structure": recoded(pair, pa.array(names.tolist(), pa.string()))})


def _mapped(column: pd.Series, change: Callable[[str], str]) -> pd.Categorical:
    cells = as_text(column)
    return recoded(cells.codes, pa.array(map(change, cells.categories.tolist()), pa.string()))


def _padded(size: int, code: str) -> str:
    return code and code.zfill(size)


def _unquoted(text: str) -> str:
    return text.strip("'\" ").removesuffix(".0")


def _month(code: str) -> str:
    """Item 90 is the month and the year, in two digits each. Files drop a leading zero."""
    if not (re.fullmatch(r"[0-9]{3,4}", code) and 1 <= int(code) // 100 <= 12):
        return code and f"{code} (not MMYY)" if code.isdecimal() else code
    month, year = divmod(int(code), 100)
    return f"{year + (1900 if year >= 60 else 2000)}-{month:02d}"
