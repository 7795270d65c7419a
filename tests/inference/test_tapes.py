"""A tape gives what PyTensor's own Python gives, for each operation that it translates."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from pytensor.gradient import disconnected_grad as fixed
from pytensor.graph import FunctionGraph
from pytest import approx

from bayes_degrade.inference.densities import taped_density
from bayes_degrade.inference.pymc_priors import pm
from bayes_degrade.inference.tapes.translation import translated

RNG = np.random.default_rng(1)
TABLE = pytensor.shared(RNG.normal(size=(5, 3)))
PICKS = pytensor.shared(np.array([3, 0, 3, -1]))


def cell(x):
    return pt.cast(fixed(pt.clip(3 * x, -4.5, 4.5)), "int64")


FORMULAS = {
    "arithmetic": lambda x: x * x[::-1] - x / (3 + x**2) + abs(x) ** 1.5 + 2.0**x - pt.sqr(x),
    "logarithms": lambda x: pt.log1p(pt.exp(x)) + pt.expm1(x) * pt.log(pt.sqrt(1 + x * x)),
    "hyperbolic": lambda x: pt.arcsinh(5 * x) + pt.sinh(x) + pt.cosh(x),
    "special": lambda x: pt.erfc(x) + pt.gammaln(pt.exp(3 * x)),
    "logistic": lambda x: pt.sigmoid(x) + pt.softplus(900 * x) + pt.log1mexp(-pt.exp(2 * x)),
    "bounds": lambda x: pt.clip(x, -0.5, x[0] ** 2) + pt.maximum(x, x[1]) * pt.minimum(x, 0.2),
    "logic": lambda x: pt.switch((x > 0) & ~(x >= 1) | (x <= -1) | pt.eq(x, x[2]), x**3, -x),
    "not finite": lambda x: x * pt.isnan(pt.log(fixed(x))) + x * pt.isinf(pt.exp(900 * fixed(x))),
    "known choice": lambda x: pt.switch(np.arange(12) % 3, x**2, np.arange(12.0)),
    "broadcasting": lambda x: pt.exp(x[:3, None] * x[None, 3:7] + pt.zeros((2, 1, 1))),
    "sums": lambda x: pt.exp(x.reshape((2, 3, 2)).sum(axis=(0, 2))) * x[:0].sum() + x.sum() ** 2,
    "other reductions": lambda x: x.reshape((3, 4)).max(0) * x[:5].min() * (x > -1).all(),
    "cumulative": lambda x: pt.cumsum(x.reshape((2, 6)), axis=1) ** 2 + pt.cumsum(x)[-3],
    "joining": lambda x: pt.concatenate([x[:3], np.ones(2), pt.stack([x[4], 2.0, x[0]])]) ** 3,
    "picking": lambda x: x[PICKS] * x.reshape((4, 3))[PICKS, [0, 1, 0, 2]] + x[1::3],
    "picking columns": lambda x: x.reshape((3, 4))[:, PICKS] ** 2,
    "setting": lambda x: pt.inc_subtensor(pt.set_subtensor(x[:2], 3.0)[PICKS], x[5] ** 2) ** 2,
    "table": lambda x: TABLE[cell(x)] * x[:, None],
    "products": lambda x: (TABLE @ x.reshape((3, 4))).T @ (TABLE @ x[:3]) + x @ x,
    "wide products": lambda x: (x[:2, None] @ x[None]) ** 2,
    "batched products": lambda x: x.reshape((2, 2, 3)) @ x[:6].reshape((3, 2)),
    "solving": lambda x: pt.linalg.solve(x[:9].reshape((3, 3)), x[9:], b_ndim=1),
    "batched solving": lambda x: pt.linalg.solve(x.reshape((3, 2, 2)), TABLE[:2]),
    "nothing varies": lambda x: 0 * x.shape[0] + TABLE + pt.zeros_like(x)[0],
}


def both(formula):
    x = pt.dvector(shape=(12,))
    flat = formula(x).ravel()
    value = flat @ pt.cos(pt.arange(flat.shape[0], dtype="float64"))
    outputs = [value, pt.grad(value, x, disconnected_inputs="ignore")]
    theirs = pytensor.function([x], outputs, mode=pytensor.compile.Mode("py", None))
    return translated(
        x, FunctionGraph(outputs=outputs, clone=False), np.linspace(-1, 2, 12) ** 3
    ), theirs


def assert_alike(tape, theirs):
    for point in np.random.default_rng(2).normal(size=(5, 12)):
        with np.errstate(all="ignore"):
            expected = np.hstack(theirs(point))
        assert np.hstack(tape(point)) == approx(expected, rel=1e-10, abs=1e-12)


@pytest.mark.parametrize("name", FORMULAS)
def test_the_value_and_gradient_are_pytensors(name):
    tape, theirs = both(FORMULAS[name])
    assert_alike(tape, theirs)
    assert not tape.pauses


def test_any_other_operation_runs_in_python():
    tape, theirs = both(lambda x: pt.exp(pt.tan(x) * pt.sort(x)[3] / 50))
    assert_alike(tape, theirs)
    assert tape.pauses


def test_threads_can_share_a_tape():
    tape, points = both(FORMULAS["products"])[0], np.random.default_rng(3).normal(size=(2000, 12))
    with ThreadPoolExecutor(4) as pool:
        assert [own[0] for own in pool.map(tape, points)] == [tape(own)[0] for own in points]


def test_a_parameter_out_of_its_range_has_no_density():
    with pm.Model() as model:
        pm.Normal("seen", 0, pm.Flat("sd"), observed=2.0)
    tape = taped_density(model, {model.value_vars[0]: slice(0, 1)}, np.ones(1))
    assert tape(np.array([-1.0]))[0] == -np.inf
    value, [slope] = tape(np.array([4.0]))
    assert (value, slope) == approx((-1 / 8 - np.log(4 * (2 * np.pi) ** 0.5), 4 / 64 - 1 / 4))
