"""The future of assets whose rates change with their age."""

from collections.abc import Callable

import numpy as np

from bayes_degrade.arrays import (
    BoolArray,
    Draws,
    FloatArray,
    IntArray,
    affordable_draws,
    count_draws,
)
from bayes_degrade.kernels.ageing import follow
from bayes_degrade.processes.ageing.curves import Curve
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.chains import Cases, Chain, ChainOutlook
from bayes_degrade.processes.followed import MOST_CHAINS, MOST_DRAWS

TOLERANCES = 1e-8, 1e-5
"""For the probabilities in one step, before it is halved: with one draw, and with many."""


class AgeingOutlook(ChainOutlook):
    """``commutes`` says if one exponential is exact between breaks, with repairs or without."""

    def __init__(
        self,
        dynamics: Chain,
        draws: Draws,
        cases: Cases,
        curve: Curve,
        commutes: Callable[[bool], bool],
    ) -> None:
        self.curve, self.commutes = curve, commutes
        most = min(MOST_CHAINS // len(cases.age), MOST_DRAWS)
        typical = dynamics.typical_life(affordable_draws(draws, most))
        super().__init__(dynamics.graph, draws, cases, most, typical)

    def follow(
        self,
        draws: Draws,
        cases: IntArray,
        alpha: FloatArray,
        ages: FloatArray,
        stops: BoolArray,
        repairs: bool,
    ) -> FloatArray:
        graph, curve, course = self.graph, self.curve, self.future.course[cases]
        edges, n = graph.edges(repairs), len(graph.transitions)
        rows = np.empty((1 + len(curve.constant()), count_draws(draws), edges.shape[1]))
        with np.errstate(divide="ignore"):
            rows[0, :, :n], rows[1:, :, :n] = np.log(draws["rate"]), curve.rows(draws)
            if edges.shape[1] > n:
                rows[0, :, n:] = np.log(draws["repair_rate"])
                rows[1:, :, n:] = curve.constant()[:, np.newaxis, np.newaxis]
        effects = np.zeros((*self.future.pattern[course].shape, *rows.shape[1:]))
        given = self.future.effects(draws, self.future.pattern[course])
        effects[..., :n], on_repairs = graph.split(given, NUMPY)
        if edges.shape[1] > n:
            effects[..., n:] = on_repairs
        kept = ~stops[edges[0]]
        return follow(
            curve.kind,
            np.ascontiguousarray(rows[..., kept].swapaxes(1, 2)),
            np.array(curve.breaks, dtype=np.float64),
            np.ascontiguousarray(edges[:, kept]),
            0.0 if self.commutes(repairs) else TOLERANCES[self.n_draws > 1],
            np.ascontiguousarray(effects[..., kept].swapaxes(2, 3)),
            self.future.starts[course] + self.age[cases, np.newaxis],
            ages,
            np.ascontiguousarray(alpha),
        )
