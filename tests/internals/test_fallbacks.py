"""With a private part of a dependency broken, the result is the same and the user is told once."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import bayes_degrade as bd
from bayes_degrade.inference import random_ratings
from bayes_degrade.inference.pymc_priors import pm
from bayes_degrade.inference.tapes.translation import ON_NUMBERS
from bayes_degrade.inference.versions import group, import_arviz, numpy_mode
from bayes_degrade.internals import fallbacks, pymc_logprob, pytensor_numba, python_exit
from tests.cases import ROOT, history, quiet_fit


@pytest.fixture
def told(monkeypatch, caplog):
    """What has been said of fallbacks. None was in use before, and none stays in use."""
    assert not fallbacks.GIVEN_UP
    monkeypatch.setattr(fallbacks, "GIVEN_UP", set())
    return lambda: [each.message for each in caplog.records if each.name == fallbacks.__name__]


def remove(monkeypatch, module):
    monkeypatch.setitem(sys.modules, module, None)


def test_an_error_of_the_caller_is_not_blamed_on_a_dependency(told):
    halved = fallbacks.private("numba", "it is slow", lambda x: x / 2)(lambda x: x * 0.5)
    with pytest.raises(TypeError):
        halved(None)
    assert (halved(3), told()) == (1.5, [])


@pytest.mark.parametrize(("value", "way"), [("all", 1), ("xarray, numba", 1), ("xarray", 0)])
def test_the_user_can_force_a_fallback(told, monkeypatch, value, way):
    monkeypatch.setenv("BAYES_DEGRADE_PUBLIC_ONLY", value)
    either = fallbacks.private("numba", "it is slow", lambda: 1)(lambda: 0)
    assert (either(), either(), len(told())) == (way, way, way)


def sampled(truth, simulated):
    return quiet_fit(bd.Model(truth.states), simulated, seed=3, chains=2, draws=20, tune=30)


@pytest.fixture(scope="module")
def usual(truth, simulated):
    return sampled(truth, simulated).draws["rate"]


@pytest.mark.parametrize(
    ("package", "change"),
    [
        ("nutpie", lambda patch: patch.setattr("nutpie.__version__", "0.17.0")),
        ("nutpie", lambda patch: patch.delattr("nutpie.compile_pymc.CompiledPyMCModel")),
        ("pytensor", lambda patch: patch.setitem(ON_NUMBERS, "Exp", np.expm1)),
        ("numba", lambda patch: patch.delattr("numba.core.datamodel.default_manager")),
        pytest.param(
            "numba",
            lambda patch: patch.delattr("numba.core.types.function_type.CompileResultWAP"),
            marks=pytest.mark.whole_product,
        ),
    ],
)
def test_nuts_gives_the_same_draws(usual, truth, simulated, told, monkeypatch, package, change):
    change(monkeypatch)
    assert sampled(truth, simulated).draws["rate"] == approx(usual, rel=1e-6)
    [message] = told()
    assert message.startswith(f"A part of {package} ")


def test_a_nutpie_that_takes_neither_kind_of_model_is_refused(truth, simulated, told, monkeypatch):
    monkeypatch.setattr("nutpie.__version__", "1.0.0")
    remove(monkeypatch, "nutpie.compiled_pyfunc")
    with pytest.raises(bd.InputError, match=r'nutpie 1\.0\.0 cannot .* the sampler "pymc"'):
        sampled(truth, simulated)


@pytest.mark.filterwarnings("ignore:Numba will use object mode")
def test_an_operation_that_cannot_be_registered_runs_in_python(told, monkeypatch):
    import pytensor.tensor as pt
    from pytensor.graph import Op

    class Doubled(Op):
        itypes = otypes = (pt.dvector,)

        def perform(self, node, inputs, outputs):
            outputs[0][0] = 2 * inputs[0]

    with monkeypatch.context() as patch:
        patch.delattr("pytensor.link.numba.dispatch.basic.register_funcify_and_cache_key")
        pytensor_numba.register_in_numba(Doubled, lambda *_: (lambda x: 2 * x, "doubled"))
    x = pt.dvector()
    assert pm.compile([x], Doubled()(x), mode="NUMBA")([1.0, 4.0]).tolist() == [2, 8]
    assert len(told()) == 1


def test_each_degradation_keeps_its_own_log_density(told, monkeypatch):
    def log_density(variable):
        return pm.logp(variable, variable.owner.op.observed.ratings).sum().eval(mode=numpy_mode())

    with monkeypatch.context() as patch:
        remove(patch, "pymc.logprob.abstract")
        registered = pymc_logprob.register_log_density(random_ratings.DegradationRV, None)
    monkeypatch.setattr(random_ratings, "_REGISTERED", registered)
    model = bd.Model(bd.States([1, 2]))
    short, long = (bd.Degradation.dist(model, history([0, t], [1, 1]), rate=0.1) for t in (2, 7))
    assert type(short.owner.op) is not type(long.owner.op)
    variables = short, long, pickle.loads(pickle.dumps(long))
    assert list(map(log_density, variables)) == approx([-0.2, -0.7, -0.7])
    assert len(told()) == 1


def test_arviz_gets_the_same_groups(truth, simulated, told, monkeypatch, tmp_path):
    def groups():
        fit = sampled(truth, simulated)
        bd.save(fit, tmp_path / "fit.nc")
        saved = xr.load_dataset(tmp_path / "fit.nc", group="log_likelihood", engine="h5netcdf")
        lazy = [group(fit.idata, name) for name in ("log_likelihood", "posterior_predictive")]
        return [saved, *lazy, import_arviz().loo(fit.idata, pointwise=True).pareto_k]

    with pytest.MonkeyPatch.context() as patch, np.errstate(all="ignore"):
        patch.delattr("xarray.core.indexing.explicit_indexing_adapter")
        bd.given(truth, simulated).idata  # noqa: B018
    assert len(told()) == 1
    whole = groups()
    fallbacks.GIVEN_UP.clear()
    for one, other in zip(whole, groups(), strict=True):
        xr.testing.assert_allclose(one, other)


def test_records_are_read_alike(simulated, told, monkeypatch):
    expected = bd.read_inspections(simulated).to_frame()
    with monkeypatch.context() as patch:
        patch.delattr(pd.CategoricalDtype, "_from_fastpath")
        from bayes_degrade.internals.pandas_categories import of_distinct

        assert of_distinct(pd.Index(["b", "a"])).categories.tolist() == ["b", "a"]
    pd.testing.assert_frame_equal(bd.read_inspections(simulated).to_frame(), expected)
    assert len(told()) == 1


def test_an_interrupted_command_can_still_end(told, monkeypatch):
    monkeypatch.delattr("multiprocessing.util._run_finalizers")
    python_exit.release_semaphores()
    assert "semaphores" in told()[0]


KERNELS = f"""
import math
from bayes_degrade.internals import fallbacks
from bayes_degrade.kernels.compiled import inner, kernel, unmanaged

