"""The settings of a run of NUTS, and its result."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from bayes_degrade.arguments import check_positive, check_whole
from bayes_degrade.arrays import FloatArray
from bayes_degrade.errors import InputError

MOST_DRAWS = 10_000_000

STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "step_size": "step_size",
    "n_steps": "n_steps",
    "tree_depth": "depth",
    "lp": "logp",
    "acceptance_rate": "mean_tree_accept",
}
"""The statistics that are kept: ArviZ's name, and then nutpie's."""


class Run(NamedTuple):
    """What a sampler gives. Arrays have the axes (chain, draw, ...)."""

    points: FloatArray
    statistics: dict[str, np.ndarray]
    seconds: float


@dataclass(frozen=True)
class Diagnostics:
    """How well NUTS did, at its worst over the parameters; or else an approximation."""

    max_r_hat: float | None = None
    min_ess_bulk: float | None = None
    min_ess_tail: float | None = None
    divergences: int | None = None
    slowest: tuple[str, str] | None = None
    """The parameter and label with the lowest bulk effective sample size."""
    sampling_seconds: float | None = None
    """Warm-up included and compilation not. A saved fit omits it, so that a seed fixes the file."""
    pareto_k: float | None = None
    """The shape of the tail of the importance weights."""
    importance_ess: float | None = None

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Diagnostics":
        """From its fields, as JSON gives them back."""
        return cls(**{**keys, "slowest": keys["slowest"] and tuple(keys["slowest"])})

    def to_keys(self) -> dict[str, Any]:
        """Its fields, as they are saved."""
        return asdict(self) | {"sampling_seconds": None}


@dataclass(frozen=True)
class Sampling:
    """``fit`` describes each setting."""

    sampler: Literal["nutpie", "pymc"] = "nutpie"
    chains: int = 4
    draws: int = 750
    tune: int = 250
    target_accept: float = 0.8

    def __post_init__(self) -> None:
        if self.sampler not in ("nutpie", "pymc"):
            raise InputError(f'the sampler is "{self.sampler}". Choose "nutpie" or "pymc".')
        for name, least in [("chains", 1), ("draws", 4), ("tune", 1)]:
            check_whole(name, getattr(self, name), least)
        if self.chains * (self.draws + self.tune) > MOST_DRAWS:
            raise InputError(
                f"the chains would have more than {MOST_DRAWS:,} draws in all. "
                "Lower `chains`, `draws` or `tune`."
            )
        if check_positive("target_accept", self.target_accept) >= 1:
            raise InputError(f"`target_accept` is {self.target_accept}. Put it between 0 and 1.")

    def suited_to(self, n_coordinates: int) -> "Sampling":
        """Longer chains for a larger model: the highest of many R-hats is higher by chance."""
        return replace(self, draws=1250) if n_coordinates > 12 else self

    def more_careful(self, diverged: bool) -> "Sampling":
        """Longer chains, and smaller steps if any diverged."""
        target = round(1 - (1 - self.target_accept) / 4, 4) if diverged else self.target_accept
        return replace(self, draws=2 * self.draws, tune=2 * self.tune, target_accept=target)
