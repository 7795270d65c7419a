"""The scale of condition states, and how written ratings map onto it."""

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from pydantic import StrictFloat, StrictInt, StrictStr

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.options import Options, option, plain
from bayes_degrade.text import listing

Label: TypeAlias = StrictInt | StrictFloat | StrictStr

MOST_STATES = 50
CUTS = "a list of numbers that all fall or all rise, such as [90, 80, 70]"


def rating_key(rating: object) -> str:
    """The form in which ratings are compared: 7, "7.0" and " 07" agree, as do "Good" and "good"."""
    text = " ".join(unicodedata.normalize("NFKC", str(rating)).split()).casefold()
    try:
        value = float(text)
    except ValueError:
        return text
    return f"{value + 0.0:.15g}" if math.isfinite(value) and "_" not in text else text


@dataclass(frozen=True)
class States(Options):
    """The condition states, from best to worst. The last is failure.

    Parameters
    ----------
    order
        The states, as numbers or text.
    merge
        For a state, the other ratings that count as that state.
    either
        For a rating that is not a state, the states of which it means one.
    working
        The states that count as working, for ``reliability``. By default all but the last.
    cuts
        For ratings that are an index, the values between the states, from the best. A value at a
        cut is in the band above it. One cut alone makes high values the better. ``order`` then only
        names the states, by default 1, 2, 3 and so on.

    Examples
    --------
    >>> states = bd.States([9, 8, 7, 6, 5, 4], merge={4: [3, 2, 1]}, either={"6/5": [6, 5]})
    >>> states.failure, states.ratings[-1]
    (4, '6/5')
    """

    section = "states"

    order: tuple[Label, ...] = option("a list of states from best to worst, such as [9, 8, 7]", ())
    merge: dict[Label, tuple[Label, ...]] = option("a table such as { 4 = [3, 2, 1] }", {})
    either: dict[Label, tuple[Label, ...]] = option('a table such as { "6/5" = [6, 5] }', {})
    working: tuple[Label, ...] | None = option("a list of states, such as [9, 8, 7]", None)
    cuts: tuple[StrictInt | StrictFloat, ...] | None = option(CUTS, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cuts is not None:
            self._check_cuts(self.cuts)
        if not self.order:
            raise InputError(
                "[states] has no `order`. Add it, as a list of states from best to worst, such as "
                "[9, 8, 7]; or for an index, add `cuts`."
            )
        if not 2 <= len(self.order) <= MOST_STATES:
            raise InputError(
                f"`order` under [states] must list from 2 to {MOST_STATES} states, best first. "
                f"It has {len(self.order)}."
            )
        # A model file's keys are always text. Written alike, equal scales compare equal.
        merge = {self.order[self.index(s, "`merge`")]: into for s, into in self.merge.items()}
        object.__setattr__(self, "merge", merge)
        object.__setattr__(self, "either", {str(k): v for k, v in self.either.items()})
        _ = self.codes, self.meanings, self.works()

    def __len__(self) -> int:
        return len(self.order)

    @property
    def failure(self) -> Label:
        """The last state."""
        return self.order[-1]

    @property
    def names(self) -> tuple[str, ...]:
        """The states as text."""
        return tuple(str(state) for state in self.order)

    @property
    def labels(self) -> list[Label]:
        """The distinct ratings: the states, then those of ``either``. A *code* indexes this."""
        return [*self.order, *self.either]

    @property
    def ratings(self) -> tuple[str, ...]:
        """The labels as text."""
        return tuple(str(label) for label in self.labels)

    @cached_property
    def codes(self) -> dict[str, int]:
        """The code for the ``rating_key`` of every rating that is understood."""
        pairs: list[tuple[Label, int]] = [(r, code) for code, r in enumerate(self.ratings)]
        for state, merged in self.merge.items():
            own = rating_key(state)
            pairs += [(r, self.index(state, "`merge`")) for r in merged if rating_key(r) != own]
        codes: dict[str, int] = {}
        for rating, code in pairs:
            if codes.setdefault(rating_key(rating), code) != code:
                raise InputError(
                    f"[states] has the rating {rating} twice. "
                    "Keep it in one place among `order`, `merge` and `either`."
                )
        return codes

    @property
    def places(self) -> FloatArray:
        """(code,): the mean place on the scale of the states that each rating can mean."""
        return self.meanings @ np.arange(len(self)) / self.meanings.sum(axis=1)

    @property
    def spread(self) -> FloatArray:
        """(code, state): each rating, shared evenly among the states that it can mean."""
        return self.meanings / self.meanings.sum(axis=1, keepdims=True)

    @cached_property
    def meanings(self) -> BoolArray:
        """(code, state): the states that each rating can mean."""
        meanings = np.eye(len(self.ratings), len(self), dtype=bool)
        for code, (rating, members) in enumerate(self.either.items(), start=len(self)):
            if not members:
                raise InputError(f"`either` gives no states for '{rating}'. List those it means.")
            meanings[code, self.indices(members, "`either`")] = True
        return meanings

    @property
    def failure_band(self) -> str:
        """With ``cuts``, the ratings that mean failure, as a clause. Otherwise nothing."""
        if self.cuts is None:
            return ""
        rises, last = self.cuts[0] < self.cuts[-1], self.cuts[-1]
        band = f"of {last:g} or more" if rises else f"under {last:g}"
        return f", which is an index {band} (the cuts are {listing(self.cuts, MOST_STATES)})"

    def bands(self, values: FloatArray) -> IntArray:
        """The state of each value of an index, by the ``cuts``."""
        cuts = np.array(self.cuts, dtype=np.float64)
        above = np.searchsorted(np.sort(cuts), values, side="right")
        return above if cuts[0] < cuts[-1] else len(cuts) - above

    @property
    def written(self) -> list[Label]:
        """For each state, a rating that means it: with ``cuts``, a value in its band."""
        if self.cuts is None:
            return list(self.order)
        cuts = np.array(self.cuts, dtype=np.float64)
        widths = np.diff(cuts) if len(cuts) > 1 else np.array([-abs(cuts[0]) or -1.0])
        ends = np.hstack([cuts[0] - widths[0], cuts, cuts[-1] + widths[-1]])
        return ((ends[1:] + ends[:-1]) / 2).round(12).tolist()

    def works(self, working: Iterable[object] | None = None) -> BoolArray:
        """(state,): whether it is among ``working``, which is by default this scale's own."""
        place = "`working`" if working is not None else "`working` under [states]"
        if working is None:
            working = self.order[:-1] if self.working is None else self.working
        elif isinstance(working, str) or not isinstance(working, Iterable):
            working = [working]
        works = np.isin(range(len(self)), self.indices(working, place))
        if works.all() or not works.any():
            raise InputError(
                f"{place} has {'all' if works.any() else 'none'} of the states. List some of "
                f"{listing(self.order, 50)}, and leave out those that count as failed."
            )
        return works

    def index(self, state: object, place: str) -> int:
        """The position of ``state``. ``place`` says who asks, for the error if it is no state."""
        keys = [rating_key(name) for name in self.order]
        if rating_key(state) not in keys:
            raise InputError(
                f"{place} names the state {state}, but the states are {listing(self.order, 50)}."
            )
        return keys.index(rating_key(state))

    def indices(self, states: Iterable[object], place: str) -> list[int]:
        """The positions of several states."""
        return [self.index(state, place) for state in states]

    def spread_over(self, given: object, place: str) -> FloatArray:
        """(state,): amounts in order, or by state with 0 for the rest; or 1 for one state."""
        given, found = plain(given), np.zeros(len(self))
        if isinstance(given, list) and len(given) != len(self):
            raise InputError(
                f"{place} has {len(given)} numbers. Give one for each of {listing(self.order, 50)}."
            )
        if isinstance(given, list):
            given = dict(zip(self.order, given, strict=True))
        for state, amount in (given if isinstance(given, dict) else {given: 1}).items():
            if isinstance(amount, bool) or not (
                isinstance(amount, int | float) and 0 <= amount < 1e30
            ):
                raise InputError(
                    f"{place} has {amount!r} for state {state}. Give a number, 0 or more."
                )
            found[self.index(state, place)] += amount
        return found

    def pairs(self, pairs: Iterable[tuple[Label, Label]], place: str) -> list[tuple[int, int]]:
        """The positions of pairs of different states, none given twice."""
        found: list[tuple[int, int]] = []
        for first, second in pairs:
            entry = f"[{first}, {second}] in {place}"
            pair = self.index(first, entry), self.index(second, entry)
            if pair[0] == pair[1]:
                raise InputError(f"{entry} pairs a state with itself. Remove it.")
            if pair in found:
                raise InputError(f"{entry} is there twice. Remove one.")
            found.append(pair)
        return found

    def pair_names(self, pairs: Iterable[tuple[int, int]]) -> tuple[str, ...]:
        """Labels such as ``9>8`` for pairs of positions."""
        return tuple(f"{self.order[first]}>{self.order[second]}" for first, second in pairs)

    def _check_cuts(self, cuts: tuple[float, ...]) -> None:
        usable = bool(cuts) and all(abs(cut) < 1e100 for cut in cuts)
        steps = np.diff(np.array(cuts, dtype=np.float64)) if usable else np.zeros(1)
        if not ((steps > 0).all() or (steps < 0).all()):
            raise InputError(f"`cuts` under [states] is {list(cuts)}, but it must be {CUTS}.")
        if self.merge:
            raise InputError("[states] has both `cuts` and `merge`. Remove `merge`.")
        if not self.order:
            object.__setattr__(self, "order", tuple(range(1, len(cuts) + 2)))
        if len(self.order) != len(cuts) + 1:
            raise InputError(
                f"[states] has {len(cuts)} `cuts`, which make {len(cuts) + 1} states, but `order` "
                f"has {len(self.order)}. Change one of them, or leave `order` out."
            )
