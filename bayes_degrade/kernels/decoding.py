"""The probabilities of the true states, and their most likely path. ``forward`` describes nodes.

A *stretch* is the run of nodes from a root to one of ``ends``. Its results fill the rows
``starts[s]:starts[s + 1]``, the first being the root's.
"""

import math

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import kernel
from bayes_degrade.kernels.forward import EMISSION, INTERVAL, PARENT
from bayes_degrade.kernels.squaring import log_add

TINY = 1e-200
"""A sum under this may have lost a term to underflow, so it is done again in logs."""


@kernel
def filter_states(
    matrices: FloatArray, emission: FloatArray, initial: FloatArray, nodes: IntArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """(node, state), thrice: log probabilities before its rating and after, and exp of the last.

    A rating that these parameters rule out is taken at face value, whatever came before it.
    """
    n_roots, n_states = initial.shape
    log_predicted, log_alpha = np.zeros((len(nodes), n_states)), np.empty((len(nodes), n_states))
    alpha, log_emission = np.empty((len(nodes), n_states)), np.log(emission)
    for v in range(n_roots):
        for j in range(n_states):
            alpha[v, j], log_alpha[v, j] = initial[v, j], np.log(initial[v, j])
    for v in range(n_roots, len(nodes)):
        parent, g, e = nodes[v, PARENT], nodes[v, INTERVAL], nodes[v, EMISSION]
        top = face_value = -np.inf
        for j in range(n_states):
            chance, log_chance = 0.0, -np.inf
            for i in range(n_states):
                chance += alpha[parent, i] * matrices[g, i, j]
            if chance > TINY:
                log_chance = np.log(chance)
            else:
                for i in range(n_states):
                    log_chance = log_add(
                        log_chance, log_alpha[parent, i] + np.log(matrices[g, i, j])
                    )
            log_predicted[v, j], log_alpha[v, j] = log_chance, log_chance + log_emission[e, j]
            top, face_value = max(top, log_alpha[v, j]), max(face_value, log_emission[e, j])
        if top == -np.inf:
            top = 0.0
            for j in range(n_states):
                log_alpha[v, j] = (
                    log_emission[e, j] if face_value > -np.inf else log_predicted[v, j]
                )
        c = 0.0
        for j in range(n_states):
            alpha[v, j] = math.exp(log_alpha[v, j] - top)
            c += alpha[v, j]
        log_c = top + np.log(c)
        for j in range(n_states):
            alpha[v, j] /= c
            log_alpha[v, j] -= log_c
    return log_predicted, log_alpha, alpha


@kernel
def smooth_states(
    matrices: FloatArray, log_predicted: FloatArray, log_alpha: FloatArray, alpha: FloatArray,
    nodes: IntArray, ends: IntArray, starts: IntArray,
) -> FloatArray:  # fmt: skip
    """(row, state): probabilities given the whole stretch.

    Going back from its end, gamma(i) = alpha(i) sum_j P(i, j) gamma'(j) / predicted'(j).
    """
    n_states = alpha.shape[1]
    gamma, predicted = np.zeros((starts[-1], n_states)), np.exp(log_predicted)
    for s in range(len(ends)):
        v = ends[s]
        for j in range(n_states):
            gamma[starts[s + 1] - 1, j] = alpha[v, j]
        for row in range(starts[s + 1] - 1, starts[s], -1):
            parent, g = nodes[v, PARENT], nodes[v, INTERVAL]
            for j in range(n_states):
                later = gamma[row, j]
                if later > 0.0 and predicted[v, j] > TINY:
                    later /= predicted[v, j]
                    for i in range(n_states):
                        gamma[row - 1, i] += alpha[parent, i] * matrices[g, i, j] * later
                elif later > 0.0:
                    for i in range(n_states):
                        log_share = log_alpha[parent, i]
                        if log_predicted[v, j] > -np.inf:
                            log_share += np.log(matrices[g, i, j]) - log_predicted[v, j]
                        gamma[row - 1, i] += math.exp(log_share) * later
            v = parent
    return gamma


@kernel
def likeliest_states(
    log_matrices: FloatArray, log_emission: FloatArray, log_initial: FloatArray,
    nodes: IntArray, ends: IntArray, starts: IntArray,
) -> IntArray:  # fmt: skip
    """(row,): the most likely path through each stretch, by Viterbi's recursion."""
    n_states, path = log_initial.shape[1], np.empty(starts[-1], np.int64)
    longest = 0
    for s in range(len(ends)):
        longest = max(longest, starts[s + 1] - starts[s])
    best, came_from = np.empty((longest, n_states)), np.empty((longest, n_states), np.int64)
    for s in range(len(ends)):
        own, v = path[starts[s] : starts[s + 1]], ends[s]
        for at in range(len(own) - 1, 0, -1):  # Until the way back, it holds the nodes.
            own[at], v = v, nodes[v, PARENT]
        for j in range(n_states):
            best[0, j] = log_initial[v, j]
        for at in range(1, len(own)):
            g, e, possible = nodes[own[at], INTERVAL], nodes[own[at], EMISSION], False
            for j in range(n_states):
                best[at, j], came_from[at, j] = -np.inf, 0
                for i in range(n_states):
                    score = best[at - 1, i] + log_matrices[g, i, j] + log_emission[e, j]
                    if score > best[at, j]:
                        best[at, j], came_from[at, j], possible = score, i, True
            for j in range(0 if possible else n_states):
                best[at, j], came_from[at, j] = log_emission[e, j], np.argmax(best[at - 1])
        own[-1] = np.argmax(best[len(own) - 1])
        for at in range(len(own) - 1, 0, -1):
            own[at - 1] = came_from[at, own[at]]
    return path
