"""Sampling weights in estimation: against closed forms, single assets and simulation."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq
from scipy.stats import chi2, norm

import bayes_degrade as bd
from bayes_degrade.inference.objective import Objective
from bayes_degrade.inference.surface import Surface
from bayes_degrade.inference.surveys import on_small_groups, unadjusted_draws
from bayes_degrade.model.binding import Binding
from bayes_degrade.records.attributes import on_fractional_counts
from tests.cases import quiet_fit, table, with_data

pytestmark = pytest.mark.filterwarnings("ignore::bayes_degrade.FitWarning")

Z, RATE = norm.ppf(0.975), 0.2
PLAIN = bd.Model(bd.States([1, 2]))
TWO = with_data(PLAIN, sampling_weight="w")
BY_KIND = dataclasses.replace(TWO, covariates="kind")


def survey(seed, population=3000):
    """Rated at 0, 2 and 4. Assets that fail by 4 are five times less likely to be sampled."""
    rng = np.random.default_rng(seed)
    life = rng.exponential(1 / RATE, population)
    chance = np.where(life < 4, 0.04, 0.2) * rng.uniform(0.5, 1.5, population)
    chosen = np.flatnonzero(rng.random(population) < chance)
    rows = [(n, t, 1 + (life[n] < t), 1 / chance[n], n % 2) for n in chosen for t in (0, 2, 4)]
    return table(*rows, extra=["w", "kind"])


class Binomial:
    """The closed form, since each step from state 1 fails with one probability."""

    def __init__(self, records, kish=None):
        steps = records[records.groupby("asset")["state"].shift() == 1]
        by_asset = steps.assign(failed=steps["state"] == 2).groupby("asset")
        w, self.n, self.k = by_asset["w"].first(), by_asset.size(), by_asset["failed"].sum()
        self.w = w = w * (kish or w.sum() / (w @ w))
        self.p = p = w @ self.k / (w @ self.n)
        self.rate = -np.log1p(-p) / 2
        variance = ((w * (self.k - p * self.n) / (w @ self.n)) ** 2).sum()
        self.error = np.sqrt(variance) / ((1 - p) * 2 * self.rate)  # Of the log rate.
        self.design_effect = variance / (p * (1 - p) / (w @ self.n))
        self.interval = self.rate * np.exp(np.array([-Z, Z]) * self.error)

    def height(self, rate):
        return self.w @ (self.k * np.log(-np.expm1(-2 * rate)) - (self.n - self.k) * 2 * rate)


@pytest.fixture(scope="module")
def records():
    return survey(1)


@pytest.fixture(scope="module")
def maximum(records):
    return quiet_fit(TWO, records, method="mle")


@pytest.fixture(scope="module")
def uneven(records):
    """Light assets that are rated once say nothing, and take the design effect far above 1."""
    once = table(*[(-n, 0, 1, 4.0, 0) for n in range(1, 4000)], extra=["w", "kind"])
    return pd.concat([records, once])


def rate_of(fit):
    return fit.estimate(lambda draws: draws["rate"])[:, 0]


def test_the_draws_and_the_wald_interval_are_the_clustered_sandwich(records, maximum):
    exact = Binomial(records)
    assert rate_of(maximum) == approx([exact.rate, *exact.interval], rel=2e-4)
    found = bd.intervals(maximum, "wald").loc["rate"].iloc[0]
    assert [found["lower"], found["upper"]] == approx(exact.interval, rel=1e-5)
    assert maximum.trusted
    assert not maximum.warnings


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_scale_of_the_weights_changes_nothing(records, maximum, scale):
    other = quiet_fit(TWO, records.assign(w=records["w"] * scale), method="mle")
    assert other.draws["rate"] == approx(maximum.draws["rate"], rel=1e-6)
    assert bd.information_criteria({"a": maximum, "b": other})["aic_above_best"].max() < 1e-6


def test_a_count_is_so_many_sampled_assets_of_that_weight(records):
    counted = with_data(TWO, count="n")
    table = records.assign(n=1 + records["asset"] % 2)
    copies = pd.concat([table, table[table["n"] == 2].assign(asset=lambda t: -t["asset"])])
    one, other = quiet_fit(counted, table, method="mle"), quiet_fit(TWO, copies, method="mle")
    assert rate_of(one) == approx(rate_of(other), rel=1e-6)
    ours, theirs = bd.loo(one), bd.loo(other)
    assert (ours.elpd, ours.se) == approx((theirs.elpd, theirs.se), rel=1e-5)


def test_the_profile_is_scaled_by_the_design_effect(records, maximum):
    exact = Binomial(records)

    def excess(rate):
        return 2 * (exact.height(exact.rate) - exact.height(rate)) / exact.design_effect - Z**2

    ends = [brentq(excess, exact.rate, far) for far in (0.01, 2)]
    found = bd.intervals(maximum, "profile").loc["rate"].iloc[0]
    assert [found["lower"], found["upper"]] == approx(ends, rel=1e-3)
    curve = bd.likelihood_profile(maximum, "rate", "1>2")
    assert [(excess(v) + Z**2) / 2 for v in curve["value"]] == approx(
        list(curve["below"]), abs=0.01
    )


def test_the_bootstrap_draws_assets_alike_and_keeps_their_weights(records, maximum):
    exact, found = Binomial(records), bd.intervals(maximum, "bootstrap", replicates=200)
    assert found.loc["rate", "standard_error"].item() == approx(exact.rate * exact.error, rel=0.15)


def test_the_aic_counts_design_effects_and_there_is_no_bic(records, maximum, tmp_path):
    bd.save(maximum, tmp_path / "fit.nc")
    loaded, exact = bd.load(tmp_path / "fit.nc"), Binomial(records)
    found = bd.information_criteria(loaded).iloc[0]
    assert found["aic"] == approx(2 * exact.design_effect - 2 * exact.height(exact.rate), abs=1e-3)
    assert np.isnan(found["bic"])
    assert bd.loo(loaded).elpd == bd.loo(maximum).elpd


def test_wald_and_likelihood_ratio_tests_use_the_design_effect_of_the_contrast(records, maximum):
    kish = Binomial(records).w.iloc[0] / records["w"].iloc[0]
    both, kinds = Binomial(records), [Binomial(own, kish) for _, own in records.groupby("kind")]
    full = quiet_fit(BY_KIND, records[::-1], method="mle")
    variance = sum(own.error**2 for own in kinds)
    assert bd.wald_tests(full)["standard_error"].item() == approx(variance**0.5, rel=1e-4)

    effect = variance / sum(own.error**2 / own.design_effect for own in kinds)
    gain = sum(own.height(own.rate) for own in kinds) - both.height(both.rate)
    found = bd.likelihood_ratio_test(maximum, full)
    assert found["design_effect"] == approx(effect, rel=0.02)
    assert found["p_value"] == approx(chi2.sf(2 * gain / effect, 1), rel=0.02)


def test_fits_under_other_weights_are_not_compared(records, maximum):
    unweighted = quiet_fit(PLAIN, records, method="mle")
    with pytest.raises(bd.InputError, match="differ in their sampling weights"):
        bd.information_criteria({"a": maximum, "b": unweighted})
    with pytest.raises(bd.InputError, match="sampling weights differ"):
        bd.compare({"a": TWO, "b": PLAIN}, records, method="mle")


@pytest.mark.parametrize(
    ("process", "error"),
    [
        (bd.Markov(), True),
        (bd.Discrete(step=1), False),
        (bd.PowerLaw(shared="shape"), False),
        (bd.SemiMarkov(shared="shape"), False),
    ],
    ids=lambda each: getattr(each, "family", ""),
)
def test_every_familys_sandwich_is_that_of_each_assets_likelihood_alone(process, error):
    states, error = bd.States([1, 2, 3]), bd.InspectorError(shared=True) if error else None
    values = {"rate": [0.25, 0.2]} | ({"confusion": [0.1] * 4} if error else {})
    truth = bd.Model(states, inspector_error=error, parameters=values)
    rows = bd.simulate(truth, assets=90, times=[0, 2, 4, 6, 8], seed=3).query("time > 0")
    number = pd.factorize(rows["asset"])[0]
    rows = rows.assign(w=1 + number % 3, kind=number % 2)
    model = bd.Model(states, process, inspector_error=error, covariates="kind")
    fit = quiet_fit(with_data(model, sampling_weight="w"), rows, method="mle")

    surface = Surface.of(fit)
    binding, point, histories = surface.binding, surface.maximum.point, surface.binding.histories
    scores, steps = [], 1e-5 * np.eye(len(point))
    for n in range(90):
        alone = Objective(binding.recounted(histories.count * (histories.ratings.asset == n)))
        scores.append([(alone.height(point + s) - alone.height(point - s)) / 2e-5 for s in steps])
    influence = np.array(scores) @ surface.inverse_information
    assert np.diag(surface.covariance) == approx((influence**2).sum(axis=0), rel=0.01)


def test_intervals_cover_the_truth_under_an_informative_design():
    samples = [survey(seed, 1500) for seed in range(60)]
    found = np.array([rate_of(quiet_fit(TWO, rows, method="mle")) for rows in samples])
    # With 95% coverage, 52 or fewer of 60 has a probability of 0.01.
    assert ((found[:, 1] < RATE) & (found[:, 2] > RATE)).sum() > 52
    assert rate_of(quiet_fit(PLAIN, samples[0], method="mle"))[2] < RATE


def test_a_rate_with_no_event_has_the_upper_limit_of_the_effective_sample_size(records):
    rows = records.assign(state=1)
    w = rows.groupby("asset")["w"].first()
    found = rate_of(quiet_fit(TWO, rows, method="mle"))
    assert found == approx([0, 0, Z**2 / 2 / (4 * w.sum() ** 2 / (w @ w))], rel=0.01)


def test_an_asset_alone_in_its_category_does_not_get_a_variance_of_zero(records):
    lone = table(*[(-1, t, s, 20.0, 1) for t, s in [(0, 1), (2, 1), (4, 2)]], extra=["w", "kind"])
    fit = quiet_fit(BY_KIND, pd.concat([records.assign(kind=0), lone]), method="mle")
    assert bd.wald_tests(fit)["standard_error"].item() > 0.9  # One event gives about 1.
    assert any("handful of assets" in s and "kind" in s for s in fit.warnings)


def test_a_dominant_weight_is_warned_of(records):
    rows = records.assign(w=np.where(records["asset"] < 40, 1e4, 1))
    assert any("worth only" in s for s in quiet_fit(TWO, rows, method="mle").warnings)


@pytest.mark.parametrize("method", ["nuts", "laplace"])
def test_the_pseudo_posterior_is_stretched_to_the_sandwich(uneven, method):
    fit, exact = quiet_fit(TWO, uneven, method=method, seed=1, draws=2000), Binomial(uneven)
    assert np.log(fit.draws["rate"]).std() == approx(exact.error, rel=0.05)
    assert np.log(unadjusted_draws(fit.draws, fit.sample_stats)["rate"]).std() < 0.85 * exact.error
    assert np.median(fit.draws["rate"]) == approx(exact.rate, rel=0.03)
    assert fit.trusted
    assert "log_likelihood" not in fit.idata


def test_a_prior_that_dominates_is_not_stretched(uneven):
    model = dataclasses.replace(TWO, priors={"time_in_state": {"lower": 4.95, "upper": 5.05}})
    fit = quiet_fit(model, uneven, seed=1)
    assert fit.draws["rate"].std() == approx(
        unadjusted_draws(fit.draws, fit.sample_stats)["rate"].std(), rel=0.01
    )


def test_leaving_an_asset_out_takes_all_its_weight(records, maximum):
    found, exact = bd.loo(maximum), Binomial(records)
    assert found.p_loo == approx(exact.design_effect, rel=0.1)
    assert found.elpd == approx(exact.height(exact.rate) - exact.design_effect, abs=0.15)
    own = exact.k * np.log(exact.p) + (exact.n - exact.k) * np.log1p(-exact.p)
    terms = exact.w * (own - np.average(own, weights=exact.w))
    assert found.se == approx(np.sqrt(terms @ terms), rel=0.05)


def test_a_refit_leaves_out_a_heavy_asset_whole(records):
    heavy = table((-1, 0, 1, 300.0, 0), (-1, 60, 1, 300.0, 0), extra=["w", "kind"])
    found = bd.loo(quiet_fit(TWO, pd.concat([records, heavy]), method="mle")).assets.loc[-1]
    assert found["method"] == "refit"
    # Its elpd lies between the log probabilities at the others' rate, and at a far lower one.
    assert -60 * Binomial(records).rate < found["elpd"] < -60 * 0.1


def test_predictive_checks_count_by_weight(records, maximum):
    found, exact = bd.predictive_checks(maximum), Binomial(records)
    assert not found.summary["misfit"].any()
    runs = found.table.query("check == 'transitions_by_gap'")
    assert runs["observed"].sum() == approx(2 * exact.w.sum())
    failures = runs.loc[(runs["observed"] - exact.w @ exact.k).abs().idxmin()]
    assert failures["observed"] == approx(exact.w @ exact.k)
    spread = np.sqrt(exact.w**2 @ exact.n * exact.p * (1 - exact.p))
    assert failures["upper"] - failures["lower"] > 2 * Z * spread


def test_a_backtest_scores_the_population(records):
    found = bd.compare({"markov": TWO}, records, until=2, method="mle").backtest
    early, last = Binomial(records.query("time <= 2")), records.query("time == 4")
    was_failed = records.query("time == 2")["state"].to_numpy() == 2
    loss = -np.log(np.where(was_failed, 1, np.where(last["state"] == 2, early.p, 1 - early.p)))
    expected = np.average(loss, weights=last["w"])
    assert found.scores.loc["count matrix", "log_loss"] == approx(expected)
    assert found.scores.loc["markov", "log_loss"] == approx(expected, rel=0.01)


def test_a_study_is_sized_as_a_simple_random_sample_and_says_so(records, maximum):
    with pytest.warns(bd.FitWarning, match="simple random sample"):
        found = bd.study_size(maximum, 0.2, method="mle", runs=2, seed=1, progress=False)
    assert found["assets"].item() == round(Binomial(records).w.sum())


def test_to_pymc_says_that_it_adjusts_nothing(records):
    with pytest.warns(bd.FitWarning, match="no sandwich adjustment"):
        bd.to_pymc(TWO, records)


def test_classical_estimates_are_weighted_and_the_tests_refused(records):
    read, exact = bd.read_inspections(records, sampling_weight="w"), Binomial(records)
    assert bd.count_matrix(read, TWO.states)["probability"][1] == approx(exact.p)
    assert bd.count_table(read, TWO.states).loc[1, 2] == exact.k.sum()
    with pytest.raises(bd.InputError, match="simple random sample"):
        bd.group_test(read, TWO.states, "kind")
    timed = bd.read_inspections(records, sampling_weight="w", exact="all")
    mean = 2 / exact.p
    stays = bd.stays(timed, TWO.states)
    assert bd.fit_stays(stays, distributions="exponential")["scale"].item() == approx(mean, 1e-4)
    assert bd.estimate_kernel(timed, TWO.states, sojourn="exponential").mean_stay[1] == approx(mean)


@pytest.mark.parametrize(
    ("weights", "settings", "message"),
    [
        ([2, 3], {}, "has the sampling weight 3, but 2 in"),
        ([-1, -1], {}, "'-1' in the column 'w', but it must be a number, 0 or more"),
        (["many", "many"], {}, "must be a number"),
        ([None, None], {}, "must be a number"),
        ([0, 0], {}, "2 sampling weight of zero"),
        ([2, 2], {"count": "w"}, "both `count` and `sampling_weight`"),
        ([2, 2], {"weight": "w"}, "both `weight` and `sampling_weight`"),
    ],
)
def test_a_bad_weight_is_refused(weights, settings, message):
    rows = table(("a", 0, 1), ("a", 1, 2)).assign(w=weights)
    with pytest.raises(bd.InputError, match=message):
        bd.fit(with_data(TWO, **settings), rows, method="mle")


def test_a_blank_weight_is_the_assets_and_a_zero_sets_it_aside(records, maximum):
    unsampled = records.assign(asset=-1 - records["asset"], w=0.0, state=1)
    rows = pd.concat([records.assign(w=records["w"].where(records["time"] == 2)), unsampled])
    assert rate_of(quiet_fit(TWO, rows, method="mle")) == approx(rate_of(maximum))


def test_a_count_that_is_not_whole_is_named():
    def warnings(rows, **settings):
        model = with_data(dataclasses.replace(PLAIN, parameters={"rate": 0.1}), **settings)
        return on_fractional_counts(bd.given(model, rows).binding.histories.ratings)

    rows = table(("b", 0, 1, 2), ("b", 1, 1, 2), ("a", 0, 1, 2.5), ("a", 1, 2, 2.5), extra=["n"])
    assert warnings(rows[:2], count="n") == ()
    [said] = warnings(rows, count="n")
    assert said.startswith("The count 2.5 at")
    assert "name it as `sampling_weight`" in said
    counts = pd.DataFrame({"from": [1, 1], "to": [1, 2], "count": [10, 2.5], "gap": 1})
    assert "shares, lengths or a survey's totals" in warnings(counts, layout="counts")[0]


@pytest.mark.whole_product
def test_the_command_line_reports_what_the_weights_do(run, records):
    records.to_csv("survey.csv", index=False)
    status, said = run("fit survey.csv --states 1,2 --sampling-weight w --method mle --out out")
    assert status == 0, said
    summary = json.loads(Path("out/summary.json").read_text())
    assert summary["bic"] is None
    assert summary["effective_parameters"] == approx(Binomial(records).design_effect, rel=1e-3)
    assert "The design-based AIC is" in Path("out/report.html").read_text()


@pytest.mark.whole_product
def test_equal_weights_leave_a_pooled_posterior_of_the_right_model_nearly_as_it_is():
    truth = dataclasses.replace(PLAIN, parameters={"rate": RATE})
    rows = bd.simulate(truth, assets=600, times=[0, 2, 4], seed=1)
    rows = rows.assign(w=7.0, town=pd.factorize(rows["asset"])[0] % 8)
    fit = quiet_fit(dataclasses.replace(TWO, covariates="(1 | town)"), rows, seed=1)
    for name, before in unadjusted_draws(fit.draws, fit.sample_stats).items():
        assert fit.draws[name].std(axis=0) == approx(before.std(axis=0), rel=0.06)


@pytest.mark.parametrize(("group", "n_warnings"), [("asset", 1), ("kind", 0)])
def test_weights_on_groups_of_few_assets_are_warned_of(records, group, n_warnings):
    binding = Binding(dataclasses.replace(TWO, covariates=f"(1 | {group})"), records)
    assert len(on_small_groups(binding)) == n_warnings
