import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_degrade as bd
from bayes_degrade.inference.laplace import run_laplace
from tests.cases import quiet_fit, summary


def test_the_approximation_agrees_with_nuts_and_says_what_it_is(posterior, tmp_path):
    fit = quiet_fit(posterior.model, posterior.records, method="laplace", seed=1)
    ours, exact = np.log(fit.draws["rate"]), np.log(posterior.draws["rate"])
    assert fit.trusted
    assert fit.diagnostics.pareto_k < 0.7
    assert (abs(ours.mean(axis=0) - exact.mean(axis=0)) < 0.15 * exact.std(axis=0)).all()
    assert ours.std(axis=0) == pytest.approx(exact.std(axis=0), rel=0.1)
    bd.write_results(fit, tmp_path)
    assert summary(tmp_path)["method"] == bd.load(tmp_path / "fit.nc").method == "laplace"
    page = (tmp_path / "report.html").read_text()
    assert ("Laplace approximation" in page, "Pareto" in page) == (True, True)


def test_importance_sampling_corrects_a_skew():
    def log_gamma(x):
        return (8 * x - np.exp(x)).sum(), 8 - np.exp(x)

    run, _, problems = run_laplace(log_gamma, [np.zeros(2)], [], 20_000, 1, False)
    assert problems == []
    # The mode is 0.06 above this mean.
    assert run.points.mean() == pytest.approx(stats.loggamma(8).mean(), abs=0.012)


def test_a_poor_approximation_is_a_problem():
    def student(x):
        return -1.5 * np.log1p(x**2 / 2).sum(), -3 * x / (2 + x**2)

    _, found, [problem] = run_laplace(student, [np.ones(60)], [], 1000, 1, False)
    assert found.pareto_k > 0.7
    assert "approximation is poor" in problem


def test_a_few_huge_groups_leave_the_rate_as_doubtful_as_their_mean():
    """Each of 30 towns has 200,000 assets, so its own rate is all but known."""
    logs = np.random.default_rng(1).normal(np.log(0.1), 0.3, 30)
    failed = (200_000 * -np.expm1(-5 * np.exp(logs))).round()
    rows = pd.DataFrame(
        {"asset": f"{town} {end}", "town": town, "n": n, "time": time, "state": state}
        for town, gone in enumerate(failed)
        for end, n in [(1, 200_000 - gone), (2, gone)]
        for time, state in [(0, 1), (5, end)]
    )
    model = bd.Model(bd.States([1, 2]), covariates=bd.Covariates("(1 | town)"))
    fit = quiet_fit(model, bd.read_inspections(rows, count="n"), method="laplace", seed=1)
    assert fit.trusted
    assert np.log(fit.draws["rate"]).std() == pytest.approx(logs.std(ddof=1) / 30**0.5, rel=0.15)
