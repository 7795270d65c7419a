"""Predictions for assets that have one rating each, so that the records hold no step."""

import numpy as np
import pandas as pd
import pytest

import bayes_degrade as bd
from tests.cases import quiet_fit

LOAD = np.linspace(0, 1, 20)
RECORDS = pd.DataFrame({"asset": range(20), "time": 5, "state": 1, "x": LOAD})
COVARIATES = bd.Covariates("x", reference={"x": 0})
EXPONENTIAL = {
    "markov": (bd.Markov(), {"rate": [0.1]}),
    "power_law": (bd.PowerLaw(), {"rate": [0.1], "shape": [1]}),
    "gompertz": (bd.Gompertz(), {"rate": [0.1], "growth": [0]}),
    "piecewise": (bd.Piecewise(breaks=[3]), {"rate": [0.1], "factor": [1]}),
    "semi_markov": (bd.SemiMarkov(), {"scale": [10], "shape": [1]}),
}


@pytest.mark.parametrize("family", EXPONENTIAL)
def test_each_asset_has_its_own_life_under_a_covariate_with_many_values(family):
    process, values = EXPONENTIAL[family]
    values = values | {"hazard_ratio": {"x": 2}}
    fit = bd.given(
        bd.Model(bd.States([1, 2]), process, covariates=COVARIATES, parameters=values), RECORDS
    )
    assert fit.log_likelihood == pytest.approx(0, abs=1e-12)
    assert bd.remaining_life(fit)["mean"].to_numpy() == pytest.approx(10 / 2**LOAD, rel=1e-3)


def test_a_saved_fit_predicts_for_them(tmp_path):
    values = {"rate": [0.1], "hazard_ratio": {"x": 2}}
    truth = bd.Model(bd.States([1, 2]), covariates=COVARIATES, parameters=values)
    past = bd.simulate(truth, assets=400, times=[0, 5, 10], seed=1, covariates=RECORDS[["x"]])
    bd.save(quiet_fit(truth, past, method="mle"), tmp_path / "fit.nc")
    fit = bd.load(tmp_path / "fit.nc").with_records(RECORDS)
    rates = fit.draws["rate"] * np.exp(fit.draws["log_hazard_ratio"] * LOAD)
    assert fit.log_likelihood == pytest.approx(0, abs=1e-12)
    assert bd.remaining_life(fit)["mean"].to_numpy() == pytest.approx(
        (1 / rates).mean(axis=0), rel=1e-2
    )
