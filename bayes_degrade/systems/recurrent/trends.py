"""The trend of a trend-renewal process: a sum of power laws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from pydantic import StrictFloat

from bayes_degrade.arrays import FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.options import Options, option

NUMBERS = "a number, or a list with one for each term"
SHAPES = 0.01, 100.0


@dataclass(frozen=True)
class Trend(Options):
    """A change of time: L(t) is the sum of ``weight * rate * t ** shape`` over the terms.

    One term is Huseby's power law, and a shape of 1 is no trend. A shape under 1 beside one over 1
    makes a bathtub. Each argument is a number, or has one for each term.

    Examples
    --------
    >>> bathtub = bd.Trend(rate=[2, 0.1], shape=[0.5, 2])
    >>> bathtub.cumulative([0, 1, 4]).round(6).tolist()
    [0.0, 2.1, 5.6]
    """

    section = "trend"

    rate: StrictFloat | tuple[StrictFloat, ...] = option(NUMBERS, 1.0)
    shape: StrictFloat | tuple[StrictFloat, ...] = option(NUMBERS, 1.0)
    weight: StrictFloat | tuple[StrictFloat, ...] = option(NUMBERS, 1.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.terms

    @cached_property
    def terms(self) -> FloatArray:
        """(term, 2): the factor and the power of each that is not 0."""
        given = {name: np.ravel(getattr(self, name)) for name in ("rate", "shape", "weight")}
        if len({len(values) for values in given.values()} - {1}) > 1:
            sizes = ", ".join(f"{len(values)} for `{name}`" for name, values in given.items())
            raise InputError(f"the trend has {sizes}. Give each {NUMBERS}.")
        rate, shape, weight = np.broadcast_arrays(*given.values())
        valid = {
            "rate": (rate >= 0) & (rate < 1e100),
            "weight": (weight >= 0) & (weight < 1e100),
            "shape": (shape >= SHAPES[0]) & (shape <= SHAPES[1]),
        }
        for name in (name for name, fine in valid.items() if not fine.all()):
            wanted = f"from {SHAPES[0]:g} to {SHAPES[1]:g}" if name == "shape" else "0 or more"
            raise InputError(
                f"the trend's `{name}` is {given[name].tolist()}, but a trend must be increasing "
                f"and finite. Make each {wanted}. A falling intensity has a shape under 1."
            )
        if not (rate * weight).any():
            raise InputError(
                "the trend is 0 throughout, but it must be increasing. Give some term a `rate` and "
                "a `weight` above 0."
            )
        return np.column_stack([rate * weight, shape])[rate * weight > 0]

    @property
    def is_constant(self) -> bool:
        """Whether the intensity never changes."""
        return bool((self.terms[:, 1] == 1).all())

    def cumulative(self, times: ArrayLike) -> FloatArray:
        """L(t)."""
        factor, power = self.terms.T
        return np.power.outer(np.asarray(times, dtype=np.float64), power) @ factor

    def intensity(self, times: ArrayLike) -> FloatArray:
        """The derivative of L."""
        factor, power = self.terms.T
        with np.errstate(divide="ignore"):
            return np.power.outer(np.asarray(times, dtype=np.float64), power - 1) @ (factor * power)
