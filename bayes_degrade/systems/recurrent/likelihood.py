"""The likelihood of recurrent failures, and the coordinates in which it is searched.

Each failure gives f(L(t) - L(before)) L'(t), and each end of a watch S(L(end) - L(last)). The
renewals have mean 1, so that L alone sets the pace.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_degrade.arguments import check_among
from bayes_degrade.arrays import Tensor, unique_rows
from bayes_degrade.kernels.recurrent import CENSORED, FAILED, TIED, log_likelihood
from bayes_degrade.processes.backend import Backend, BoundKernel
from bayes_degrade.processes.parameters import Parameter
from bayes_degrade.processes.semi_markov.laws import LAWS
from bayes_degrade.systems.recurrent.failures import Failures
from bayes_degrade.systems.recurrent.process import SHAPED

TERMS = {"constant": ["all"], "power_law": ["all"], "bathtub": ["early", "late"]}
"""The trends that can be fitted, with the labels of their terms."""
LEVEL_SPREAD, SHAPE_SPREAD = 2.5, 1.0
FROM_NEW = -1e4
"""Stands for the log of 0."""


@dataclass(frozen=True, eq=False)
class RecurrentLikelihood:
    """The free coordinates are the log of each term of L at a typical age, and then the shapes'."""

    failures: Failures
    renewal: str
    trend: str

    def __post_init__(self) -> None:
        check_among("renewal", self.renewal, ("exponential", *SHAPED))
        check_among("trend", self.trend, list(TERMS))

    @property
    def n_terms(self) -> int:
        return len(TERMS[self.trend])

    @property
    def n_ties(self) -> int:
        """The failures at the time of the one before, which only a Poisson process can have."""
        tied = self.failures.time == self.failures.before
        return int(tied.sum()) * (self.renewal != "exponential")

    @cached_property
    def parameters(self) -> list[Parameter]:
        """Their labels, and the independent normal priors of their coordinates."""
        usual = max(len(self.failures.time), 0.5) * self._age / self.failures.end.sum()
        terms = tuple(TERMS[self.trend])
        listed = [("scale", "term", terms, np.log(usual), LEVEL_SPREAD)]
        listed += [("shape", "term", terms, 0.0, SHAPE_SPREAD)] * (self.trend != "constant")
        if self.renewal != "exponential":
            listed.append(("renewal_shape", "renewal", ("all",), 0.0, SHAPE_SPREAD))
        return [
            Parameter(name=name, dim=dim, labels=at, centre=np.full(len(at), centre), spread=spread)
            for name, dim, at, centre, spread in listed
        ]

    def values(self, free: Tensor, xp: Backend) -> dict[str, Tensor]:
        """The parameters (..., label) at the coordinates (..., free)."""
        level, bends = free[..., : self.n_terms], free[..., self.n_terms : 2 * self.n_terms]
        found = {}
        if self.trend == "power_law":
            found["shape"] = xp.exp(bends)
        elif self.trend == "bathtub":
            early, late = 1.0 / (1.0 + xp.exp(-bends[..., :1])), 1.0 + xp.exp(bends[..., 1:])
            found["shape"] = xp.concatenate([early, late], axis=-1)
        log_scale = np.log(self._age) - level / found.get("shape", 1.0)
        found = {"scale": xp.exp(xp.clip(log_scale, -600.0, 600.0)), **found}
        if self.renewal != "exponential":
            found["renewal_shape"] = xp.exp(free[..., -1:])
        return found

    def log_likelihood(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """At parameters (label,)."""
        log_scale = xp.log(values["scale"])
        shape = values.get("shape", 0.0 * log_scale + 1.0)
        own = values.get("renewal_shape", 0.0 * log_scale[:1] + 1.0)
        renewal = xp.concatenate([own, -LAWS[self.renewal].log_mean(own, xp)])
        return xp.call(self._kernel, *(x[np.newaxis] for x in (log_scale, shape, renewal)))

    @cached_property
    def _age(self) -> float:
        return float(np.median(self.failures.end[self.failures.end > 0]))

    @cached_property
    def _kernel(self) -> BoundKernel:
        failures = self.failures
        tied = (failures.time == failures.before) & (self.n_ties > 0)
        watched = failures.end > failures.last
        start = np.concatenate([failures.before, failures.last[watched]])
        end = np.concatenate([failures.time + tied * failures.resolution, failures.end[watched]])
        kind = np.concatenate([np.where(tied, TIED, FAILED), np.full(watched.sum(), CENSORED)])
        alike, first = unique_rows(kind, start, end)
        start, end = start[first], end[first]
        with np.errstate(divide="ignore"):
            logs = np.log([end, start / end, end - start]).clip(FROM_NEW)
        data = np.array([LAWS[self.renewal].code]), kind[first]
        return BoundKernel(log_likelihood, (*data, np.vstack([logs, np.bincount(alike)])), 1)
