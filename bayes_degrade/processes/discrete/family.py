"""The [process] section of the discrete family."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, StrictFloat

from bayes_degrade.options import option
from bayes_degrade.processes.discrete.dynamics import DiscreteDynamics
from bayes_degrade.processes.graph import build_graph
from bayes_degrade.processes.protocol import MultiState
from bayes_degrade.states import States


@dataclass(frozen=True)
class Discrete(MultiState):
    """A chain in whole steps of time: in each, an asset makes one jump or stays where it is.

    Covariates act on the log odds of each jump against staying, so they have odds ratios.

    Parameters
    ----------
    transitions, start, new
        As for ``Markov``. An asset makes one transition at most in a step.
    shared
        Whether all transitions have one chance. Repairs keep their own.
    repairs
        As for ``Markov``. In each step an asset is either repaired, or else takes its chances.
    step
        The length of a step, in the unit of the times. Gaps are rounded to whole steps.

    Examples
    --------
    >>> values = {"probability": [0.5, 0.1]}
    >>> model = bd.Model(bd.States([1, 2, 3]), bd.Discrete(), parameters=values)
    >>> bd.life_from_states(model)[["mean", "q50"]].round(6).to_numpy().tolist()
    [[12.0, 9.0], [10.0, 7.0]]
    """

    family = "discrete"
    ages = "ignored"
    ratio = "odds_ratio"
    pace = "odds"

    step: Annotated[StrictFloat, Field(ge=1e-9, le=1e12)] = option("a time above 0", 1.0)

    @property
    def traits(self) -> list[str]:
        return [f"steps of {self.step:g}"]

    def on(self, states: States) -> DiscreteDynamics:
        """This process on a scale."""
        graph = build_graph(states, self.transitions, self.repairs)
        return DiscreteDynamics(graph, self.shared, self.step)
