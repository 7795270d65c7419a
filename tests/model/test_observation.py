"""The density, the predictive distribution and the simulator of ratings, against a definition."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_degrade as bd
from bayes_degrade.model.binding import Binding
from bayes_degrade.processes.backend import NUMPY
from tests.cases import history
from tests.enumeration import Hidden, confusion_matrix

PAIRS, CONFUSION = [(1, 2), (2, 1), (2, 3), (3, 2)], [0.1, 0.05, 0.2, 0.15]
MODEL = bd.Model(
    bd.States([1, 2, 3], either={"1/2": [1, 2]}),
    inspector_error=bd.InspectorError(carry_over=True, gross=True),
    data=bd.DataSettings(verified="checked"),
)
VALUES = {"confusion": np.array(CONFUSION), "carry_over": np.array([0.3]), "gross": np.array([0.1])}
DEFINITION = Hidden(np.zeros((3, 3)), confusion_matrix(3, PAIRS, CONFUSION), None, set(), 0.3, 0.1)
WRITTEN, CHECKED = ["1", "1", "1/2", "1/2", "2", "2", "3"], [0, 0, 0, 0, 1, 0, 0]
MEANT = [{0}, {0}, {0, 1}, {0, 1}, {1}, {1}, {2}]


def observation(n_assets=1):
    one = history(range(7), WRITTEN, checked=CHECKED)
    return Binding(MODEL, pd.concat([one.assign(asset=n) for n in range(n_assets)])).observation


def test_the_log_density_of_each_rating_in_each_state_is_that_of_the_definition():
    rows = zip(MEANT, [None, *MEANT[:-1]], CHECKED, strict=True)
    expected = [[DEFINITION.chance(state, *row) for state in range(3)] for row in rows]
    with np.errstate(divide="ignore"):
        found = observation().log_density(VALUES, np.arange(7)[:, np.newaxis], np.arange(3), NUMPY)
    assert np.exp(found) == approx(np.array(expected))


@pytest.mark.parametrize("row", [0, 1, 4, 6])
def test_a_rating_is_predicted_and_drawn_as_defined_given_the_one_before(row):
    n, before = 400, MEANT[row - 1] if row else None
    expected = [DEFINITION.chance(1, {rated}, before, CHECKED[row]) for rated in range(3)]
    rate = observation().one_ahead(np.array([row]))
    assert rate(VALUES, np.eye(3)[[1]])[0] == approx(expected)

    many, rng, redrawn = observation(n), np.random.default_rng(0), np.arange(7 * n) % 7 == row
    drawn = np.array([many.simulate(VALUES, redrawn, np.ones(7 * n, int), rng) for _ in range(100)])
    assert np.bincount(drawn[:, redrawn].ravel(), minlength=3) / (100 * n) == approx(
        expected, abs=0.01
    )
    assert (drawn == np.tile([0, 0, 3, 3, 1, 1, 2], n))[:, ~redrawn].all()
