"""A structure function that is kept up to date as its units change, one at a time.

A *unit* is one member of a component. A *node* combines the values in its *slots*, and fills one
slot of its parent. Flows and functions are *hard*: they are worked out only when asked for, and
remembered by a hash of their slots.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray
from bayes_degrade.kernels.compiled import unmanaged, unmanaged_inlined

ORDER, SUM, FLOW, FUNCTION = range(4)
KIND, FIRST, SIZE, PARENT, PLACE, VERTICES = range(6)
"""The columns of ``Tree.nodes``. PARENT is a slot, or -1 at the root. PLACE is the position of an
order statistic from the lowest, or a flow's source, which its sink and other vertices follow."""
REMEMBERED = 2**15


class Tree(NamedTuple):
    """Children come before their parents."""

    nodes: IntArray
    owner: IntArray
    """(slot,): its node."""
    first_slot: IntArray
    """(unit + 1,): where its part of ``unit_slots`` starts."""
    unit_slots: IntArray
    quick: BoolArray
    """(unit,): whether it has one slot, with no hard node above."""
    hard: IntArray
    first_arc: IntArray
    """(vertex,): the first arc that leaves it. Slot s has the arcs 2s and 2s + 1."""
    arcs: IntArray
    """(arc, 3): its head, the next arc from its tail or -1, and whether it carries flow."""
    function: int
    """The address of a C function of no arguments, which reads the last node's slots."""


class Board(NamedTuple):
    """All that changes. One thread uses it."""

    held: FloatArray
    """(slot,)"""
    ordered: FloatArray
    """(slot,): each node's, ascending."""
    value: FloatArray
    """(node,)"""
    key: Any
    """(node,): the hash of its slots."""
    stale: BoolArray
    known_keys: Any
    known_values: FloatArray
    room: FloatArray
    """(arc,)"""
    visits: IntArray
    """(2, vertex): the arc by which each was reached, and the queue."""
    misses: IntArray
    """(1,): the slots of all the hard nodes that had to be worked out."""


def blank_board(tree: Tree) -> Board:
    """With 0 in every slot."""
    n_nodes, n_slots = len(tree.nodes), len(tree.owner)
    return Board(
        np.zeros(n_slots),
        np.zeros(n_slots),
        np.zeros(n_nodes),
        np.random.default_rng(0).integers(1, 2**63, n_nodes, np.uint64),
        np.ones(n_nodes, dtype=bool),
        np.zeros(REMEMBERED, np.uint64),
        np.zeros(REMEMBERED),
        np.zeros(2 * n_slots),
        np.zeros((2, len(tree.first_arc)), np.int64),
        np.zeros(1, np.int64),
    )


@unmanaged_inlined
def put(tree: Tree, board: Board, unit: int, value: float) -> None:
    """Change a unit's value."""
    for at in range(tree.first_slot[unit], tree.first_slot[unit + 1]):
        _fill(tree, board, tree.unit_slots[at], value)


@unmanaged_inlined
def settle(tree: Tree, board: Board) -> float:
    """The value of the whole."""
    if len(tree.hard):
        _work_out(tree, board)
    return board.value[len(board.value) - 1]


@unmanaged_inlined
def what_if(tree: Tree, board: Board, unit: int, was: float, value: float) -> float:
    """The value of the whole, were this unit's to change. The board must be settled."""
    whole = board.value[len(board.value) - 1]
    if was == value:
        return whole
    if not tree.quick[unit]:
        return _try(tree, board, unit, was, value)
    slot, ordered = tree.unit_slots[tree.first_slot[unit]], board.ordered
    while slot >= 0:
        node = tree.owner[slot]
        if tree.nodes[node, KIND] == SUM:
            value += board.value[node] - was
        else:  # It is held between the two nearest order statistics of the other slots.
            place = tree.nodes[node, PLACE]
            at = tree.nodes[node, FIRST] + place
            if place > 0:
                value = max(value, ordered[at - 1] if ordered[at - 1] < was else ordered[at])
            if place < tree.nodes[node, SIZE] - 1:
                value = min(value, ordered[at] if ordered[at] < was else ordered[at + 1])
        slot, was = tree.nodes[node, PARENT], board.value[node]
        if value == was:
            return whole
    return value


@unmanaged
def evaluate(tree: Tree, board: Board, values: FloatArray, out: FloatArray) -> None:
    """The value of the whole for each row of ``values`` (case, unit)."""
    for case in range(len(values)):
        for unit in range(values.shape[1]):
            put(tree, board, unit, values[case, unit])
        out[case] = settle(tree, board)


