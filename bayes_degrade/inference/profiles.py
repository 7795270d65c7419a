"""Profile-likelihood intervals, for coordinates where the Wald interval would mislead."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from bayes_degrade.arrays import BoolArray, FloatArray
from bayes_degrade.inference.objective import Search, covariance_from

Z = float(ndtri(0.975))
FLAT = 1e-3
"""A loss of log-likelihood too small to tell two points apart."""


class Limit(NamedTuple):
    """One end of a 95% profile interval."""

    at: float
    open: bool
    """Whether the interval reaches the boundary."""
    flat: bool
    """Whether the boundary is as likely as the maximum."""
    point: FloatArray
    """Where the other coordinates are at that end."""


def rough_errors(curvature: FloatArray) -> FloatArray:
    """The standard error of each coordinate given the others, up to 2."""
    return np.maximum(np.diag(curvature), 0.25) ** -0.5


def search_basis(curvature: FloatArray, held: int) -> tuple[BoolArray, np.ndarray]:
    """The other coordinates that are well known, and steps that leave them uncorrelated."""
    firm = np.diag(covariance_from(curvature)) < 1
    firm[held] = False
    return firm, np.linalg.cholesky(covariance_from(curvature[np.ix_(firm, firm)]))


def profile_limit(
    objective: Search,
    point: FloatArray,
    height: float,
    curvature: FloatArray,
    i: int,
    side: int,
    design_effect: float = 1.0,
) -> Limit:
    """Step outwards until the profile has fallen by Z**2 / 2, or the boundary is reached.

    A survey's falls are divided by the coordinate's ``design_effect`` (Rao and Scott).
    """
    scale = rough_errors(curvature)
    boundary = (objective.highest if side > 0 else objective.lowest)[i]
    inside, inside_fall, step = point, 0.0, min(2.5 * scale[i], 1.0)
    basis = search_basis(curvature, i)
    solved = {point[i]: (0.0, point)}

    def moved(to: float) -> tuple[float, FloatArray]:
        """A search starts on the path of those before it, or at its end."""
        if to not in solved:
            places = sorted(solved)
            path = np.array([solved[at][1] for at in places])
            start = np.array([np.interp(to, places, own) for own in path.T])
            start[i] = to
            value, best = objective.maximise(
                start, hold=[i], scale=scale, tolerance=1e-3, basis=basis
            )
            solved[to] = (height - value) / design_effect, best
        return solved[to]

    def excess(at: float) -> float:
        """The root of the fall is nearly linear, so few steps find the end."""
        return round(np.sqrt(max(2 * moved(at)[0], 0)) - Z, 3)

    while True:
        to = boundary if step >= abs(boundary - inside[i]) else inside[i] + side * step
        fall, reached = moved(to)
        if fall <= Z**2 / 2 and to == boundary:
            return Limit(boundary, True, fall < FLAT, reached)
        if fall > Z**2 / 2:
            break
        gained = excess(to) - excess(inside[i])
        ahead = -excess(to) * step / gained if gained > 0 else np.inf
        step = min(2 * step, 3.0, 1.1 * ahead + 0.05) if fall > FLAT else 2 * step
        inside, inside_fall = reached, fall

    end = brentq(excess, inside[i], to, xtol=1e-3 * min(step, 1))
    if abs(boundary - end) < abs(boundary - objective.centre[i]) / 4:
        # This far out, the fall comes from another coordinate that has met its own boundary.
        return Limit(boundary, True, inside_fall < FLAT, inside)
    return Limit(end, False, False, moved(end)[1])


def draws_between(estimate: float, lower: Limit, upper: Limit, z: FloatArray) -> FloatArray:
    """A coordinate's draws: ``z``, stretched so that 0 is the estimate and -Z, Z the limits."""
    way = np.abs(z) / Z

    def one_side(limit: Limit, other: Limit, side: int) -> FloatArray:
        if limit.open:
            # The margin puts the interval's end well among the draws that are at the boundary.
            with np.errstate(divide="ignore"):
                return estimate - side * np.log(np.maximum(1 - 1.02 * way, 0.0))
        if other.open and estimate == other.at:
            return limit.at + side * np.log(way)
        return estimate + (limit.at - estimate) * way

    return np.where(z < 0, one_side(lower, upper, -1), one_side(upper, lower, 1))
