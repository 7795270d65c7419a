"""A trend-renewal process: waits that are independent and alike, once time is transformed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from bayes_degrade.arguments import check_among, check_positive
from bayes_degrade.arrays import FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.kernels.life_cycles import N_SCORES, REACH, Cycle
from bayes_degrade.options import refuse_unknown
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.semi_markov.laws import LAWS
from bayes_degrade.systems.recurrent.trends import Trend

SHAPED = ("weibull", "gamma", "lognormal")
RENEWALS = ("exponential", *SHAPED, "fixed")


@dataclass(frozen=True)
class TrendRenewal:
    """Events at times T whose L(T) form a renewal process, where L is the ``trend``.

    With exponential renewals it is a Poisson process, and with no trend a renewal process.

    Parameters
    ----------
    renewal
        "exponential", "weibull", "gamma", "lognormal" or "fixed"; or any frozen continuous
        distribution of scipy on the positive numbers.
    mean, scale
        One of the two, for a named distribution. By default the mean is 1.
    shape
        That of a Weibull or a gamma, or the standard deviation of a lognormal's log.
    trend
        A ``Trend``, or its arguments as a table. By default there is none.

    Examples
    --------
    >>> wear = bd.TrendRenewal("weibull", mean=7.5, shape=2, trend=bd.Trend(shape=1.2))
    >>> wear.is_poisson, bd.TrendRenewal(mean=7.5).is_poisson
    (False, True)
    """

    renewal: Any = "exponential"
    mean: float | None = None
    shape: float | None = None
    scale: float | None = None
    trend: Trend = Trend()  # noqa: RUF009

    def __post_init__(self) -> None:
        if isinstance(self.trend, Mapping):
            object.__setattr__(self, "trend", Trend.from_keys(self.trend))
        if not isinstance(self.trend, Trend):
            raise InputError(
                f"`trend` is {self.trend!r}. Give a table such as {{ rate = 1, shape = 1.5 }}."
            )
        given = [key for key in ("mean", "scale", "shape") if getattr(self, key) is not None]
        for key in given:
            check_positive(key, getattr(self, key))
        if hasattr(self.renewal, "logpdf") and hasattr(self.renewal, "dist"):
            if given or not self.renewal.support()[0] >= 0:
                raise InputError(
                    "a scipy distribution as `renewal` must be frozen with valid parameters and "
                    "never negative. Give no `mean`, `scale` or `shape` beside it."
                )
            return
        check_among("renewal", self.renewal, RENEWALS)
        if {"mean", "scale"} <= set(given):
            raise InputError("there is both a `mean` and a `scale`. Remove one.")
        if (self.renewal in SHAPED) != ("shape" in given):
            raise InputError(
                f'`renewal = "{self.renewal}"` '
                + ("has no `shape`. Remove it." if self.shape else "needs a `shape`. Add one.")
            )
        if self.shape is not None:
            low, high = LAWS[self.renewal].shapes  # type: ignore[misc]
            if not low <= self.shape <= high:
                raise InputError(f"`shape` is {self.shape}. Give one from {low:g} to {high:g}.")

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "TrendRenewal":
        """From a table of its arguments."""
        refuse_unknown(keys, cls.__dataclass_fields__, "in the stay")
        return cls(**keys)

    @property
    def is_poisson(self) -> bool:
        """Whether the renewals are exponential."""
        return self.renewal == "exponential"

    def amount_at(self, hazard: FloatArray) -> FloatArray:
        """The wait, in transformed time, at which its cumulative hazard reaches a value."""
        if not isinstance(self.renewal, str):
            early = self.renewal.ppf(-np.expm1(-hazard))
            return np.where(hazard < 1, early, self.renewal.isf(np.exp(-hazard)))
        if self.renewal == "fixed":
            return np.full(np.shape(hazard), self.unit)
        return self.unit * LAWS[self.renewal].time_at(hazard, np.array(self.shape or 1.0))

    def hazard_at(self, amount: FloatArray) -> FloatArray:
        """(any,): the inverse."""
        if not isinstance(self.renewal, str):
            return -self.renewal.logsf(amount)
        if self.renewal == "fixed":
            return np.where(amount < self.unit, 0.0, np.inf)
        scaled = amount[np.newaxis] / self.unit
        return LAWS[self.renewal].hazards(np.array([self.shape or 1.0]), scaled)[0, 0]

    def left_after(self, used: FloatArray, rng: np.random.Generator) -> FloatArray:
        """(any,): a draw of what is left of each wait, of which so much has passed."""
        more = rng.standard_exponential(len(used))
        if self.is_poisson:
            return self.unit * more
        return np.maximum(self.amount_at(self.hazard_at(used) + more) - used, 0.0)

    @cached_property
    def unit(self) -> float:
        """The scale of a named distribution."""
        if self.scale is not None or self.shape is None:
            return float(self.scale or self.mean or 1.0)
        return float((self.mean or 1.0) / np.exp(LAWS[self.renewal].log_mean(self.shape, NUMPY)))


def as_cycle(
    stays: Sequence[TrendRenewal | None], jumps: FloatArray, clocks: FloatArray, local: bool
) -> Cycle:
    """For the kernel. A state with no stay is never left."""
    known = [stay or TrendRenewal() for stay in stays]
    n_terms = np.array([len(stay.trend.terms) for stay in known])
    terms, table = np.zeros((len(known), n_terms.max(), 2)), np.zeros((len(known), N_SCORES))
    for state, stay in enumerate(known):
        terms[state, : n_terms[state]] = stay.trend.terms
        if not stay.is_poisson:
            table[state] = stay.amount_at(-log_ndtr(np.linspace(REACH, -REACH, N_SCORES)))
    cumulative = jumps.cumsum(axis=1)
    cumulative /= np.maximum(cumulative[:, -1:], 1e-300)
    mean = np.array([stay.unit if stay.is_poisson else 0.0 for stay in known])
    return Cycle(cumulative, mean, table, terms, n_terms, np.array(clocks, np.float64), local)
