"""Which states lead directly to which."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from bayes_degrade.arrays import IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.states import Label, States

Pairs: TypeAlias = tuple[tuple[Label, Label], ...]
Transitions: TypeAlias = Literal["next", "worse"] | Pairs

TRANSITIONS = '"next", "worse" or a list of [from, to] pairs'
REPAIRS = "true, false or a list of [from, to] pairs"


@dataclass(frozen=True, eq=False)
class Graph:
    """The transitions of a process and its repairs, as pairs of positions on the scale."""

    states: States
    transitions: list[tuple[int, int]]
    repairs: list[tuple[int, int]]

    def edges(self, repairs: bool) -> IntArray:
        """(2, edge): the sources and the targets of the transitions, and then of any repairs."""
        pairs = self.transitions + (self.repairs if repairs else [])
        return np.array(pairs, dtype=np.int64).T.copy()


def build_graph(states: States, transitions: Transitions, repairs: bool | Pairs) -> Graph:
    """Resolve the [process] keys ``transitions`` and ``repairs``."""
    every = [(i, j) for i in range(len(states)) for j in range(len(states))]
    if transitions == "next":
        moves = [(i, j) for i, j in every if j == i + 1]
    elif transitions == "worse":
        moves = [(i, j) for i, j in every if j > i]
    else:
        moves = states.pairs(transitions, "`transitions` under [process]")
    if not moves:
        raise InputError(f"`transitions` under [process] is empty. It must be {TRANSITIONS}.")

    if isinstance(repairs, bool):
        return Graph(
            states, moves, [(i, j) for i, j in every if repairs and j < i and (i, j) not in moves]
        )
    mends = states.pairs(repairs, "`repairs` under [process]")
    for i, j in mends:
        entry = f"[{states.order[i]}, {states.order[j]}] in `repairs` under [process]"
        if j > i:
            raise InputError(f"{entry} is no improvement. Write a repair as [worse, better].")
        if (i, j) in moves:
            raise InputError(f"{entry} is also in `transitions`. Keep it in one of them.")
    return Graph(states, moves, mends)
