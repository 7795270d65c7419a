"""Names for the kinds of array that the package passes around."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]

Tensor: TypeAlias = Any
"""A NumPy array or a PyTensor variable. Code that takes one also takes its module, as ``xp``."""

Draws: TypeAlias = Mapping[str, FloatArray]
"""Parameter values by name, each with the axes (draw, label)."""


def count_draws(draws: Draws) -> int:
    """The length of the draw axis."""
    return len(next(iter(draws.values())))


def take_draws(draws: Draws, which: slice | IntArray) -> Draws:
    """The chosen draws of every parameter."""
    return {name: values[which] for name, values in draws.items()}


def thin_draws(draws: Draws, most: int) -> Draws:
    """At most ``most`` of the draws, evenly spaced."""
    n_draws = count_draws(draws)
    return draws if n_draws <= most else take_draws(draws, np.arange(most) * n_draws // most)


def chunks(length: int, size_of_each: int) -> Iterator[slice]:
    """Slices of an axis, each short enough that arrays of its size stay near 30 MB."""
    step = max(4_000_000 // max(size_of_each, 1), 1)
    return (slice(start, start + step) for start in range(0, length, step))
