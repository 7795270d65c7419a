"""A family from outside the package: the Pólya process of examples/own_family.py.

The expected values integrate a Poisson process over its gamma frailty, by quadrature.
"""

import dataclasses
import itertools
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import bayes_degrade as bd
from bayes_degrade.inference.objective import Objective
from bayes_degrade.model.binding import Binding
from bayes_degrade.processes.protocol import Dynamics, Process
from examples.own_family import Polya
from tests.cases import FOUR, ROOT, history, quiet_fit, with_data

RATE, SHAPE = 0.1, 3.0
VALUES = {"rate": [RATE], "shape": [SHAPE]}
MODEL = bd.Model(FOUR, Polya(start="new"), parameters=VALUES)
LOADED = dataclasses.replace(
    MODEL,
    covariates=bd.Covariates("load", reference={"load": 0}),
    parameters=VALUES | {"hazard_ratio": {"load": 2.0}},
)


def over_frailty(times, states):
    """The probability that a new asset is in these states at these ages."""

    def given(pace):
        found = stats.gamma.pdf(pace, SHAPE, scale=RATE / SHAPE)
        for gap, (a, b) in zip(np.diff([0, *times]), itertools.pairwise([1, *states]), strict=True):
            moves = stats.poisson.sf(3 - a, pace * gap)
            found *= moves if b == 4 else stats.poisson.pmf(b - a, pace * gap)
        return found

    return integrate.quad(given, 0, 3, epsabs=1e-13)[0]


@pytest.mark.parametrize("states", [(1, 1, 1), (1, 2, 4), (3, 3, 4), (2, 4, 4)])
def test_the_likelihood_integrates_over_the_frailty(states):
    found = bd.given(MODEL, history([4, 9, 20], states)).log_likelihood
    assert found == approx(np.log(over_frailty([4, 9, 20], states)), rel=1e-9)


def test_inspector_error_sums_over_every_true_path():
    error = {"confusion": [0.1, 0.05, 0.15, 0.1, 0.05, 0.2]}
    model = dataclasses.replace(
        MODEL, inspector_error=bd.InspectorError(), parameters=VALUES | error
    )
    rated = np.eye(4)
    for (true, rating), size in zip(model.misrating.pairs, error["confusion"], strict=True):
        rated[true, [rating, true]] += [size, -size]
    joint = np.zeros((4, 4))
    for a, b in itertools.combinations_with_replacement(range(4), 2):
        joint[a, b] = rated[a, 2] * rated[b, 1] and over_frailty([8, 15], [a + 1, b + 1])
    joint *= np.outer(rated[:, 2], rated[:, 1])
    fit = bd.given(model, history([8, 15], [3, 2]))
    assert fit.log_likelihood == approx(np.log(joint.sum()), rel=1e-9)
    assert fit.state_probabilities[1][0] == approx(joint.sum(axis=1) / joint.sum())


def test_the_forecast_is_the_ratio_of_two_such_integrals():
    found = bd.forecast(MODEL, history([4, 9], [1, 2]), horizon=10)["share"].to_numpy()[-4:]
    both = [over_frailty([4, 9, 19], [1, 2, last]) for last in (2, 3, 4)]
    assert found == approx([0, *(both / np.sum(both))])


def test_the_defaults_give_the_closed_forms_for_stays_hazards_and_life():
    fit, dynamics = bd.given(MODEL), MODEL.dynamics
    stays = SHAPE / RATE / (SHAPE + np.arange(3) - 1)
    assert Dynamics.time_in_state(dynamics, fit.draws)[0] == approx([*stays, np.inf], rel=1e-4)
    assert dynamics.time_in_state(fit.draws)[0] == approx([*stays, np.inf])
    hazards = bd.state_hazards(fit, [0, 5, 40])
    expected = (SHAPE + hazards["state"] - 1) / (SHAPE / RATE + hazards["time"])
    assert hazards["hazard"].tolist() == approx(expected.tolist(), rel=1e-5)
    # Three moves take 3 / pace.
    assert bd.life_from_states(fit)["mean"].iloc[0] == approx(3 * stays[0], rel=1e-4)


def test_a_covariate_multiplies_the_hazard_from_when_it_changes():
    staying = (30 / 40) ** SHAPE * (40 / 55) ** (2 * SHAPE)
    found = bd.given(LOADED, history([1, 10, 25], [1, 1, 1], load=[0, 1, 1])).log_likelihood
    assert found == approx(np.log(staying))
    planned = history([1, 10], [1, None], load=[0, 1])
    later = bd.forecast(LOADED, planned, horizon=24)["share"].to_numpy()[-4]
    assert later == approx(staying / (30 / 31) ** SHAPE)


def test_simulated_histories_have_those_probabilities():
    n = 50_000
    seen = bd.simulate(MODEL, assets=n, times=[4, 15], seed=1)["state"].to_numpy().reshape(n, 2)
    for pair in [(1, 1), (1, 3), (2, 2), (2, 4)]:
        expected = over_frailty([4, 15], pair)
        assert (seen == pair).all(axis=1).mean() == approx(expected, abs=4 * np.sqrt(expected / n))


def test_the_gradient_matches_finite_differences():
    records = history([2, 6, 11, 19], [1, 2, 1, 3], load=[0, 1, 3, 2])
    model = bd.Model(FOUR, Polya(), covariates="load", inspector_error=bd.InspectorError())
    objective = Objective(Binding(model, records))
    point, steps = objective.centre + 0.2, 1e-5 * np.eye(len(objective.centre))
    expected = [(objective(point + step)[0] - objective(point - step)[0]) / 2e-5 for step in steps]
    assert objective(point)[1] == approx(expected, rel=1e-5, abs=1e-7)


def test_its_fit_opens_only_where_the_family_has_been_imported(tmp_path):
    records = bd.simulate(MODEL, assets=1000, times=[6, 12, 20, 30], seed=1)
    fit = quiet_fit(MODEL, records, method="mle")
    found = bd.summary(fit)
    for name, truth in {"rate": RATE, "shape": SHAPE}.items():
        assert found.loc[(name, "all"), "lower"] < truth < found.loc[(name, "all"), "upper"]
    bd.save(fit, tmp_path / "fit.nc")
    assert bd.load(tmp_path / "fit.nc").model == fit.model
    code = f"import bayes_degrade as bd; bd.load({str(tmp_path / 'fit.nc')!r})"
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert "InputError" in done.stderr
    assert "'polya'" in done.stderr
    assert "first import its module" in done.stderr


def test_what_it_cannot_do_is_refused():
    with pytest.raises(bd.InputError, match="all transitions have the same effects"):
        bd.Model(FOUR, Polya(), covariates=bd.Covariates("load", by_transition=True))
    with pytest.raises(bd.InputError, match="needs the rate of each entry"):
        bd.given(with_data(MODEL, exact=[4]), history([4, 9], [1, 4]))
    with pytest.raises(bd.InputError, match='both have `family = "polya"`'):
        type("Other", (Process,), {"family": "polya"})
    with pytest.raises(bd.InputError, match='must have `ages = "needed"`'):
        bd.Model(FOUR, type("Ageless", (Polya,), {"ages": "ignored"})())
