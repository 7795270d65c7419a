"""Following chains through stages, against scipy's matrix exponential."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm

from bayes_degrade.processes.outlooks import Holdings
from bayes_degrade.processes.staged_rates import StagedOutlook

EDGES = np.array([[0, 1, 0, 2, 3], [1, 2, 2, 3, 0]])
STARTS, PATTERN = np.array([[0, 2.5], [0, np.inf]]), np.array([[0, 1], [1, 0]])


def expected(rates, present, case, time):
    found, stages = present, [min(time, STARTS[case, 1]), max(time - STARTS[case, 1], 0)]
    for pattern, span in zip(PATTERN[case], stages, strict=True):
        q = np.zeros((4, 4))
        q[*EDGES] = rates[pattern]
        found = found @ expm((q - np.diag(q.sum(axis=1))) * span)
    return found


@pytest.mark.parametrize("n_draws", [1, 32, 45])
@pytest.mark.parametrize(
    "times", [[0, 1, 2, 3, 4, 5, 5], [0.5, 1, 2, 4, 8, 16], [1e-6, 0.3, 1.7, 90, 4000]]
)
def test_even_doubling_and_uneven_times(n_draws, times):
    rng, times = np.random.default_rng(1), np.array(times, dtype=float)
    rates, present = rng.lognormal(-1, 1.5, (2, n_draws, 5)), rng.dirichlet([1] * 4, (n_draws, 2))
    cases, shares = np.arange(2), np.array([0.3, 0.7])
    outlook = StagedOutlook(rates.__getitem__, EDGES, 4, STARTS, PATTERN, present, cases, n_draws)
    p = np.array(
        [
            [[expected(rates[:, d], present[d, c], c, t) for t in times] for c in cases]
            for d in range(n_draws)
        ]
    )
    assert outlook.states_by_draw(times, cases, True) == approx(p, rel=1e-9)
    mean, variance = outlook.shares(Holdings(cases, np.zeros(2), shares, shares**2), times, True)
    assert mean == approx(np.einsum("c,dcts->dts", shares, p), rel=1e-9)
    assert variance == approx(np.einsum("c,dcts->dts", shares**2, p * (1 - p)), rel=1e-8)
