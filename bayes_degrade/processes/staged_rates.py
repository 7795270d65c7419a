"""The future of assets whose rates are their own, and constant in stages."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from bayes_degrade.arrays import (
    BoolArray,
    Draws,
    FloatArray,
    IntArray,
    affordable_draws,
    take_draws,
    unique_rows,
)
from bayes_degrade.kernels.following import follow
from bayes_degrade.kernels.stages import first_passage
from bayes_degrade.processes.constant_rates import check_range
from bayes_degrade.processes.interventions import Interventions, Pending
from bayes_degrade.processes.outlooks import ALL, Holdings
from bayes_degrade.tasks import on_threads

MOST_CHAINS = 1_100_000
"""Cases times draws. Past it, an outlook takes evenly spaced draws."""
CHAINS_AT_ONCE = 32_768
LATEST = np.finfo(np.float64).max

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class StagedOutlook:
    """The ``Outlook`` of a chain with no memory, under covariates."""

    rates: Callable[[IntArray], FloatArray]
    """(..., draw, edge): the rates of some patterns."""
    edges: IntArray
    n_transitions: int
    """The edges after these are repairs."""
    starts: FloatArray
    """(case, stage), as is ``pattern``."""
    pattern: IntArray
    present: FloatArray
    """(draw, any, state), with the row ``position`` for each case. One draw holds for all."""
    position: IntArray
    n_draws: int
    delay: FloatArray | None = None
    """(case,): the time that passes, with repairs, between ``present`` and time 0."""
    interventions: Interventions | None = None
    """By case, with their outcomes under the ``draws``."""
    draws: Draws = field(default_factory=dict)

    rough = ()
    step = None

    def present_states(self) -> FloatArray:
        if self.delay is None and self.interventions is None:
            return self.present.mean(axis=0)[self.position]
        cases = np.arange(len(self.position))
        found = np.empty((len(cases), self.present.shape[2]))
        for at, own in self._in_parts(cases, lambda at: self._walk(at).alpha.mean(axis=2)):
            found[at] = own
        return found

    def after(self, cases: IntArray, delays: FloatArray) -> "StagedOutlook":
        def fewer(values: np.ndarray) -> np.ndarray:
            return affordable_draws({"": values}, 2 * MOST_CHAINS // len(cases))[""]

        def rates(patterns: IntArray) -> FloatArray:
            distinct, place = np.unique(patterns, return_inverse=True)
            return self.rates(distinct)[:, picks][place.reshape(patterns.shape)]

        picks = fewer(np.arange(self.n_draws))
        own = {name: getattr(self, name)[cases] for name in ("starts", "pattern", "position")}
        own["delay"] = delays + (0 if self.delay is None else self.delay[cases])
        if self.interventions:
            own["interventions"] = self.interventions.of(cases)
            own["draws"] = take_draws(self.draws, picks)
        return replace(self, rates=rates, present=fewer(self.present), n_draws=len(picks), **own)

    def states_at(self, cases: IntArray, delays: FloatArray) -> FloatArray:
        found = np.empty((len(cases), self.present.shape[2], self.n_draws))
        for at, walk in self._in_parts(cases, lambda at: self._waited(cases[at], delays[at])):
            found[at] = walk.alpha
        return found.transpose(2, 0, 1)

    def given_states(self, cases: IntArray, states: IntArray) -> tuple["StagedOutlook", IntArray]:
        delay = np.zeros(len(cases)) if self.delay is None else self.delay[cases]
        starts, pattern = (self.starts[cases] - delay[:, np.newaxis]).clip(0), self.pattern[cases]
        left = self.interventions and self.interventions.of(cases).after(delay)
        case, first = unique_rows(*starts.T, *pattern.T, *(left.columns if left else ()), states)
        given = replace(self, starts=starts[first], pattern=pattern[first], delay=None)
        given = replace(given, interventions=left and left.of(first))
        certain = np.eye(self.present.shape[2])[np.newaxis]
        return replace(given, present=certain, position=states[first]), case

    def states_by_draw(self, times: FloatArray, cases: IntArray, repairs: bool) -> FloatArray:
        edges = np.arange(self.edges.shape[1] if repairs else self.n_transitions)
        return self._by_draw(times, cases, edges, ALL)

    def mean_life(self) -> FloatArray:
        return self._passage[1].mean(axis=1)

    def mean_life_by_draw(self) -> FloatArray:
        return self._passage[1].T

    def chance_of_failure(self) -> FloatArray:
        return np.minimum(self._passage[0].mean(axis=1), 1.0)

    def failed_by(self, times: FloatArray, cases: IntArray | slice = ALL) -> FloatArray:
        chosen = np.arange(len(self.position))[cases]
        failed = np.empty((len(chosen), len(times)))
        for part, found in self._in_parts(chosen, lambda at: self._walk(chosen[at]).to(times)):
            failed[part] = found
        return np.minimum(failed, 1.0)

    def failed_by_draw(self, times: FloatArray, cases: IntArray) -> FloatArray:
        return self._by_draw(times, cases, None, slice(-1, None))[..., 0]

    def life_curves(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        walk = self._walk(np.arange(len(self.position)))
        cases, failing = np.arange(len(walk.alpha)), walk.edges[1] == walk.alpha.shape[1] - 1
        curves = np.empty((2, len(times), len(cases), self.n_draws))
        for at in np.argsort(times):
            walk.to(times[[at]])
            rates = walk.rates[cases, (walk.starts <= times[at]).sum(axis=1) - 1]
            curves[0, at] = walk.alpha[:, :-1].sum(axis=1)
            curves[1, at] = (walk.alpha[:, walk.edges[0]] * rates)[:, failing].sum(axis=1)
        return curves[0].T, curves[1].T

    def shares(
        self, fleet: Holdings, times: FloatArray, repairs: bool
    ) -> tuple[FloatArray, FloatArray]:
        keys, alike = np.unique(fleet.case + 1j * fleet.delay, return_inverse=True)
        cases, delays = keys.real.astype(np.int64), keys.imag
        weights = np.column_stack(
            [np.bincount(alike, w) for w in (fleet.share, fleet.share_squared)]
        ).astype(np.float64)
        shape = len(times), 2, self.present.shape[2], self.n_draws
        every = np.arange(self.edges.shape[1])

        def moments(at: IntArray) -> FloatArray:
            # The wait until time 0 is in the past, so repairs went on in it either way.
            waiting, found = self._waited(cases[at], delays[at]), np.zeros(shape)
            later = waiting if repairs else waiting.along(every[: self.n_transitions])
            later.to(times, weights[at], found)
            return found

        total = np.zeros(shape)
        for _, found in self._in_parts(cases, moments, 8 * CHAINS_AT_ONCE):
            total += found
        mean, variance = total.transpose(1, 3, 0, 2)
        return mean, np.maximum(variance, 0.0)

    @cached_property
    def _passage(self) -> FloatArray:
        """(2, case, draw): the probability of ever failing, and the mean life.

        The life spent in a stage is the mean life at its start less that at its end, with whatever
        interventions add to it on the way.
        """

        def passage(cases: IntArray) -> list[FloatArray]:
            walk = self._walk(cases)
            life = np.zeros((len(cases), self.n_draws))
            for stage in range(walk.starts.shape[1]):
                rates = np.ascontiguousarray(walk.rates[:, stage])
                chance, mean = first_passage(rates, walk.edges, walk.alpha.shape[1])
                is_last, entering = stage + 1 == walk.starts.shape[1], walk.alpha
                if walk.pending:
                    end = np.full(len(cases), LATEST) if is_last else walk.starts[:, stage + 1]
                    entering = entering.copy() + walk.intervene(end)
                life[(np.isinf(mean) & (entering > 0)).any(axis=1)] = np.inf
                mean[np.isinf(mean)] = 0.0
                life += (entering * mean).sum(axis=1)
                if not is_last:
                    walk.delay(walk.starts[:, stage + 1].clip(0))
                    walk.to(np.zeros(1))
                    life -= (walk.alpha * mean).sum(axis=1)
            return [(entering * chance).sum(axis=1), life]

        totals = np.empty((2, len(self.position), self.n_draws))
        for part, found in self._in_parts(np.arange(len(self.position)), passage):
            totals[:, part] = found
        return totals

    def _by_draw(
        self, times: FloatArray, cases: IntArray, edges: IntArray | None, states: slice
    ) -> FloatArray:
        """(draw, case, time, state): the probabilities of some states, along the ``edges``."""
        shape = len(times), len(range(self.present.shape[2])[states])

        def each_time(at: IntArray) -> FloatArray:
            walk, found = self._walk(cases[at], edges), np.empty((len(at), *shape, self.n_draws))
            walk.to(times, kept=found)
            return np.moveaxis(found, 3, 0)

        result = np.empty((self.n_draws, len(cases), *shape))
        for part, found in self._in_parts(cases, each_time):
            result[:, part] = found
        return np.minimum(result, 1.0)

    def _in_parts(
        self, cases: IntArray, work: Callable[[IntArray], Result], chains: int = CHAINS_AT_ONCE
    ) -> Iterator[tuple[IntArray, Result]]:
        """Positions in ``cases`` that have one number of stages, with their results, in order."""
        n_stages, parts = np.isfinite(self.starts[cases]).sum(axis=1), []
        for n in np.unique(n_stages):
            alike = np.flatnonzero(n_stages == n)
            size = max(chains // (self.n_draws * n), 1)
            parts += np.split(alike, range(size, len(alike), size))
        yield from zip(parts, on_threads(work, parts), strict=True)

    def _waited(self, cases: IntArray, delays: FloatArray) -> "_Walk":
        """After each case's delay, with repairs."""
        walk = self._walk(cases, np.arange(self.edges.shape[1]))
        walk.delay(delays)
        walk.to(np.zeros(1))
        return walk

    def _walk(self, cases: IntArray, edges: IntArray | None = None) -> "_Walk":
        """From now, along some edges: by default those of a life, which ends at failure."""
        n_states = self.present.shape[2]
        stops = (np.arange(n_states) == n_states - 1) & (edges is None)
        if edges is None:
            edges = np.flatnonzero(self.edges[0, : self.n_transitions] < n_states - 1)
        n_stages = np.isfinite(self.starts[cases]).sum(axis=1).max()
        rates = self.rates(self.pattern[cases, :n_stages]).swapaxes(2, 3)
        alpha = np.empty((len(cases), n_states, self.n_draws))
        alpha[:] = self.present[:, self.position[cases]].transpose(1, 2, 0)
        starts = self.starts[cases, :n_stages].copy()
        pending = self.interventions and self.interventions.of(cases).pending(self.draws)
        nowhere = np.zeros_like(stops)
        walk = _Walk(rates, self.edges, starts, np.zeros(len(cases)), alpha, pending, nowhere)
        if self.delay is not None or pending:
            walk = walk.along(np.arange(self.edges.shape[1]))
            walk.delay(np.zeros(len(cases)) if self.delay is None else self.delay[cases])
            walk.to(np.zeros(1))
        return replace(walk.along(edges), stops=stops)


