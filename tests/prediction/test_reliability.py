"""Reliability indices and state hazards, against closed forms."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.linalg import expm

import bayes_degrade as bd
from tests.cases import FOUR, chain, quiet_fit
from tests.enumeration import generator

PAIRS = [(1, 2), (2, 1), (2, 3), (3, 4), (3, 2), (4, 3), (4, 1)]
RATES = np.array([0.2, 0.1, 0.3, 0.25, 0.15, 0.4, 0.05])
TIMES = [0.5, 3, 12]


@pytest.mark.parametrize(
    ("process", "values"),
    [
        (bd.Markov(PAIRS), {"rate": RATES}),
        (bd.PowerLaw(PAIRS), {"rate": RATES, "shape": [1] * 7}),
        (bd.SemiMarkov(PAIRS, sojourn="exponential", competing=True), {"scale": 1 / RATES}),
    ],
)
def test_the_indices_of_every_family_are_the_matrix_formulas(process, values):
    model = bd.Model(bd.States([1, 2, 3, 4], working=[1, 2]), process, parameters=values)
    q = generator(4, PAIRS, RATES)
    up, down = q[:2, :2], q[2:, 2:]
    expected = {
        "reliability": [expm(up * t).sum(axis=1) for t in TIMES],
        "failure_rate": [-(expm(up * t) @ up).sum(1) / expm(up * t).sum(1) for t in TIMES],
        "availability": [expm(q * t)[:, :2].sum(axis=1) for t in TIMES],
        "maintainability": [1 - expm(down * t).sum(axis=1) for t in TIMES],
    }
    table = bd.reliability(model, TIMES)
    for name, curves in expected.items():
        found = table[table["quantity"] == name]["estimate"].to_numpy()
        assert found == approx(np.transpose(curves).ravel(), abs=2e-5)
    for mean_time, block in ((bd.mean_time_to_failure, up), (bd.mean_time_to_repair, down)):
        found = mean_time(model)["estimate"].to_numpy()
        assert found == approx(np.linalg.solve(-block, np.ones(2)), rel=2e-4)


def test_an_alternating_process_has_the_indices_of_its_two_stays():
    values = {"scale": [10, 2], "shape": [3, 0.8]}
    model = bd.Model(bd.States([1, 2]), bd.SemiMarkov([(1, 2), (2, 1)]), parameters=values)
    up, down = stats.weibull_min(3, scale=10), stats.weibull_min(0.8, scale=2)
    found = bd.reliability(model, [6, 200]).set_index(["quantity", "state", "time"])["estimate"]
    assert found["reliability", 1, 6] == approx(up.sf(6), abs=1e-5)
    assert found["failure_rate", 1, 6] == approx(up.pdf(6) / up.sf(6), rel=1e-3)
    assert np.isnan(found["failure_rate", 1, 200])
    assert found["maintainability", 2, 6] == approx(down.cdf(6), abs=1e-5)
    assert found["availability", 1, 200] == approx(up.mean() / (up.mean() + down.mean()), abs=1e-4)
    assert bd.mean_time_to_repair(model)["estimate"].item() == approx(down.mean())


def test_the_intervals_follow_from_those_of_the_rate(truth, simulated):
    fit = quiet_fit(truth, simulated, method="mle")
    rate = bd.summary(fit).loc["rate", "1>2"][["estimate", "upper", "lower"]].to_numpy(float)
    assert bd.mean_time_to_failure(fit, working=[1]).iloc[0].tolist() == approx(1 / rate, rel=1e-6)
    row = bd.reliability(fit, [4], working=[1]).iloc[0]
    assert [row["lower"], row["upper"]] == approx(np.exp(-4 * rate[1:]), rel=1e-6)
    assert np.isinf(bd.mean_time_to_repair(fit)).all(axis=None)


def test_repairs_can_be_left_out():
    values = {"rate": [0.1, 0.2, 0.5], "repair_rate": [1]}
    model = bd.Model(FOUR, bd.Markov(repairs=[(2, 1)]), parameters=values)
    assert bd.mean_time_to_failure(model, repairs=False).loc[1, "estimate"] == approx(17)
    assert bd.mean_time_to_failure(model).loc[1, "estimate"] == approx(67)


@pytest.mark.parametrize(
    ("working", "message"), [([1, 2, 3], "all of"), ([], "none of"), ([7], "names the state 7")]
)
def test_working_states_must_be_some_of_the_states(working, message):
    with pytest.raises(bd.InputError, match=message):
        bd.reliability(chain(0.1, 0.2), working=working)
    with pytest.raises(bd.InputError, match=rf"under \[states\] .*{message}"):
        bd.States([1, 2, 3], working=working)


def test_the_hazard_of_a_state_with_two_exits_is_that_of_their_mixture():
    values = {"scale": [10, 4], "shape": [3, 0.8], "probability": [0.7, 0.3]}
    model = bd.Model(bd.States([1, 2, 3]), bd.SemiMarkov([(1, 2), (1, 3)]), parameters=values)
    one, two = stats.weibull_min(3, scale=10), stats.weibull_min(0.8, scale=4)
    density, lasting = (
        0.7 * f(TIMES) + 0.3 * g(TIMES) for f, g in ((one.pdf, two.pdf), (one.sf, two.sf))
    )
    assert bd.state_hazards(model, TIMES)["hazard"].tolist() == approx(density / lasting)


@pytest.mark.parametrize("process", [bd.PowerLaw(), bd.SemiMarkov()])
def test_the_chance_that_a_hazard_rises_is_that_of_a_shape_above_one(process):
    said = {"shape": {"distribution": "LogNormal", "mu": 0.2, "sigma": 0.4}}
    said["time_in_state"] = {"lower": 5, "upper": 12}
    trends = bd.hazard_trends(bd.prior(bd.Model(bd.States([1, 2]), process, priors=said)))
    assert trends["chance_rising"].item() == approx(stats.norm.cdf(0.5), abs=2e-3)
    assert trends["estimate"].item() == approx(10 ** (np.exp(0.2) - 1), rel=5e-3)
