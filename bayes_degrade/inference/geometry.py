"""Coordinates in which the posterior is nearly a standard normal, so that NUTS needs few steps.

Two things make the free coordinates x hard. They are correlated. And the log of a rate that may be
zero has a long tail on the left and a wall on the right, where a sampler diverges. So

    u = centre + factor z,    x = knee + log(softplus(u)) where there is a wall, and else x = u.

The rate exp(x) is then exponential in u while it is within its own standard deviation of zero, and
linear above that. The change of variables is exact: it alters only the cost of sampling.
"""

import numpy as np
from scipy.optimize import minimize

from bayes_degrade.arrays import FloatArray
from bayes_degrade.inference.objective import Density, covariance_from, information

WALL = 4.0, 50.0
"""There is a wall where a step of the first in x lowers the log density by more than the second."""
WELL_KNOWN = 0.15
"""The standard deviation of x under which it is normal enough as it is."""


def fit_geometry(density: Density, start: FloatArray) -> FloatArray:
    """The ``shape`` for ``kernels.geometry``, from the mode near ``start`` and its curvature."""

    def loss(x: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = density(x)
        return (-float(value), -gradient) if np.isfinite(value) else (1e100, np.zeros(len(x)))

    mode = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxcor": 40}).x
    covariance = covariance_from(information(density, mode), least=0.1)
    deviation, height = np.sqrt(np.diag(covariance)), density(mode)[0]
    step, fall = WALL
    wall = np.array([density(mode + move)[0] < height - fall for move in step * np.eye(len(mode))])
    bent = wall & (deviation > WELL_KNOWN)

    softplus = 1 / np.maximum(deviation, WELL_KNOWN)
    slope = np.where(bent, softplus / -np.expm1(-softplus), 1.0)
    centre = np.where(bent, np.log(np.expm1(softplus)), mode)
    factor = slope[:, np.newaxis] * np.linalg.cholesky(covariance)
    return np.ascontiguousarray(np.vstack([centre, mode - np.log(softplus), bent, factor]))
