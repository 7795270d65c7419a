"""Closed forms for chains with constant rates, for many draws at once."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from bayes_degrade.arrays import (
    BoolArray,
    FloatArray,
    IntArray,
    affordable_draws,
    chunks,
    one_thread,
)
from bayes_degrade.errors import InputError
from bayes_degrade.kernels.stages import first_passage
from bayes_degrade.kernels.uniformization import in_range, transition_matrices
from bayes_degrade.processes.forest import distinct_spans
from bayes_degrade.processes.outlooks import ALL, Holdings, Passage

MOST_WAITING = 2_200_000
"""Cases times draws. Past it, an outlook from a later time takes evenly spaced draws."""


@dataclass(frozen=True, eq=False)
class ConstantRates:
    """One chain for each draw of ``rates`` (draw, edge). ``edges`` has sources, then targets."""

    rates: FloatArray
    edges: IntArray
    n_states: int

    def __len__(self) -> int:
        return len(self.rates)

    def __getitem__(self, draws: slice) -> "ConstantRates":
        return ConstantRates(self.rates[draws], self.edges, self.n_states)

    @property
    def intensities(self) -> FloatArray:
        """(draw, from, to): the rates, with 0 on the diagonal."""
        intensities = np.zeros((len(self), self.n_states, self.n_states))
        intensities[:, *self.edges] = self.rates
        return intensities

    @property
    def leaving(self) -> FloatArray:
        """(draw, state): the rate of leaving."""
        return self.intensities.sum(axis=2)

    def discounted_exits(self, rate: float) -> FloatArray:
        """As ``Renewing`` has them."""
        return self.intensities / (self.leaving + rate)[..., np.newaxis]

    def until_failure(self) -> "ConstantRates":
        """The chain that never leaves the last state."""
        return self.until(np.arange(self.n_states) == self.n_states - 1)

    def until(self, stops: BoolArray) -> "ConstantRates":
        """The chain that never leaves these states."""
        rates = np.where(stops[self.edges[0]], 0.0, self.rates)
        return ConstantRates(rates, self.edges, self.n_states)

    def passage(self, stops: BoolArray) -> Passage:
        """The way to one of these states."""
        place = np.where(stops, (~stops).sum(), np.cumsum(~stops) - 1)
        kept = ~stops[self.edges[0]]
        edges, merged = np.unique(place[self.edges[:, kept]], axis=1, return_inverse=True)
        rates = self.rates[:, kept] @ np.eye(edges.shape[1])[merged.ravel()]
        chain = ConstantRates(rates, np.ascontiguousarray(edges), place.max() + 1)
        return Passage(*(found[:, place] for found in chain.first_passage()))

    def matrices(self, spans: FloatArray) -> FloatArray:
        """(draw, span, from, to): exp(Q span)."""
        gaps = np.tile(np.asarray(spans, dtype=np.float64), len(self))
        matrices = self.own_matrices(gaps, np.arange(len(self) + 1) * len(spans))
        return matrices.reshape(len(self), len(spans), self.n_states, self.n_states)

    def own_matrices(self, gaps: FloatArray, offsets: IntArray) -> FloatArray:
        """(gap, from, to): exp(Q gap). Each chain's gaps start at its entry of ``offsets``."""
        rates = np.array(self.rates, dtype=np.float64, order="C")
        check_range(rates, gaps)
        source, target = self.edges
        return transition_matrices(rates, source, target, self.n_states, gaps, offsets, False)

    def first_passage(self) -> tuple[FloatArray, FloatArray]:
        """(draw, state), twice: the probability of reaching the last state, and the mean time."""
        rates = np.array(self.rates.T[np.newaxis], dtype=np.float64, order="C")
        chance, mean = first_passage(rates, self.edges, self.n_states)
        return chance[0].T, mean[0].T


