"""Histories collapsed into a forest, so that cost follows their variety and not their number.

A history is cut wherever its state is certain, as the past then says nothing more of the future.
The pieces share a node for as long as they agree. With no inspector error every piece is one step,
and the forest is a table of counts by gap, from and to.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, unique_rows
from bayes_degrade.processes.protocol import NONE, Evidence
from bayes_degrade.records.numbering import numbered


@dataclass(frozen=True, eq=False)
class Stretches:
    """The distinct pieces of history, as ``kernels.decoding`` takes them."""

    ends: IntArray
    starts: IntArray
    row: IntArray
    """(rating,): its row in the kernel's results, or NONE where its root says all."""


@dataclass(frozen=True, eq=False)
class Forest:
    """``kernels.forward`` describes ``nodes`` and ``counts``."""

    evidence: Evidence
    gaps: FloatArray
    """(interval,): the distinct gaps of each pattern, ascending."""
    pattern: IntArray
    """(interval,): ascending. Those of work come last, as patterns past the real ones."""
    nodes: IntArray
    counts: FloatArray
    depth: IntArray
    """(node,): its number of legs from its root."""
    node: IntArray
    """(rating,): its node, or NONE where it is not scored."""
    closes: BoolArray
    """(rating,): whether it is the last of a piece."""

    @property
    def present(self) -> IntArray:
        """(rating,): the node or root whose alpha is its state, given the ratings so far."""
        return np.where(self.evidence.settled == NONE, self.node, self.evidence.settled)

    @property
    def before(self) -> IntArray:
        """(rating,): the node of the rating before, or NONE where its step starts from a root."""
        goes_on = self.evidence.scored & (self.evidence.origin == NONE)
        return np.where(goes_on, np.roll(self.node, 1), NONE)

    @cached_property
    def offsets(self) -> IntArray:
        """(pattern + 1,): where the intervals of each pattern start."""
        return np.searchsorted(self.pattern, np.arange(self.evidence.n_patterns + 1))

    @cached_property
    def work(self) -> IntArray:
        """For each interval past the last of ``offsets``: its matrix of ``Evidence.work``."""
        return self.pattern[self.offsets[-1] :] - self.evidence.n_patterns

    @property
    def runs(self) -> tuple[IntArray, FloatArray]:
        """As ``kernels.single_steps`` takes them. There are none if any piece is longer."""
        own = np.flatnonzero((self.depth == 1) & (self.depth.max() == 1) & (not len(self.work)))
        root, interval, kind = self.nodes[own].T
        run, first = unique_rows(self.pattern[interval], root, kind)
        order, ends = np.lexsort([interval, run]), np.append(0, np.bincount(run).cumsum())
        columns = self.pattern[interval[first]], root[first], kind[first], ends[:-1], ends[1:]
        steps = self.gaps[interval[order]], self.counts[own[order], 0]
        return np.ascontiguousarray(np.column_stack(columns)), np.array(steps)

    @cached_property
    def stretches(self) -> Stretches:
        """The pieces, each once."""
        evidence = self.evidence
        ends, stretch = np.unique(self.node[self.closes], return_inverse=True)
        starts = np.concatenate([[0], np.cumsum(self.depth[ends] + 1)])
        piece: IntArray = (np.cumsum(self.closes) - self.closes)[evidence.scored]
        row: IntArray = np.full(len(self.node), NONE, np.int32 if starts[-1] < 2**31 else np.int64)
        row[evidence.scored] = starts[stretch[piece]] + self.depth[self.node[evidence.scored]]
        # A first rating that is taken as given may still be vague, and later ones then sharpen it.
        opens = np.flatnonzero(~evidence.scored[:-1] & ~evidence.histories.begins[1:])
        row[opens] = row[opens + 1] - self.depth[self.node[opens + 1]]
        row[(evidence.settled != NONE) & (evidence.settled < len(evidence.exact))] = NONE
        return Stretches(ends, starts, row)


def distinct_spans(spans: FloatArray, largest_time: float) -> tuple[FloatArray, IntArray]:
    """The distinct differences of times, and the index of each. Rounding does not part them."""
    index, values = pd.factorize(spans, sort=True, size_hint=256)
    apart = np.diff(values, prepend=-np.inf) > 4 * np.finfo(float).eps * largest_time
    apart[1:] |= values[:-1] == 0
    return values[apart], (np.cumsum(apart) - 1)[index]


def branch(
    label: IntArray, origin: IntArray, n_roots: int
) -> tuple[IntArray, IntArray, IntArray, IntArray]:
    """Each step's node; and each node's parent, label and depth. A root has the label NONE.

    A step starts from the root ``origin``, or where that is NONE goes on from the step before.
    """
    goes_on, n_labels = np.append(origin[1:] == NONE, False), int(label.max(initial=0)) + 1
    node, n_nodes = np.empty(len(label), dtype=np.int64), n_roots
    levels = [np.tile([0, NONE, 0], (n_roots, 1))]
    at = np.flatnonzero(origin != NONE)
    parent = origin[at].astype(np.int64)
    while len(at):
        parent *= n_labels
        parent += label[at]
        index, keys = numbered(parent)
        del parent
        levels.append(np.column_stack([*np.divmod(keys, n_labels), 0 * keys + len(levels)]))
        index += n_nodes
        node[at] = index
        n_nodes += len(keys)
        at = at[goes_on[at]]
        parent, at = node[at], at + 1
    parents, labels, depths = (np.concatenate([own[:, n] for own in levels]) for n in range(3))
    return node, parents, labels, depths


def grow_forest(evidence: Evidence) -> Forest:
    """The forest of the legs."""
    histories, legs = evidence.histories, evidence.legs
    steps = legs.rating
    gaps, gap = distinct_spans(legs.gap, np.abs(histories.ratings.time).max())
    gap += legs.pattern * len(gaps)
    if legs.work is not None:
        gap = np.where(legs.work == NONE, gap, (evidence.n_patterns + legs.work) * len(gaps))
    interval, intervals = numbered(gap)
    pattern, gap = np.divmod(intervals, max(len(gaps), 1))
    rated = np.diff(steps, append=-1) != 0
    kind = np.where(rated, evidence.kind[steps], evidence.n_kinds - 1)
    origin = np.where(np.roll(rated, 1), evidence.origin[steps], NONE)
    kind += interval * evidence.n_kinds
    label, labels = numbered(kind)
    goes_on, label = np.append(origin[1:] == NONE, False)[: len(steps)], label.astype(np.int32)
    del interval, kind

    step_node, parent, own, depth = branch(label, origin, evidence.n_roots)
    nodes = np.column_stack([parent, *np.divmod(np.append(labels, 0)[own], evidence.n_kinds)])
    n_nodes = len(nodes)

    count = histories.count[steps]
    del label
    counts = [np.bincount(step_node, weights, n_nodes) for weights in (count, count * ~goes_on)]
    del count
    node, closes = np.full(len(histories), NONE), np.zeros(len(histories), dtype=bool)
    node[steps[rated]], closes[steps[rated]] = step_node[rated], ~goes_on[rated]
    return Forest(
        evidence,
        gaps[gap],
        pattern,
        nodes,
        np.column_stack(counts).astype(np.float64),
        depth,
        node,
        closes,
    )
