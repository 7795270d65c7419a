"""Ratings arranged into histories that a model can produce."""

from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.records import attributes
from bayes_degrade.records.attributes import Ages
from bayes_degrade.records.cells import parse_numbers
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.records.possibilities import Possibilities, explain_impossible, find_impossible
from bayes_degrade.records.ratings import Ratings, code_ratings
from bayes_degrade.records.rounding import Rounding, round_gaps
from bayes_degrade.records.service import Service
from bayes_degrade.records.service_follow_up import FollowUp, follow_up
from bayes_degrade.records.work import Jobs, usable_jobs
from bayes_degrade.records.work_timing import find_slots, narrowed
from bayes_degrade.states import States
from bayes_degrade.text import counted, listing


@dataclass(frozen=True, eq=False)
class Histories:
    """The ratings in use, and how each follows on. Every array has the axis (rating,)."""

    ratings: Ratings
    begins: BoolArray
    """Whether it is the first of a history."""
    from_new: BoolArray
    """Whether it is the first of a history from age 0, or from work that restarts a level."""
    best_when_new: int
    """The best state that an asset can be in at age 0."""
    gap: FloatArray
    """The time since the rating before, or since new; 0 at the start of any other history."""
    entry: BoolArray
    """Whether it records the moment of entering its state."""
    verified: BoolArray
    opens: BoolArray
    """Whether it is the asset's first, with nothing known of what came before."""
    age: FloatArray
    """NaN where it is unknown, or where the model has no use for it."""
    replaced: BoolArray
    """Whether its age shows that the asset was replaced since the rating before."""
    n_improvements: int
    """The number of histories that start at an improvement."""
    warnings: tuple[str, ...]
    rounding: Rounding
    """What became of gaps that were not whole steps, if the model has steps."""
    count: FloatArray
    """The factor on its log-likelihood: the count, times any scaled sampling weight."""
    work: Jobs | None = None
    """The recorded work, if the model has kinds of it and the records a table."""
    follow_up: FollowUp | None = None
    """Who stayed in service and who left, if the model has exits."""
    work_level: FloatArray | None = None
    """If work restarts a measured level: the level at which a history ``from_new`` starts after
    work, or NaN."""
    work_outcome: IntArray | None = None
    """Its kind's place among those whose outcome is estimated, or -1."""

    def __len__(self) -> int:
        return len(self.ratings)

    def take(self, at: IntArray) -> "Histories":
        """With copies of the arrays, for these ratings."""
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: own[at] for name, own in arrays.items() if isinstance(own, np.ndarray)}
        return replace(self, ratings=self.ratings.take(at), **arrays)

    @property
    def followed_until(self) -> FloatArray:
        """(asset,): the time of its last rating, or with exits the end of its follow-up."""
        time = self.ratings.time.copy()
        if self.follow_up:
            np.maximum.at(time, self.follow_up.stretches.rating, self.follow_up.stretches.end)
        return time[self.ratings.last]

    @property
    def is_followed(self) -> BoolArray:
        """(rating,): whether the likelihood has the time after it, though no step to a rating."""
        return np.isin(
            np.arange(len(self)), self.follow_up.stretches.rating if self.follow_up else ()
        )

    @property
    def assets(self) -> pd.Index:
        """The names of the assets in use."""
        return self.ratings.records.assets[self.ratings.asset[self.ratings.last]]

    @property
    def n_unordered(self) -> int:
        """The number of jobs whose outcomes may be on either side of a rating."""
        slots = find_slots(self.work, self.ratings, self.from_new, self.gap, self.age)
        return int((slots.opens & (slots.waiting > 0)).sum()) if slots else 0

    @cached_property
    def span(self) -> float:
        """The longest time for which any one asset was followed."""
        return float(np.bincount(self.ratings.asset, self.gap).max())

    @property
    def old_age(self) -> float | None:
        """The age that one rating in twenty is past, among those above 0, if there are any."""
        ages = self.age[self.age > 0]
        return float(np.quantile(ages, 0.95, method="higher")) if len(ages) else None

    @property
    def code_before(self) -> IntArray:
        """The code of the rating that its step starts from; from new, ``best_when_new``."""
        return np.where(self.from_new, self.best_when_new, np.roll(self.ratings.code, 1))

    @cached_property
    def leaving_ages(self) -> FloatArray | None:
        """(state,): the geometric mean of the ages in the middle of the steps that pass out of it.

        A state with no such step has that of all steps.
        """
        steps = np.flatnonzero((self.gap > 0) & (self.age > 0))
        if not len(steps):
            return None
        state = self.ratings.states.meanings.argmax(axis=1)
        old, new = state[self.code_before[steps]], state[self.ratings.code[steps]]
        middle = np.maximum(self.age[steps] - self.gap[steps] / 2, self.age[steps] / 2)
        found = []
        for at in range(len(self.ratings.states)):
            passes = ((old == at) & (new != at)) | ((old < at) & (at < new))
            found.append(np.average(np.log(middle), weights=self.count[steps] * (passes + 1e-12)))
        return np.exp(found)

    def tally(self) -> dict[str, object]:
        """What became of the rows: ``read`` is ``used`` plus all that were ``set_aside``."""
        records, aside = self.ratings.records, self.ratings.set_aside
        jobs, work = self.work, records.work
        omitted = Counter(row.reason for row in records.table.omitted)
        return {
            "read": len(records) + omitted.total(),
            "used": len(self),
            "assets": len(self.ratings.last),
            "set_aside": {**omitted, **{reason: len(rows) for reason, rows in aside.items()}},
            "histories": int(self.begins.sum()),
            "split_at_improvements": self.n_improvements,
            **({"replacements": int(self.replaced.sum())} if self.replaced.any() else {}),
            "steps": int((self.gap > 0).sum()),
            **({"rounded_gaps": self.rounding.n_rounded} if self.rounding.n_rounded else {}),
            **({} if jobs is None or work is None else {"work": jobs.tally(work)}),
        }

    def require_steps(self) -> None:
        """Raise unless some time passes within a history."""
        if self.span > 0:
            return
        records = self.ratings.records
        if not self.ratings.first.all():
            raise InputError(
                f"{records.table.name}: every later rating of an asset is an improvement or a "
                "repair, so there is no deterioration to learn from.\n"
                "Check that the states are listed from best to worst."
            )
        if records.settings.of_elements:
            raise InputError(
                f"{records.table.name}: no element is inspected twice, so there is no change to "
                "learn from.\nAdd another year's file. Or join an inventory as `attributes`, and "
                'learn from the ages with `start = "new"` under [process].'
            )
        raise InputError(
            f"{records.table.name}: no asset is {records.settings.verb} twice, so there is no "
            f"change to learn from.\nCheck that the column '{records.settings.asset_column}' names "
            'the asset and not the inspection. If ages are known, `start = "new"` under [process] '
            f"learns from single {records.settings.noun}s; it needs times that are ages, or "
            "`built` under [data]."
        )


