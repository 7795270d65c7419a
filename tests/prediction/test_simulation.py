import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_degrade as bd
from tests.cases import chain, tally
from tests.enumeration import Hidden, confusion_matrix, generator


def test_histories_come_as_often_as_their_probability():
    pairs, chances = [(1, 2), (2, 1), (2, 3)], [0.1, 0.2, 0.1]
    model = bd.Model(
        bd.States([1, 2, 3]),
        bd.Markov("worse", repairs=[(3, 1)]),
        inspector_error=bd.InspectorError(pairs, carry_over=True, gross=True),
        parameters={
            "rate": [0.3, 0.1, 0.4],
            "repair_rate": 0.2,
            "confusion": chances,
            "carry_over": 0.3,
            "gross": 0.1,
        },
    )
    q = generator(3, [(1, 2), (1, 3), (2, 3), (3, 1)], [0.3, 0.1, 0.4, 0.2])
    hidden = Hidden(q, confusion_matrix(3, pairs, chances), np.eye(3)[0], carry_over=0.3, gross=0.1)
    records = bd.simulate(model, assets=40_000, times=[0, 2, 3], seed=1)
    seen = np.bincount((records["state"].to_numpy().reshape(-1, 3) - 1) @ [9, 3, 1], minlength=27)
    histories = itertools.product([{0}, {1}, {2}], repeat=3)
    expected = [sum(hidden.paths([0, 2, 3], list(ratings)).values()) for ratings in histories]
    assert stats.chisquare(seen, 40_000 * np.array(expected)).pvalue > 0.001
    true_at_2 = records.loc[records["time"] == 2, "true_state"].value_counts().sort_index()
    assert stats.chisquare(true_at_2, 40_000 * hidden.move(2, False)[0]).pvalue > 0.001


def test_entry_into_an_exact_state_has_its_own_row_and_a_final_one_ends_the_asset():
    records = bd.simulate(
        chain(0.5, 0.5, data={"exact": [3]}), assets=2000, times=[0, 1, 200], seed=1
    )
    deaths = records[records["state"] == 3]
    assert deaths.index.tolist() == records.drop_duplicates("asset", keep="last").index.tolist()
    assert stats.kstest(deaths["time"], stats.gamma(2, scale=2).cdf).pvalue > 0.001


@pytest.mark.parametrize("exact", [[2], "all"])
def test_the_same_model_reads_its_simulation(exact):
    names = {"asset": "pole", "time": "age", "state": "grade", "built": "b", "weight": "w"}
    model = chain(
        0.5,
        0.3,
        0.2,
        states=3,
        transitions=[(1, 2), (2, 1), (2, 3)],
        start="new",
        data={"exact": exact, "improvements": "refuse", **names},
    )
    records = bd.simulate(model, assets=50, times=[1, 4, 9], seed=1)
    assert list(records)[:5] == list(names.values())
    assert tally(model, records)["used"] == len(records)
    pd.testing.assert_frame_equal(records, bd.simulate(model, assets=50, times=[9, 4, 1], seed=1))
