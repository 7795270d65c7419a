"""``fit_recurrent``: by NUTS, or by maximum likelihood."""

import dataclasses
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

import numpy as np
import xarray as xr
from scipy.optimize import minimize
from scipy.special import ndtri

from bayes_degrade.arguments import check_among, checked_seed
from bayes_degrade.arrays import FloatArray, Tensor, spread_points
from bayes_degrade.errors import FitWarning, InputError
from bayes_degrade.inference.diagnostics import diagnose
from bayes_degrade.inference.gradients import TRACED, with_gradient
from bayes_degrade.inference.objective import covariance_from, information
from bayes_degrade.inference.sampling import MOST_RUNS, Sampling
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.progress import working
from bayes_degrade.records.reading.sources import Source
from bayes_degrade.systems.recurrent.failures import Failures, read_failures
from bayes_degrade.systems.recurrent.fitted import RecurrentFit
from bayes_degrade.systems.recurrent.likelihood import TERMS, RecurrentLikelihood
from bayes_degrade.text import counted

N_NORMAL_DRAWS, REACH, WIDEST = 2048, 12.0, 2.0
"""The maximum is sought within REACH of the prior's centre. A coordinate whose standard error is
past WIDEST is not determined."""
FEW = 10


def fit_recurrent(
    failures: Failures | Source,
    *,
    renewal: Literal["exponential", "weibull", "gamma", "lognormal"] = "exponential",
    trend: Literal["constant", "power_law", "bathtub"] = "power_law",
    method: Literal["nuts", "mle"] = "nuts",
    seed: int | None = None,
    chains: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> RecurrentFit:
    """Fit a trend-renewal process to the ages at which assets failed.

    Parameters
    ----------
    failures
        The result of ``read_failures``, or what it takes.
    renewal, trend
        The defaults are the power-law Poisson process. A "constant" trend gives a renewal process,
        and a "bathtub" is the sum of a falling power law and a rising one.
    method, seed, chains, draws, tune, target_accept, progress
        As for ``fit``.

    Examples
    --------
    >>> truth = bd.TrendRenewal(trend=bd.Trend(rate=0.01, shape=2))
    >>> rows = bd.simulate_failures(truth, assets=2000, until=20, seed=1)
    >>> bd.fit_recurrent(rows, method="mle").summary["estimate"].round().tolist()
    [10.0, 2.0]
    """
    check_among("method", method, ("nuts", "mle"))
    stated = {"chains": chains, "draws": draws, "tune": tune, "target_accept": target_accept}
    stated = {name: value for name, value in stated.items() if value is not None}
    sampling, seed = Sampling(**stated), checked_seed(seed)  # type: ignore[arg-type]
    likelihood = RecurrentLikelihood(read_failures(failures), renewal, trend)
    if not len(likelihood.failures.time):
        raise InputError(
            f"{likelihood.failures.name} has no failures, so there is nothing to fit. Check that "
            "the event is 1 at a failure."
        )
    with working("Maximising the likelihood (a first run also compiles)", progress):
        result, point = _by_likelihood(likelihood)
    if method == "nuts":
        result = _by_nuts(likelihood, result, point, sampling, seed, progress, not stated)
    for sentence in result.problems + result.warnings:
        warnings.warn(sentence, FitWarning, stacklevel=2)
    return result


def recurrent_log_likelihood(
    failures: Failures | Source,
    *,
    scale: Tensor,
    shape: Tensor = 1.0,
    renewal: Literal["exponential", "weibull", "gamma", "lognormal"] = "exponential",
    renewal_shape: Tensor = 1.0,
) -> Tensor:
    """The log-likelihood as a PyTensor variable, for a ``pm.Potential`` under priors of your own.

    The parameters are those of a ``RecurrentFit``. ``scale`` and ``shape`` may have several terms.

    Examples
    --------
    >>> rows = pd.DataFrame({"asset": "a", "time": [3, 10], "failed": [1, 0]})
    >>> round(float(bd.recurrent_log_likelihood(rows, scale=1.0).eval(mode="FAST_COMPILE")), 9)
    -10.0
    """
    import pytensor.tensor as pt

    from bayes_degrade.inference.tensors import TENSORS

    scale, shape, own = (pt.as_tensor(x).flatten() for x in (scale, shape, renewal_shape))
    values = dict(zip(("scale", "shape"), pt.broadcast_arrays(scale, shape), strict=True))
    values |= {} if renewal == "exponential" else {"renewal_shape": own}
    likelihood = RecurrentLikelihood(read_failures(failures), renewal, "power_law")
    return likelihood.log_likelihood({n: pt.cast(v, "float64") for n, v in values.items()}, TENSORS)


def _by_likelihood(likelihood: RecurrentLikelihood) -> tuple[RecurrentFit, FloatArray]:
    """Also the posterior's mode."""
    centre, spread = likelihood.prior
    function = partial(
        with_gradient,
        lambda free: likelihood.log_likelihood(likelihood.values(free, TRACED), TRACED),
    )

    def search(start: FloatArray, prior: float) -> Any:
        def loss(point: FloatArray) -> tuple[float, FloatArray]:
            (value, gradient), z = function(point), prior * (point - centre) / spread
            if not np.isfinite(gradient.sum() + value):
                return 1e100, np.zeros(len(point))
            return float(z @ z / 2 - value) / size, (z / spread - gradient) / size

        bounds = np.column_stack([centre - REACH, centre + REACH])
        options = {"ftol": 1e-15, "gtol": 1e-9}
        return minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    size = len(likelihood.failures.time)
    starts = [centre, *(centre + np.random.default_rng(0).normal(size=(4, len(centre))))]
    with np.errstate(all="ignore"):
        modes = sorted((search(start, 1.0) for start in starts), key=lambda found: found.fun)
        best = min((search(mode.x, 0.0) for mode in modes), key=lambda found: found.fun)
        covariance = covariance_from(np.nan_to_num(information(function, best.x)))
    z = ndtri(spread_points(len(centre), N_NORMAL_DRAWS))
    variances, directions = np.linalg.eigh(covariance)
    points = (best.x + z * np.sqrt(variances.clip(0)) @ directions.T).clip(
        centre - REACH, centre + REACH
    )
    unsettled = np.diag(covariance).max() > WIDEST**2 or abs(best.x - centre).max() > REACH - 1e-3
    problem = (
        "The records do not determine every parameter, so the maximum and its intervals mean "
        'little. Use the method "nuts", or a simpler `trend` or `renewal`.'
    )
    few = f"There are only {counted(size, 'failure')}, so the records say little of the trend."
    ties = (
        f"{counted(likelihood.n_ties, 'failure')} came at the time of the one before. Each such "
        f"gap is taken as under {likelihood.failures.resolution:g}."
    )
    result = RecurrentFit(
        failures=likelihood.failures,
        renewal=likelihood.renewal,
        trend=likelihood.trend,
        method="mle",
        posterior=_labelled(likelihood, points[np.newaxis]),
        mode=likelihood.values(best.x, NUMPY),
        log_likelihood=float(-best.fun * size),
        problems=(problem,) * bool(unsettled),
        warnings=(few,) * (1 < size < FEW) + (few.replace("are", "is"),) * (size == 1),
        notes=likelihood.failures.notes + (ties,) * bool(likelihood.n_ties),
    )
    return result, modes[0].x


def _by_nuts(
    likelihood: RecurrentLikelihood,
    baseline: RecurrentFit,
    mode: FloatArray,
    sampling: Sampling,
    seed: int,
    progress: bool,
    may_retry: bool,
) -> RecurrentFit:
    with working("Compiling the model (quick after its first run)", progress):
        from bayes_degrade.inference.nutpie_sampler import run_nutpie

        compiled = _compiled(likelihood)
    for runs_left in reversed(range(MOST_RUNS if may_retry else 1)):
        points, statistics, seconds = run_nutpie(*compiled, [mode], [], sampling, seed, progress)
        posterior = _labelled(likelihood, points)
        kept = xr.Dataset({name: (("chain", "draw"), v) for name, v in statistics.items()})
        diagnostics, problems = diagnose(posterior, kept, seconds)
        if not (problems and runs_left):
            break
        sampling = sampling.more_careful(bool(diagnostics.divergences))
    led = "The records do not determine every parameter, so some are led by the prior."
    return dataclasses.replace(
        baseline,
        method="nuts",
        posterior=posterior,
        sample_stats=kept.assign_coords(chain=posterior.chain, draw=posterior.draw),
        diagnostics=diagnostics,
        seed=seed,
        problems=tuple(problems),
        warnings=baseline.warnings + (led,) * bool(baseline.problems),
    )


def _compiled(likelihood: RecurrentLikelihood) -> tuple[Callable[..., Any], tuple[np.ndarray, ...]]:
    from bayes_degrade.inference.nuts import compiled_density, of_flat
    from bayes_degrade.inference.pymc_model import pm
    from bayes_degrade.inference.tensors import TENSORS

    centre, spread = likelihood.prior
    with pm.Model() as model:
        free = pm.Normal("free", TENSORS.data(centre), TENSORS.data(spread), shape=len(centre))
        values = likelihood.values(free, TENSORS)
        pm.Potential("failures", likelihood.log_likelihood(values, TENSORS))
    flat, [logp] = of_flat({model.value_vars[0]: slice(0, len(centre))}, [model.logp()])
    return compiled_density(flat, logp)


def _labelled(likelihood: RecurrentLikelihood, points: FloatArray) -> xr.Dataset:
    values = likelihood.values(points, NUMPY)
    dims = {name: "renewal" if name == "renewal_shape" else "term" for name in values}
    labels = {"term": TERMS[likelihood.trend], "renewal": ["all"]}
    coords = {"chain": np.arange(points.shape[0]), "draw": np.arange(points.shape[1])}
    return xr.Dataset(
        {name: (("chain", "draw", dims[name]), array) for name, array in values.items()},
        coords | {dim: labels[dim] for dim in dims.values()},
    )
