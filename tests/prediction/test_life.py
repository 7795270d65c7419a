import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy import stats
from scipy.linalg import expm

import bayes_degrade as bd
from tests.cases import CAV_FREE, FOUR, chain, history, quiet_fit
from tests.enumeration import Hidden, confusion_matrix, generator

LEVELS, COLUMNS = [0.05, 0.25, 0.5, 0.75, 0.95], ["q05", "q25", "q50", "q75", "q95"]


@pytest.mark.parametrize(("n", "rate"), [(1, 0.1), (3, 1e-6), (12, 1e4)])
def test_equal_rates_give_a_gamma_life(n, rate):
    model, life = chain(*[rate] * n), stats.gamma(n, scale=1 / rate)
    found = bd.life_from_states(model).loc[1]
    assert found[["mean", *COLUMNS]].tolist() == approx([life.mean(), *life.ppf(LEVELS)], rel=1e-8)
    times = life.ppf([0.001, 0.5, 1 - 1e-12])
    assert bd.survival(model, times)["survival"][:3].tolist() == approx(
        life.sf(times), rel=1e-9, abs=0
    )
    assert bd.hazard(model, times)["hazard"][:3].tolist() == approx(
        life.pdf(times) / life.sf(times), rel=1e-9
    )


@given(st.lists(st.floats(-2, 2), min_size=7, max_size=7))
def test_life_with_cycles_is_phase_type(powers):
    rates = 10.0 ** np.array(powers)
    working = generator(4, CAV_FREE, rates)[:3, :3]
    found = bd.life_from_states(chain(*rates, states=4, transitions=CAV_FREE))
    assert found["mean"].tolist() == approx(np.linalg.solve(-working, np.ones(3)), rel=1e-8)
    for state in range(3):
        failed = [1 - expm(working * time)[state].sum() for time in found[COLUMNS].iloc[state]]
        assert failed == approx(LEVELS, abs=1e-8)


def test_where_failure_is_not_certain_the_mean_is_infinite():
    found = bd.life_from_states(chain(0.2, 0.3, states=3, transitions=[(1, 2), (1, 3)]))
    median = -np.log(1 - 0.5 / 0.6) / 0.5
    assert found.loc[1, ["mean", "q50", "q75", "chance_of_failure"]].tolist() == approx(
        [np.inf, median, np.inf, 0.6]
    )
    assert found.loc[2, ["mean", "q05", "chance_of_failure"]].tolist() == [np.inf, np.inf, 0]


def test_a_closed_cycle_never_fails():
    model = chain(1, 1, 1, 3, states=4, transitions=[(1, 2), (2, 3), (3, 2), (1, 4)])
    assert bd.life_from_states(model)["chance_of_failure"].tolist() == approx([0.75, 0, 0])


def test_life_ends_at_the_first_failure_and_leaves_repairs_out():
    plain = chain(0.1, 0.2)
    repaired = bd.Model(
        plain.states,
        bd.Markov(repairs=True),
        parameters={"rate": [0.1, 0.2], "repair_rate": [1, 2, 3]},
    )
    recovering = chain(0.1, 0.2, 5, states=3, transitions=[(1, 2), (2, 3), (3, 1)])
    for model in (repaired, recovering):
        np.testing.assert_allclose(
            bd.life_from_states(model), bd.life_from_states(plain), rtol=1e-9
        )
    assert bd.time_in_state(repaired)["estimate"].to_dict() == {1: 10, 2: 5}
    assert bd.time_in_state(recovering)["estimate"].to_dict() == {1: 10, 2: 5, 3: 0.2}


