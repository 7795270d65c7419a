"""Programmes that start with a list of whole assets: within a budget, or with the least one."""

import math
from collections.abc import Iterator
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

    Whole assets may miss a target that shares of them hold. So if the rounded list fails, another
    is searched for, and at last that of the programme with the least budget is tried.
    """
    size = jobs.assets.size
    if (shares := jobs.choices.cheapest(budgets / size, poor)) is None:
        return None

    def lists() -> Iterator[WorkList | None]:
        yield (rounded := jobs.rounded(shares, budgets[0]))
        yield jobs.searched(rounded, budgets / size, poor)
        yield leanest and leanest.first

    for first in filter(None, lists()):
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

    bound = needed(jobs.choices)
    shares = jobs.choices.cheapest(each_year * bound / size, poor) if bound < np.inf else None
    if shares is None:
        return None

    def tried(first: WorkList) -> tuple[float, WorkList, Linear]:
        linear = first.programme()
        return max(bound, rounded_up(first.spending.sum(), 4), needed(linear)), first, linear

    best = tried(jobs.rounded(shares, bound))
    if best[0] > 1.01 * bound and (other := jobs.searched(best[1], None, poor)):
        best = min(best, tried(other), key=lambda each: each[0])
    least, first, linear = best
    found = linear.cheapest(each_year * least / size, poor) if least < np.inf else None
    return found and Work(first, each_year * least, linear, found)


def rounded_up(value: float, digits: int) -> float:
    """To so many significant digits."""
    if not 0 < value < np.inf:
        return max(value, 0.0)
    unit = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.{digits}g}")
