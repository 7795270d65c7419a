"""Likelihoods that need numerical integration, on a mesh that is refined until it is fine enough.

A mesh is a tuple of whole numbers, each of which refines it in one way. Its error is taken to be
the difference from the mesh that is finer in every way.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cache, cached_property, lru_cache
from typing import Generic, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from bayes_degrade.arrays import (
    Draws,
    FloatArray,
    IntArray,
    Tensor,
    each_draw,
    thin_draws,
    with_axis,
)
from bayes_degrade.processes.backend import NUMPY, Backend
from bayes_degrade.processes.parts import OneStepAhead, Parts
from bayes_degrade.processes.protocol import Dynamics, Likelihood, Observer

Mesh: TypeAlias = tuple[int, ...]

FREE_COST, MOST_COST = 5_000, 2_000_000
"""Under the first a mesh is refined in any case, and past the second it is not."""
REPORTED = 1e-5
"""The error that is aimed for in a log-likelihood that is given as a number."""
PROBE_DRAWS = 8


class Meshed(Protocol):
    """A likelihood on one mesh."""

    @property
    def cost(self) -> float:
        """Roughly, the number of exponentials that a call is worth."""

    def log_likelihood(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        """As for a ``Likelihood``, like the next two."""

    def parts(self, draws: Draws | None, group: IntArray) -> Parts: ...

    def one_step_ahead(self, draws: Draws) -> OneStepAhead: ...


Inner = TypeVar("Inner", bound=Meshed)


class Integrated(Likelihood, Generic[Inner]):
    """A ``Likelihood`` whose graph is on ``mesh``. Its numbers each find a mesh of their own."""

    def __init__(self, dynamics: Dynamics, observer: Observer, coarsest: Mesh) -> None:
        super().__init__(dynamics, observer)
        self.coarsest = self._mesh = self._cheap = coarsest
        self.on = lru_cache(maxsize=6)(self.build)
        self._known: dict[bytes, tuple[float, float]] = {}

    @abstractmethod
    def build(self, mesh: Mesh) -> Inner:
        """The likelihood on a mesh."""

    def usual(self, mesh: Mesh) -> Mesh:
        """The same mesh, written so that a step in any of its numbers refines it."""
        return mesh

    def log_likelihood(self, values: Mapping[str, Tensor], xp: Backend) -> Tensor:
        if xp is NUMPY:
            return self._number(values)[0]
        return self._own.log_likelihood(values, xp)

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    def on_mesh(self, mesh: Mesh) -> Self:
        if mesh == self.mesh:
            return self
        other = copy.copy(self)  # The two share the meshes that either builds.
        other._mesh = mesh
        for name in ("_own", "state_sampler"):
            vars(other).pop(name, None)
        return other

    def error_at(self, values: Mapping[str, FloatArray]) -> float:
        return self._number(values)[1]

    def refined(
        self, draws: Draws | None, tolerance: float, afresh: bool = False
    ) -> tuple[Self, float]:
        if draws is None:
            found = self
            while found.mesh and self.on(_finer(found.mesh)).cost < FREE_COST / tolerance / 100:
                if self.on(_finer(found.mesh)).cost == self.on(found.mesh).cost:
                    break
                found = found.on_mesh(_finer(found.mesh))
                found._cheap = found.mesh
            return found, np.nan
        start = self._cheap if afresh else self.mesh
        probe = self._at(draws)
        mesh, error, best = self.settle(probe, _unevenness, tolerance, start)
        if afresh and self.on(mesh).cost > 20 * FREE_COST:
            mesh, error = self._pruned(probe, best, tolerance / 3, mesh, error)
        return self.on_mesh(mesh), error

    def _pruned(
        self,
        probe: Callable[[Inner], FloatArray],
        best: FloatArray,
        tolerance: float,
        mesh: Mesh,
        error: float,
    ) -> tuple[Mesh, float]:
        """A cheaper mesh whose error against the ``best`` is within tolerance, if there is one.
        ``settle`` can refine in every way at once, where some of those ways were not needed."""
        found = mesh, error
        while True:
            for n in np.argsort(mesh, kind="stable")[::-1].tolist():
                other = (*mesh[:n], mesh[n] - 1, *mesh[n + 1 :])
                if other[n] >= self._cheap[n] and other == self.usual(other):
                    with np.errstate(invalid="ignore"):
                        if (error := _unevenness(probe(self.on(other)) - best)) <= tolerance:
                            break
            else:
                return found
            if self.on(mesh := other).cost < 0.8 * self.on(found[0]).cost:
                found = mesh, error

    def parts(self, draws: Draws | None, group: IntArray) -> Parts:
        return (self._own if draws is None else self.suited_to(draws)).parts(draws, group)

    def one_step_ahead(self, draws: Draws) -> OneStepAhead:
        return self.suited_to(draws).one_step_ahead(draws)

    def suited_to(self, draws: Draws) -> Inner:
        """On a mesh that is fine enough for these draws."""
        probe = self._at(thin_draws(draws, PROBE_DRAWS))
        return self.on(self.settle(probe, _unevenness, 1e-3, self.coarsest, finer=True)[0])

    def settle(
        self,
        probe: Callable[[Inner], FloatArray],
        size: Callable[[FloatArray], float],
        tolerance: float,
        mesh: Mesh,
        finer: bool = False,
    ) -> tuple[Mesh, float, FloatArray]:
        """A mesh on which the ``size`` of the error in ``probe`` is within tolerance, if it can be.

        Also that size, and the best value of the probe. If ``finer``, a cheap mesh gives way to the
        one that checked it.
        """
        probed = cache(lambda mesh: probe(self.on(mesh)))

        def error_on(coarse: Mesh, fine: Mesh) -> float:
            same = probed(coarse) == probed(fine)
            with np.errstate(invalid="ignore"):
                found = size(np.where(same, 0.0, probed(coarse) - probed(fine)))
            return np.inf if np.isnan(found) else found

        while True:
            cost, check = self.on(mesh).cost, _finer(mesh)
            error = error_on(mesh, check)
            if error <= tolerance or cost > MOST_COST or max(mesh, default=0) > 12:
                cheap = finer and cost < 10 * FREE_COST
                return check if cheap else mesh, error, probed(check)
            others = [
                self.usual((*mesh[:n], mesh[n] + 1, *mesh[n + 1 :])) for n in range(len(mesh))
            ]
            errors = {other: error_on(other, check) for other in others}
            # One that is nearly the check itself would seem to have no error at all.
            gains = {
                other: -np.log(max(left / min(error, 1e300), tolerance / error / 2, 0.1))
                / np.log(1.01 * max(self.on(other).cost / cost, 1.0))
                for other, left in errors.items()
                if left < 0.7 * error
            }
            mesh = max(gains, key=gains.__getitem__, default=check)

    @property
    def sampling_mesh(self) -> Mesh:
        """The mesh for replicates: its own, but none of the coarsest where that costs little."""
        cheap = self._own.cost < 10 * FREE_COST
        return tuple(max(n, int(cheap)) for n in self.mesh)

    @cached_property
    def _own(self) -> Inner:
        return self.on(self.mesh)

    def _at(self, draws: Draws) -> Callable[[Inner], FloatArray]:
        return lambda inner: np.array([inner.log_likelihood(v, NUMPY) for v in each_draw(draws)])

    def _number(self, values: Mapping[str, FloatArray]) -> tuple[float, float]:
        key = b"".join(np.asarray(value).tobytes() for value in values.values())
        if key not in self._known:
            probe = self._at(with_axis(values))
            _, error, best = self.settle(probe, lambda e: abs(e[0]), REPORTED, self.coarsest)
            self._known = {key: (float(best[0]), error)}
        return self._known[key]


def _finer(mesh: Mesh) -> Mesh:
    return tuple(n + 1 for n in mesh)


def _unevenness(errors: FloatArray) -> float:
    """An error that is the same everywhere leaves the posterior as it is, so it counts little."""
    return float(errors.std() + 0.05 * abs(errors.mean()))
