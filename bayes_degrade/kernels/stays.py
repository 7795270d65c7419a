"""The distributions of a stay, as functions of z = log(stay / scale) and a shape.

D is the log of the density of z, and H the cumulative hazard. Each function fills the rows of
``out`` with its value, its derivative by z and its derivative by the shape.
"""

import math

import numpy as np

from bayes_degrade.arrays import FloatArray
from bayes_degrade.kernels.compiled import inner, kernel
from bayes_degrade.kernels.vectors import exp

WEIBULL, GAMMA, LOGNORMAL, PARETO = range(4)
LARGEST = 600.0
"""The bound on the log of H, which leaves room to multiply it."""
NUDGE = 1e-5
"""The relative step of a central difference in a gamma's shape."""


@inner
def log_density(law: int, shape: float, z: FloatArray, out: FloatArray) -> None:
    """D. A Pareto's exponent acts as a power of its survival, so here it is 1."""
    if law == WEIBULL:
        constant = math.log(shape)
        for g in range(len(z)):
            hazard = exp(min(shape * z[g], LARGEST))
            out[0, g] = constant + shape * z[g] - hazard
            out[1, g], out[2, g] = shape * (1.0 - hazard), 1.0 / shape + z[g] * (1.0 - hazard)
    elif law == GAMMA:
        constant, step = math.lgamma(shape), NUDGE * shape
        digamma = (math.lgamma(shape + step) - math.lgamma(shape - step)) / (2 * step)
        for g in range(len(z)):
            x = exp(min(z[g], LARGEST))
            out[0, g], out[1, g], out[2, g] = shape * z[g] - x - constant, shape - x, z[g] - digamma
    elif law == LOGNORMAL:
        constant = math.log(shape * math.sqrt(2 * math.pi))
        for g in range(len(z)):
            u = z[g] / shape
            out[0, g], out[1, g], out[2, g] = -u * u / 2 - constant, -u / shape, (u * u - 1) / shape
    else:
        for g in range(len(z)):
            out[0, g], out[1, g], out[2, g] = -z[g] if z[g] > -1e-9 else -1e300, -1.0, 0.0


@inner
def cumulative_hazard(law: int, shape: float, z: FloatArray, slopes: bool, out: FloatArray) -> None:
    """H. Without ``slopes``, the derivative by the shape may be left out."""
    if law == WEIBULL:
        for g in range(len(z)):
            hazard = exp(min(shape * z[g], LARGEST))
            out[0, g], out[1, g], out[2, g] = hazard, shape * hazard, z[g] * hazard
    elif law == GAMMA:
        constant = math.lgamma(shape)
        for g in range(len(z)):
            out[0, g], out[1, g] = _gamma_hazard(shape, constant, z[g])
            out[2, g] = 0.0
        for side in range(-1, 2 if slopes else -1, 2):
            step = side * NUDGE * shape
            constant = math.lgamma(shape + step)
            for g in range(len(z)):
                out[2, g] += _gamma_hazard(shape + step, constant, z[g])[0] / (2 * step)
    elif law == LOGNORMAL:
        for g in range(len(z)):
            u = z[g] / shape
            out[0, g], hazard = _normal_hazard(u)
            out[1, g], out[2, g] = hazard / shape, -hazard * u / shape
    else:
        for g in range(len(z)):
            out[0, g], out[1, g], out[2, g] = max(z[g], 0.0), z[g] > 0.0, 0.0


@inner
def _gamma_hazard(shape: float, log_gamma: float, z: float) -> tuple[float, float]:
    """H and its derivative by z: by a series below the mean, and a continued fraction above."""
    x = math.exp(min(z, LARGEST))
    log_front = shape * z - x - log_gamma
    if x < shape + 1.0:
        term = total = 1.0 / shape
        n = shape
        while term > 1e-17 * total:
            n += 1.0
            term *= x / n
            total += term
        front = math.exp(log_front)
        below = min(front * total, 1.0 - 1e-16)
        return -math.log1p(-below), front / (1.0 - below)
    b = x + 1.0 - shape
    c, d = 1e300, 1.0 / b
    fraction = d
    for i in range(1, 10_000):
        a = i * (shape - i)
        b += 2.0
        c, d = b + a / c, 1.0 / (b + a * d)
        fraction *= c * d
        if not abs(c * d - 1.0) > 1e-15:
            break
    return -log_front - math.log(fraction), 1.0 / fraction


@inner
def _normal_hazard(u: float) -> tuple[float, float]:
    """H and its derivative by u."""
    if u > 30.0:
        hazard = u + 1 / (u + 2 / (u + 3 / (u + 4 / (u + 5 / u))))
        return u * u / 2 + math.log(hazard * math.sqrt(2 * math.pi)), hazard
    tail, density = math.erfc(abs(u) / math.sqrt(2)) / 2, exp(-u * u / 2) / math.sqrt(2 * math.pi)
    if u > 0:
        return -math.log(tail), density / tail
    return -math.log1p(-tail), density / (1 - tail)


@kernel
def hazards(law: int, shape: FloatArray, z: FloatArray) -> FloatArray:
    """(2, row, point): H and its derivative by z, with a ``shape`` for each row of ``z``."""
    found, out = np.empty((2, *z.shape)), np.empty((3, z.shape[1]))
    for row in range(len(z)):
        cumulative_hazard(law, shape[row], z[row], np.bool_(False), out)  # type: ignore[arg-type]
        for g in range(z.shape[1]):
            found[0, row, g], found[1, row, g] = out[0, g], out[1, g]
    return found
