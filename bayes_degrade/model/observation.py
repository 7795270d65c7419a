"""The observation model of ratings, and where each history starts.

It composes plain and vague ratings (``written_ratings``), misclassification and gross error
(``inspector_error``) and copied ratings (``carry_over``).
"""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray, Draws, FloatArray, IntArray, Tensor, each_draw, ranks
from bayes_degrade.model import carry_over
from bayes_degrade.model.covariates.patterns import Patterns
from bayes_degrade.model.covariates.predictor import Predictor
from bayes_degrade.model.inspector_error import INSPECTOR_EFFECTS, Misrating, Raters
from bayes_degrade.model.new_state import NewState
from bayes_degrade.model.written_ratings import rating_values, written, written_before
from bayes_degrade.processes.backend import NUMPY, Backend
from bayes_degrade.processes.parameters import Effects, Parameter, Positive, Shares
from bayes_degrade.processes.protocol import ALL, NONE, Evidence, Legs, Tables
from bayes_degrade.records.cells import as_text, is_blank
from bayes_degrade.records.histories import Histories
from bayes_degrade.records.numbering import numbered

STARTS = ("initial", "restart")
"""The distributions of the true state at an asset's first rating, and at a later history's."""


class ObservationModel(Protocol):
    """How the truth gets written down. Making one encodes some records, which are its *rows*.

    ``truth`` is what the process moves: for ratings, a state's position. Where there are finitely
    many states, the model is also an ``Observer``, which has the same density as a table.
    """

    later: BoolArray
    """(row,): whether the likelihood scores it, and it does not open a history."""

    def parameters(self) -> list[Parameter]:
        """Those of its parameters that depend on the records."""

    def log_density(
        self, values: Mapping[str, Tensor], at: IntArray, truth: np.ndarray, xp: Backend
    ) -> Tensor:
        """Of the rows ``at``, each given its ``truth`` and the row before. The two broadcast."""

    def simulate(
        self,
        values: Mapping[str, FloatArray],
        redrawn: BoolArray,
        truth: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(row, ...): what is written, with the ``redrawn`` rows drawn from their ``truth``."""


class Observation(ObservationModel):
    """The ``ObservationModel`` of ratings, and their ``Observer``.

    The roots are one for each rating, uniform over the states it means, and then ``STARTS``.
    Next is the state at age 0, if it is uncertain. Last, under inspector error, is one for each
    verified rating that begins a history and means several states: its start's distribution,
    given that the state is among those. Like any verified first rating it is not scored.
    ``inspectors`` are those with an error of their own; by default, all in the records.
    """

    def __init__(
        self,
        histories: Histories,
        exact: BoolArray,
        misrating: Misrating | None,
        new: NewState,
        inspectors: Sequence[str] | None = None,
        patterns: Patterns | None = None,
        predictor: Predictor | None = None,
    ) -> None:
        self.predictor = predictor
        self.histories, self.misrating, self.patterns = histories, misrating, patterns
        self._exact, self._new_state = exact, new
        self._carries = bool(misrating and misrating.options.carry_over)
        self._new = new if new.certain is None else None
        ratings, states = histories.ratings, histories.ratings.states
        code, n_codes = ratings.code, len(states.ratings)
        exact_rating = (states.meanings @ exact)[code]
        self.fallible = self._can_be_wrong() & ~exact_rating
        """(rating,): whether it can be wrong."""
        self.inspectors, self.inspector = self._name_inspectors(inspectors)

        no_step = histories.begins & ~histories.from_new
        scored = ~no_step | self.fallible
        self.start = np.where(no_step & self.fallible, ~histories.opens, np.int16(NONE))
        """(rating,): index into ``STARTS``, where its state is drawn from one."""
        is_settled = ~scored | (~self.fallible & (code < len(states)))
        settled = np.where(is_settled, code.astype(np.int16), NONE)
        n_roots = n_codes + len(STARTS) + bool(self._new)
        new_root = n_codes + len(STARTS) if new.certain is None else new.certain
        narrows = ~scored & (code >= len(states)) & (misrating is not None)
        narrowed, root = np.unique(
            n_codes * ~histories.opens[narrows] + code[narrows], return_inverse=True
        )
        self._narrowed = np.divmod(narrowed, n_codes)
        """For each of those last roots: its index into ``STARTS``, and its rating's code."""
        settled[narrows] = n_roots + root
        n_roots += len(narrowed)
        origin = np.where(histories.from_new, new_root, np.roll(settled, 1))
        origin = np.where(no_step, n_codes + self.start, origin)

        self.later = scored & (self.start == NONE)

        follows = self.fallible & ~histories.begins & self._carries
        self._copyable = carry_over.copyable(follows, exact_rating)
        # Zeros that are never written to take no memory.
        steps, nothing = np.flatnonzero(scored), np.zeros(len(code), dtype=np.int64)
        legs = (
            predictor.segments.legs(scored, predictor.pattern)
            if predictor
            else Legs(steps, histories.gap[ALL if scored.all() else steps], nothing[: len(steps)])
        )
        n_patterns = int(predictor.pattern.max()) + 1 if predictor else 1
        self._error_pattern = patterns.error_pattern if patterns else nothing
        # A rating that cannot be wrong needs no rater of its own.
        self._raters = self._rated_by(self.inspector, self._error_pattern * self.fallible)
        rater = self._sources()
        # The rate of an entry depends on the pattern under which it happens.
        entry = np.zeros(len(code), np.int32)
        entry[legs.rating] = legs.pattern + 1
        entry *= histories.entry
        traits = code, self.fallible, entry, carry_over.encode(code, self._copyable), rater
        shape = n_codes, 2, n_patterns + 1, 3, int(rater.max()) + 1
        kind, keys = numbered(np.ravel_multi_index(traits, shape))
        self._kinds = np.unravel_index(keys, shape)
        self._unrated = np.ones((int(len(legs.rating) > len(steps)), len(states)))
        n_kinds = len(keys) + len(self._unrated)
        own = predictor.pattern[predictor.segments.at] if predictor else None
        self.evidence = Evidence(
            histories, exact, scored, kind, origin, settled, legs, own, n_kinds, n_roots, n_patterns
        )

    def _can_be_wrong(self) -> BoolArray:
        """(rating,): whether other states than those that it names can have given it."""
        return ~self.histories.verified & (self.misrating is not None)

    def _sources(self) -> IntArray:
        """(rating,): ratings with one code have one emission only if they agree in this."""
        return self._raters.index if self._raters else np.zeros(len(self.fallible), dtype=np.int64)

    @property
    def assumptions(self) -> list[str]:
        """What a fit takes from the records that the model could have stated."""
        return []

    def suited(self, parameters: list[Parameter]) -> list[Parameter]:
        """A model's parameters, with any default prior that goes by what is written here."""
        return parameters

    @property
    def observed(self) -> np.ndarray:
        """(rating,): what was written down, as the numbers that PyMC and ArviZ hold."""
        return self.as_observed(written(self.histories.ratings).category)

    def as_observed(self, simulated: np.ndarray) -> np.ndarray:
        """The result of ``simulate``, as such numbers."""
        return rating_values(self.histories.ratings.states)[simulated]

    @property
    def jumps(self) -> FloatArray:
        """(rating,): roughly, the information that its step has on a log rate."""
        histories, rank = self.histories, written(self.histories.ratings).place
        change = np.where(histories.from_new, rank, np.diff(rank, prepend=0)) * (histories.gap > 0)
        # With inspector error most changes are undone again, so only the net change counts.
        return (change if self.misrating else np.abs(change)) * histories.count

    def parameters(self) -> list[Parameter]:
        """Those that depend on the records: the starting distributions and the inspectors'."""
        if self.misrating is None:
            return []
        known = {"initial"} if self.misrating.options.initial is not None else set()
        parameters: list[Parameter] = []
        for index, name in enumerate(STARTS):
            rated = self.histories.ratings.code[self.start == index]
            rated = np.append(rated, self._narrowed[1][self._narrowed[0] == index])
            if len(rated) and name not in known and (~self.misrating.exact).sum() > 1:
                counts = self.histories.ratings.states.meanings[rated].sum(axis=0)
                parameters.append(start_parameter(name, self.misrating, counts))
        if self.inspectors:
            # A rating is wrong about one time in ten, and such a trial has this much information.
            n_ratings = np.bincount(self.inspector, self.histories.count, len(self.inspectors) + 1)
            for name in INSPECTOR_EFFECTS:
                parameters += [
                    Positive(
                        name=f"{name}_spread",
                        dim="scope",
                        labels=("all",),
                        centre=np.log([0.5]),
                        spread=0.6,
                        nuisance=True,
                    ),
                    Effects(
                        name=name,
                        dim="inspector",
                        labels=self.inspectors,
                        nuisance=True,
                        centre=np.zeros(len(self.inspectors)),
                        spread=0.5,
                        spread_parameter=f"{name}_spread",
                        information=0.06 * n_ratings[1:].astype(np.float64),
                    ),
                ]
        return parameters

    def tables(self, values: Mapping[str, Tensor], xp: Backend) -> Tables:
        """The emission of each kind of rating, and the distribution at each root."""
        every = np.arange(self.evidence.n_patterns)
        effects = self.predictor.effects(values, every, xp) if self.predictor else None
        new = [self._new.probabilities(values, xp)[np.newaxis]] if self._new else []
        if self._raters is None:
            emission, initial = map(xp.data, self._faultless)
            return Tables(emission, xp.concatenate([initial, *new]) if new else initial, effects)
        states, misrating = self.histories.ratings.states, self._raters.misrating
        meanings = states.meanings.astype(np.float64)
        starts = [self._start(name, misrating, values, xp)[np.newaxis] for name in STARTS]
        emission = self._emission(self._raters, meanings, values, xp)
        if len(self._unrated):
            emission = xp.concatenate([emission, xp.data(self._unrated)])
        narrowed = [
            _given_among(starts[start], meanings[code], xp)
            for start, code in zip(*self._narrowed, strict=True)
        ]
        roots = [xp.data(states.spread), *starts, *new, *narrowed]
        return Tables(emission, xp.concatenate(roots), effects)

    @cached_property
    def _faultless(self) -> tuple[FloatArray, FloatArray]:
        """The two tables where no rating is wrong."""
        states = self.histories.ratings.states
        emission = np.vstack([states.meanings[self._kinds[0]], self._unrated], dtype=np.float64)
        return emission, np.vstack([states.spread, np.zeros((len(STARTS), len(states)))])

    def supports(self) -> tuple[BoolArray, BoolArray]:
        """The entries of those two tables that can be other than 0."""
        meanings = self.histories.ratings.states.meanings
        code, fallible, _, follows, _ = self._kinds
        emits = meanings[code]
        if self.misrating:
            sources = meanings @ self.misrating.possible(None)
            emits |= sources[code] & (fallible > 0)[:, np.newaxis]
            emits |= carry_over.support(follows, self._exact)
        anywhere = np.ones((len(STARTS), meanings.shape[1]), dtype=bool)
        new = [self._new.possible()] if self._new else []
        roots = [meanings, anywhere, *new, meanings[self._narrowed[1]]]
        return np.vstack([emits, self._unrated > 0]), np.vstack(roots)

    def log_chance_of_first_ratings(self, values: Mapping[str, FloatArray]) -> float:
        """The part of the likelihood that is due to ratings which open a history."""
        at = np.flatnonzero(self.start != NONE)
        with np.errstate(divide="ignore"):
            return float(self.histories.count[at] @ np.log(self._opening(values, at).sum(axis=1)))

    def log_density(
        self, values: Mapping[str, Tensor], at: IntArray, truth: np.ndarray, xp: Backend
    ) -> Tensor:
        emission = self.tables(values, xp).emission
        return xp.log(emission[xp.data(self.evidence.kind[at]), xp.data(truth)])

    def simulate(
        self,
        values: Mapping[str, FloatArray],
        redrawn: BoolArray,
        truth: np.ndarray,
        rng: np.random.Generator,
    ) -> IntArray:
        """Positions in ``States.labels``. A drawn rating is vague only as a copy of a kept one."""
        histories = self.histories
        known = np.where(redrawn, truth, histories.ratings.code)
        raters = self._rated_by(self.inspector, self._error_pattern)
        if raters is None:
            return known
        known[redrawn & ~histories.verified] = NONE
        return raters.simulate(values, truth, ~histories.begins, rng, known)

    def first_states(self, values: Mapping[str, FloatArray]) -> FloatArray:
        """(history, state): in proportion to the probabilities of the true state where each starts.
        That is at age 0, or else at its first rating and given that."""
        at = np.flatnonzero(self.histories.begins)
        new = self._new_state.probabilities(values, NUMPY)
        return np.where(self.histories.from_new[at, np.newaxis], new, self._opening(values, at))

    def one_ahead(
        self, at: IntArray
    ) -> Callable[[Mapping[str, FloatArray], FloatArray], FloatArray]:
        """A function from values and the distributions (row, state) of the true states at the
        ratings ``at`` to those of the ratings, each given the real rating before it."""
        raters = self._rated_by(self.inspector[at], self._error_pattern[at])
        verified = self.histories.verified[at, np.newaxis]
        before = written_before(self.histories, at).shares * self._copyable[at, np.newaxis]

        def rate(values: Mapping[str, FloatArray], states: FloatArray) -> FloatArray:
            if raters:
                states = np.where(verified, states, raters.predictive(values, states))
            if self._carries:
                return carry_over.predictive(states, before, self._exact, values["carry_over"])
            return states

        return rate

    def forecast(self, draws: Draws, states: FloatArray, last: IntArray) -> FloatArray:
        """(draw, row, state): the distributions of future ratings by a typical inspector, written
        over those of the true ``states``. The rows are by asset and then time, and ``last`` (row,)
        is the asset's last real rating."""
        if raters := self._rated_by(0 * last, self._error_pattern[last]):
            for own, values in zip(states, each_draw(draws), strict=True):
                own[:] = raters.predictive(values, own)
        if self._carries:
            _, place = ranks(np.diff(np.flatnonzero(np.diff(last, prepend=-1, append=-1))))
            first, c = written(self.histories.ratings, last).shares, draws["carry_over"]
            for n in range(place.max() + 1):
                at = np.flatnonzero(place == n)
                before = states[:, at - 1] if n else first[at]
                states[:, at] = carry_over.predictive(states[:, at], before, self._exact, c)
        return states

    def _opening(self, values: Mapping[str, FloatArray], at: IntArray) -> FloatArray:
        """(row, state): the joint probability of a history's first rating and its true state."""
        evidence, states = self.evidence, np.arange(len(self._exact))
        root = np.where(evidence.scored[at], evidence.origin[at], evidence.settled[at])
        with np.errstate(divide="ignore"):
            log_density = self.log_density(values, at[:, np.newaxis], states, NUMPY)
        return self.tables(values, NUMPY).initial[root] * np.exp(log_density)

    def _rated_by(self, inspector: IntArray, pattern: IntArray) -> Raters | None:
        patterns = self.patterns
        shift = patterns.error_shift if patterns and patterns.error_matrix.size else None
        return Raters(self.misrating, inspector, pattern, shift) if self.misrating else None

    def _emission(
        self, raters: Raters, meanings: FloatArray, values: Mapping[str, Tensor], xp: Backend
    ) -> Tensor:
        code, fallible, _, follows, rater = self._kinds
        n_states, fresh = meanings.shape[1], raters.emission(values, xp)
        # The probability of a vague rating is that of any of those it covers: one term for each.
        covered = meanings[code] * fallible[:, np.newaxis]
        emission = xp.data(meanings[code] - covered)
        for rated in np.argsort(-covered, axis=1, kind="stable").T[
            : int(covered.sum(axis=1).max())
        ]:
            counts = xp.data(covered[range(len(code)), rated])[:, np.newaxis]
            emission = emission + fresh[xp.data(rater * n_states + rated)] * counts
        if self._carries:
            return carry_over.emission(emission, follows, self._exact, values["carry_over"], xp)
        return emission

    def _start(
        self, name: str, misrating: Misrating, values: Mapping[str, Tensor], xp: Backend
    ) -> Tensor:
        judged = ~misrating.exact
        if name == "initial" and misrating.options.initial is not None:
            return xp.data(np.array(misrating.options.initial))
        if name in values:
            return values[name] @ xp.data(np.eye(len(judged))[judged])
        return xp.data(judged / judged.sum())

    def _name_inspectors(self, known: Sequence[str] | None) -> tuple[tuple[str, ...], IntArray]:
        """The inspectors, and each rating's place among them from 1; 0 stands for any other."""
        ratings, misrating = self.histories.ratings, self.misrating
        pooled = misrating is None or not misrating.pairs or misrating.options.by_inspector is False
        if pooled or not ratings.records.settings.inspector:
            return (), np.zeros(len(ratings), dtype=np.int64)
        column = ratings.records.column("inspector")
        names = as_text(column)[ratings.row]
        named = self.fallible & ~is_blank(column)[ratings.row]
        inspectors = tuple(sorted(names[named].unique()) if known is None else known)
        place = pd.Index(inspectors, dtype=object).get_indexer(names.categories)[names.codes] + 1
        return inspectors, np.where(named, place, 0)


def _given_among(start: Tensor, among: FloatArray, xp: Backend) -> Tensor:
    """(1, state): ``start``, given that the state is one of those marked 1 in ``among``.

    A verified rating is true even if ``start`` rules out all that it means. Those are then even.
    """
    kept, marks = start * xp.data(among), xp.data(among)
    kept = kept + marks * xp.clip(1.0 - xp.data(np.array(1e100)) * kept.sum(), 0.0, 1.0)
    return kept / kept.sum()


def start_parameter(name: str, misrating: Misrating, counts: IntArray | None = None) -> Shares:
    """A distribution over the states that are not exact, as odds against the most often rated."""
    judged = np.flatnonzero(~misrating.exact)
    reference = 0 if counts is None else int(counts[judged].argmax())
    return Shares(
        name=name,
        dim="first_state",
        labels=tuple(misrating.states.names[i] for i in judged),
        centre=np.full(len(judged) - 1, -1.0),
        spread=2.0,
        nuisance=True,
        tie=np.insert(np.arange(len(judged) - 1), reference, len(judged) - 1),
    )
