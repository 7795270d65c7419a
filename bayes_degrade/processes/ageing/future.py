"""The future of assets whose rates change with their age."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_degrade.arrays import BoolArray, Draws, FloatArray, IntArray, count_draws, take_draws
from bayes_degrade.kernels.ageing import follow
from bayes_degrade.processes.followed import FollowedOutlook, worth_following
from bayes_degrade.processes.protocol import Future

if TYPE_CHECKING:
    from bayes_degrade.processes.ageing.dynamics import AgeingDynamics

TOLERANCES = 1e-8, 1e-5
"""For the probabilities in one step, before it is halved: with one draw, and with many."""


class AgeingOutlook(FollowedOutlook):
    """A case has an age, a course of ``future``, and the row ``position`` of ``present``.

    ``present`` is (draw, any, state). A draw axis of length 1 holds for every draw.
    """

    def __init__(
        self,
        dynamics: "AgeingDynamics",
        draws: Draws,
        present: FloatArray,
        position: IntArray,
        age: FloatArray,
        future: Future,
    ) -> None:
        self.dynamics, self.position, self.age, self.future = dynamics, position, age, future
        self.draws = worth_following(draws, len(age))
        self.present = worth_following({"": present}, len(age))[""]
        typical = dynamics.typical_life(self.draws)
        super().__init__(dynamics.graph, count_draws(self.draws), len(age), typical)

    def draws_at_once(self, n_cases: int) -> int:
        return 64

    def chances(
        self,
        draws: slice,
        cases: IntArray,
        delays: FloatArray,
        times: FloatArray,
        stops: BoolArray,
        repairs: bool,
    ) -> FloatArray:
        own, age = take_draws(self.draws, draws), self.age[cases, np.newaxis]
        present = self.present if len(self.present) == 1 else self.present[draws]
        alpha = np.empty((len(cases), len(stops), count_draws(own)))
        alpha[:] = present[:, self.position[cases]].transpose(1, 2, 0)
        start = age + delays[:, np.newaxis]
        if delays.any():
            waiting = np.hstack([age, start])
            alpha = self._follow(own, cases, alpha, waiting, np.zeros_like(stops), True)[:, 0]
        found = self._follow(own, cases, alpha, np.hstack([start, start + times]), stops, repairs)
        return found.transpose(3, 0, 1, 2)

    def _follow(
        self,
        draws: Draws,
        cases: IntArray,
        alpha: FloatArray,
        ages: FloatArray,
        stops: BoolArray,
        repairs: bool,
    ) -> FloatArray:
        graph, curve, course = self.dynamics.graph, self.dynamics.curve, self.future.course[cases]
        edges, n = graph.edges(repairs), len(graph.transitions)
        rows = np.empty((1 + len(curve.constant()), count_draws(draws), edges.shape[1]))
        with np.errstate(divide="ignore"):
            rows[0, :, :n], rows[1:, :, :n] = np.log(draws["rate"]), curve.rows(draws)
            if edges.shape[1] > n:
                rows[0, :, n:] = np.log(draws["repair_rate"])
                rows[1:, :, n:] = curve.constant()[:, np.newaxis, np.newaxis]
        effects = np.zeros((*self.future.pattern[course].shape, *rows.shape[1:]))
        effects[..., :n] = self.future.effects(draws, self.future.pattern[course])
        kept = ~stops[edges[0]]
        return follow(
            curve.kind,
            np.ascontiguousarray(rows[..., kept].swapaxes(1, 2)),
            np.array(curve.breaks, dtype=np.float64),
            np.ascontiguousarray(edges[:, kept]),
            0.0 if self.dynamics.commutes(repairs) else TOLERANCES[self.n_draws > 1],
            np.ascontiguousarray(effects[..., kept].swapaxes(2, 3)),
            self.future.starts[course] + self.age[cases, np.newaxis],
            ages,
            np.ascontiguousarray(alpha),
        )
