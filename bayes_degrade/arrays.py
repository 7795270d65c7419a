"""Names for the kinds of array that the package passes around, and small tools for them."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

FloatArray: TypeAlias = NDArray[np.float64]
IntArray: TypeAlias = NDArray[np.int64]
BoolArray: TypeAlias = NDArray[np.bool_]

Tensor: TypeAlias = Any
"""A NumPy array or a PyTensor variable. Code that takes one also takes its module, as ``xp``."""

Draws: TypeAlias = Mapping[str, FloatArray]
"""Parameter values by name, each with the axes (draw, label)."""

UNTHINNED = 128
"""No outlook leaves out any of so few draws."""


def count_draws(draws: Draws) -> int:
    """The length of the draw axis."""
    return len(next(iter(draws.values())))


def take_draws(draws: Draws, which: slice | IntArray) -> Draws:
    """The chosen draws of every parameter."""
    return {name: values[which] for name, values in draws.items()}


def with_axis(values: Mapping[str, FloatArray]) -> Draws:
    """One set of values as a single draw, or draws as a single chain."""
    return {name: own[np.newaxis] for name, own in values.items()}


def each_draw(draws: Draws) -> Iterator[Mapping[str, FloatArray]]:
    """The values (label,) of one draw after another."""
    for draw in range(count_draws(draws)):
        yield {name: values[draw] for name, values in draws.items()}


def thin_draws(draws: Draws, most: int) -> Draws:
    """At most ``most`` of the draws, evenly spaced."""
    n_draws = count_draws(draws)
    return draws if n_draws <= most else take_draws(draws, np.arange(most) * n_draws // most)


def affordable_draws(draws: Draws, about: int) -> Draws:
    """Thinned to a power of two, and no fewer than 128, which keeps ``spread_points`` even."""
    return thin_draws(draws, 2 ** (max(about, UNTHINNED).bit_length() - 1))


def spread_points(n_dimensions: int, n_points: int) -> FloatArray:
    """(point, dimension): a power of two of fixed points, spread evenly over the unit cube.

    Every 2nd, 4th, 8th and so on of them are as evenly spread, so they can be thinned.
    """
    from scipy.stats import qmc

    points = qmc.Sobol(n_dimensions, rng=0).random(n_points).clip(1e-12)
    bits = n_points.bit_length() - 1
    return points[np.arange(n_points).reshape((2,) * bits).T.ravel()]


def quantiles(values: FloatArray, levels: list[float]) -> FloatArray:
    """(level, ...): quantiles over the first axis, which may hold infinities."""
    place = np.clip(np.array(levels) * len(values) - 0.5, 0, len(values) - 1)
    ordered = np.sort(values, axis=0)
    below, above = ordered[np.floor(place).astype(int)], ordered[np.ceil(place).astype(int)]
    step = np.subtract(above, below, out=np.zeros(below.shape), where=np.isfinite(above))
    between = below + step * (place % 1).reshape(-1, *[1] * (values.ndim - 1))
    return np.where(np.isfinite(above), between, above)


def with_slope(
    curve: Callable[[FloatArray], FloatArray], times: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """(..., time), twice: a curve and its derivative, which at time 0 is that just after."""
    later = np.where(times > 0, times * (1 + 1e-3), 1e-7 * (times.max() or 1.0))
    earlier = times * (1 - 1e-3)
    before, at, after = np.split(curve(np.concatenate([earlier, times, later])), 3, axis=-1)
    return at, (after - before) / (later - earlier)


def round_size(size: float) -> float:
    """The nearest of 1, 2, 5, 10, 20 and so on, in ratio."""
    sizes = 10.0 ** np.floor(np.log10(size)) * np.array([1, 2, 5, 10])
    return float(sizes[np.abs(np.log(sizes / size)).argmin()])


def whole_if_so(values: np.ndarray) -> np.ndarray:
    """As integers, if all are whole numbers."""
    whole = values.dtype.kind == "f" and ((values % 1 == 0) & (np.abs(values) <= 1e15)).all()
    return values.astype(np.int64) if whole else values


def ranks(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Each index, as often as its count; and 0, 1, 2, ... along each of those runs."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def join_sorted(keys: IntArray, wanted: IntArray) -> tuple[IntArray, IntArray]:
    """Each pair of a ``wanted`` key and an equal one of the ascending ``keys``, as two indices."""
    first, last = (np.searchsorted(keys, wanted + n) for n in (0, 1))
    index, place = ranks(last - first)
    return index, first[index] + place


def unique_rows(*columns: np.ndarray) -> tuple[IntArray, IntArray]:
    """Each row's index among the distinct rows in sorted order, and the first row with each."""
    order = np.lexsort(columns[::-1])
    new = np.arange(len(order)) == 0
    for column in columns:
        ordered = column[order]
        new[1:] |= ordered[1:] != ordered[:-1]
    index = np.empty(len(order), dtype=np.int64)
    index[order] = np.cumsum(new) - 1
    return index, order[new]


def categorical(weights: FloatArray, rng: np.random.Generator) -> IntArray:
    """(row,): a column for each row, drawn in proportion to the ``weights`` (row, column)."""
    cumulative = weights.cumsum(axis=1)
    return (cumulative <= rng.random((len(weights), 1)) * cumulative[:, -1:]).sum(axis=1)


def categorical_within(
    owner: IntArray, weights: FloatArray, wanted: IntArray, rng: np.random.Generator
) -> IntArray:
    """(wanted,): one entry of each ``wanted`` owner, drawn in proportion to the ``weights``.

    Those and ``owner`` are (entry,). The owners are 0, 1, 2, ... in order, and each has weight.
    """
    cumulative = (weights / np.bincount(owner, weights)[owner]).cumsum()
    ends = np.append(0.0, cumulative[np.bincount(owner).cumsum() - 1])
    low, high = ends[wanted], ends[wanted + 1]
    point = np.minimum(low + (high - low) * rng.random(len(wanted)), np.nextafter(high, 0))
    return np.searchsorted(cumulative, point, "right")


def by_place(begins: BoolArray) -> list[IntArray]:
    """The first row of every run, then the second of every run that has one, and so on."""
    _, place = ranks(np.diff(np.flatnonzero(begins), append=len(begins)))
    return np.split(np.argsort(place, kind="stable"), np.cumsum(np.bincount(place))[:-1])


def chunks(length: int, size_of_each: int) -> Iterator[slice]:
    """Slices of an axis, each short enough that arrays of its size stay near 30 MB."""
    step = max(4_000_000 // max(size_of_each, 1), 1)
    return (slice(start, start + step) for start in range(0, length, step))


def one_thread() -> AbstractContextManager[object]:
    """For many small or thin matrices, on which BLAS's threads would mostly wait for each other."""
    return _pools().limit(limits=1, user_api="blas")


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (it has a BLAS of its own)

    return ThreadpoolController()
