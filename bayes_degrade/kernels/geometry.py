"""The change of variables of ``inference.geometry``, and its pullback.

``shape`` has the rows CENTRE, KNEE, BENT and OWN, which is each local coordinate's entry on the
diagonal of ``factor``. DENSE lists the dense coordinates, and from FACTOR each has its column.
"""

import math

import numpy as np

from bayes_degrade.arrays import FloatArray
from bayes_degrade.kernels.compiled import kernel
from bayes_degrade.kernels.squaring import log_add

CENTRE, KNEE, BENT, OWN, DENSE, FACTOR = range(6)


@kernel
def to_free(shape: FloatArray, z: FloatArray) -> tuple[FloatArray, float, FloatArray]:
    """x; the log Jacobian, up to a constant; and the derivatives of both by u, as two rows."""
    x, log_jacobian, slopes = np.empty(len(z)), 0.0, np.empty((2, len(z)))
    for i in range(len(z)):
        x[i] = shape[CENTRE, i] + shape[OWN, i] * z[i]
    for k in range(len(shape) - FACTOR):
        step = z[int(shape[DENSE, k])]
        for i in range(len(z)):
            x[i] += shape[FACTOR + k, i] * step
    for i in range(len(z)):
        u, slopes[0, i], slopes[1, i] = x[i], 1.0, 0.0
        if shape[BENT, i]:
            softplus = log_add(0.0, u)
            log_slope = u - softplus - np.log(softplus)
            x[i] = shape[KNEE, i] + np.log(softplus)
            log_jacobian += log_slope
            slopes[0, i] = math.exp(log_slope)
            slopes[1, i] = math.exp(-softplus) - slopes[0, i]
    return x, log_jacobian, slopes


@kernel
def to_free_pullback(shape: FloatArray, slopes: FloatArray, x_bar: FloatArray) -> FloatArray:
    """The gradient by z of the log density, Jacobian included, from its gradient by x."""
    u_bar, z_bar = np.empty(len(x_bar)), np.empty(len(x_bar))
    for i in range(len(x_bar)):
        u_bar[i] = x_bar[i] * slopes[0, i] + slopes[1, i]
        z_bar[i] = shape[OWN, i] * u_bar[i]
    for k in range(len(shape) - FACTOR):
        total = 0.0
        for i in range(len(x_bar)):
            total += shape[FACTOR + k, i] * u_bar[i]
        z_bar[int(shape[DENSE, k])] = total
    return z_bar
