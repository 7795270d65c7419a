"""Values from other programs: R's msm 1.7, and slow scipy code. See docs/validation.md."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_degrade as bd
from tests.cases import (
    CAV_COLUMNS,
    CAV_FREE,
    CAV_PROGRESSIVE,
    FOUR,
    MODELS,
    history,
    quiet_fit,
    real_data,
    with_data,
)
from tests.enumeration import Hidden, confusion_matrix, generator

CLOSE = 2e-3
CONFUSIONS = [(1, 2), (2, 1), (2, 3), (3, 2)]
ASTHMA = [(1, 2), (1, 3), (2, 1), (2, 3), (3, 1), (3, 2)]


def cav(**settings):
    return bd.read_inspections(real_data("cav.csv"), **CAV_COLUMNS, **settings)


def test_massachusetts_rows_are_all_accounted_for(decks):
    assert decks.binding.histories.tally() == {
        "read": 70_620,
        "used": 60_513,
        "assets": 3_910,
        "set_aside": {"not rated": 10_107},
        "histories": 3_910 + 1_089,
        "split_at_improvements": 1_089,
        "steps": 55_514,
    }


def test_massachusetts_maximum_likelihood(decks):
    stays = bd.time_in_state(decks)
    assert decks.log_likelihood == approx(-12662.079, abs=0.01)
    assert stays["estimate"].tolist() == approx([2.758, 6.896, 19.305, 16.913, 32.112], rel=CLOSE)
    assert stays.loc[7, ["lower", "upper"]].tolist() == approx([18.21, 20.46], rel=CLOSE)


def test_massachusetts_lives_at_the_maximum(decks):
    lives = bd.life_from_states(dataclasses.replace(decks.model, parameters=decks.mode))
    found = lives[["mean", "q05", "q50", "q95"]]
    assert found.loc[9].tolist() == approx([77.98, 25.96, 69.96, 157.37], rel=CLOSE)
    assert found.loc[6].tolist() == approx([49.02, 8.33, 40.27, 119.62], rel=CLOSE)


@pytest.mark.parametrize(("exact", "deviance"), [([4], 4908.816768), ([], 4833.006406)])
def test_cav_at_given_rates(exact, deviance):
    rates = [0.25, 0.25, 0.166, 0.166, 0.166, 0.25, 0.25]
    model = bd.Model(FOUR, bd.Markov(CAV_FREE), parameters={"rate": rates})
    assert -2 * bd.given(model, cav(exact=exact)).log_likelihood == approx(deviance, abs=1e-5)


def test_cav_maximum_likelihood():
    model = bd.Model(FOUR, bd.Markov(CAV_FREE))
    assert -2 * quiet_fit(model, cav(), method="mle").log_likelihood == approx(3986.087, abs=0.01)
    fit = quiet_fit(model, cav(exact=[4]), method="mle")
    assert -2 * fit.log_likelihood == approx(3968.798, abs=0.01)
    assert fit.trusted
    assert bd.time_in_state(fit)["estimate"].tolist() == approx([5.870, 1.645, 2.288], rel=CLOSE)


def asthma(process, **sections):
    records = bd.read_inspections(real_data("asthma.csv"), exact="all")
    return bd.Model(bd.States([1, 2, 3]), process, **sections), records


def test_asthma_with_every_time_exact():
    fit = quiet_fit(*asthma(bd.Markov(ASTHMA)), method="mle")
    assert fit.log_likelihood == approx(-1435.2136, abs=0.01)
    expected = [0.152048, 0.070422, 0.241505, 0.153097, 0.284671, 0.297048]
    assert fit.mode["rate"] == approx(expected, rel=CLOSE)


@pytest.mark.parametrize(
    ("name", "quartiles"),
    [
        ("a", [416.19, 602.79, 838.74]),
        ("b", [143.36, 233.50, 373.04]),
        ("c", [180.68, 234.73, 296.41]),
        ("d", [116.80, 200.11, 330.41]),
        ("e", [84.66, 97.89, 111.18]),  # 111.1793 by convolution in steps of 0.001.
    ],
)
def test_feng_life_quartiles(name, quartiles):
    lives = bd.life_from_states(bd.read_model(MODELS / f"feng_{name}.toml"))
    assert lives.loc[0, ["q25", "q50", "q75"]].tolist() == approx(quartiles, abs=0.006)


@pytest.mark.parametrize(
    ("name", "rates", "log_likelihood"),
    [
        ("a", [0.01293672] * 4, -1095.777),
        ("b", [0.01091222, 0.01493147, 0.01554090, 0.01544910], -1087.879),
    ],
)
def test_feng_table_20(name, rates, log_likelihood):
    counts = [[483, 198, 61, 6, 0], [0, 139, 76, 33, 8], [0, 0, 69, 37, 19], [0, 0, 0, 27, 19]]
    rows = [
        (f"{i}>{j}", time, state, count)
        for (i, j), count in np.ndenumerate(counts)
        for time, state in [(0, i), (40, j)]
    ]
    model = with_data(bd.read_model(MODELS / f"feng_{name}.toml"), count="n")
    fit = quiet_fit(
        model, pd.DataFrame(rows, columns=["asset", "time", "state", "n"]), method="mle"
    )
    assert fit.log_likelihood == approx(log_likelihood, abs=0.01)
    assert fit.mode["rate"] == approx(rates, rel=CLOSE)


PROGRESSIVE = bd.Model(
    FOUR,
    bd.Markov(CAV_PROGRESSIVE, start="new"),
    inspector_error=bd.InspectorError(CONFUSIONS),
    parameters={"rate": [0.148, 0.0171, 0.202, 0.081, 0.126], "confusion": [0.1] * 4},
)


def test_hidden_cav_at_given_parameters():
    deviance = -2 * bd.given(PROGRESSIVE, cav(exact=[4])).log_likelihood
    assert deviance == approx(4296.9156, abs=1e-3)


def test_hidden_cav_maximum_likelihood():
    fit = quiet_fit(PROGRESSIVE, cav(exact=[4]), method="mle")
    assert -2 * fit.log_likelihood == approx(3951.829, abs=0.01)
    assert fit.trusted


@pytest.fixture(scope="module")
def verified_cav():
    return quiet_fit(PROGRESSIVE, cav(exact=[4], verified="firstobs"), method="mle")


def test_hidden_cav_with_verified_first_ratings(verified_cav):
    assert -2 * verified_cav.log_likelihood == approx(3933.738, abs=0.01)
    assert verified_cav.trusted
    assert verified_cav.mode["confusion"] == approx([0.0269, 0.1749, 0.0632, 0.1150], rel=CLOSE)


def test_hidden_cav_most_likely_paths_are_the_best_of_all_paths(verified_cav):
    """msm 1.7 is no reference here: docs/validation.md shows that its paths are less likely."""
    hidden = Hidden(
        generator(4, CAV_PROGRESSIVE, verified_cav.mode["rate"]),
        confusion_matrix(4, CONFUSIONS, verified_cav.mode["confusion"]),
        np.eye(4)[0],
        exact={3},
    )
    found = bd.true_states(verified_cav)
    for _, rows in found.groupby("PTNUM"):
        rated, times = rows["rated"].to_numpy() - 1, rows["years"].astype(float).to_numpy()
        moves = [hidden.move(gap, r == 3) for gap, r in zip(np.diff(times), rated[1:], strict=True)]
        # No state improves, so few enough paths are possible to list them all.
        paths = {(0,): 1.0}
        for move, rating in zip(moves, rated[1:], strict=True):
            paths = {
                (*path, state): chance * move[path[-1], state] * hidden.errors[state, rating]
                for path, chance in paths.items()
                for state in range(path[-1], 4)
            }
        assert tuple(rows["most_likely"] - 1) == max(paths, key=paths.get)
    changes = found[found["rated"] != found["most_likely"]].value_counts(["rated", "most_likely"])
    assert changes.to_dict() == {(1, 2): 29, (2, 1): 27, (2, 3): 10, (3, 2): 15}


def test_cav_with_sex_by_transition():
    model = bd.Model(FOUR, bd.Markov(CAV_FREE), covariates=bd.Covariates("sex", by_transition=True))
    fit = quiet_fit(model, cav(exact=[4]), method="mle")
    assert -2 * fit.log_likelihood == approx(3954.777, abs=0.02)


def test_cav_posterior_medians_match_msmbayes():
    priors = {"rate": {"distribution": "LogNormal", "mu": -2, "sigma": 2}}
    fit = quiet_fit(bd.Model(FOUR, bd.Markov(CAV_FREE), priors=priors), cav(exact=[4]), seed=1)
    medians = np.median(fit.draws["rate"], axis=0).tolist()
    assert medians.pop(CAV_FREE.index((2, 4))) == approx(0.034, rel=0.15)
    assert medians == approx([0.127, 0.0427, 0.223, 0.344, 0.129, 0.309], rel=0.03)


FIVE = bd.States(range(5))


@pytest.mark.parametrize(
    ("times", "start", "chances"),
    [
        ([0, 40], 0, [0.481096, 0.369354, 0.062428, 0.039980, 0.047141]),
        ([30, 50], 1, [0, 0.681459, 0.127903, 0.098444, 0.092193]),
    ],
)
def test_power_law_probabilities(times, start, chances):
    values = {"rate": [0.002, 0.05, 0.01, 0.1], "shape": [1.6, 0.8, 1.5, 1]}
    model = bd.Model(FIVE, bd.PowerLaw(), parameters=values)
    found = [bd.given(model, history(times, [start, to])).log_likelihood for to in range(start, 5)]
    assert np.exp(found) == approx(chances[start:], abs=1e-6)
    ahead = bd.forecast(model, history(times[:1], [start]), horizon=times[1] - times[0])
    assert ahead["share"].tolist()[-5:] == approx(chances, abs=1e-6)


MODEL_E = {"scale": [61.8, 7.76, 6.93, 29.62], "shape": [3.23, 7.96, 9.09, 20.35]}
MIXED = {"scale": [12, 8, 5, 9], "shape": [0.7, 1.5, 0.8, 2.5]}


@pytest.mark.parametrize(
    ("values", "ages", "states", "expected"),
    [
        (MODEL_E, [40, 50, 60], [0, 0, 1], -1.9164),
        (MODEL_E, [30, 70], [0, 3], -0.8548),
        (MIXED, [5, 10, 20], [0, 1, 1], -3.7487),
        (MIXED, [10], [3], -2.0273),
    ],
)
def test_semi_markov_log_probabilities(values, ages, states, expected):
    model = bd.Model(FIVE, bd.SemiMarkov(start="new"), parameters=values)
    assert bd.given(model, history(ages, states)).log_likelihood == approx(expected, abs=1e-4)


def test_pavement_lives_and_shares():
    model = bd.read_model(MODELS / "pavement.toml")
    lives = bd.life_from_states(model)
    assert lives["mean"].tolist() == approx(
        [26.256, 18.045, 14.160, 10.835, 5.616, 2.803], abs=1e-3
    )
    assert lives.loc[10, ["q05", "q50", "q95"]].tolist() == approx([14.06, 25.40, 41.36], abs=0.006)
    shares = bd.forecast(model, horizon=10)["share"].tolist()[-7:]
    assert shares == approx([0.420, 0.262, 0.179, 0.096, 0.026, 0.009, 0.008], abs=6e-4)


def test_asthma_with_competing_weibull_times():
    fit = quiet_fit(*asthma(bd.SemiMarkov(ASTHMA, shared="shape", competing=True)), method="mle")
    assert fit.log_likelihood == approx(-1271.4854, abs=0.01)
    assert fit.mode["shape"] == approx([0.575843] * 6, rel=CLOSE)
    assert fit.trusted
    assert not fit.rivals


def test_asthma_with_a_chance_and_a_stay_for_each_jump():
    values = {
        "scale": [9, 0.4, 5, 0.7, 2, 0.5],
        "shape": [0.5, 1.2, 0.5, 1, 0.5, 0.9],
        "probability": [0.8, 0.2, 0.7, 0.3, 0.6, 0.4],
    }
    model, records = asthma(bd.SemiMarkov(ASTHMA), parameters=values)
    assert bd.given(model, records).log_likelihood == approx(-1253.9388, abs=0.01)
    fit = quiet_fit(model, records, method="mle")
    assert fit.log_likelihood > -1142.5
    assert any("rival maxima" in sentence for sentence in fit.warnings)
    rival = fit.rivals[0]
    there = bd.given(dataclasses.replace(model, parameters=rival["parameters"]), records)
    assert there.log_likelihood == approx(fit.log_likelihood - rival["below"], abs=1e-6)
