"""The log-likelihood that NUTS samples, as a function of one flat vector for scipy."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from scipy.optimize import Bounds, minimize

from bayes_degrade.arrays import BoolArray, FloatArray, Tensor, one_thread
from bayes_degrade.inference.gradients import TRACED, with_gradient
from bayes_degrade.inference.sandwich import Sandwich, Survey, unit_directions
from bayes_degrade.inference.surveys import is_survey
from bayes_degrade.model.binding import Binding
from bayes_degrade.model.priors.prior import Prior
from bayes_degrade.processes.backend import NUMPY, Backend

Density: TypeAlias = Callable[[FloatArray], tuple[float, FloatArray]]
"""A log density or log-likelihood, which also gives its gradient."""

ALIKE = 0.01
"""Maxima whose heights differ by less are taken as one."""
MOST_MODES = 8


class Search:
    """A log-likelihood in free coordinates, to maximise. It remembers the best point that it met.

    The default prior is normal, with ``centre`` and ``spread``. ``ends`` bound each coordinate,
    and ``size`` is the number of observations. The modes are sought from any ``starts``, or else
    by ``n_searches`` searches from around the centre.
    """

    def __init__(
        self,
        formula: Callable[[Tensor, Backend], Tensor],
        centre: FloatArray,
        spread: FloatArray,
        ends: Sequence[FloatArray],
        size: float,
        n_searches: int,
        starts: Sequence[FloatArray] | None = None,
    ) -> None:
        self.formula, self.centre, self.spread = formula, centre, spread
        self.lowest, self.highest = ends
        self.best, self.best_point = -np.inf, centre
        self._size, self._n_searches, self._starts = max(size, 1.0), n_searches, starts

    def __call__(self, point: FloatArray) -> tuple[float, FloatArray]:
        """The log-likelihood and its gradient."""
        value, gradient = with_gradient(lambda at: self.formula(at, TRACED), point)
        if value > self.best:
            self.best, self.best_point = value, point.copy()
        return value, gradient

    def trial_gradient(self) -> None:
        """Evaluate the gradient once, to time it. The search remembers nothing of it."""
        with one_thread():
            with_gradient(lambda at: self.formula(at, TRACED), self.centre)

    def height(self, point: FloatArray) -> float:
        """The log-likelihood alone, which is quicker."""
        with np.errstate(all="ignore"):
            return float(self.formula(point, TRACED))

    def with_prior(self, point: FloatArray) -> tuple[float, FloatArray]:
        """The same, plus the log of the default prior."""
        (value, gradient), z = self(point), (point - self.centre) / self.spread
        return value - float(z @ z) / 2, gradient - z / self.spread

    def sandwich(self, point: FloatArray, curvature: FloatArray) -> Sandwich | None:
        """The covariance at a maximum, where that is not the inverse of the ``curvature``."""
        return None

    def maximise(
        self,
        start: FloatArray,
        *,
        hold: Sequence[int] = (),
        with_prior: bool = False,
        scale: FloatArray | None = None,
        tolerance: float = 1e-6,
        basis: tuple[BoolArray, FloatArray] | None = None,
        known: Sequence[tuple[float, FloatArray]] = (),
    ) -> tuple[float, FloatArray]:
        """The highest value near ``start``, and its place.

        The coordinates ``hold`` stay as they are. ``scale`` is a rough standard error of each
        coordinate, and ``tolerance`` the gradient in those units at which to stop. A ``basis``
        names coordinates that are far from their bounds, and gives the steps to take in them. A
        search that comes close to a ``known`` maximum, and nearly as high, ends at that one.
        """
        if scale is None:
            scale = np.full(len(start), self._size**-0.5)
        bounds = np.column_stack([self.lowest - start, self.highest - start]) / scale[:, np.newaxis]
        bounds[list(hold)] = 0.0
        steps, strayed = np.diag(scale), False
        if basis:
            firm = basis[0]
            steps[np.ix_(firm, firm)], bounds[firm] = basis[1], (-np.inf, np.inf)

        def loss(step: FloatArray) -> tuple[float, FloatArray]:
            nonlocal strayed
            point = start + steps @ step
            if basis and ((point < self.lowest) | (point > self.highest))[firm].any():
                strayed = True
                return 1e100, np.zeros(len(step))
            value, gradient = self.with_prior(point) if with_prior else self(point)
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                return 1e100, np.zeros(len(step))
            return -value, -gradient @ steps

        def stop_if_known(intermediate_result: Any) -> None:
            point, height = start + steps @ intermediate_result.x, -intermediate_result.fun
            for top, place in known:
                if 0 <= top - height < 0.1 and (np.abs(point - place) < 5 * scale).all():
                    reached.append((top, place))
                    raise StopIteration

        reached: list[tuple[float, FloatArray]] = []
        if len(hold) == len(start):
            return -loss(np.zeros(len(start)))[0], start
        options = {"ftol": 1e-15, "gtol": tolerance, "maxcor": 40, "maxiter": 2000}
        with one_thread():
            found = minimize(
                loss,
                0 * start,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(*bounds.T),
                options=options,
                callback=stop_if_known if known else None,
            )
        if reached:
            return reached[0]
        if strayed:
            return self.maximise(
                start, hold=hold, with_prior=with_prior, scale=scale, tolerance=tolerance
            )
        return -float(found.fun), start + steps @ found.x

    @property
    def posterior_mode(self) -> FloatArray:
        """The highest of the ``modes``."""
        return self.modes[0][1]

    @cached_property
    def modes(self) -> list[tuple[float, FloatArray]]:
        """The highest ends of searches with the default prior, which keeps them off flat ground.

        After the first three, each search shakes up some coordinates of the best so far.
        """
        rng, size = np.random.default_rng(0), len(self.centre)
        starts = self._starts or [self.centre, *(self.centre + rng.normal(size=(2, size)))]
        search = partial(self.maximise, with_prior=True, tolerance=1e-4)
        found: list[tuple[float, FloatArray]] = []
        for start in starts:
            found.append(search(start, known=found))
        for _ in range(0 if self._starts else self._n_searches - len(starts)):
            shaken = distinct(found)[0][1] + rng.normal(size=size) * self.spread * (
                rng.random(size) < 0.5
            )
            found.append(search(shaken.clip(self.lowest, self.highest), known=found))
        return distinct(found)[:MOST_MODES]


class Objective(Search):
    """The likelihood of a binding, over the coordinates that its priors do not fix."""

    def __init__(self, binding: Binding, starts: Sequence[FloatArray] | None = None) -> None:
        self.parameters = parameters = binding.parameters
        self.prior = Prior(parameters, binding.claims, only_fixed=True)
        sizes = [len(active) for active in self.prior.active.values()]
        ends = np.cumsum(sizes).tolist()
        self.parts = dict(zip(self.prior.active, map(slice, [0, *ends], ends), strict=True))
        centre, *bounds = np.hstack(
            [np.array([p.centre, *p.ends])[:, self.prior.active[p.name]] for p in parameters]
        )
        spread = np.repeat([parameter.spread for parameter in parameters], sizes)
        self._vanishes = np.repeat([parameter.can_be_zero for parameter in parameters], sizes)
        self.binding = binding
        # With no reference back to this object, the records are freed as soon as it is.
        self.unclipped = values = partial(_values_at, self.prior, self.parts)
        self._survey = Survey(binding, self.unclipped) if is_survey(binding) else None
        size, n_searches = float(binding.histories.count.sum()), binding.likelihood.n_searches
        starts = starts or [self._near(own).clip(*bounds) for own in binding.likelihood.guesses]

        def formula(point: Tensor, xp: Backend) -> Tensor:
            return binding.likelihood.log_likelihood(values(point, xp), xp)

        super().__init__(formula, centre, spread, bounds, size, n_searches, starts)

    def _near(self, guess: Mapping[str, float | FloatArray]) -> FloatArray:
        free = (p.free_at(guess[p.name]) if p.name in guess else p.centre for p in self.parameters)
        return np.hstack(
            [own[at] for own, at in zip(free, self.prior.active.values(), strict=True)]
        )

    def sandwich(
        self, point: FloatArray, curvature: FloatArray, known: Sequence[int] = ()
    ) -> Sandwich | None:
        """For a survey, that at a maximum, with the ``known`` coordinates held where they are."""
        moving = np.setdiff1d(np.arange(len(point)), known)
        if self._survey is None or not len(moving):
            return None
        directions = np.zeros((len(point), len(moving)))
        directions[moving] = unit_directions(curvature[np.ix_(moving, moving)])
        return self._survey.sandwich(point, directions)

    def free(self, point: FloatArray) -> dict[str, FloatArray]:
        """Each parameter's free coordinates. Those that are fixed stay at the prior's centre."""
        found = {parameter.name: parameter.centre.copy() for parameter in self.parameters}
        for name, part in self.parts.items():
            found[name][self.prior.active[name]] = point[part]
        return found

    def labels_of(self, at: int) -> tuple[str, list[str]]:
        """The parameter and the labels that a coordinate stands for."""
        [parameter] = (p for p in self.parameters if at in range(at + 1)[self.parts[p.name]])
        own = self.prior.active[parameter.name][at - self.parts[parameter.name].start]
        return parameter.name, parameter.labels_of(own)

    def values(self, points: FloatArray) -> dict[str, FloatArray]:
        """The parameters at ``points`` (..., free). The lowest value of a coordinate gives 0."""
        within = points.clip(self.lowest, self.highest)
        free = np.where((points <= self.lowest) & self._vanishes, -np.inf, within)
        values = self.prior.values(lambda p, *_: free[..., self.parts[p.name]], None, NUMPY)
        return {n: v * np.ones((*points.shape[:-1], 1)) for n, v in values.items()}

    def forgo_zeros(self, point: FloatArray) -> None:
        """Take the lowest values as they are, since at this point they matter."""
        self._vanishes = self._vanishes & (point > self.lowest)


def distinct(maxima: list[tuple[float, FloatArray]]) -> list[tuple[float, FloatArray]]:
    """Heights with their places, from the highest, and each once."""
    ordered = sorted(maxima, key=lambda pair: -pair[0])
    return [ordered[0], *(low for high, low in pairwise(ordered) if high[0] - low[0] > ALIKE)]


def _values_at(
    prior: Prior, parts: Mapping[str, slice], point: Tensor, xp: Backend = NUMPY
) -> dict[str, Tensor]:
    """Each parameter, from its part of a point in free coordinates."""

    def own(parameter: Any, *_: Any) -> Tensor:
        part = parts[parameter.name]  # Even a slice is a step for autograd.
        return point if point.shape == (part.stop - part.start,) else point[part]

    return prior.values(own, None, xp)


def information(function: Density, point: FloatArray, rough: bool = False) -> FloatArray:
    """Minus the Hessian, by differences of the exact gradient: central, unless ``rough``."""
    steps = 1e-4 * np.eye(len(point))
    before, after = (
        np.array([function(at)[1] for at in side])
        for side in ([point] if rough else point - steps, point + steps)
    )
    rows = (before - after) / (1e-4 if rough else 2e-4)
    return (rows + rows.T) / 2


def covariance_from(information: FloatArray, least: float = 1e-4) -> FloatArray:
    """The inverse, with a flat or rising direction given the curvature ``least``."""
    curvatures, directions = np.linalg.eigh(information)
    return (directions / np.maximum(curvatures, least)) @ directions.T
