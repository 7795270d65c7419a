"""What a model makes of each rating: its chance in each state, and where each history starts."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, Tensor, unique_rows
from bayes_degrade.model.covariates.patterns import Patterns
from bayes_degrade.model.inspector_error import Misrating
from bayes_degrade.model.new_state import NewState
from bayes_degrade.processes.backend import NUMPY, Backend
from bayes_degrade.processes.parameters import Effects, Parameter, Positive, Shares
from bayes_degrade.processes.protocol import NONE, Evidence, Legs, Tables
from bayes_degrade.records.cells import as_text, is_blank
from bayes_degrade.records.histories import Histories

STARTS = ("initial", "restart")
"""The distributions of the true state at an asset's first rating, and at a later history's."""

INSPECTOR_EFFECTS = ("inspector_lean", "inspector_noise")

FIRST, CHANGED, REPEATED = range(3)


class Observation:
    """The ``Observer`` of a model and some histories.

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
    ) -> None:
        self.histories, self.misrating, self.patterns = histories, misrating, patterns
        self._new = new if new.certain is None else None
        ratings, states = histories.ratings, histories.ratings.states
        code, n_codes = ratings.code, len(states.ratings)
        exact_rating = (states.meanings @ exact)[code]
        self.fallible = ~histories.verified & ~exact_rating & (misrating is not None)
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
        """(rating,): whether the likelihood has its chance, and it does not open a history."""

        follows = np.full(len(code), FIRST, np.int8)
        if misrating and misrating.options.carry_over:
            copyable = self.fallible & ~histories.begins & ~np.roll(exact_rating, 1)
            follows[copyable] = np.where(code == np.roll(code, 1), REPEATED, CHANGED)[copyable]
        self.copyable = follows != FIRST
        """(rating,): whether it may have been carried over."""
        # Zeros that are never written to take no memory.
        steps, nothing = np.flatnonzero(scored), np.zeros(len(code), dtype=np.int64)
        legs = (
            patterns.legs(scored)
            if patterns
            else Legs(steps, histories.gap[steps], nothing[: len(steps)])
        )
        n_patterns = patterns.acting.n_rows if patterns else 1
        # A *rater* is an inspector under one pattern of the covariates of error.
        setting = patterns.error_pattern * self.fallible if patterns else nothing
        rater, raters = pd.factorize(
            setting * (len(self.inspectors) + 1) + self.inspector, sort=True
        )
        self._raters = np.divmod(raters, len(self.inspectors) + 1)
        # The rate of an entry depends on the pattern under which it happens.
        entry = np.zeros(len(code), np.int32)
        entry[legs.rating] = legs.pattern + 1
        entry *= histories.entry
        traits = code, self.fallible, entry, follows, rater.astype(np.int32)
        del rater
        shape = n_codes, 2, n_patterns + 1, 3, len(raters)
        kind, keys = pd.factorize(np.ravel_multi_index(traits, shape), sort=True)
        self._kinds = np.unravel_index(keys, shape)
        self._unrated = np.ones((int(len(legs.rating) > len(steps)), len(states)))
        n_kinds = len(keys) + len(self._unrated)
        own = patterns.acts_as[patterns.timeline.at] if patterns else None
        self.evidence = Evidence(
            histories, exact, scored, kind, origin, settled, legs, own, n_kinds, n_roots, n_patterns
        )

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
        effects = self.patterns.acting.effects(values, xp) if self.patterns else None
        new = [self._new.probabilities(values, xp)[np.newaxis]] if self._new else []
        if self.misrating is None:
            emission, initial = map(xp.data, self._faultless)
            return Tables(emission, xp.concatenate([initial, *new]) if new else initial, effects)
        meanings = self.histories.ratings.states.meanings.astype(np.float64)
        uniform = self.histories.ratings.states.spread
        starts = [self._start(name, self.misrating, values, xp)[np.newaxis] for name in STARTS]
        emission = self._emission(self.misrating, meanings, values, xp)
        if len(self._unrated):
            emission = xp.concatenate([emission, xp.data(self._unrated)])
        narrowed = [
            _given_among(starts[start], meanings[code], xp)
            for start, code in zip(*self._narrowed, strict=True)
        ]
        roots = [xp.data(uniform), *starts, *new, *narrowed]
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
            emits |= np.outer(follows == REPEATED, ~self.misrating.exact)
        anywhere = np.ones((len(STARTS), meanings.shape[1]), dtype=bool)
        new = [self._new.possible()] if self._new else []
        roots = [meanings, anywhere, *new, meanings[self._narrowed[1]]]
        return np.vstack([emits, self._unrated > 0]), np.vstack(roots)

    def log_chance_of_first_ratings(self, values: Mapping[str, FloatArray]) -> float:
        """The part of the likelihood that is due to ratings which open a history."""
        emission, initial, _ = self.tables(values, NUMPY)
        at = self.start != NONE
        chances = (initial[self.evidence.origin[at]] * emission[self.evidence.kind[at]]).sum(axis=1)
        with np.errstate(divide="ignore"):
            return float(self.histories.count[at] @ np.log(chances))

    def rater(
        self, at: IntArray, by_inspector: bool = True
    ) -> Callable[[Mapping[str, FloatArray], FloatArray], FloatArray]:
        """A function from values and the chances of the true states (row, state) to those of a
        fresh rating, made as the ratings ``at`` were, or else by a typical inspector."""
        misrating, n = self.misrating, len(self.histories.ratings.states)
        if misrating is None:
            return lambda _, states: states
        setting = self.patterns.error_pattern[at] if self.patterns else 0 * at
        inspector = self.inspector[at] * by_inspector
        which, first = unique_rows(setting, inspector)

        def rate(values: Mapping[str, FloatArray], states: FloatArray) -> FloatArray:
            fresh = self._fresh(misrating, setting[first], inspector[first], values, NUMPY)
            if len(fresh) == n:
                return states @ fresh.T
            return np.einsum("rjs,rs->rj", fresh.reshape(-1, n, n)[which], states)

        return rate

    def _fresh(
        self,
        misrating: Misrating,
        setting: IntArray,
        inspector: IntArray,
        values: Mapping[str, Tensor],
        xp: Backend,
    ) -> Tensor:
        shifts = (
            [inspector_shift(misrating, values, xp)[xp.data(inspector)]] if self.inspectors else []
        )
        if self.patterns and self.patterns.error_matrix.size:
            by_direction = self.patterns.error_shift(values, xp)[xp.data(setting)]
            shifts.append(by_direction @ xp.data(misrating.directions[1]))
        return misrating.matrices(values, sum(shifts[1:], shifts[0]) if shifts else None, xp)

    def _emission(
        self, misrating: Misrating, meanings: FloatArray, values: Mapping[str, Tensor], xp: Backend
    ) -> Tensor:
        code, fallible, _, follows, rater = self._kinds
        n_states, (setting, inspector) = meanings.shape[1], self._raters
        fresh = self._fresh(misrating, setting, inspector, values, xp)
        # The chance of a vague rating is that of any of those it covers: one term for each.
        covered = meanings[code] * fallible[:, np.newaxis]
        emission = xp.data(meanings[code] - covered)
        for rated in np.argsort(-covered, axis=1, kind="stable").T[
            : int(covered.sum(axis=1).max())
        ]:
            counts = xp.data(covered[range(len(code)), rated])[:, np.newaxis]
            emission = emission + fresh[xp.data(rater * n_states + rated)] * counts
        if misrating.options.carry_over:
            copyable = np.outer(follows != FIRST, ~misrating.exact).astype(np.float64)
            copied = copyable * (follows == REPEATED)[:, np.newaxis]
            change = xp.data(copied) - xp.data(copyable) * emission
            emission = emission + values["carry_over"][0] * change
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


def inspector_shift(misrating: Misrating, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
    """(1 + inspector, confusion): noise + lean * direction. Row 0, for anyone else, is 0."""
    lean, noise = values["inspector_lean"][:, np.newaxis], values["inspector_noise"][:, np.newaxis]
    nobody = xp.data(np.zeros((1, len(misrating.pairs))))
    return xp.concatenate([nobody, noise + lean * xp.data(misrating.direction)[np.newaxis]])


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
