"""Programmes that start with a list of whole assets: within a budget, or with the least one."""

import math
from itertools import chain
from typing import NamedTuple

import numpy as np

from bayes_degrade.arrays import FloatArray
from bayes_degrade.maintenance.linear import Linear, Solution
from bayes_degrade.maintenance.work import Jobs, WorkList
from bayes_degrade.progress import working


class Work(NamedTuple):
    """A work list, and the cheapest programme that starts with it."""

    first: WorkList
    budgets: FloatArray
    linear: Linear
    solution: Solution


@working("Solving the programme")
def within(jobs: Jobs, budgets: FloatArray, poor: FloatArray, leanest: Work | None) -> Work | None:
    """The cheapest within ``budgets`` (year,) and the shares ``poor`` (year + 1,), if there is one.

    Whole assets may miss a target that shares of them hold. So the list is rounded down, then up,
    and at last that of the programme with the least budget is tried.
    """
    size = jobs.assets.size
    if (shares := jobs.choices.cheapest(budgets / size, poor)) is None:
        return None
    lists = (jobs.chosen(shares, budgets[0], up) for up in (False, True))
    for first in chain(lists, [leanest.first] if leanest else ()):
        if first.spending.sum() <= budgets[0] * (1 + 1e-9):
            linear = first.programme()
            if found := linear.cheapest(budgets / size, poor):
                return Work(first, budgets, linear, found)
    return None


@working("Finding the least budget")
def least_budget(jobs: Jobs, poor: FloatArray) -> Work | None:
    """That with the least yearly budget which holds the shares ``poor`` (year + 1,), if any can."""
    size, each_year = jobs.assets.size, np.ones(len(poor) - 1)

    def needed(linear: Linear) -> float:
        return rounded_up(linear.least_budget(poor) * size * (1 + 1e-6), 4)

    bound, tried = needed(jobs.choices), []
    shares = jobs.choices.cheapest(each_year * bound / size, poor) if bound < np.inf else None
    if shares is None:
        return None
    for budget, up in ((bound, False), (np.inf, True)):
        first = jobs.chosen(shares, budget, up, fill=not up)
        linear, now = first.programme(), rounded_up(first.spending.sum(), 4)
        tried.append((max(bound, now, needed(linear)), first, linear))
        if tried[-1][0] <= 1.01 * bound:
            break
    least, first, linear = min(tried, key=lambda each: each[0])
    found = linear.cheapest(each_year * least / size, poor) if least < np.inf else None
    return found and Work(first, each_year * least, linear, found)


def rounded_up(value: float, digits: int) -> float:
    """To so many significant digits."""
    if not 0 < value < np.inf:
        return max(value, 0.0)
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.{digits}g}")
