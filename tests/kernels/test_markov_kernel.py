"""The kernel against arithmetic with 80 digits, far outside the range of ordinary floats."""

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bayes_degrade.kernels.markov import log_likelihood
from bayes_degrade.kernels.uniformization import transition_matrices
from tests.enumeration import generator

CHAIN = [(1, 2), (2, 3), (3, 4)]
CYCLES = [(1, 2), (1, 4), (2, 1), (2, 3), (3, 2), (3, 4)]


def kernel(pairs, rates, steps, single=False):
    """The value and gradient for steps (gap, from, to), with states counted from 1."""
    gaps, source, target = np.array(steps).T
    links = np.column_stack([source - 1, range(len(steps)), target - 1])
    nodes = np.ascontiguousarray(np.vstack([np.zeros((4, 3)), links]), dtype=np.int64)
    each = np.arange(len(steps))
    runs = np.column_stack([0 * each, source - 1, target - 1, each, each + 1]).astype(np.int64)
    value, gradient, _, _ = log_likelihood(
        np.array([rates], dtype=float),
        np.eye(4),
        np.eye(4),
        (np.array(pairs) - 1).T.copy(),
        gaps.astype(float),
        np.array([0, len(steps)]),
        nodes,
        np.ones((len(nodes), 2)),
        runs[: len(runs) * single],
        np.array([gaps, np.ones(len(gaps))]),
        (0,) * 4,
    )
    return value, gradient[0]


def precise(pairs, rates, steps):
    q = mpmath.zeros(4)
    for (i, j), rate in zip(pairs, rates, strict=True):
        q[i - 1, j - 1] += rate
        q[i - 1, i - 1] -= rate
    return sum(mpmath.log(mpmath.expm(q * gap)[i - 1, j - 1]) for gap, i, j in steps)


def assert_matches_precise(pairs, rates, steps):
    for single in (False, True):
        assert_precise(*kernel(pairs, rates, steps, single), pairs, rates, steps)


def assert_precise(value, gradient, pairs, rates, steps):
    with mpmath.workdps(80):
        rates, step = [mpmath.mpf(rate) for rate in rates], mpmath.mpf(10) ** -30
        expected = precise(pairs, rates, steps)
        nudged = [
            [r * (1 + step * (n == k)) for n, r in enumerate(rates)] for k in range(len(rates))
        ]
        by_log_rate = [float((precise(pairs, other, steps) - expected) / step) for other in nudged]
    assert value == pytest.approx(float(expected), rel=1e-11, abs=1e-11)
    assert gradient * np.array(rates, dtype=float) == pytest.approx(by_log_rate, rel=1e-7, abs=1e-7)


def test_gradient_at_equal_rates():
    assert kernel(CHAIN, [0.2] * 3, [(2, 1, 3)])[1] == pytest.approx(
        [13 / 3, 13 / 3, -2 / 3], rel=1e-12
    )


@pytest.mark.parametrize(
    ("pairs", "rates", "steps"),
    [
        pytest.param(CHAIN, [0.2, 0.2 + 1e-13, 0.2], [(2, 1, 3), (7, 1, 4)], id="nearly equal"),
        pytest.param(CHAIN, [1e-3, 1e3, 1.0], [(0.01, 1, 2), (100, 1, 1), (100, 1, 3)], id="stiff"),
        pytest.param(CHAIN, [1e-6, 1, 1e-6], [(1, 1, 4), (1e4, 1, 3), (1e4, 3, 3)], id="slow"),
        pytest.param(CHAIN, [1e-3, 1e3, 1.0], [(100, 2, 2), (0.01, 1, 4)], id="underflow"),
        pytest.param(CHAIN, [1e3, 1e3, 1e3], [(100, 1, 3)], id="underflow at equal rates"),
        pytest.param(CHAIN, [1e-9, 1e-9, 1e-9], [(1e-4, 1, 4)], id="tiny probability"),
        pytest.param(
            CYCLES, [1e3, 1e-3, 1e3, 1, 1, 1e-3], [(0.01, 1, 3), (100, 3, 1)], id="cycles"
        ),
        pytest.param(CYCLES, [9, 8, 7, 9, 8, 30], [(1e3, 1, 3)], id="underflow with cycles"),
    ],
)
def test_hard_cases(pairs, rates, steps):
    assert_matches_precise(pairs, rates, steps)


def powers_of_ten(lowest, highest):
    return st.floats(lowest, highest).map(lambda power: 10.0**power)


RATES = st.lists(powers_of_ten(-3, 3), min_size=6, max_size=6)


@given(
    RATES,
    st.lists(
        st.tuples(powers_of_ten(-2, 2), st.integers(1, 3), st.integers(1, 4)),
        min_size=1,
        max_size=2,
    ),
)
def test_value_and_gradient_match_finite_differences(rates, steps):
    assert_matches_precise(CYCLES, rates, steps)


@given(RATES, st.lists(powers_of_ten(-3, 6), min_size=1, max_size=5))
def test_rows_sum_to_one(rates, gaps):
    source, target = (np.array(CYCLES) - 1).T.copy()
    matrices = transition_matrices(
        np.array([rates]), source, target, 4, np.array(gaps), np.array([0, len(gaps)]), False
    )
    assert (matrices >= 0).all()
    assert matrices.sum(axis=2) == pytest.approx(1, abs=1e-13)


def test_many_gaps_and_patterns_match_scipy():
    from scipy.linalg import expm

    rng = np.random.default_rng(0)
    rates, gaps, offsets = (
        rng.uniform(0, 2, (3, 6)),
        rng.uniform(0, 9, 500),
        np.array([0, 1, 200, 500]),
    )
    source, target = (np.array(CYCLES) - 1).T.copy()
    q = np.repeat([generator(4, CYCLES, row) for row in rates], np.diff(offsets), axis=0)
    found = transition_matrices(rates, source, target, 4, gaps, offsets, False)
    np.testing.assert_allclose(found, expm(q * gaps[:, None, None]), atol=1e-13)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1.0, 1e300])
def test_rates_out_of_range_have_no_likelihood(bad):
    value, gradient = kernel(CHAIN, [0.1, bad, 0.1], [(1, 1, 2)])
    assert value == -np.inf
    assert not gradient.any()
