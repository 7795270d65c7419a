from pathlib import Path

import pandas as pd
import pytest

import bayes_degrade as bd
from tests.cases import MODELS, ROOT, quiet_fit, real_data, summary, with_data

PLAN = """
model = "fit.nc"
discount = 0.95
failure_cost = 60
[actions.mend]
cost = { 2 = 12, 3 = 45 }
records = "work.csv"
[actions.replace]
cost = 150
outcome = 1
"""


def test_the_papers_plan_is_written(run):
    status, said = run("plan --out out", MODELS / "preservation_plan.toml")
    found = summary(Path("out"))
    assert status == 0
    assert found["policy"] == {
        "1": "nothing",
        "2": "maintain",
        "3": "maintain",
        "4": "rehabilitate",
    }
    assert found["cost"]["2"]["estimate"] == pytest.approx(28.9369, abs=1e-4)
    assert "maintain in states 2, 3; rehabilitate in state 4" in said


@pytest.fixture
def files(run, posterior):
    bd.save(posterior, "fit.nc")
    Path("plan.toml").write_text(PLAN)
    Path("work.csv").write_text("before;after;count\n2;1;9\n2;2;3\n3;1;4\n3;2;6\n")


@pytest.mark.usefixtures("files")
def test_a_fit_and_past_work_give_a_work_list(run):
    status, said = run("plan plan.toml --years 3 --budget 900,500,500 --out out")
    work, cost = pd.read_csv("out/actions.csv"), summary(Path("out"))["cost"]["1"]
    assert status == 0, said
    assert len(work) == 400
    assert 900 - 12 < work["cost"].sum() <= 900
    assert work.query("action != 'nothing'")["priority"].is_monotonic_decreasing
    assert cost["lower"] < cost["estimate"] < cost["upper"]


@pytest.mark.usefixtures("files")
def test_an_unreachable_target_is_bad_input(run):
    status, said = run("plan plan.toml --budget 10 --target 0.05 --out out")
    assert (status, Path("out").exists()) == (2, False)
    assert "The best that can be reached is" in said


@pytest.mark.usefixtures("files")
def test_records_of_past_work_are_not_overwritten(run):
    Path("work.csv").rename("actions.csv")
    Path("plan.toml").write_text(PLAN.replace("work.csv", "actions.csv"))
    status, said = run("plan plan.toml --out .")
    assert status == 2
    assert "actions.csv is an input" in said


@pytest.mark.whole_product
def test_the_massachusetts_example_holds_its_target_within_its_budget(run):
    model = with_data(bd.read_model(MODELS / "bridge_deck.toml"), weight="deck_area")
    bd.save(quiet_fit(model, real_data("massachusetts_bridges.csv"), seed=1), "fit.nc")
    assert run("plan --model fit.nc --out out", ROOT / "examples/massachusetts_plan.toml")[0] == 0
    table = pd.read_csv("out/programme.csv").set_index(["quantity", "year"])["estimate"]
    assert table["spending"].max() <= 120e6 * (1 + 1e-7)
    assert table["poor"][5:].max() <= 0.05 < table["poor"][0]
