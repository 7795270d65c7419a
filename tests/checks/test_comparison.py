"""Cross-validation, comparison and stacking."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import bayes_degrade as bd
from bayes_degrade.checks import leave_out
from bayes_degrade.checks.stacking import stacking_weights
from bayes_degrade.inference.versions import import_arviz
from tests.cases import chain, history, quiet_fit, table, with_data

pytestmark = pytest.mark.filterwarnings("ignore::bayes_degrade.FitWarning")

THREE, TIMES = bd.States([1, 2, 3]), [0, 3, 6, 9, 12, 15]
PLAIN, ERRING = bd.Model(THREE), bd.Model(THREE, inspector_error=bd.InspectorError(shared=True))
LIVES = np.array([3.0, 1, 7, 4, 2, 9, 5, 0.5, 6, 2.5, 3.5, 150])


def by_mle(models, records, **settings):
    return bd.compare(models, records, method="mle", seed=1, progress=False, **settings)


@pytest.fixture(scope="module")
def conjugate():
    """Exact lives under a gamma prior. The last asset sways the fit."""
    rows = [row for n, life in enumerate(LIVES) for row in ((n, 0, 1), (n, life, 2))]
    prior = {"rate": {"distribution": "Gamma", "alpha": 2, "beta": 6}}
    model = with_data(bd.Model(bd.States([1, 2]), priors=prior), exact=[2])
    return quiet_fit(model, table(*rows), seed=1)


def test_loo_agrees_with_exact_refits_and_refits_the_asset_that_sways_the_fit(conjugate):
    exact = stats.lomax.logpdf(LIVES, 2 + len(LIVES) - 1, scale=6 + LIVES.sum() - LIVES)
    unaided = bd.loo(conjugate, folds=0)
    assert unaided.assets["elpd"].to_numpy()[:-1] == approx(exact[:-1], abs=0.03)
    assert unaided.assets["method"].tolist() == ["PSIS"] * 11 + ["unreliable"]
    assert "Pareto k is above 0.70 for 1 asset (11)" in unaided.warnings[0]
    found = bd.loo(conjugate)
    assert (found.surprising(1).index[0], found.assets["method"].iloc[-1]) == (11, "refit")
    # Its probability lies so far in the tail of the refit that those draws alone are out by 1 or 2.
    assert found.assets["elpd"].iloc[-1] == approx(exact[-1], abs=0.5)


def test_a_refit_without_several_assets_scores_each_given_the_rest(conjugate):
    everything, left_out = np.ones(2 * len(LIVES), dtype=bool), np.array([3, 11])
    found = leave_out._refitted(conjugate, everything, left_out, 1, conjugate.draws, True)[0]
    rest = np.delete(LIVES, left_out)
    exact = stats.lomax.logpdf(LIVES[left_out], 2 + len(rest), scale=6 + rest.sum())
    assert (np.abs(found - exact) < [0.03, 0.5]).all()


def test_loo_is_that_of_arviz(posterior):
    theirs, ours = import_arviz().loo(posterior.idata, pointwise=True), bd.loo(posterior)
    each = theirs.elpd_i if hasattr(theirs, "elpd_i") else theirs.loo_i
    assert ours.assets["elpd"].to_numpy() == approx(each.to_numpy(), abs=1e-3)
    assert ours.se == approx(theirs.se, rel=0.01)


def test_folds_give_the_scores_of_fits_without_their_assets(simulated, truth, monkeypatch):
    model, few = bd.Model(truth.states), simulated[:90]
    monkeypatch.setattr(leave_out, "smoothed_weights", lambda logs: (0 * logs, 1.0))
    found = bd.loo(quiet_fit(model, few, method="mle"), folds=15).assets
    for name in found.index[:3]:
        others = quiet_fit(model, few[few["asset"] != name], method="mle")
        unseen = bd.loo(others.with_records(few[few["asset"] == name]))
        assert found.loc[name, "elpd"] == approx(unseen.elpd, abs=0.04)


def test_counts_score_as_so_many_assets():
    rows = {(1, 1): 30, (1, 2): 12, (2, 2): 20, (2, 3): 9}
    counted = pd.concat(history([0, 4], ends, str(ends), n=n) for ends, n in rows.items())
    spelt = pd.concat(history([0, 4], e, f"{e}{i}") for e, n in rows.items() for i in range(n))
    one = bd.loo(quiet_fit(with_data(PLAIN, count="n"), counted, method="mle"))
    other = bd.loo(quiet_fit(PLAIN, spelt, method="mle"))
    assert (one.elpd, one.se) == approx((other.elpd, other.se), rel=1e-4)


TRUTHS = {
    "plain": chain(0.12, 0.1),
    "ageing": bd.Model(THREE, bd.PowerLaw(), parameters={"rate": [0.01, 0.004], "shape": [2, 2.2]}),
    "erring": dataclasses.replace(
        ERRING, parameters={"rate": [0.12, 0.1], "confusion": [0.08, 0.08]}
    ),
}


@pytest.mark.parametrize("name", TRUTHS)
def test_compare_picks_the_true_family(name):
    records = bd.simulate(TRUTHS[name], assets=500, times=TIMES, seed=3)
    models = {"plain": PLAIN, "ageing": bd.Model(THREE, bd.PowerLaw()), "erring": ERRING}
    found = by_mle(models, records, folds=0).table
    if name == "plain":  # The others hold it as a special case, so they can only come close.
        assert found.loc[name, "difference"] > -2
    else:
        assert (found["difference"] < -2 * found["difference_se"]).tolist() == [False, True, True]
        assert (found.index[0], found.loc[name, "weight"] > 0.8) == (name, True)


def test_a_model_that_splits_is_completed_to_a_distribution_over_all_ratings():
    """Whatever the asset's rating, the other assets are the same."""
    rest = [history([0, 5], [2, 1 + n % 3], n) for n in range(30)]
    models = {"split": bd.given(chain(0.1, 0.2)), "whole": bd.given(TRUTHS["erring"])}
    chances = []
    for last in THREE.order:
        found = bd.compare(models, pd.concat([*rest, history([0, 5], [2, last], 99)]))
        chances.append(np.exp(found.assets["split"].assets.loc[99, "elpd"]))
    improving = np.array([10.25, 0.25]) / 31.5  # The second is that of a split to a worse rating.
    assert chances[0] == approx(improving[0])
    assert chances[1:] == approx((1 - improving.sum()) * np.array([np.exp(-1), 1 - np.exp(-1)]))
    assert "'split' (10)" in found.notes[0]


