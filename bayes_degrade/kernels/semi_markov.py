"""The semi-Markov log-likelihood: a program of sums and products, and its reverse.

All values live in one vector x. It starts with ``constants``, the emissions and the roots, and it
ends with the *points*: densities and survivals of stays, at times that are fixed in advance.

``process`` has a column for each edge. Its rows are the log scale, the shape, a power r of the
survival for each pattern, and a jump chance p for each pattern. ``points`` holds the log of each
point's time, and then the log of its weight. A row of ``runs`` gives some points one FORM:

    DENSITY   weight p r exp(D - (r - 1) H)        SURVIVAL   p exp(-r H)
    CHANGE    exp((r - r_before) H), which carries a stay across a change of pattern.

A row of ``program`` is an operation, and the addresses t, a, b, w and a size n:

    PRODUCT   x[t] = x[a] x[b]                     RATIO      x[t] = x[a] / x[b]
    THIN      x[t + j] = x[a + j] x[b + j]         CLOSE      x[t] += x[w] sum_j x[a + j] x[b + j]
    CARRY     x[t + i] += x[w] sum_j x[a + j] x[b + WIDTH j + i], for j < n and i < WIDTH
    SPREAD    x[t + c] = sum_j x[a + j] x[b + WIDTH**2 j + c], for c < WIDTH**2; x[b:] is constant.
"""

import math
from typing import Any

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import inner, kernel
from bayes_degrade.kernels.stays import cumulative_hazard, log_density
from bayes_degrade.kernels.vectors import WIDTH, add_scaled, dot, exp

PRODUCT, RATIO, THIN, CLOSE, CARRY, SPREAD = range(6)
DENSITY, SURVIVAL, CHANGE = range(3)
LAW, POWERED, SIZE = range(3)
"""The entries of ``settings``. Unless POWERED, every r is 1."""
LONGEST_RUN = 256
TINY = 1e-250
"""A smaller chance counts as this, so that a search can find its way back."""


@inner
def _points(
    process: FloatArray, settings: IntArray, points: FloatArray, runs: IntArray,
    values: FloatArray, values_bar: FloatArray, process_bar: FloatArray,
) -> None:  # fmt: skip
    """Fill ``values``; or, given ``values_bar``, add to ``process_bar``."""
    law, back, n_patterns = settings[LAW], len(values_bar) > 0, len(process) // 2 - 1
    z = np.empty(LONGEST_RUN)
    density, hazard = np.zeros((3, LONGEST_RUN)), np.zeros((3, LONGEST_RUN))
    for run in range(len(runs)):
        start, end, form, edge, pattern, before = runs[run]
        times, weights, own = points[0, start:end], points[1, start:end], values[start:end]
        size, log_scale, shape = end - start, process[0, edge], process[1, edge]
        power, chance = process[2 + pattern, edge], process[2 + n_patterns + pattern, edge]
        for g in range(size):
            z[g] = times[g] - log_scale
        if form == DENSITY:
            log_density(law, shape, z[:size], density)
        if form != DENSITY or settings[POWERED]:
            cumulative_hazard(law, shape, z[:size], back, hazard)
        # The log of each value is its weight + front + with_d D - with_h H.
        with_d, with_h, front = 0.0, power, math.log(chance)
        if form == DENSITY:
            with_d, with_h, front = 1.0, power - 1.0, front + math.log(power)
        elif form == CHANGE:
            with_h, front = process[2 + before, edge] - power, 0.0
        if not back:
            for g in range(size):
                exponent = weights[g] + front + with_d * density[0, g] - with_h * hazard[0, g]
                own[g] = exp(min(exponent, 300.0))
            continue

        total = by_z = by_shape = by_power = 0.0
        own_bar = values_bar[start:end]
        for g in range(size):
            log_bar = own_bar[g] * own[g] if own[g] > 0.0 else 0.0
            total += log_bar
            by_z += log_bar * (with_d * density[1, g] - with_h * hazard[1, g])
            by_shape += log_bar * (with_d * density[2, g] - with_h * hazard[2, g])
            by_power += log_bar * hazard[0, g]
        process_bar[0, edge] -= by_z
        process_bar[1, edge] += by_shape
        if form == CHANGE:
            process_bar[2 + before, edge] -= by_power
            process_bar[2 + pattern, edge] += by_power
        elif total != 0.0:
            process_bar[2 + pattern, edge] += with_d * total / power - by_power
            process_bar[2 + n_patterns + pattern, edge] += total / chance
        elif math.isfinite(by_power):  # The terms can cancel in the total, and not in this.
            process_bar[2 + pattern, edge] -= by_power


