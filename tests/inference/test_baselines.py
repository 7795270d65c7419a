"""Confidence intervals, likelihood-ratio tests and information criteria."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.optimize import brentq, minimize_scalar

import bayes_degrade as bd
from bayes_degrade.inference.objective import Objective
from bayes_degrade.model.binding import Binding
from tests.cases import FOUR, history, quiet_fit, with_data

THREE = bd.States([1, 2, 3])
EXACT = bd.Model(THREE, data=bd.DataSettings(exact="all"))
FIRST, SECOND = np.random.default_rng(1).exponential([[4], [9]], (2, 40))
RECORDS = pd.concat(
    history([0, a, a + b], [1, 2, 3], n) for n, (a, b) in enumerate(zip(FIRST, SECOND, strict=True))
)
Z, CUT = stats.norm.ppf(0.975), stats.chi2.ppf(0.95, 1) / 2
ENDS = ["lower", "upper"]


def height(first, second):
    """The log-likelihood of two mean stays."""
    return -40 * np.log(first * second) - FIRST.sum() / first - SECOND.sum() / second


TOP = height(FIRST.mean(), SECOND.mean())


def mle(model, records=RECORDS, **changes):
    return quiet_fit(dataclasses.replace(model, **changes), records, method="mle")


@pytest.fixture(scope="module")
def fit():
    return mle(EXACT)


def test_wald_intervals_follow_the_delta_method(fit):
    table = bd.intervals(fit, "wald", derived={"gap": lambda v: np.diff(1 / v["rate"]) - 5})
    life, error = FIRST.mean() + SECOND.mean(), np.hypot(FIRST.mean(), SECOND.mean()) / 40**0.5
    row = table.loc["mean_life", "1"]
    assert [row["estimate"], row["standard_error"]] == approx([life, error], rel=1e-4)
    assert row[ENDS].tolist() == approx(life * np.exp(np.array([-Z, Z]) * error / life), rel=1e-4)
    gap = SECOND.mean() - FIRST.mean() - 5
    assert table.loc["derived", "gap"][ENDS].tolist() == approx(
        [gap - Z * error, gap + Z * error], abs=1e-3
    )


def test_the_profile_interval_of_the_mean_life_is_where_its_profile_falls(fit):
    def fall(life):
        best = minimize_scalar(lambda a: -height(a, life - a), bounds=(0.1, life - 0.1))
        return TOP + best.fun - CUT

    life = FIRST.mean() + SECOND.mean()
    expected = [brentq(fall, life / 3, life), brentq(fall, life, 3 * life)]
    row = bd.intervals(fit).loc["mean_life", "1"]
    assert (row[ENDS].tolist(), row["note"]) == (approx(expected, rel=1e-4), "")


def test_at_a_boundary_only_the_profile_interval_is_offered_without_doubt():
    fit = mle(EXACT, process=bd.Markov("worse"))
    rows = bd.intervals(fit, ["wald", "profile", "bootstrap"], replicates=40).sort_index()
    wald, profile, bootstrap = (row for _, row in rows.loc["rate", "1>3"].iterrows())
    assert profile[ENDS].tolist() == approx([0, CUT / FIRST.sum()], rel=2e-3)
    assert np.isnan(wald["upper"])
    assert [bool(row["note"]) for row in (wald, profile, bootstrap)] == [True, False, True]


def test_a_weak_rate_has_the_ends_at_which_fixing_it_loses_the_cut():
    truth = bd.Model(THREE, bd.Markov("worse"), parameters={"rate": [0.1, 0.012, 0.2]})
    records = bd.simulate(truth, assets=120, times=[0, 3, 6, 9], seed=4)
    fit = mle(truth, records)
    for end in bd.intervals(fit).loc["rate", "1>3"][ENDS]:
        fixed = mle(truth, records, priors={"rate": {"1>3": {"fixed": end}}})
        assert fit.log_likelihood - fixed.log_likelihood == approx(CUT, abs=2e-3)


def test_the_profile_curve_is_the_likelihood_of_one_stay(fit):
    curve = bd.likelihood_profile(fit, "time_in_state", 2)
    assert (len(curve), curve["value"].is_monotonic_increasing) == (13, True)
    assert curve["below"].tolist() == approx(TOP - height(FIRST.mean(), curve["value"]), abs=2e-3)


def test_the_joint_wald_test_of_a_category_has_its_closed_form():
    kind = np.repeat([0, 1, 2], [20, 12, 8])
    records = RECORDS[RECORDS["state"] < 3].assign(kind=np.repeat(np.array(list("abc"))[kind], 2))
    fit = mle(EXACT, records, states=bd.States([1, 2]), covariates="kind")
    events = np.bincount(kind)
    logs = np.log(events / np.bincount(kind, FIRST))
    expected = events @ (logs - np.average(logs, weights=events)) ** 2
    assert bd.wald_tests(fit).iloc[-1][["chi_square", "df"]].tolist() == approx([expected, 2], 1e-3)


def test_the_bootstrap_resamples_whole_assets():
    """Each asset's two stays are equal, so the life varies twice as much as either does."""
    alike = pd.concat(history([0, a, 2 * a], [1, 2, 3], n) for n, a in enumerate(FIRST))
    table = bd.intervals(mle(EXACT, alike), "bootstrap", replicates=200, seed=1)
    life, stay = table.loc["mean_life", "1"], table.loc["time_in_state", "1"]
    assert life[ENDS].tolist() == approx((2 * stay[ENDS]).tolist(), rel=1e-3)
    assert stay["standard_error"] == approx(FIRST.std() / 40**0.5, rel=0.2)