def test_models_that_drop_or_condition_differently_are_scored_on_the_same_ratings():
    records = bd.simulate(TRUTHS["erring"], assets=150, times=TIMES[1:], seed=1)
    models = {
        "plain": PLAIN,
        "drop": with_data(PLAIN, improvements="drop"),
        "new": bd.Model(THREE, bd.Markov(start="new")),
    }
    found = by_mle(models, records)
    plain, dropping, new = (found.assets[name].assets for name in models)
    assert plain["ratings"].equals(dropping["ratings"])
    assert plain["ratings"].equals(new["ratings"])
    improves = records.groupby("asset")["state"].diff().lt(0).groupby(records["asset"]).any()
    assert (dropping["method"] == "unseen").equals(improves[dropping.index])
    assert found.table.loc["plain", "elpd"] == approx(bd.loo(found.fits["plain"]).elpd)
    assert found.table.loc["new", "elpd"] == approx(found.table.loc["plain", "elpd"], abs=15)
    assert "take 150 ratings as given" in found.notes[0]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (bd.Model(bd.States([1, 2, 3], merge={3: [4]})), "different states"),
        (with_data(bd.Model(bd.States([1, 2, 3, 4])), state="other"), "different records"),
        (with_data(bd.Model(bd.States([1, 2, 3, 4])), exact=[4]), "a density"),
    ],
)
def test_what_cannot_be_compared_is_refused_with_the_reason(truth, simulated, other, message):
    with pytest.raises(bd.InputError, match=message):
        by_mle([truth, other], simulated.assign(other=1))


def test_a_model_that_fails_does_not_lose_the_others(truth, posterior):
    broken = bd.Model(truth.states, covariates="absent")
    with pytest.warns(bd.FitWarning, match="'broken' has no results"):
        found = bd.compare({"broken": broken, "fitted": posterior})
    assert found.table["elpd"].to_dict() == approx({"fitted": bd.loo(posterior).elpd})
    assert "no column 'absent'" in found.failures["broken"]


def test_stacking_weights_are_the_best_on_a_grid():
    elpd, grid = np.random.default_rng(1).normal(size=(60, 2)), np.linspace(0, 1, 2001)
    count = np.arange(1.0, 61)
    best = grid[(count @ np.log(np.exp(elpd) @ [grid, 1 - grid])).argmax()]
    assert stacking_weights(elpd, count) == approx([best, 1 - best], abs=1e-3)
    assert stacking_weights(np.array([[0, -np.inf], [-np.inf, 0]]), np.array([9999.0, 1]))[1] > 0


def test_a_mixture_predicts_as_the_weighted_sum_of_its_fits():
    records = table(("a", 0, 1), ("b", 0, 2), ("b", 1, 1), ("c", 0, 2))
    fits = [chain(0.1), chain(0.02, data={"improvements": "drop"})]
    mixture = bd.Mixture([bd.given(model, records) for model in fits], [3, 1])
    lives = bd.remaining_life(mixture, within=[10]).set_index("asset")
    assert lives["mean"].to_dict() == approx({"a": 20, "b": 10, "c": 0})

    def failed(time):
        return 1 - 0.75 * np.exp(-0.1 * time) - 0.25 * np.exp(-0.02 * time)

    assert (lives.loc["a", "fail_by_10"], failed(lives.loc["a", "q95"])) == approx(
        (failed(10), 0.95)
    )
    end = bd.forecast(bd.Mixture([chain(0.1), chain(0.02)], [3, 1]), horizon=10).iloc[-1]
    assert end[["share", "lower", "upper"]].tolist() == approx(
        [failed(10), 1 - np.exp(-0.2), 1 - np.exp(-1)]
    )
    with pytest.raises(bd.InputError, match="same states"):
        bd.Mixture([chain(0.1), chain(0.1, 0.1)], [1, 1])


def test_knowing_of_a_replacement_is_no_advantage():
    rows = [history([0, 5, 10], [1, 2, 1], n, built=[0, 0, 9]) for n in range(5)]
    models = [
        chain(0.1, 0.2, start=start, data={"built": "built"}) for start in ("new", "observed")
    ]
    found = bd.compare([bd.given(model) for model in models], pd.concat(rows))
    assert found.table["difference"].tolist() == approx([0, 0])


def test_a_files_names_match_a_tables_numbers(tmp_path):
    records = pd.concat(history([0, 2, 5], [1, 1, 1 + n % 2], n) for n in range(4))
    records.to_csv(tmp_path / "r.csv", index=False)
    fits = [bd.given(chain(0.1), records), bd.given(chain(0.05), tmp_path / "r.csv")]
    assert bd.remaining_life(bd.Mixture(fits, [1, 1]))["mean"].tolist() == approx([15, 0, 15, 0])
    assert bd.compare(fits, until=2).backtest.by_horizon["ratings"].tolist() == [4] * 4
    with pytest.raises(bd.InputError, match="other records"):
        bd.compare(fits, bd.read_inspections(records[:6]))
