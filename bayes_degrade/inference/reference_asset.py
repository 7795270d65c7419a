"""The asset for which a fit's times in state and lives by state hold."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from bayes_degrade.arrays import Draws
from bayes_degrade.model.covariates.design import Design
from bayes_degrade.model.covariates.effects import Terms
from bayes_degrade.model.covariates.scenarios import Scenario, beyond_records, reference_future
from bayes_degrade.model.covariates.timeline import GROUP
from bayes_degrade.model.model import Model
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.protocol import Future, Outlook


@dataclass(frozen=True, eq=False)
class ReferenceAsset:
    """An asset with the design's reference covariates, as changed by any scenario."""

    model: Model
    design: Design | None
    scenario: Scenario | None

    @cached_property
    def terms(self) -> Terms | None:
        """The covariates, as they were coded."""
        if self.model.covariates is None or self.design is None:
            return None
        return Terms(self.model.covariates, self.design, self.model.targets)

    @property
    def covariates(self) -> dict[str, float | str]:
        """Its covariates at time 0."""
        found = dict(self.design.reference) if self.design else {}
        if self._changes is not None:
            future, rows = self._changes
            now = rows.iloc[future.pattern[0, 0]].to_dict()
            found |= {name.removeprefix(GROUP): value for name, value in now.items() if value != ""}
        return found

    @property
    def warnings(self) -> list[str]:
        """A sentence on each covariate that the scenario takes beyond the records."""
        if self.design is None or self.scenario is None or self._changes is None:
            return []
        far = beyond_records(self.design, self._changes[1], f"{self.scenario.place} has")
        return [sentence[0].upper() + sentence[1:] for sentence in far]

    def outlook(self, draws: Draws) -> Outlook:
        """Its future, on entering each state."""
        return self.model.dynamics.outlook(draws, self._changes and self._changes[0])

    def values(self, draws: Draws) -> Draws:
        """Its parameters at time 0."""
        if self._changes is None:
            return draws
        future = self._changes[0]
        effects = future.effects(draws, future.pattern[0, :1])[0]
        return self.model.dynamics.under(draws, effects, NUMPY)

    @cached_property
    def _changes(self) -> tuple[Future, pd.DataFrame] | None:
        if self.scenario is None or self.terms is None:
            return None
        return reference_future(self.terms, self.terms.design.groups, self.scenario)
