"""Laplace's approximation of a posterior, checked and corrected by importance sampling.

The normal is in the coordinates of ``geometry``: at scipy's mode, with the curvature from
differences of the exact gradient. ArviZ smooths the weights. The Laplace fit of pymc-extras would
need a second derivative, which the kernels lack, or else the optimiser's rough estimate of it.
"""

import time
from collections.abc import Callable, Iterable, Sequence
from functools import partial

import numpy as np

from bayes_degrade.arrays import FloatArray, one_thread
from bayes_degrade.inference.convergence import LOWEST_ESS
from bayes_degrade.inference.geometry import fit_geometry
from bayes_degrade.inference.nested_laplace import Hierarchy, nested_proposal
from bayes_degrade.inference.objective import Density
from bayes_degrade.inference.sampling import Diagnostics, Run
from bayes_degrade.inference.versions import FEWEST_SMOOTHED, smoothed_weights
from bayes_degrade.kernels.geometry import to_free
from bayes_degrade.progress import counting

HIGHEST_K, N_DRAWS = 0.7, 1000
MOST_BATCHES = 8
"""Where the weights are too uneven, it tries up to this many times the draws that it keeps."""


def run_laplace(
    density: Density,
    starts: Sequence[FloatArray],
    groups: Sequence[slice],
    n_draws: int,
    seed: int,
    progress: bool,
    hierarchy: Hierarchy | None = None,
    heights_at: Callable[[FloatArray], Iterable[float]] | None = None,
    stated: Sequence[int] = (),
) -> tuple[Run, Diagnostics, list[str]]:
    """One chain of draws, with any problem. They are resampled only if the weights are sound.

    The spreads of a ``hierarchy`` are integrated out. ``heights_at`` is a quicker way to the
    density of many points.
    """
    started, rng = time.perf_counter(), np.random.default_rng(seed)
    if hierarchy:
        propose = nested_proposal(density, starts[0], groups, hierarchy)
    else:
        propose = partial(_drawn, fit_geometry(density, starts, groups, stated=stated))
    batches: list[tuple[FloatArray, FloatArray, FloatArray]] = []
    while len(batches) < MOST_BATCHES:
        with one_thread():
            points, proposed = propose(n_draws, rng)
        each = heights_at(points) if heights_at else (density(point)[0] for point in points)
        tried = counting(each, "Checking the approximation", n_draws, progress)
        heights = np.nan_to_num(list(tried), nan=-1e30, neginf=-1e30)
        batches.append((points, heights, heights - proposed))
        log_weights, k = smoothed_weights(np.concatenate([batch[2] for batch in batches]))
        ess = float(1 / np.exp(2 * log_weights).sum())
        # More are drawn only while there is hope that they will be worth enough.
        hopeful = n_draws >= N_DRAWS and ess / len(batches) * MOST_BATCHES > LOWEST_ESS
        if (ess >= LOWEST_ESS and k <= HIGHEST_K) or not hopeful:
            break
    points, heights, _ = map(np.concatenate, zip(*batches, strict=True))
    weights, kept, problems = np.exp(log_weights), np.arange(n_draws), []
    if k > HIGHEST_K and n_draws >= FEWEST_SMOOTHED:
        problems.append(
            f"The Laplace approximation is poor: Pareto k is {k:.2f}, and should be under "
            f'{HIGHEST_K}. Its intervals may be far out. Use the method "nuts", on a part of the '
            "records if need be."
        )
    else:
        places = (kept + rng.random()) / n_draws
        kept = rng.permutation(np.searchsorted(weights.cumsum(), places).clip(max=len(points) - 1))
        if ess < LOWEST_ESS:
            problems.append(
                f"The approximation's draws are worth only {ess:.0f} of the posterior's, and "
                f'should be worth {LOWEST_ESS}. Raise `draws`, or use the method "nuts".'
            )
    seconds = time.perf_counter() - started
    found = Diagnostics(sampling_seconds=seconds, pareto_k=k, importance_ess=ess)
    run = Run(points[np.newaxis, kept], {"lp": heights[np.newaxis, kept]}, seconds)
    return run, found, problems


def _drawn(
    shape: FloatArray, n_draws: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Points (draw, coordinate), and the log of the density that they come from."""
    size = shape.shape[1]
    # Under a normal's own thin tails, the log of a rate has weights with no variance.
    df = 8 + 2 * size
    drawn = rng.standard_normal((n_draws, size)) / np.sqrt(rng.chisquare(df, (n_draws, 1)) / df)
    proposed = -(df + size) / 2 * np.log1p((drawn**2).sum(axis=1) / df)
    points, log_jacobians, _ = map(np.array, zip(*(to_free(shape, z) for z in drawn), strict=True))
    return points, proposed - log_jacobians
