"""Plots of a comparison and of its backtest."""

from typing import Any, Literal

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator

from bayes_degrade.arguments import check_among
from bayes_degrade.checks.backtests import BASELINE, STACKED, Backtest
from bayes_degrade.checks.comparison import Comparison
from bayes_degrade.errors import InputError
from bayes_degrade.report.style import (
    COLOURS,
    INK,
    check_choice,
    draw_intervals,
    legend_above,
    literal,
    prepared,
)

SCORES = {"log_loss": "Log loss", "ranked_probability_score": "Ranked probability score"}
CHANCES = [0, 0.01, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 1]
FEWEST_RATINGS = 20


def plot_comparison(comparison: Comparison, ax: Axes | None = None) -> Axes:
    """Each model's elpd less the best one's, with two standard errors either way.

    Examples
    --------
    >>> shared = bd.Model(model.states, bd.Markov(shared=True))
    >>> found = bd.compare([model, shared], records, method="mle")
    >>> bd.plot_comparison(found).get_xlabel()
    'Difference in elpd from the best'
    """
    ax, table = prepared(ax), comparison.table
    middle, reach = table["difference"], 2 * table["difference_se"].fillna(0)
    ends = pd.concat([middle, middle - reach, middle + reach], axis=1)
    draw_intervals(ax, ends[middle > -float("inf")], width=30, color=INK)
    ax.axvline(0, color="grey", lw=0.8)
    ax.locator_params(axis="x", nbins=5)
    ax.set_xlabel("Difference in elpd from the best")
    return ax


def plot_backtest(
    backtest: Backtest | Comparison,
    ax: Axes | None = None,
    *,
    show: Literal["poor", "log_loss", "ranked_probability_score", "calibration"] = "poor",
    model: str | None = None,
    event: Literal["poor", "worse"] = "poor",
) -> Axes:
    """The number of poor assets against its forecast, a score by horizon, or the calibration.

    ``model`` is drawn beside the count matrix. By default the first plot has the one with the best
    ranked probability score, and the others have all. ``event`` is for the calibration.

    Examples
    --------
    >>> bd.plot_backtest(bd.compare([model], records, until=5, method="mle")).get_ylabel()
    'Assets rated poor'
    """
    found = backtest.backtest if isinstance(backtest, Comparison) else backtest
    if found is None:
        raise InputError("the comparison has no backtest. Give `compare` a cut-off as `until`.")
    check_among("show", show, ["poor", *SCORES, "calibration"])
    check_among("event", event, ["poor", "worse"])
    ax, names = prepared(ax), found.scores.index.tolist()
    styles: dict[str, dict[str, Any]] = {
        name: {"color": COLOURS[at % len(COLOURS)], "label": literal(name, 30)}
        for at, name in enumerate(names)
    }
    styles[BASELINE] |= {"color": "grey", "ls": "--"}
    if model is None and show == "poor":
        model = (
            found.scores["ranked_probability_score"]
            .drop([BASELINE, STACKED], errors="ignore")
            .idxmin()
        )
    if model is not None:
        check_choice(model, names, "model")
        styles = {name: styles[name] for name in (model, BASELINE)}
    if show == "calibration":
        _draw_calibration(ax, found.calibration[found.calibration["event"] == event], styles)
        ax.set_xlabel(f"Forecast chance of a {event} rating")
    else:
        _draw_horizons(ax, found.by_horizon, styles, show)
        ax.set_xlabel(f"Time since the cut-off ({literal(found.unit)})")
    lines = [line for line in ax.lines if line.get_gid()]
    labels = [str(line.get_gid()) for line in lines]
    legend_above(ax, handles=lines, labels=labels, fontsize="small")
    return ax


def _line(ax: Axes, x: pd.Series, y: pd.Series, style: dict[str, Any]) -> None:
    """A legend would leave out a label that starts with an underscore, so it is kept apart."""
    ax.plot(x, y, **{"marker": ".", **style, "label": None}, gid=style["label"])


def _draw_horizons(
    ax: Axes, table: pd.DataFrame, styles: dict[str, dict[str, Any]], show: str
) -> None:
    baseline = table[table["model"] == BASELINE].set_index("horizon")
    for name, style in styles.items():
        rows = table[table["model"] == name].set_index("horizon", drop=False)
        x = rows["horizon"]
        if show == "poor":
            _line(ax, x, rows["forecast"], style)
            band = ax.fill_between if len(x) > 1 else ax.vlines
            band(
                x,
                rows["lower"],
                rows["upper"],
                color=style["color"],
                alpha=0.18,
                lw=0 if len(x) > 1 else 14,
            )
        elif (rows[show] < float("inf")).any():
            _line(ax, x, rows[show] - baseline[show].where(baseline[show] < float("inf")), style)
    if show == "poor":
        _line(ax, x, rows["poor"], {"color": "black", "marker": "o", "ls": "", "label": "actual"})
        ax.set(ylabel="Assets rated poor", ylim=(0, None))
    else:
        ax.set_ylabel(f"{SCORES[show]},\nless the count matrix's")
    ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def _draw_calibration(ax: Axes, table: pd.DataFrame, styles: dict[str, dict[str, Any]]) -> None:
    enough = table["ratings"] >= FEWEST_RATINGS
    table = table[enough] if enough.any() else table
    ax.plot([0, 1], [0, 1], color="black", lw=0.8)
    for name, style in styles.items():
        rows = table[table["model"] == name]
        _line(ax, rows["forecast"], rows["observed"], style | {"marker": "o", "ms": 4, "lw": 1})
    top = min(1.2 * table[["forecast", "observed"]].max(axis=None) + 0.01, 1.0)
    roots = (lambda x: abs(x) ** 0.5, lambda x: x**2)
    for scale, axis in ((ax.set_xscale, ax.xaxis), (ax.set_yscale, ax.yaxis)):
        scale("function", functions=roots)
        axis.set_ticks([c for c in CHANCES if c not in (0.05, 0.8) or top < 0.6])
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0%}"))
    ax.set(xlim=(0, top), ylim=(0, top), ylabel="Share that happened")
