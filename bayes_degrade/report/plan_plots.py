"""Plots of a plan."""

from typing import Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from bayes_degrade.arguments import check_among
from bayes_degrade.maintenance.decisions import Decision
from bayes_degrade.maintenance.programme import Programme
from bayes_degrade.report.style import (
    ACCENT,
    COLOURS,
    FAILURE,
    INK,
    draw_curves,
    draw_intervals,
    fit_positive_scale,
    legend_above,
    literal,
    prepared,
)


def plot_policies(decision: Decision, ax: Axes | None = None) -> Axes:
    """The expected cost from each state under the best policy and the others, with 95% intervals.

    Examples
    --------
    >>> bd.plot_policies(bd.best_policy(plan)).get_xlabel()
    'Expected discounted cost'
    """
    ax, groups = prepared(ax), decision.alternatives.groupby(level=0, sort=False)
    shifts, columns = np.linspace(-0.27, 0.27, len(groups)), ["mean", "lower", "upper"]
    for (name, table), shift, colour in zip(groups, shifts, COLOURS, strict=False):
        draw_intervals(
            ax, table.droplevel(0)[columns], shift, color=colour, label=name.capitalize()
        )
    fit_positive_scale(ax, decision.alternatives[columns])
    ax.set(xlabel="Expected discounted cost", ylabel="From state")
    legend_above(ax)
    return ax


def plot_programme(
    programme: Programme,
    ax: Axes | None = None,
    *,
    show: Literal["poor", "states", "spending", "budget"] = "poor",
) -> Axes:
    """A fleet's programme, with 95% bands.

    Parameters
    ----------
    show
        By year: the share that is "poor", that in all "states", or the "spending". Or "budget",
        for the condition that each budget buys.

    Examples
    --------
    >>> bd.plot_programme(bd.plan_fleet(plan), show="spending").get_ylabel()
    'Spending'
    """
    check_among("show", show, ("poor", "states", "spending", "budget"))
    ax, plan = prepared(ax), programme.plan
    if show == "budget":
        _draw_curve(ax, programme)
    else:
        {"poor": _draw_poor, "states": _draw_states, "spending": _draw_spending}[show](
            ax, programme
        )
        ax.set_xlabel(f"{plan.step_name.capitalize()} of the plan")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    if show in ("poor", "budget") and plan.fleet.target is not None:
        ends = (programme.target_from, plan.fleet.years) if show == "poor" else ax.get_xlim()
        ax.plot(ends, [plan.fleet.target] * 2, color=FAILURE, ls="--", label="Target")
    if show != "states":
        legend_above(ax)
    ax.yaxis.set_major_formatter(_money() if show == "spending" else PercentFormatter(1))
    ax.set_ylim(bottom=0)
    return ax


def plot_inspection_costs(costs: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """The table of ``inspection_costs``, against the interval.

    Examples
    --------
    >>> bd.plot_inspection_costs(bd.inspection_costs(plan)).get_xlabel()
    'Interval between inspections'
    """
    ax, both = prepared(ax), costs["inspections"] + costs["late_repairs"]
    lines = {
        "Both": both,
        "Inspections": costs["inspections"],
        "Late repairs": costs["late_repairs"],
    }
    for (label, values), colour in zip(lines.items(), COLOURS, strict=False):
        ax.plot(costs["interval"], values, "o-", color=colour, markersize=4, label=label)
    ax.set(xlabel="Interval between inspections", ylabel="Discounted cost", ylim=(0, None))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(_money())
    legend_above(ax)
    return ax


def _rows(programme: Programme, quantity: str) -> pd.DataFrame:
    return programme.by_year[programme.by_year["quantity"] == quantity]


def _draw_poor(ax: Axes, programme: Programme) -> None:
    rows = _rows(programme, "poor")
    ax.plot(rows["year"], rows["estimate"], color=INK, label="Expected")
    ax.fill_between(rows["year"], rows["lower"], rows["upper"], color=INK, alpha=0.18, lw=0)
    ax.set_ylabel("Share poor")
    ax.margins(x=0)


def _draw_states(ax: Axes, programme: Programme) -> None:
    names = programme.plan.states.names
    table = pd.concat(_rows(programme, f"state_{name}").assign(state=name) for name in names)
    draw_curves(ax, table.rename(columns={"year": "time"}), "estimate", names, "State")
    ax.set_ylabel("Share of the fleet")


def _draw_spending(ax: Axes, programme: Programme) -> None:
    total, below = _rows(programme, "spending"), 0.0
    years = total["year"].to_numpy()
    for n, name in enumerate(programme.plan.treatments):
        own = _rows(programme, f"spending_on_{name}")["estimate"].to_numpy()
        ax.bar(years, own, bottom=below, color=COLOURS[n % len(COLOURS)], label=" " + literal(name))
        below = below + own
    ax.vlines(years, total["lower"], total["upper"], color="#777777", lw=1.2)
    if np.isfinite(programme.budgets).any():
        edges, budgets = np.arange(len(years) + 1) - 0.5, programme.budgets
        shown = np.where(np.isfinite(budgets), budgets, np.nan)
        ax.stairs(shown, edges, baseline=None, color=FAILURE, ls="--", label=" Budget")
    ax.set_ylabel("Spending")


def _draw_curve(ax: Axes, programme: Programme) -> None:
    curve = programme.curve
    ax.plot(curve["budget"], curve["poor"], "o-", color=INK, ms=4, label="At least cost")
    ax.plot(curve["budget"], curve["least_poor"], "o-", color=ACCENT, ms=4, label="Least held")
    ax.set(xlabel=f"Budget for each {programme.plan.step_name}", ylabel="Share poor")
    ax.xaxis.set_major_formatter(_money())
    ax.locator_params(axis="x", nbins=6)
    ax.margins(x=0.02)


def _money() -> EngFormatter:
    found = EngFormatter(sep="")
    found.ENG_PREFIXES = {0: "", 3: "k", 6: "M", 9: "bn"}  # type: ignore[misc]
    return found
