"""Profile-likelihood intervals, for coordinates where the Wald interval would mislead."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from bayes_degrade.arrays import FloatArray
from bayes_degrade.inference.objective import Objective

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


def profile_limit(
    objective: Objective, point: FloatArray, height: float, scale: FloatArray, i: int, side: int
) -> Limit:
    """Step outwards until the profile has fallen by Z**2 / 2, or the boundary is reached."""
    boundary = (objective.highest if side > 0 else objective.lowest)[i]
    inside, inside_fall, step = point, 0.0, min(2.5 * scale[i], 1.0)

    def moved(to: float) -> tuple[float, FloatArray]:
        start = inside.copy()
        start[i] = to
        value, best = objective.maximise(start, hold=[i], scale=scale, tolerance=1e-3)
        return height - value, best

    while True:
        to = boundary if step >= abs(boundary - inside[i]) else inside[i] + side * step
        fall, reached = moved(to)
        if fall <= Z**2 / 2 and to == boundary:
            return Limit(boundary, True, fall < FLAT, reached)
        if fall > Z**2 / 2:
            break
        inside, inside_fall = reached, fall
        step = min(2 * step, 3.0) if fall > FLAT else 2 * step

    # The root of the fall is nearly linear, so few steps find the end.
    end = brentq(
        lambda x: np.sqrt(max(2 * moved(x)[0], 0)) - Z, inside[i], to, xtol=1e-3 * min(step, 1)
    )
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
