"""The [process] section of the discrete family."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from pydantic import Field, StrictBool, StrictFloat

from bayes_degrade.options import option
from bayes_degrade.processes.discrete.dynamics import DiscreteDynamics
from bayes_degrade.processes.graph import REPAIRS, TRANSITIONS, Pairs, Transitions, build_graph
from bayes_degrade.processes.protocol import NEW_OPTION, New, Process
from bayes_degrade.states import States


@dataclass(frozen=True)
class Discrete(Process):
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
    ratio = "odds_ratio"
    pace = "odds"

    transitions: Transitions = option(TRANSITIONS, "next")
    shared: StrictBool = option("true or false", False)
    repairs: StrictBool | Pairs = option(REPAIRS, False)
    start: Literal["observed", "new"] = option('"observed" or "new"', "observed")
    new: New = field(default=None, kw_only=True, hash=False, metadata=NEW_OPTION)
    step: Annotated[StrictFloat, Field(ge=1e-9, le=1e12)] = option("a time above 0", 1.0)

    @property
    def traits(self) -> list[str]:
        return [f"steps of {self.step:g}"]

    def on(self, states: States) -> DiscreteDynamics:
        """This process on a scale."""
        graph = build_graph(states, self.transitions, self.repairs)
        return DiscreteDynamics(graph, self.shared, self.step)
