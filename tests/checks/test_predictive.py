"""Predictive checks, prior sensitivity and calibration."""

import dataclasses

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import bayes_degrade as bd
from bayes_degrade.checks import predictive, trials
from bayes_degrade.prediction.simulation import simulated as simulated_lives
from tests.cases import chain, quiet_fit, table, with_data

THREE, TIMES = bd.States([1, 2, 3]), [0, 3, 6, 9, 12, 15]
AGEING = bd.Model(THREE, bd.PowerLaw(), parameters={"rate": [0.01, 0.004], "shape": [2, 2.2]})
ERRING = bd.Model(
    THREE,
    inspector_error=bd.InspectorError(shared=True),
    parameters={"rate": [0.08, 0.06], "confusion": [0.08, 0.08]},
)
REGULAR = bd.Model(
    THREE,
    bd.SemiMarkov(),
    parameters={"scale": [6, 5], "shape": [3, 3]},
    data=bd.DataSettings(exact="all"),
)


def misfits(model, records):
    found = bd.predictive_checks(quiet_fit(model, records, method="mle")).summary
    return set(found.index[found["misfit"]])


@pytest.mark.parametrize(
    ("truth", "flagged"), [(AGEING, "shares_by_age"), (ERRING, "reversals"), (REGULAR, "entries")]
)
def test_the_checks_flag_what_was_planted_and_pass_the_true_model(truth, flagged):
    records = bd.simulate(truth, assets=600, times=TIMES, seed=1)
    records["built"] = 1960 + records["asset"].str[-3:].astype(int) % 40
    records["time"] += records["built"]
    truth = with_data(truth, built="built")
    assert flagged in misfits(bd.Model(THREE, data=truth.data), records)
    assert misfits(truth, records) == set()


@pytest.mark.parametrize("exact", [[], [3]])
def test_tail_probabilities_are_uniform_even_if_visits_stop_at_a_bad_rating(exact, monkeypatch):
    monkeypatch.setattr(predictive, "N_REPLICATES", 49)
    model, found = chain(0.12, 0.1, data={"exact": exact}), []
    for seed in range(40):
        records = bd.simulate(model, assets=80, times=TIMES, seed=seed)
        stopped = records.groupby("asset")["state"].shift(2, fill_value=1) > 1
        found.append(bd.predictive_checks(model, records[~stopped], seed=seed).summary)
    for name in found[0].index:
        assert (
            stats.kstest([each["tail_probability"][name] for each in found], "uniform")[1] > 0.005
        )


@pytest.mark.parametrize(("years", "far"), [((3, 15), False), ((300, 600), True)])
def test_a_prior_check_flags_only_priors_that_rule_the_records_out(truth, simulated, years, far):
    stays = {"time_in_state": dict(zip(("lower", "upper"), years, strict=True))}
    found = bd.predictive_checks(bd.Model(truth.states, priors=stays), simulated).summary
    assert found["misfit"].any() == far


def test_power_scaling_moves_the_posterior_as_quadrature_does():
    lives = np.linspace(1, 9, 20)
    records = table(*(row for n, life in enumerate(lives) for row in ((n, 0, 1), (n, life, 2))))
    prior = {"rate": {"distribution": "LogNormal", "mu": -2.6, "sigma": 0.25}}
    fit = quiet_fit(
        with_data(bd.Model(bd.States([1, 2]), priors=prior), exact=[2]), records, seed=1
    )
    rate = fit.draws["rate"][:, 0]
    expected = len(lives) * np.log(rate) - rate * lives.sum()
    assert fit.sample_stats["lp_ratings"].to_numpy().ravel() == approx(expected, abs=1e-8)
    found, x = bd.prior_sensitivity(fit).loc["mean_life", "1"], np.linspace(-4, 0, 8001)
    for name, power in (("estimate", 1), ("weaker_prior", 0.8), ("stronger_prior", 1.25)):
        density = np.exp(
            20 * x - np.exp(x) * lives.sum() + power * stats.norm.logpdf(x, -2.6, 0.25)
        )
        median = np.interp(0.5, density.cumsum() / density.sum(), x)
        assert found[name] == approx(np.exp(-median), rel=0.02)
    assert found["diagnosis"] == "conflict"


def test_ample_records_leave_no_sensitivity_to_the_prior(posterior):
    found = bd.prior_sensitivity(posterior)
    assert (found["prior"] < 0.02).all()
    # Scaling a normal's precision moves it by a known distance.
    assert found["likelihood"].to_numpy() == approx(0.085, abs=0.03)
    with pytest.raises(bd.InputError, match="needs a posterior"):
        bd.prior_sensitivity(posterior.baseline)


