"""Which ratings are possible at all, by walking along each history with sets of states as bits."""

import numpy as np

from bayes_degrade.arrays import BoolArray, IntArray
from bayes_degrade.kernels.compiled import inner, kernel


@inner
def _after(states: int, moves: IntArray) -> int:
    """The states that ``moves`` (from,) lead to from any of ``states``."""
    reached = 0
    for i in range(len(moves)):
        if states >> i & 1:
            reached |= moves[i]
    return reached


@kernel
def walk(
    begins: BoolArray, from_new: BoolArray, span: IntArray, entry: BoolArray,
    allowed: IntArray, allowed_at_start: IntArray, reach: IntArray, jumps: IntArray, new: int,
) -> tuple[BoolArray, IntArray]:  # fmt: skip
    """For each rating: whether it is impossible, and the states possible at the one before.

    ``allowed`` holds the states that could give each rating, and ``allowed_at_start`` those that
    could if a history began there, as one is taken to after an impossible step. ``reach`` (span,
    from) holds the states that can be come to unseen in each kind of ``span``, and ``jumps`` those
    that can be entered directly. A rating whose ``span`` is negative has no time before it.
    ``new`` holds the states that a history ``from_new`` can start in.
    """
    impossible, before = np.zeros(len(begins), np.bool_), np.zeros(len(begins), np.int64)
    states = 0
    for r in range(len(begins)):
        if begins[r] and not from_new[r]:
            states = allowed[r]
            impossible[r] = states == 0
            continue
        states = before[r] = new if from_new[r] else states
        if span[r] >= 0:
            states = _after(states, reach[span[r]])
            if entry[r]:
                states = _after(states, jumps)
        states &= allowed[r]
        if states == 0:
            impossible[r] = True
            states = allowed_at_start[r]
    return impossible, before
