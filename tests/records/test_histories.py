import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayes_degrade as bd
from tests.cases import FOUR, chain, history, quiet_fit, table, tally, with_data

MODEL = chain(0.1, 0.2, 0.3)
IMPROVING = pd.concat([history([0, 1, 2, 4], [1, 3, 2, 2]), history([0, 5], [1, 1], "b")])


def log_likelihood(records, model=MODEL, **settings):
    return bd.given(with_data(model, **settings), records).log_likelihood


def test_an_improvement_starts_a_new_history():
    apart = IMPROVING.assign(asset=list("aaccbb"))
    assert log_likelihood(IMPROVING) == log_likelihood(apart)
    assert (
        tally(MODEL, IMPROVING).items()
        >= {"used": 6, "assets": 2, "split_at_improvements": 1}.items()
    )


def test_drop_leaves_the_whole_asset_out():
    model = with_data(MODEL, improvements="drop")
    assert log_likelihood(IMPROVING, model) == pytest.approx(-0.5)
    assert tally(model, IMPROVING)["set_aside"] == {"asset with an improvement": 4}
    assert bd.remaining_life(model, IMPROVING)["asset"].tolist() == ["b"]


def test_refuse_names_both_rows_and_what_would_allow_the_step():
    with pytest.raises(bd.InputError) as error:
        log_likelihood(IMPROVING, improvements="refuse")
    for part in [
        "row 2: asset 'a' has rating 2 at 2",
        "rating 3 at 1",
        "[3, 2] to `repairs`",
        "[3, 2] to `confusions`",
    ]:
        assert part in str(error.value)


def test_an_improvement_that_the_model_can_produce_is_not_split():
    model = chain(0.1, 0.2, 0.3, 0.1, states=4, transitions=[(1, 2), (2, 3), (3, 4), (3, 2)])
    assert tally(model, IMPROVING)["split_at_improvements"] == 0


def test_possibility_depends_on_all_the_ratings_before():
    model = bd.Model(
        bd.States([1, 2, 3, 4], either={"1-3": [1, 2, 3]}), parameters=MODEL.parameters
    )
    assert tally(model, history([0, 1, 2], [1, "1-3", 2]))["split_at_improvements"] == 0
    assert tally(model, history([0, 1, 2], [3, "1-3", 2]))["split_at_improvements"] == 1


def test_a_history_impossible_with_inspector_error_names_the_confusion_that_would_allow_it():
    model = bd.Model(
        FOUR, inspector_error=bd.InspectorError(), data=bd.DataSettings(improvements="refuse")
    )
    with pytest.raises(
        bd.InputError, match=r"(?s)row 2.*must have been 3 or 4.*\[3, 1\] to `confusions`"
    ):
        bd.fit(model, history([0, 1, 2], [4, 3, 1]))


@pytest.mark.parametrize(
    ("model", "records", "message"),
    [
        (
            chain(0.1, 0.1, states=3, transitions=[(1, 2), (1, 3)]),
            history([0, 1], [2, 3]),
            r"\[2, 3\] to `transitions`",
        ),
        (
            chain(0.1, 0.1, data={"exact": "all"}),
            history([0, 1], [1, 3]),
            "row for its entry into 2",
        ),
        (chain(0.1, start="new"), history([0, 1], [2, 2]), "row 0.*rating 2 at age 0"),
        (chain(0.1, start="new"), history([2001, 2002], [1, 2]), "looks like a date"),
        (chain(0.1, start="new", data={"built": "b"}), history([5], [1], b=6), "age negative"),
        (chain(0.1, start="new", data={"built": "b"}), history([2005], [1], b=0), "age is unknown"),
        (MODEL, history([0, 1, 2], [1, 7, 7]), r"(?s)row 1.*rating 7.*1 more row.*missing = \[7\]"),
        (
            MODEL,
            history([0, 0], [1, 2]),
            r"(?s)row 1.*rating 2 at 0, but rating 1.*row 0.*duplicates",
        ),
        (MODEL, history([0, 1], [None, None]), "no usable rating"),
        (with_data(MODEL, missing=[4]), history([0], [1]), "4 is in `missing`"),
        (
            with_data(MODEL, weight="w"),
            history([0, 1], 1, w=[1, -2]),
            "row 1.*'-2' in the column 'w'",
        ),
        (with_data(MODEL, weight="w"), history([0, 1], 1, w=0), "fleet has no size"),
        (with_data(MODEL, count="n"), history([0, 1], 1, n=[1, 2]), "row 1.*count 2, but 1"),
        (with_data(MODEL, verified="v"), history([0], 1, v="maybe"), "neither yes"),
        (with_data(MODEL, inspector="who"), history([0], 1), "no column 'who'"),
    ],
)
def test_what_cannot_be_used_is_refused_with_its_place(model, records, message):
    with pytest.raises(bd.InputError, match=message):
        bd.given(model, records)


