"""What a family of processes provides. Nothing outside this package knows one family from another.

A ``Process`` is the [process] section. On a scale of states it becomes ``Dynamics``. With the
``Evidence`` of some records, that gives a ``Likelihood``. Both give an ``Outlook``: the future of
some assets under some draws.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple, Protocol, TypeAlias, runtime_checkable

import numpy as np
import pandas as pd
from pydantic import StrictFloat

from bayes_degrade.arrays import BoolArray, Draws, FloatArray, IntArray, Tensor, count_draws
from bayes_degrade.errors import InputError
from bayes_degrade.options import Options
from bayes_degrade.processes.backend import Backend
from bayes_degrade.processes.graph import Graph
from bayes_degrade.processes.parameters import Parameter
from bayes_degrade.processes.parts import Foresight, Parts
from bayes_degrade.processes.quantities import Quantity, Stay
from bayes_degrade.records.attributes import Ages
from bayes_degrade.records.histories import Histories
from bayes_degrade.states import Label, States

NONE = -1
ALL = slice(None)

New: TypeAlias = Label | tuple[StrictFloat, ...] | dict[Label, StrictFloat] | None
"""The state at age 0, a probability for each state, or "estimated". None is the best state."""
NEW_OPTION = {
    "expects": 'a state, a list or table with a probability for each state, or "estimated"'
}
"""The metadata of the field ``new``, which every family has."""


class Legs(NamedTuple):
    """The steps, cut wherever covariates change. Every array has the axis (leg,), in order.

    A *pattern* is one set of covariate values. Each scored rating ends one leg or more.
    """

    rating: IntArray
    gap: FloatArray
    pattern: IntArray

    def time_left(self) -> FloatArray:
        """From the end of each to its rating."""
        gaps = pd.Series(self.gap[::-1]).groupby(self.rating[::-1])
        return (gaps.cumsum().to_numpy()[::-1] - self.gap).clip(0)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What each rating says of the true state, as indices into two tables.

    The table ``emission`` (kind, state) has the chance of each kind of rating in each state. The
    table ``initial`` (root, state) has distributions of the state; its first rows are the states.
    """

    histories: Histories
    exact: BoolArray
    """(state,): whether each entry into it is recorded."""
    scored: BoolArray
    """(rating,): whether the likelihood has its chance. If not, it is taken as given."""
    kind: IntArray
    """(rating,): its row of ``emission``. Entries have kinds of their own."""
    origin: IntArray
    """(rating,): the root from which its step starts, or NONE to go on from the rating before."""
    settled: IntArray
    """(rating,): the root that holds whatever came before it, or NONE."""
    legs: Legs
    pattern: IntArray | None
    """(rating,): the pattern in its own row, if there are covariates."""
    n_kinds: int
    """The last kind is for the end of a leg that has no rating, if there is such a leg."""
    n_roots: int
    n_patterns: int


class Tables(NamedTuple):
    """The tables that ``Evidence`` indexes, at some parameter values."""

    emission: Tensor
    initial: Tensor
    effects: Tensor | None
    """(pattern, transition or 1): the logs of the factors on the rates, if there are covariates."""


class Observer(Protocol):
    """How states become ratings."""

    @property
    def evidence(self) -> Evidence:
        """The indices."""

    def tables(self, values: Mapping[str, Tensor], xp: Backend) -> Tables:
        """The tables."""

    def supports(self) -> tuple[BoolArray, BoolArray]:
        """The entries of ``emission`` and of ``initial`` that can be other than 0."""


class Paths(NamedTuple):
    """Simulated jumps, by asset and then age. An asset's first is into its first state, at 0."""

    asset: IntArray
    age: FloatArray
    state: IntArray


class Start(NamedTuple):
    """Assets that are not new. Their paths start at time 0, and keep one jump past the end."""

    state: IntArray
    """(asset,)"""
    clock: float
    """What the family's ``clock`` shows."""
    most_jumps: int


class Passage(NamedTuple):
    """Getting to some states for the first time. Both arrays are (draw, state)."""

    chance: FloatArray
    mean: FloatArray
    """The mean time. It is infinite unless the chance is 1."""


class Holdings(NamedTuple):
    """The assets of a forecast. Every array has the axis (asset,)."""

    case: IntArray
    delay: FloatArray
    """The time from the asset's last rating to the forecast's time 0."""
    share: FloatArray
    """Its part of the fleet."""
    share_squared: FloatArray
    """The sum of the squared parts of the assets it stands for, which sets its variance."""


class Future(NamedTuple):
    """The covariates of some assets from now on. Assets on one *course* have the same."""

    course: IntArray
    """(asset,)"""
    starts: FloatArray
    """(course, stage): when each stage starts. The first does at 0, and unused ones never."""
    pattern: IntArray
    """(course, stage)"""
    effects: Callable[[Draws, IntArray], FloatArray]
    """(..., draw, transition or 1): ``Tables.effects`` of some patterns, under some draws."""