def test_true_lives_go_on_from_each_assets_last_visit_with_no_repairs():
    model = bd.Model(
        THREE, bd.Markov(repairs=True), parameters={"rate": [0.2, 0.1], "repair_rate": [0.5] * 3}
    )
    schedules = [np.array([0.0, 4]), np.array([1.0, 2, 9])]
    records, lives = simulated_lives(
        bd.given(model), 40_000, schedules, np.random.default_rng(1), None, True
    )
    assert records["time"][:5].tolist() == [0, 4, 1, 2, 9]
    last = records.groupby("asset")["state"].last().to_numpy()
    assert [lives[last == state].mean() for state in THREE.order] == approx([15, 10, 0], rel=0.04)


@pytest.mark.filterwarnings("ignore::bayes_degrade.FitWarning")
@pytest.mark.parametrize("factor", [1, 2])
def test_calibration_passes_a_right_posterior_and_catches_a_wrong_one(factor, monkeypatch):
    """So that it is quick, the normal approximation stands in for NUTS."""
    estimate = trials.estimate

    def scaled(binding, _, *arguments, **more):
        fit = estimate(binding, "mle", *arguments, **more)
        return dataclasses.replace(fit, posterior=fit.posterior * factor)

    monkeypatch.setattr(trials, "estimate", scaled)
    model = bd.Model(bd.States([1, 2]), priors={"time_in_state": {"lower": 4, "upper": 16}})
    found = bd.calibrate(model, assets=400, times=[[0, 5], [2, 4, 8]], runs=20, seed=1)
    assert (found.p_value > 0.01, abs(found.life_coverage[0] - 0.9) < 0.03) == (factor == 1,) * 2


def test_an_interval_of_whole_steps_should_hold_what_the_geometric_distribution_puts_in_it():
    """With 0.3 a step the interval is 1 to 9 steps; with 0.02 it is 3 to 149."""
    rows = table(("a", 0, 1), ("b", 0, 1), ("c", 0, 2))
    for chance, held, n_inside in (0.3, 1 - 0.7**9, 1), (0.02, 0.98**2 - 0.98**149, 2):
        model = bd.Model(bd.States([1, 2]), bd.Discrete(), parameters={"probability": [chance]})
        found = trials._covered(bd.given(model, rows), np.array([9.0, 10.0, 0.0]))
        assert found == (n_inside, 2, approx(2 * held))
    found = trials._covered(bd.given(chain(0.1), rows), np.array([0.5, 9.0, 0.0]))
    assert found == (1, 2, approx(1.8))


@pytest.mark.parametrize(("failing", "held"), [(0.2, 1.0), (0.001, 0.2 / 0.201)])
def test_an_interval_with_an_infinite_end_should_hold_the_lives_that_never_end(failing, held):
    """An asset that goes to state 2 stays there. The intervals start at 1 step, and at infinity."""
    process = bd.Discrete(transitions=[[1, 2], [1, 3], [2, 3]])
    model = bd.Model(bd.States([1, 2, 3]), process, parameters={"probability": [0.2, failing, 0]})
    found = trials._covered(bd.given(model, table(("a", 0, 1))), np.array([np.inf]))
    assert found == (1, 1, approx(held))


def test_the_number_of_assets_for_a_precision_is_that_of_the_binomial():
    """One visit at 10: the log rate has the variance p / (n (1 - p) log(1 - p)**2)."""
    found = bd.study_size(
        chain(0.1), 0.05, assets=[500, 4000], times=[0, 10], method="mle", runs=3, seed=1
    )
    needed = (1.96 / np.arcsinh(0.05)) ** 2 * (np.e - 1)
    assert found["assets_needed"].to_numpy() == approx(needed, rel=0.1)
    assert found["enough"].tolist() == [False, True]


def test_a_fleet_like_the_records_has_each_schedule_as_often_as_its_count():
    rows = ("a", 0, 1, 3), ("a", 9, 1, 3), ("b", 0, 1, 27), ("b", 1, 1, 27)
    fit = bd.given(chain(0.1, data={"count": "n"}), table(*rows, extra=["n"]))
    assert sorted(own[-1] for own in trials.Roster.like(fit, 10, None, None).schedules) == [
        1
    ] * 9 + [9]
