"""Fits in which most assets are rated once."""

import pandas as pd
import pytest

import bayes_degrade as bd
from bayes_degrade.inference.single_ratings import uninformed_life
from tests.cases import quiet_fit, table

THREE = bd.States([1, 2, 3])


def survey(once, **steps):
    """So many assets with one rating; and for ``s12=n``, n that go from 1 to 2 in 5 years."""
    rows = [(f"once {n}", 10 + n % 30, 1 + n % 3) for n in range(once)]
    for name, count in steps.items():
        for n in range(count):
            rows += [(f"{name} {n}", 10, int(name[1])), (f"{name} {n}", 15, int(name[2]))]
    return table(*rows)


THIN = survey(500, s11=20, s12=1, s22=20, s23=1)


def on_single(fit):
    return [sentence for sentence in fit.warnings if "rated once" in sentence]


@pytest.mark.parametrize("method", ["mle", "laplace", "nuts"])
def test_a_fit_says_what_informs_it_and_that_two_changes_are_too_few(method):
    fit = quiet_fit(bd.Model(THREE), THIN, method=method, seed=1)
    [warning], [problem] = on_single(fit), uninformed_life(fit)
    assert problem in fit.problems
    assert "500 of the 542 assets are rated once" in warning
    for sentence in (warning, problem):
        assert "42 assets, with 42 steps between ratings and 2 changes" in sentence
        assert '`start = "new"`' in sentence


def test_many_changes_in_one_state_do_not_make_up_for_one_in_another():
    records = survey(2000, s11=100, s12=100, s22=200, s23=1)
    assert uninformed_life(quiet_fit(bd.Model(THREE), records, method="mle"))


def test_enough_changes_leave_only_the_warning():
    fit = quiet_fit(bd.Model(THREE), survey(500, s11=60, s12=20, s22=60, s23=20), method="mle")
    assert on_single(fit)
    assert not uninformed_life(fit)


def test_so_does_a_prior_that_pins_the_life_down():
    model = bd.Model(THREE, priors={"time_in_state": {"lower": 60, "upper": 140}})
    fit = quiet_fit(model, THIN, method="laplace", seed=1)
    assert on_single(fit)
    assert not uninformed_life(fit)


def test_each_row_counts_for_its_assets():
    records = pd.concat([survey(1).assign(n=900), survey(0, s11=1, s12=1, s23=1).assign(n=10)])
    fit = quiet_fit(bd.Model(THREE, data=bd.DataSettings(count="n")), records, method="mle")
    assert "900 of the 930 assets" in on_single(fit)[0]
    assert "30 assets, with 30 steps between ratings and 20 changes" in on_single(fit)[0]


@pytest.mark.parametrize(("start", "once"), [("new", 500), ("observed", 42)])
def test_nothing_is_said_where_single_ratings_count_or_are_no_majority(start, once):
    records = survey(once, s11=20, s12=1, s22=20, s23=1)
    fit = quiet_fit(bd.Model(THREE, bd.Markov(start=start)), records, method="mle")
    assert not on_single(fit)
    assert not uninformed_life(fit)
