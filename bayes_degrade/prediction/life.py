"""Remaining life: the time to the first entry into the last state, with no repairs.

Its distribution is the posterior predictive one, the mean over draws of each draw's distribution.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from bayes_degrade.arguments import checked_times
from bayes_degrade.arrays import FloatArray, IntArray, chunks, quantiles, whole_if_so
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.unfitted import as_fit
from bayes_degrade.interval_mass import interval_ends, takes_ci_prob
from bayes_degrade.model.binding import Records
from bayes_degrade.model.model import Model
from bayes_degrade.prediction.components import (
    among_those_with,
    lives_from_states,
    without_intervals,
)
from bayes_degrade.prediction.mixtures import Mixture, Prospects, as_mixture
from bayes_degrade.prediction.times import checked_horizon, ladder, nearest_round
from bayes_degrade.processes.outlooks import SomeCases
from bayes_degrade.processes.protocol import Lifetime, Lives
from bayes_degrade.records.columns import one_year
from bayes_degrade.records.moments import Moment
from bayes_degrade.records.time_zero import Origin

STEPS, ORDER = 32, 8
"""The steps in a doubling of time, and the number of points that each interpolation uses."""
MOST_DOUBLINGS = 200


def remaining_life(
    fit: Fit | Model | Mixture,
    records: Records | None = None,
    *,
    horizon: float | None = None,
    within: Sequence[float] | None = None,
    scenario: str | Mapping[str, Any] | None = None,
    as_of: Moment | None = None,
    effect: Any = None,
    repair_effect: Any = None,
    component: str | None = None,
) -> pd.DataFrame:
    """The remaining life of each asset in service, with no repairs.

    Parameters
    ----------
    fit
        A fit, a mixture of fits, or a model with given parameters or priors.
    records
        Other assets than the fit's own. With no records at all, there is one new asset.
    horizon
        The longest time for a probability of failure. By default, near a new asset's median life.
    within
        The times for the probabilities of failure, in place of round times up to ``horizon``.
    scenario
        Other covariates, as for ``Fit.with_scenario``. Its times count from where life does.
    as_of
        A date or a time from which life counts. An asset may have failed unseen by then, and its
        life is then 0. By default life counts from each asset's own last rating, or from any
        recorded work that it has had since.
    effect, repair_effect
        For a fit from your own PyMC model, their draws for other records. See ``Fit.with_records``.
    component
        Of a fit of several, the one whose life is wanted. By default life ends when any fails.

    Returns
    -------
    DataFrame
        The columns ``asset``, ``state``, ``mean``, ``q05``, ``q50`` and ``q95``; ``fail_by_T`` for
        each time T; ``rated_at``, the time of the last rating; and ``failed_already``, the
        probability of a life of 0. ``state`` is the last rating, or with inspector error the
        likeliest true state then. Where failure is not certain the mean is infinite, and so is any
        quantile that it falls short of. A model with work adds ``worked_at``, the time of the last
        work since that rating. A measured level has ``level`` for ``state``: the mean true level at
        the last reading.

    Examples
    --------
    >>> model = bd.Model(bd.States([1, 2]), parameters={"rate": [0.1]})
    >>> bd.remaining_life(model, within=[10]).iloc[:, :7].round(2)
      asset  state  mean   q05   q50    q95  fail_by_10
    0   new      1  10.0  0.51  6.93  29.96        0.63
    """
    mixture = as_mixture(fit, records, scenario, effect, repair_effect)
    times = failure_times(mixture.heaviest, horizon, within)
    fleets = mixture.fleets(as_of, "own" if as_of is None else None)
    if component is not None and len(fleets) > 1:
        raise InputError("`component` is for one fit, and not a mixture. Ask each fit for it.")
    fleets = [fleet.of_component(component) for fleet in fleets]
    table = asset_lives(mixture.heaviest, Prospects.of(fleets, mixture.weights), times)
    return among_those_with(fleets[0], table)


@takes_ci_prob
def failure_probability(
    fit: Fit | Model | Mixture,
    records: Records | None = None,
    *,
    horizon: float | None = None,
    within: Sequence[float] | None = None,
    scenario: str | Mapping[str, Any] | None = None,
    as_of: Moment | None = None,
    origin: Origin | None = None,
    effect: Any = None,
    repair_effect: Any = None,
    ci_prob: float | None = None,
) -> pd.DataFrame:
    """The probability that each asset in service has failed by some times, with no repairs.

    The times count from the forecast's time 0, so the assets can be ranked on one date. The mean
    over the fleet is the failed share of a ``forecast`` with no repairs and no planned work.

    Parameters
    ----------
    fit, records, horizon, within, effect, repair_effect
        As for ``remaining_life``.
    scenario, as_of, origin
        As for ``forecast``.

    Returns
    -------
    DataFrame
        The columns ``asset``, ``time``, ``estimate``, ``lower`` and ``upper``. The estimate is the
        posterior predictive probability, and includes that of having failed before time 0. Its
        95% credible interval is over the draws of the parameters. A fit of several components has
        none, and its estimate is for the first to fail.

    Examples
    --------
    >>> pole = bd.Model(bd.States([1, 2]), parameters={"rate": [0.1]})
    >>> table = pd.DataFrame({"asset": ["a", "b"], "year": [2015, 2020], "state": 1})
    >>> bd.failure_probability(pole, table, within=[5])[["asset", "estimate"]].round(3)
      asset  estimate
    0     a     0.632
    1     b     0.393
    """
    mixture = as_mixture(fit, records, scenario, effect, repair_effect)
    times = failure_times(mixture.heaviest, horizon, within)
    table = asset_risks(Prospects.of(mixture.fleets(as_of, origin), mixture.weights), times)
    return without_intervals(table) if any(own.model.joint for own in mixture.fits) else table


def failure_times(fit: Fit, horizon: float | None, within: Sequence[float] | None) -> FloatArray:
    """The ascending times for probabilities of failure: ``within``, or round ones to a horizon."""
    if within is None:
        within = ladder(default_horizon(fit) if horizon is None else checked_horizon(horizon))
    return np.unique(checked_times(within, "within"))


def asset_lives(fit: Fit, assets: Prospects, times: FloatArray) -> pd.DataFrame:
    """The table of ``remaining_life``."""
    table = life_table(fit, assets.lives, [0.05, 0.5, 0.95])
    table[[f"fail_by_{time:.12g}" for time in times]] = assets.lives.failed_by(times)
    table = table.iloc[assets.case].reset_index(drop=True)
    table.insert(0, "asset", assets.names)
    if assets.level is None:
        table.insert(1, "state", pd.Index(fit.model.states.labels)[assets.state])
    else:
        table.insert(1, "level", assets.level)
    failed = assets.lives.failed_by(np.zeros(1))[assets.case, 0]
    table = table.assign(rated_at=assets.rated_at, failed_already=failed)
    return table if assets.worked_at is None else table.assign(worked_at=assets.worked_at)


def asset_risks(assets: Prospects, times: FloatArray) -> pd.DataFrame:
    """The table of ``failure_probability``."""
    cases, case = np.unique(assets.case, return_inverse=True)
    found = np.empty((3, len(cases), len(times)))
    for part, own in risks_in_parts(assets.lives, times, cases):
        found[:, part] = own
    shown = whole_if_so(times)
    columns = {"asset": assets.names.repeat(len(times)), "time": np.tile(shown, len(case))}
    estimates = zip(("estimate", "lower", "upper"), found[:, case].reshape(3, -1), strict=True)
    return pd.DataFrame(columns | dict(estimates), copy=False)


def risks_in_parts(
    lives: Lives, times: FloatArray, cases: IntArray
) -> Iterator[tuple[slice, FloatArray]]:
    """Some of the cases at a time, with their probabilities of failure (3, case, time): the mean
    over draws, and the ends of a credible interval that is widened to hold it."""
    for part in chunks(len(cases), max(lives.n_draws // 4, 64) * len(times)):
        drawn = lives.failed_by_draw(times, cases[part])
        mean, (lower, upper) = drawn.mean(axis=0), quantiles(drawn, interval_ends())
        yield part, np.array([mean, np.minimum(lower, mean), np.maximum(upper, mean)])


def life_from_states(fit: Fit | Model) -> pd.DataFrame:
    """Remaining life on entering each state at age 0, with no repairs, for ``fit.reference``.

    Returns
    -------
    DataFrame
        A row for each state but the last. The columns are ``mean``, ``q05``, ``q25``, ``q50``,
        ``q75``, ``q95`` and ``chance_of_failure``, which is the probability of ever failing. For a
        measured level the first row is "new", and any others are from the start of each band.
        Several components are all in that state, and life ends when any of them fails.

    Examples
    --------
    >>> model = bd.Model(bd.States([1, 2, 3]), parameters={"rate": [0.1, 0.25]})
    >>> bd.life_from_states(model)["mean"].round(6).to_dict()
    {1: 14.0, 2: 4.0}
    """
    fit = as_fit(fit, joint=True)
    outlook = lives_from_states(fit) if fit.model.joint else fit.reference_asset.outlook(fit.draws)
    table = life_table(fit, outlook, [0.05, 0.25, 0.5, 0.75, 0.95])
    table["chance_of_failure"] = outlook.chance_of_failure()
    return table.iloc[:-1].set_axis(pd.Index(fit.model.life_starts, name="state"))


def default_horizon(fit: Fit) -> float:
    """A round time near the median life of a new asset, and within sight of the records."""
    outlook = fit.model.dynamics.outlook(fit.typical_draws)
    median = life_quantiles(outlook, [0.5], typical_time(fit))[0, 0]
    horizon = median if np.isfinite(median) else 5 * typical_time(fit)
    if fit.method != "given" and fit.records is not None and fit.binding.histories.span > 0:
        horizon = min(horizon, 20 * fit.binding.histories.span)
    if fit.model.elements:  # They are renewed long before half of their quantity has failed.
        horizon = min(horizon, 20 * one_year(fit.unit))
    return max(nearest_round(horizon), fit.model.process.step or 0.0)


def life_quantiles(
    outlook: Lifetime, levels: list[float], guess: float, cases: IntArray | None = None
) -> FloatArray:
    """(case, level): the times by which each of the ``cases`` has failed with each probability.

    Each is first placed between two doublings of ``guess``. Within that span the distribution is
    interpolated between even steps, so that one evaluation serves every case.
    """
    if cases is not None:
        distinct, row = np.unique(cases, return_inverse=True)
        return life_quantiles(SomeCases(outlook, distinct), levels, guess)[row]
    level = np.array(levels)
    if outlook.step:  # A level that is met exactly at a step is met there, whatever the rounding.
        level, guess = level - 1e-12, outlook.step * 2.0 ** np.ceil(np.log2(guess / outlook.step))
    result = np.where(outlook.failed_by(np.zeros(1)) >= level, 0.0, np.inf)
    wanted = np.isinf(result) & (outlook.chance_of_failure()[:, np.newaxis] > level + 2e-12)

    def n_short(first: int, last: int) -> IntArray:
        """(case, level): by how many of these doublings the level is not yet reached."""
        failed = outlook.failed_by(guess * 2.0 ** np.arange(first, last + 1))
        return np.column_stack([(failed < own).sum(axis=1) for own in level])

    low, high = -3, 3
    short = n_short(low, high)
    while (wanted & (short == 0)).any() and low > -MOST_DOUBLINGS:
        short, low = short + n_short(low - 4, low - 1), low - 4
    while (wanted & (short > high - low)).any() and high < MOST_DOUBLINGS:
        short, high = short + n_short(high + 1, high + 4), high + 4

    doubling = low - 1 + short
    wanted &= doubling < high
    for start in np.unique(doubling[wanted]):
        case, at = np.nonzero(wanted & (doubling == start))
        if outlook.step:
            result[case, at] = _first_steps(
                outlook, outlook.step, guess * 2.0**start, case, level[at]
            )
            continue
        times = guess * 2.0**start * (1 + np.arange(STEPS + 1) / STEPS)
        for some in chunks(len(case), STEPS):
            cases, row = np.unique(case[some], return_inverse=True)
            curves, levels_of, steps = outlook.failed_by(times, cases), level[at[some]], 0.0 * row
            for part in chunks(len(row), 8 * STEPS):
                steps[part] = _crossing(curves[row[part]], levels_of[part])
            result[case[some], at[some]] = times[0] * (1 + steps / STEPS)
    return result


def _first_steps(
    outlook: Lifetime, step: float, start: float, case: IntArray, level: FloatArray
) -> FloatArray:
    """(row,): the first whole step, up to twice ``start``, by which each case reaches its level."""
    found, width = np.full(len(case), np.floor(start / step)), max(start / step, 1.0)
    while width >= 1 and width > 1e-12 * found.max():
        n_parts, lows = min(width, 4 * STEPS), found.copy()
        for low in np.unique(lows):
            cases, row = np.unique(case[lows == low], return_inverse=True)
            curves = outlook.failed_by(step * (low + np.arange(n_parts) * width / n_parts), cases)
            short = (curves[row, 1:] < level[lows == low, np.newaxis]).sum(axis=1)
            found[lows == low] += short * width / n_parts
        width = width / n_parts if width > n_parts else 0.0
    return (found + 1) * step


def _crossing(curves: FloatArray, level: FloatArray) -> FloatArray:
    """(curve,): where each rising curve (curve, step) reaches its level, in steps.

    Of the runs of points around it, the smoothest is used: a change of covariates leaves a kink.
    """
    cell = ((curves < level[:, np.newaxis]).sum(axis=1) - 1).clip(0, STEPS - 1)
    runs = sliding_window_view(curves, ORDER, axis=1)
    place = cell[:, np.newaxis] - np.arange(runs.shape[1])
    roughness = np.abs(np.diff(curves, ORDER - 1)) + 1e-13 * np.abs(place - (ORDER - 2) / 2)
    first = np.where((place >= 0) & (place < ORDER - 1), roughness, np.inf).argmin(axis=1)
    points = runs[np.arange(len(curves)), first]
    differences = [np.diff(points, n)[:, 0] for n in range(ORDER)]
    x = cell - first + 0.5
    for step in 0.5 ** np.arange(2, 44):
        value = np.zeros(len(x))
        for n in reversed(range(ORDER)):
            value = differences[n] + value * (x - n) / (n + 1)
        x += np.where(value < level, step, -step)
    return first + x


def life_table(fit: Fit, outlook: Lives, levels: list[float]) -> pd.DataFrame:
    """For each case: the ``mean`` life, and its quantiles in columns such as ``q50``."""
    found = life_quantiles(outlook, levels, typical_time(fit))
    table = pd.DataFrame(found, columns=[f"q{round(100 * level):02d}" for level in levels])
    table.insert(0, "mean", outlook.mean_life())
    return table


def typical_time(fit: Fit) -> float:
    """A time of the order of a new asset's life."""
    stays = np.median(fit.model.dynamics.time_in_state(fit.typical_draws), axis=0)
    if (total := float(stays[np.isfinite(stays)].sum())) or fit.model.wear is None:
        return total or 1.0
    return fit.model.wear.typical_life(fit.draws)  # A Wiener level that may never fail