@dataclass(frozen=True, eq=False)
class ConstantRateOutlook:
    """The ``Outlook`` of a chain with no memory: only the present state of a case matters."""

    unrepaired: ConstantRates
    repaired: ConstantRates
    present: FloatArray
    """(draw, case, state). A draw axis of length 1 holds for every draw."""

    rough = ()
    step = None

    @property
    def n_draws(self) -> int:
        return len(self.repaired)

    def present_states(self) -> FloatArray:
        return self.present.mean(axis=0, dtype=np.float64)

    def states_at(self, cases: IntArray, delays: FloatArray) -> FloatArray:
        spans, span = distinct_spans(delays, 0.0)
        shape = len(self.repaired), len(cases), self.repaired.n_states
        found = np.empty(shape, self.present.dtype)
        for part in chunks(len(found), len(cases) * self.repaired.n_states**2):
            matrices, present = self.repaired[part].matrices(spans), self._present(part)
            for some in chunks(len(cases), self.repaired.n_states**2):
                own = present[:, cases[some], np.newaxis] @ matrices[:, span[some]]
                found[part, some] = own[:, :, 0]
        return found

    def after(self, cases: IntArray, delays: FloatArray) -> "ConstantRateOutlook":
        def fewer(values: FloatArray) -> FloatArray:
            return affordable_draws({"": values}, MOST_WAITING // len(cases))[""]

        chains = [replace(own, rates=fewer(own.rates)) for own in (self.unrepaired, self.repaired)]
        thinned = ConstantRateOutlook(chains[0], chains[1], fewer(self.present))
        return replace(thinned, present=thinned.states_at(cases, delays))

    def given_states(
        self, cases: IntArray, states: IntArray
    ) -> tuple["ConstantRateOutlook", IntArray]:
        return replace(self, present=np.eye(self.repaired.n_states)[np.newaxis]), states

    def states_by_draw(self, times: FloatArray, cases: IntArray, repairs: bool) -> FloatArray:
        chain = self.repaired if repairs else self.unrepaired
        found = np.empty((len(chain), len(times), len(cases), chain.n_states))
        for part in chunks(len(chain), len(times) * chain.n_states**2):
            found[part] = self._present(part)[:, np.newaxis, cases] @ chain[part].matrices(times)
        return found.swapaxes(1, 2)

    def mean_life(self) -> FloatArray:
        mean = self._passage[1]
        endless = self._average(np.isinf(mean).astype(np.float64)) > 0
        return np.where(endless, np.inf, self._average(np.where(np.isinf(mean), 0.0, mean)))

    def mean_life_by_draw(self) -> FloatArray:
        found = np.empty((self.n_draws, self.present.shape[1]))
        for part in chunks(len(found), self.present[0].size):
            present, mean = self._present(part), self._passage[1][part, np.newaxis]
            found[part] = (present * np.where(present > 0, mean, 0.0)).sum(axis=2)
        return found

    def chance_of_failure(self) -> FloatArray:
        return np.minimum(self._average(self._passage[0]), 1.0)

    def failed_by(self, times: FloatArray, cases: IntArray | slice = ALL) -> FloatArray:
        found = self._average(self._failed_from_states(times), cases)
        return np.minimum(found, 1.0, out=found)

    def failed_by_draw(self, times: FloatArray, cases: IntArray) -> FloatArray:
        return np.minimum(self.present[:, cases] @ self._failed_from_states(times), 1.0)

    def life_curves(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        chain = self.unrepaired.until_failure()
        curves = np.empty((2, len(chain), self.present.shape[1], len(times)))
        for part in chunks(len(chain), len(times) * chain.n_states**2):
            working = chain[part].matrices(times)[..., :-1]
            failing = np.einsum("dtij,dj->dit", working, chain[part].intensities[:, :-1, -1])
            curves[0, part] = self._present(part) @ working.sum(axis=3).transpose(0, 2, 1)
            curves[1, part] = self._present(part) @ failing
        return curves[0], curves[1]

    def shares(
        self, fleet: Holdings, times: FloatArray, repairs: bool
    ) -> tuple[FloatArray, FloatArray]:
        """With p an asset's distribution at time 0, its probability of state j later is p . P_j(t).

        Summed over assets, the mean needs only sum(w p), and the variance sum(w^2 p) and
        sum(w^2 p p'). So the cost of each further time does not depend on the size of the fleet.
        """
        chain = self.repaired if repairs else self.unrepaired
        delays, delay = distinct_spans(fleet.delay, 0.0)
        cases, case = np.unique(fleet.case, return_inverse=True)
        shape = len(delays), len(cases)
        share = csr_array((fleet.share, (delay, case)), shape)
        squared = csr_array((fleet.share_squared, (delay, case)), shape)
        mean, variance = np.empty((2, len(chain), len(times), chain.n_states))
        for part in chunks(len(chain), (sum(shape) + len(times)) * chain.n_states**2):
            present = self._present(part)[:, cases]
            rows = (present * present[..., [state]] for state in range(chain.n_states))
            pairs = np.stack([_by_delay(squared, row) for row in rows], axis=2)
            # The wait until time 0 is in the past, so repairs went on in it either way.
            waiting, later = self.repaired[part].matrices(delays), chain[part].matrices(times)
            first = (_by_delay(share, present)[:, :, np.newaxis] @ waiting).sum(axis=1)
            second = (waiting.swapaxes(2, 3) @ pairs @ waiting).sum(axis=1)
            mean[part] = (first[:, np.newaxis] @ later)[:, :, 0]
            # Each p sums to 1, so the rows of sum(w^2 p p') sum to sum(w^2 p).
            spread = (
                second.sum(axis=2)[:, np.newaxis, :, np.newaxis] - second[:, np.newaxis] @ later
            )
            variance[part] = (later * spread).sum(axis=2)
        return mean, np.maximum(variance, 0.0)

    @cached_property
    def _passage(self) -> tuple[FloatArray, FloatArray]:
        return self.unrepaired.first_passage()

    def _failed_from_states(self, times: FloatArray) -> FloatArray:
        """(draw, state, time). Each time follows from the one before, as even steps are alike."""
        chain, order = self.unrepaired.until_failure(), np.argsort(times)
        spans, span = distinct_spans(np.diff(times[order], prepend=0.0), 0.0)
        failed = np.empty((len(times), len(chain), chain.n_states))
        for part in chunks(len(chain), len(spans) * chain.n_states**2):
            matrices = chain[part].matrices(spans)
            so_far = np.eye(chain.n_states)[np.full(len(matrices), -1)]
            for at, own in zip(order, span, strict=True):
                failed[at, part] = so_far = np.einsum("dij,dj->di", matrices[:, own], so_far)
        return np.ascontiguousarray(failed.transpose(1, 2, 0))

    def _present(self, draws: slice) -> FloatArray:
        return self.present if len(self.present) == 1 else self.present[draws]

    def _average(self, by_state: FloatArray, cases: IntArray | slice = ALL) -> FloatArray:
        """(case, ...): the mean of ``by_state`` (draw, state, ...) over draws and states."""
        if len(self.present) == 1:
            return self.present[0, cases] @ by_state.mean(axis=0)
        rows, mean = np.arange(self.present.shape[1])[cases], by_state / len(by_state)
        found = np.empty((len(rows), *by_state.shape[2:]))
        with one_thread():
            for part in chunks(len(rows), 8 * self.present[:, 0].size):
                found[part] = np.tensordot(self.present[:, rows[part]], mean, ([0, 2], [0, 1]))
        return found


def check_range(rates: FloatArray, spans: FloatArray) -> None:
    """Raise unless the kernels can take these rates (any, any) over these spans."""
    if not in_range(rates, spans):
        raise InputError("the rates and times are too large to work with. Check their unit.")


def _by_delay(weights: csr_array, by_case: FloatArray) -> FloatArray:
    """(draw, delay, ...): the sums of ``by_case`` (draw, case, ...) under ``weights``."""
    columns = by_case.swapaxes(0, 1)
    summed = weights @ columns.reshape(len(columns), -1)
    return summed.reshape(len(summed), *columns.shape[1:]).swapaxes(0, 1)
