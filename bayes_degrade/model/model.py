"""The Model: an immutable description, which needs no records."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayes_degrade.arrays import BoolArray, FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.model.inspector_error import InspectorError, Misrating
from bayes_degrade.model.observation import STARTS, start_parameter
from bayes_degrade.options import plain, refuse_unknown
from bayes_degrade.processes.markov import Markov
from bayes_degrade.processes.parameters import Parameter
from bayes_degrade.processes.protocol import Dynamics, Process
from bayes_degrade.records.possibilities import Possibilities
from bayes_degrade.records.settings import DataSettings
from bayes_degrade.states import States
from bayes_degrade.text import listing


@dataclass(frozen=True, repr=False)
class Model:
    """States, a process, and optionally inspector error. Each argument is a model-file section.

    Parameters
    ----------
    states
        The scale.
    process
        How assets move between states.
    inspector_error
        How ratings can be wrong. Without it they are taken as true.
    parameters
        Given values, to predict or simulate with no fit. Estimation ignores them.
    data
        How to read this model's records. Settings that the records state themselves come first.

    Examples
    --------
    >>> bd.Model(bd.States([1, 2, 3]), bd.Markov(), parameters={"rate": [0.1, 0.25]})
    Model
      states: 1, 2, 3 (failure)
      process: markov, from each first rating
      rate: 1>2 = 0.1, 2>3 = 0.25
    """

    states: States
    process: Process = field(default_factory=Markov)
    _: dataclasses.KW_ONLY
    inspector_error: InspectorError | None = None
    parameters: Mapping[str, Any] | None = field(default=None, hash=False)
    data: DataSettings = field(default_factory=DataSettings)

    def __post_init__(self) -> None:
        for name, kind, example in [
            ("states", States, "bd.States([9, 8, 7])"),
            ("process", Process, "bd.Markov()"),
            ("inspector_error", InspectorError | None, "bd.InspectorError()"),
            ("parameters", Mapping | None, '{"rate": [0.1, 0.2]}'),
            ("data", DataSettings, 'bd.DataSettings(asset="pole")'),
        ]:
            if not isinstance(getattr(self, name), kind):  # type: ignore[arg-type]
                raise InputError(f"`{name}` is {getattr(self, name)!r}. Pass one like {example}.")
        _ = self.dynamics, self.exact, self.misrating
        if self.inspector_error and self.inspector_error.initial and self.process.start == "new":
            raise InputError(
                '`initial` under [inspector_error] contradicts `start = "new"` under [process], '
                "which starts every asset in the best state. Remove one of them."
            )
        if self.parameters is not None:
            object.__setattr__(self, "parameters", self._checked(plain(self.parameters)))

    def __repr__(self) -> str:
        start = "from new" if self.process.start == "new" else "from each first rating"
        lines = [
            f"states: {listing(self.states.order, 50)} (failure)",
            f"process: {self.process.family}, {start}",
        ]
        for name, labels in self.labels.items():
            values = (self.parameters or {}).get(name)
            given = [f"{at} = {value:g}" for at, value in zip(labels, values or (), strict=False)]
            lines.append(f"{name}: {listing(given or labels)}")
        return "\n  ".join(["Model", *lines])

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in dataclasses.fields(self)}

    @cached_property
    def dynamics(self) -> Dynamics:
        """The process on this scale."""
        return self.process.on(self.states)

    @cached_property
    def exact(self) -> BoolArray:
        """(state,): whether each entry into it is recorded at its time."""
        return self.data.exact_states(self.states)

    @cached_property
    def misrating(self) -> Misrating | None:
        """The inspector error on this scale."""
        error = self.inspector_error
        return None if error is None else Misrating(error, self.states, self.exact)

    @property
    def has_repairs(self) -> bool:
        """Whether the process has repairs."""
        return bool(self.dynamics.graph.repairs)

    @property
    def labels(self) -> dict[str, tuple[str, ...]]:
        """The parameters that do not depend on records, each with the labels of its values."""
        return {parameter.name: parameter.labels for parameter in self.parameter_list()}

    def parameter_list(self, span: float = 1.0) -> list[Parameter]:
        """Those parameters, with default priors for assets that were followed for ``span``."""
        errors = self.misrating.parameters() if self.misrating else []
        return self.dynamics.parameters(span) + errors

    def given(self) -> list[tuple[Parameter, FloatArray]]:
        """The parameters with their given values."""
        if self.parameters is None:
            raise InputError(
                "the model has no [parameters], so there is nothing to compute from. "
                f"Give values for {listing(self.labels)}, or fit it to records and use the fit."
            )
        values = self.parameters
        return [(p, np.array(values[p.name])) for p in self._givable() if p.name in values]

    def possibilities(self, given: Mapping[str, FloatArray] | None = None) -> Possibilities:
        """What the model can produce under the ``given`` values, or under any."""
        meanings, error = self.states.meanings, self.misrating
        first_states = ~self.exact
        if error and error.options.initial is not None:
            first_states = np.array(error.options.initial) > 0
        elif given and "initial" in given:
            first_states[~self.exact] = given["initial"] > 0
        carries_over = bool(error and error.options.carry_over)
        return Possibilities(
            jumps=self.dynamics.jumps(given),
            exact=self.exact,
            meanings=meanings,
            sources=meanings @ error.possible(given) if error else meanings,
            first_states=first_states if error else np.ones_like(self.exact),
            carries_over=carries_over and (given is None or given["carry_over"][0] > 0),
            from_new=self.process.start == "new",
        )

    def _givable(self) -> list[Parameter]:
        starts = [start_parameter(name, self.misrating) for name in STARTS if self.misrating]
        return self.parameter_list() + list(starts)

    def _checked(self, given: dict[str, Any]) -> dict[str, tuple[float, ...]]:
        known = {parameter.name: parameter for parameter in self._givable()}
        refuse_unknown(given, known, "under [parameters]")
        for name, labels in self.labels.items():
            if name not in given:
                raise InputError(
                    f"[parameters] has no `{name}`. Give it a value for each of {listing(labels)}."
                )
        return {name: tuple(known[name].checked(given[name]).tolist()) for name in given}
