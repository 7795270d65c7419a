"""How a rate changes with age. ``kernels.ageing`` has the same curves, for the future.

Parameters have the axes (..., transition), and ages (..., age) give (..., age, transition).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Protocol

import numpy as np

from bayes_degrade.arrays import Draws, FloatArray, IntArray, Tensor
from bayes_degrade.kernels import ageing
from bayes_degrade.processes.backend import Backend
from bayes_degrade.processes.graph import Graph
from bayes_degrade.processes.parameters import Parameter, Positive, Slopes
from bayes_degrade.processes.shapes import WEIBULL_SHAPES, shape_parameter

RATE = "A rate is not a probability."


class Curve(Protocol):
    """The form of the rates."""

    kind: ClassVar[int]
    meanings: ClassVar[Mapping[str, str]]

    @property
    def breaks(self) -> tuple[float, ...]:
        """The ages at which the rates jump."""
        return ()

    def parameter(self, graph: Graph, tie: IntArray | None, span: float) -> Parameter:
        """The one that bends the rates, for assets that were seen up to the age ``span``."""

    def anchor(
        self, ages: FloatArray, rate: Tensor, values: Mapping[str, Tensor], xp: Backend
    ) -> Tensor:
        """The parameter ``rate`` of the curves that have this rate at these ages."""

    def integrals(
        self, values: Mapping[str, Tensor], end: FloatArray, width: FloatArray, xp: Backend
    ) -> Tensor:
        """The integral of each rate over the ``width`` before each age."""

    def age_at(
        self, values: Mapping[str, FloatArray], age: FloatArray, more: FloatArray
    ) -> FloatArray:
        """(..., transition): the age by which each integral from ``age`` has reached ``more``."""

    def rows(self, draws: Draws) -> FloatArray:
        """(row, draw, transition): the kernel's ``curve``, after its first row."""

    def constant(self) -> FloatArray:
        """(row,): those of a rate that does not change."""


class Power(Curve):
    """The integral from new is rate * age**shape."""

    kind = ageing.POWER
    meanings: ClassVar[Mapping[str, str]] = {
        "shape": "How each rate changes with age: above 1 it rises, and below 1 it falls.",
        "rate": f"The integral of each rate from new is rate * age ** shape. {RATE}",
    }

    def parameter(self, graph: Graph, tie: IntArray | None, span: float) -> Parameter:
        return shape_parameter(graph, tie, WEIBULL_SHAPES)

    def anchor(
        self, ages: FloatArray, rate: Tensor, values: Mapping[str, Tensor], xp: Backend
    ) -> Tensor:
        shape = values["shape"]
        log_rate = xp.log(rate / shape + 1e-300) - (shape - 1.0) * xp.data(np.log(ages))
        return xp.exp(xp.clip(log_rate, -690.0, 230.0)) * (rate > 0)

    def integrals(
        self, values: Mapping[str, Tensor], end: FloatArray, width: FloatArray, xp: Backend
    ) -> Tensor:
        end = np.maximum(end, 1e-300)
        with np.errstate(divide="ignore"):
            logs = np.log(end), np.log1p(-np.minimum(width / end, 1.0)).clip(-1e4)
        log_end, log_ratio = (xp.data(log)[..., np.newaxis] for log in logs)
        rate, shape = (values[name][..., np.newaxis, :] for name in ("rate", "shape"))
        whole = xp.exp(xp.clip(xp.log(rate + 1e-305) + shape * log_end, -700.0, 600.0))
        return whole * -xp.expm1(shape * log_ratio) * (rate > 0)

    def age_at(
        self, values: Mapping[str, FloatArray], age: FloatArray, more: FloatArray
    ) -> FloatArray:
        shape = values["shape"]
        return np.exp(np.logaddexp(shape * np.log(age), np.log(more / values["rate"])) / shape)

    def rows(self, draws: Draws) -> FloatArray:
        return draws["shape"][np.newaxis]

    def constant(self) -> FloatArray:
        return np.ones(1)


