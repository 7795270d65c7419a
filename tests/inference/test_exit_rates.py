"""Exit rates and the warnings on them, on fleets that are simulated outside the package."""

import json

import numpy as np
import pandas as pd
import pytest

import bayes_degrade as bd
from bayes_degrade.checks.cut_offs import known_at
from bayes_degrade.model.binding import Binding
from bayes_degrade.records.service_exits import on_exits
from benchmarks.exits import EXIT, RATE, SOURCES, STATES, as_recorded, estimates, fleet

MODEL = bd.Model(STATES, bd.Markov(exits=True))


@pytest.fixture(scope="module")
def visits():
    return fleet(12_000, np.random.default_rng(1))


def warnings_on(records, model=None):
    binding = Binding(model or bd.Model(STATES), records)
    return " ".join(on_exits(binding.service, binding.histories))


@pytest.mark.parametrize("source", [s for s in SOURCES if s != "two inventories"])
def test_planted_exits_are_recovered_from_each_kind_of_record(visits, source, tmp_path):
    found = estimates(as_recorded(visits, source, tmp_path)) / [*RATE, *EXIT]
    # Three standard errors, from the number of each kind of event.
    assert (np.abs(found - 1) < 3 / np.sqrt([5000, 4000, 300, 1300, 3000])).all()


def test_leaving_by_condition_is_noticed_with_or_without_a_record_of_it(visits, tmp_path):
    marked = warnings_on(as_recorded(visits, "time", tmp_path))
    assert "assets last rated 5 left" in marked
    assert "life is overstated. Add `exits = true`" in marked
    unmarked = visits[~(visits["time"] >= visits["left"])].drop(columns="left")
    assert "stopped being rated" in warnings_on(unmarked)
    assert "`lapsed = " in warnings_on(unmarked)


def test_leaving_at_random_gets_no_warning(tmp_path):
    rng = np.random.default_rng(2)
    for source in SOURCES[:5] * 4:
        assert not warnings_on(as_recorded(fleet(1500, rng, [0.03] * 3), source, tmp_path))


@pytest.mark.parametrize("leaving_when_worst", [0.5, 0.05])
def test_several_readings_at_each_visit_neither_hide_that_nor_feign_it(leaving_when_worst):
    rng, rows = np.random.default_rng(0), []
    for asset in range(1500):
        state = 1
        for year in range(2000, 2016, 2):
            readings = [999] if state == 3 else rng.normal(130 - 40 * state, 8, 3)
            rows += [[asset, year, value, 0] for value in readings]
            if rng.random() < (leaving_when_worst if state == 3 else 0.05):
                rows[-1][-1] = 1
                break
            state = min(3, state + (rng.random() < 0.3))
    measurement = bd.Measurement(by_state="normal", codes={999: 3})
    model = bd.Model(
        bd.States([1, 2, 3]), measurement=measurement, data=bd.DataSettings(retired="gone")
    )
    said = warnings_on(pd.DataFrame(rows, columns=["asset", "time", "value", "gone"]), model)
    assert ("life is overstated" in said, bool(said)) == (leaving_when_worst > 0.05,) * 2


def test_a_study_that_simply_ends_gets_no_warning():
    rng = np.random.default_rng(3)
    table = fleet(4000, rng, [1e-9] * 3).drop(columns="left")
    staggered = table.assign(time=table["time"] - rng.uniform(0, 20, 4000)[table["asset"]])
    until_failure = table[table.groupby("asset")["state"].shift() != 5]
    ages = table.assign(time=table["time"] - 1998).query("time < 5 or state > 5")
    for records in (staggered, staggered.groupby("asset").head(4), until_failure, ages):
        assert not warnings_on(records)


def test_records_that_cannot_tell_the_exit_rates_say_so(visits, tmp_path):
    rated = visits[~(visits["time"] >= visits["left"])]
    with pytest.raises(bd.InputError, match="needs to know which assets left"):
        bd.fit(MODEL, rated.drop(columns="left"), method="mle")
    assert "No asset left" in warnings_on(rated.assign(retired=np.nan), MODEL)
    assert not warnings_on(as_recorded(visits, "lapsed", tmp_path), MODEL)
    unfinished = rated[(rated["time"] < 2013) | (rated["asset"] % 2 == 0)]
    assert "last round" in warnings_on(bd.read_inspections(unfinished, lapsed=8), MODEL)
    at_once = bd.read_inspections(rated[rated.groupby("asset")["state"].shift() != 5], lapsed=5)
    assert "Almost every asset that is rated 5" in warnings_on(at_once, MODEL)
    ages = rated.query("time < 2004").eval("time = time - 1998\nretired = left - 1998")
    assert "after visits had stopped" in warnings_on(ages, MODEL)


def test_a_cut_off_within_an_inventory_retires_nobody_by_it(tmp_path):
    records = as_recorded(fleet(300, np.random.default_rng(4)), "two inventories", tmp_path)
    assert Binding(MODEL, records).service.has_left(None).sum() > 30
    assert not Binding(MODEL, known_at(records, 2009)).service.has_left(None).any()


def test_the_command_reports_exits_and_a_saved_fit_keeps_them(run, tmp_path):
    table = fleet(300, np.random.default_rng(5))
    table[~(table["time"] >= table["left"])].to_csv(tmp_path / "gone.csv", index=False)
    (tmp_path / "gone.toml").write_text("[states]\norder = [7, 6, 5]\n[process]\nexits = true")
    _, said = run(
        "fit gone.csv --model gone.toml --retired left --method mle --horizon 10 --out gone"
    )
    assert "Exit rate" in said
    summary = json.loads((tmp_path / "gone/summary.json").read_text())
    assert list(summary["parameters"]["exit_rate"]) == ["7", "6", "5"]
    assert summary["forecast"]["withdrawals"] == "none"
    assert sum(summary["exits"]["left"].values()) == summary["fleet"]["retired"]
    again = bd.forecast(bd.load(tmp_path / "gone/fit.nc"), horizon=10, withdrawals=True)
    written = pd.read_csv(tmp_path / "gone/forecast_with_withdrawals.csv")
    assert written["share"].tolist() == pytest.approx(again["share"].tolist(), abs=1e-5)
    assert 'id="exits"' in (tmp_path / "gone/report.html").read_text()
