"""Distributions of PyMC and PreliZ as the keys of a statement, so that a fit can be saved."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numpy as np

from bayes_degrade.errors import InputError

N_POINTS = 4001


def import_preliz() -> ModuleType:
    """PreliZ, less the change that its import makes to every later plot."""
    import matplotlib

    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import preliz

    return preliz


@contextmanager
def calling_preliz() -> Iterator[None]:
    """Within it, PreliZ compiles in silence, and without fast-math.

    With that, its code rounds differently when just compiled and when read from the cache, and
    NUTS turns the last digit of a prior into other draws.
    """
    import_preliz()
    exact = importlib.import_module("pytensor").config.change_flags(numba__fastmath=False)
    with exact, warnings.catch_warnings(action="ignore"):
        yield


def is_foreign(value: Any) -> bool:
    """Whether it comes from one of the two libraries."""
    homes = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    return bool(homes & {"preliz", "pytensor"})


def as_keys(distribution: Any, place: str) -> dict[str, Any]:
    """A PyMC distribution that PreliZ lacks becomes a fine table of its density."""
    if type(distribution).__module__.startswith("preliz"):
        return _of_preliz(distribution, place)
    pymc = importlib.import_module("pymc")  # Whoever made the distribution has imported it.
    try:
        if distribution.name is not None or distribution.dtype.startswith("int"):
            raise TypeError
        draws = pymc.draw(distribution, 20_000, random_seed=0)
        tried = [pymc.logp(distribution, draw).eval() for draw in draws[:2]]
    except (TypeError, AttributeError, NotImplementedError, RuntimeError):
        raise InputError(
            f"{place} is not a continuous distribution that can be drawn from. Make one with "
            ".dist(), as in pm.Gamma.dist(2, 10). For a prior that depends on other variables, "
            "build your own PyMC model around pymc_log_likelihood."
        ) from None
    try:
        twin = import_preliz().from_pymc(distribution)
        if type(twin).__name__ == "Dirichlet" or np.allclose(twin.logpdf(draws[:2]), tried):
            return _of_preliz(twin, place)
    except Exception:  # PreliZ reports a distribution that it lacks in many ways.
        pass
    if draws.ndim > 1:
        raise InputError(f"{place} is a vector. Give a list with a distribution for each label.")
    ordered = np.quantile(draws, np.sin(np.linspace(0, np.pi / 2, N_POINTS // 2)) ** 2)
    tails = np.ptp(ordered) * np.geomspace(1e-6, 3, N_POINTS // 4)
    points = np.unique(np.concatenate([ordered[0] - tails, ordered, ordered[-1] + tails]))
    vector = importlib.import_module("pytensor.graph.replace").vectorize_graph
    value = distribution.type()
    logs = vector(pymc.logp(distribution, value), {value: pymc.math.constant(points)}).eval()
    inside = np.isfinite(logs) & (logs > -600)
    return {
        "distribution": "Interpolated",
        "x_points": points[inside].tolist(),
        "pdf_points": np.exp(logs[inside]).tolist(),
    }


def _of_preliz(distribution: Any, place: str) -> dict[str, Any]:
    name = type(distribution).__name__
    if name == "Mixture":
        arguments = {
            "dists": [_of_preliz(part, place) for part in distribution.dist],
            "weights": np.asarray(distribution.weights).tolist(),
        }
    elif name == "Truncated":
        arguments = {"dist": _of_preliz(distribution.dist, place)}
        arguments |= {key: float(getattr(distribution, key)) for key in ("lower", "upper")}
    elif getattr(distribution, "is_frozen", False):
        pairs = zip(distribution.param_names, distribution.params, strict=True)
        arguments = {key: np.asarray(value, dtype=np.float64).tolist() for key, value in pairs}
    else:
        raise InputError(f"{place} is a {name} with no values for its parameters. Give it some.")
    finite = {k: v for k, v in arguments.items() if not (isinstance(v, float) and np.isinf(v))}
    return {"distribution": name, **finite}
