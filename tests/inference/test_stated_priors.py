"""Posteriors under stated priors and earlier fits, against closed forms and quadrature."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_degrade as bd
from tests.cases import chain, history, quiet_fit

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
EXACT = pd.concat(
    [
        history([0, 4, 9], [1, 2, 3], "a"),
        history([0, 7, 10], [1, 2, 2], "b"),
        history([0, 9], [1, 1], "c"),
    ]
)
JUMPS, TIME = np.array([2, 1]), np.array([20.0, 8.0])


def exactly_timed(priors):
    return bd.Model(bd.States([1, 2, 3]), priors=priors, data=bd.DataSettings(exact="all"))


def gammas(alpha, beta):
    return exactly_timed({"rate": {"distribution": "Gamma", "alpha": alpha, "beta": beta}})


@pytest.mark.parametrize(("alpha", "beta"), [([3, 0.5], [20, 2]), ([40, 1], [300, 10])])
def test_exact_times_and_gamma_priors_give_the_conjugate_posterior(alpha, beta):
    fit = quiet_fit(gammas(alpha, beta), EXACT, seed=1, draws=8000)
    expected = stats.gamma(alpha + JUMPS, scale=1 / (beta + TIME))
    found = expected.cdf(np.quantile(fit.draws["rate"], LEVELS, axis=0))
    np.testing.assert_allclose(found.T, [LEVELS, LEVELS], atol=0.012)
    assert fit.trusted
    assert not fit.conflicts


@pytest.mark.whole_product
def test_a_linear_pool_of_gammas_gives_the_conjugate_mixture_even_with_two_peaks():
    shapes, scales, weights = np.array([60, 60]), np.array([1200, 300]), np.array([1, 2])
    experts = {
        str(beta): {"weight": w, "rate": {"distribution": "Gamma", "alpha": alpha, "beta": beta}}
        for alpha, beta, w in zip(shapes.tolist(), scales.tolist(), weights.tolist(), strict=True)
    }
    fit = quiet_fit(exactly_timed({"experts": experts}), EXACT, seed=1, draws=2500)
    shares = weights * stats.nbinom(shapes, scales / (scales + TIME[0])).pmf(JUMPS[0])
    parts = stats.gamma(shapes + JUMPS[0], scale=1 / (scales + TIME[0]))
    at = np.array([[0.045], [0.055], [0.1], [0.18], [0.22]])
    found = (fit.draws["rate"][:, 0] < at).mean(axis=1)
    assert found == approx(parts.cdf(at) @ shares / shares.sum(), abs=0.02)
    assert fit.trusted
    assert "rate.1>2, rate.2>3 has separate peaks" in fit.notes[0]


@pytest.mark.whole_product
@pytest.mark.parametrize(
    "life", [{"q10": 15, "q90": 30}, {"distribution": "Uniform", "lower": 25, "upper": 40}]
)
def test_nuts_samples_the_same_prior_as_is_drawn_where_statements_share_a_value(life):
    model = exactly_timed({"time_in_state": {1: {"lower": 5, "upper": 12}}, "mean_life": life})
    fit = quiet_fit(model, EXACT, seed=1, draws=4000)
    prior = bd.prior(model, EXACT).draws["rate"]
    weight = np.exp(np.log(prior) @ JUMPS - prior @ TIME)
    for stays in (lambda rate: 1 / rate[:, 0], lambda rate: (1 / rate).sum(axis=1)):
        at = np.quantile(stays(fit.draws["rate"]), LEVELS)[:, np.newaxis]
        assert (stays(prior) < at) @ weight / weight.sum() == approx(LEVELS, abs=0.02)


def test_a_prior_far_from_the_records_is_said_to_conflict():
    fit = quiet_fit(gammas([400, 3], [100, 20]), EXACT, seed=1)
    [conflict] = fit.conflicts
    assert "The prior and the records conflict on rate 1>2" in conflict.replace("the rate", "rate")


def test_maximum_likelihood_keeps_a_fixed_value_and_ignores_the_other_priors():
    said = {"time_in_state": {1: {"lower": 50, "upper": 60}, 2: 4}}
    fit = quiet_fit(exactly_timed(said), EXACT, method="mle")
    assert fit.mode["rate"] == approx([JUMPS[0] / TIME[0], 0.25], rel=1e-5)
    assert bd.summary(fit).loc["rate", "note"].tolist() == ["", "fixed"]
    with pytest.raises(bd.InputError, match="fixes every parameter"):
        bd.fit(exactly_timed({"rate": 0.1}), EXACT)


@pytest.fixture(scope="module")
def batches():
    """Reversible steps seen seldom, so that the rates are strongly correlated."""
    truth = chain(0.1, 0.15, 0.05, states=3, transitions=[(1, 2), (2, 1), (2, 3)])
    records = bd.simulate(truth, assets=600, times=[0, 4, 8, 12], seed=1)
    model = dataclasses.replace(truth, parameters=None)
    return model, records, quiet_fit(model, records[records["time"] <= 8], seed=1, draws=4000)


def after(first, **changes):
    return dataclasses.replace(first.model, priors={"previous": first}, **changes)


@pytest.mark.whole_product
def test_two_batches_in_sequence_match_one_joint_fit(batches):
    model, records, first = batches
    second = quiet_fit(after(first), records[records["time"] >= 8], seed=2, draws=4000)
    joint = quiet_fit(model, records, seed=3, draws=4000)
    ours, theirs = np.log(second.draws["rate"]), np.log(joint.draws["rate"])
    assert not any("overlap" in sentence for sentence in second.warnings)
    assert np.abs((ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)).max() < 0.05
    assert ours.std(axis=0) == approx(theirs.std(axis=0), rel=0.04)
    assert np.corrcoef(theirs.T)[0, 1] > 0.5
    np.testing.assert_allclose(np.corrcoef(ours.T), np.corrcoef(theirs.T), atol=0.03)


def test_records_that_the_previous_fit_has_seen_are_warned_of(batches, tmp_path):
    model, records, first = batches
    bd.save(first, tmp_path / "2025.nc")
    model = dataclasses.replace(model, priors={"previous": tmp_path / "2025.nc"})
    fit = quiet_fit(model, records[records["time"] >= 4], seed=1)
    assert "overlap those of the previous fit (2025.nc): 600 steps of 600" in fit.warnings[0]
    fit = quiet_fit(model, records.assign(time=records["time"] + 10), seed=1)
    assert "For 600 assets, the step from the last rating" in fit.warnings[0]


def test_a_previous_fit_with_two_peaks_is_warned_of(batches):
    first = batches[2]
    posterior = first.posterior.copy(deep=True)
    posterior["rate"][:2, :, 2] *= 10
    with pytest.warns(bd.FitWarning, match=r"rate 2>3 in the previous fit .* has a shape"):
        bd.prior(after(dataclasses.replace(first, posterior=posterior)))
    assert not bd.prior(after(first)).warnings


def test_a_fixed_stay_stays_fixed_after_a_previous_fit(batches):
    model, records, _ = batches
    first = quiet_fit(dataclasses.replace(model, priors={"time_in_state": {2: 5}}), records, seed=1)
    assert bd.prior(after(first)).draws["rate"][:, 1:].sum(axis=1) == approx(0.2)


def test_a_previous_fit_must_suit_the_model(batches):
    _, records, first = batches
    with pytest.raises(bd.InputError, match="for `order`"):
        bd.fit(after(first, states=bd.States([1, 2, 3, 4])), records)
    with pytest.raises(bd.InputError, match="needs a posterior, as by NUTS"):
        after(first.baseline)
    twice = {"previous": first, "time_in_state": {1: {"lower": 1, "upper": 9}}}
    with pytest.raises(bd.InputError, match="must not count twice"):
        bd.fit(dataclasses.replace(first.model, priors=twice), records)
