"""The plot of each hidden state's density over the histogram of the readings."""

from typing import cast

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.unfitted import as_fit
from bayes_degrade.model.binding import Records
from bayes_degrade.model.hidden_states.emissions import MEAN, SD
from bayes_degrade.model.hidden_states.observation import HiddenReadings
from bayes_degrade.model.model import Model
from bayes_degrade.report.style import INK, legend_beside, literal, prepared, state_colours
from bayes_degrade.report.wording import Wording

N_POINTS, MOST_BINS, REACH = 300, 50, 3.5


def plot_emissions(
    fit: Fit | Model, ax: Axes | None = None, *, records: Records | None = None
) -> Axes:
    """The density of a reading in each hidden state, over the histogram of the readings.

    Each density is at the fit's ``point``, times the state's share of the readings, so their sum
    should follow the histogram. Readings are less any shift by covariates, and those past a
    detection limit are left out. With no records, the states have equal shares.

    Parameters
    ----------
    records
        Other assets than the fit's own.

    Examples
    --------
    >>> values = {"rate": [0.2], "mean": [10, 6], "sd": [1, 2]}
    >>> sign = bd.Measurement(by_state="normal", unit="mm")
    >>> bd.plot_emissions(bd.Model(bd.States([1, 2]), measurement=sign, parameters=values))
    <Axes: xlabel='level (mm)', ylabel='Density'>
    """
    fit = as_fit(fit, records)
    if (emissions := fit.model.emissions) is None:
        raise InputError("the model has no readings of hidden states, as `by_state` gives.")
    ax, own, point = prepared(ax), emissions.measurement, fit.point
    mean, sd = point[MEAN][:, np.newaxis], point[SD][:, np.newaxis]
    as_reading, shares = np.exp if own.is_log else np.asarray, np.full(len(mean), 1 / len(mean))
    ends, label = np.array([(mean - REACH * sd).min(), (mean + REACH * sd).max()]), ""
    seen = None if fit.records is None else cast(HiddenReadings, fit.binding.observation)
    if seen is not None and (plain := seen.is_read & (seen.side == 0)).any():
        count = seen.histories.count * seen.is_read
        shares = count @ fit.smoothed_states[:, emissions.read] / count.sum()
        level = (emissions.scaled(seen.value) - seen.shifts(point))[plain]
        low, high = np.quantile(level.clip(-1e100), [0.002, 0.998], method="nearest")
        ends = np.array([max(low, ends[0] - np.ptp(ends)), high]) + sd.min() * np.array([-1, 1])
        (low, high), n_bins = as_reading(ends), min(2 * len(level) ** 0.4 + 4, MOST_BINS)
        width = (high - low) / n_bins
        if step := own.resolution:  # Each bar holds as many of the values that can be written.
            width, low = step * np.ceil(width / step), step * (np.floor(low / step) - 0.5)
        edges, weights = np.arange(low, high + width, width), count[plain] / count.sum() / width
        ax.hist(as_reading(level), edges.tolist(), weights=weights, color="grey", alpha=0.3)
        label = ", less its shift" * bool(seen.shifted)
    grid = np.linspace(ends[0], ends[1], N_POINTS)
    x, colours = as_reading(grid), np.array(state_colours(len(emissions.read)), dtype=object)
    densities = shares[:, np.newaxis] * stats.norm.pdf(grid, mean, sd) / (x if own.is_log else 1)
    lines = [
        ax.plot(x, density, color=colour, lw=1.8)[0]
        for density, colour in zip(densities, colours[emissions.read], strict=True)
    ]
    lines += ax.plot(x, densities.sum(axis=0), color=INK, lw=1, ls="--")
    legend_beside(ax, lines, [*map(literal, emissions.labels), "all"], "State")
    ax.set(xlabel=literal(Wording(fit.model).level + label, 40), ylabel="Density")
    ax.margins(x=0)
    return ax
