"""The probabilities of the true states, and their most likely path. ``forward`` describes nodes.

A *stretch* is the run of nodes from a root to one of ``ends``. Its results fill the rows
``starts[s]:starts[s + 1]``, the first being the root's.
"""

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.kernels.compiled import kernel
from bayes_degrade.kernels.forward import EMISSION, INTERVAL, PARENT


@kernel
def filter_states(
    matrices: FloatArray, emission: FloatArray, initial: FloatArray, nodes: IntArray
) -> tuple[FloatArray, FloatArray]:
    """(node, state), twice: probabilities given the ratings before the node, and given its own too.

    A rating that these parameters rule out is taken at face value, whatever came before it.
    """
    n_roots, n_states = initial.shape
    predicted, alpha = np.zeros((len(nodes), n_states)), np.empty((len(nodes), n_states))
    for v in range(n_roots):
        for j in range(n_states):
            alpha[v, j] = initial[v, j]
    for v in range(n_roots, len(nodes)):
        parent, g, e = nodes[v, PARENT], nodes[v, INTERVAL], nodes[v, EMISSION]
        c = face_value = 0.0
        for i in range(n_states):
            if alpha[parent, i] > 0.0:
                for j in range(n_states):
                    predicted[v, j] += alpha[parent, i] * matrices[g, i, j]
        for j in range(n_states):
            c += predicted[v, j] * emission[e, j]
            face_value += emission[e, j]
        for j in range(n_states):
            if c > 0.0:
                alpha[v, j] = predicted[v, j] * emission[e, j] / c
            else:
                alpha[v, j] = emission[e, j] / face_value if face_value > 0.0 else predicted[v, j]
    return predicted, alpha


@kernel
def smooth_states(
    matrices: FloatArray, predicted: FloatArray, alpha: FloatArray,
    nodes: IntArray, ends: IntArray, starts: IntArray,
) -> FloatArray:  # fmt: skip
    """(row, state): probabilities given the whole stretch.

    Going back from its end, gamma(i) = alpha(i) sum_j P(i, j) gamma'(j) / predicted'(j).
    """
    n_states = alpha.shape[1]
    gamma = np.zeros((starts[-1], n_states))
    for s in range(len(ends)):
        v = ends[s]
        for j in range(n_states):
            gamma[starts[s + 1] - 1, j] = alpha[v, j]
        for row in range(starts[s + 1] - 1, starts[s], -1):
            parent, g = nodes[v, PARENT], nodes[v, INTERVAL]
            for j in range(n_states):
                if gamma[row, j] == 0.0:
                    continue
                for i in range(n_states):
                    share = alpha[parent, i]
                    if predicted[v, j] > 0.0:
                        share = share * matrices[g, i, j] / predicted[v, j]
                    gamma[row - 1, i] += share * gamma[row, j]
            v = parent
    return gamma


@kernel
def likeliest_states(
    log_matrices: FloatArray, log_emission: FloatArray, log_initial: FloatArray,
    nodes: IntArray, ends: IntArray, starts: IntArray,
) -> IntArray:  # fmt: skip
    """(row,): the most likely path through each stretch, by Viterbi's recursion."""
    n_roots, n_states = log_initial.shape
    best, came_from = np.empty((len(nodes), n_states)), np.zeros((len(nodes), n_states), np.int64)
    for v in range(n_roots):
        for j in range(n_states):
            best[v, j] = log_initial[v, j]
    for v in range(n_roots, len(nodes)):
        parent, g, e = nodes[v, PARENT], nodes[v, INTERVAL], nodes[v, EMISSION]
        possible = False
        for j in range(n_states):
            best[v, j] = -np.inf
            for i in range(n_states):
                score = best[parent, i] + log_matrices[g, i, j] + log_emission[e, j]
                if score > best[v, j]:
                    best[v, j], came_from[v, j], possible = score, i, True
        if not possible:
            for j in range(n_states):
                best[v, j], came_from[v, j] = log_emission[e, j], np.argmax(best[parent])

    path = np.empty(starts[-1], np.int64)
    for s in range(len(ends)):
        v = ends[s]
        state = np.argmax(best[v])
        for row in range(starts[s + 1] - 1, starts[s] - 1, -1):
            path[row] = state
            state, v = came_from[v, state], nodes[v, PARENT]
    return path
