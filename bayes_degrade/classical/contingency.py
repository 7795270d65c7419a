"""Tests that the rows of tables of counts have one distribution over the columns."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtrc, xlogy

from bayes_degrade.arguments import check_whole
from bayes_degrade.arrays import FloatArray, IntArray, chunks
from bayes_degrade.errors import InputError

N_SIMULATED = 1999
FEWEST_COUNTS, FEWEST_OTHERS = 20, 5
"""In all, and outside the fullest row and the fullest column of each table."""
TOO_FEW = "too few counts"


class Contingency:
    """One table, without its empty rows and columns."""

    def __init__(self, counts: IntArray, rng: np.random.Generator) -> None:
        self.counts, self._rng = counts[counts.any(axis=1)][:, counts.any(axis=0)], rng
        self.rows, self.columns = self.counts.sum(axis=1), self.counts.sum(axis=0)
        self.df = max(len(self.rows) - 1, 0) * max(len(self.columns) - 1, 0)
        self.expected = np.outer(self.rows, self.columns) / max(self.rows.sum(), 1)

    @property
    def sparse(self) -> bool:
        """Cochran's rule: an expected count is under 1, or more than a fifth are under 5."""
        return bool(self.expected.min() < 1 or (self.expected < 5).mean() > 0.2)

    def statistics(self, counts: IntArray) -> FloatArray:
        """(2, ...): Pearson's and the likelihood-ratio statistic of (..., row, column)."""
        terms = (
            (counts - self.expected) ** 2 / self.expected,
            2 * xlogy(counts, counts / self.expected),
        )
        return np.maximum([term.sum(axis=(-2, -1)) for term in terms], 0.0)

    @cached_property
    def simulated(self) -> FloatArray:
        """(2, table): the statistics of random tables with these totals."""
        if not self.sparse:
            return np.tile(self._rng.chisquare(self.df, N_SIMULATED), (2, 1))
        from scipy.stats import random_table

        draw = random_table(self.rows, self.columns, seed=self._rng).rvs
        sizes = (len(range(N_SIMULATED)[part]) for part in chunks(N_SIMULATED, self.counts.size))
        return np.hstack([self.statistics(draw(size)) for size in sizes])


def joint_test(tables: Iterable[Contingency]) -> dict[str, Any]:
    """The sum of the tests of independent tables. Those that allow no comparison are left out."""
    used = [table for table in tables if table.df]
    found = sum((table.statistics(table.counts) for table in used), np.zeros(2))
    df, total = sum(table.df for table in used), sum(int(table.rows.sum()) for table in used)
    others = min(total - sum(getattr(t, side).max() for t in used) for side in ("rows", "columns"))
    p_values = asymptotic = np.full(2, np.nan)
    method = TOO_FEW
    if total >= FEWEST_COUNTS and others >= FEWEST_OTHERS:
        p_values, method = (asymptotic := chdtrc(df, found)), "asymptotic"
        if any(table.sparse for table in used):
            simulated = sum(table.simulated for table in used)
            as_far = (simulated >= found[:, np.newaxis] * (1 - 1e-9) - 1e-9).sum(axis=1)
            p_values, method = (1 + as_far) / (1 + N_SIMULATED), "simulated"
    return {
        "counts": total,
        "df": df,
        "chi_square": found[0],
        "p_value": p_values[0],
        "likelihood_ratio": found[1],
        "likelihood_ratio_p": p_values[1],
        "method": method,
        "asymptotic_p": asymptotic[0],
    }


def contingency_test(*tables: ArrayLike | Sequence[Sequence[int]], seed: int = 0) -> pd.Series:
    """Test that the rows of a table of counts share one distribution. Several tables are summed.

    Returns
    -------
    Series
        ``chi_square`` with its ``p_value``, and ``likelihood_ratio`` with ``likelihood_ratio_p``.
        Empty rows and columns are no part of ``df``. ``method`` is "asymptotic"; or "simulated"
        where expected counts are small, from 1,999 tables with the same totals; or "too few
        counts", with no p-values. ``asymptotic_p`` is always from the chi-square distribution.

    Examples
    --------
    >>> found = bd.contingency_test([[30, 20, 0], [20, 30, 0]])
    >>> found["df"], round(found["chi_square"], 6), round(found["p_value"], 4), found["method"]
    (1, 4.0, 0.0455, 'asymptotic')
    """
    check_whole("seed", seed, 0)
    rng, checked = np.random.default_rng(seed), []
    for table in tables:
        try:
            counts = np.array(table, dtype=np.float64)
        except (TypeError, ValueError):
            counts = np.zeros(0)
        if (
            counts.ndim != 2
            or not ((counts >= 0) & (counts < 2**53) & (counts == counts.round())).all()
        ):
            raise InputError("a table to test must be rows of counts: whole numbers, 0 or more.")
        checked.append(Contingency(counts.astype(np.int64), rng))
    found = joint_test(checked)
    return pd.Series({k: v.item() if hasattr(v, "item") else v for k, v in found.items()})