def test_the_bootstrap_takes_a_count_as_that_many_assets_and_warns_of_few():
    frame = pd.concat([history([0, 1], [1, 1], n=15), history([0, 1], [1, 2], "b", n=10)])
    model = bd.Model(bd.States([1, 2]), bd.Discrete(), data=bd.DataSettings(count="n"))
    with pytest.warns(bd.FitWarning, match="only 25 assets"):
        table = bd.intervals(mle(model, frame), "bootstrap", replicates=60)
    assert table["standard_error"].iloc[-1] == approx(np.sqrt(0.4 * 0.6 / 25), rel=0.25)


@pytest.mark.parametrize("process", [bd.PowerLaw(), bd.SemiMarkov()])
def test_a_resample_has_the_likelihood_of_records_with_those_counts(process, simulated):
    model = bd.Model(FOUR, process, inspector_error=bd.InspectorError())
    few = simulated.head(60).assign(n=np.repeat([1, 3, 2, 1, 5, 1, 1, 2, 1, 4], 6))
    binding, counted = Binding(model, few), Binding(with_data(model, count="n"), few)
    objective = Objective(binding.recounted(few["n"].to_numpy(float)))
    expected = sum(counted.log_likelihood(objective.values(objective.centre)))
    assert objective(objective.centre)[0] == approx(expected, abs=0.01)


def test_a_saved_posterior_has_the_intervals_of_its_baseline(posterior, tmp_path):
    bd.save(posterior, tmp_path / "fit.nc")
    found = bd.intervals(bd.load(tmp_path / "fit.nc"), "wald").loc["rate", ENDS]
    assert found.to_numpy() == approx(bd.summary(posterior.baseline).loc["rate", ENDS], rel=1e-3)


def test_the_test_and_the_criteria_match_their_closed_forms(fit):
    alike, both = mle(EXACT, process=bd.Markov(shared=True)), (FIRST + SECOND).mean() / 2
    statistic = 2 * (TOP - height(both, both))
    found = bd.likelihood_ratio_test(alike, fit)
    assert found.tolist() == [approx(statistic), 1, approx(stats.chi2.sf(statistic, 1), 1e-4), ""]
    table = bd.information_criteria({"alike": alike, "free": fit})
    assert table.loc["free", ["aic", "bic"]].tolist() == approx(
        [4 - 2 * TOP, 2 * np.log(80) - 2 * TOP]
    )
    assert table["aic_above_best"].tolist() == approx([statistic - 2, 0])


def test_a_fixed_value_is_no_free_parameter_and_a_boundary_is_noted(fit):
    fixed = mle(EXACT, priors={"time_in_state": {1: {"fixed": 3}}})
    found = bd.likelihood_ratio_test(fixed, fit)
    assert [found["df"], found["statistic"]] == approx([1, 2 * (TOP - height(3, SECOND.mean()))])
    skipping = mle(EXACT, process=bd.Markov("worse"))
    assert "boundary" in bd.likelihood_ratio_test(fit, skipping)["note"]


def test_models_that_cannot_be_compared_are_refused(fit):
    weibull = mle(EXACT, process=bd.SemiMarkov())
    assert bd.likelihood_ratio_test(fit, weibull)["df"] == 2
    cases = {
        "Give the simpler first": (weibull, fit),
        "differ in their ratings": (mle(EXACT, RECORDS.iloc[3:]), weibull),
        "no special case": (fit, mle(EXACT, process=bd.SemiMarkov(sojourn="lognormal"))),
        "none of them can be left out": (
            mle(EXACT, process=bd.Markov(shared=True)),
            mle(EXACT, process=bd.PowerLaw("worse", shared=True)),
        ),
        "needs a maximum": (bd.given(bd.Model(THREE, parameters={"rate": [1, 1]})), fit),
    }
    for message, pair in cases.items():
        with pytest.raises(bd.InputError, match=message):
            bd.likelihood_ratio_test(*pair)
