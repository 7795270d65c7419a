"""The usable ratings: coded on a scale of states, in order, and one for each asset and time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, unique_rows
from bayes_degrade.errors import InputError
from bayes_degrade.records.cells import numbers_in, texts_of
from bayes_degrade.records.columns import named_columns
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.records.names import advice_on_parts, further_parts
from bayes_degrade.records.settings import SKIP
from bayes_degrade.states import MOST_STATES, States, rating_key
from bayes_degrade.text import as_toml, counted, listing, others


@dataclass(frozen=True, eq=False)
class Ratings:
    """The rows in use, by asset and then time, and the rest by the reason they were set aside."""

    records: Inspections
    states: States
    row: IntArray
    """(rating,): index into the records."""
    code: IntArray
    """(rating,): index into ``states.ratings``."""
    set_aside: dict[str, IntArray]

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def asset(self) -> IntArray:
        """(rating,): index into ``records.assets``."""
        return self._of_rows(self.records.asset)

    @cached_property
    def time(self) -> FloatArray:
        """(rating,)"""
        return self._of_rows(self.records.time)

    def _of_rows(self, values: np.ndarray) -> np.ndarray:
        """If every row is in use, and in order, these need no copy."""
        is_whole = len(values) == len(self) and (self.row[1:] > self.row[:-1]).all()
        return values if is_whole else values[self.row]

    @cached_property
    def first(self) -> BoolArray:
        """(rating,): whether it is its asset's first."""
        return _changes(self.asset)

    @cached_property
    def last(self) -> IntArray:
        """(asset in use,): its last rating."""
        return np.append(np.flatnonzero(self.first)[1:], len(self)) - 1

    def places_among(self, rows: IntArray) -> IntArray:
        """(rating,): its position among ``rows``, which have one for each asset and time."""
        at = pd.Index(rows).get_indexer(self.row)
        # Of several readings at one time, the last stands for them all.
        return np.minimum.accumulate(np.where(at < 0, len(rows), at)[::-1])[::-1]

    def sample(self, most: int, rng: np.random.Generator) -> tuple[Inspections, str]:
        """The records; or past so many ratings those of fewer assets, and words for which."""
        if len(self) <= most:
            return self.records, ""
        n_assets = max(len(self.last) * most // len(self), 1)
        chosen = np.zeros(len(self.records.assets) + 1, dtype=bool)
        chosen[rng.choice(self.asset[self.last], n_assets, replace=False)] = True
        which = f"{counted(n_assets, 'asset')}, chosen at random"
        return self.records.take(chosen[self.records.asset]), which

    def take(self, at: IntArray | BoolArray) -> "Ratings":
        """Those that ``at`` picks, with no record of the rest."""
        return replace(self, row=self.row[at], code=self.code[at])

    def without(self, unwanted: BoolArray, reason: str) -> "Ratings":
        """These ratings, with the ``unwanted`` ones set aside."""
        if not unwanted.any():
            return self
        earlier = self.set_aside.get(reason, self.row[:0])
        set_aside = self.set_aside | {reason: np.concatenate([earlier, self.row[unwanted]])}
        if unwanted.all():
            reasons = listing(f"{len(rows):,} {why}" for why, rows in set_aside.items())
            raise InputError(
                f"{self.records.table.name} has no usable rating. Rows set aside: {reasons}.\n"
                f"Check that '{self.records.settings.state}' is the column of ratings, and the "
                "settings under [data]."
            )
        return replace(self.take(~unwanted), set_aside=set_aside)

    def refuse_or_skip(self, bad: BoolArray, key: str, fault: str, reason: str) -> "Ratings":
        """Apply ``unreadable`` to the ratings whose cell in the column ``key`` is ``bad``."""
        records = self.records
        if bad.any() and records.settings.unreadable != "skip":
            row = int(self.row[bad].min())
            raise InputError(
                f"{records.subject(row)} has '{records.written(key, row)}' in the column "
                f"'{getattr(records.settings, key)}', {fault}.\n"
                f"{others(bad.sum() - 1)}Correct it. {SKIP}"
            )
        return self.without(bad, reason)


def code_ratings(records: Inspections, states: States) -> Ratings:
    """Place each row on the scale, or set it aside, or refuse it.

    Readings of a measured level all get the first state, and any at one time are all kept. On a
    scale with a vague rating they get that, unless they are among its codes. A row of several
    components gets the worst of their ratings.
    """
    measured = records.settings.value is not None
    for rating in () if records.settings.quantities else records.settings.missing or ():
        if rating_key(rating) in states.codes and not (states.cuts or measured):
            raise InputError(
                f"the rating {rating} is in `missing` under [data], and also under [states]. "
                "Remove it from one of them."
            )
    if records.settings.components:
        code = np.max([_of_component(records, n, states) for n in records.settings.components], 0)
    elif measured:
        code = -(np.isnan(records.numbers.value) | records.unrated).astype(np.int16)
        if states.either:
            named = _codes(records, states).astype(np.int16)[records.rating.codes]
            code = np.where((named < 0) & (code == 0), len(states), named)
    elif records.settings.quantities:
        code = _fullest_states(records, states)
    else:
        code = _codes(records, states).astype(np.int16)[records.rating.codes]
    # A state may be called "None", so the scale has the first word.
    unrated = records.unrated & (code < 0)
    unknown = ~unrated & (code < 0)
    if unknown.any() and records.settings.unreadable != "skip":
        raise _unknown_rating(records, states, unknown)

    row = records.in_order
    ratings = Ratings(records, states, row, code[row].astype(np.int64), {})
    reasons = {"not rated": unrated, "unreadable rating": unknown, **records.unplaced(code >= 0)}
    if len(impossible := records.stray_times.impossible):
        reasons["impossible time"] = np.isin(np.arange(len(records)), impossible)
    for reason, unwanted in reasons.items():
        ratings = ratings.without(unwanted[ratings.row], reason) if unwanted.any() else ratings
    return ratings if measured else _one_at_a_time(ratings)


def _fullest_states(records: Inspections, states: States) -> IntArray:
    """(row,): the state that holds most of an element's quantity, or -1 if it has none."""
    if records.quantities.shape[1] != len(states):
        raise InputError(
            f"{records.table.name} has quantities in {listing(records.settings.quantities or ())}, "
            f"but the states are {listing(states.order)}. Give one state for each, under [states]."
        )
    return np.where(records.unrated, -1, records.quantities.argmax(axis=1))


def _of_component(records: Inspections, name: str, states: States) -> IntArray:
    """(row,): its code, or -1."""
    own = records.of_component(name)
    code = _codes(own, states)[own.rating.codes]
    if (unknown := (code < 0) & ~own.unrated).any() and records.settings.unreadable != "skip":
        raise InputError(f"in the column '{name}', {_unknown_rating(own, states, unknown)}")
    return code


def _codes(records: Inspections, states: States) -> IntArray:
    """(distinct rating,): its code, or -1. With cuts, a number is never a state's name."""
    texts = records.rating.categories
    if not states.cuts:
        return np.array([states.codes.get(rating_key(text), -1) for text in texts], dtype=np.int64)
    values = numbers_in(pc.utf8_rtrim(texts_of(records.rating), "% "))
    codes, words = states.bands(values), np.flatnonzero(np.isnan(values))
    codes[words] = [states.codes.get(rating_key(text), -1) for text in texts[words]]
    return np.where(np.isfinite(values) & records.means_unrated, -1, codes)


def _unknown_rating(records: Inspections, states: States, unknown: BoolArray) -> InputError:
    row = int(unknown.argmax())
    rating = records.rating[row]
    alike = np.asarray(records.rating == rating)
    also = records.rating[unknown & ~alike].unique()
    key = rating_key(rating)
    literal = key if key.lstrip("-").replace(".", "", 1).isdigit() else as_toml(rating)
    wanted = f"the states are {listing(states.order, 50)}"
    remedy = "If it counts as one of the states, add it to `merge` under [states]."
    if records.settings.value:
        wanted, remedy = (
            'a reading must be a number, or a limit such as "<0.5"',
            "If it names a state, add it to `codes` under [measurement]."
            if states.either
            else 'If it means "not detected", write the detection limit, as in "<0.5".',
        )
    elif states.cuts:
        wanted, remedy = "`cuts` under [states] need a number", "If not, correct it."
    elif len(also) > MOST_STATES:
        remedy = "If the ratings are an index, add `cuts` under [states]."
    return InputError(
        f"{records.subject(row)} has {records.settings.noun} {rating}, but {wanted}.\n"
        + others(alike.sum() - 1)
        + (f"Also unknown: {listing(also, 10)}. " if len(also) else "")
        + f'If {rating} means "not {records.settings.verb}", add `missing = [{literal}]` '
        + "under [data]. "
        + remedy
        + "\nThose go in a model file, which `bayes-degrade describe --write-model` starts."
    )


def _changes(values: IntArray | FloatArray) -> BoolArray:
    return np.append(True, values[1:] != values[:-1])


def _remedy(ratings: Ratings, repeats: BoolArray) -> str:
    """For different ratings at one time, which may be of assets that share a part of their name."""
    table, settings = ratings.records.table, ratings.records.settings
    taken = list(named_columns(table, settings))
    more = further_parts(table, ratings.row, ratings.asset, repeats, taken)
    usual = 'orrect one, or add `duplicates = "last"` or `duplicates = "worst"` under [data].'
    if not more:
        return f"C{usual}"
    own = [settings.asset] if isinstance(settings.asset, str) else settings.asset or ()
    # To keep one of each would lose much of the records.
    rest = "correct them, or see `duplicates`." if repeats.mean() > 0.2 else f"c{usual}"
    return (
        f"Such rows differ in {listing(map(repr, more))}.\n"
        f"{advice_on_parts(table, [*own, *more])} If not, {rest}"
    )


def _rating_in(records: Inspections, row: int) -> str:
    return f"rating {records.rating[row]}"


def _quantities_in(records: Inspections, row: int) -> str:
    return f"the quantities {listing(f'{amount:.12g}' for amount in records.quantities[row])}"


def _one_at_a_time(ratings: Ratings) -> Ratings:
    records = ratings.records
    repeats = ~(ratings.first | _changes(ratings.time))
    if not repeats.any():
        return ratings
    code, place, said = ratings.code, ratings.states.places[ratings.code], _rating_in
    if records.settings.quantities:
        amounts, said = records.quantities[ratings.row], _quantities_in
        code, place = (
            unique_rows(*amounts.T)[0],
            amounts @ ratings.states.places[: amounts.shape[1]],
        )
        place = place / amounts.sum(axis=1)
    conflicts = repeats & (np.diff(code, prepend=0) != 0)
    if conflicts.any() and records.settings.duplicates not in ("last", "worst"):
        at = int(conflicts.argmax())
        before, row = ratings.row[at - 1], ratings.row[at]
        more = conflicts.sum() - 1
        raise InputError(
            f"{records.subject(row)} has {said(records, row)} at "
            f"{records.written('time', row)}, but {said(records, before)} at the same time "
            f"in {records.table.place(before)}.\n"
            + (f"{counted(more, 'more conflict')} like it. " if more else "")
            + _remedy(ratings, repeats)
        )

    moment = np.cumsum(~repeats) - 1
    rank = np.zeros(len(ratings))
    if records.settings.duplicates == "worst":
        rank = place
    ranked = np.lexsort((rank, moment)) if rank.any() else np.arange(len(ratings))
    overruled = code != code[ranked[np.diff(moment, append=-1) != 0]][moment]
    # Of the rows that agree the first is kept, as its other columns are of that time.
    repeated = np.zeros(len(ratings), dtype=bool)
    repeated[~overruled] = np.diff(moment[~overruled], prepend=-1) == 0
    return ratings.without(repeated, "repeated row").without(
        overruled[~repeated], "conflicting duplicate"
    )
