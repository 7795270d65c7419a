import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.linalg import expm

import bayes_degrade as bd
from bayes_degrade.prediction.times import steps_to
from tests.cases import chain, history, with_data
from tests.enumeration import generator

Q = generator(3, [(1, 2), (2, 3)], [0.1, 0.3])
RECORDS = pd.concat([history([0, 10], [1, 2], "a", w=3), history([0, 6], [1, 1], "b", w=1)])


def shares_at(table, time):
    return table.loc[table["time"] == time, "share"].to_numpy()


def test_assets_are_weighted_and_brought_up_to_the_latest_record():
    model = chain(0.1, 0.3, data={"weight": "w"})
    for origin, wait in [("latest", 4), ("own", 0)]:
        found = bd.forecast(model, RECORDS, horizon=5, origin=origin)
        for time in (0, 5):
            expected = 0.75 * expm(Q * time)[1] + 0.25 * expm(Q * (time + wait))[0]
            assert shares_at(found, time) == approx(expected)


def test_weights_leave_the_likelihood_alone():
    model = chain(0.1, 0.3)
    assert (
        bd.given(with_data(model, weight="w"), RECORDS).log_likelihood
        == bd.given(model, RECORDS).log_likelihood
    )


def test_the_band_of_a_known_model_is_the_luck_of_its_assets():
    records = pd.concat([history([2000], [1], "a", n=600), history([2002], [2], "b", n=400)])
    found = bd.forecast(chain(0.1, 0.3, data={"count": "n"}), records, horizon=3).iloc[-1]
    first = stats.binom.pmf(range(601), 600, expm(Q * 5)[0, 2])
    second = stats.binom.pmf(range(401), 400, expm(Q * 3)[1, 2])
    expected = np.searchsorted(np.convolve(first, second).cumsum(), [0.025, 0.975]) / 1000
    assert [found["lower"], found["upper"]] == approx(expected, abs=0.001)


def test_the_band_of_a_posterior_matches_simulated_futures(posterior, simulated):
    rng = np.random.default_rng(0)
    now = simulated[simulated["time"] == 20]["state"].value_counts().sort_index().to_numpy()
    failed = [
        rng.binomial(
            now, expm(generator(4, [(1, 2), (2, 3), (3, 4)], rates) * 10)[:, 3].clip(0, 1)
        ).sum()
        / 400
        for rates in posterior.draws["rate"]
    ]
    found = bd.forecast(posterior, horizon=10)
    assert found.iloc[-1][["share", "lower", "upper"]].tolist() == approx(
        [np.mean(failed), *np.quantile(failed, [0.025, 0.975])], abs=0.004
    )
    assert found.groupby("time")["share"].sum().to_numpy() == approx(1)


def test_the_forecast_says_whether_repairs_go_on():
    model = bd.Model(
        bd.States([1, 2, 3]),
        bd.Markov(repairs=[(3, 1)]),
        parameters={"rate": [0.1, 0.3], "repair_rate": 0.6},
    )
    going_on, stopped = (bd.forecast(model, horizon=400, repairs=flag) for flag in (True, False))
    stays = 1 / np.array([0.1, 0.3, 0.6])
    assert shares_at(going_on, 400) == approx(stays / stays.sum())
    assert shares_at(stopped, 10) == approx(expm(Q * 10)[0])
    assert (set(going_on["repairs"]), set(stopped["repairs"])) == ({"as before"}, {"none"})


@pytest.mark.parametrize(
    ("horizon", "step", "length"),
    [(30, 1, 31), (2.5, 1, 4), (500, 1, 501), (501, 2, 252), (36_525, 100, 367), (0.5, 0.05, 11)],
)
def test_times_are_whole_steps_that_end_at_the_horizon(horizon, step, length):
    times = steps_to(horizon)
    assert (times[0], times[1], times[-1], len(times)) == (0, step, horizon, length)