def test_life_mixes_the_draws_and_is_wider_than_at_the_estimate():
    records = pd.concat(history([0, 2], [1, 1 + (n < 4)], n) for n in range(12))
    fit = quiet_fit(bd.Model(bd.States([1, 2])), records, method="mle")
    rates, found = fit.draws["rate"][:, 0], bd.life_from_states(fit).loc[1]
    assert found["mean"] == approx((1 / rates).mean())
    assert [1 - np.exp(-rates * time).mean() for time in found[COLUMNS]] == approx(LEVELS, abs=1e-9)
    assert found["q95"] > 1.15 * -np.log(0.05) / fit.mode["rate"][0]
    curve, surviving = bd.survival(fit, [5]).iloc[0], np.exp(-5 * rates)
    assert curve[["survival", "lower", "upper"]].tolist() == approx(
        [surviving.mean(), *np.quantile(surviving, [0.025, 0.975])], rel=5e-3
    )
    assert bd.hazard(fit, [5])["hazard"][0] == approx((rates * surviving).mean() / surviving.mean())


def test_each_asset_starts_from_its_last_rating():
    records = pd.concat(
        [history([4, 0], [2, 1], "P10"), history([0], [1], "P9"), history([0, 1], [2, 3], "P11")]
    )
    found = bd.remaining_life(chain(0.1, 0.5), records, within=[2]).set_index("asset")
    assert found.index.tolist() == ["P9", "P10", "P11"]
    assert found["mean"].tolist() == approx([12, 2, 0])
    assert found.loc["P10", "fail_by_2"] == approx(1 - np.exp(-1))
    assert found.loc["P11"].tolist() == [3, 0, 0, 0, 0, 1, 1, 1]


def test_with_inspector_error_life_starts_from_the_true_state():
    pairs, chances, rates = [(2, 3), (3, 2), (3, 4), (4, 3)], [0.1, 0.2, 0.2, 0.1], [0.1, 0.2, 0.05]
    model = bd.Model(
        FOUR,
        inspector_error=bd.InspectorError(pairs),
        parameters={"rate": rates, "confusion": chances},
    )
    q = generator(4, [(1, 2), (2, 3), (3, 4)], rates)
    now = Hidden(q, confusion_matrix(4, pairs, chances), np.full(4, 0.25)).marginals(
        [0, 1, 2], [{1}, {2}, {3}]
    )[-1]
    found = bd.remaining_life(model, history([0, 1, 2], [2, 3, 4]), within=[0, 7]).iloc[0]
    assert found["state"] == 3
    assert found["mean"] == approx(now @ [35, 25, 20, 0])
    assert found["q05"] == 0
    failed = [(now @ expm(q * time))[-1] for time in (0, 7, found["q50"])]
    assert failed == approx([found["fail_by_0"], found["fail_by_7"], 0.5])


def test_transition_probabilities_are_the_matrix_exponential():
    rates = [0.3, 0.05, 0.1, 0.4, 0.1, 0.2, 0.5]
    found = bd.transition_probabilities(chain(*rates, states=4, transitions=CAV_FREE), [0, 2.5])
    expected = [expm(generator(4, CAV_FREE, rates) * span) for span in (0, 2.5)]
    np.testing.assert_allclose(found["probability"], np.ravel(expected), atol=1e-14)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: bd.remaining_life(model, horizon=0),
        lambda model: bd.remaining_life(model, within=[-1]),
        lambda model: bd.forecast(model, horizon=float("nan")),
        lambda model: bd.survival(model, []),
        lambda model: bd.summary(bd.Model(model.states)),
        lambda model: bd.true_states(model),
        lambda model: bd.simulate(model, assets=10**9, times=[0, 1]),
    ],
)
def test_bad_arguments_are_refused(truth, call):
    with pytest.raises(bd.InputError):
        call(truth)


def test_records_in_another_unit_than_the_parameters_are_refused():
    with pytest.raises(bd.InputError, match="times in years, but the parameters are for days"):
        bd.remaining_life(chain(0.001, data={"unit": "days"}), history(["2001-01-01"], [1]))


def test_new_records_take_the_unit_of_the_fit_unless_they_show_another():
    records = history([0, 5, 9], [1, 1, 2]).rename(columns={"time": "year"})
    fit = quiet_fit(bd.Model(bd.States([1, 2])), records, method="mle")
    assert fit.with_records(bd.read_inspections(history([3], [1]))).unit == "years"
    with pytest.raises(bd.InputError, match="times in days, but the parameters are for years"):
        fit.with_records(bd.read_inspections(records.rename(columns={"year": "day"})))