@inner
def large(x):
    return {" + ".join(f"math.sin({k} * x)" for k in range(1, 141))}

@inner
def small(x):
    return large(x) + 1

@unmanaged
def caller(x):
    return 2 * small(x)

print(caller(0.3), len(large.signatures))
if large.stats.cache_misses and not fallbacks.GIVEN_UP:
    assert "llvm.sin" not in caller.inspect_llvm(caller.signatures[0])
    assert "llvm.sin" in large.inspect_llvm(large.signatures[0])
"""


def run_kernels(folder, before=""):
    """Whether the large kernel was needed apart from its caller's file, and what was said."""
    (folder / "kernels.py").write_text(KERNELS)
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache"), "PYTHONPATH": str(ROOT)}
    line = [sys.executable, "-c", f"import numba\n{before}\nimport kernels"]
    done = subprocess.run(line, cwd=folder, env=env, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    value, n_needed = map(float, done.stdout.split())
    assert value == approx(2 * np.sin(0.3 * np.arange(1, 141)).sum() + 2)
    return bool(n_needed), done.stderr.splitlines()


def test_a_cached_kernel_brings_the_code_that_it_calls_and_survives_damage(tmp_path):
    assert run_kernels(tmp_path) == (True, [])
    files = list(tmp_path.rglob("*.code"))
    assert len(files) == 3
    assert run_kernels(tmp_path) == (False, [])
    for path in files:
        path.write_bytes(path.read_bytes()[:-1])
    assert run_kernels(tmp_path) == (True, [])


def test_kernels_run_without_the_private_parts_of_numba(tmp_path):
    changes = """
del numba.core.compiler.CompileResult._reduce
del numba.core.cpu.CPUTargetOptions.__base__._nrt
"""
    _, said = run_kernels(tmp_path, changes)
    assert len(said) == len(set(said)) == 2
    assert not list(tmp_path.rglob("*.code"))