def unchanging(n_assets: int) -> Future:
    """The future of assets that have no covariates."""

    def effects(draws: Draws, patterns: IntArray) -> FloatArray:
        return np.zeros((*patterns.shape, count_draws(draws), 1))

    return Future(
        np.zeros(n_assets, np.int64), np.zeros((1, 1)), np.zeros((1, 1), np.int64), effects
    )


class Lifetime(Protocol):
    """The time until some *cases* fail."""

    @property
    def step(self) -> float | None:
        """As for a ``Process``."""

    def chance_of_failure(self) -> FloatArray:
        """(case,): the chance of ever failing, as a mean over draws."""

    def failed_by(self, times: FloatArray, cases: IntArray | slice = ALL) -> FloatArray:
        """(case, time): the chance of having failed by ascending times, as a mean over draws."""


class Lives(Lifetime, Protocol):
    """The present and the remaining life of some cases."""

    def present_states(self) -> FloatArray:
        """(case, state): the probabilities now, as a mean over draws."""

    def mean_life(self) -> FloatArray:
        """(case,): the mean over draws. It is infinite where failure is not certain."""

    @property
    def n_draws(self) -> int:
        """How many it uses. Where that is not all, they are evenly spaced."""

    def failed_by_draw(self, times: FloatArray, cases: IntArray) -> FloatArray:
        """(draw, case, time): the probability of having failed by ascending times."""


