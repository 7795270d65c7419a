"""The discrete chain, against products of its matrix."""

import itertools

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.special import expit, logit

import bayes_degrade as bd
from bayes_degrade.inference.objective import Objective
from bayes_degrade.model.binding import Binding
from tests.cases import history, quiet_fit, tally, with_data

THREE = bd.States([1, 2, 3])
VALUES = {"probability": [0.2, 0.05, 0.3], "repair_probability": [0.1]}
CONFUSION = np.array([[0.9, 0.1, 0], [0.05, 0.8, 0.15], [0, 0.2, 0.8]])
LOAD = bd.Covariates("load", reference={"load": 0})


def full(step=1.0, **parts):
    values = VALUES | ({"odds_ratio": {"load": 2}} if "covariates" in parts else {})
    values |= {"confusion": [0.1, 0.05, 0.15, 0.2]} if "inspector_error" in parts else {}
    process = bd.Discrete("worse", repairs=[(2, 1)], step=step, start="new")
    return bd.Model(THREE, process, parameters=values, **parts)


def matrix(load=0):
    odds = np.array([[0.75, 0.2, 0.05], [0, 0.7, 0.3], [0, 0, 1]])
    odds = odds * np.where(np.eye(3), 1, 2.0**load)
    rows = odds / odds.sum(axis=1, keepdims=True)
    rows[1] = 0.9 * rows[1] + [0.1, 0, 0]
    return rows


def plain(*chances, **process):
    states = bd.States(range(1, len(chances) + 2))
    return bd.Model(states, bd.Discrete(**process), parameters={"probability": chances})


@pytest.mark.parametrize("step", [1.0, 0.25])
def test_the_likelihood_and_the_true_states_sum_over_every_path(step):
    model = full(step, covariates=LOAD, inspector_error=bd.InspectorError())
    fit = bd.given(model, history(step * np.array([2, 3, 6]), [2, 1, 3], load=[1, 0, 2]))
    loads, smoothed = [1, 1, 1, 0, 0, 0], np.zeros(3)
    for path in itertools.product(range(3), repeat=6):
        steps = zip(loads, (0, *path), path, strict=False)
        chance = np.prod([matrix(load)[i, j] for load, i, j in steps])
        smoothed[path[2]] += chance * CONFUSION[[path[1], path[2], path[5]], [1, 0, 2]].prod()
    assert fit.log_likelihood == approx(np.log(smoothed.sum()), rel=1e-12)
    assert fit.state_probabilities[1][1] == approx(smoothed / smoothed.sum())


def test_a_recorded_entry_is_in_the_last_step_of_its_gap():
    fit = bd.given(with_data(full(), exact=[3]), history([4], [3]))
    working = np.linalg.matrix_power(matrix()[:2, :2], 3)
    assert fit.log_likelihood == approx(np.log(working[0] @ matrix()[:2, 2]))


def test_a_gap_of_a_million_steps_neither_underflows_nor_takes_long():
    fit = bd.given(plain(0.5), history([0, 1e6], [1, 1]))
    assert fit.log_likelihood == approx(1e6 * np.log(0.5))


def test_the_gradient_matches_finite_differences():
    model, rng = (
        full(covariates=LOAD, inspector_error=bd.InspectorError()),
        np.random.default_rng(1),
    )
    loads = pd.DataFrame({"load": [0, 1, 2]})
    records = bd.simulate(model, assets=20, times=[1, 2, 7, 20], seed=1, covariates=loads)
    objective = Objective(Binding(model, records))
    point = objective.centre + 0.3 * rng.normal(size=len(objective.centre))
    steps = 1e-5 * np.eye(len(point))
    expected = [(objective(point + step)[0] - objective(point - step)[0]) / 2e-5 for step in steps]
    assert objective(point)[1] == approx(expected, rel=1e-5, abs=1e-6)


def test_simulation_and_a_forecast_under_a_scenario_are_products_of_the_matrices():
    fit = bd.given(full(covariates=LOAD)).with_scenario({"load": {2: 1}})
    expected = (matrix() @ matrix() @ np.linalg.matrix_power(matrix(1), 3))[0]
    assert bd.forecast(fit, horizon=5)["share"].tail(3).tolist() == approx(expected)
    seen = bd.simulate(fit, assets=40_000, times=[5], seed=1).query("time == 5")["state"]
    assert seen.value_counts(normalize=True).sort_index().tolist() == approx(expected, abs=0.01)


