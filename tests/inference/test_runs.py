"""What goes on around a sampler: its processes, its retries and its mesh."""

import copy
import multiprocessing
import os

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import softmax

import bayes_degrade as bd
from bayes_degrade.inference import fitting
from bayes_degrade.inference.sampling import Sampling
from bayes_degrade.inference.versions import import_arviz, smoothed_weights
from bayes_degrade.model.binding import Binding
from tests.cases import history, quiet_fit

TWO = bd.States([1, 2])
RECORDS = pd.concat(
    history([0, 2 + n % 3, 7], [1, 1 + (n < 6), 1 + (n < 15)], n) for n in range(24)
)


def test_the_sampler_of_pymc_starts_no_process_however_many_cpus_there_are(monkeypatch):
    # A daemon, such as a Dask worker, may have no children.
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    for module in (os, multiprocessing):
        monkeypatch.setattr(module, "cpu_count", lambda: 8)
    fit = quiet_fit(bd.Model(TWO), RECORDS, seed=1, sampler="pymc", chains=2, draws=20, tune=20)
    assert fit.posterior["rate"].shape == (2, 20, 1)


@pytest.mark.parametrize("n_draws", [4, 10, 24, 29])
def test_too_few_weights_for_a_tail_are_left_as_they_are_and_flagged(n_draws):
    log_ratios = np.random.default_rng(1).normal(size=n_draws)
    log_weights, k = smoothed_weights(log_ratios)
    assert (np.exp(log_weights), k) == (approx(softmax(log_ratios)), np.inf)


def test_a_short_tail_of_equal_weights_needs_no_smoothing():
    log_ratios = np.minimum(np.arange(50.0), 40)
    log_weights, k = smoothed_weights(log_ratios)
    assert (np.exp(log_weights), k) == (approx(softmax(log_ratios)), -np.inf)


def test_an_approximation_of_ten_draws_is_not_trusted():
    fit = quiet_fit(bd.Model(TWO), RECORDS, seed=1, method="laplace", draws=10)
    assert "Raise `draws`" in fit.problems[0]


@pytest.mark.parametrize(
    ("method", "may_retry", "sizes"),
    [
        ("nuts", False, [40, 40]),
        ("laplace", True, [20, 20]),
        ("nuts", True, [40, 40, 80, 80, 160, 160]),
    ],
)
def test_the_draws_of_a_rerun_on_a_finer_mesh_are_checked(monkeypatch, method, may_retry, sizes):
    """Each first check asks for a rerun, and each second finds an error that is left."""
    checked = []

    def refine_for(binding, draws, allowed=True):
        checked.append(draws["rate"])
        return (copy.copy(binding), 0.0) if allowed else (binding, 0.7)

    monkeypatch.setattr(fitting, "refine_for", refine_for)
    sampling = Sampling(chains=2, draws=20, tune=20)
    fit = fitting.estimate(Binding(bd.Model(TWO), RECORDS), method, sampling, 1, False, may_retry)
    assert list(map(len, checked)) == sizes
    assert np.array_equal(checked[-1], fit.draws["rate"])
    assert "integration is off by about 0.7" in fit.problems[-1]


def test_a_rate_that_leaps_from_nothing_at_one_age_is_a_problem():
    """The assets that are seen at the age of 50 all work, and those seen at 52 have all failed."""
    records = pd.concat(history([0, 50 + 2 * (n % 2)], [1, 1 + n % 2], n) for n in range(20))
    fit = quiet_fit(bd.Model(TWO, bd.PowerLaw()), records, method="mle")
    assert fitting.STEEP in fit.problems
    assert fit.log_likelihood > -np.inf


@pytest.mark.parametrize("ratings", [[1], [2, 2]], ids=["rated once", "failed already"])
def test_arviz_leaves_out_an_asset_whose_ratings_say_nothing(ratings):
    records = pd.concat([RECORDS, history([1, 3][: len(ratings)], ratings, 99)])
    fit = quiet_fit(bd.Model(TWO), records, seed=1)
    found = import_arviz().loo(fit.idata, pointwise=True)
    each = found.elpd_i if hasattr(found, "elpd_i") else found.loo_i
    assert each.sel(asset=99).item() == approx(0)
    assert each.sum().item() == approx(bd.loo(fit).elpd, abs=0.01)
    assert (found.pareto_k < 0.7).all()
