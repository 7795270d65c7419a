"""Fits to stays, and the estimators of a semi-Markov kernel."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.linalg import expm

import bayes_degrade as bd
from bayes_degrade.classical.stay_fits import frozen
from tests.cases import history, quiet_fit

THREE = bd.States([1, 2, 3])
CYCLES = [(1, 2), (1, 3), (2, 1), (2, 3), (3, 1)]
SCALES = [4, 7, 5, 3, 2]
EXACT = bd.DataSettings(exact="all")
TIMES = 10 * np.random.default_rng(1).weibull(1.7, 80)


def paths(assets, until):
    process = bd.SemiMarkov(CYCLES, competing=True, shared="shape")
    truth = bd.Model(THREE, process, parameters={"scale": SCALES, "shape": [1.6]}, data=EXACT)
    return bd.read_inspections(bd.simulate(truth, assets=assets, times=[0, until], seed=1), EXACT)


@pytest.mark.parametrize(
    ("name", "theirs"),
    [("weibull", stats.weibull_min), ("gamma", stats.gamma), ("lognormal", stats.lognorm)],
)
def test_fits_to_censored_stays_are_scipys(name, theirs):
    table = pd.DataFrame({"time": TIMES.clip(max=12), "ended": TIMES < 12})
    row = bd.fit_stays(table, distributions=name).iloc[0]
    censored = stats.CensoredData.right_censored(table["time"], ~table["ended"])
    assert [row["shape"], row["scale"]] == approx(theirs.fit(censored, floc=0)[::2], rel=1e-3)


def test_fits_to_bounded_stays_are_scipys():
    low = np.floor(TIMES / 3) * 3
    table = pd.DataFrame({"time": TIMES, "shortest": low, "longest": low + 3})
    row = bd.fit_stays(table, distributions="weibull", bounds=True).iloc[0]
    expected = stats.weibull_min.fit(stats.CensoredData.interval_censored(low, low + 3), floc=0)
    assert [row["shape"], row["scale"]] == approx(expected[::2], rel=1e-3)


def test_the_anderson_darling_statistic_is_the_textbook_sum_and_the_truth_ranks_first():
    fits = bd.fit_stays(TIMES, distributions=["exponential", "weibull", "lognormal"])
    assert fits["distribution"][0] == "weibull"
    odd = 2 * np.arange(80) + 1
    for row in fits.to_dict("records"):
        logs = frozen(row).logcdf(np.sort(TIMES)) + frozen(row).logsf(np.sort(TIMES)[::-1])
        assert row["anderson_darling"] == approx(-80 - odd @ logs / 80)


def test_a_probability_plot_puts_weibull_quantiles_on_their_line():
    ax = bd.plot_stays(stats.weibull_min(2, scale=5).ppf(np.arange(0.5, 40) / 40))
    time, height = ax.lines[0].get_data()
    assert height == approx(2 * np.log(time / 5))


def test_too_few_stays_give_a_note_and_bad_ones_an_error():
    assert bd.fit_stays([1.0, 2.0])["note"].str.startswith("fewer than 3").all()
    with pytest.raises(bd.InputError, match="row 1: 'time' is -2"):
        bd.fit_stays([1, -2, 3])
    stays = pd.DataFrame({"time": [1, 2, 3], "weight": [1, None, 1]})
    with pytest.raises(bd.InputError, match="row 1: 'weight' is nan"):
        bd.fit_stays(stays, weighted=True)
    with pytest.raises(bd.InputError, match="no stays"):
        bd.fit_stays(stays.assign(count=0))
    assert (bd.fit_stays(stays.assign(count="2"))["ended"] == 6).all()


def test_stays_between_inspections_have_bounds_and_a_warning():
    with pytest.warns(bd.FitWarning, match="not recorded at their times"):
        found = bd.stays(history([0, 2, 5, 9, 12], [1, 1, 2, 2, 3]), THREE)
    assert found[["time", "shortest", "longest"]].to_numpy().tolist() == [[5, 2, 5], [7, 4, 10]]


@pytest.mark.parametrize(
    ("sojourn", "assets", "until"),
    [("weibull", 1, 400), ("weibull", 60, 10), ("rayleigh", 60, 10), ("exponential", 60, 10)],
)
def test_the_closed_forms_are_the_numerical_maximum(sojourn, assets, until):
    records = paths(assets, until)
    kernel = bd.estimate_kernel(records, THREE, sojourn=sojourn)
    model = bd.kernel_model(kernel)
    fit = quiet_fit(dataclasses.replace(model, parameters=None), records, method="mle")
    assert fit.log_likelihood == approx(kernel.log_likelihood, abs=1e-5)
    for name, values in model.parameters.items():
        assert fit.mode[name] == approx(values, rel=1e-4)


def test_pareto_and_geometric_closed_forms_are_the_numerical_maximum():
    chain = bd.Model(THREE, bd.Discrete(CYCLES), parameters={"probability": [0.2] * 5}, data=EXACT)
    yearly = bd.read_inspections(bd.simulate(chain, assets=60, times=[0, 15], seed=1), EXACT)
    for settings in ({"sojourn": "geometric"}, {"sojourn": "pareto", "threshold": 0.9}):
        kernel = bd.estimate_kernel(yearly, THREE, **settings)
        fit = quiet_fit(bd.kernel_model(kernel), yearly, method="mle")
        assert fit.log_likelihood == approx(kernel.log_likelihood, abs=1e-5)


@pytest.mark.filterwarnings("ignore::bayes_degrade.FitWarning")
@pytest.mark.parametrize(
    ("settings", "mean"),
    [
        ({}, (3 + 2 + 6) / 2),
        ({"last_stay": "drop"}, (3 + 2) / 2),
        ({"first_stay": "censored"}, (3 + 2 + 6) / 1),
        ({"first_stay": "drop", "last_stay": "drop"}, 2),
    ],
)
def test_each_kind_of_censoring_has_its_exposure_over_its_jumps(settings, mean):
    records = bd.read_inspections(history([0, 3, 4, 6, 8, 14], [1, 2, 1, 2, 1, 1]), EXACT)
    kernel = bd.estimate_kernel(records, THREE, sojourn="exponential", **settings)
    assert kernel.mean_stay[1] == approx(mean)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"first_stay": "censored"}, "too long"),
        ({"method": "moments"}, "too short"),
        ({"method": "empirical"}, "outlast the longest"),
    ],
)
def test_an_estimator_that_short_paths_bias_says_so(settings, message):
    with pytest.warns(bd.FitWarning, match=message):
        bd.estimate_kernel(paths(200, 4), THREE, **settings)


def test_the_constant_rates_of_a_kernel_are_one_over_the_means_of_its_times():
    kernel = bd.estimate_kernel(paths(60, 10), THREE)
    means = stats.weibull_min(kernel.jumps["shape"], scale=kernel.jumps["scale"]).mean()
    assert bd.kernel_model(kernel, constant_rates=True).parameters["rate"] == approx(1 / means)


def test_the_method_of_moments_matches_the_mean_stays_and_finds_the_truth():
    records = paths(20, 1500)
    kernel = bd.estimate_kernel(records, THREE, method="moments")
    means = bd.stays(records, THREE).query("ended").groupby("state")["time"].mean()
    assert kernel.mean_stay.tolist() == approx(means.tolist())
    assert kernel.jumps["scale"].tolist() == approx(SCALES, rel=0.05)
    assert kernel.jumps["shape"][0] == approx(1.6, rel=0.03)


def test_the_empirical_kernel_counts_and_its_renewal_function_enumerates():
    records = bd.read_inspections(history([0, 1, 3, 6, 8], [1, 2, 1, 2, 1]), EXACT)
    curves = bd.estimate_kernel(records, THREE, method="empirical").curves([2, 3, 4])
    first = curves[curves["from"] == 1].set_index(["to", "time"])
    # A stay in 1 lasts 1 or 3, and a stay in 2 lasts 2.
    assert first.loc[2, "kernel"].tolist() == [0.5, 1, 1]
    assert first.loc[1, "visits"].tolist() == approx([1, 1.5, 1.5])
    assert first.loc[2, "visits"].tolist() == approx([0.5, 1, 1.25])
    assert first.loc[2, "probability"].tolist() == approx([0.5, 0.5, 0.75])


def test_the_renewal_equation_of_exponential_stays_gives_the_matrix_exponential():
    kernel = bd.estimate_kernel(paths(60, 10), THREE, sojourn="exponential")
    rates = np.zeros((3, 3))
    rates[*np.transpose(CYCLES) - 1] = kernel.jumps["mean_rate"]
    q = rates - np.diag(rates.sum(axis=1))
    spent = expm(6 * np.block([[q, np.eye(3)], [np.zeros((3, 6))]]))[:3, 3:]
    found = kernel.curves([6])
    assert found["probability"].tolist() == approx(expm(6 * q).ravel(), abs=1e-5)
    assert found["visits"].tolist() == approx((np.eye(3) + spent @ rates).ravel(), abs=1e-5)
    lives = np.linalg.solve(-q[:2, :2], np.ones(2))
    assert kernel.mean_time_to_failure().tolist() == approx(lives)
