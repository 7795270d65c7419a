"""What all plots share."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from matplotlib.transforms import blended_transform_factory

INK, ACCENT, FAILURE = "#1f4e79", "#d9822b", "#b3261e"


def prepared(ax: Axes | None) -> Axes:
    """The given axes or new ones, with a light frame."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.25)
    ax.set_axisbelow(True)
    return ax


def literal(label: object) -> str:
    """A user's label, which must leave room for the plot and not be read as mathematics."""
    return textwrap.fill(str(label), 16, max_lines=2, placeholder="…").replace("$", r"\$")


def state_colours(n_states: int) -> list[Any]:
    """From light green for the best state to dark purple, and then red for failure."""
    return [*matplotlib.colormaps["viridis"](np.linspace(0.8, 0.0, n_states - 1)), FAILURE]


def draw_curves(ax: Axes, table: pd.DataFrame, column: str, n_states: int, title: str) -> None:
    """A line and a band against time for each state of the table."""
    lines, labels = [], []
    groups = table.groupby("state", sort=False)
    for colour, (state, rows) in zip(state_colours(n_states), groups, strict=False):
        lines += ax.plot(rows["time"], rows[column], color=colour, linewidth=1.8)
        labels.append(literal(state))
        ax.fill_between(rows["time"], rows["lower"], rows["upper"], color=colour, alpha=0.18, lw=0)
    ax.legend(
        lines,
        labels,
        title=title,
        frameon=False,
        loc="upper left",
        bbox_to_anchor=(1, 1),
        handlelength=1.2,
        ncols=-(-len(lines) // 14),
    )
    ax.margins(x=0)
    ax.set_ylim(bottom=0)


def draw_intervals(ax: Axes, table: pd.DataFrame, shift: float = 0.0, **style: Any) -> None:
    """A dot and a bar for each row of (estimate, lower, upper), the first at the top.

    A bar with no upper end runs off the plot, to an arrowhead.
    """
    estimate, lower, upper = table.to_numpy(np.float64).T
    y = np.arange(len(table)) + shift
    style.setdefault("marker", "o")
    ax.plot(np.where(np.isfinite(estimate), estimate, np.nan), y, ls="", **style)
    ax.hlines(y, lower.clip(-1e100, 1e100), upper.clip(-1e100, 1e100), color=style["color"], lw=2)
    edge = blended_transform_factory(ax.transAxes, ax.transData)
    endless = y[np.isinf(upper)]
    ax.scatter(
        np.ones(len(endless)),
        endless,
        marker=">",
        color=style["color"],
        transform=edge,
        clip_on=False,
    )
    ax.set_yticks(range(len(table)), [literal(label) for label in table.index])
    ax.set_ylim(len(table) - 0.5, -0.5)
    ax.grid(False, axis="y")


def fit_positive_scale(ax: Axes, *tables: pd.DataFrame) -> None:
    """Fit the x axis to the finite values: from 0, or in logs where they are far apart."""
    values = np.concatenate([table.to_numpy(np.float64).ravel() for table in tables])
    values = values[np.isfinite(values) & (values > 0)]
    if len(values) and values.max() > 100 * values.min():
        ax.set_xlim(values.min() / 1.5, values.max() * 1.5)
        ax.set_xscale("log")
        ax.xaxis.set_major_locator(LogLocator(numticks=6))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.set_xlim(0, values.max() * 1.06 if len(values) else 1)
        ax.locator_params(axis="x", nbins=6)
