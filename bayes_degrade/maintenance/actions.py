"""An action: what it costs in each state, where it leads, and how long it takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_degrade.arguments import check_positive, checked_chances, checked_time
from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.maintenance.past_work import PastWork, read_past_work
from bayes_degrade.options import plain, refuse_unknown
from bayes_degrade.processes.semi_markov.laws import LAWS
from bayes_degrade.records.reading.sources import Source
from bayes_degrade.states import Label, States
from bayes_degrade.text import counted, number

NOTHING = "nothing"
MOST_LAGS = 16


@dataclass(frozen=True, eq=False)
class Action:
    """Something that an owner can do to an asset.

    Parameters
    ----------
    cost
        A table by state: it is allowed in those states. Or one number, for every state.
    outcome
        The state that it leads to, or the chances of each, in order. Or a table of those, by the
        state before.
    duration
        A time, or the ``scale`` and ``shape`` of a Weibull. By default it is that of the
        ``records``, or else one step.
    records
        A file or a DataFrame of past work, from which the outcome and the duration are estimated.
    outcome_count
        How many records the stated ``outcome`` is worth, which makes it a Dirichlet. By default it
        is certain; or beside ``records``, worth one.
    renews
        Whether it sets the age back to 0, where rates change with age.

    Examples
    --------
    >>> bd.Action(cost={2: 12}, outcome={2: [0.7, 0.3, 0]}, duration=0.5).duration
    0.5
    """

    cost: float | Sequence[float] | Mapping[Label, float]
    outcome: Any = None
    duration: float | Mapping[str, float] | None = None
    records: Source | None = None
    outcome_count: float | None = None
    renews: bool = False

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Action":
        """From a table of its arguments."""
        refuse_unknown(keys, cls.__dataclass_fields__, "in the action")
        if "cost" not in keys:
            raise InputError("it has no `cost`. Add one, as in `cost = { 2 = 12, 3 = 45 }`.")
        return cls(**keys)


@dataclass(frozen=True)
class Duration:
    """A Weibull, or with no shape a fixed time."""

    scale: float
    shape: float | None = None

    def __str__(self) -> str:
        if self.shape is None:
            return f"{self.scale:g}"
        return f"Weibull, with scale {number(self.scale)} and shape {number(self.shape)}"

    @classmethod
    def checked(cls, given: object) -> "Duration":
        if not isinstance(given, Mapping):
            if isinstance(given, int | float) and given < 0:
                raise InputError(f"`duration` is {given}, which is negative. Give 0 or more.")
            return cls(checked_time(given, "duration"))
        refuse_unknown(given, ("scale", "shape"), "in `duration`")
        return cls(*(check_positive(f"duration.{k}", given.get(k)) for k in ("scale", "shape")))

    def discounted(self, rate: float) -> float:
        """The mean of exp(-rate * time). It is under 1, so that every policy has a finite cost."""
        found = np.exp(-rate * self.scale)
        if self.shape is not None:
            found = LAWS["weibull"].discounted(np.array(self.shape), np.ones(()), rate * self.scale)
        return min(float(found), 1 - 1e-13)

    def in_steps(self, step: float) -> tuple[IntArray, FloatArray]:
        """The steps until the next decision, 1 or more, with their chances. Many are grouped."""
        if self.shape is None:
            return np.array([max(int(np.ceil(self.scale / step - 1e-9)), 1)]), np.ones(1)
        with np.errstate(over="ignore"):
            most = np.clip(np.ceil(self.scale / step * np.float64(16) ** (1 / self.shape)), 1, 1e6)
            space = np.linspace if most <= MOST_LAGS else np.geomspace
            ends = np.unique(space(1, most, MOST_LAGS).round().astype(np.int64))
            left = np.exp(-((ends[:-1] * step / self.scale) ** self.shape))
        lags, chances = (np.append(0, ends[:-1]) + 1 + ends) // 2, -np.diff([1, *left, 0])
        return lags[chances > 0], chances[chances > 0]


@dataclass(frozen=True, eq=False)
class Treatment:
    """An ``Action`` on a scale of states."""

    cost: FloatArray
    """(state,): infinite where it is not allowed."""
    outcome: FloatArray
    """(state, state): the mean chances."""
    count: FloatArray
    """(state,): the records that each row is worth, or 0 if it is certain."""
    duration: Duration
    renews: bool
    source: str
    """Where the outcome comes from, in words."""

    @classmethod
    def of(cls, name: str, action: Action, states: States, step: float) -> "Treatment":
        if not isinstance(action.renews, bool):
            raise InputError(f"`renews` is {action.renews!r}. Give true or false.")
        cost, outcome = _costs(plain(action.cost), states), _outcomes(plain(action.outcome), states)
        allowed, count, source = np.isfinite(cost), np.zeros(len(states)), "stated"
        if action.outcome_count is not None:
            count += check_positive("outcome_count", action.outcome_count)
        duration = Duration.checked(step if action.duration is None else plain(action.duration))
        if action.records is not None:
            past = read_past_work(action.records, name, states)
            outcome, count = _updated(outcome, np.where(count > 0, count, 1.0), past)
            source = counted(past.n_records, "record")
            if action.duration is None and past.duration:
                duration = Duration(*past.duration)
        for state in np.flatnonzero(allowed & ~outcome.any(axis=1)):
            raise InputError(
                f"it has a cost in state {states.order[state]}, but no outcome from there"
                + " in its records" * (action.records is not None)
                + ". Add that state to `outcome`, or take it out of `cost`."
            )
        if not (duration.scale or cost.all()):
            raise InputError(
                "it costs nothing and takes no time, so it could be repeated without end. Give it "
                "a `cost` or a `duration`."
            )
        return cls(
            cost, outcome * allowed[:, None], count * allowed, duration, action.renews, source
        )

    @property
    def allowed(self) -> BoolArray:
        return np.isfinite(self.cost)

    def outcomes(self, n_draws: int, rng: np.random.Generator) -> FloatArray:
        """(draw, state, state)"""
        found = np.tile(self.outcome, (n_draws, 1, 1))
        for state in np.flatnonzero(self.count):
            can = self.outcome[state] > 0
            found[:, state, can] = rng.dirichlet(
                self.count[state] * self.outcome[state, can], n_draws
            )
        return found


def _costs(given: Any, states: States) -> FloatArray:
    if not isinstance(given, dict | list):
        given = [given] * len(states)
    named = states.indices(given, "`cost`") if isinstance(given, dict) else range(len(states))
    if not named:
        raise InputError("`cost` is empty, so it is allowed in no state. Give it a cost in one.")
    return np.where(np.isin(range(len(states)), named), states.spread_over(given, "`cost`"), np.inf)


def _outcomes(given: Any, states: States) -> FloatArray:
    """A row of zeros is not stated."""
    found = np.zeros((len(states), len(states)))
    if given is not None and not isinstance(given, dict):
        found[:] = checked_chances(states.spread_over(given, "`outcome`"), "`outcome`")
    for label, row in given.items() if isinstance(given, dict) else ():
        place = f"`outcome` from state {label}"
        at = states.index(label, "`outcome`")
        found[at] = checked_chances(states.spread_over(row, place), place)
    return found


def _updated(
    stated: FloatArray, worth: FloatArray, past: PastWork
) -> tuple[FloatArray, FloatArray]:
    """With none stated, the prior is even over the states that are no worse or that were seen."""
    can = (np.tri(len(stated), dtype=bool) | (past.counts > 0)) & (past.counts.sum(1)[:, None] > 0)
    even = can / can.sum(axis=1, keepdims=True).clip(1)
    alpha = past.counts + worth[:, None] * np.where(stated.sum(1)[:, None] > 0, stated, even)
    return alpha / alpha.sum(axis=1, keepdims=True).clip(1e-300), alpha.sum(axis=1)
