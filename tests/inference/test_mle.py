import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_degrade as bd
from tests.cases import FOUR, chain, history, quiet_fit

Z = 1.959964
TWO, THREE = bd.Model(bd.States([1, 2])), bd.Model(bd.States([1, 2, 3]))


def steps(counts, gap=2.0):
    """Records with one asset for each (from, to), standing for its count."""
    frame = pd.concat(history([0, gap], list(pair), str(pair), n=n) for pair, n in counts.items())
    return bd.read_inspections(frame, count="n")


def test_wald_interval_matches_its_closed_form():
    fit = quiet_fit(TWO, steps({(1, 1): 60, (1, 2): 40}), method="mle")
    rate, error = -np.log(0.6) / 2, np.sqrt(0.4 / 0.6 / 100) / -np.log(0.6)
    expected = rate * np.exp([0, -Z * error, Z * error])
    assert bd.summary(fit).loc[("rate", "1>2")].iloc[:3].tolist() == approx(expected, rel=1e-5)
    assert fit.trusted


def test_a_rate_with_no_event_is_zero_with_a_one_sided_interval():
    with pytest.warns(bd.FitWarning) as caught:
        fit = bd.fit(TWO, steps({(1, 1): 50}), method="mle")
    assert any("boundary" in str(warning.message) for warning in caught)
    upper = Z**2 / 2 / 100  # The log-likelihood is -100 rate.
    assert bd.summary(fit).loc[("rate", "1>2")].tolist() == [
        0,
        0,
        approx(upper, rel=2e-3),
        "lowest",
    ]
    assert bd.time_in_state(fit).loc[1].tolist() == [np.inf, approx(1 / upper, rel=2e-3), np.inf]
    assert not fit.trusted


def test_a_state_that_is_always_left_has_an_infinite_rate():
    fit = quiet_fit(TWO, steps({(1, 2): 10}), method="mle")
    lower = -np.log(1 - np.exp(-(Z**2) / 2 / 10)) / 2
    assert bd.summary(fit).loc[("rate", "1>2")].tolist() == [
        np.inf,
        approx(lower, rel=2e-3),
        np.inf,
        "highest",
    ]
    assert bd.time_in_state(fit).loc[1].tolist() == [0, 0, approx(1 / lower, rel=2e-3)]


def test_a_state_never_seen_has_no_estimate_and_does_not_disturb_the_others(tmp_path):
    fit = quiet_fit(THREE, steps({(2, 2): 60, (2, 3): 40}), method="mle")
    table = bd.summary(fit).loc["rate"]
    assert table.loc["1>2"].tolist() == [approx(np.nan, nan_ok=True), 0, np.inf, "undetermined"]
    assert table.loc["2>3", "estimate"] == approx(-np.log(0.6) / 2, rel=1e-6)
    bd.write_results(fit, tmp_path)
    written = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert written["time_in_state"]["1"] == {"estimate": None, "lower": 0, "upper": None}


def test_an_unused_side_transition_is_reported_but_leaves_the_fit_trusted():
    model = bd.Model(bd.States([1, 2, 3]), bd.Markov("worse"))
    fit = quiet_fit(model, steps({(1, 1): 60, (1, 2): 40, (2, 2): 50, (2, 3): 20}), method="mle")
    assert fit.verdicts == {"rate": {"1>3": "lowest"}}
    assert fit.trusted
    assert "rate 1>3" in fit.warnings[0]


def test_rates_a_thousand_times_apart_are_recovered():
    truth = chain(30.0, 0.03, 1.0)
    records = bd.simulate(truth, assets=3000, times=[0, 0.01, 0.05, 1, 20, 21, 100], seed=2)
    found = bd.summary(quiet_fit(truth, records, method="mle")).loc["rate"]
    assert found["estimate"].tolist() == approx(truth.parameters["rate"], rel=0.1)


@pytest.mark.parametrize("factor", [365.25, 1e-4, 3.15e7])
def test_the_unit_of_time_changes_only_the_unit(simulated, factor):
    fit = quiet_fit(bd.Model(FOUR), simulated, method="mle")
    scaled = quiet_fit(
        bd.Model(FOUR), simulated.assign(time=simulated["time"] * factor), method="mle"
    )
    assert scaled.log_likelihood == approx(fit.log_likelihood, abs=1e-8)
    np.testing.assert_allclose(bd.time_in_state(scaled) / factor, bd.time_in_state(fit), rtol=1e-5)
    lives = [bd.life_from_states(each).iloc[:, :-1] for each in (scaled, fit)]
    np.testing.assert_allclose(lives[0] / factor, lives[1], rtol=1e-5)


def test_wald_intervals_cover_the_truth_about_95_times_in_100(truth):
    covered = []
    for seed in range(60):
        records = bd.simulate(truth, assets=150, times=[0, 4, 9, 20], seed=seed)
        found = bd.summary(quiet_fit(truth, records, method="mle")).loc["rate"]
        rates = np.array(truth.parameters["rate"])
        covered += [*(found["lower"] < rates) & (found["upper"] > rates)]
    assert 0.90 <= np.mean(covered) <= 0.99
