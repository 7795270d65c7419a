"""Defects from new: the key ``new`` under [process]."""

import dataclasses
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import bayes_degrade as bd
from bayes_degrade.inference.objective import Objective
from bayes_degrade.model.binding import Binding
from bayes_degrade.model.files import model_from_sections, model_to_sections
from tests.cases import history, quiet_fit, table

THREE = bd.States([1, 2, 3])
NEW = np.array([0.7, 0.2, 0.1])
RATES = {"rate": [0.1, 0.2]}
Q = np.array([[-0.1, 0.1, 0], [0, -0.2, 0.2], [0, 0, 0]])
STEP = np.eye(3) + Q
MISTAKES = np.array([[0.9, 0.1, 0], [0.05, 0.85, 0.1], [0, 0.05, 0.95]])
FAMILIES = {
    "markov": (bd.Markov, RATES, lambda a, b: expm(Q * (b - a))),
    "discrete": (
        bd.Discrete,
        {"probability": [0.1, 0.2]},
        lambda a, b: np.linalg.matrix_power(STEP, b - a),
    ),
    "power_law": (
        partial(bd.PowerLaw, shared="shape"),
        RATES | {"shape": [1.3]},
        lambda a, b: expm(Q * (b**1.3 - a**1.3)),
    ),
    "gompertz": (
        partial(bd.Gompertz, shared="shape"),
        RATES | {"growth": [0.1]},
        lambda a, b: expm(Q * (np.exp(0.1 * b) - np.exp(0.1 * a)) / 0.1),
    ),
    "piecewise": (
        partial(bd.Piecewise, breaks=[3]),
        RATES | {"factor": [2, 2]},
        lambda a, b: expm(Q * (b - a + max(b, 3) - max(a, 3))),
    ),
    "semi_markov": (
        bd.SemiMarkov,
        {"scale": [10, 5], "shape": [1, 1]},
        lambda a, b: expm(Q * (b - a)),
    ),
}
"""Each with its values, and its transition matrix from one age to another."""
HISTORIES = [([0], [2]), ([0, 4], [1, 2]), ([2], [3]), ([2, 5, 6], [2, 2, 3]), ([7], [1])]
RECORDS = pd.concat([history(*own, asset=n) for n, own in enumerate(HISTORIES)])


def from_new(new, family="markov", **more):
    kind, values, _ = FAMILIES[family]
    values = values | more.pop("parameters", {})
    return bd.Model(THREE, kind(start="new", new=new), parameters=values, **more)


def by_matrices(matrix, emission=None, histories=HISTORIES, new=NEW):
    total, emission = 0.0, np.eye(3) if emission is None else emission
    for ages, ratings in histories:
        alpha = new
        for before, age, rating in zip([0, *ages], ages, ratings, strict=False):
            alpha = alpha @ matrix(before, age) * emission[:, rating - 1]
        total += np.log(alpha.sum())
    return total


@pytest.mark.parametrize("errs", [False, True])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_likelihood_sums_over_the_state_at_age_0(family, errs):
    error = bd.InspectorError(matrix=MISTAKES) if errs else None
    expected = by_matrices(FAMILIES[family][2], MISTAKES if errs else None)
    stated = from_new(NEW, family, inspector_error=error)
    given = from_new("estimated", family, inspector_error=error, parameters={"new": NEW})
    for model in (stated, given):
        assert bd.given(model, RECORDS).log_likelihood == pytest.approx(expected, abs=1e-4)


def test_a_semi_markov_stay_from_new_starts_at_age_0():
    process = bd.SemiMarkov(start="new", new=2)
    model = bd.Model(THREE, process, parameters={"scale": [10, 5], "shape": [3, 2]})
    assert bd.given(model, history([4], [2])).log_likelihood == pytest.approx(-((4 / 5) ** 2))


@pytest.mark.parametrize("family", ["markov", "discrete", "power_law", "semi_markov"])
@pytest.mark.parametrize("n_loads", [0, 12])
def test_the_gradient_by_an_estimated_state_matches_differences(family, n_loads):
    records = pd.concat(
        [RECORDS.assign(asset=RECORDS["asset"] + 10 * n, x=n) for n in range(n_loads or 1)]
    )
    process = FAMILIES[family][0](start="new", new="estimated")
    for rows in (records, records.drop_duplicates("asset", keep="last")):
        objective = Objective(
            Binding(bd.Model(THREE, process, covariates="x" if n_loads else None), rows)
        )
        point = (objective.lowest + objective.highest) / 2 + 0.1
        steps = 1e-5 * np.eye(len(point))
        slopes = [(objective(point + h)[0] - objective(point - h)[0]) / 2e-5 for h in steps]
        assert objective(point)[1] == pytest.approx(slopes, rel=1e-4, abs=1e-5)


def test_covariates_act_from_whichever_state_the_asset_was_in():
    covariates = bd.Covariates("x", reference={"x": 0})
    model = from_new(NEW, covariates=covariates, parameters={"hazard_ratio": {"x": 3}})
    expected = by_matrices(lambda a, b: expm(3 * Q * (b - a)))
    assert bd.given(model, RECORDS.assign(x=1)).log_likelihood == pytest.approx(expected)


