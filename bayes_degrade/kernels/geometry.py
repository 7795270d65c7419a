"""The change of variables of ``inference.geometry``, and its pullback.

``shape`` has the rows CENTRE, KNEE and BENT, and then those of the matrix ``factor``.
"""

import math

import numpy as np

from bayes_degrade.arrays import FloatArray
from bayes_degrade.kernels.compiled import kernel
from bayes_degrade.kernels.squaring import log_add

CENTRE, KNEE, BENT, FACTOR = range(4)


@kernel
def to_free(shape: FloatArray, z: FloatArray) -> tuple[FloatArray, float, FloatArray]:
    """x; the log Jacobian, up to a constant; and the derivatives of both by u, as two rows."""
    x, log_jacobian, slopes = np.empty(len(z)), 0.0, np.empty((2, len(z)))
    for i in range(len(z)):
        u = shape[CENTRE, i]
        for j in range(len(z)):
            u += shape[FACTOR + i, j] * z[j]
        x[i], slopes[0, i], slopes[1, i] = u, 1.0, 0.0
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
    z_bar = np.zeros(len(x_bar))
    for i in range(len(x_bar)):
        u_bar = x_bar[i] * slopes[0, i] + slopes[1, i]
        for j in range(len(x_bar)):
            z_bar[j] += shape[FACTOR + i, j] * u_bar
    return z_bar
