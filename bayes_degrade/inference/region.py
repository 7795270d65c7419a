"""The parameters whose likelihood is near the highest, and how far a quantity ranges over them."""

import warnings
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.optimize import minimize

from bayes_degrade.arrays import FloatArray
from bayes_degrade.inference.objective import covariance_from
from bayes_degrade.inference.profiles import FLAT, Z
from bayes_degrade.inference.surface import Measure, Surface

MOST_ROUNDS, MOST_STARTS = 14, 2
REACH = 2.0
"""How far one round of a search can go at first, in about standard errors."""


@dataclass(frozen=True, eq=False)
class Region:
    """Where the log-likelihood is at most ``fall`` times ``design_effect`` below its maximum."""

    surface: Surface
    fall: float = Z**2 / 2
    design_effect: float = 1.0
    """In a survey, that of the quantity whose range is wanted (Rao and Scott)."""

    def extreme(self, measure: Measure, label: int, way: int) -> tuple[float, bool]:
        """A quantity's greatest value, or with ``way`` -1 its least; and whether a search settled.

        Near a boundary the likelihood is flat in the logs, and no search can leave. So where the
        records leave a coordinate in doubt, searches also start from the most promising landmarks.
        """
        surface, point = self.surface, self.surface.maximum.point
        _, slopes = surface.linked(measure, point)
        move, points = self._covariance @ slopes[:, label], self._landmarks
        if (error := np.sqrt(slopes[:, label] @ move)) > 0:
            guess = point + way * move * min(Z / error, 2 / np.abs(move).max())
            points = np.vstack([points, self._pulled_in(point, guess)])

        def value(at: FloatArray) -> FloatArray:
            found = way * surface.at(measure, np.atleast_2d(at))[:, label]
            return np.where(np.isnan(found), -np.inf, found)

        values = value(points)
        with np.errstate(all="ignore"):
            if way * measure.link[0](way * values.max()) == np.inf:
                return way * values.max(), True
        starts = [len(points) - 1] * bool(error > 0)
        if surface.maximum.limits or not starts:
            starts += np.argsort(-values, kind="stable")[:MOST_STARTS].tolist()
        found = [self._climb(measure, label, way, points[at]) for at in dict.fromkeys(starts)]
        ends = [(value(reached)[0], settled) for reached, settled in found]
        end = max(values.max(), *(each for each, _ in ends))
        agrees = any(settled and np.isclose(each, end, 1e-3, 0) for each, settled in ends)
        return way * end, agrees or end == np.inf

    @cached_property
    def _floor(self) -> float:
        return (
            self.surface.objective(self.surface.maximum.point)[0] - self.fall * self.design_effect
        )

    @cached_property
    def _covariance(self) -> FloatArray:
        """That of the normal whose contours the region's are near."""
        return self.design_effect * self.surface.inverse_information

    @cached_property
    def _factor(self) -> FloatArray:
        return np.asarray(np.linalg.cholesky(covariance_from(self.surface.curvature, least=1.0)))

    @cached_property
    def _landmarks(self) -> FloatArray:
        """The maximum, and about where each coordinate is at either end of its own interval."""
        maximum, covariance = self.surface.maximum, self._covariance
        ends = [limit.point for pair in maximum.limits.values() for limit in pair]
        for at in (at for at in range(len(covariance)) if at not in maximum.limits):
            move = Z * covariance[at] / np.sqrt(covariance[at, at])
            ends += [maximum.point - move, maximum.point + move]
        return np.array([maximum.point, *(self._pulled_in(maximum.point, end) for end in ends)])

    def _pulled_in(self, inside: FloatArray, point: FloatArray) -> FloatArray:
        """The point if it is in the region, or else one near the edge on the way to it."""
        objective = self.surface.objective
        point = point.clip(objective.lowest, objective.highest)
        if objective(point)[0] > self._floor - FLAT * self.design_effect:
            return point
        for _ in range(7):
            middle = (inside + point) / 2
            inside, point = (
                (middle, point) if objective(middle)[0] > self._floor else (inside, middle)
            )
        return inside

    def _climb(
        self, measure: Measure, label: int, way: int, start: FloatArray
    ) -> tuple[FloatArray, bool]:
        """In rounds of limited reach, since one long step can land on flat ground outside."""
        reach = REACH
        for _ in range(MOST_ROUNDS):
            level, slopes = self.surface.linked(measure, start)
            size = np.linalg.norm(slopes[:, label] @ self._factor)
            if size == 0 or not np.isfinite(level[label]):
                return start, way * level[label] > -np.inf
            step, success = self._round(measure, label, way / size, start, reach)
            target = start + self._factor @ step
            reached = self._pulled_in(start, target)
            gain = way * (self.surface.linked(measure, reached)[0][label] - level[label])
            inside = np.allclose(reached, target, 0, 1e-6)
            start = reached if gain > 0 else start
            if inside and success and (np.abs(step).max() < 0.99 * reach or not gain > 1e-7 * size):
                return start, True
            reach *= 2.0 if inside and success else 0.3
        return start, False

    def _round(
        self, measure: Measure, label: int, weight: float, start: FloatArray, reach: float
    ) -> tuple[FloatArray, bool]:
        objective, factor = self.surface.objective, self._factor
        lowest, highest = objective.lowest, objective.highest
        level = self.surface.linked(measure, start)[0][label]

        def loss(step: FloatArray) -> tuple[float, FloatArray]:
            place = (start + factor @ step).clip(lowest, highest)
            value, slopes = self.surface.linked(measure, place)
            gain = np.nan_to_num(weight * (value[label] - level), nan=-1e6).clip(-1e6, 1e6)
            return -gain, -weight * slopes[:, label] @ factor

        @lru_cache(1)
        def margins(*step: float) -> tuple[FloatArray, FloatArray]:
            free = start + factor @ step
            height, gradient = objective(free.clip(lowest, highest))
            room = np.hstack([np.fmax(height - self._floor, -1e6), free - lowest, highest - free])
            return room, np.vstack([np.nan_to_num(gradient) @ factor, factor, -factor])

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            found = minimize(
                loss,
                np.zeros(len(start)),
                jac=True,
                method="SLSQP",
                bounds=[(-reach, reach)] * len(start),
                constraints={
                    "type": "ineq",
                    "fun": lambda step: margins(*step)[0],
                    "jac": lambda step: margins(*step)[1],
                },
                options={"ftol": 1e-6, "maxiter": 60},
            )
        return np.nan_to_num(found.x), bool(found.success)
