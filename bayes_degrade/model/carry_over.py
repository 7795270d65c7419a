"""Carry-over: with probability c a row repeats the rating before it, with no real inspection.

    P(rating | state, before) = c [rating is before] + (1 - c) P(fresh rating | state)

An exact state is neither copied nor hidden by a copy. ``exact`` (state,) marks those, and the
argument ``c`` has a last axis of length 1, as the parameter ``carry_over`` has.
"""

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, Tensor
from bayes_degrade.processes.backend import Backend

FRESH, CHANGED, REPEATED = range(3)
"""A rating cannot be a copy; it could have been one but differs; or it may be one."""


def copyable(follows: BoolArray, is_exact: BoolArray) -> BoolArray:
    """(row,): which can be copies, of those that may err and that follow another in a history."""
    return follows & ~is_exact & ~np.roll(is_exact, 1)


def encode(code: IntArray, can_copy: BoolArray) -> np.ndarray:
    """(row,): FRESH, CHANGED or REPEATED."""
    return can_copy.astype(np.int8) + (can_copy & (code == np.roll(code, 1)))


def support(follows: IntArray, exact: BoolArray) -> BoolArray:
    """(row, state): whether a copy gives the rating, from its encoding."""
    return np.outer(follows == REPEATED, ~exact)


def emission(fresh: Tensor, follows: IntArray, exact: BoolArray, c: Tensor, xp: Backend) -> Tensor:
    """(row, state): the probability of each encoded rating, from that of a ``fresh`` one."""
    can_copy = np.outer(follows != FRESH, ~exact).astype(np.float64)
    copied = support(follows, exact).astype(np.float64)
    return fresh + c[0] * (xp.data(copied) - xp.data(can_copy) * fresh)


def predictive(
    fresh: FloatArray, before: FloatArray, exact: BoolArray, c: FloatArray
) -> FloatArray:
    """(..., row, rating): a rating's distribution, from a ``fresh`` one's and that ``before`` it.

    A row of ``before`` is 0 where there is nothing to copy. Entering an exact state is taken to be
    as likely whatever the rating before.
    """
    before, hidden = before * ~exact, fresh * ~exact
    had, room = before.sum(axis=-1, keepdims=True), hidden.sum(axis=-1, keepdims=True)
    both = c[..., np.newaxis] * np.minimum(room, had)
    return fresh + both * (before / had.clip(1e-300) - hidden / room.clip(1e-300))


def simulate(
    fresh: IntArray, can_copy: BoolArray, c: FloatArray, rng: np.random.Generator
) -> IntArray:
    """(row,): the ``fresh`` ratings, with some replaced by copies. A copy can itself be copied."""
    copied = can_copy & (rng.random(len(fresh)) < c[0])
    return fresh[np.maximum.accumulate(np.where(copied, 0, np.arange(len(fresh))))]
