"""Maximum likelihood, with draws from the normal approximation.

Most coordinates get Wald intervals. One whose Wald interval would span more than a factor of 50 is
at or near a boundary, where that interval means little. It gets the profile-likelihood interval
instead, as does any coordinate that moves with it. The draws reproduce each interval.

For a survey the covariance is the sandwich, and each profile is scaled by its design effect.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import chdtri, ndtri

from bayes_degrade.arrays import FloatArray, spread_points
from bayes_degrade.inference.objective import (
    ALIKE,
    Search,
    covariance_from,
    distinct,
    information,
)
from bayes_degrade.inference.profiles import FLAT, Limit, draws_between, profile_limit, rough_errors
from bayes_degrade.inference.sandwich import Sandwich

N_DRAWS = 4096
WIDEST_WALD = 1.0
"""The largest standard error of a free coordinate for which the Wald interval is used."""
WORST_MISFIT = 5.0
"""How many times less likely than they should be, in log-likelihood, the draws may be."""


@dataclass(frozen=True, eq=False)
class Maximum:
    """The estimate and its uncertainty, in free coordinates."""

    point: FloatArray
    draws: FloatArray
    verdicts: dict[int, str]
    """For each coordinate with a profile interval: lowest, highest, undetermined or profile."""
    converged: bool
    nearly_normal: bool
    """Whether the draws lie where the likelihood is, so that what is derived from them holds."""
    rivals: list[tuple[float, FloatArray]]
    """The other local maxima that were found: how far each is below this one, and where."""
    limits: dict[int, list[Limit]]
    """The ends of those profile intervals."""
    sandwich: Sandwich | None = None
    """That of a survey."""
    unadjusted: FloatArray | None = None
    """For a survey, the draws that the pseudo-likelihood's own curvature gives."""

    def problems(self, known: Sequence[str]) -> list[str]:
        """The ``known`` ones, which would explain an odd shape, and then the search's own."""
        odd = (
            "The likelihood is far from normal in shape, so the intervals for times and lives may "
            'be far out. Use the method "nuts", or remove parameters that trade off with others.'
        )
        unsettled = (
            "The search for the maximum did not settle. "
            'Use the method "nuts", or simplify the model.'
        )
        return [*(known or [odd] * (not self.nearly_normal)), *[unsettled] * (not self.converged)]


