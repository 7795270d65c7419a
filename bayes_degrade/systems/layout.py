"""A structure, with its components in place: as nodes, and as the arrays of the kernels."""

import ctypes
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayes_degrade.arrays import FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.kernels import structures as kernels
from bayes_degrade.kernels.events import Units
from bayes_degrade.kernels.structures import FLOW, FUNCTION, ORDER, SUM, Board, Tree
from bayes_degrade.systems.components import MOST_MEMBERS, Component
from bayes_degrade.systems.structures import Structure
from bayes_degrade.text import counted, listing, suggestion

Function: TypeAlias = Callable[[dict[str, Any]], float]

MOST_SLOTS, DEEPEST, FINEST = 2 * MOST_MEMBERS, 100, 10**9


class Node(NamedTuple):
    """A child is the index of a component, for all its members, or another node."""

    kind: int
    children: tuple["int | Node", ...]
    size: int
    """The number of its slots."""
    k: int = 0
    """For an order statistic, its rank from the highest."""
    flow: Structure | None = None

    def walk(self) -> Iterator["Node"]:
        """Children before parents."""
        for child in self.children:
            if isinstance(child, Node):
                yield from child.walk()
        yield self


@dataclass(frozen=True, eq=False)
class Layout:
    """Values are counted in whole multiples of ``quantum``, so that sums and flows are exact."""

    components: Mapping[str, Component]
    structure: Structure | Function
    stated_demand: float | None

    @cached_property
    def counts(self) -> IntArray:
        """(component,)"""
        return np.array([component.count for component in self.components.values()])

    @cached_property
    def root(self) -> Node:
        """It raises where the structure and the components do not fit."""
        if not isinstance(self.structure, Structure):
            return Node(FUNCTION, tuple(range(len(self.counts))), int(self.counts.sum()))
        index, room = {name: n for n, name in enumerate(self.components)}, [MOST_SLOTS]

        def place(part: str | Structure, depth: int) -> int | Node:
            if not isinstance(part, str):
                return node(part, depth + 1)
            if part not in index:
                raise InputError(
                    f"the structure names '{part}', which is no component.{suggestion(part, index)}"
                    f" The components are {listing(index)}."
                )
            return index[part]

        def node(own: Structure, depth: int) -> Node:
            room[0] -= 20
            if room[0] < 0 or depth > DEEPEST:
                raise InputError(
                    f"written out, the structure has over {MOST_SLOTS:,} parts, or is over "
                    f"{DEEPEST} deep. Use `count` for like components, and flatten it."
                )
            children = tuple(place(part, depth) for part in own.parts)
            sizes = [int(self.counts[c]) if isinstance(c, int) else 1 for c in children]
            room[0] -= (size := sum(sizes))
            if own.kind == "flow":
                each = zip(children, sizes, strict=True)
                links = tuple(Node(SUM, (c,), n) if n > 1 else c for c, n in each)
                return Node(FLOW, links, len(links), flow=own)
            k = {"minimum": size, "maximum": 1}.get(own.kind, own.k or 0)
            if k > size:
                raise InputError(
                    f"`k` is {k}, but {own} has only {counted(size, 'part')}. "
                    "Lower `k`, or add parts."
                )
            return Node(ORDER if k else SUM, children, size, k)

        return node(self.structure, 0)

    @cached_property
    def uses(self) -> IntArray:
        """(component,): how often the structure names it."""
        named = [c for node in self.root.walk() for c in node.children if isinstance(c, int)]
        return np.bincount(named, minlength=len(self.counts))

    @cached_property
    def is_tree(self) -> bool:
        """Whether it has only order statistics and sums, of independent parts."""
        return int(self.uses.max()) == 1 and all(n.kind in (ORDER, SUM) for n in self.root.walk())

    @property
    def is_series(self) -> bool:
        """Whether it is the minimum of all."""
        return all(node.k == node.size or node.size == 1 for node in self.root.walk()) and (
            self.root.kind != FUNCTION
        )

    @cached_property
    def quantum(self) -> Fraction:
        """The largest number of which all values are multiples, to nine digits."""
        values = np.unique(np.concatenate([c.worth for c in self.components.values()]))
        if self.root.kind == FUNCTION or not values.any():
            return Fraction(1)
        exact = [Fraction(value).limit_denominator(10**6) for value in values]
        below = math.lcm(*(value.denominator for value in exact))
        found = Fraction(math.gcd(*(int(value * below) for value in exact)), below)
        if np.allclose(np.array(exact, float), values, 1e-12, 0) and values[-1] / found < FINEST:
            return found
        return Fraction(10) ** (math.ceil(math.log10(values[-1])) - 9)

    def physical(self, multiples: FloatArray) -> FloatArray:
        """From multiples of the quantum."""
        return multiples * float(self.quantum.numerator) / float(self.quantum.denominator)

    @cached_property
    def values(self) -> list[FloatArray]:
        """For each component (state,), in multiples."""
        scaled = [component.worth / float(self.quantum) for component in self.components.values()]
        return scaled if self.root.kind == FUNCTION else [values.round() for values in scaled]

    @cached_property
    def demand(self) -> float:
        """The least value at which the system works, in multiples."""
        if self.root.kind == FUNCTION:
            return (self.stated_demand or 1e-300) * (1 - 1e-12)
        return max(float(np.ceil((self.stated_demand or 0) / float(self.quantum) - 1e-6)), 1.0)

    @cached_property
    def units(self) -> Units:
        """For the kernel."""
        values = np.zeros((len(self.values), max(map(len, self.values))))
        for row, own in zip(values, self.values, strict=True):
            row[: len(own)] = own
        extremes = np.array([[own.min(), own.max()] for own in self.values])
        return Units(np.arange(len(values)).repeat(self.counts), values, extremes, self.demand)

    def evaluate(self, values: FloatArray) -> FloatArray:
        """(case,): the value of the whole for those of the units (case, unit), in multiples."""
        found = np.empty(len(values))
        with self.board() as (tree, board):
            kernels.evaluate(tree, board, np.array(values, np.float64, order="C"), found)
        return found

    @contextmanager
    def board(self) -> Iterator[tuple[Tree, Board]]:
        """For one thread. Whatever a user's function raises is raised at the end."""
        board, raised = kernels.blank_board(self._tree), list[BaseException]()
        if self.root.kind != FUNCTION:
            yield self._tree, board
            return
        ends = np.cumsum(self.counts).tolist()
        parts = dict(zip(self.components, map(slice, [0, *ends], ends), strict=True))

        def call() -> float:
            try:
                return 0.0 if raised else self._call(board.held, parts)
            except BaseException as error:  # It cannot pass through compiled code.
                raised.append(error)
                return 0.0

        pointer = ctypes.CFUNCTYPE(ctypes.c_double)(call)
        yield self._tree._replace(function=ctypes.cast(pointer, ctypes.c_void_p).value or 0), board
        if raised:
            raise raised[0]

    def _call(self, held: FloatArray, parts: Mapping[str, slice]) -> float:
        values = {
            name: held[part].copy() if part.stop > part.start + 1 else float(held[part.start])
            for name, part in parts.items()
        }
        found = self.structure(values)  # type: ignore[operator]
        if not (isinstance(found, int | float | np.number | np.bool_) and np.isfinite(found)):
            raise InputError(f"the structure gives {found!r} for {values}. It must give a number.")
        return float(f"{float(found):.12g}")  # Rounding must not count as a change.

    @cached_property
    def _tree(self) -> Tree:
        first_unit, nodes = np.cumsum(self.counts) - self.counts, list[list[int]]()
        members, links, n_slots, n_vertices = list[IntArray](), [], 0, 0

        def add(node: Node) -> int:
            nonlocal n_slots, n_vertices
            below = [add(child) if isinstance(child, Node) else -1 for child in node.children]
            first, place, size = n_slots, node.size - node.k, 0
            for child, own in zip(node.children, below, strict=True):
                if isinstance(child, int):
                    members.append(first_unit[child] + np.arange(self.counts[child]))
                else:
                    members.append(np.array([-1]))
                    nodes[own][kernels.PARENT] = n_slots
                n_slots += len(members[-1])
            if node.flow:
                names = dict.fromkeys(name for pair in node.flow.ends for name in pair)
                vertex = {name: n_vertices + n for n, name in enumerate(names)}
                for slot, (tail, head) in enumerate(node.flow.ends[1:], start=first):
                    links.append((slot, vertex[tail], vertex[head], not node.flow.directed))
                place, size, n_vertices = n_vertices, len(names), n_vertices + len(names)
            nodes.append([node.kind, first, node.size, -1, place, size])
            return len(nodes) - 1

        add(self.root)
        table, member = np.array(nodes), np.concatenate(members)
        owner = np.arange(len(table)).repeat(table[:, kernels.SIZE])
        first_arc, arcs = (
            np.full(n_vertices, -1),
            np.zeros((2 * n_slots * bool(links), 3), np.int64),
        )
        for slot, tail, head, both in links:
            for arc, start, end, carries in (
                (2 * slot, tail, head, 1),
                (2 * slot + 1, head, tail, both),
            ):
                arcs[arc], first_arc[start] = (end, first_arc[start], carries), arc
        hard = table[:, kernels.KIND] >= FLOW
        under_hard = hard.copy()
        for node in reversed(range(len(table) - 1)):
            under_hard[node] |= under_hard[owner[table[node, kernels.PARENT]]]
        slots = np.flatnonzero(member >= 0)
        n_uses = np.bincount(member[slots], minlength=self.counts.sum())
        quick = n_uses == 1
        quick[member[slots[under_hard[owner[slots]]]]] = False
        by_unit = slots[np.argsort(member[slots], kind="stable")]
        starts = np.concatenate([[0], n_uses.cumsum()])
        return Tree(table, owner, starts, by_unit, quick, np.flatnonzero(hard), first_arc, arcs, 0)
