"""Squares of blocks of transition matrices, on the axes (from, to, interval), and their pullback.

With ``in_logs`` the arrays hold logarithms. ``reach`` marks the entries that can be other than 0.
"""

import math

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray
from bayes_degrade.kernels.compiled import inner


@inner
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    high, low = max(a, b), min(a, b)
    return high if low == -np.inf else high + math.log1p(math.exp(low - high))


@inner
def square(half: FloatArray, reach: BoolArray, size: int, in_logs: bool, whole: FloatArray) -> None:
    """whole = half @ half, for the first ``size`` intervals.

    Rows are scaled to sum to 1, or each squaring would double the rounding error of a slow state.
    """
    n_states = len(reach)
    zero = -np.inf if in_logs else 0.0
    total = np.empty(size)
    for i in range(n_states):
        for g in range(size):
            total[g] = zero
        for j in range(n_states):
            for g in range(size):
                whole[i, j, g] = zero
            if not reach[i, j]:
                continue
            for k in range(n_states):
                if reach[i, k] and reach[k, j] and in_logs:
                    for g in range(size):
                        whole[i, j, g] = log_add(whole[i, j, g], half[i, k, g] + half[k, j, g])
                elif reach[i, k] and reach[k, j]:
                    for g in range(size):
                        whole[i, j, g] += half[i, k, g] * half[k, j, g]
            for g in range(size):
                entry = whole[i, j, g]
                total[g] = log_add(total[g], entry) if in_logs else total[g] + entry
        for j in range(n_states):
            if reach[i, j]:
                for g in range(size):
                    entry = whole[i, j, g]
                    whole[i, j, g] = entry - total[g] if in_logs else entry / total[g]


@inner
def square_pullback(
    half: FloatArray, whole: FloatArray, whole_bar: FloatArray,
    reach: BoolArray, size: int, in_logs: bool, half_bar: FloatArray,
) -> None:  # fmt: skip
    """Fill ``half_bar`` with the derivative by ``half``, given that by ``whole``."""
    n_states = len(reach)
    half_bar.fill(0.0)
    for i in range(n_states):
        for k in range(n_states):
            for j in range(n_states):
                if reach[i, k] and reach[k, j] and in_logs:
                    for g in range(size):
                        if whole_bar[i, j, g] != 0.0:
                            share = math.exp(half[i, k, g] + half[k, j, g] - whole[i, j, g])
                            half_bar[i, k, g] += whole_bar[i, j, g] * share
                            half_bar[k, j, g] += whole_bar[i, j, g] * share
                elif reach[i, k] and reach[k, j]:
                    for g in range(size):
                        half_bar[i, k, g] += whole_bar[i, j, g] * half[k, j, g]
                    for g in range(size):
                        half_bar[k, j, g] += whole_bar[i, j, g] * half[i, k, g]
