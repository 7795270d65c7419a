"""Which assets are in service, and as of when. All records here are made up."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from scipy.linalg import expm

import bayes_degrade as bd
from bayes_degrade.errors import gathered_warnings
from tests.cases import chain, history, quiet_fit, real_data, summary, with_data
from tests.enumeration import generator
from tests.records.test_inventory import MODEL, inventory

POLE = chain(0.1)
Q = generator(3, [(1, 2), (2, 3)], [0.1, 0.3])


def fleet(n_assets=20, times=(2008, 2012, 2016, 2020), **columns):
    """The first three have failed by the last time."""
    states = [[1] * (len(times) - 1) + [2 if n < 3 else 1] for n in range(n_assets)]
    each = (history(times, own, f"a{n}", **columns) for n, own in enumerate(states))
    return pd.concat(each, ignore_index=True)


def failed_now(model, records, **keys):
    return bd.forecast(model, records, horizon=1, **keys).query("time == 0")["share"].iloc[-1]


def warned(function, *arguments, **keys):
    with gathered_warnings() as said:
        found = function(*arguments, **keys)
    return found, " ".join(said)


def test_life_and_risk_count_from_the_date():
    records = pd.concat([history([2000, 2010], [1, 2], "a"), history([2014], [1], "b")])
    lives = bd.remaining_life(chain(0.1, 0.3), records, as_of=2020, within=[5])
    now = np.array([expm(Q * 10)[1], expm(Q * 6)[0]])
    assert lives["failed_already"].tolist() == approx(now[:, 2])
    assert lives["fail_by_5"].tolist() == approx(now @ expm(Q * 5)[:, 2])
    assert lives["mean"].tolist() == approx(now @ [10 + 1 / 0.3, 1 / 0.3, 0])
    assert (lives["q50"][0], lives["rated_at"].tolist()) == (0, [2010, 2014])
    assert now[1] @ expm(Q * lives["q50"][1])[:, 2] == approx(0.5)
    undated = bd.remaining_life(chain(0.1, 0.3), records, within=[5])
    assert undated["fail_by_5"].tolist() == approx(expm(Q * 5)[[1, 0], 2])
    assert list(undated)[-2:] == ["rated_at", "failed_already"]


@pytest.mark.parametrize(
    ("process", "values", "survival"),
    [
        (bd.PowerLaw(), {"rate": [0.01], "shape": [2]}, lambda age: np.exp(-0.01 * age**2)),
        (bd.SemiMarkov(start="new"), {"scale": [10], "shape": [2]}, lambda a: np.exp(-0.01 * a**2)),
        (bd.Discrete(), {"probability": [0.1]}, lambda age: 0.9 ** np.floor(age)),
    ],
    ids=["power_law", "semi_markov", "discrete"],
)
def test_the_mean_life_from_a_date_has_its_closed_form(process, values, survival):
    model = bd.Model(bd.States([1, 2]), process, parameters=values)
    records = bd.read_inspections(history([2004], [1], built=2000), built="built")
    found = bd.remaining_life(model, records, as_of=2009).iloc[0]
    later = survival(9 + (np.arange(300_000) + 0.5) / 1000) / survival(4)
    assert found["failed_already"] == approx(1 - survival(9) / survival(4), rel=1e-3)
    assert found["mean"] == approx(later.sum() / 1000, rel=1e-3)


def test_a_change_of_covariates_before_the_date_is_in_the_past():
    model = bd.Model(
        POLE.states,
        covariates=bd.Covariates("salt", reference={"salt": 0}),
        parameters={"rate": [0.1], "hazard_ratio": {"salt": 3}},
    )
    records = history([2010, 2012, 2018], [1, None, None], salt=[0, 1, 0])
    found = bd.remaining_life(model, records, as_of=2015).iloc[0]
    working = np.exp(-0.1 * 2 - 0.3 * 3)
    assert found["failed_already"] == approx(1 - working)
    assert found["mean"] == approx(working * ((1 - np.exp(-0.9)) / 0.3 + np.exp(-0.9) / 0.1))


def test_a_probability_of_failure_has_the_interval_of_its_draws(posterior):
    records = pd.concat([history([2015], [3], "a"), history([2020], [3], "b")])
    found = bd.failure_probability(posterior, records, within=[2])
    assert list(found) == ["asset", "time", "estimate", "lower", "upper"]
    for row, span in zip(found.itertuples(), (7, 2), strict=True):
        drawn = 1 - np.exp(-posterior.draws["rate"][:, 2] * span)
        expected = [drawn.mean(), *np.quantile(drawn, [0.025, 0.975], method="hazen")]
        assert [row.estimate, row.lower, row.upper] == approx(expected)


def test_a_mixture_has_one_date():
    mixture = bd.Mixture([chain(0.1), chain(0.3)], [0.75, 0.25])
    found = bd.failure_probability(mixture, history([2010], [1]), within=[2], as_of=2013).iloc[0]
    each = 1 - np.exp(-np.array([0.1, 0.3]) * 5)
    assert found[["estimate", "lower", "upper"]].tolist() == approx([each @ [0.75, 0.25], *each])


@pytest.mark.parametrize(
    "as_of", ["2024-06-30", datetime.date(2024, 6, 30), pd.Timestamp("2024-06-30"), "30 June 2024"]
)
def test_dates_are_read_and_shown_as_dates(as_of):
    records = history(["2019-03-01", "2020-06-30"], [1, 1])
    found = bd.remaining_life(POLE, records, as_of=as_of).iloc[0]
    assert found["failed_already"] == approx(1 - np.exp(-0.4))
    assert found["rated_at"] == pd.Timestamp("2020-06-30")
    due = bd.next_inspections(POLE, records, limit=0.5, as_of=as_of).iloc[0]
    assert due["interval"] == approx(np.log(2) / 0.1 - 4)
    assert due["due_date"] == pd.Timestamp("2024-06-30") + pd.Timedelta(days=1070)


def test_an_earlier_date_leaves_out_the_later_ratings():
    records = pd.concat([fleet(), history([2019], [1], "newer")])
    lives, said = warned(bd.remaining_life, POLE, records, as_of=2018)
    assert lives["failed_already"].tolist() == approx([1 - np.exp(-0.2)] * 20)
    assert "leaves out 21 later ratings" in said


@pytest.mark.parametrize(
    ("records", "keys", "message"),
    [
        (fleet(), {"as_of": 5}, "Give a year or a date"),
        (fleet(), {"as_of": "soon"}, "Give a year or a date"),
        (fleet(), {"as_of": 1990}, "first rating is from 2008"),
        (fleet(), {"as_of": 2030, "origin": "own"}, "Remove one"),
        (fleet(times=(0, 5)), {"as_of": "2030-01-01"}, "not on a calendar"),
        (fleet(times=(0, 5)), {"as_of": 2030}, "looks like a year"),
        (None, {"as_of": 2030}, "there are none"),
    ],
)
def test_a_date_that_cannot_be_meant_is_refused(records, keys, message):
    with pytest.raises(bd.InputError, match=message):
        bd.forecast(POLE, records, **keys)


def test_ages_are_no_calendar(tmp_path):
    records = pd.concat([history([5, 10], [1, 1], "young"), history([60, 70], [1, 2], "old")])
    assert failed_now(POLE, records) == 0.5
    assert failed_now(POLE, records, origin="latest") == approx(1 - np.exp(-6) / 2)
    bd.write_results(bd.given(POLE, records), tmp_path)
    found = summary(tmp_path)
    assert (found["forecast"]["origin"], found["fleet"]["as_of"]) == ("own", None)
    assert "each asset's own last rating" in " ".join(found["notes"])
    with pytest.raises(bd.InputError, match="a young asset is not overdue"):
        bd.forecast(with_data(POLE, lapsed=10), records.rename(columns={"time": "age"}))


GONE = pd.concat([fleet(), *(history([1994, 1998], [1, 1], f"old{n}") for n in range(6))])


def test_assets_long_overdue_are_warned_of_with_the_key():
    share, said = warned(failed_now, POLE, GONE)
    assert share == approx((3 + 6 * (1 - np.exp(-2.2))) / 26)
    assert "6 assets had no rating in the 12 " in said
    assert "`lapsed = 12`" in said
    assert warned(failed_now, POLE, fleet())[1] == ""


@pytest.mark.parametrize(
    ("marks", "unmarked"), [("yes", ""), (1, 0), (1999, None), ("2001-05-03", "no"), (None, None)]
)
def test_assets_that_have_left_inform_the_fit_and_not_the_forecast(marks, unmarked, tmp_path):
    records = GONE.assign(closed=np.where(GONE["time"] == 1998, marks, unmarked))
    model = with_data(POLE, **{"retired": "closed"} if marks else {"lapsed": 10})
    fit = quiet_fit(model, records, method="mle")
    assert fit.log_likelihood == quiet_fit(POLE, records, method="mle").log_likelihood
    assert warned(failed_now, fit, None) == (approx(3 / 20), "")
    bd.write_results(fit, tmp_path)
    assert summary(tmp_path)["fleet"] == {"as_of": 2020, "in_service": 20, "retired": 6}
    left = pd.read_csv(tmp_path / "retired.csv")
    assert (left["asset"].tolist(), set(left["rated_at"])) == (
        [f"old{n}" for n in range(6)],
        {1998},
    )
    plan = bd.Plan(fit, 0.9, {"replace": bd.Action({2: 10}, 1)}, 50.0)
    tables = [pd.read_csv(tmp_path / f"{n}.csv") for n in ("remaining_life", "failure_probability")]
    for table in (*tables, bd.plan_fleet(plan).actions, bd.next_inspections(fit)):
        assert set(table["asset"]) == set(fleet()["asset"])


def test_an_asset_is_in_service_until_the_time_that_it_leaves():
    records = fleet().assign(closed=lambda rows: np.where(rows["asset"] == "a5", 2023, None))
    model = with_data(POLE, retired="closed")
    assert [len(bd.remaining_life(model, records, as_of=t)) for t in (2022, 2023)] == [20, 19]
    assert bd.retired_assets(model, records)["left_at"].tolist() == [2023]


def test_marks_that_contradict_the_ratings_are_not_passed_over():
    model, rows = with_data(POLE, retired="closed"), fleet().assign(closed="")
    rows.loc[[0, 1, 4], "closed"] = "yes", "no", "yes"
    left, said = warned(bd.remaining_life, model, rows)
    assert {"a0", "a1"} - set(left["asset"]) == {"a1"}
    assert "asset 'a1' is rated at 2020, after" in said
    rows.loc[9, "closed"] = "perhaps"
    with pytest.raises(bd.InputError, match=r"row 9: .* 'perhaps' in the column 'closed'"):
        bd.forecast(model, rows)
    with pytest.raises(bd.InputError, match="every asset has left"):
        bd.forecast(model, rows.assign(closed="yes"))


@pytest.mark.parametrize("typed", [2106, 20016, 216, 2061])
def test_an_impossible_year_is_named_and_set_aside(typed):
    records = fleet()
    records.loc[22, "time"] = typed
    fit = quiet_fit(bd.Model(POLE.states), records, method="mle")
    assert f"row 22: asset 'a5' has the time {typed}" in " ".join(fit.warnings)
    assert bd.set_aside(fit)[["line", "reason"]].values.tolist() == [[22, "impossible time"]]
    assert failed_now(fit, None) == approx(3 / 20)


def test_a_late_time_sets_the_date_only_when_asked():
    records = fleet(times=range(2000, 2011))
    records.loc[65, "time"] = 2019
    share, said = warned(failed_now, POLE, records)
    assert share == approx(3 / 20)
    assert "row 65: asset 'a5' has the time 2019, which is far later" in said
    asked = warned(failed_now, POLE, records, as_of=2019)[0]
    assert asked == approx((3 + 16 * (1 - np.exp(-0.9))) / 20)


def test_a_time_in_the_future_does_not_set_the_date():
    year = datetime.date.today().year
    records = pd.concat([fleet(times=(year - 5, year - 1)), history([year + 2], [1], "early")])
    share, said = warned(failed_now, POLE, records)
    assert (share, "which is in the future" in said) == (approx(3 / 21), True)


def written(folder, **files):
    for name, rows in files.items():
        (folder / f"{name}.txt").write_text(inventory(rows), newline="")
    return bd.given(
        bd.Model(MODEL.states, parameters={"rate": [0.1] * 5}, data=MODEL.data),
        [folder / f"{name}.txt" for name in files],
    )


def test_a_structure_has_left_if_its_states_latest_file_lacks_it(tmp_path):
    other = {"STATE_CODE_001": "24"}
    fit = written(
        tmp_path,
        AK17=[("1", "616", "7", {}), ("2", "616", "N", {}), ("3", "606", "6", {})],
        AK07=[(name, "606", "7", {}) for name in "1234"],
        MD07=[("1", "606", "8", other)],
    )
    assert bd.remaining_life(fit)["asset"].tolist() == ["02-1", "02-3", "24-1"]
    assert bd.retired_assets(fit).set_index("asset")["reason"].to_dict() == {
        "02-2": "rated N in the latest inventory",
        "02-4": "not in the latest inventory",
    }


def test_two_parts_of_one_inventory_retire_nothing(tmp_path):
    north, south = ([(name, "616", "7", {}) for name in names] for names in ("123", "345"))
    fit = written(tmp_path, north=north, south=south)
    assert bd.retired_assets(fit).empty


@pytest.mark.parametrize(("name", "typed"), [("AK19", "1024"), ("decks", "1024"), ("AK19", "320")])
def test_an_inventory_date_after_its_file_does_not_set_the_date(name, typed, tmp_path):
    rows = [(str(n), f"{n % 12 + 1}{17 + n // 12 % 2}", "7", {}) for n in range(48)]
    fit = warned(written, tmp_path, **{name: [*rows, ("x", typed, "7", {})]})[0]
    bd.write_results(fit, tmp_path / "out")
    found = summary(tmp_path / "out")
    assert found["fleet"] == {"as_of": "2018-12-16", "in_service": 49, "retired": 0}
    assert any("row 50" in said and typed in said for said in found["warnings"])


def test_maryland_forecasts_only_the_structures_of_2017():
    paths = [real_data("MD07.txt"), real_data("MD17.txt")]
    later = pd.read_csv(paths[1], dtype=str, encoding="latin-1", usecols=[1, 66, 67])
    rated = later[later["DECK_COND_058"].str.isdigit().fillna(False)]["STRUCTURE_NUMBER_008"]
    model = bd.Model(MODEL.states, parameters={"rate": [0.1] * 5}, data=MODEL.data)
    found = bd.remaining_life(model, paths)["asset"]
    assert set(found.str.lstrip("0")) == set(rated.str.strip("' ").str.lstrip("0"))


def test_a_surveys_forecast_is_weighted_and_holds_its_sampling_error():
    weights, failed = np.array([900.0, 100.0] * 50), np.arange(100) % 5 == 0
    records = history(2020, 1 + failed, range(100), stands_for=weights)
    found = bd.forecast(with_data(POLE, sampling_weight="stands_for"), records, horizon=1).iloc[1]
    share = weights @ failed / weights.sum()
    error = np.sqrt(weights * (weights - 1) @ (failed - share) ** 2) / weights.sum()
    expected = [share, *stats.norm.interval(0.95, share, error)]
    assert found[["share", "lower", "upper"]].tolist() == approx(expected, abs=1e-4)


def test_a_component_starts_from_its_asset():
    model = bd.Model(
        POLE.states,
        bd.PowerLaw(),
        covariates=bd.Covariates("salt", reference={"salt": 0}),
        parameters={"rate": [0.002], "shape": [2], "hazard_ratio": {"salt": 2}},
        data=bd.DataSettings(built="built", retired="gone"),
    )
    columns = {"built": 2000, "salt": [1, 0, 0], "gone": [0, 0, 1]}
    fit = bd.given(model, history([2010, 2012, 2012], 1, list("abc"), **columns))
    parts = {name: bd.Component(fit, asset=name, as_of=2015) for name in "ab"}
    found = bd.analyse_system(bd.System(parts, bd.series("a", "b")), [5])
    expected = np.exp(-0.004 * (20**2 - 10**2) - 0.002 * (20**2 - 12**2))
    assert found.curve("availability").set_index("time")["estimate"][5] == approx(expected)
    with pytest.raises(bd.InputError, match="'c' has left service"):
        bd.Component(fit, asset="c")


@pytest.mark.parametrize("new", [[0.7, 0.3, 0], 2, "estimated"])
def test_with_no_records_the_fleet_starts_as_new_assets_do(new):
    shares = np.array([0, 1, 0] if new == 2 else [0.7, 0.3, 0])
    values = {"rate": [0.1, 0.3]} | ({"new": shares} if new == "estimated" else {})
    model = bd.Model(bd.States([1, 2, 3]), bd.Markov(start="new", new=new), parameters=values)
    assert bd.forecast(model, horizon=5)["share"][-3:].tolist() == approx(shares @ expm(Q * 5))
    life = bd.remaining_life(model).iloc[0]
    assert life["mean"] == approx(shares @ [10 + 1 / 0.3, 1 / 0.3, 0])
    assert shares @ expm(Q * life["q50"])[:, 2] == approx(0.5)


def test_years_of_an_inventory_in_one_file_get_the_warning_on_overdue_assets(tmp_path):
    rows = [(name, date, "7", {}) for name in "12" for date in ("614", "616")]
    fit = written(tmp_path, stacked=[*rows, ("3", "606", "7", {})])
    assert "1 asset had no rating" in warned(bd.remaining_life, fit)[1]


def test_a_yearly_column_marks_a_retirement_in_a_year_with_no_rating():
    columns = {"r_2014": [1, 1], "r_2018": [1, None], "closed_2014": "no", "closed_2018": [0, 1]}
    wide = pd.DataFrame({"id": ["a", "b"], **columns})
    records = bd.read_inspections(wide, state="r", retired="closed")
    assert bd.retired_assets(POLE, records)["asset"].tolist() == ["b"]


def test_a_fit_is_written_though_every_asset_has_left(tmp_path):
    fit = quiet_fit(with_data(POLE, retired="gone"), fleet(gone="yes"), method="mle")
    bd.write_results(fit, tmp_path)
    assert summary(tmp_path)["fleet"] == {"as_of": None, "in_service": 0, "retired": 20}
    assert pd.read_csv(tmp_path / "remaining_life.csv").empty


def test_work_after_the_last_rating_is_warned_of():
    records = history([2010, 2016, 2018], [1, 2, None], mended=[0, 0, 1])
    said = warned(bd.remaining_life, with_data(POLE, repaired="mended"), records)[1]
    assert "row 2: asset 'a' is repaired or built anew after its last rating" in said


def test_a_mistyped_campaign_is_set_aside():
    fit = quiet_fit(POLE, fleet(times=(2008, 2102, 2016)), method="mle")
    assert bd.set_aside(fit)["time"].tolist() == ["2102"] * 20


def test_one_late_row_that_lapses_the_fleet_is_named():
    records = pd.concat([fleet(times=(2004, 2008, 2012)), history([2019], [1], "late")])
    said = warned(bd.remaining_life, with_data(POLE, lapsed=5), records)[1]
    assert "asset 'late' has the latest time, 2019, by which 20 of the 21 assets" in said


@pytest.mark.parametrize("name", ["PipeAge", "years_in_service"])
def test_a_column_named_as_an_age_is_one_whatever_else_is_given(name):
    records = history([5, 70], [1, 2], ["young", "old"], laid=[2015, 1950])
    model = with_data(POLE, time=name, built="laid")
    assert failed_now(model, records.rename(columns={"time": name})) == 0.5


def test_simulated_records_have_the_columns_that_their_model_reads():
    model = with_data(POLE, retired="closed", sampling_weight="stands_for")
    records = bd.simulate(model, assets=5, times=[0, 4], seed=1)
    assert len(bd.remaining_life(model, records)) == 5


def test_a_comparison_has_the_same_fleet(tmp_path):
    found, said = warned(bd.compare, {"plain": POLE}, GONE, method="mle")
    assert "6 assets had no rating" in said
    found = warned(bd.compare, {"plain": with_data(POLE, lapsed=10)}, GONE, method="mle")[0]
    bd.write_comparison(found, tmp_path)
    sizes = [len(pd.read_csv(tmp_path / f"{name}.csv")) for name in ("remaining_life", "retired")]
    assert sizes == [20, 6]


def test_a_fit_that_rests_on_times_far_in_the_future_is_not_trusted():
    fit = quiet_fit(POLE, fleet(times=(2008, 2102)), method="mle")
    assert "20 ratings from decades after the others" in fit.problems[0]