@dataclass
class _Walk:
    """Some cases on their way through time. ``kernels.following.follow`` describes the arrays."""

    rates: FloatArray
    edges: IntArray
    starts: FloatArray
    clock: FloatArray
    alpha: FloatArray
    pending: Pending | None
    stops: BoolArray
    """The states that no intervention moves an asset from."""

    def along(self, edges: IntArray) -> "_Walk":
        rates, kept = self.rates, self.edges.take(edges, axis=1)
        if not np.array_equal(edges, np.arange(rates.shape[2])):
            rates = rates.take(edges, axis=2)
        return replace(self, rates=np.ascontiguousarray(rates), edges=kept)

    def delay(self, spans: FloatArray) -> None:
        """Count time from ``spans`` later."""
        self.starts, self.clock = self.starts - spans[:, np.newaxis], self.clock - spans
        if self.pending:
            self.pending.times = self.pending.times - spans[:, np.newaxis]

    def intervene(self, until: FloatArray) -> FloatArray:
        """Take each case through its interventions up to its time. Returns the sum of the changes
        that they made to ``alpha``."""
        change, pending = np.zeros_like(self.alpha), self.pending
        while pending and len(rows := np.flatnonzero(pending.due <= until)):
            due = np.maximum(np.minimum(pending.next, until), self.clock)[rows]
            own = self.rates[rows], self.edges, self.starts[rows], self.clock[rows]
            part = _Walk(*own, self.alpha[rows], None, self.stops)
            part.delay(due)
            part.to(np.zeros(1))
            self.alpha[rows], self.clock[rows] = pending.undergo(rows, part.alpha, self.stops), due
            change[rows] += self.alpha[rows] - part.alpha
        return change

    def to(
        self,
        times: FloatArray,
        weights: FloatArray | None = None,
        moments: FloatArray | None = None,
        kept: FloatArray | None = None,
    ) -> FloatArray:
        if self.pending and self.pending.due.min() <= times[-1]:
            return self._through(times, weights, moments, kept)
        if weights is None or moments is None:
            weights, moments = np.empty((0, 2)), np.empty((0, 2, 0, 0))
        check_range(self.rates.reshape(1, -1), times[-1] - self.clock)
        order = np.argsort(self.edges[1], kind="stable")
        first = self.edges[1, order].searchsorted(np.arange(self.alpha.shape[1] + 1))
        graph = self.edges, first, np.stack([self.edges[0, order], order])
        course = self.starts, self.clock, times.astype(np.float64), weights
        kept = np.empty((0, 0, 0, 0)) if kept is None else kept
        failed = follow(self.rates, *graph, *course, self.alpha, moments, kept)
        self.clock = np.full(len(self.clock), float(times[-1]))
        return failed

    def _through(
        self,
        times: FloatArray,
        weights: FloatArray | None,
        moments: FloatArray | None,
        kept: FloatArray | None,
    ) -> FloatArray:
        """As ``to``, in runs of times that have no intervention between them."""
        assert self.pending is not None
        due = self.pending.times - self.pending.slack
        due = due[due <= times[-1]]
        failed = np.empty((len(self.clock), len(times)))
        for run in np.split(np.arange(len(times)), np.setdiff1d(times.searchsorted(due), 0)):
            self.intervene(np.full(len(self.clock), times[run[0]]))
            span = slice(run[0], run[-1] + 1)
            part = None if kept is None else np.empty(kept[:, span].shape)
            failed[:, run] = self.to(
                times[run], weights, None if moments is None else moments[span], part
            )
            if kept is not None:
                kept[:, span] = part
        return failed
