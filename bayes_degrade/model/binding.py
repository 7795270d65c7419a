"""A model together with its records."""

import dataclasses
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TypeAlias

from bayes_degrade.arrays import FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.model.model import Model
from bayes_degrade.model.observation import Observation
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.parameters import Parameter
from bayes_degrade.processes.protocol import Likelihood
from bayes_degrade.records.histories import build_histories
from bayes_degrade.records.inspections import Inspections, as_inspections
from bayes_degrade.records.tables import Source

Records: TypeAlias = Inspections | Source | Sequence[Source]
"""Records as read, or anything that ``read_inspections`` takes."""


class Binding:
    """Everything that follows from a model and records, before any parameter is estimated.

    With ``given`` values, a rate or chance of 0 counts as a step that the model does not have.
    ``inspectors`` are those of an earlier fit.
    """

    def __init__(
        self,
        model: Model,
        records: Records,
        given: Mapping[str, FloatArray] | None = None,
        inspectors: Sequence[str] | None = None,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(
                f"the model is a {type(model).__name__}. Pass a Model first, then records."
            )
        self.records = as_inspections(records, model.data)
        self.model = model = dataclasses.replace(model, data=self.records.settings)
        if (
            model.inspector_error
            and model.inspector_error.by_inspector
            and not model.data.inspector
        ):
            raise InputError(
                "`by_inspector` under [inspector_error] needs to know who gave each rating. "
                "Name that column as `inspector` under [data]."
            )
        self.histories = build_histories(self.records, model.states, model.possibilities(given))
        self.observation = Observation(self.histories, model.exact, model.misrating, inspectors)

    @cached_property
    def likelihood(self) -> Likelihood:
        """The process, ready for these records."""
        return self.model.dynamics.likelihood(self.observation)

    @cached_property
    def parameters(self) -> list[Parameter]:
        """All that is to be estimated, with default priors that scale with these records."""
        self.histories.require_steps()
        return self.model.parameter_list(self.histories.span) + self.observation.parameters()

    def log_likelihood(self, values: Mapping[str, FloatArray]) -> tuple[float, float]:
        """The log-probability of the later ratings given the first ones, and that of the first.

        Estimation uses their sum. The second is 0 unless a first true state is hidden.
        """
        first = self.observation.log_chance_of_first_ratings(values)
        total = float(self.likelihood.log_likelihood(values, NUMPY))
        return total - first if total > -float("inf") else total, first