def usable_ratings(records: Inspections, states: States, ages: Ages) -> Ratings:
    """The rows that are rated, and whose optional columns can be used."""
    ratings = code_ratings(records, states)
    if records.settings.of_elements and records.settings.built and ages == "needed":
        # An inventory seldom lists just the bridges that have elements.
        ratings = ratings.without(np.isnan(attributes.built(ratings)), "unknown age")
        ratings = ratings.without(attributes.age(ratings) < 0, "negative age")
    return attributes.with_usable_attributes(ratings, ages)


def after_recorded_work(ratings: Ratings) -> BoolArray:
    """(rating,): whether ``built`` shows a replacement since the rating before, or ``repaired`` a
    repair. An improvement there says nothing of the scale's direction, whatever the family."""
    repaired = attributes.after_known_repair(ratings)
    try:
        built = attributes.built(ratings)
    except InputError:  # Only a model that uses ages needs that column to be readable.
        return repaired
    # A bare year can lie before a dated rating from earlier in that year.
    since = np.floor(np.roll(ratings.time, 1))
    return repaired | (~ratings.first & (built > np.roll(built, 1)) & (built >= since))


def build_histories(ratings: Ratings, possible: Possibilities) -> Histories:
    """Apply the one rule for ratings that the model cannot produce.

    At the first rating that is impossible given those before it, an improvement follows the
    setting ``improvements``, and anything else is an error.
    """
    policy = ratings.records.settings.improvements
    repaired = attributes.after_known_repair(ratings)
    begins = ratings.first | repaired
    gap = ratings.time.copy()
    gap[1:] -= ratings.time[:-1]
    from_new = np.zeros(len(ratings), dtype=bool)
    age, replaced = np.broadcast_to(np.nan, len(ratings)), np.zeros(len(ratings), dtype=bool)
    if possible.ages != "ignored":
        age, built = attributes.age(ratings), attributes.built(ratings)
        replaced = (
            ~ratings.first & (built > np.roll(built, 1)) & (built >= np.roll(ratings.time, 1))
        )
        begins |= replaced
    if possible.from_new:
        from_new = replaced | (ratings.first & ~(repaired & (age > 0)))
        gap = np.where(from_new, age, gap)
    entry, best_when_new = possible.exact_ratings[ratings.code], int(possible.new_states.argmax())
    if entry.any():
        previous: IntArray = np.where(from_new, best_when_new, np.roll(ratings.code, 1))
        entry &= (ratings.code != previous) | (attributes.flagged(ratings, "entered") & (gap > 0))
    verified = attributes.flagged(ratings, "verified")
    opens = ratings.first & ~repaired & ~from_new

    work = usable_jobs(ratings, possible.work, possible.ages == "needed") if possible.work else None
    if work is not None:
        work = narrowed(work, ratings, entry & (~begins | from_new), from_new | replaced, age)
    slots = find_slots(work, ratings, from_new, gap, age)
    found = find_impossible(ratings, possible, begins, opens, from_new, gap, entry, verified, slots)
    improves = found.improves
    dropped = np.zeros(len(ratings), dtype=bool)
    if policy == "drop":
        # What follows an asset's first improvement does not matter, as the asset is left out.
        dropped = pd.Series(improves).groupby(ratings.asset).cummax().to_numpy()
    refused = found.impossible & ~dropped & (~improves | (policy == "refuse"))
    count, rounding = attributes.likelihood_weights(ratings), Rounding()
    stepped = ~(begins | improves) | from_new
    whole = np.where(stepped, gap, 0.0)
    if possible.step and not dropped.any():
        whole, rounding = round_gaps(ratings, whole, count, possible.step)
    if refused.any():
        raise explain_impossible(ratings, possible, found, refused, from_new, gap, entry)
    if dropped.any():
        unwanted = np.isin(ratings.asset, ratings.asset[dropped])
        return build_histories(ratings.without(unwanted, "asset with an improvement"), possible)

    begins |= improves
    followed = None
    if possible.exits:
        followed = follow_up(Service(ratings), stepped, entry & stepped, possible.step)
    repeats = stepped & ~entry & possible.reenterable[ratings.code]
    return Histories(
        ratings,
        begins,
        from_new,
        best_when_new,
        whole,
        entry & stepped,
        verified,
        opens,
        age,
        replaced,
        int(improves.sum()),
        _on_index(ratings)
        + _on_improvements(ratings, improves)
        + _on_repeats(ratings, repeats)
        + attributes.on_fractional_counts(ratings)
        + rounding.warnings,
        rounding,
        count,
        work,
        followed,
    )


