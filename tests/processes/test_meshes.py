"""A mesh never changes: refining gives a new likelihood, in a new binding."""

from types import SimpleNamespace

import numpy as np
import pytest

import bayes_degrade as bd
from bayes_degrade.arrays import with_axis
from bayes_degrade.inference.gradients import TRACED
from bayes_degrade.model.binding import Binding
from bayes_degrade.processes.meshes import Integrated
from tests.cases import history


def test_refining_leaves_the_binding_as_it_was():
    values = {"rate": np.array([0.01, 0.3]), "shape": np.array([2.0, 0.6])}
    coarse = Binding(bd.Model(bd.States([1, 2, 3]), bd.PowerLaw()), history([1, 20], [1, 2]))
    mesh, before = coarse.likelihood.mesh, coarse.likelihood.log_likelihood(values, TRACED)
    fine, _ = coarse.refined(with_axis(values), 1e-8)

    assert coarse.likelihood.mesh == mesh != fine.likelihood.mesh
    assert coarse.likelihood.log_likelihood(values, TRACED) == before
    # The one jump comes at some age t, and no other follows it.
    t = np.linspace(1, 20, 200_001)
    exact = np.trapezoid(0.02 * t * np.exp(0.01 * (1 - t**2) + 0.3 * (t**0.6 - 20**0.6)), t)
    assert abs(before - np.log(exact)) > 1e-5
    assert fine.likelihood.log_likelihood(values, TRACED) == pytest.approx(np.log(exact), abs=1e-6)
    assert fine.refined(with_axis(values), 1e-8)[0] is fine
    assert fine.recounted(2 * fine.histories.count).likelihood.mesh == fine.likelihood.mesh
    with pytest.raises(AttributeError):
        coarse.likelihood.mesh = fine.likelihood.mesh


def test_a_mesh_for_sampling_has_no_refinement_that_it_does_not_need():
    """Only the first two numbers matter here, and neither helps without the other."""

    class Made(Integrated):
        outlook = state_probabilities = state_sampler = None

        def build(self, mesh):
            def value(values, _):
                return values["x"][0] * 1000.0 ** -min(mesh[:2])

            return SimpleNamespace(cost=1e6 * 1.3 ** sum(mesh), log_likelihood=value)

    made = Binding(bd.Model(bd.States([1, 2])), history([0, 1], [1, 2])).likelihood
    made, draws = Made(made.dynamics, made.observer, (0, 0, 0)), {"x": np.array([[1.0], [2.0]])}
    assert made.refined(draws, 0.05)[0].mesh == (1, 1, 1)
    pruned, error = made.refined(draws, 0.05, afresh=True)
    assert pruned.mesh == (1, 1, 0)
    assert error == pytest.approx((0.5 + 0.05 * 1.5) * (1e-3 - 1e-6))
