"""The likelihood and the decoding, against the enumeration of every true path."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.special import logsumexp

import bayes_degrade as bd
from bayes_degrade.inference.objective import Objective
from bayes_degrade.model.binding import Binding
from tests.cases import CAV_FREE, FOUR, chain, history, tally
from tests.enumeration import Hidden, confusion_matrix, generator

STATES = bd.States([1, 2, 3, 4], either={"2/3": [2, 3]})
MEANS = {"1": {0}, "2": {1}, "3": {2}, "4": {3}, "2/3": {1, 2}}
RATES = [0.3, 0.05, 0.1, 0.4, 0.1, 0.2, 0.5]


def hidden_case(exact):
    """A model with every kind of error, and the same model written out."""
    judged = [s for s in (1, 2, 3, 4) if s not in exact]
    pairs = [(i, j) for i in judged for j in judged if i != j][:5]
    chances = [0.11, 0.07, 0.13, 0.05, 0.17][: len(pairs)]
    first = np.array([0.0 if s in exact else s / 10 for s in (1, 2, 3, 4)])
    first /= first.sum()
    model = bd.Model(
        STATES,
        bd.Markov(CAV_FREE, repairs=[(4, 1)]),
        inspector_error=bd.InspectorError(pairs, carry_over=True, gross=True, initial=first),
        parameters={
            "rate": RATES,
            "repair_rate": 0.3,
            "confusion": chances,
            "carry_over": 0.3,
            "gross": 0.02,
        },
        data=bd.DataSettings(exact=exact, verified="sure", improvements="refuse"),
    )
    q = generator(4, [*CAV_FREE, (4, 1)], [*RATES, 0.3])
    errors = confusion_matrix(4, pairs, chances)
    return model, Hidden(q, errors, first, {s - 1 for s in exact}, 0.3, 0.02)


ROWS = st.lists(
    st.tuples(
        st.sampled_from([0.5, 1.0, 3.0]),
        st.sampled_from(list(MEANS)),
        st.sampled_from([0, 0, 0, 1]),
    ),
    min_size=1,
    max_size=4,
)
FLEETS = st.lists(st.tuples(st.sampled_from(["1", "2", "2/3"]), ROWS), min_size=1, max_size=4)


def fleet_table(fleet):
    return pd.concat(
        history(
            np.cumsum([0, *(gap for gap, _, _ in rows)]),
            [first, *(r for _, r, _ in rows)],
            asset,
            sure=[0, *(sure for _, _, sure in rows)],
        )
        for asset, (first, rows) in enumerate(fleet)
    )


def written_out(rows):
    return rows["time"].tolist(), [MEANS[r] for r in rows["state"]], rows["sure"].tolist()


@pytest.mark.parametrize("exact", [[], [4]])
@given(fleet=FLEETS)
def test_hidden_likelihood_and_decoding_sum_over_every_true_path(exact, fleet):
    model, hidden = hidden_case(exact)
    records = fleet_table(fleet)
    fit = bd.given(model, records)
    smoothed, filtered = bd.true_states(fit), bd.true_states(fit, probabilities="filtered")
    total = 0.0
    for asset, rows in records.groupby("asset"):
        paths, mine = hidden.paths(*written_out(rows)), smoothed["asset"] == asset
        total += np.log(sum(paths.values()))
        assert paths[tuple(smoothed["most_likely"][mine] - 1)] == approx(
            max(paths.values()), rel=1e-10
        )
        np.testing.assert_allclose(
            smoothed[mine].iloc[:, 4:], hidden.marginals(*written_out(rows)), atol=1e-12
        )
        so_far = [hidden.marginals(*written_out(rows[: n + 1]))[-1] for n in range(len(rows))]
        np.testing.assert_allclose(filtered[mine].iloc[:, 4:], so_far, atol=1e-12)
    assert sum(fit.log_likelihoods) == approx(total, rel=1e-10)


@pytest.mark.parametrize(
    ("exact", "ratings"),
    [
        ([], ["2/3", "2/3", "1", "2/3", "4"]),
        ([4], ["1", "2/3", "2/3", "4", "4"]),
        ([2], ["1", "2", "2", "3", "2"]),
        ([2, 4], ["1", "2", "3", "3", "4"]),
        ([1, 2, 3, 4], ["1", "2", "3", "2", "2"]),
    ],
)
def test_vague_ratings_and_exact_entries_without_error(exact, ratings):
    times, sets = [0, 1, 2.5, 3, 7], [MEANS[rating] for rating in ratings]
    first = np.isin(range(4), list(sets[0])) / len(sets[0])
    hidden = Hidden(generator(4, CAV_FREE, RATES), np.eye(4), first, {s - 1 for s in exact})
    states = STATES if "2/3" in ratings else FOUR
    model = bd.Model(states, bd.Markov(CAV_FREE), parameters={"rate": RATES})
    fit = bd.given(model, bd.read_inspections(history(times, ratings), exact=exact))
    assert fit.log_likelihood == approx(np.log(sum(hidden.paths(times, sets).values())), rel=1e-12)
    np.testing.assert_allclose(
        bd.true_states(fit).iloc[:, 4:], hidden.marginals(times, sets), atol=1e-12
    )


@pytest.mark.parametrize("exact", [[], [4]])
def test_gradient_of_every_parameter_matches_finite_differences(exact):
    model, _ = hidden_case(exact)
    records = bd.simulate(model, assets=40, times=[0, 1, 3, 4], seed=1)
    records["by"], records["mended"] = (
        np.arange(len(records)) % 3,
        np.arange(len(records)) % 11 == 0,
    )
    error = bd.InspectorError(carry_over=True, gross=True)
    data = bd.DataSettings(exact=exact, inspector="by", repaired="mended")
    objective = Objective(
        Binding(bd.Model(STATES, model.process, inspector_error=error, data=data), records)
    )
    assert {"initial", "restart", "inspector_lean"} <= {p.name for p in objective.parameters}
    point = objective.centre + np.random.default_rng(0).normal(size=len(objective.centre))
    steps = 1e-5 * np.eye(len(point))
    differences = [(objective(point + h)[0] - objective(point - h)[0]) / 2e-5 for h in steps]
    assert objective(point)[1] == approx(differences, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("start", ["observed", "new"])
def test_with_no_error_the_likelihood_is_the_plain_one(simulated, start):
    records = pd.concat([simulated, history([0, 3, 5, 6], [1, 3, 2, 3], "improves")])
    plain = chain(0.3, 0.1, 0.2, start=start)
    expected = bd.given(plain, records).log_likelihood
    for error, values in [
        (bd.InspectorError(), {"confusion": [0] * 6}),
        (bd.InspectorError(matrix=np.eye(4)), {}),
        (bd.InspectorError([], carry_over=True, gross=True), {"carry_over": 0, "gross": 0}),
    ]:
        model = bd.Model(
            FOUR, plain.process, inspector_error=error, parameters=plain.parameters | values
        )
        assert bd.given(model, records).log_likelihood == approx(expected, rel=1e-12)


def test_a_long_history_does_not_underflow():
    """Here the paths that win in the end are, halfway, less likely than a float can hold."""
    ratings = np.repeat([2, 1], [1000, 3000])
    model = bd.Model(
        bd.States([1, 2]),
        bd.Markov(start="new"),
        inspector_error=bd.InspectorError(),
        parameters={"rate": 0.01, "confusion": [0.1, 0.2]},
    )
    in_first = np.log(np.where(ratings == 1, 0.9, 0.1)).cumsum() - 0.01 * np.arange(1, 4001)
    in_second = np.log(np.where(ratings == 1, 0.2, 0.8))[::-1].cumsum()[::-1]
    by_change = np.append(0, in_first[:-1]) + np.log(-np.expm1(-0.01)) + in_second
    fit, paths = bd.given(model, history(np.arange(1, 4001), ratings)), [*by_change, in_first[-1]]
    assert fit.log_likelihood == approx(logsumexp(paths), rel=1e-12)
    changed = np.exp(paths - logsumexp(paths)).cumsum()[:-1]
    np.testing.assert_allclose(bd.true_states(fit)["2"], changed, atol=1e-9)


def test_starting_new_adds_the_step_from_age_zero():
    model = chain(0.1, start="new", data={"built": "built"})
    records = history([2005, 2010], [1, 2], built=2001)
    assert bd.given(model, records).log_likelihood == approx(-0.4 + np.log(1 - np.exp(-0.5)))


def test_a_count_is_the_same_as_repeating_the_asset(truth, simulated):
    repeated = pd.concat(simulated.assign(asset=simulated["asset"] + copy) for copy in "abc")
    counted = bd.read_inspections(simulated.assign(n=3), count="n")
    assert bd.given(truth, counted).log_likelihood == approx(
        bd.given(truth, repeated).log_likelihood
    )


@given(st.integers(0, 1000))
def test_the_order_of_rows_changes_nothing(truth, simulated, seed):
    shuffled = simulated.sample(frac=1, random_state=seed)
    assert bd.given(truth, shuffled).log_likelihood == bd.given(truth, simulated).log_likelihood
    assert tally(truth, shuffled) == tally(truth, simulated)


@given(st.floats(-6, 8))
def test_the_unit_of_time_changes_no_likelihood(truth, simulated, power):
    scaled = chain(*np.array(truth.parameters["rate"]) / 10**power)
    found = bd.given(scaled, simulated.assign(time=simulated["time"] * 10**power)).log_likelihood
    assert found == approx(bd.given(truth, simulated).log_likelihood, rel=1e-11)


def test_cost_follows_the_variety_of_the_records_and_not_their_number(truth, simulated):
    forest = bd.given(truth, simulated).binding.likelihood.forest
    n_gaps, n_moves, n_roots = 5, 10, 6
    assert len(forest.nodes) <= n_roots + n_gaps * n_moves
    assert forest.counts[:, 0].sum() == 400 * 5
