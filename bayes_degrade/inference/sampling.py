"""The settings of a run of NUTS, and its result."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from bayes_degrade.arguments import check_positive, check_whole
from bayes_degrade.arrays import FloatArray
from bayes_degrade.errors import InputError

MOST_DRAWS = 10_000_000
MOST_RUNS = 3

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