@kernel
def forward(
    process: FloatArray, emission: FloatArray, initial: FloatArray, settings: IntArray,
    constants: FloatArray, points: FloatArray, runs: IntArray, program: Any,
) -> FloatArray:  # fmt: skip
    """The vector x."""
    x, at = np.zeros(settings[SIZE]), 0
    for table in (constants, emission.ravel(), initial.ravel()):
        for value in table:
            x[at] = value
            at += 1
    _points(process, settings, points, runs, x[len(x) - points.shape[1] :], x[:0], process)
    for row in range(len(program)):
        operation, t, a, b, w, n = _read(program, row)
        if operation == CARRY:
            for j in range(n):
                add_scaled(x, t, x, b + WIDTH * j, x[w] * x[a + j])
        elif operation == CLOSE:
            x[t] += x[w] * (dot(x, a, x, b) if n == WIDTH else x[a] * x[b])
        elif operation == PRODUCT:
            x[t] = x[a] * x[b]
        elif operation == RATIO:
            x[t] = x[a] / x[b] if abs(x[b]) > TINY else 0.0
        elif operation == THIN:
            for j in range(n):
                x[t + j] = x[a + j] * x[b + j]
        else:
            for j in range(n):
                value = x[a + j]
                for c in range(0, WIDTH**2, WIDTH):
                    add_scaled(x, t + c, x, b + WIDTH**2 * j + c, value)
    return x


@inner
def _read(program: Any, row: int) -> tuple[int, int, int, int, int, int]:
    return (
        program[row, 0], program[row, 1], program[row, 2],
        program[row, 3], program[row, 4], program[row, 5],
    )  # fmt: skip


@inner
def _backward(program: Any, x: FloatArray, x_bar: FloatArray) -> None:
    for row in range(len(program) - 1, -1, -1):
        operation, t, a, b, w, n = _read(program, row)
        if operation == CARRY:
            weight, weight_bar = x[w], 0.0
            for j in range(n):
                along = dot(x_bar, t, x, b + WIDTH * j)
                weight_bar += along * x[a + j]
                x_bar[a + j] += along * weight
                add_scaled(x_bar, b + WIDTH * j, x_bar, t, weight * x[a + j])
            x_bar[w] += weight_bar
        elif operation == CLOSE and n == WIDTH:
            x_bar[w] += x_bar[t] * dot(x, a, x, b)
            add_scaled(x_bar, a, x, b, x_bar[t] * x[w])
            add_scaled(x_bar, b, x, a, x_bar[t] * x[w])
        elif operation == CLOSE:
            x_bar[w] += x_bar[t] * x[a] * x[b]
            x_bar[a] += x_bar[t] * x[w] * x[b]
            x_bar[b] += x_bar[t] * x[w] * x[a]
        elif operation == RATIO:
            if abs(x[b]) > TINY:
                x_bar[a] += x_bar[t] / x[b]
                x_bar[b] -= x_bar[t] * x[t] / x[b]
        elif operation == SPREAD:
            for j in range(n):
                along = 0.0
                for c in range(0, WIDTH**2, WIDTH):
                    along += dot(x_bar, t + c, x, b + WIDTH**2 * j + c)
                x_bar[a + j] += along
        else:
            for j in range(n):
                x_bar[a + j] += x_bar[t + j] * x[b + j]
                x_bar[b + j] += x_bar[t + j] * x[a + j]


@kernel
def log_likelihood(
    process: FloatArray, emission: FloatArray, initial: FloatArray, settings: IntArray,
    constants: FloatArray, points: FloatArray, runs: IntArray, program: Any,
    ends: IntArray, counts: FloatArray, states: tuple[int, ...],
) -> tuple[float, FloatArray, FloatArray, FloatArray]:  # fmt: skip
    """The sum of counts log x[ends], and its derivatives by the first three arguments.

    Far from the records, too coarse a quadrature can give a negative chance. Its size is used.
    """
    process_bar = np.zeros(process.shape)
    if not (np.isfinite(process.sum()) and 0.0 < process[1].min() <= process[1].max() < 1e6):
        return -np.inf, process_bar, np.zeros(emission.shape), np.zeros(initial.shape)
    x = forward(process, emission, initial, settings, constants, points, runs, program)
    x_bar, value = np.zeros(len(x)), 0.0
    for n in range(len(ends)):
        chance = x[ends[n]]
        value += counts[n] * math.log(max(abs(chance), TINY))
        x_bar[ends[n]] = counts[n] / chance if abs(chance) > TINY else 0.0
    _backward(program, x, x_bar)
    first = len(x) - points.shape[1]
    _points(process, settings, points, runs, x[first:], x_bar[first:], process_bar)
    tables = x_bar[len(constants) :]
    emission_bar = tables[: emission.size].copy().reshape(emission.shape)
    initial_bar = tables[emission.size : emission.size + initial.size].copy().reshape(initial.shape)
    return value, process_bar, emission_bar, initial_bar