class Outlook(Lives, Protocol):
    """The future of some *cases*. Assets in one case have the same future.

    Life ends at the first entry into the last state, and leaves repairs out.
    """

    @property
    def rough(self) -> Sequence[int]:
        """The cases whose histories are too unlikely for their future to be worked out well."""

    def states_at(self, cases: IntArray, delays: FloatArray) -> FloatArray:
        """(draw, row, state): the probabilities of each case after its delay, with repairs."""

    def after(self, cases: IntArray, delays: FloatArray) -> "Outlook":
        """The future of some cases from a later time, with a case for each. Repairs go on in the
        delay, and nothing is seen."""

    def life_curves(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(draw, case, time), twice: the chance of surviving, and the density of failing."""

    def shares(
        self, fleet: Holdings, times: FloatArray, repairs: bool
    ) -> tuple[FloatArray, FloatArray]:
        """(draw, time, state), twice: the mean and the variance of the fleet's shares."""


class Likelihood(Protocol):
    """A process and the records that it is to explain. The defaults suit one in closed form."""

    mesh: tuple[int, ...] = ()
    """How finely its graph integrates."""
    n_searches: int = 3
    """How many starts a search for its highest maximum needs."""
    notes: tuple[str, ...] = ()
    """What it assumes of these records."""

    def refine(self, draws: Draws | None, tolerance: float, afresh: bool = False) -> float:
        """Refine the ``mesh`` to suit these draws, and give the error in the log-likelihood that
        is left. With no draws, it is refined for as long as that costs little. If ``afresh``, it
        may end coarser than it was."""
        return 0.0

    def error_at(self, values: Mapping[str, FloatArray]) -> float:
        """The error of ``log_likelihood`` as a number."""
        return 0.0

    def log_likelihood(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """The log-probability of all the scored ratings."""

    def as_now(self) -> Callable[[Mapping[str, Tensor], Backend], Tensor]:
        """The same, on the present ``mesh`` whatever becomes of that."""
        return self.log_likelihood

    def outlook(self, draws: Draws, future: Future | None) -> tuple[Outlook, IntArray]:
        """The future from each asset's last rating, given its history; and each asset's case."""

    def parts(self, draws: Draws, group: IntArray) -> Parts:
        """By ``group`` (rating,), which is NONE for any not wanted. It suits these draws."""

    def foresight(self, draws: Draws) -> Foresight:
        """One rating ahead. It suits these draws."""

    def state_probabilities(self, draws: Draws) -> tuple[FloatArray, FloatArray]:
        """(rating, state), twice: given the ratings so far, and given all. Means over draws."""

    def most_likely_states(self, values: Mapping[str, FloatArray]) -> IntArray:
        """(rating,): the most likely path of each history."""


class Dynamics(Protocol):
    """A process on a scale of states."""

    @property
    def clock(self) -> str | None:
        """What the rates change with, in words that can follow "with"."""

    @property
    def bend(self) -> str | None:
        """The parameter that says how they change with it."""

    @property
    def unstatable(self) -> Mapping[str, str]:
        """Names that a user may try under [priors] but that it lacks, each with the reason."""

    @property
    def meanings(self) -> Mapping[str, str]:
        """What each of its parameters means, in a sentence."""

    @property
    def graph(self) -> Graph:
        """Its transitions and repairs."""

    def parameters(self, span: float, ages: FloatArray | None) -> list[Parameter]:
        """Its parameters, with default priors for assets that were followed for ``span``, and that
        left each state at about these ``ages``."""

    def check(self, exact: BoolArray) -> None:
        """Raise if it cannot be fitted to records in which just these states are exact."""

    def jumps(self, given: Mapping[str, FloatArray] | None) -> BoolArray:
        """(from, to): the jumps that can happen under the ``given`` values, or under any."""

    def likelihood(self, observer: Observer) -> Likelihood:
        """Prepare for the records that ``observer`` holds."""

    def time_in_state(self, draws: Draws) -> FloatArray:
        """(draw, state): the mean length of one stay that starts at age 0, with no repairs."""

    def hazards(self, draws: Draws, times: FloatArray) -> FloatArray:
        """(draw, state, time): the rate of leaving, with no repairs, at times (state, time)."""

    def hazard_spans(self, draws: Draws, old_age: float | None) -> FloatArray:
        """(state,): how far its ``clock`` matters, if few assets were seen past ``old_age``."""

    def under(self, values: Mapping[str, Tensor], effects: Tensor, xp: Backend) -> Draws:
        """The parameters of an asset whose covariates have these ``Tables.effects``."""

    def quantities(self) -> list[Quantity]:
        """What an expert can speak of, beside the parameters themselves."""

    def stays(self) -> list[Stay]:
        """The stays whose spread an expert can speak of."""

    def outlook(self, draws: Draws, future: Future | None = None) -> Outlook:
        """The future of one asset on entering each state at age 0. The cases are the states."""

    def transition_probabilities(
        self, draws: Draws, spans: FloatArray, repairs: bool, stops: BoolArray, clock: float = 0.0
    ) -> FloatArray:
        """(draw, span, from, to): from where its clock shows ``clock``. ``stops`` are not left."""

    def passage(self, draws: Draws, repairs: bool, stops: BoolArray) -> Passage:
        """From entering each state at age 0, the way to one of ``stops``."""

    def simulate(
        self,
        values: Mapping[str, FloatArray],
        until: FloatArray,
        rng: np.random.Generator,
        future: Future | None = None,
        to_failure: bool = False,
        start: Start | None = None,
        new: IntArray | None = None,
    ) -> Paths:
        """Follow new assets to the ages ``until`` (asset,), with repairs, under any covariates;
        and if ``to_failure``, then on with none until they fail. ``new`` (asset,) is the state of
        each at age 0, by default the best."""


@runtime_checkable
class Memoryless(Protocol):
    """``Dynamics`` in continuous time whose rates never change."""

    def intensities(self, draws: Draws, repairs: bool) -> FloatArray:
        """(draw, from, to): the rates, with 0 on the diagonal."""


@runtime_checkable
class Renewing(Protocol):
    """``Dynamics`` that start afresh on entering a state."""

    def discounted_exits(self, draws: Draws, rate: float) -> FloatArray:
        """(draw, from, to): the mean of exp(-rate * stay) over the stays that end with each jump,
        times its chance. There are no repairs."""


@runtime_checkable
class StaysByJump(Protocol):
    """``Dynamics`` in which the next jump is chosen first, and has a stay of its own."""

    def stay_hazards(self, draws: Draws, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(draw, transition): the chances; and (draw, transition, time), the cumulative hazards."""


class Process(Options, ABC):
    """The [process] section. A family is a frozen dataclass whose fields are its keys."""

    section = "process"
    family: ClassVar[str]
    ages: ClassVar[Ages] = "ignored"
    ratio: ClassVar[str] = "hazard_ratio"
    """The name of the factor that a covariate puts on a transition."""
    pace: ClassVar[str] = "rates"
    """What that factor multiplies."""
    start: Literal["observed", "new"]
    new: New = None
    step: float | None = None
    """If time passes in whole steps, their length."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.new is not None and self.start != "new":
            raise InputError(
                '`new` under [process] is the state at age 0, but `start = "observed"` takes each '
                'first rating as given. Add `start = "new"`, or remove `new`.'
            )
        if isinstance(self.new, dict):
            # A model file's keys are always text. Written alike, equal tables compare equal.
            object.__setattr__(self, "new", {str(state): p for state, p in self.new.items()})

    @property
    def traits(self) -> list[str]:
        """In a few words each, the keys that change what its parameters mean."""
        return []

    def includes(self, other: "Process") -> bool:
        """Whether the other's rates are a special case of its own, the graph and sharing aside."""
        return (self.family, self.traits) == (other.family, other.traits)

    @abstractmethod
    def on(self, states: States) -> Dynamics:
        """This process on a scale. It raises where the two do not fit."""
