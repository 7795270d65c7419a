"""The future of chains whose rates are constant in stages, for a *tile* of draws at a time.

All the work is in one small array w, whose *slots* each hold a number for every draw of the tile.
For n states its slots are, in order: n each for STAYING, PRESENT, START, ROW and OTHER; n * n each
for a matrix and its spare; and the rates. ``into`` lists the edges by their target: those into j
are the columns ``first[j]:first[j + 1]``, with the source and the edge's own number as its rows.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.kernels.compiled import kernel, unmanaged, unmanaged_inlined
from bayes_degrade.kernels.lanes import (
    TILE,
    aligned,
    highest,
    larger,
    load_tile,
    store,
    summed,
    tile_of,
)
from bayes_degrade.kernels.uniformization import count_terms, reachable

STAYING, PRESENT, START, ROW, OTHER, MATRIX = range(6)
SAME = 1e-12
"""Spans that differ by this share of themselves have one matrix."""
LONGEST_SERIES = 30.0
"""In expected jumps. Past it, squaring a matrix is quicker than a series on a vector."""

Graph: TypeAlias = tuple[IntArray, IntArray, BoolArray]
"""``first``, ``into``, and (from, to) what can be reached, with a last row that is all true."""


@unmanaged_inlined
def _get(w: FloatArray, slot: int) -> Any:
    return load_tile(w, slot * TILE)


@unmanaged_inlined
def _set(w: FloatArray, slot: int, tile: Any) -> None:
    store(w, slot * TILE, tile)


@unmanaged
def _copy(source: FloatArray, start: int, target: FloatArray, at: int, size: int) -> None:
    """Up to a tile, between flat arrays."""
    if size == TILE:
        store(target, at, load_tile(source, start))
    else:
        for g in range(size):
            target[at + g] = source[start + g]


@unmanaged
def _uniformized(w: FloatArray, edges: IntArray, n: int) -> float:
    """Fill STAYING with each draw's fastest rate of leaving, less each state's. Give the most."""
    for j in range(n):
        _set(w, j, tile_of(0.0))
    fastest = tile_of(0.0)
    for t in range(edges.shape[1]):
        _set(w, edges[0, t], _get(w, edges[0, t]) + _get(w, (MATRIX + 2 * n) * n + t))
        fastest = larger(fastest, _get(w, edges[0, t]))
    for j in range(n):
        _set(w, j, fastest - _get(w, j))
    return highest(fastest)


@unmanaged
def _series(
    w: FloatArray, graph: Graph, start: int, span: float, jumps: float, i: int, to: int
) -> None:
    """Put the slots from ``start``, times exp(Q span), in those from ``to``. Only the states that
    ``i`` can reach are worked on. Every term is positive, so small chances stay accurate."""
    first, into, reach = graph
    n = len(first) - 1
    row, other, rates = ROW * n, OTHER * n, (MATRIX + 2 * n) * n
    before, after = tile_of(0.0), tile_of(0.0)
    for j in range(n):
        before = before + _get(w, start + j)
        _set(w, row + j, _get(w, start + j))
        _set(w, other + j, tile_of(0.0))
    for term in range(count_terms(jumps, n), 0, -1):
        for j in range(n):
            if reach[i, j]:
                total = _get(w, row + j) * _get(w, j)
                for t in range(first[j], first[j + 1]):
                    total = total + _get(w, row + into[0, t]) * _get(w, rates + into[1, t])
                _set(w, other + j, total * tile_of(span / term) + _get(w, start + j))
        row, other = other, row
    for j in range(n):
        after = after + _get(w, row + j)
    # The sum has grown by exp(q span), by which the series is too large.
    after = larger(after, tile_of(1e-300))
    for j in range(n):
        _set(w, to + j, _get(w, row + j) / after * before)


@unmanaged
def _times_matrix(w: FloatArray, reach: BoolArray, start: int, i: int, to: int) -> None:
    """Put the slots from ``start``, times the matrix, in others. ``i`` is as for ``_series``."""
    n = reach.shape[1]
    for j in range(n):
        total = tile_of(0.0)
        for k in range(n):
            if reach[i, k] and reach[k, j]:
                total = total + _get(w, start + k) * _get(w, (MATRIX + k) * n + j)
        _set(w, to + j, total)


@unmanaged
def _fill_matrix(w: FloatArray, graph: Graph, span: float, fastest: float, held: float) -> None:
    """With exp(Q span), by a series and squarings. It has that of the span ``held`` so far."""
    reach, n, n_squarings = graph[2], len(graph[0]) - 1, 1
    if abs(span - 2 * held) >= SAME * span:
        n_squarings = max(math.ceil(math.log2(fastest * span)), 0) if fastest * span > 0 else 0
        span *= 0.5**n_squarings
        for i in range(n):
            for j in range(n):
                _set(w, START * n + j, tile_of(1.0 * (i == j)))
            _series(w, graph, START * n, span, fastest * span, i, (MATRIX + i) * n)
    for _ in range(n_squarings):
        for i in range(n):
            _times_matrix(w, reach, (MATRIX + i) * n, i, (MATRIX + n + i) * n)
        for slot in range(MATRIX * n, (MATRIX + n) * n):
            _set(w, slot, _get(w, slot + n * n))


@unmanaged
def _advance(
    w: FloatArray, graph: Graph, span: float, fastest: float, held: float, again: bool
) -> float:
    """PRESENT, by a span. A matrix pays if it will serve ``again``. Give the span of the matrix."""
    n = len(graph[0]) - 1
    if abs(span - held) > SAME * span:
        if not (again or abs(span - 2 * held) < SAME * span or fastest * span > LONGEST_SERIES):
            _series(w, graph, PRESENT * n, span, fastest * span, n, PRESENT * n)
            return held
        _fill_matrix(w, graph, span, fastest, held)
    _times_matrix(w, graph[2], PRESENT * n, n, ROW * n)
    for j in range(n):
        _set(w, PRESENT * n + j, _get(w, ROW * n + j))
    return span


@kernel
def follow(
    rates: FloatArray, edges: IntArray, first: IntArray, into: IntArray, starts: FloatArray,
    clock: FloatArray, times: FloatArray, weights: FloatArray,
    alpha: FloatArray, moments: FloatArray, kept: FloatArray,
) -> FloatArray:  # fmt: skip
    """Carry ``alpha`` (case, state, draw), in place, from each case's ``clock`` through ``times``.

    ``rates`` is (case, stage, edge, draw), and holds from ``starts`` (case, stage). The result
    (case, time) is the mean chance of the last state. With p the chances and (w, v) a case's
    ``weights``, w p and v p (1 - p) are added to ``moments`` (time, 2, state, draw), if it has any.
    The p of as many of the last states as it has room for go in ``kept`` (case, time, state, draw).
    """
    (n_cases, n, size), (n_stages, n_edges), n_kept = alpha.shape, rates.shape[1:3], kept.shape[2]
    reach, some = np.ones((n + 1, n), np.bool_), reachable(edges[0], edges[1], n)
    for i in range(n):
        for j in range(n):
            reach[i, j] = some[i, j]
    graph, sums, n_sums = (first, into, reach), (MATRIX + 2 * n) * n + n_edges, len(moments) * 2 * n
    w = aligned((sums + n_sums) * TILE)
    failed = np.zeros((n_cases, len(times)))
    # Unlike ``ravel``, this refuses an array that it would have to copy.
    all_rates, present = rates.reshape(rates.size), alpha.reshape(alpha.size)
    totals, each = moments.reshape(moments.size), kept.reshape(kept.size)
    for tile in range(0, size, TILE):
        width = min(TILE, size - tile)
        for slot in range(sums + n_sums):
            _set(w, slot, tile_of(0.0))
        for c in range(n_cases):
            for j in range(n):
                _copy(present, (c * n + j) * size + tile, w, (PRESENT * n + j) * TILE, width)
            now, stage, loaded, held, fastest = clock[c], 0, -1, 0.0, 0.0
            for k in range(len(times)):
                while now < times[k]:
                    change = starts[c, stage + 1] if stage + 1 < n_stages else np.inf
                    if change <= now:
                        stage += 1
                        continue
                    if loaded != stage:
                        for t in range(n_edges):
                            at = ((c * n_stages + stage) * n_edges + t) * size + tile
                            _copy(all_rates, at, w, (sums - n_edges + t) * TILE, width)
                        loaded, held, fastest = stage, 0.0, _uniformized(w, edges, n)
                    end = min(change, times[k])
                    span, later = end - now, times[min(k + 1, len(times) - 1)]
                    ratio = (later - end) / span
                    again = later <= change and min(abs(ratio - 1), abs(ratio - 2)) < SAME
                    now, held = end, _advance(w, graph, span, fastest, held, again)
                failed[c, k] += summed(_get(w, PRESENT * n + n - 1)) / size
                for j in range(n if n_sums else 0):
                    p, at = _get(w, PRESENT * n + j), sums + 2 * k * n + j
                    _set(w, at, _get(w, at) + tile_of(weights[c, 0]) * p)
                    spread = tile_of(weights[c, 1]) * p * (tile_of(1.0) - p)
                    _set(w, at + n, _get(w, at + n) + spread)
                for j in range(n_kept):
                    at = ((c * len(times) + k) * n_kept + j) * size + tile
                    _copy(w, (PRESENT * n + n - n_kept + j) * TILE, each, at, width)
            for j in range(n):
                _copy(w, (PRESENT * n + j) * TILE, present, (c * n + j) * size + tile, width)
        for slot in range(n_sums):
            for g in range(width):
                totals[slot * size + tile + g] += w[(sums + slot) * TILE + g]
    return failed