@unmanaged
def _try(tree: Tree, board: Board, unit: int, was: float, value: float) -> float:
    put(tree, board, unit, value)
    found = settle(tree, board)
    put(tree, board, unit, was)
    settle(tree, board)
    return found


@unmanaged_inlined
def _fill(tree: Tree, board: Board, slot: int, value: float) -> None:
    while slot >= 0 and board.held[slot] != value:
        node, was = tree.owner[slot], board.held[slot]
        board.held[slot] = value
        if tree.nodes[node, KIND] == SUM:
            value += board.value[node] - was
        elif tree.nodes[node, KIND] == ORDER:
            first = tree.nodes[node, FIRST]
            _replace(board.ordered, first, first + tree.nodes[node, SIZE], was, value)
            value = board.ordered[first + tree.nodes[node, PLACE]]
        else:
            board.key[node] ^= _hash(slot, was) ^ _hash(slot, value)
            board.stale[node] = True
            return
        board.value[node], slot = value, tree.nodes[node, PARENT]


@unmanaged_inlined
def _replace(ordered: FloatArray, start: int, stop: int, was: float, value: float) -> None:
    """Keep a part sorted. Each run of equal values on the way moves by one, in one write."""
    if value > was:
        at = _search(ordered, start, stop, was, True) - 1
        while at + 1 < stop and ordered[at + 1] < value:
            ordered[at] = ordered[at + 1]
            at = _search(ordered, at + 1, stop, ordered[at], True) - 1
    else:
        at = _search(ordered, start, stop, was, False)
        while at > start and ordered[at - 1] > value:
            ordered[at] = ordered[at - 1]
            at = _search(ordered, start, at, ordered[at], False)
    ordered[at] = value


@unmanaged_inlined
def _search(ordered: FloatArray, start: int, stop: int, value: float, past: bool) -> int:
    while start < stop:
        middle = (start + stop) >> 1
        if ordered[middle] < value or (past and ordered[middle] == value):
            start = middle + 1
        else:
            stop = middle
    return start


@unmanaged_inlined
def _hash(slot: int, value: float) -> Any:
    """SplitMix64."""
    x = np.float64(value).view(np.uint64) + np.uint64(slot + 1) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@unmanaged
def _work_out(tree: Tree, board: Board) -> None:
    for node in tree.hard:
        if board.stale[node]:
            at = board.key[node] % np.uint64(REMEMBERED)
            if board.known_keys[at] != board.key[node]:
                is_flow = tree.nodes[node, KIND] == FLOW
                found = _largest_flow(tree, board, node) if is_flow else _call(tree.function)
                board.known_keys[at], board.known_values[at] = board.key[node], found
                board.misses[0] += tree.nodes[node, SIZE]
            board.value[node], board.stale[node] = board.known_values[at], False
            _fill(tree, board, tree.nodes[node, PARENT], board.value[node])


@unmanaged
def _largest_flow(tree: Tree, board: Board, node: int) -> float:
    """By shortest augmenting paths, after Edmonds and Karp."""
    first, source, arcs = tree.nodes[node, FIRST], tree.nodes[node, PLACE], tree.arcs
    for arc in range(2 * first, 2 * (first + tree.nodes[node, SIZE])):
        board.room[arc] = board.held[arc >> 1] * arcs[arc, 2]
    came, queue, sink, total = board.visits[0], board.visits[1], source + 1, 0.0
    while True:
        for vertex in range(sink, source + tree.nodes[node, VERTICES]):
            came[vertex] = -1
        came[source], queue[0], done, waiting = 0, source, 0, 1
        while done < waiting and came[sink] < 0:
            arc = tree.first_arc[queue[done]]
            while arc >= 0:
                if board.room[arc] > 0 and came[arcs[arc, 0]] < 0:
                    came[arcs[arc, 0]], queue[waiting] = arc, arcs[arc, 0]
                    waiting += 1
                arc = arcs[arc, 1]
            done += 1
        if came[sink] < 0:
            return total
        vertex, more = sink, np.inf
        while vertex != source:
            more, vertex = min(more, board.room[came[vertex]]), arcs[came[vertex] ^ 1, 0]
        vertex, total = sink, total + more
        while vertex != source:
            board.room[came[vertex]] -= more
            board.room[came[vertex] ^ 1] += more
            vertex = arcs[came[vertex] ^ 1, 0]


@intrinsic
def _call(_: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = ir.FunctionType(ir.DoubleType(), []).as_pointer()
        return builder.call(builder.inttoptr(arguments[0], pointer), [])

    return numba.float64(numba.int64), generate
