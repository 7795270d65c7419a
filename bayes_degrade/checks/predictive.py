"""Posterior predictive checks, on the real inspection times.

Under each draw, every rating is drawn again given the asset's real ratings before it. The tail
probability is the share of draws whose new counts lie at least as far from their expected values as
the real ones do, by the sum of (count - mean)**2 / (variance + 1/2).

In a survey each rating, real or drawn, counts by its asset's scaled sampling weight. Readings of a
measured level have checks of their own, in ``reading_checks``.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayes_degrade.arguments import check_whole
from bayes_degrade.arrays import (
    FloatArray,
    count_draws,
    each_draw,
    quantiles,
    thin_draws,
    unique_rows,
)
from bayes_degrade.checks.element_checks import element_checks
from bayes_degrade.checks.questions import (
    MOVES,
    SUGGESTS,
    TITLES,
    Question,
    questions,
)
from bayes_degrade.checks.reading_checks import reading_checks
from bayes_degrade.display import as_html
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.unfitted import as_fit
from bayes_degrade.interval_mass import interval_ends, takes_ci_prob
from bayes_degrade.model.binding import Binding, Records
from bayes_degrade.model.model import Model
from bayes_degrade.model.written_ratings import written, written_before
from bayes_degrade.prediction.breakdowns import stacked
from bayes_degrade.processes.parts import OneStepAhead
from bayes_degrade.records import attributes
from bayes_degrade.tasks import on_threads
from bayes_degrade.text import number

N_REPLICATES, FEWEST_DRAWS, BUDGET = 256, 64, 5e8
"""Where the draws would cost more than the last, fewer of them each give several replicates."""
STEP_COST = 20
MANY_CHANCES = 50_000
"""From so many steps times states, threads gain more than they lose in taking turns."""
LEVEL = 0.01
"""A lower tail probability is a misfit."""
MOST_RATINGS, MOST_READINGS = 200_000, 20_000
FAR_PRIORS = "that the priors are far from the records: check their unit, or widen them"
HAZARDS = np.array([0, 0.03, 0.1, 0.3, 0.7, 1.5, 3, np.inf])
"""The bands of the cumulative hazard of an entry, since the row before."""


@dataclass(frozen=True, eq=False)
class PredictiveChecks:
    """Real counts beside those that a fit expects. ``plot_check`` draws one check.

    Attributes
    ----------
    summary
        Indexed by check: its ``title``, its ``tail_probability``, whether that shows a ``misfit``,
        and its ``meaning`` in words.
    table
        For each ``check``, ``group`` and ``outcome``: the ``ratings`` in the group, the count
        ``observed``, that ``expected``, and the ``lower`` and ``upper`` ends of its 95% band.
    of_readings
        Whether the records are measurements or quantities. The ``outcome`` is then a statistic of
        the group's steps from one record to the next, and the summary has the groups' ``axis``.
    """

    summary: pd.DataFrame
    table: pd.DataFrame
    states: tuple[str, ...]
    unit: str
    notes: tuple[str, ...] = ()
    of_readings: bool = False

    def _repr_html_(self) -> str:
        return as_html("Predictive checks", {"": self.summary})

    def __repr__(self) -> str:
        rows = self.summary.itertuples()
        lines = [
            f"{r.Index} (tail probability {r.tail_probability:.3f}): {r.meaning}" for r in rows
        ]
        return "\n".join([*lines, *self.notes])


class Counts(NamedTuple):
    """One check under one draw. Each array is (group, outcome)."""

    observed: FloatArray
    mean: FloatArray
    variance: FloatArray
    replicated: FloatArray


@takes_ci_prob
def predictive_checks(
    fit: Fit | Model, records: Records | None = None, *, seed: int = 0, ci_prob: float | None = None
) -> PredictiveChecks:
    """Set the records beside what the fit expects of them, each rating given those before it.

    Readings of a measured level are replicated as whole histories, from their first.

    Parameters
    ----------
    fit
        A fit, or a model with given parameters. With priors alone, this is a prior check.
    records
        Other records than the fit's own.
    seed
        That of the replicates.

    Notes
    -----
    An improvement that splits a history is not checked, and a rating of several states is shared
    among them. Past 200,000 ratings or 20,000 readings, assets are chosen at random. Steps to and
    from a censored reading are left out, and so is a check that has too few steps.

    Examples
    --------
    >>> found = bd.predictive_checks(bd.fit(model, records, method="mle"))
    >>> found.summary["misfit"].to_dict()
    {'shares_by_time': False, 'transitions_by_gap': False, 'runs': False, 'reversals': False}
    """
    check_whole("seed", seed, 0)
    fit, rng = as_fit(fit, records), np.random.default_rng(seed)
    fit, notes = _of_a_size(fit, rng)
    binding = fit.binding
    if not binding.histories.span:
        raise InputError("no time passes within any history, so there is no rating to check.")
    if fit.model.measurement or fit.model.elements:
        cause = FAR_PRIORS if fit.method == "prior" else None
        checks = element_checks if fit.model.elements else reading_checks
        rows, tables, more = checks(fit, N_REPLICATES, LEVEL, cause, rng)
    else:
        rows, tables, more = _rating_checks(fit, rng)
    if not rows:
        raise InputError(
            "every rating follows for certain, or at a known time, so none can be checked."
        )
    if binding.records.on_calendar and not binding.records.settings.built:
        more.append(
            "For a check by age, name the column of when each was new as `built` under [data]."
        )
    return PredictiveChecks(
        pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="check")),
        stacked(tables, "check"),
        fit.model.states.names,
        fit.unit,
        (*notes, *more),
        bool(fit.model.measurement or fit.model.elements),
    )


def _rating_checks(
    fit: Fit, rng: np.random.Generator
) -> tuple[dict[str, dict[str, object]], dict[str, pd.DataFrame], list[str]]:
    """By check, its row of the summary and its table; and notes."""
    binding = fit.binding
    ahead = binding.likelihood.one_step_ahead(fit.asset_draws)
    steps = _Steps(binding, ahead)
    cost = ahead.cost + STEP_COST * steps.means.size
    n_draws = FEWEST_DRAWS * int(np.clip(BUDGET // (cost * FEWEST_DRAWS + 1), 1, 4))
    draws = thin_draws(fit.asset_draws, n_draws)
    repeats = -(-N_REPLICATES // count_draws(draws))
    streams = zip(each_draw(draws), rng.spawn(count_draws(draws)), strict=True)
    each = on_threads if steps.means.size > MANY_CHANCES else map
    runs = list(chain(*each(lambda own: [*steps.counts(own[0], repeats, own[1])], streams)))

    rows, tables = {}, {}
    for name in steps.questions if fit.method == "prior" else runs[0]:
        counts = Counts(*map(np.array, zip(*(run[name] for run in runs), strict=True)))
        question = steps.questions.get(name, steps.on_entries)
        if name in steps.questions and (fit.method == "prior" or fit.other_records):
            counts = _over_all_draws(counts)
        if fit.method == "prior":
            question = question._replace(suggests=FAR_PRIORS)
        outcomes = MOVES if question.of_moves else fit.model.states.names
        table = _table(counts, question, outcomes if name in steps.questions else ["entry"])
        if len(table):
            tables[name], rows[name] = (
                table.drop(columns="z"),
                _verdict(name, counts, table, question),
            )
    notes = [
        "Each rating counts by its sampling weight, on the scale of the effective sample size. "
        "The bands are approximate where the weights depend on the ratings."
    ] * bool(binding.records.settings.sampling_weight)
    return rows, tables, notes


class _Steps:
    """The steps that end at a visit, with those that are alike in one row; and all the steps."""

    def __init__(self, binding: Binding, ahead: OneStepAhead) -> None:
        histories, observation, exact = binding.histories, binding.observation, binding.model.exact
        self.ahead, states = ahead, histories.ratings.states
        stepped, before = observation.later & (histories.gap > 0), written_before(histories)
        count = attributes.amounts(histories.ratings, "count")
        weight = attributes.scaled_weights(histories.ratings)
        visits = stepped & ~histories.entry & (count >= 0.5)
        if exact.all():
            visits[:] = False
        self.questions = questions(histories, visits, binding.model.calendar)
        at = np.flatnonzero(visits)
        traits = [ahead.case, observation.evidence.kind, before.category, weight]
        row, first = unique_rows(
            *(c[at] for c in [*traits, *(q.group for q in self.questions.values())])
        )
        self.size = np.bincount(row, count[at].round(), len(first)).astype(np.int64)
        at = at[first]
        self.weight = weight[at, np.newaxis]
        self.case, self.means = ahead.case[at], written(histories.ratings, at).means
        self.vague = np.flatnonzero(self.means.sum(axis=1) > 1)
        # An exact state would have had a row of its own, unless the asset was in it already.
        unseen = ~exact | before.means
        self.unseen, self.written = unseen[at], before.shares[at]
        self.rate = observation.one_ahead(at)
        change = np.sign(np.arange(len(states)) - before.place[at, np.newaxis])
        move = (
            (len(MOVES) * np.arange(len(at))[:, np.newaxis] + change + 1).astype(np.int64).ravel()
        )
        shape = len(MOVES) * len(at), len(move)
        self.moves = csr_array((np.ones(len(move)), (move, np.arange(len(move)))), shape)
        """It sums (row, state) into (row, move), both flattened."""
        groups = [question.group[at] for question in self.questions.values()]
        cell, first = unique_rows(np.zeros(len(at)), *groups)
        self.cells = csr_array((weight[at], (cell, np.arange(len(at)))), (len(first), len(at)))
        """It sums the rows that are in the same group under every question."""
        self.sums = {}
        for (name, question), group in zip(self.questions.items(), groups, strict=True):
            (cells,) = np.nonzero(group[first] >= 0)
            places = np.ones(len(cells)), (group[first[cells]], cells)
            self.sums[name] = csr_array(places, (len(question.labels), len(first)))

        at = np.flatnonzero(stepped & exact.any() & (binding.model.process.step is None))
        self.waits = (
            ahead.case[at],
            unseen[at],
            histories.entry[at],
            histories.count[at],
            weight[at],
        )
        labels = [f"{a:g} to {b:g}" for a, b in pairwise(HAZARDS[:-1])]
        phrase = "entries at a cumulative hazard of {group}"
        self.on_entries = Question(
            at, [*labels, f"{HAZARDS[-2]:g} or more"], False, phrase, SUGGESTS["entries"]
        )

    def counts(
        self, values: Mapping[str, FloatArray], repeats: int, rng: np.random.Generator
    ) -> Iterator[dict[str, Counts]]:
        """For each of some replicates under one draw."""
        states = self.ahead.states(values)
        true = _scaled(states[self.case] * self.unseen, self.written)
        chances = _scaled(self.rate(values, true).clip(0), self.written)
        size = self.size[:, np.newaxis]
        observed = (self.means * size).astype(np.float64)
        # A vague rating is shared out among the states that it means.
        within = _scaled((chances * self.means)[self.vague], self.means[self.vague])
        observed[self.vague] = rng.multinomial(self.size[self.vague], within)
        fixed = [
            self._totals(observed),
            self._totals(chances, lambda p: size * p),
            self._totals(chances, lambda p: self.weight * size * p * (1 - p).clip(0)),
        ]
        for _ in range(repeats):
            totals = [*fixed, self._totals(rng.multinomial(self.size, chances).astype(np.float64))]
            found = {name: Counts(*(each[name] for each in totals)) for name in self.questions}
            yield found | self._entries(states, rng)

    def _totals(
        self, by_state: FloatArray, term: Callable[[FloatArray], FloatArray] = np.asarray
    ) -> dict[str, FloatArray]:
        """(group, outcome) for each question: the weighted sum of a ``term`` over the steps."""
        by_move = (self.moves @ by_state.ravel()).reshape(-1, len(MOVES))
        terms = {False: self.cells @ term(by_state), True: self.cells @ term(by_move)}
        return {name: self.sums[name] @ terms[q.of_moves] for name, q in self.questions.items()}

    def _entries(self, states: FloatArray, rng: np.random.Generator) -> dict[str, Counts]:
        """With the cumulative hazard as the clock, entries come at a rate of 1 (Cox and Snell)."""
        case, unseen, entry, count, weight = self.waits
        if not len(case):
            return {}
        hazard = -np.log((states[case] * unseen).sum(axis=1).clip(1e-300, 1))
        band = np.searchsorted(HAZARDS, hazard, "right") - 1
        exposure = np.minimum(hazard[:, np.newaxis], HAZARDS)
        mean, variance = np.diff(count @ exposure), np.diff(count * weight @ exposure)
        observed = np.bincount(band, entry * count, len(mean))
        # A weighted sum of Poisson counts is nearly a multiple of one.
        unit = np.divide(variance, mean, out=np.ones(len(mean)), where=mean * variance > 0)
        found = np.array([observed, mean, variance, unit * rng.poisson(mean / unit)])
        return {"entries": Counts(*found[..., np.newaxis])}


def _over_all_draws(counts: Counts) -> Counts:
    """Draws that have not seen the records need not each fit them, but only together."""
    mean, variance = (
        counts.mean.mean(axis=0),
        counts.variance.mean(axis=0) + counts.mean.var(axis=0),
    )
    return counts._replace(mean=mean[np.newaxis], variance=variance[np.newaxis])


def _scaled(chances: FloatArray, otherwise: np.ndarray) -> FloatArray:
    """Each row with a sum of 1."""
    total = partial(np.einsum, "rs->r")  # For short rows it is quicker than `sum`.
    if not (possible := total(chances) > 0).all():
        chances = np.where(possible[:, np.newaxis], chances, otherwise)
    return chances / total(chances)[:, np.newaxis]


def _of_a_size(fit: Fit, rng: np.random.Generator) -> tuple[Fit, list[str]]:
    most = MOST_READINGS if fit.model.measurement or fit.model.elements else MOST_RATINGS
    records, which = fit.binding.histories.ratings.sample(most, rng)
    return (fit.with_records(records), [f"The checks are on {which}."]) if which else (fit, [])


def _table(
    counts: Counts, question: Question, outcomes: list[str] | tuple[str, ...]
) -> pd.DataFrame:
    observed, expected = counts.observed.mean(axis=0), counts.mean.mean(axis=0)
    lower, upper = quantiles(counts.replicated, interval_ends())
    spread = counts.variance.mean(axis=0) + counts.mean.var(axis=0) + 0.5
    columns = {
        "ratings": np.broadcast_to(observed.sum(axis=1, keepdims=True).round(6), observed.shape),
        "observed": observed.round(6),
        "expected": expected,
        "lower": lower,
        "upper": upper,
        "z": (observed - expected) / np.sqrt(spread),
    }
    index = pd.MultiIndex.from_product([question.labels, outcomes], names=["group", "outcome"])
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    shown = (table["observed"] + table["expected"] > 0) & (counts.variance > 1e-9).any()
    return table[shown].reset_index()


def _verdict(
    name: str, counts: Counts, table: pd.DataFrame, question: Question
) -> dict[str, object]:
    real, new = (
        ((own - counts.mean) ** 2 / (counts.variance + 0.5)).sum(axis=(1, 2))
        for own in (counts.observed, counts.replicated)
    )
    tail = (1 + np.count_nonzero(new >= real - 1e-9)) / (1 + len(real))
    meaning = "No misfit shows."
    if tail < LEVEL:
        worst = table.iloc[table["z"].abs().argmax()]
        meaning = (
            f"The worst misfit is in {question.phrase.format(**worst)}: {worst['observed']:,.0f} "
            f"against {number(worst['expected'])} expected. This suggests {question.suggests}."
        )
    return {
        "title": TITLES[name],
        "tail_probability": tail,
        "misfit": tail < LEVEL,
        "meaning": meaning,
    }
