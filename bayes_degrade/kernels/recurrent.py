"""The log-likelihood of a trend-renewal process, with its gradient."""

import math

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import kernel
from bayes_degrade.kernels.stays import cumulative_hazard, log_density

FAILED, CENSORED, TIED = range(3)
"""How a gap ends: in a failure, with the observation, or in a failure somewhere within it."""


@kernel
def log_likelihood(
    log_scale: FloatArray,
    shape: FloatArray,
    renewal: FloatArray,
    law: IntArray,
    kind: IntArray,
    gaps: FloatArray,
    states: tuple[int, ...],
) -> tuple[float, FloatArray, FloatArray, FloatArray]:
    """The trend is the sum of (t / scale) ** shape over the terms, and both are (1, term).

    ``renewal`` is [[shape, log scale]]. ``gaps`` is (4, gap): the log of its end, the log of its
    start over its end, the log of its length, and how many there are like it.
    """
    n_terms, n_gaps = shape.shape[1], len(kind)
    ends, parts = np.empty((n_terms, n_gaps)), np.empty((n_terms, n_gaps))
    amount, z = np.full(n_gaps, 1e-300), np.empty(n_gaps)
    for g in range(n_gaps):
        for j in range(n_terms):
            ends[j, g] = math.exp(shape[0, j] * (gaps[0, g] - log_scale[0, j]))
            parts[j, g] = -ends[j, g] * math.expm1(shape[0, j] * gaps[1, g])
            amount[g] += parts[j, g]
        z[g] = math.log(amount[g]) - renewal[0, 1]
    density, hazard = np.empty((3, n_gaps)), np.empty((3, n_gaps))
    log_density(law[0], renewal[0, 0], z, density)
    cumulative_hazard(law[0], renewal[0, 0], z, np.bool_(True), hazard)  # type: ignore[arg-type]

    total, renewal_bar = 0.0, np.zeros((1, 2))
    scale_bar, shape_bar = np.zeros((1, n_terms)), np.zeros((1, n_terms))
    for g in range(n_gaps):
        count, pace = gaps[3, g], 0.0
        if kind[g] == FAILED:
            for j in range(n_terms):
                pace += shape[0, j] * ends[j, g]
            value = density[0, g] + math.log(pace / amount[g]) - gaps[0, g]
            by_z, by_shape = density[1, g], density[2, g]
        else:
            value, by_hazard = -hazard[0, g], -1.0
            if kind[g] == TIED:
                value = math.log(-math.expm1(-hazard[0, g])) - gaps[2, g]
                by_hazard = 1 / math.expm1(hazard[0, g])
            by_z, by_shape = by_hazard * hazard[1, g], by_hazard * hazard[2, g]
        total += count * value
        renewal_bar[0, 0] += count * by_shape
        renewal_bar[0, 1] -= count * by_z
        by_amount = (by_z - (kind[g] == FAILED)) / amount[g]
        for j in range(n_terms):
            by_pace = ends[j, g] / pace if kind[g] == FAILED else 0.0
            by_log_end = by_amount * parts[j, g] + by_pace * shape[0, j]
            at_start = ends[j, g] * math.exp(shape[0, j] * gaps[1, g])
            scale_bar[0, j] -= count * by_log_end * shape[0, j]
            shape_bar[0, j] += count * (
                by_log_end * (gaps[0, g] - log_scale[0, j])
                + by_pace
                - by_amount * at_start * gaps[1, g]
            )
    return total, scale_bar, shape_bar, renewal_bar