def test_a_replacement_is_new_again():
    records = history([2005, 2012], [3, 2], built=[2000, 2012])
    model = from_new(NEW, data=bd.DataSettings(built="built"))
    expected = np.log((NEW @ expm(5 * Q))[2] * NEW[1])
    assert bd.given(model, records).log_likelihood == pytest.approx(expected)


def test_an_asset_that_is_new_in_an_exact_state_has_not_entered_it():
    model = from_new(2, data=bd.DataSettings(exact="all"))
    found = bd.given(model, history([3, 4], [2, 3])).log_likelihood
    assert found == pytest.approx(np.log(0.2) - 0.2 * 4)


def test_a_doubtful_rating_at_age_0_weighs_the_states_from_new():
    model = from_new(NEW, inspector_error=bd.InspectorError(matrix=MISTAKES))
    joint = NEW * MISTAKES[:, 1]
    found = bd.true_states(model, history([0], [2]))[["1", "2", "3"]].to_numpy()[0]
    assert found == pytest.approx(joint / joint.sum())


@pytest.mark.parametrize("family", FAMILIES)
def test_simulated_assets_start_from_it(family):
    records = bd.simulate(from_new(NEW, family), assets=20_000, times=[0, 4], seed=1)
    shares = pd.crosstab(records["time"], records["state"], normalize="index").to_numpy()
    assert shares == pytest.approx(np.array([NEW, NEW @ FAMILIES[family][2](0, 4)]), abs=0.012)


@pytest.fixture(scope="module")
def survey():
    return bd.simulate(from_new(NEW), assets=6000, times=[[age] for age in range(1, 21)], seed=2)


def test_single_ratings_recover_it_and_the_fit_can_be_saved(survey, tmp_path):
    model = bd.Model(THREE, bd.Markov(start="new", new="estimated"))
    bd.save(quiet_fit(model, survey, method="mle"), tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc")
    assert fit.trusted
    assert fit.model.process == model.process
    found = bd.summary(fit)
    assert list(found.loc["new"].index) == ["1", "2", "3"]
    for name, truth in {"new": NEW, **RATES}.items():
        assert ((found.loc[name, "lower"] < truth) & (truth < found.loc[name, "upper"])).all()
    at_0 = bd.expected_condition(fit, [0]).iloc[0]
    drawn = fit.draws["new"] @ [1, 2, 3]
    assert at_0[["condition", "lower", "upper"]].tolist() == pytest.approx(
        [drawn.mean(), *np.quantile(drawn, [0.025, 0.975])], abs=0.005
    )


def test_a_prior_can_speak_of_it():
    priors = {"new": {"distribution": "Dirichlet", "a": [14, 4, 2]}}
    model = bd.Model(THREE, bd.Markov(start="new", new="estimated"), priors=priors)
    with pytest.warns(bd.FitWarning, match="bears on rate 1>2, 2>3\\."):
        fit = bd.prior(model)
    assert model.new_probabilities(fit.draws).mean(axis=0) == pytest.approx(NEW, abs=0.005)


@pytest.mark.parametrize("new", [2, "estimated", [0.5, 0.5, 0], {1: 0.9, 3: 0.1}])
def test_the_model_file_keeps_it(new):
    model = bd.Model(THREE, bd.Markov(start="new", new=new))
    again = model_from_sections(model_to_sections(model))
    assert again == model
    assert hash(again.process) == hash(model.process)
    assert again != dataclasses.replace(model, process=bd.Markov(start="new"))


def test_a_model_without_it_has_no_such_key_and_the_same_arguments():
    assert "new" not in model_to_sections(bd.Model(THREE, bd.Markov(start="new")))["process"]
    assert bd.Discrete("next", False, False, "new", 2.0).step == 2


def test_given_values_may_be_a_table_by_state():
    model = from_new("estimated", parameters={"new": {1: 0.9, 3: 0.1}})
    assert model.parameters["new"] == (0.9, 0, 0.1)


EXACT = {"data": bd.DataSettings(exact=[3])}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bd.Gompertz(new=2), 'Add `start = "new"`'),
        (lambda: from_new(True), "must be a state, a list or table"),
        (lambda: from_new(7), "names the state 7"),
        (lambda: from_new([0.5, 0.5]), "has 2 numbers"),
        (lambda: from_new({1: 0.5}), "sums to 0.5"),
        (lambda: from_new(NEW, **EXACT), "state 3, which is `exact`"),
        (lambda: from_new("estimated", data=bd.DataSettings(exact="all")), "every state after"),
        (lambda: from_new("estimated"), r"\[parameters\] has no `new`"),
        (lambda: from_new(None, parameters={"new": NEW}), 'only with .*`new = "estimated"`'),
        (lambda: from_new(None, priors={"new": {1: 0.9}}), 'needs .*`new = "estimated"`'),
        (lambda: bd.given(from_new(None), table(("a", 0, 2))), 'by `new = "estimated"`'),
        (lambda: bd.given(from_new(2), table(("a", 5, 1))), "puts it in state 2 at age 0"),
        (
            lambda: bd.given(from_new("estimated", parameters={"new": [1, 0, 0]}), RECORDS),
            "puts it in state 1 at age 0",
        ),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(make, message):
    with pytest.raises(bd.InputError, match=message):
        make()
