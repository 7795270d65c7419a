"""An earlier fit's posterior, in a form that can be a prior and can be saved.

On scales that have no bounds, its values are mean + factor w. The w are independent, each a
standardised log-gamma with the skew that the draws show. So the means and the covariances are the
draws' own, and a rate with few events keeps its long tail. A group's effects are normal around a
line in those values.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import digamma, polygamma

from bayes_degrade.arrays import Draws, FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.model.priors.beliefs import Belief, Part, pooled
from bayes_degrade.processes.parameters import Effects, Parameter, Shares
from bayes_degrade.records.histories import Histories
from bayes_degrade.text import counted

MOST_SKEW = 1.9


@dataclass(frozen=True)
class Earlier:
    """Every field is plain data."""

    source: str
    """Where it came from, for messages."""
    model: dict[str, Any]
    """What a later model must share with it."""
    design: dict[str, Any] | None
    labels: list[list[str]]
    """The parameter and the label of each value."""
    mean: list[float]
    factor: list[list[float]]
    skew: list[float]
    effects: dict[str, dict[str, list[Any]]]
    """For each pooled parameter: its ``labels``, and their ``mean``, ``slope`` and ``spread``."""
    seen: dict[str, list[Any]]
    """Each ``asset`` that it or any fit before it saw, from the time ``first`` to ``last``."""
    trusted: bool

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> "Earlier":
        """The reverse of ``vars``."""
        if set(keys) != {field.name for field in fields(cls)}:
            raise InputError("`previous` under [priors] must be a fit, or the path of a saved one.")
        return cls(**keys)

    def beliefs(self) -> list[Belief]:
        """Those of the w."""
        return [_log_gamma(skew) for skew in self.skew]

    def warnings(self, histories: Histories | None) -> list[str]:
        """If it was not to be trusted, and if these histories have steps that it has seen."""
        doubt = f"The prior comes from {self.source}, which was not to be trusted."
        return [doubt] * (not self.trusted) + (self._on_overlap(histories) if histories else [])

    def _on_overlap(self, histories: Histories) -> list[str]:
        ratings = histories.ratings
        names = ratings.records.assets.astype(str)
        at = pd.Index(self.seen["asset"], dtype=object).get_indexer(names)[ratings.asset]
        first, last = (np.append(self.seen[end], np.nan)[at] for end in ("first", "last"))
        shared = np.minimum(ratings.time, last) - np.maximum(ratings.time - histories.gap, first)
        again = shared > 1e-9 * np.abs(ratings.time).max()
        if not again.any():
            return []
        return [
            f"The records overlap those of {self.source}: "
            f"{counted(int(again.sum()), 'step')} of "
            f"{counted(len(np.unique(ratings.asset[again])), 'asset')}, first at "
            f"{ratings.records.table.place(ratings.row[again].min())}. They count twice, so the "
            "intervals are too narrow. Start each asset at its last rating in that fit."
        ]


def summarise(parameters: Sequence[Parameter], draws: Draws) -> dict[str, Any]:
    """The fields of an ``Earlier`` that come from draws. Starting shares are left out."""
    kept = [p for p in parameters if p.name in draws and not isinstance(p, Effects | Shares)]
    linked = np.hstack([p.link(draws[p.name]) for p in kept])
    mean = linked.mean(axis=0)
    varies = np.ptp(linked, axis=0) > 1e-12 * np.abs(mean)
    deviation = np.where(varies, linked.std(axis=0), 0.0)
    standard = (linked - mean) * varies / np.where(varies, deviation, 1.0)
    sizes, axes = np.linalg.eigh(standard.T @ standard / len(standard))
    sizes, axes = sizes[sizes > 1e-9], axes[:, sizes > 1e-9]
    # The symmetric root keeps each w as near as can be to one of the values.
    turn = axes.T[:, varies] if len(sizes) == varies.sum() else np.eye(len(sizes))
    w = standard @ (axes / np.sqrt(sizes)) @ turn
    effects = {}
    for parameter in (p for p in parameters if isinstance(p, Effects) and p.name in draws):
        own = draws[parameter.name]
        slope = (own - own.mean(axis=0)).T @ w / len(w)
        effects[parameter.name] = {
            "labels": list(parameter.labels[: own.shape[1]]),
            "mean": own.mean(axis=0).tolist(),
            "slope": slope.tolist(),
            "spread": (own - w @ slope.T).std(axis=0).clip(1e-6).tolist(),
        }
    return {
        "labels": [[p.name, label] for p in kept for label in p.labels],
        "mean": mean.tolist(),
        "factor": (deviation[:, np.newaxis] * (axes * np.sqrt(sizes)) @ turn).tolist(),
        "skew": (w**3).mean(axis=0).tolist(),
        "effects": effects,
    }


def spans_seen(
    histories: Histories, before: Mapping[str, list[Any]] | None
) -> dict[str, list[Any]]:
    """The field ``seen``, with those ``before`` these histories."""
    ratings = histories.ratings
    spans = {
        "asset": histories.assets.astype(str),
        "first": (ratings.time - histories.gap)[ratings.first],
        "last": ratings.time[ratings.last],
    }
    table = pd.concat([pd.DataFrame(part) for part in (before, spans) if part is not None])
    table = table.groupby("asset", as_index=False).agg({"first": "min", "last": "max"})
    return {str(name): column.tolist() for name, column in table.items()}


def _log_gamma(skew: float) -> Belief:
    size = float(np.clip(abs(skew), 1e-3, MOST_SKEW))
    shape = brentq(lambda k: -polygamma(2, k) / polygamma(1, k) ** 1.5 - size, 1e-2, 1e7)
    deviation = -np.copysign(np.sqrt(polygamma(1, shape)), skew)

    def log_density(w: FloatArray) -> FloatArray:
        x = digamma(shape) - np.log(shape) + deviation * w
        return shape * (x - np.expm1(x))

    belief = pooled([Part(log_density, -np.inf, np.inf, np.array([-1.0, 0.0, 1.0]))], [1.0], True)
    assert belief is not None
    return belief
