"""A programme follows the assets as they are, and starts with its work list."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_degrade as bd
from bayes_degrade.errors import unwarned
from bayes_degrade.maintenance.classes import clusters
from tests.cases import FOUR, chain, history, with_data
from tests.maintenance.plans import yearly_chain
from tests.maintenance.test_programmes import REPLACE, by_year

ACTIONS = {"overlay": bd.Action({3: 300}, 1), "replace": bd.Action({4: 1800}, 1)}


def with_ratios(formula, ratios, rate=0.04, **keys):
    reference = dict.fromkeys(formula.split(" + "), 0)
    covariates = bd.Covariates(formula, reference=reference, **keys)
    values = {"rate": [rate] * 3, "hazard_ratio": ratios}
    return bd.Model(FOUR, covariates=covariates, parameters=values)


def programme(model, records, actions=ACTIONS, inspection=None, **fleet):
    keys = {"records": records, "fleet": fleet, "inspection": inspection or {}}
    with unwarned():
        return bd.plan_fleet(bd.Plan(model, 0.96, actions, 250.0, **keys))


def test_a_small_group_far_away_gets_a_cluster_of_its_own():
    points = np.append(np.random.default_rng(0).normal(size=2000), [12, 12.1])[:, np.newaxis]
    cluster, _ = clusters(points, np.ones(len(points)), 8)
    assert np.flatnonzero(cluster == cluster[-1]).tolist() == [2000, 2001]


def test_a_small_fast_group_is_not_lost():
    timber, x = np.arange(250) % 25 == 0, np.random.default_rng(0).random(250)
    records = history(2020, 1, range(250), timber=1 * timber, x=x)
    found = programme(with_ratios("timber + x", {"timber": 6, "x": 1.05}), records, budget=0)
    expected = stats.gamma.cdf(10 * 0.04 * 6.0**timber * 1.05**x, 3).mean()
    assert by_year(found)["poor"][10] == approx(expected, rel=0.005)
    assert found.assets.error < 0.001


def test_effects_by_transition_do_not_cancel():
    ratios = {"coated on 1>2": 0.2, "coated on 2>3": 1, "coated on 3>4": 5, "x": 1.5}
    model = with_ratios("coated + x", ratios, by_transition=["coated"])
    x = np.random.default_rng(0).random(80)
    records = history(2020, 3, range(80), coated=np.arange(80) % 2, x=x)
    actions = ACTIONS | {"overlay": bd.Action({3: 1300}, 1)}
    apart = [programme(model, part, actions).actions for _, part in records.groupby("coated")]
    assert [set(work["action"]) for work in apart] == [{"nothing"}, {"overlay"}]
    work = programme(model, records, actions).actions
    assert set(work.query("action == 'overlay'")["asset"]) == set(range(1, 80, 2))


def test_an_assets_own_future_rows_are_followed():
    records = pd.concat(
        [
            history([2020, 2024], [1, None], "salted", salt=[0, 1]),
            history([2020], [1], "dry", salt=0),
        ]
    )
    found = programme(with_ratios("salt", {"salt": 8}), records, budget=0)
    years = np.arange(11)
    clocks = np.array([years, np.minimum(years, 4) + 8 * (years - 4).clip(0)])
    assert by_year(found)["poor"].tolist() == approx(stats.gamma.cdf(0.04 * clocks, 3).mean(axis=0))


def test_an_error_that_cannot_be_refined_away_is_stated(monkeypatch):
    monkeypatch.setattr("bayes_degrade.maintenance.assets.FIRST_CLASSES", 1)
    monkeypatch.setattr("bayes_degrade.maintenance.assets.MOST_DOUBLINGS", 0)
    x = np.array([0, 1, 2])
    found = programme(with_ratios("x", {"x": 3}), history(2020, 3, range(3), x=x), budget=0)
    own = 1 - np.exp(-0.04 * 3.0 ** x[:, np.newaxis] * [5, 10])
    assert found.assets.error == approx(np.abs(own - own[1]).max(axis=1).mean())
    assert f"off by {found.assets.error:.2g} on average" in found.warnings[0]
    assert by_year(found)["poor"][10] == approx(own[:, 1].mean(), rel=1e-4)


@pytest.mark.parametrize("fleet", [{"assets": [100, 0]}, {}], ids=["counted", "recorded"])
def test_with_no_money_a_vague_fit_gives_its_posterior_predictive_shares(fleet):
    vague = {"time_in_state": {"lower": 3, "upper": 60}}
    fit = bd.prior(bd.Model(bd.States([1, 2]), priors=vague), history(2020, 1, range(5)))
    found = programme(fit, None, REPLACE, budget=0, years=20, **fleet)
    expected = 1 - np.exp(-fit.draws["rate"] * np.arange(21)).mean(axis=0)
    assert by_year(found)["poor"].tolist() == approx(expected, rel=0.005)


def test_a_failure_that_the_model_ends_is_warned_of():
    model = chain(0.2, 0.3, states=2, transitions=[(1, 2), (2, 1)])
    found = programme(model, history(2020, 1, range(5)), REPLACE, budget=0)
    assert "failure lasts until work is done" in found.warnings[0]


def test_the_first_year_is_chosen_on_what_is_believed():
    records = pd.concat(
        [history(2012, 2, [f"unseen{n}" for n in range(40)]), history(2020, 3, list("abc"))]
    )
    found = programme(chain(0.1, 0.1, 0.1), records)
    work = found.actions.set_index("asset")
    assert work["cost"][work["cost"] > 0].to_dict() == dict.fromkeys("abc", 300)
    assert by_year(found)["spending"][0] == approx(900)
    assert set(work.index[work["inspect_first"]]) == set(records["asset"][:40])
    # The unseen go on wearing, and the three others are as new.
    assert by_year(found)["poor"][1] == approx(stats.gamma.cdf(0.9, 2) * 40 / 43)


def test_the_value_of_inspecting_has_its_closed_form():
    records = pd.concat([history([2018], [1], "unseen"), history([2020], [1], "seen")])
    plan = bd.Plan(yearly_chain(0.1), 0.9, REPLACE, 6.0, records=records)
    failed = 10 / (1 - 0.9 * 0.09 / 0.19)
    value = 0.19 * (6 + 0.9 * failed - failed)
    for cost, advised in ((0.99 * value, True), (1.01 * value, False)):
        work = bd.plan_fleet(dataclasses.replace(plan, inspection={"cost": cost})).actions
        row = work.set_index("asset").loc["unseen"]
        assert (row["action"], row["inspect_first"]) == ("nothing", advised)
        assert row["value_of_inspecting"] == approx(value)


@pytest.mark.parametrize("budget", [None, 35, 500])
def test_a_target_is_held_in_whole_assets(budget):
    """Of 20, 3 have failed and 1.7 will. To have 2.4 at most takes 2.3 replacements, and so 3."""
    fleet = {"assets": [17, 3], "target": 0.12, "target_from": 1, "years": 1, "budget": budget}
    found = bd.plan_fleet(bd.Plan(yearly_chain(0.1), 0.95, REPLACE, 0.01, fleet=fleet))
    assert (found.least_budget, found.actions["cost"].sum()) == (30, 30)
    assert by_year(found)["poor"][1] == approx(1.7 / 20)
    with pytest.raises(bd.InputError, match=r"needs 30\.00 a year"):
        bd.plan_fleet(found.plan.with_fleet(budget=29))


@pytest.mark.parametrize("sizes", [[10, 1, 2], [2, 10, 1]])
def test_the_least_budget_does_not_round_up_to_a_large_asset(sizes):
    """Of the size 20, 13 have failed and 0.07 will. Under 0.58 takes replacing 1.47, and so 2."""
    records = history(2020, [2, 2, 2, 1], list("abcd"), area=[*sizes, 7])
    model = with_data(yearly_chain(0.01), weight="area")
    fleet = {"target": 0.58, "target_from": 1, "years": 1}
    plan = bd.Plan(model, 0.95, REPLACE, 0.01, records=records, fleet=fleet)
    assert bd.plan_fleet(plan).least_budget == 20
    assert bd.plan_fleet(plan.with_fleet(budget=25)).actions["cost"].sum() == 20
    with pytest.raises(bd.InputError, match="no list of whole assets"):
        bd.plan_fleet(plan.with_fleet(budget=19))


@pytest.mark.parametrize("survey", [False, True])
def test_with_no_money_the_intervals_are_the_forecasts(survey):
    stays = {"time_in_state": {"lower": 10, "upper": 30}}
    model = with_data(bd.Model(FOUR, priors=stays), sampling_weight="n" if survey else None)
    records = history(2020, np.arange(400) % 4 + 1, range(400), n=np.arange(400) % 7 * 30 + 5)
    fit = bd.prior(model, records)
    found = programme(fit, None, budget=0, as_of=2021 if survey else 2030)
    expected = bd.forecast(fit, horizon=10, as_of=found.plan.fleet.as_of).query("state == 4")
    for end in ("lower", "upper"):
        assert by_year(found, end)["poor"].tolist() == approx(expected[end].tolist(), abs=0.008)


def test_groups_of_unknown_effect_follow_their_population():
    values = {"rate": [0.1], "town_spread": 0.8}
    model = bd.Model(bd.States([1, 2]), covariates="(1 | town)", parameters=values)
    found = programme(model, history(2020, 1, range(4), town=list("abcd")), REPLACE, budget=0)
    expected = stats.lognorm(0.8).expect(lambda factor: 1 - np.exp(-factor))
    assert by_year(found)["poor"][10] == approx(expected, rel=0.005)
    assert found.assets.error < 0.01
