"""Draws as xarray holds them."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr

from bayes_degrade.arrays import Draws, FloatArray
from bayes_degrade.model.covariates.effects import Target
from bayes_degrade.processes.parameters import Parameter


def labelled(parameters: list[Parameter], values: Mapping[str, FloatArray]) -> xr.Dataset:
    """Arrays (chain, draw, label) as a Dataset."""
    n_chains, n_draws = values[parameters[0].name].shape[:2]
    coords = {"chain": np.arange(n_chains), "draw": np.arange(n_draws)}
    return xr.Dataset(
        {p.name: (("chain", "draw", p.dim), values[p.name]) for p in parameters},
        coords | {p.dim: list(p.labels) for p in parameters},
    )


def plain_draws(draws: xr.Dataset) -> Draws:
    """Each parameter as a plain array (draw, label), with the chains end to end."""
    return {str(name): v.to_numpy().reshape(-1, v.shape[-1]) for name, v in draws.items()}


def with_ratios(draws: xr.Dataset, targets: Iterable[Target]) -> xr.Dataset:
    """A copy, with each ratio beside its log."""
    with np.errstate(over="ignore"):
        ratios = {t.ratio: np.exp(draws[t.log]) for t in targets if t.log in draws}
    return draws.copy(deep=True).assign(ratios)
