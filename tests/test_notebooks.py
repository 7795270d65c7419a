"""Results in a notebook, and in ArviZ's own plots."""

import html

import pytest
from matplotlib import pyplot

import bayes_degrade as bd
from bayes_degrade.inference.versions import import_arviz
from tests.cases import MODELS, history, quiet_fit


def test_results_show_their_figures_as_html(posterior):
    plan = bd.read_plan(MODELS / "preservation_plan.toml")
    first = bd.summary(posterior).loc[("rate", "1>2"), "estimate"]
    shown = {
        f"{first:.4g}": posterior,
        "2,400": posterior.records,
        "elpd": bd.loo(posterior),
        "tail_probability": bd.predictive_checks(posterior),
        "28.94": bd.best_policy(plan),
        "spending": bd.plan_fleet(plan.with_fleet(assets=[5, 3, 1, 1], budget=40)),
    }
    for figure, result in shown.items():
        page = result._repr_html_()
        assert "<table" in page
        assert figure in page, type(result)


def test_the_users_text_is_escaped():
    states = ["<b>good", "poor"]
    fit = quiet_fit(bd.Model(bd.States(states)), history([0, 1], states), method="mle")
    for result in (fit, fit.records):
        assert "<b>" not in result._repr_html_()
        assert html.escape("<b>good") in result._repr_html_()


@pytest.mark.parametrize("plot", ["trace", "forest", "pair", "energy", "rank", "ess"])
def test_arviz_draws_a_posterior(posterior, plot):
    pyplot.close("all")
    getattr(import_arviz(), f"plot_{plot}")(posterior.idata, backend="matplotlib")
    assert any(axes.has_data() for axes in pyplot.gcf().axes)
    pyplot.close("all")