def test_single_ratings_can_be_fitted_only_from_new():
    records = table(*[(n, 10, 1 + (n < 4)) for n in range(10)])
    with pytest.raises(bd.InputError, match="no asset is rated twice"):
        bd.fit(bd.Model(bd.States([1, 2])), records)
    fit = quiet_fit(bd.Model(bd.States([1, 2]), bd.Markov(start="new")), records, method="mle")
    assert fit.mode["rate"] == pytest.approx(-np.log(0.6) / 10, rel=1e-6)


@pytest.mark.parametrize(
    ("policy", "kept", "aside"),
    [
        ("last", 2, {"repeated row": 1, "conflicting duplicate": 1}),
        ("worst", 3, {"conflicting duplicate": 2}),
    ],
)
def test_duplicates_follow_the_setting(policy, kept, aside):
    records, model = history([0, 1, 1, 1], [1, 2, 3, 2]), with_data(MODEL, duplicates=policy)
    assert log_likelihood(records, model) == log_likelihood(history([0, 1], [1, kept]))
    assert tally(model, records)["set_aside"] == aside


def test_ratings_that_merge_into_one_state_do_not_conflict():
    model = bd.Model(bd.States([1, 2], merge={2: [3]}), parameters={"rate": 0.1})
    assert tally(model, history([0, 1, 1], [1, 2, 3]))["set_aside"] == {"repeated row": 1}


def test_a_replaced_asset_starts_new_again():
    model = chain(0.1, start="new", data={"built": "built"})
    records = history([2003, 2010, 2012], [2, 1, 1], built=[2000, 2008, None])
    assert log_likelihood(records, model) == pytest.approx(np.log(-np.expm1(-0.3)) - 0.4)


@pytest.mark.parametrize("marked", [(2, 3), (1.5, None)], ids=["on a rating", "between ratings"])
def test_a_known_repair_restarts_the_history(marked):
    rows = {time: ("a", time, state, "") for time, state in enumerate([1, 2, 3, 3])}
    rows[marked[0]] = ("a", *marked, "yes")
    found = log_likelihood(table(*rows.values(), extra=["mended"]), repaired="mended")
    assert found == log_likelihood(history([0, 1, 2, 3], [1, 2, 3, 3]).assign(asset=list("aabb")))


def test_settings_of_the_records_come_before_those_of_the_model():
    records = bd.read_inspections(IMPROVING, improvements="split")
    assert tally(with_data(MODEL, improvements="refuse"), records)["used"] == 6


CELLS = st.tuples(
    st.sampled_from(["a", "b", "c", ""]),
    st.sampled_from(["0", "1", "2", "3", "x", ""]),
    st.sampled_from(["1", "2", "3", "4", "0", "9", ""]),
)


@given(
    st.lists(CELLS, max_size=25),
    st.sampled_from(["split", "drop"]),
    st.sampled_from(["last", "worst"]),
)
def test_every_row_is_used_or_set_aside_exactly_once(rows, improvements, duplicates):
    model = with_data(
        MODEL, missing=[0], unreadable="skip", improvements=improvements, duplicates=duplicates
    )
    fit = bd.given(model, table(("sound", "0", "1"), *rows))
    ratings = fit.binding.histories.ratings
    assert sorted(np.concatenate([ratings.row, *ratings.set_aside.values()])) == list(
        range(len(rows) + 1)
    )
    assert np.isfinite(fit.log_likelihood)


def test_a_repair_before_the_first_rating_means_that_it_does_not_start_new():
    model = chain(0.2, 0.3, start="new", data={"built": "built", "repaired": "mended"})
    records = history([2050, 2052], 1, built=2000, mended=[1, 0])
    assert log_likelihood(records, model) == pytest.approx(-0.4)


def test_entering_an_exact_state_again_needs_its_column_and_is_warned_of_without():
    model = bd.Model(
        bd.States([1, 2, 3]),
        bd.Markov(repairs=[(3, 1)]),
        data=bd.DataSettings(exact=[3]),
        parameters={"rate": [0.5, 0.5], "repair_rate": 1.0},
    )
    records = bd.simulate(model, assets=2000, times=range(0, 21, 4), seed=1)
    assert "`entered` under [data]" in bd.given(model, records).warnings[0]
    fit = quiet_fit(with_data(model, entered="entered"), records, method="mle")
    assert [*fit.mode["rate"], *fit.mode["repair_rate"]] == pytest.approx([0.5, 0.5, 1], rel=0.05)
    assert not fit.warnings


def test_a_scale_the_wrong_way_round_is_warned_of(simulated):
    backwards = bd.Model(bd.States([4, 3, 2, 1]), parameters=MODEL.parameters)
    assert "Check that 4 is the best state" in bd.given(backwards, simulated).warnings[0]
    assert not bd.given(MODEL, simulated).warnings
