"""Rates that change with age, against scipy's solution of the forward equations."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad, solve_ivp
from scipy.stats import weibull_min

import bayes_degrade as bd
from tests.cases import history, quiet_fit, table, tally, with_data
from tests.enumeration import generator

THREE = bd.States([1, 2, 3])
PAIRS = [(1, 2), (1, 3), (2, 3)]
RATES = np.array([0.1, 0.02, 0.15])
CURVES = {
    "power_law": (
        bd.PowerLaw,
        {},
        {"shape": np.array([0.5, 2, 1.3])},
        lambda age, shape: shape * age ** (shape - 1),
    ),
    "gompertz": (
        bd.Gompertz,
        {},
        {"growth": np.array([0.1, -0.05, 0.2])},
        lambda age, growth: np.exp(growth * age),
    ),
    "piecewise": (
        bd.Piecewise,
        {"breaks": [4]},
        {"factor": np.array([3, 0.5, 2])},
        lambda age, factor: factor ** (age > 4),
    ),
}


def solved(rates_at, pairs, start, end):
    """P(start, end), in the square root of the age, so that a shape of 0.5 is smooth."""

    def slope(root, flat):
        root = max(root, 1e-12)
        return (flat.reshape(3, 3) @ generator(3, pairs, rates_at(root**2)) * 2 * root).ravel()

    found = solve_ivp(slope, (start**0.5, end**0.5), np.eye(3).ravel(), rtol=1e-10, atol=1e-12)
    return found.y[:, -1].reshape(3, 3)


@pytest.mark.parametrize("family", CURVES)
@pytest.mark.parametrize("repairs", [False, True])
def test_the_likelihood_and_the_forecast_solve_the_forward_equations(family, repairs):
    kind, keys, bend, curve = CURVES[family]
    mends = [(3, 1)] * repairs
    values = {"rate": RATES} | bend | ({"repair_rate": [0.3]} if repairs else {})
    model = bd.Model(THREE, kind(PAIRS, repairs=mends, **keys), parameters=values)

    def matrix(start, end):
        rates = lambda age: [*RATES * curve(age, **bend), *[0.3] * repairs]  # noqa: E731
        return solved(rates, PAIRS + mends, start, end)

    records = history([0, 3, 8], [1, 2, 2])
    expected = np.log(matrix(0, 3)[0, 1] * matrix(3, 8)[1, 1])
    assert bd.given(model, records).log_likelihood == approx(expected, abs=1e-5)
    shares = bd.forecast(model, records, horizon=4)["share"].to_numpy()[-3:]
    assert shares == approx(matrix(8, 12)[1], abs=1e-6)
    from_new = bd.transition_probabilities(model, 7)["probability"].to_numpy()
    assert from_new == approx(matrix(0, 7).ravel(), abs=1e-6)


def wearing(shape=2.5, **settings):
    values = {"rate": [20.0**-shape], "shape": [shape]}
    return with_data(bd.Model(bd.States([1, 2]), bd.PowerLaw(), parameters=values), **settings)


@pytest.mark.parametrize("shape", [0.5, 2.5, 12])
def test_remaining_life_is_that_of_a_weibull_at_each_age(shape):
    life, ages = weibull_min(shape, scale=20), [0, 5, 21]
    found = bd.remaining_life(wearing(shape), table(*((f"at {age}", age, 1) for age in ages)))
    for age, row in zip(ages, found.itertuples(), strict=False):
        assert row.asset == f"at {age}"
        assert row.mean == approx(quad(life.sf, age, np.inf)[0] / life.sf(age), rel=2e-4)
        expected = life.isf(life.sf(age) * np.array([0.95, 0.5, 0.05])) - age
        assert [row.q05, row.q50, row.q95] == approx(expected, rel=5e-5)
    assert bd.time_in_state(wearing(shape))["estimate"].item() == approx(life.mean(), rel=1e-6)


def test_an_exact_entry_has_the_density_at_its_age():
    life = weibull_min(2.5, scale=20)
    found = bd.given(wearing(exact=[2]), history([5, 17], [1, 2])).log_likelihood
    assert found == approx(life.logpdf(17) - life.logsf(5), abs=1e-8)


def test_a_replacement_starts_a_new_history_at_its_own_age():
    model, life = wearing(built="built"), weibull_min(2.5, scale=20)
    records = history([1990, 2000, 2010, 2020], [1, 1, 1, 1], built=[1980, 1980, 2004, 2004])
    expected = life.logsf(20) - life.logsf(10) + life.logsf(16) - life.logsf(6)
    assert bd.given(model, records).log_likelihood == approx(expected, abs=1e-8)
    assert tally(model, records)["replacements"] == 1


@pytest.mark.parametrize(
    ("built", "message"),
    [
        (None, r"row 0: asset 'a' has the time 1990, .*needs ages.\nName the column .*`built`"),
        (1995, r"row 0: asset 'a' .*age negative"),
        (np.nan, r"row 0: asset 'a' .*age is unknown"),
    ],
)
def test_a_missing_or_negative_age_is_refused_with_its_row(built, message):
    model = wearing(built="built" if built else None)
    with pytest.raises(bd.InputError, match=message):
        bd.given(model, history([1990, 2000], [1, 2], built=built))


def test_a_shape_that_the_records_cannot_identify_is_reported():
    """With every asset seen at one age, only rate * age**shape is known."""
    records = bd.simulate(wearing(), assets=200, times=[0, 18], seed=1)
    fit = quiet_fit(bd.Model(bd.States([1, 2]), bd.PowerLaw()), records, method="mle")
    assert any("do not identify the shape of 1>2" in sentence for sentence in fit.warnings)


def test_maximum_likelihood_on_exact_times_is_scipys_weibull_fit():
    times = weibull_min(3, scale=20).rvs(200, random_state=1)
    rows = [row for n, time in enumerate(times) for row in [(n, 0, 1), (n, time, 2)]]
    shape, _, scale = weibull_min.fit(times, floc=0)
    fit = quiet_fit(wearing(exact="all"), table(*rows), method="mle")
    assert fit.mode["shape"] == approx([shape], rel=1e-4)
    assert fit.mode["rate"] ** (-1 / fit.mode["shape"]) == approx([scale], rel=1e-4)
    assert fit.trusted


@pytest.mark.parametrize("breaks", [[], [0], [20, 10], [np.inf]])
def test_breaks_must_be_rising_ages(breaks):
    with pytest.raises(bd.InputError, match=r"`breaks` under \[process\].*rising ages"):
        bd.Piecewise(breaks=breaks)


def test_a_transition_that_was_seen_never_gets_a_rate_of_zero():
    seen = {"a": ([0, 5, 12], [1, 1, 2]), "b": ([0, 6, 14], [1, 2, 3]), "c": ([0, 9], [1, 1])}
    records = pd.concat(history(*own, name) for name, own in seen.items())
    fit = quiet_fit(bd.Model(THREE, bd.PowerLaw()), records, method="mle")
    assert fit.log_likelihood > -4
    assert fit.mode["rate"][1] > 0
    assert any("do not identify the shape of 2>3" in sentence for sentence in fit.warnings)


def test_a_key_of_another_family_names_that_family(tmp_path):
    (tmp_path / "m.toml").write_text("[states]\norder = [1, 2]\n[process]\nbreaks = [5]")
    with pytest.raises(bd.InputError, match=r'`breaks` .* is for `family = "piecewise"`'):
        bd.read_model(tmp_path / "m.toml")