@pytest.mark.parametrize("step", [1.0, 0.5, 3.0])
def test_life_is_negative_binomial_in_whole_steps(step):
    model, steps = plain(0.03, 0.03, 0.03, step=step), stats.nbinom(3, 0.03, loc=3)
    life = bd.remaining_life(model, within=[10.4 * step]).iloc[0]
    assert life[["q05", "q50", "q95"]].tolist() == (step * steps.ppf([0.05, 0.5, 0.95])).tolist()
    assert [life["mean"], life.iloc[-3]] == approx([step * steps.mean(), steps.cdf(10)])


def test_with_gaps_of_one_step_the_logistic_model_is_logistic_regression():
    counts = {(0, 1): 80, (0, 2): 20, (1, 1): 45, (1, 2): 30}
    records = pd.concat(
        history([0, 1], [1, after], f"{load}{after}", load=load, n=n)
        for (load, after), n in counts.items()
    )
    model = bd.Model(bd.States([1, 2]), bd.Discrete(), covariates=LOAD)
    fit = quiet_fit(with_data(model, count="n"), records, method="mle")
    log_ratio, error = np.log(30 / 45 * 80 / 20), np.sqrt(sum(1 / n for n in counts.values()))
    ends = np.exp(log_ratio + 1.959964 * error * np.array([0, -1, 1]))
    found = bd.odds_ratios(fit).loc["load", ["estimate", "lower", "upper"]]
    assert found.tolist() == approx(ends, rel=2e-3)
    test = bd.wald_tests(fit).iloc[0]
    assert [test["z"], test["p_value"]] == approx(
        [log_ratio / error, 2 * stats.norm.sf(log_ratio / error)], rel=1e-4
    )
    loaded = bd.transition_matrix(fit.with_scenario({"load": 1}))["probability"][1]
    assert loaded == approx(expit(logit(0.2) + log_ratio), rel=1e-5)


def test_a_beta_prior_gives_the_conjugate_posterior():
    records = pd.concat([history([0, 3], [1, 1], n=4), history([0, 1], [1, 2], "b", n=3)])
    prior = {"probability": {"distribution": "Beta", "alpha": 2, "beta": 5}}
    model = with_data(bd.Model(bd.States([1, 2]), bd.Discrete(), priors=prior), count="n")
    draws = quiet_fit(model, records, seed=1).draws["probability"]
    levels = [0.1, 0.5, 0.9]
    assert np.quantile(draws, levels) == approx(stats.beta(5, 17).ppf(levels), rel=0.08)


@pytest.mark.whole_product
def test_error_groups_and_an_expert_compose_with_the_chain(tmp_path):
    effects = dict(zip("abcdef", np.linspace(-0.7, 0.7, 6).tolist(), strict=True))
    parts = {"covariates": "(1 | town)", "inspector_error": bd.InspectorError(shared=True)}
    values = {"probability": [0.15, 0.1], "confusion": [0.05, 0.1], "town_spread": 0.5}
    process = bd.Discrete(start="new")
    truth = bd.Model(THREE, process, parameters=values | {"town_effect": effects}, **parts)
    towns = pd.DataFrame({"town": list(effects)})
    records = bd.simulate(truth, assets=1200, times=[2, 5, 9, 14], seed=1, covariates=towns)
    expert = {"time_in_state": {2: {"lower": 8, "upper": 12}}}
    fit = quiet_fit(bd.Model(THREE, process, priors=expert, **parts), records, seed=1)
    assert fit.trusted
    assert fit.point["confusion"][:2] == approx([0.1, 0.05], abs=0.025)
    assert fit.point["town_effect"] == approx(list(effects.values()), abs=0.25)
    bd.save(fit, tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(bd.summary(bd.load(tmp_path / "fit.nc")), bd.summary(fit))


def test_gaps_near_whole_steps_are_rounded_and_counted():
    near, whole = history([0, 1.05, 3, 5], [1, 1, 1, 2]), history([0, 1, 3, 5], [1, 1, 1, 2])
    fit = bd.given(plain(0.2), near)
    assert fit.log_likelihood == bd.given(plain(0.2), whole).log_likelihood
    assert tally(plain(0.2), near)["rounded_gaps"] == 2
    assert "nearest whole number of steps" in " ".join(fit.binding.notes)


def test_gaps_far_from_whole_steps_are_refused():
    with pytest.raises(bd.InputError, match=r"(?s)row 1.*gap of 0.300.*shorter `step`"):
        bd.given(plain(0.2), history([0, 0.3, 0.8], [1, 1, 2]))


def test_a_drop_that_needs_more_steps_than_passed_is_refused():
    with pytest.raises(bd.InputError, match='"worse"'):
        bd.given(plain(0.2, 0.2), history([0, 1], [1, 3]))
