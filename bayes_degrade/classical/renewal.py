"""A semi-Markov kernel, and what follows from it by the Markov renewal equation."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_degrade.arguments import checked_times
from bayes_degrade.arrays import FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.records.possibilities import closure
from bayes_degrade.records.rounding import steps_within
from bayes_degrade.states import Label, States

N_CELLS, N_POINTS, RATIO = 1024, 8, 4.0
"""Each lattice has so many cells, of so many points each, and serves times within this ratio."""
MOST_STAYS = 300
"""How many typical stays a lattice can span."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SemiMarkovKernel:
    """``Q[i, j](t)``: the chance that a stay in i ends within t, by a jump to j.

    ``estimate_kernel`` makes one, and ``kernel_model`` turns it into a model.

    Attributes
    ----------
    jumps
        A row for each, with ``from``, ``to``, ``count``, ``probability`` and any parameters.
        ``mean_rate`` is 1 / the mean of the jump's own time.
    mean_stay
        By state. It is infinite where no stay is seen to end.
    initial
        The share of the assets whose first rating is each state.
    log_likelihood
        Of the stays, where they have a distribution.
    """

    states: States
    method: str
    sojourn: str | None
    jumps: pd.DataFrame
    mean_stay: pd.Series
    initial: pd.Series
    log_likelihood: float | None
    at: Callable[[FloatArray], FloatArray]
    """(time, from, to)"""
    step: float | None = None
    """If every stay is a whole number of steps, their length."""
    sections: Mapping[str, Any] | None = None
    """Those of a model file that gives it."""

    def __repr__(self) -> str:
        how = self.method + f", with {self.sojourn} times" * bool(self.sojourn)
        return f"Semi-Markov kernel: {how}\n{self.jumps.to_string(index=False)}"

    def curves(self, times: float | Sequence[float] | FloatArray) -> pd.DataFrame:
        """From entering each state: the ``kernel``, ``visits`` and ``probability`` at each time.

        ``visits`` is the renewal function: the mean number of stays in ``to`` that have begun, the
        first included. ``probability`` is that of being in ``to``.
        """
        times, n = checked_times(times, "times"), len(self.states)
        solved, left = np.empty((2, len(times), n, n)), np.ones(len(times), dtype=bool)
        while left.any():
            end = times[left].max()
            whole = self.step is not None and end <= 4 * N_CELLS * self.step
            own = left & (whole | (times >= end / RATIO))
            solved[:, own] = self._solve(times[own], self.step if whole else None)
            left &= ~own
        order = self.states.order
        index = pd.MultiIndex.from_product([times, order, order], names=["time", "from", "to"])
        columns = {"kernel": self.at(times), "visits": solved[0], "probability": solved[1]}
        return pd.DataFrame(
            {k: values.ravel() for k, values in columns.items()}, index
        ).reset_index()

    def mean_time_to_failure(self, working: Sequence[Label] | None = None) -> pd.Series:
        """From each working state, (I - p)**-1 m over the working states."""
        up, chances = self.states.works(working), np.zeros((len(self.states),) * 2)
        ends = (self.states.indices(self.jumps[end], "a jump") for end in ("from", "to"))
        chances[*ends] = self.jumps["probability"]
        reach, stay = closure((chances > 0) & up[:, np.newaxis]), self.mean_stay.to_numpy()
        sure = up & ~(reach @ (up & (~(reach @ ~up) | np.isinf(stay))))
        means = np.full(len(up), np.inf)
        means[sure] = np.linalg.solve(np.eye(sure.sum()) - chances[np.ix_(sure, sure)], stay[sure])
        return pd.Series(means, self.mean_stay.index, name="mean_time_to_failure")[up]

    def _solve(self, times: FloatArray, step: float | None) -> FloatArray:
        """(2, time, from, to): X = F + Q * X, where F is I and then the chance of staying."""
        end, eye = times.max(), np.eye(len(self.states))
        if end == 0:
            return np.broadcast_to(eye, (2, len(times), *eye.shape))
        width = step or end / N_CELLS
        grid = width * np.arange(int(steps_within(end, width)) + 1, dtype=np.float64)
        reached = self.at(grid)
        mass, early = np.diff(reached, axis=0, prepend=0.0), np.zeros_like(reached)
        if step is None:
            if self.at(np.array([end / MOST_STAYS]))[0].sum(axis=1).max() > 0.9:
                raise InputError(
                    f"the time {end:g} spans hundreds of stays, which is too many for the renewal "
                    "equation. Ask for an earlier time, by which the chances will have settled."
                )
            # Each cell's chance is split between its two ends, so that its mean stays as it is.
            inside = grid[:-1, np.newaxis] + width * (np.arange(N_POINTS) + 0.5) / N_POINTS
            mean = self.at(inside.ravel()).reshape(N_CELLS, N_POINTS, *eye.shape).mean(axis=1)
            early[:-1] = mean - reached[:-1]
            mass[1:] -= early[:-1]
        weights = np.hstack(list((mass + early)[:0:-1]) or [eye])
        inverse = np.linalg.inv(eye - early[0])
        staying = (1 - reached.sum(axis=2))[:, :, np.newaxis] * eye
        found = np.concatenate([eye + 0 * staying, staying], axis=2)
        for k in range(1, len(grid)):
            past = weights[:, -k * len(eye) :] @ found[:k].reshape(-1, found.shape[2])
            found[k] = inverse @ (found[k] + past - early[k] @ found[0])
        place = steps_within(times, step) if step else (times / width).clip(max=N_CELLS)
        below, part = place.astype(np.int64), (place % 1)[:, np.newaxis, np.newaxis]
        values = (1 - part) * found[below] + part * found[np.minimum(below + 1, len(grid) - 1)]
        return np.stack(np.split(values, 2, axis=2))
