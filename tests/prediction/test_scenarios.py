"""Predictions with covariates, groups and scenarios, against closed forms and simulation."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm

import bayes_degrade as bd
from tests.cases import history, quiet_fit
from tests.enumeration import generator

SALT = bd.Model(
    bd.States([1, 2, 3]),
    covariates=bd.Covariates("salt + kind", reference={"salt": 0, "kind": "pine"}),
    parameters={"rate": [0.1, 0.25], "hazard_ratio": {"salt": 2, "kind[oak]": 0.5}},
    scenarios={"later": {"salt": {4: 1, 9: 0.5}}},
)
Q = generator(3, [(1, 2), (2, 3)], [0.1, 0.25])
FLEET = pd.concat(
    [
        history([0, 10], [1, 1], "a", salt=[0, 2], kind="pine"),
        history([0, 7], [1, 2], "b", salt=0, kind="oak"),
    ]
)


def clock(time):
    """The time that has passed at the reference rates, under the scenario "later"."""
    return min(time, 4) + 2 * np.clip(time - 4, 0, 5) + 2**0.5 * max(time - 9, 0)


def shares(table, time):
    return table.loc[table["time"] == time, "share"].to_numpy()


def test_each_asset_has_the_life_of_its_own_latest_covariates():
    lives = bd.remaining_life(SALT, FLEET, within=[5])
    assert lives["mean"].tolist() == approx([14 / 4, 4 * 2])
    assert lives["q50"].iloc[1] == approx(8 * np.log(2), rel=1e-4)
    assert lives["fail_by_5"].tolist() == approx([expm(20 * Q)[0, 2], expm(2.5 * Q)[1, 2]])


def test_a_scenario_that_changes_in_the_future_is_a_change_of_clock():
    def alive(time):
        return 1 - expm(clock(time) * Q)[0, 2]

    life = bd.remaining_life(SALT, scenario="later", within=[3, 6, 20]).iloc[0]
    assert life["mean"] == approx(quad(alive, 0, 400, points=[4, 9])[0], rel=1e-6)
    assert [alive(life[q]) for q in ("q05", "q50", "q95")] == approx([0.95, 0.5, 0.05], abs=1e-4)
    assert [life[f"fail_by_{t}"] for t in (3, 6, 20)] == approx([1 - alive(t) for t in (3, 6, 20)])
    table = bd.compare_scenarios(SALT, horizon=12).set_index("scenario")
    assert shares(table.loc["later"], 12) == approx(expm(clock(12) * Q)[0])
    assert shares(table.loc["unchanged"], 12) == approx(expm(12 * Q)[0])


def test_a_scenario_counts_from_the_forecasts_time_0_and_may_use_each_assets_own_value():
    table = bd.forecast(SALT, FLEET, horizon=5, origin="latest", scenario={"salt": {2: "salt + 1"}})
    a, b = expm((4 * 2 + 8 * 3) * Q)[0], expm((0.5 * (3 + 2) + 1 * 3) * Q)[1]
    assert shares(table, 5) == approx((a + b) / 2)


def test_rows_after_the_last_rating_are_the_assets_own_future():
    records = history([0, 4, 9], [1, None, None], salt=[0, 1, 0.5], kind="pine")
    found = bd.remaining_life(SALT, records, within=[12])["fail_by_12"].item()
    assert found == approx(expm(clock(12) * Q)[0, 2])


def test_a_change_recorded_at_the_time_of_a_rating_holds_from_then():
    records = history([0, 10, 10], [1, None, 2], salt=[0, 1, 0], kind=["pine", None, "oak"])
    assert bd.remaining_life(SALT, records)["mean"].item() == approx(4 / 2 / 0.5)


def test_a_scenario_may_not_make_a_pair_that_was_never_seen():
    values = {"rate": [0.1], "owner_town_spread": 1, "owner_town_effect": {"A:x": 0, "B:y": 0}}
    model = bd.Model(bd.States([1, 2]), covariates="(1 | owner:town)", parameters=values)
    with pytest.raises(bd.InputError, match="makes 'A:y' for owner:town"):
        bd.remaining_life(model, history([0], [1], owner="A", town="x"), scenario={"town": "y"})


def test_a_scenario_moves_the_reference_asset():
    fit = bd.given(SALT).with_scenario({"kind": "oak"})
    assert fit.reference == {"salt": 0, "kind": "oak"}
    assert bd.time_in_state(fit)["estimate"].tolist() == approx([20, 8])


def test_an_unseen_group_has_the_distribution_of_the_population():
    values = {"rate": [0.1], "town_spread": 0.7, "town_effect": {"known": 0.4}}
    model = bd.Model(bd.States([1, 2]), covariates="(1 | town)", parameters=values)
    records = pd.concat(history([0], [1], town, town=town) for town in ("known", "new"))
    known, new = bd.remaining_life(model, records, within=[5]).to_dict("records")
    assert known["mean"] == approx(10 * np.exp(-0.4))
    assert new["mean"] == approx(10 * np.exp(0.7**2 / 2), rel=2e-3)
    expected = stats.norm(0, 0.7).expect(lambda u: -np.expm1(-0.5 * np.exp(min(u, 50))))
    assert new["fail_by_5"] == approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ("sooner", "sooner.*later"),
        ({"slat": 1}, "slat.*salt"),
        ({"kind": "ash"}, "(?s)'ash' for kind.*pine, oak"),
        ({"salt": {-1: 2}}, "'salt' in the scenario"),
        ({"salt": "open('x')"}, "function open, which is not allowed"),
    ],
)
def test_a_bad_scenario_is_named(scenario, message):
    with pytest.raises(bd.InputError, match=message):
        bd.remaining_life(SALT, FLEET, scenario=scenario)


def test_simulation_follows_a_scenario_and_the_model_reads_it_back():
    kinds = pd.DataFrame({"salt": 0, "kind": ["pine", "oak"]})
    records = bd.simulate(
        SALT, assets=8000, times=[0, 6, 12], seed=1, covariates=kinds, scenario="later"
    )
    last = records[(records["time"] == 12) & (records["kind"] == "oak")]
    found = last["state"].astype(int).value_counts(normalize=True).sort_index()
    assert found.tolist() == approx(expm(clock(12) / 2 * Q)[0], abs=0.02)
    fit = quiet_fit(SALT, records, method="mle")
    assert bd.hazard_ratios(fit)["estimate"].to_dict() == approx(
        {"salt": 2, "kind[oak]": 0.5}, rel=0.08
    )


def test_simulated_error_covariates_come_back():
    truth = bd.Model(
        bd.States([1, 2, 3]),
        bd.Markov(start="new"),
        covariates=bd.Covariates(error_formula="by", reference={"by": "hand"}),
        inspector_error=bd.InspectorError(shared=True),
        parameters={
            "rate": [0.1, 0.1],
            "confusion": [0.05, 0.05],
            "error_odds_ratio": {"by[drone] on rating high": 4, "by[drone] on rating low": 1},
        },
    )
    by = pd.DataFrame({"by": ["hand", "drone"]})
    records = bd.simulate(truth, assets=3000, times=range(1, 20, 2), seed=1, covariates=by)
    fit = quiet_fit(dataclasses.replace(truth, parameters=None), records, method="mle")
    assert bd.error_odds_ratios(fit)["estimate"].tolist() == approx([4, 1], rel=0.2)


def test_a_column_that_rises_with_time_is_named():
    model = bd.Model(
        bd.States([1, 2]),
        covariates=bd.Covariates("age + load", reference={"age": 0, "load": 0}),
        parameters={"rate": [0.01], "hazard_ratio": {"age": 1.1, "load": 2}},
    )
    with pytest.warns(bd.FitWarning) as caught:
        bd.given(model, history([2016, 2020], [1, 1], age=[6, 10], load=[1, 2]))
    assert [str(each.message).partition(",")[0] for each in caught] == ["'age' rises with time"]
