"""The recursion of ``forward`` for a large forest: in blocks that fit the cache, on vectors.

A block is a piece of the forest with all its ancestors, so blocks are independent. Its *slots* are
the roots and then its nodes, parents first. ``links`` has each node's parent as a slot, its
interval and its row of the emission table. ``ends`` are the slots at which histories end. A row of
``blocks`` has the start and stop of one block in ``links``, and then in ``ends``.

The probabilities are not normalised at each node. They are *lifted* only when all have become
small.
"""

import math

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.kernels.compiled import inner, kernel, unmanaged
from bayes_degrade.kernels.lanes import (
    WIDTH,
    add,
    add_unpadded,
    aligned,
    any_above,
    entry,
    filled,
    load,
    pad,
    padded_width,
    row_times,
    store,
    summed,
)
from bayes_degrade.kernels.padded_matrices import each_pattern, transpose, within_reach

LIFT = 2.0**200
IMPOSSIBLE = -1e100
"""The log of a probability that is 0, or too small to represent."""
PARENT, INTERVAL, EMISSION = range(3)


@kernel
def in_blocks(
    nodes: IntArray, depth: IntArray, is_end: BoolArray, n_roots: int, length: int
) -> tuple[np.ndarray, np.ndarray, IntArray, IntArray]:
    """``links``, ``ends`` and ``blocks``, and the node of each end. Each block has ``length`` nodes
    in depth-first order, beside their ancestors. A node that leads to no end is left out."""
    size, place = np.zeros(len(nodes), np.int32), np.zeros(len(nodes), np.int32)
    for v in range(len(nodes) - 1, n_roots - 1, -1):
        size[v] += size[v] > 0 or is_end[v]
        size[nodes[v, PARENT]] += size[v]
    free, n_kept = np.zeros(len(nodes), np.int32), 0
    for v in range(n_roots):
        free[v], n_kept = n_kept, n_kept + size[v]
    blocks = np.zeros(((n_kept + length - 1) // length, 4), np.int64)
    leader = np.zeros(len(blocks), np.int64)
    for v in range(n_roots, len(nodes)):
        if size[v]:
            place[v] = free[nodes[v, PARENT]]
            free[nodes[v, PARENT]], free[v] = place[v] + size[v], place[v] + 1
            b = place[v] // length
            blocks[b, 1], blocks[b, 3] = blocks[b, 1] + 1, blocks[b, 3] + is_end[v]
            leader[b] = v if place[v] % length == 0 else leader[b]
    n_links = n_ends = 0
    for b in range(len(blocks)):  # The stops start after the ancestors, and advance as nodes come.
        own, own_ends, n_above = blocks[b, 1], blocks[b, 3], depth[leader[b]] - 1
        blocks[b, 0], blocks[b, 1] = n_links, n_links + n_above
        blocks[b, 2] = blocks[b, 3] = n_ends
        n_links, n_ends = n_links + n_above + own, n_ends + own_ends
    links, ends = np.empty((n_links, 3), np.uint32), np.empty(n_ends, np.uint32)
    ended, slot = np.empty(n_ends, np.int64), free

    def link(v: int, b: int, row: int, within: bool) -> None:
        parent = nodes[v, PARENT]
        above = slot[parent] if within else n_roots + depth[parent] - 1
        links[row, PARENT] = parent if parent < n_roots else above
        links[row, INTERVAL], links[row, EMISSION] = nodes[v, INTERVAL], nodes[v, EMISSION]

    for b in range(len(blocks)):
        v = nodes[leader[b], PARENT]
        while v >= n_roots:
            link(v, b, blocks[b, 0] + depth[v] - 1, False)
            v = nodes[v, PARENT]
    for v in range(n_roots, len(nodes)):
        if size[v]:
            b = place[v] // length
            link(v, b, blocks[b, 1], place[nodes[v, PARENT]] // length == b)
            slot[v] = n_roots + blocks[b, 1] - blocks[b, 0]
            blocks[b, 1] += 1
            if is_end[v]:
                ends[blocks[b, 3]], ended[blocks[b, 3]] = slot[v], v
                blocks[b, 3] += 1
    return links, ends, blocks, ended


@unmanaged
def _up(
    matrices: FloatArray, emission: FloatArray, links: np.ndarray, n_roots: int,
    alpha: FloatArray, predicted: FloatArray, lifts: IntArray, states: tuple[int, ...],
) -> None:  # fmt: skip
    """Fill each slot's probabilities before its rating and after, and its number of lifts."""
    width = padded_width(states)
    for v in range(len(links)):
        parent, at, is_large = links[v, PARENT], (n_roots + v) * width, False
        matrix, emits = links[v, INTERVAL] * len(states) * width, links[v, EMISSION] * width
        for j in range(0, width, WIDTH):
            before = row_times(alpha, parent * width, 1, matrices, matrix + j, states)
            after = before * load(emission, emits + j)
            store(predicted, at + j, before)
            store(alpha, at + j, after)
            is_large |= any_above(after, 1 / LIFT)
        lifts[np.uint64(n_roots + v)] = lifts[parent] + (not is_large)
        if not is_large:
            for j in range(0, width, WIDTH):
                store(alpha, at + j, load(alpha, at + j) * filled(LIFT))


@unmanaged
def _down(
    transposed: FloatArray, emission: FloatArray, links: np.ndarray, n_roots: int,
    alpha: FloatArray, predicted: FloatArray, lifts: IntArray,
    alpha_bar: FloatArray, matrices_bar: FloatArray, emission_bar: FloatArray,
    states: tuple[int, ...],
) -> float:  # fmt: skip
    """Carry ``alpha_bar`` to the roots, and leave it 0 elsewhere. Returns the sum of the
    derivatives by the probabilities, which bounds what is lost if those underflow."""
    width, sensitivity = padded_width(states), filled(0.0)
    for v in range(len(links) - 1, -1, -1):
        parent, at = links[v, PARENT], (n_roots + v) * width
        matrix, emits = links[v, INTERVAL] * len(states) * width, links[v, EMISSION] * width
        if lifts[np.uint64(n_roots + v)] != lifts[parent]:
            for j in range(0, width, WIDTH):
                store(alpha_bar, at + j, load(alpha_bar, at + j) * filled(LIFT))
        for j in range(0, width, WIDTH):
            after_bar = load(alpha_bar, at + j)
            before_bar = after_bar * load(emission, emits + j)
            sensitivity = sensitivity + after_bar
            add(emission_bar, emits + j, after_bar * load(predicted, at + j))
            store(predicted, at + j, before_bar)
            store(alpha_bar, at + j, filled(0.0))
            for i in range(len(states)):
                row_bar = entry(alpha, parent * width + i) * before_bar
                add(matrices_bar, matrix + i * width + j, row_bar)
        for j in range(0, width, WIDTH):
            earlier_bar = row_times(predicted, at, 1, transposed, matrix + j, states)
            add(alpha_bar, parent * width + j, earlier_bar)
    return summed(sensitivity)


@inner
def sweep(
    rates: FloatArray, emission: FloatArray, initial: FloatArray,
    edges: IntArray, gaps: FloatArray, offsets: IntArray, in_steps: bool,
    links: np.ndarray, ends: np.ndarray, blocks: IntArray, logs: FloatArray, weights: FloatArray,
    rates_bar: FloatArray, emission_bar: FloatArray, initial_bar: FloatArray,
    states: tuple[int, ...],
) -> float:  # fmt: skip
    """Fill ``logs`` (end,) with the log-probability of each history. If there are any ``weights``
    (end,), add the derivatives of ``weights @ logs`` to the bars, and return that of ``_down``."""
    n, width, n_roots, back = len(states), padded_width(states), len(initial), len(weights) > 0
    # The matrices of work follow the others, as the last rows of the emission table.
    first_given, n_given = offsets[-1] * n * width, (len(gaps) - offsets[-1]) * n
    emits, matrices = pad(emission, states), aligned(len(gaps) * n * width)
    each_pattern(rates, edges, gaps, offsets, in_steps, matrices, np.empty((len(rates), 0)), states)
    for at in range(n_given * width):
        matrices[first_given + at] = emits[len(emits) - n_given * width + at]
    transposed, matrices_bar = aligned(len(matrices) * back), aligned(len(matrices) * back)
    for g in range(len(gaps) * back):
        transpose(matrices, g, transposed, g, states)
    n_slots = n_roots
    for b in range(len(blocks)):
        n_slots = max(n_slots, n_roots + blocks[b, 1] - blocks[b, 0])
    alpha, predicted = aligned(n_slots * width), aligned(n_slots * width)
    alpha_bar, emits_bar = aligned(n_slots * width), aligned(len(emits))
    lifts, sensitivity = np.zeros(n_slots, np.int64), 0.0
    for at, value in enumerate(pad(initial, states)):
        alpha[at] = value

    for b in range(len(blocks)):
        own = links[blocks[b, 0] : blocks[b, 1]]
        _up(matrices, emits, own, n_roots, alpha, predicted, lifts, states)
        for end in range(blocks[b, 2], blocks[b, 3]):
            slot, total = ends[end], 0.0
            for j in range(0, width, WIDTH):
                total += summed(load(alpha, slot * width + j))
            possible = total > 1e-290
            logs[end] = math.log(total) - lifts[slot] * math.log(LIFT) if possible else IMPOSSIBLE
            for j in range(0, width if back and possible else 0, WIDTH):
                store(alpha_bar, slot * width + j, filled(weights[end] / total))
        if back:
            sensitivity += _down(
                transposed, emits, own, n_roots, alpha, predicted, lifts,
                alpha_bar, matrices_bar, emits_bar, states,
            )  # fmt: skip
    if back:
        each_pattern(rates, edges, gaps, offsets, in_steps, matrices_bar, rates_bar, states)
        for at in range(n_given * width):
            emits_bar[len(emits) - n_given * width + at] += matrices_bar[first_given + at]
        add_unpadded(emits_bar, emission_bar, states)
        add_unpadded(alpha_bar, initial_bar, states)
    return sensitivity


@kernel
def log_likelihood(
    rates: FloatArray, emission: FloatArray, initial: FloatArray,
    edges: IntArray, gaps: FloatArray, offsets: IntArray, in_steps: BoolArray,
    links: np.ndarray, ends: np.ndarray, counts: FloatArray, wanted: FloatArray,
    blocks: IntArray, states: tuple[int, ...],
) -> tuple[float, FloatArray, FloatArray, FloatArray]:  # fmt: skip
    """As ``markov.log_likelihood``, over some ``blocks``. ``counts`` is (end,), and ``in_steps`` an
    array of one. The value is NaN where underflow could have changed it.

    If ``wanted`` (end,) is not empty it gets each history's log-probability, and the derivatives
    are left at 0.
    """
    rates_bar, emission_bar = np.zeros(rates.shape), np.zeros(emission.shape)
    initial_bar, total, with_gradient = np.zeros(initial.shape), 0.0, len(wanted) == 0
    logs = np.empty(len(ends)) if with_gradient else wanted
    if not within_reach(rates, gaps):
        return np.nan, rates_bar, emission_bar, initial_bar
    sensitivity = sweep(
        rates, emission, initial, edges, gaps, offsets, in_steps[0], links, ends, blocks, logs,
        counts if with_gradient else counts[:0], rates_bar, emission_bar, initial_bar, states,
    )  # fmt: skip
    for end in range(blocks[0, 2], blocks[-1, 3]):
        # With no derivatives, only a history that is likely enough as a whole shows no loss.
        sound = logs[end] > (IMPOSSIBLE if with_gradient else -500.0)
        total += counts[end] * logs[end] if sound else np.nan
    return total if sensitivity < 1e200 else np.nan, rates_bar, emission_bar, initial_bar
