"""The kernels for large forests, against the general ones, which are held to enumeration."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import bayes_degrade as bd
from bayes_degrade.arrays import chunks, each_draw, thin_draws, with_axis
from bayes_degrade.inference.gradients import TracedBackend, with_gradient
from bayes_degrade.inference.objective import Objective
from bayes_degrade.inference.tensors import TENSORS, QuickBackend, backend_for
from bayes_degrade.kernels import decoding
from bayes_degrade.model.binding import Binding
from bayes_degrade.processes import forest_likelihood, markov_likelihood, sweeps
from bayes_degrade.processes.backend import NUMPY
from tests.cases import FOUR, history, quiet_fit

ERROR = {"inspector_error": bd.InspectorError()}
JOBS = pd.DataFrame({"asset": range(0, 150, 3), "time": 4.5, "action": "patch"})
CASES = {
    "error and repairs": (bd.Markov(repairs=True), ERROR | {"covariates": "kind"}),
    "error in steps": (bd.Discrete(transitions="worse"), ERROR),
    "work": (bd.Markov(), ERROR | {"work": {"patch": {"outcome": "estimated"}}}),
    "one effect": (bd.Markov(repairs=True), {"covariates": "x"}),
    "one effect in steps": (bd.Discrete(transitions="worse", repairs=True), {"covariates": "x"}),
    "a changing effect": (bd.Markov(repairs=True), {"covariates": "load"}),
    "a changing effect in steps": (bd.Discrete(), {"covariates": "load"}),
    "several effects in steps": (
        bd.Discrete(),
        {"covariates": bd.Covariates("x", by_transition=True)},
    ),
}


class Only(TracedBackend):
    """Takes one of the two formulas."""

    def __init__(self, quick, insist=False):
        self.quick, self.insist, self.calls = quick, insist, 0

    def either(self, quick, general):
        self.calls += 1
        return quick(self.insist) if self.quick else general()


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(markov_likelihood, "FEWEST_NODES", 0)
    monkeypatch.setattr(sweeps, "BLOCK", 16)


def simulated(n_assets=150, n_visits=6):
    rng = np.random.default_rng(3)
    shape = n_assets, n_visits
    times = rng.choice([1, 2, 3], shape).cumsum(axis=1)
    states = (rng.integers(1, 3, (n_assets, 1)) + (rng.random(shape) < 0.25).cumsum(axis=1)).clip(
        max=4
    )
    own = {"asset": np.arange(n_assets), "x": rng.normal(size=n_assets)}
    own["kind"] = rng.choice(["oak", "elm"], n_assets)
    rows = {name: column.repeat(n_visits) for name, column in own.items()}
    table = pd.DataFrame(rows | {"time": times.ravel(), "state": states.ravel()})
    return table.assign(load=rng.normal(size=len(table)))


def objective_of(name):
    process, keys = CASES[name]
    table = simulated()
    if "changing" in name:  # A row with no rating cuts a step in two.
        table["state"] = table["state"].astype("Int64").mask(table.index % 24 == 2)
    records = bd.read_inspections(table, **({"work": JOBS} if "work" in keys else {}))
    return Objective(Binding(bd.Model(FOUR, process, **keys), records))


def assert_alike(objective, point, quick):
    (value, slopes), (expected, expected_slopes) = (
        with_gradient(lambda at, xp=xp: objective.formula(at, xp), point)
        for xp in (quick, Only(False))
    )
    assert quick.calls == 1
    assert value == approx(expected, rel=1e-11)
    assert slopes == approx(expected_slopes, rel=1e-7, abs=1e-7)
    assert objective.height(point) == approx(expected, rel=1e-11)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("faster", [0, 4])
def test_a_quick_kernel_has_the_value_and_gradient_of_the_general_one(name, faster):
    objective = objective_of(name)
    point = objective.centre + np.random.default_rng(0).normal(0, 0.3, len(objective.centre))
    point[:3] += faster
    assert_alike(objective, point, Only(True))


def test_tasks_on_threads_add_up(monkeypatch):
    monkeypatch.setattr(sweeps, "NODES_A_TASK", -300)
    objective = objective_of("error in steps")
    assert_alike(objective, objective.centre, Only(True))


def test_a_long_history_is_lifted_clear_of_underflow():
    states = np.random.default_rng(0).integers(1, 5, 3000)
    model = bd.Model(FOUR, bd.Markov(repairs=True), **ERROR)
    objective = Objective(Binding(model, history(np.arange(3000), states)))
    assert objective.height(objective.centre) < -3000
    assert_alike(objective, objective.centre, Only(True))


@pytest.mark.parametrize("name", ["one effect", "one effect in steps"])
def test_effects_too_far_apart_for_a_polynomial_are_worked_out_one_by_one(name):
    objective = objective_of(name)
    point = objective.centre.copy()
    point[objective.parts["rate" if name == "one effect" else "probability"]] -= 25
    point[-1] = 20
    assert np.isnan(objective.formula(point, Only(True)))
    assert_alike(objective, point, Only(True, insist=True))


def test_a_sampler_keeps_the_general_kernel_where_the_quick_one_underflows():
    model = bd.Model(FOUR, **ERROR, data=bd.DataSettings(verified="sure"))
    records = history([0, 1, 2, 5000], [1, 1, 1, 1], sure=[0, 0, 0, 1])
    objective = Objective(Binding(model, records))
    for log_rate, kind in [(-8.0, QuickBackend), (0.0, type(TENSORS))]:
        point = objective.centre.copy()
        point[:3] = log_rate
        assert type(backend_for(lambda xp, at=point: objective.formula(at, xp))) is kind
    assert -5100 < objective.formula(point, NUMPY) < -5000


def test_steps_that_are_cut_in_two_leave_the_rest_to_be_interpolated():
    objective = objective_of("a changing effect")
    chain, values = objective.binding.likelihood, objective.values(objective.centre)
    assert chain.forest.depth.max() == 2
    assert chain.interpolates(chain.observer.tables(values, NUMPY))


@pytest.mark.parametrize("name", ["one effect", "one effect in steps"])
def test_padded_matrices_are_the_general_ones(name, monkeypatch):
    objective = objective_of(name)
    chain, values = objective.binding.likelihood, objective.values(objective.centre + 0.4)
    found = chain.steps(values).matrices
    monkeypatch.setattr(markov_likelihood, "FEWEST_NODES", 10**9)
    assert found == approx(chain.steps(values).matrices, rel=1e-12, abs=0)


@pytest.mark.parametrize("name", ["error and repairs", "work"])
def test_stretches_have_the_probabilities_of_the_recursion_in_logs(name):
    objective = objective_of(name)
    chain = objective.binding.likelihood
    steps, nodes = chain.steps(objective.values(objective.centre)), chain.forest.nodes
    ends, starts = chain.forest.stretches.ends, chain.forest.stretches.starts
    in_logs = decoding.filter_states(*steps, nodes)
    smoothed = decoding.smooth_states(steps.matrices, *in_logs, nodes, ends, starts)
    # So small an emission table leaves some stretches to the logarithms, and changes no result.
    for factor in (1.0, 1e-25):
        scaled, found = (
            steps._replace(emission=steps.emission * factor),
            np.zeros((2, *smoothed.shape)),
        )
        chain._add_states(scaled, ends, starts, *found)
        assert np.allclose(found[1], smoothed, rtol=1e-9, atol=1e-14)
        assert np.allclose(found[0, starts[1:] - 2], in_logs[-1][nodes[ends, 0]], rtol=1e-9)
        assert np.allclose(chain._filtered(np.arange(len(nodes)), scaled), in_logs[-1], rtol=1e-9)


@pytest.mark.parametrize("name", ["one effect", "a changing effect", "a changing effect in steps"])
def test_interpolated_parts_are_those_of_the_matrices(name, monkeypatch):
    objective = objective_of(name)
    binding, values = objective.binding, objective.values(objective.centre + 0.4)
    asset, scored = np.cumsum(binding.histories.ratings.first) - 1, binding.observation.later
    with monkeypatch.context() as patched:
        patched.setattr(binding.likelihood, "steps", None)
        found = binding.parts(None, asset, scored).terms(values)
    monkeypatch.setattr(markov_likelihood, "FEWEST_NODES", 10**9)
    assert found == approx(binding.parts(None, asset, scored).terms(values), abs=1e-9)


def test_present_states_in_single_precision_give_the_same_lives_to_a_millionth(monkeypatch):
    model, records, found = bd.Model(FOUR, **ERROR), simulated(40), []
    for most in (10**9, 0):
        monkeypatch.setattr(forest_likelihood, "MOST_IN_FULL", most)
        fit = quiet_fit(model, records, method="mle")
        tables = bd.remaining_life(fit), bd.failure_probability(fit), bd.forecast(fit)
        found.append(np.hstack([own.select_dtypes(float).to_numpy().ravel() for own in tables]))
    assert fit.outlook[0].present.dtype == np.float32
    assert found[1] == approx(found[0], rel=1e-6, abs=1e-6)


def test_true_states_are_the_same_in_any_parts_and_in_single_precision(monkeypatch, tmp_path):
    fit = quiet_fit(bd.Model(FOUR, **ERROR), simulated(40), method="mle")
    kinds = "smoothed", "filtered"
    whole = [bd.true_states(fit, probabilities=kind) for kind in kinds]
    monkeypatch.setattr(forest_likelihood, "MOST_IN_FULL", 0)
    monkeypatch.setattr(forest_likelihood, "chunks", lambda n, _: chunks(n, 4_000_000 // 35))
    fit = fit.with_records(fit.records)
    for kind, expected in zip(kinds, whole, strict=True):
        found = bd.true_states(fit, probabilities=kind)
        assert found["1"].dtype == np.float32
        pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-6, atol=1e-30)
    bd.write_results(fit, tmp_path, save_fit=False)
    written = pd.read_csv(tmp_path / "true_states.csv")
    assert written.to_numpy() == approx(whole[0].to_numpy(), rel=1e-6, abs=1e-30)


def test_a_vast_fleet_is_predicted_under_fewer_draws(monkeypatch):
    fit = quiet_fit(bd.Model(FOUR, **ERROR), simulated(40), method="laplace", seed=1)
    monkeypatch.setattr(forest_likelihood, "MOST_HELD", 0)
    assert fit.with_records(fit.records).outlook[0].n_draws > 128
    monkeypatch.setattr(forest_likelihood, "CASES_A_PATTERN", 1)
    assert fit.binding.likelihood.outlook(thin_draws(fit.draws, 128), None)[0].n_draws == 128
    some = map(with_axis, each_draw(thin_draws(fit.draws, 32)))
    each = [fit.binding.likelihood.outlook(draw, None)[0] for draw in some]
    times = np.array([3.0, 20.0])
    expected = np.mean([own.failed_by(times) for own in each], axis=0)
    assert fit.outlook[0].failed_by(times) == approx(expected)