def maximum_likelihood(objective: Search) -> Maximum:
    """Find the maximum from the posterior mode, and again if a profile comes on a higher one."""
    start = objective.posterior_mode
    if not len(start):
        return Maximum(start, np.empty((N_DRAWS, 0)), {}, True, True, [], {})
    maxima = []
    if len(objective.modes) > 1:
        maxima = distinct([objective.maximise(mode, tolerance=1e-5) for _, mode in objective.modes])
        start = maxima[0][1]
    for _ in range(3):
        scale = rough_errors(information(objective, start, rough=True))
        height, point = objective.maximise(start, scale=scale, tolerance=1e-7)
        curvature = information(objective, point)
        sandwich = objective.sandwich(point, curvature)
        limits = _profiles(objective, point, height, curvature, sandwich)
        if objective.best < height + FLAT:
            break
        start = objective.best_point

    regular = np.setdiff1d(np.arange(len(point)), list(limits))
    covariance = covariance_from(curvature)
    gradient = objective(point)[1][regular]
    still_to_gain = gradient @ covariance[np.ix_(regular, regular)] @ gradient
    converged = objective.best < height + FLAT and still_to_gain < FLAT

    point, verdicts = _to_boundaries(objective, point, height, rough_errors(curvature), limits)
    draws, unadjusted, design_effect = _draws(point, covariance, limits), None, 1.0
    if sandwich:
        unadjusted = _draws(point, covariance, limits, sandwich.by_coordinate)
        draws = _draws(point, sandwich.covariance, limits)
        design_effect = np.diag(sandwich.design_effects).mean()

    tried = draws[:: N_DRAWS // 64].clip(objective.lowest, objective.highest)
    loss = np.quantile([height - objective.height(draw) for draw in tried], 0.9, method="lower")
    nearly_normal = bool(loss / design_effect < WORST_MISFIT * chdtri(len(point), 0.1) / 2)
    rivals = [(height - other, at) for other, at in maxima if height - other > ALIKE]
    return Maximum(
        point, draws, verdicts, bool(converged), nearly_normal, rivals, limits, sandwich, unadjusted
    )


def _root(covariance: FloatArray) -> FloatArray:
    """A square root. Beside a flat direction, rounding can leave a steep one's variance below 0."""
    try:
        return np.asarray(np.linalg.cholesky(covariance), np.float64)
    except np.linalg.LinAlgError:
        variances, directions = np.linalg.eigh(covariance)
        return directions * np.sqrt(variances.clip(0))


@lru_cache(maxsize=2)
def _normal_points(size: int) -> tuple[FloatArray, FloatArray]:
    """(draw, free): evenly spread ones; and (draw, 1), the quantiles of one margin."""
    levels = (np.arange(N_DRAWS)[:, np.newaxis] + 0.5) / N_DRAWS
    return ndtri(spread_points(size, N_DRAWS)), ndtri(levels)


def _draws(
    point: FloatArray,
    covariance: FloatArray,
    limits: dict[int, list[Limit]],
    undone: FloatArray | None = None,
) -> FloatArray:
    """(draw, free). ``undone`` (free,) are design effects to take back out of the ``limits``."""
    normal, margin = _normal_points(len(point))
    order = (_root(covariance) @ normal.T).argsort().T
    # With each margin at exact normal quantiles, the draws' intervals are the Wald intervals.
    z = np.empty_like(normal)
    np.put_along_axis(z, order, margin, axis=0)
    draws = point + z * np.sqrt(np.diag(covariance))
    for i, (lower, upper) in limits.items():
        own = z[:, i] if undone is None else z[:, i] / np.sqrt(undone[i])
        draws[:, i] = draws_between(point[i], lower, upper, own)
    return draws


def _profiles(
    objective: Search,
    point: FloatArray,
    height: float,
    curvature: FloatArray,
    sandwich: Sandwich | None,
) -> dict[int, list[Limit]]:
    """Both limits of each poorly determined coordinate, and of each that those drag far along."""
    effects = sandwich.by_coordinate if sandwich else np.ones(len(point))
    errors = np.sqrt(np.diag(covariance_from(curvature)) * effects)

    def limits_of(wanted: np.ndarray) -> dict[int, list[Limit]]:
        return {
            i: [
                profile_limit(objective, point, height, curvature, i, side, effects[i])
                for side in (-1, 1)
            ]
            for i in np.flatnonzero(wanted).tolist()
        }

    limits = limits_of(errors > WIDEST_WALD)
    ends = np.array([point, *(limit.point for pair in limits.values() for limit in pair)])
    dragged = np.abs(ends - point).max(axis=0) > 1.5 * errors
    return limits | limits_of(dragged & (errors <= WIDEST_WALD))


def _to_boundaries(
    objective: Search,
    point: FloatArray,
    height: float,
    scale: FloatArray,
    limits: dict[int, list[Limit]],
) -> tuple[FloatArray, dict[int, str]]:
    """Move each coordinate to a boundary that is as likely as the maximum.

    One at a time, since on a ridge two may each reach their boundary, but not both together.
    """
    verdicts = dict.fromkeys(limits, "profile")
    held: list[int] = []
    for i, (lower, upper) in limits.items():
        if lower.flat and upper.flat:
            verdicts[i] = "undetermined"
        elif lower.flat or upper.flat:
            limit, verdict = (lower, "lowest") if lower.flat else (upper, "highest")
            start = limit.point.copy()
            start[held], start[i] = point[held], limit.at
            reached, moved = objective.maximise(start, hold=[*held, i], scale=scale)
            if reached > height - FLAT:
                point, verdicts[i] = moved, verdict
                held.append(i)
    return point, verdicts
