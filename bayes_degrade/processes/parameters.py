"""Parameters: their labels, their range, and their default prior.

Every parameter is a function of *free* coordinates, which range over all the reals: logs of rates,
and log odds of chances. NUTS and the optimiser move in those. The default prior is normal in them.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, Tensor
from bayes_degrade.errors import InputError
from bayes_degrade.processes.backend import Backend
from bayes_degrade.text import listing

ROUNDING = 1e-6
"""How far given chances may miss a sum of 1."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter:
    """A vector of real numbers, with a label for each."""

    name: str
    dim: str
    labels: tuple[str, ...]
    centre: FloatArray
    """(free,): the mean of the default prior."""
    spread: float
    """Its standard deviation."""
    tie: IntArray | None = None
    """(label,): the free coordinate of each label, where they do not match one to one."""
    nuisance: bool = False
    """Whether it is of no interest in itself, so that nobody needs telling if it is uncertain."""

    def constrain(self, free: Tensor, xp: Backend) -> Tensor:
        """(..., label): the values at ``free`` (..., free)."""
        values = self._transform(free, xp)
        return values if self.tie is None else values[..., xp.data(self.tie)]

    def labels_of(self, coordinate: int) -> list[str]:
        """The labels that a free coordinate stands for."""
        tie = range(len(self.labels)) if self.tie is None else self.tie
        return [label for label, at in zip(self.labels, tie, strict=True) if at == coordinate]

    def checked(self, given: Any) -> FloatArray:
        """(label,): the values given for it under [parameters]."""
        place = f"`{self.name}` under [parameters]"
        items = given if isinstance(given, list) else [given]
        if not all(type(item) in (int, float) and np.isfinite(item) for item in items):
            raise InputError(f"{place} is {given!r}, but it must be a list of finite numbers.")
        values = np.array(items, dtype=np.float64)
        shared = self.tie is not None and len(self.centre) == self.tie.max() + 1
        if shared and len(values) == len(self.centre) < len(self.labels):
            values = values[self.tie]
        if len(values) != len(self.labels):
            raise InputError(
                f"{place} has {len(values)} values, but it needs {len(self.labels)}, in this "
                f"order: {listing(self.labels, 50)}."
            )
        for coordinate in range(len(self.centre) if shared else 0):
            if np.ptp(values[self.tie == coordinate]) > 0:
                raise InputError(
                    f"{place} differs between {listing(self.labels_of(coordinate))}, which share "
                    "one value. Make them equal, or set `shared = false`."
                )
        self._check_range(values, place)
        return values

    def _transform(self, free: Tensor, xp: Backend) -> Tensor:
        return free

    def _check_range(self, values: FloatArray, place: str) -> None:
        pass


@dataclass(frozen=True, eq=False, kw_only=True)
class Positive(Parameter):
    """Rates and scales: exp(free)."""

    def _transform(self, free: Tensor, xp: Backend) -> Tensor:
        return xp.exp(free)

    def _check_range(self, values: FloatArray, place: str) -> None:
        for label, value in zip(self.labels, values, strict=True):
            if not 0 <= value <= 1e100:
                raise InputError(f"{place} is {value:g} for {label}. Make it from 0 to 1e100.")


@dataclass(frozen=True, eq=False, kw_only=True)
class Chances(Parameter):
    """Chances, in groups that exclude each other: ceiling * odds / (1 + the group's odds)."""

    rivals: BoolArray = field(default_factory=lambda: np.ones((1, 1), dtype=bool))
    """(free, free): whether the two are in one group."""
    ceiling: float = 1.0
    """The bound on a group's sum, where it is estimated."""

    def _transform(self, free: Tensor, xp: Backend) -> Tensor:
        odds = xp.exp(free)
        return self.ceiling * odds / (1.0 + odds @ xp.data(self.rivals.astype(np.float64)))

    def _check_range(self, values: FloatArray, place: str) -> None:
        _check_chances(self.labels, values, place)
        free = values if self.tie is None else values[np.unique(self.tie, return_index=True)[1]]
        for group in self.rivals:
            if free[group].sum() > 1 + ROUNDING:
                labels = [
                    label for at in np.flatnonzero(group) for label in self.labels_of(int(at))
                ]
                raise InputError(
                    f"{place} has chances for {listing(labels)} that sum to {free[group].sum():g}. "
                    "They exclude each other, so lower them to a sum of 1 at most."
                )


@dataclass(frozen=True, eq=False, kw_only=True)
class Shares(Parameter):
    """A distribution over the labels. The one tied past the last coordinate has odds of 1."""

    def _transform(self, free: Tensor, xp: Backend) -> Tensor:
        n = len(self.centre)
        odds = xp.exp(free) @ xp.data(np.eye(n, n + 1)) + xp.data(np.eye(n + 1)[n])
        return odds / odds.sum(axis=-1, keepdims=True)

    def _check_range(self, values: FloatArray, place: str) -> None:
        check_distribution(self.labels, values, place)


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects(Parameter):
    """Effects of groups, partially pooled: normal, with a spread that is a parameter.

    They are measured from their own mean, in which a group with few records counts for less.
    Otherwise that mean and the value that they modify could trade off along a narrow ridge.
    """

    spread_parameter: str
    information: FloatArray
    """(label,): roughly, the precision that each group's own records give its effect."""


def check_distribution(labels: tuple[str, ...], values: FloatArray, place: str) -> None:
    """Raise unless ``values`` are chances that sum to 1."""
    _check_chances(labels, values, place)
    if abs(values.sum() - 1) > ROUNDING:
        raise InputError(f"{place} sums to {values.sum():.7g}. Make it sum to 1.")


def _check_chances(labels: tuple[str, ...], values: FloatArray, place: str) -> None:
    for label, value in zip(labels, values, strict=True):
        if not 0 <= value <= 1:
            raise InputError(f"{place} is {value:g} for {label}. A chance must be from 0 to 1.")
