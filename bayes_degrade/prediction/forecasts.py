"""The forecast of the fleet: the share of it in each state, as time goes on."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_degrade.arrays import FloatArray, chunks, quantiles
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.unfitted import as_fit
from bayes_degrade.model.binding import Records
from bayes_degrade.model.covariates.scenarios import UNCHANGED
from bayes_degrade.model.model import Model
from bayes_degrade.prediction.fleet import Fleet
from bayes_degrade.prediction.life import default_horizon
from bayes_degrade.prediction.mixtures import Mixture, as_mixture, resampled
from bayes_degrade.prediction.times import checked_horizon, steps_to
from bayes_degrade.records.moments import Moment
from bayes_degrade.records.time_zero import Origin

FEWEST_POINTS = 2000
GOLDEN = (5**0.5 - 1) / 2


def forecast(
    fit: Fit | Model | Mixture,
    records: Records | None = None,
    *,
    horizon: float | None = None,
    repairs: bool = True,
    origin: Origin | None = None,
    scenario: str | Mapping[str, Any] | None = None,
    as_of: Moment | None = None,
) -> pd.DataFrame:
    """The share of the assets in service that is in each state, at the times 0, 1, 2 and so on.

    Parameters
    ----------
    fit
        A fit, a mixture of fits, or a model with given parameters or priors.
    records
        Other assets than the fit's own. With no records at all, the fleet is large and new.
    horizon
        The last time. By default it is near a new asset's median life.
    repairs
        Whether the model's repairs go on as before. A model without any forecasts none.
    origin
        "latest" puts time 0 at the latest rating in the records, and first brings the other assets
        up to then. "own" puts it at each asset's own last rating. By default it is "own" where the
        times are ages, and else "latest".
    scenario
        Other covariates, as for ``Fit.with_scenario``. Its times count from time 0.
    as_of
        A date or a time for time 0. Ratings after it are left out of the assets' states.

    Returns
    -------
    DataFrame
        The columns ``time``, ``state``, ``share``, ``lower`` and ``upper``. The share is the
        expected one. The 95% prediction interval is for the share that this fleet will really have:
        it holds parameter uncertainty and, by a normal approximation, aleatory variability. For a
        model with repairs, the column ``repairs`` says "as before" or "none".

    Examples
    --------
    >>> model = bd.Model(bd.States([1, 2]), parameters={"rate": [0.1]})
    >>> bd.forecast(model, horizon=1)[["time", "state", "share"]].round(3)
       time  state  share
    0     0      1  1.000
    1     0      2  0.000
    2     1      1  0.905
    3     1      2  0.095
    """
    mixture = as_mixture(fit, records, scenario)
    horizon = default_horizon(mixture.heaviest) if horizon is None else checked_horizon(horizon)
    return forecast_fleets(mixture.fleets(as_of, origin), horizon, repairs, mixture.weights)


def forecast_fleets(
    fleets: Sequence[Fleet], horizon: float, repairs: bool, weights: Sequence[float] = (1.0,)
) -> pd.DataFrame:
    """The table of ``forecast``, for one fit's fleet or for a mixture with these weights."""
    times, fit = steps_to(horizon), fleets[0].fit
    means, variances = zip(*(fleet.shares(times, repairs) for fleet in fleets), strict=True)
    share = np.average([mean.mean(axis=0) for mean in means], 0, weights).clip(0, 1)
    mean, variance = (resampled(each, weights) for each in (means, variances))
    lower, upper = normal_band(mean, variance, [0.025, 0.975]).clip(0, 1)
    labels = [times.astype(np.int64) if (times % 1 == 0).all() else times, fit.model.states.order]
    table = pd.DataFrame(
        {
            "share": share.ravel(),
            "lower": np.minimum(lower, share).ravel(),
            "upper": np.maximum(upper, share).ravel(),
        },
        pd.MultiIndex.from_product(labels, names=["time", "state"]),
    ).reset_index()
    if any(fleet.fit.model.has_repairs for fleet in fleets):
        table["repairs"] = "as before" if repairs else "none"
    return table


def compare_scenarios(
    fit: Fit | Model,
    scenarios: Mapping[str, Mapping[str, Any]] | None = None,
    *,
    horizon: float | None = None,
    repairs: bool = True,
    origin: Origin | None = None,
    as_of: Moment | None = None,
) -> pd.DataFrame:
    """The ``forecast`` with the covariates as they are, and then under each scenario.

    ``scenarios`` are by name, and by default the model's. The first column is ``scenario``.

    Examples
    --------
    >>> model = bd.Model(
    ...     bd.States([1, 2]), covariates=bd.Covariates("salt", reference={"salt": 0}),
    ...     parameters={"rate": [0.1], "hazard_ratio": {"salt": 2}},
    ... )
    >>> table = bd.compare_scenarios(model, {"salted": {"salt": 1}}, horizon=5)
    >>> table.groupby("scenario")["share"].last().round(3).to_dict()
    {'salted': 0.632, 'unchanged': 0.393}
    """
    fits = under_scenarios(as_fit(fit), scenarios)
    if len(fits) == 1:
        raise InputError("there are no scenarios to compare. Pass some, or add [scenarios.NAME].")
    keys: dict[str, Any] = {"horizon": horizon, "repairs": repairs, "origin": origin}
    return stacked({name: forecast(each, as_of=as_of, **keys) for name, each in fits.items()})


def under_scenarios(
    fit: Fit, scenarios: Mapping[str, Mapping[str, Any]] | None = None
) -> dict[str, Fit]:
    """By name: the fit with no scenario, under each of these or the model's, and under its own."""
    model = fit.model if scenarios is None else dataclasses.replace(fit.model, scenarios=scenarios)
    named = {UNCHANGED: None, **model.named_scenarios}
    if fit.scenario not in named.values():
        named[str(fit.scenario)] = fit.scenario
    return {n: fit if s == fit.scenario else fit.with_scenario(s) for n, s in named.items()}


def stacked(tables: Mapping[Any, pd.DataFrame], column: str = "scenario") -> pd.DataFrame:
    """Several tables as one, with their keys in a first ``column``."""
    table = pd.concat(tables, names=[column]).reset_index(column)
    return table.reset_index(drop=True)


def normal_band(mean: FloatArray, variance: FloatArray, levels: list[float]) -> FloatArray:
    """(2, time, state): an interval of a mixture of normals, one for each draw.

    Each normal is stood for by points at fixed, evenly spread quantiles, so nothing is random.
    """
    n_points = len(mean) * -(-FEWEST_POINTS // len(mean))
    ranks = (np.arange(n_points) * GOLDEN % 1).argsort().argsort()
    z = ndtri((ranks + 0.5) / n_points).reshape(-1, len(mean), 1, 1)
    band = np.empty((2, *mean.shape[1:]))
    for part in chunks(mean.shape[1], n_points * mean.shape[2]):
        points = mean[:, part] + z * np.sqrt(variance[:, part])
        band[:, part] = quantiles(points.reshape(n_points, *points.shape[2:]), levels)
    return band