class Exponential(Curve):
    """The rate is rate * exp(growth * age)."""

    kind = ageing.GOMPERTZ
    meanings: ClassVar[Mapping[str, str]] = {
        "growth": "The change in the log of each rate, for one unit of age.",
        "rate": f"How fast each transition happens at age 0, per unit of time. {RATE}",
    }

    def parameter(self, graph: Graph, tie: IntArray | None, span: float) -> Parameter:
        """A priori a rate changes by a factor of about 400, up or down, over the ages seen."""
        labels = graph.states.pair_names(graph.transitions)
        return Slopes(
            name="growth",
            dim="transition",
            labels=labels,
            centre=np.zeros(len(labels) if tie is None else 1),
            spread=3.0,
            tie=tie,
            scale=np.full(len(labels), span / 2),
        )

    def anchor(
        self, ages: FloatArray, rate: Tensor, values: Mapping[str, Tensor], xp: Backend
    ) -> Tensor:
        return rate * xp.exp(xp.clip(-values["growth"] * xp.data(ages), -600.0, 200.0))

    def integrals(
        self, values: Mapping[str, Tensor], end: FloatArray, width: FloatArray, xp: Backend
    ) -> Tensor:
        middle, width = (xp.data(a)[..., np.newaxis] for a in (end - width / 2, width))
        rate, growth = (values[name][..., np.newaxis, :] for name in ("rate", "growth"))
        y = ((growth * width) ** 2 + 1e-12) ** 0.5  # Smooth, and never 0.
        top = xp.exp(xp.clip(growth * middle + y / 2, -700.0, 400.0))
        return rate * top * width * -xp.expm1(-y) / y

    def age_at(
        self, values: Mapping[str, FloatArray], age: FloatArray, more: FloatArray
    ) -> FloatArray:
        growth = np.where(values["growth"] == 0, 1e-100, values["growth"])
        wanted = more / values["rate"] * growth * np.exp(-growth * age)
        return age + np.log1p(np.maximum(wanted, -1.0)) / growth

    def rows(self, draws: Draws) -> FloatArray:
        return draws["growth"][np.newaxis]

    def constant(self) -> FloatArray:
        return np.zeros(1)


@dataclass(frozen=True)
class Pieces(Curve):
    """The rate is constant between ``ages``, and after the first it has a factor."""

    ages: tuple[float, ...]

    kind = ageing.PIECEWISE
    meanings: ClassVar[Mapping[str, str]] = {
        "factor": "Each rate from an age on, as a multiple of the rate when new.",
        "rate": f"How fast each transition happens when new, per unit of time. {RATE}",
    }

    @property
    def breaks(self) -> tuple[float, ...]:
        return self.ages

    def parameter(self, graph: Graph, tie: IntArray | None, span: float) -> Parameter:
        """A priori a factor is from 1/50 to 50."""
        names = graph.states.pair_names(graph.transitions)
        labels = tuple(f"{name} from {age:g}" for name in names for age in self.ages)
        return Positive(
            name="factor",
            dim="piece",
            labels=labels,
            centre=np.zeros(len(labels) if tie is None else len(self.ages)),
            spread=2.0,
            tie=None if tie is None else np.arange(len(labels)) % len(self.ages),
        )

    def anchor(
        self, ages: FloatArray, rate: Tensor, values: Mapping[str, Tensor], xp: Backend
    ) -> Tensor:
        piece = np.searchsorted(self.ages, ages) - 1
        own = values["factor"][..., xp.data(np.arange(len(ages)) * len(self.ages) + piece.clip(0))]
        return rate / xp.clip(own, 1e-12, np.inf) ** xp.data((piece >= 0).astype(np.float64))

    def integrals(
        self, values: Mapping[str, Tensor], end: FloatArray, width: FloatArray, xp: Backend
    ) -> Tensor:
        past = (end[..., np.newaxis] - [0.0, *self.ages, np.inf]).clip(0, width[..., np.newaxis])
        within = -np.diff(past)
        rates = partial(self._rate, values)
        parts = [
            xp.data(within[..., n])[..., np.newaxis] * rates(n)[..., np.newaxis, :]
            for n in self._pieces
        ]
        return sum(parts[1:], parts[0])

    def age_at(
        self, values: Mapping[str, FloatArray], age: FloatArray, more: FloatArray
    ) -> FloatArray:
        found = np.full(np.broadcast_shapes(age.shape, more.shape, values["rate"].shape), np.inf)
        for n, first, end in zip(self._pieces, (0, *self.ages), (*self.ages, np.inf), strict=True):
            rate, start = self._rate(values, n), np.maximum(age, first)
            reached = start + more / rate
            found = np.where(np.isinf(found) & (reached < end), reached, found)
            more = more - rate * np.clip(end - start, 0.0, 1e300)
        return found

    def rows(self, draws: Draws) -> FloatArray:
        factors = (
            draws["factor"].reshape(len(draws["factor"]), -1, len(self.ages)).transpose(2, 0, 1)
        )
        return np.log(np.concatenate([np.ones_like(factors[:1]), factors]))

    def constant(self) -> FloatArray:
        return np.zeros(len(self._pieces))

    @property
    def _pieces(self) -> range:
        return range(len(self.ages) + 1)

    def _rate(self, values: Mapping[str, Tensor], piece: int) -> Tensor:
        if piece == 0:
            return values["rate"]
        return values["rate"] * values["factor"][..., piece - 1 :: len(self.ages)]
