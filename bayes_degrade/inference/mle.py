"""Maximum likelihood, with draws from the normal approximation.

Most coordinates get Wald intervals. One whose Wald interval would span more than a factor of 2,500
is at or near a boundary, where that interval means nothing. It gets the profile-likelihood
interval instead, and draws that reproduce it.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri
from scipy.stats import qmc

from bayes_degrade.arrays import FloatArray
from bayes_degrade.inference.objective import Objective, covariance_from, information

N_DRAWS = 4096
Z = float(ndtri(0.975))
WIDEST_WALD = 2.0
"""The largest standard error of a free coordinate for which the Wald interval is used."""
FLAT = 1e-3
"""A loss of log-likelihood too small to tell two points apart."""


class Limit(NamedTuple):
    """One end of a profile interval."""

    at: float
    open: bool
    """Whether the interval reaches the boundary."""
    flat: bool
    """Whether the boundary is as likely as the maximum."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """The estimate and its uncertainty, in free coordinates."""

    point: FloatArray
    draws: FloatArray
    verdicts: dict[int, str]
    """For each coordinate with a profile interval: lowest, highest, undetermined or wide."""
    converged: bool


def maximum_likelihood(objective: Objective) -> Maximum:
    """Find the maximum from the posterior mode, and again if a profile comes on a higher one."""
    start = objective.posterior_mode
    for _ in range(3):
        scale = _rough_errors(information(objective, start))
        height, point = objective.maximise(start, scale=scale, tolerance=1e-7)
        curvature = information(objective, point)
        doubtful = np.diag(covariance_from(curvature)) > WIDEST_WALD**2
        scale = _rough_errors(curvature)
        limits = {
            int(i): [_profile(objective, point, height, scale, int(i), side) for side in (-1, 1)]
            for i in np.flatnonzero(doubtful)
        }
        if objective.best < height + FLAT:
            break
        start = objective.best_point

    regular = np.flatnonzero(~doubtful)
    covariance = covariance_from(curvature[np.ix_(regular, regular)])
    gradient = objective(point)[1][regular]
    converged = objective.best < height + FLAT and gradient @ covariance @ gradient < FLAT

    normal = ndtri(qmc.Sobol(len(point), rng=0).random(N_DRAWS).clip(1e-12))
    normal[:, regular] = normal[:, regular] @ np.linalg.cholesky(covariance).T
    # With each margin at exact normal quantiles, the draws' intervals are the Wald intervals.
    z = ndtri((normal.argsort(axis=0).argsort(axis=0) + 0.5) / N_DRAWS)
    draws = np.empty_like(z)
    draws[:, regular] = point[regular] + z[:, regular] * np.sqrt(np.diag(covariance))
    verdicts = {}
    for i, (lower, upper) in limits.items():
        verdicts[i], point[i] = {
            (True, True): ("undetermined", point[i]),
            (True, False): ("lowest", objective.lowest[i]),
            (False, True): ("highest", objective.highest[i]),
            (False, False): ("wide", point[i]),
        }[lower.flat, upper.flat]
        draws[:, i] = np.where(
            z[:, i] < 0,
            _one_side(point[i], lower, upper, -1, np.abs(z[:, i]) / Z),
            _one_side(point[i], upper, lower, 1, np.abs(z[:, i]) / Z),
        )
    # Along a ridge, the others must follow a coordinate that was moved to its boundary.
    moved = [i for i, verdict in verdicts.items() if verdict in ("lowest", "highest")]
    if moved:
        point = objective.maximise(point, hold=moved, scale=scale)[1]
    return Maximum(point, draws, verdicts, bool(converged))


def _rough_errors(curvature: FloatArray) -> FloatArray:
    return np.maximum(np.diag(curvature), 0.25) ** -0.5


def _profile(
    objective: Objective, point: FloatArray, height: float, scale: FloatArray, i: int, side: int
) -> Limit:
    """Step outwards until the profile has fallen by Z**2 / 2, or the boundary is reached."""
    boundary = (objective.highest if side > 0 else objective.lowest)[i]
    inside, step = point, 1.0

    def moved(to: float) -> tuple[float, FloatArray]:
        start = inside.copy()
        start[i] = to
        value, best = objective.maximise(start, hold=[i], scale=scale, tolerance=1e-3)
        return height - value, best

    while True:
        to = boundary if step >= abs(boundary - inside[i]) else inside[i] + side * step
        fall, reached = moved(to)
        if fall > Z**2 / 2:
            end = brentq(lambda x: moved(x)[0] - Z**2 / 2, inside[i], to, xtol=1e-3)
            return Limit(end, open=False, flat=False)
        if to == boundary:
            return Limit(boundary, open=True, flat=fall < FLAT)
        inside, step = reached, min(2 * step, 3.0) if fall > FLAT else 2 * step


def _one_side(
    estimate: float, limit: Limit, other: Limit, side: int, way: FloatArray
) -> FloatArray:
    """Draws on one side of the estimate, that reach ``limit`` where ``way`` is 1."""
    if limit.open:
        # The margin puts the interval's end well among the draws that are at the boundary.
        with np.errstate(divide="ignore"):
            return estimate - side * np.log(np.maximum(1 - 1.02 * way, 0.0))
    if other.flat:
        return limit.at + side * np.log(way)
    return estimate + (limit.at - estimate) * way
