"""Lives and forecasts by chain and draw, for an analyst's own summaries."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_degrade.arguments import checked_seed
from bayes_degrade.arrays import UNTHINNED, FloatArray, IntArray, chunks, count_draws, take_draws
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.unfitted import as_fit
from bayes_degrade.model.binding import Records
from bayes_degrade.model.model import Model
from bayes_degrade.prediction.fleet import Fleet
from bayes_degrade.prediction.life import default_horizon, typical_time
from bayes_degrade.prediction.times import checked_horizon, steps_to
from bayes_degrade.processes.wear.future import WearOutlook
from bayes_degrade.progress import counting
from bayes_degrade.records.moments import Moment
from bayes_degrade.records.time_zero import Origin

MOST_LIVES = 250_000_000
"""Assets times draws."""
GRID = 2.0 ** np.concatenate([np.arange(-12, -5), np.arange(-5, 4, 0.125), np.arange(4, 13)])
"""Where each draw's distribution of life is worked out, in typical lives."""


def life_draws(
    fit: Fit | Model,
    records: Records | None = None,
    *,
    scenario: str | Mapping[str, Any] | None = None,
    as_of: Moment | None = None,
    seed: int | None = None,
    effect: Any = None,
    repair_effect: Any = None,
) -> xr.DataArray:
    """Posterior predictive remaining lives: one for each asset in service under each draw.

    The assets share each draw of the parameters, so sums and minima over them are right too. A life
    comes from inverting that draw's distribution, which is interpolated between about 90 times. One
    that never ends, or lasts over 4,000 typical lives, is infinite.

    Parameters
    ----------
    fit, records, scenario, as_of, effect, repair_effect
        As for ``remaining_life``.
    seed
        The same seed gives the same lives. By default it is the fit's, if that has one.

    Returns
    -------
    DataArray
        With the dimensions (chain, draw, asset).

    Examples
    --------
    >>> lives = bd.life_draws(bd.fit(model, records, method="mle"), seed=1)
    >>> dict(lives.sizes)
    {'chain': 1, 'draw': 4096, 'asset': 100}
    """
    fit = as_fit(fit, records, scenario, effect, repair_effect)
    fleet = Fleet.of(fit, as_of, "own" if as_of is None else None)
    fleet.warn()
    if (size := len(fleet) * count_draws(fleet.all_draws)) > MOST_LIVES:
        raise InputError(
            f"there would be {size:,} lives, and {MOST_LIVES:,} is the most. Pass the records of "
            "fewer assets, or use `remaining_life` for their quantiles."
        )
    rng = np.random.default_rng(checked_seed(fit.seed if seed is None else seed))
    times = typical_time(fit) * GRID
    if step := fit.model.process.step:
        times = step * np.unique(np.ceil(np.append(times / step, range(1, 9))))
    found, from_now = [], np.append(0.0, times)
    for some in _in_batches(fleet):
        outlook, case = some.outlook
        lives, order = rng.random((outlook.n_draws, len(case))), case.argsort(kind="stable")
        for rows in (order[part] for part in chunks(len(case), outlook.n_draws * len(times) // 4)):
            # A level needs no table of its whole distribution, unless it is a mixture.
            if type(outlook) is WearOutlook and not outlook.ahead.is_restarted:
                lives[:, rows] = outlook.lives(case[rows], from_now, lives[:, rows], rng)
                continue
            cases, place = np.unique(case[rows], return_inverse=True)
            failed = outlook.failed_by_draw(from_now, cases)
            lives[:, rows] = _inverted(failed, place, times, lives[:, rows])
        found.append(step * np.ceil(lives / step - 1e-9) if step else lives)
    return _labelled(fit, np.concatenate(found), {"asset": fleet.names.tolist()}, "remaining_life")


def forecast_draws(
    fit: Fit | Model,
    records: Records | None = None,
    *,
    horizon: float | None = None,
    repairs: bool = True,
    origin: Origin | None = None,
    scenario: str | Mapping[str, Any] | None = None,
    as_of: Moment | None = None,
    effect: Any = None,
    repair_effect: Any = None,
) -> xr.DataArray:
    """The expected share of the fleet in each state, under each draw of the parameters.

    The arguments are those of ``forecast``, whose ``share`` is their mean. They hold parameter
    uncertainty alone, so they spread less than its prediction intervals.

    Returns
    -------
    DataArray
        With the dimensions (chain, draw, time, state).

    Examples
    --------
    >>> shares = bd.forecast_draws(bd.fit(model, records, method="mle"), horizon=30)
    >>> dict(shares.sizes)
    {'chain': 1, 'draw': 4096, 'time': 31, 'state': 3}
    """
    fit = as_fit(fit, records, scenario, effect, repair_effect)
    times = steps_to(default_horizon(fit) if horizon is None else checked_horizon(horizon))
    fleet = Fleet.of(fit, as_of, origin)
    fleet.warn()
    every = np.arange(len(fleet))
    found = [some.expected_shares(times, repairs, every) for some in _in_batches(fleet)]
    coords = {"time": times, "state": list(fit.model.states.order)}
    return _labelled(fit, np.concatenate(found).clip(0, 1), coords, "share")


def _in_batches(fleet: Fleet) -> Iterator[Fleet]:
    """Under a few of the draws at a time, so that none is left out to save work."""
    starts = range(0, count_draws(fleet.all_draws), UNTHINNED)
    for start in counting(starts, "Following the draws", len(starts)):
        yield replace(fleet, draws=take_draws(fleet.all_draws, slice(start, start + UNTHINNED)))


def _inverted(
    failed: FloatArray, case: IntArray, times: FloatArray, level: FloatArray
) -> FloatArray:
    """(draw, asset): when the probability of failure (draw, case, 0 and then time) reaches a level.

    Between two times the log cumulative hazard is linear in log time, as a Weibull's is.
    """
    draw, after = np.arange(len(level))[:, np.newaxis], np.zeros(level.shape, np.int64)
    for at in range(failed.shape[2]):
        after += failed[:, case, at] <= level
    end = after.clip(1, len(times))
    at_first, low, high = (failed[draw, case, at] for at in (0, end - 1, end))
    early, late = np.append(0.0, times)[end - 1], times[end - 1]
    with np.errstate(all="ignore"):
        hazards = np.log1p(-at_first) - np.log1p(-np.array([low, level, high]))
        part = np.log(hazards[1] / hazards[0]) / np.log(hazards[2] / hazards[0])
        plain = early + (late - early) * (level - low) / (high - low)
        found = np.where(np.isfinite(part) & (part > 0), early * (late / early) ** part, plain)
    return np.where(after == 0, 0.0, np.where(after > len(times), np.inf, found))


def _labelled(fit: Fit, values: FloatArray, coords: dict[str, Any], name: str) -> xr.DataArray:
    """Where the effects of unseen groups have changed the number of draws, they are one chain."""
    own: dict[str, Any] = {axis: fit.posterior[axis].to_numpy() for axis in ("chain", "draw")}
    if len(values) != count_draws(fit.draws):
        own = {"chain": [0], "draw": np.arange(len(values))}
    shape = len(own["chain"]), len(own["draw"]), *values.shape[1:]
    return xr.DataArray(values.reshape(shape), own | coords, [*own, *coords], name=name)
