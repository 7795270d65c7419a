"""A verified first rating that means several states keeps the prior odds between them."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import bayes_degrade as bd
from tests.cases import history, quiet_fit

STATES = bd.States([1, 2, 3], either={"1/2": [1, 2]})
DATA = bd.DataSettings(verified="sure", repaired="mended")
Q = np.array([[-0.1, 0.1, 0], [0, -0.2, 0.2], [0, 0, 0]])
FAMILIES = {
    "markov": (bd.Markov(), {"rate": [0.1, 0.2]}, expm(4 * Q)),
    "power_law": (bd.PowerLaw(), {"rate": [0.1, 0.2], "shape": [1, 1]}, expm(4 * Q)),
    "semi_markov": (bd.SemiMarkov(), {"scale": [10, 5], "shape": [1, 1]}, expm(4 * Q)),
    "discrete": (
        bd.Discrete(),
        {"probability": [0.1, 0.2]},
        np.linalg.matrix_power(np.eye(3) + Q, 4),
    ),
}
"""Each with its values, and its transition matrix over a gap of 4."""
START, NARROWED = [0.45, 0.05, 0.5], np.array([0.9, 0.1, 0])


def model_with(family="markov", stated=None, **given):
    process, values, _ = FAMILIES[family]
    error = bd.InspectorError(shared=True, initial=stated)
    values = values | {"confusion": [0.1, 0.1]} | given
    return bd.Model(STATES, process, inspector_error=error, parameters=values, data=DATA)


def first_state(fit):
    return bd.true_states(fit, probabilities="filtered")[["1", "2", "3"]].to_numpy()[0]


@pytest.mark.parametrize("source", ["stated", "initial", "restart"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_odds_are_those_of_the_start(family, source):
    model, matrix = model_with(family, **{source: START}), FAMILIES[family][2]
    records = history([3, 7], ["1/2", 3], sure=1, mended=[int(source == "restart"), 0])
    fit, joint = bd.given(model, records), NARROWED * matrix[:, 2]
    assert first_state(fit) == pytest.approx(NARROWED, abs=1e-4)
    assert fit.log_likelihoods == pytest.approx((np.log(joint.sum()), 0), abs=1e-3)
    smoothed = bd.true_states(fit)[["1", "2", "3"]].to_numpy()[0]
    assert smoothed == pytest.approx(joint / joint.sum(), abs=1e-3)


@pytest.mark.parametrize("family", ["markov", "power_law", "semi_markov"])
def test_so_is_the_life_of_an_asset_with_that_rating_alone(family):
    records = history([3], ["1/2"], sure=1, mended=0)
    life = bd.remaining_life(model_with(family, initial=START), records)
    assert life["mean"].item() == pytest.approx(0.9 * 15 + 0.1 * 5, rel=1e-3)


def test_the_rating_holds_where_the_start_rules_out_all_that_it_means():
    records = history([3], ["1/2"], sure=1, mended=0)
    assert first_state(bd.given(model_with(initial=[0, 0, 1]), records)).tolist() == [0.5, 0.5, 0]


def test_a_state_that_the_start_rules_out_cannot_follow_without_an_improvement():
    fit = bd.given(model_with(initial=[0, 1, 0]), history([3, 7], ["1/2", 1], sure=1, mended=0))
    assert fit.binding.histories.tally()["split_at_improvements"] == 1
    assert fit.log_likelihood == 0


def test_estimated_odds_are_learned_from_the_later_ratings():
    later = np.repeat([1, 2, 3], (2000 * NARROWED @ expm(4 * Q)).round().astype(int))
    records = pd.DataFrame(
        {
            "asset": np.tile(np.arange(len(later)), 2),
            "time": np.repeat([0, 4], len(later)),
            "state": ["1/2"] * len(later) + later.tolist(),
            "sure": 1,
            "mended": 0,
        }
    )
    model = dataclasses.replace(
        model_with(),
        inspector_error=bd.InspectorError(confusions=[]),
        priors={"rate": [0.1, 0.2]},
        parameters=None,
    )
    assert first_state(quiet_fit(model, records, method="mle")) == pytest.approx(NARROWED, abs=2e-3)