def _on_index(ratings: Ratings) -> tuple[str, ...]:
    """Any number falls in some band, even one that is a code for "not rated"."""
    if not (cuts := ratings.states.cuts):
        return ()
    records = ratings.records
    values = parse_numbers(records.column("state"))[ratings.row]
    found, reach = np.unique(values[np.isfinite(values)]), 5 * np.abs(cuts).max()
    odd = (np.abs(found) > reach) | ((found < 0) & (min(cuts) > 0))
    if min(cuts) > 0 and cuts[0] >= cuts[-1]:
        # A 0 that is far more common than the values near it.
        odd |= (found == 0) & (
            (values == 0).sum() > 2 * ((values > 0) & (values < min(cuts) / 3)).sum()
        )
    if not odd.any() or not reach:
        return ()
    at = np.isin(values, found[odd])
    shown = listing((f"{value:g}" for value in found[odd]), 5)
    return (
        f"{counted(int(at.sum()), 'rating')} of {shown}, first at "
        f"{records.table.place(ratings.row[at].min())}, are far from the rest of the index. If "
        'they mean "not rated", list them in `missing` under [data].',
    )


def _on_improvements(ratings: Ratings, improves: BoolArray) -> tuple[str, ...]:
    n_changes = np.count_nonzero(~ratings.first[1:] & (ratings.code[1:] != ratings.code[:-1]))
    if improves.sum() > (most := max(n_changes / 3, 2)):
        improves = improves & ~after_recorded_work(ratings)
    if improves.sum() <= most:
        return ()
    states = ratings.states
    return (
        f"{improves.sum():,} of the {n_changes:,} changes are improvements that the model cannot "
        f"produce, and each starts a new history. Check that {states.order[0]} is the best state "
        f"and {states.failure} the worst. If so, add `repairs` or [inspector_error] to the model.",
    )


def _on_repeats(ratings: Ratings, repeats: BoolArray) -> tuple[str, ...]:
    records = ratings.records
    if not repeats.any() or records.settings.entered:
        return ()
    return (
        f"In {counted(repeats.sum(), 'row')} an exact state repeats that can be left unseen and "
        f"entered again, first at {records.table.place(ratings.row[repeats].min())}. Each is read "
        "as one unbroken stay. If some are fresh entries the rates are too low: mark those in a "
        "column, and name it as `entered` under [data].",
    )
