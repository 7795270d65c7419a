"""The likelihood with covariates, against products of matrix exponentials."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.linalg import expm

import bayes_degrade as bd
from bayes_degrade.inference.objective import Objective
from bayes_degrade.model.binding import Binding
from bayes_degrade.processes.blocks import has_many_patterns
from tests.cases import CAV_FREE, FOUR, history
from tests.enumeration import Hidden, confusion_matrix, generator

RATES = np.array([0.3, 0.05, 0.1, 0.4, 0.1, 0.2, 0.5])
LOAD = np.exp(np.linspace(-0.4, 0.5, 7))
MISTAKES = [(1, 2), (2, 1), (2, 3), (3, 2)]
CHANCES = np.array([0.1, 0.05, 0.15, 0.08])
TOWNS = {"north": 0.3, "south": -0.2}


def model_of(hidden, exact):
    ratios = {f"load on {i}>{j}": ratio for (i, j), ratio in zip(CAV_FREE, LOAD, strict=True)}
    values = {"rate": RATES, "hazard_ratio": ratios | {"kind[oak]": 0.6}}
    values |= {"town_spread": 0.3, "town_effect": TOWNS}
    if hidden:
        odds = {"dusk on rating high": 2.0, "dusk on rating low": 0.5}
        values |= {"confusion": CHANCES, "error_odds_ratio": odds}
    return bd.Model(
        FOUR,
        bd.Markov(CAV_FREE),
        covariates=bd.Covariates(
            "load + kind + (1 | town)",
            by_transition=["load"],
            error_formula="dusk" * hidden,
            reference={"load": 1, "kind": "pine"} | ({"dusk": 0} if hidden else {}),
        ),
        inspector_error=bd.InspectorError(MISTAKES, initial=[0.5, 0.3, 0.2, 0]) if hidden else None,
        parameters=values,
        data=bd.DataSettings(exact=exact),
    )


def fleet(loads, longest=3.0, n_assets=30):
    """Loads change from row to row, and some rows have no rating."""
    rng, parts = np.random.default_rng(1), []
    for asset in range(n_assets):
        ratings = [*rng.choice([1, 2, 3], 2), None, rng.choice([1, 2, 3, 4])]
        parts.append(
            history(
                np.cumsum(rng.uniform(0.2, longest, 4)),
                ratings,
                asset,
                load=rng.choice(loads, 4),
                kind=["pine", "oak"][asset % 2],
                town=list(TOWNS)[asset % 3 % 2],
                dusk=rng.integers(2, size=4),
            )
        )
    return pd.concat(parts, ignore_index=True)


def written_out(records, hidden, exact):
    total = 0.0
    for _, rows in records.groupby("asset"):
        alpha, before = np.array([0.5, 0.3, 0.2, 0]) if hidden else np.ones(4), None
        for row in rows.itertuples():
            if before is not None:
                ratio = LOAD ** (before.load - 1) * np.exp(TOWNS[before.town])
                q = generator(4, CAV_FREE, RATES * ratio * 0.6 ** (before.kind == "oak"))
                moves = Hidden(q, np.eye(4), np.ones(4), {state - 1 for state in exact})
                alpha = alpha @ moves.move(row.time - before.time, row.state in exact)
            if not pd.isna(row.state):
                odds = confusion_matrix(4, MISTAKES, CHANCES * hidden)
                odds *= 2.0 ** (row.dusk * np.sign(np.subtract.outer(range(4), range(4))))
                alpha = alpha * odds[:, int(row.state) - 1] / odds.sum(axis=1)
            before = row
        total += np.log(alpha.sum())
    return total


FEW, MANY = [0.0, 2.0], np.linspace(-1, 3, 200)


@pytest.mark.parametrize("exact", [[], [4]])
@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(("loads", "longest"), [(FEW, 3), (MANY, 3), (MANY, 60)])
def test_a_covariate_holds_from_its_row_until_the_next(loads, longest, hidden, exact):
    records = fleet(loads, longest)
    fit = bd.given(model_of(hidden, exact), records)
    assert has_many_patterns(fit.binding.likelihood.forest) == (loads is MANY)
    assert sum(fit.log_likelihoods) == approx(written_out(records, hidden, exact), rel=1e-9)


@pytest.mark.parametrize("hidden", [False, True])
@pytest.mark.parametrize(("loads", "longest"), [(FEW, 3), (MANY, 3), (MANY, 60)])
def test_the_gradient_matches_finite_differences(loads, longest, hidden):
    model = dataclasses.replace(model_of(hidden, [4]), parameters=None)
    objective = Objective(Binding(model, fleet(loads, longest)))
    point = objective.centre + np.random.default_rng(0).normal(0, 0.5, len(objective.centre))
    steps = 1e-6 * np.eye(len(point))
    slopes = [(objective(point + step)[0] - objective(point - step)[0]) / 2e-6 for step in steps]
    assert objective(point)[1] == approx(slopes, rel=1e-5, abs=1e-5)


def test_rates_far_apart_between_assets_keep_their_accuracy():
    loads = np.linspace(-12, 9, 40)
    records = pd.concat(history([0, 2], [1, 2], n, load=load) for n, load in enumerate(loads))
    model = bd.Model(
        bd.States([1, 2, 3]),
        covariates=bd.Covariates("load", reference={"load": 0}),
        parameters={"rate": [0.1, 0.1], "hazard_ratio": {"load": np.e}},
    )
    events = 0.2 * np.exp(loads)  # At equal rates, the number of steps is Poisson.
    assert bd.given(model, records).log_likelihood == approx((np.log(events) - events).sum())


def test_a_start_from_new_takes_the_first_rows_values_back_to_age_0():
    model = bd.Model(
        bd.States([1, 2, 3]),
        bd.Markov(start="new"),
        covariates=bd.Covariates("salt", reference={"salt": 0}),
        parameters={"rate": [0.1, 0.2], "hazard_ratio": {"salt": 3}},
    )
    q = generator(3, [(1, 2), (2, 3)], [0.1, 0.2])
    records = history([4, 6, 9], [None, 2, 3], salt=[1, 0, 1])
    expected = expm(3 * q * 6)[0, 1] * expm(q * 3)[1, 2]
    assert bd.given(model, records).log_likelihood == approx(np.log(expected))
