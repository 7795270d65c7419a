"""The Fit: a model, draws of its parameters, and any records."""

import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from bayes_degrade.arrays import Draws, FloatArray, IntArray
from bayes_degrade.display import as_html
from bayes_degrade.errors import InputError, warn_of
from bayes_degrade.inference.analyst import AnalystModel, EffectDraws
from bayes_degrade.inference.arviz_groups import lazy_groups
from bayes_degrade.inference.convergence import diagnose
from bayes_degrade.inference.dispersion import weight_of
from bayes_degrade.inference.labelled import plain_draws, with_ratios, with_stated
from bayes_degrade.inference.other_records import bind_as_fitted
from bayes_degrade.inference.point_estimates import PointEstimates
from bayes_degrade.inference.provenance import Provenance
from bayes_degrade.inference.reference_asset import ReferenceAsset
from bayes_degrade.inference.sampling import Diagnostics
from bayes_degrade.inference.unseen_effects import sharpened
from bayes_degrade.inference.versions import inference_data
from bayes_degrade.interval_mass import interval_ends
from bayes_degrade.model.binding import Binding, Records
from bayes_degrade.model.covariates.design import Design
from bayes_degrade.model.covariates.effects import Terms
from bayes_degrade.model.covariates.scenarios import Scenario
from bayes_degrade.model.model import Model
from bayes_degrade.model.previous import likeness
from bayes_degrade.model.priors.earlier import Earlier, spans_seen, summarise
from bayes_degrade.model.priors.opinions import Opinion
from bayes_degrade.model.supplied import SUPPLIED
from bayes_degrade.model.work.remarks import NO_TABLE
from bayes_degrade.options import refuse_unknown
from bayes_degrade.processes.protocol import Outlook
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.records.reading.inspections import as_inspections
from bayes_degrade.text import counted, listing

Method: TypeAlias = Literal["nuts", "laplace", "pymc", "mle", "given", "prior"]

METHODS = {
    "nuts": ("posterior by NUTS", "posterior median"),
    "laplace": ("Laplace approximation of the posterior", "approximate posterior median"),
    "pymc": ("posterior of your own PyMC model", "posterior median"),
    "mle": ("maximum likelihood", "maximum-likelihood estimate"),
    "given": ("given parameters", "value"),
    "prior": ("the priors alone, with nothing learned from records", "prior median"),
}
"""For each method, its name in words and that of its estimate."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """A model with draws of its parameters.

    ``fit``, ``from_pymc``, ``prior``, ``given`` and ``load`` make one.

    Attributes
    ----------
    model
        The model, whose ``data`` are the settings under which the records were read.
    method
        "nuts", "laplace", "pymc", "mle", "prior" or "given".
    posterior
        The draws, with the dimensions (chain, draw, label). Those of maximum likelihood come from
        its normal approximation, and given parameters are a single draw. From an analyst's PyMC
        model it also has their own variables.
    prior
        Draws of the same parameters from their prior, where there is a posterior. Pooled effects
        are left out.
    opinions
        What each statement under [priors] became.
    conflicts
        Where a prior and the records disagree. These are among the ``warnings`` too.
    records
        The records, if there are any.
    design
        How the covariates were coded.
    scenario
        Other values of the covariates, for which it predicts.
    mode
        The maximum-likelihood or given values.
    baseline
        The maximum-likelihood fit that goes with a posterior.
    problems
        Why the fit is not to be trusted. It is empty for a sound one.
    warnings
        What the records leave in doubt.
    notes
        What was assumed or done along the way.
    rivals
        For maximum likelihood, the other local maxima: each has ``below``, its loss of
        log-likelihood, and ``parameters``.
    verdicts
        For each parameter, a word on each label that the records do not pin down.
    """

    model: Model
    method: Method
    posterior: xr.Dataset
    prior: xr.Dataset | None = None
    opinions: tuple[Opinion, ...] = ()
    conflicts: tuple[str, ...] = ()
    records: Inspections | None = None
    other_records: bool = False
    """Whether the records are others than those it was fitted to."""
    design: Design | None = None
    scenario: Scenario | None = None
    mode: Mapping[str, FloatArray] | None = None
    baseline: "Fit | None" = None
    sample_stats: xr.Dataset | None = None
    diagnostics: Diagnostics = Diagnostics()  # noqa: RUF009
    seed: int | None = None
    problems: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    rivals: tuple[Mapping[str, Any], ...] = ()
    verdicts: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    unbounded: Mapping[str, FloatArray] = field(default_factory=dict)
    """For each parameter, the values from which a draw stands for infinity."""
    analyst: AnalystModel | None = None
    """What is kept of an analyst's own PyMC model, where the draws are from one."""
    periods: tuple[float, ...] | None = None
    """With a calendar, the start of each period of its records, and the end of the last."""
    provenance: Provenance = field(default_factory=Provenance)
    """The inputs, settings and versions that made it."""
    known_binding: dataclasses.InitVar[Binding | None] = None

    def __post_init__(self, known_binding: Binding | None) -> None:
        if known_binding is not None:
            self.__dict__.update(binding=known_binding, periods=known_binding.periods)
        if self.method == "nuts" and self.diagnostics == Diagnostics():  # It was built by hand.
            statistics = xr.Dataset() if self.sample_stats is None else self.sample_stats
            diagnostics, problems = diagnose(self.posterior, statistics, None)
            self.__dict__.update(diagnostics=diagnostics, problems=(*self.problems, *problems))

    def __getstate__(self) -> dict[str, Any]:
        """What was worked out from the fields is left behind."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(self)}

    def _repr_html_(self) -> str:
        head, middle = METHODS[self.method]
        tables = {}
        for name, labels in self.labels.items():
            found = self.estimate(lambda draws, name=name: draws[name])  # type: ignore[misc]
            tables[name] = pd.DataFrame(
                found.T, labels, [middle, *(f"{100 * end:g}%" for end in interval_ends())]
            )
        doubts = [*(f"Not to be trusted: {problem}" for problem in self.problems), *self.warnings]
        return as_html(
            f"Fit: {head}", {"": repr(self.model), "Parameters": pd.concat(tables)}, doubts
        )

    def __repr__(self) -> str:
        head = f"Fit: {METHODS[self.method][0]}"
        if self.records is not None:
            head += f", with {len(self.records):,} rows from {self.records.table.name}"
        problems = [f"Not to be trusted: {problem}" for problem in self.problems]
        return "\n".join(
            [head, repr(self.model), *map(str, self.opinions), *problems, *self.warnings]
        )

    @property
    def trusted(self) -> bool:
        """Whether there are no ``problems``."""
        return not self.problems

    @property
    def is_posterior(self) -> bool:
        """Whether the draws are from a posterior, or from an approximation of one."""
        return self.method in ("nuts", "laplace", "pymc")

    @property
    def is_estimated(self) -> bool:
        """Whether the draws were learned from records."""
        return self.is_posterior or self.method == "mle"

    @property
    def unit(self) -> str:
        """The name of the unit of time."""
        return self._unit or "time units"

    @property
    def _unit(self) -> str | None:
        return self.records.unit if self.records else self.model.data.unit

    @cached_property
    def idata(self) -> Any:
        """What ArviZ takes: an InferenceData under ArviZ 0.23, and a DataTree from version 1."""
        groups = {"posterior": self.posterior, "sample_stats": self.sample_stats}
        groups["prior"] = self.posterior if self.method == "prior" else self.prior
        shown, targets = {n: g for n, g in groups.items() if g is not None}, self.model.targets
        shown = {name: with_ratios(group, targets.values()) for name, group in shown.items()}
        for name in ("prior", "posterior") if "prior" in shown else ():
            source = self.terms if self.records is None else self.binding
            shown[name] = with_stated(shown[name], self.model, source)
        return inference_data(shown | lazy_groups(self))

    @cached_property
    def draws(self) -> Draws:
        """Each parameter as a plain array (draw, label), with the chains end to end.

        Each draw also has any effects from an analyst's model, and a future of any drift.
        """
        effects = self._effects.draws if self._effects else {}
        found, drift = plain_draws(self.posterior[list(self.labels)]), self.reference_asset.drift
        return {**(drift.with_future(found) if drift else found), **effects}

    @cached_property
    def labels(self) -> dict[str, list[str]]:
        """The labels of each parameter."""
        ours = self.posterior.drop_vars(self.analyst.variables if self.analyst else [])
        return {str(name): v[v.dims[-1]].to_numpy().tolist() for name, v in ours.items()}

    @property
    def _effects(self) -> EffectDraws | None:
        return self.analyst.effects if self.analyst else None

    @cached_property
    def point(self) -> Mapping[str, FloatArray]:
        """One typical set of values: the mode, or else the posterior mean of each."""
        return self.mode or {name: values.mean(axis=0) for name, values in self.draws.items()}

    @cached_property
    def binding(self) -> Binding:
        """The model with its records."""
        if self.records is None:
            raise InputError("there are no records to work on. Pass some as `records`.")
        return self.bind(self.records)

    @cached_property
    def maximised(self) -> Binding:
        """For maximum likelihood, the binding whose likelihood that is: with a group's effects
        integrated out, or for a posterior's baseline with none."""
        group = self.binding.frailty
        has_spread = group is not None and f"{group.name}_spread" in self.labels
        return self.binding.integrated if has_spread else self.binding.unpooled()

    @cached_property
    def outlook(self) -> tuple[Outlook, IntArray]:
        """The future of the assets, and each one's case. With no records there is one new asset."""
        if self.records is None:
            return self.reference_asset.outlook(self.draws), np.zeros(1, dtype=np.int64)
        future = self.binding.future(self.asset_draws, self.scenario)
        outlook, case = self.binding.likelihood.outlook(self.asset_draws, future)
        warn_of(*on_rough(self, outlook, case), stacklevel=4)
        return outlook, case

    @cached_property
    def asset_draws(self) -> Draws:
        """The draws, with effects for any groups in the records that the fit has not seen."""
        return sharpened(self.binding, self.draws)

    @cached_property
    def reference_asset(self) -> ReferenceAsset:
        """The asset for which the times in state and lives by state hold."""
        return ReferenceAsset(self.model, self.design, self.scenario, self.periods)

    @property
    def reference(self) -> dict[str, float | str]:
        """The covariates of that asset."""
        return self.reference_asset.covariates

    @property
    def terms(self) -> Terms | None:
        """The covariates, as they were coded."""
        return self.reference_asset.terms

    @property
    def typical_draws(self) -> Draws:
        """Draws that ``model.dynamics`` takes, for scales of time: with several components, those
        of the first."""
        return self.model.joint.of_one(self.draws, 0) if self.model.joint else self.draws

    def time_in_state(self, draws: Draws) -> FloatArray:
        """(draw, state): the mean stays of that asset."""
        return self.model.dynamics.time_in_state(self.reference_asset.values(draws))

    @cached_property
    def state_probabilities(self) -> tuple[FloatArray, FloatArray]:
        """(rating, state), twice: filtered and smoothed."""
        return self.binding.likelihood.state_probabilities(self.asset_draws)

    @cached_property
    def smoothed_states(self) -> FloatArray:
        """(rating, state): the probabilities given the whole history. The filtered ones are as
        large, and are kept only if work will need them."""
        if self.model.work or "state_probabilities" in vars(self):
            return self.state_probabilities[1]
        return self.binding.likelihood.state_probabilities(self.asset_draws)[1]

    @cached_property
    def log_likelihoods(self) -> tuple[float, float] | None:
        """At the maximum or the given values: see ``Binding.log_likelihood``."""
        if self.records is None:
            return None
        if self.mode is None:
            return self.baseline.log_likelihoods if self.baseline else None
        if self.binding.has_unseen:
            return None  # It would need an integral over the effects of the groups.
        binding = self.maximised if self.method == "mle" else self.binding
        warn_of(*binding.on_accuracy(self.mode), stacklevel=4)
        return binding.log_likelihood(self.mode)

    @property
    def log_likelihood(self) -> float | None:
        """Of the records, at the maximum or the given values, given each history's first rating."""
        return self.log_likelihoods and self.log_likelihoods[0]

    def with_records(
        self, records: Records | None, *, effect: Any = None, repair_effect: Any = None
    ) -> "Fit":
        """The same draws, to predict for other records. Nothing is estimated again.

        Where an analyst's PyMC model has an ``effect`` or a ``repair_effect``, rows that it was not
        fitted to need draws of it: (chain, draw, segment) for the rows of ``segments(fit,
        records)``, and then any axis of transitions. With no chains and draws it is known exactly.
        """
        given = {
            n: e for n, e in zip(SUPPLIED, (effect, repair_effect), strict=True) if e is not None
        }
        if records is None and not given:
            return self
        binding = self.bind(self.binding.records if records is None else records, effects=False)
        if self.model.wear and self.design and self.records is not None:
            binding = binding.following(self.binding)
        analyst, sizes = self.analyst, (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
        if analyst and (before := analyst.effects):
            effects = before.replaced(binding, given, sizes) if given else before.on(binding)
            analyst, binding = dataclasses.replace(analyst, effects=effects), effects.bound(binding)
        elif given:
            raise InputError(
                f"`{next(iter(given))}` is for a fit from a PyMC model that has one, and this fit "
                "has none. For other values of its covariates, use `scenario`."
            )
        had_work = self.records is not None and self.records.work is not None
        lacks_work = bool(had_work and self.model.work and binding.work is None)
        baseline = self.baseline and self.baseline.with_records(binding.records)
        return dataclasses.replace(
            self,
            model=binding.model,
            records=binding.records,
            other_records=True,
            analyst=analyst,
            baseline=baseline,
            warnings=self._warned([*binding.warnings, *[NO_TABLE] * lacks_work]),
            known_binding=binding,
        )

    def with_scenario(self, scenario: Any) -> "Fit":
        """The same draws, to predict under other covariates or planned work. The past stays.

        ``scenario`` is the name of one in the model, or a table of columns. A column has a new
        value, or a table with a value from each of some times on. Text for a numeric column is
        arithmetic on each asset's own values: ``{"traffic": {10: "traffic * 1.2"}}``. The key
        ``work`` plans work on every asset, by kind and time: ``{"work": {"overlay": [5, 20]}}``.
        """
        if isinstance(scenario, str):
            refuse_unknown([scenario], self.model.named_scenarios, "among the model's scenarios")
            scenario = self.model.named_scenarios[scenario]
        elif not isinstance(scenario, Scenario | None):
            scenario = self.model.scenario(scenario)
        binding = self.binding if self.records else None
        changed = dataclasses.replace(self, scenario=scenario, known_binding=binding)
        doubts = self._warned(changed.reference_asset.warnings)
        return dataclasses.replace(changed, warnings=doubts, known_binding=binding)

    def as_prior(self) -> dict[str, Any]:
        """The posterior as plain data, which is what ``previous`` under [priors] keeps of it."""
        if not self.is_posterior or self.other_records:
            raise InputError(
                "`previous` under [priors] needs a posterior, as by NUTS, with the records that it "
                "was fitted to. Use the result of `fit` itself."
            )
        if self.analyst:
            raise InputError(
                "`previous` under [priors] cannot carry the variables of your own PyMC model. "
                "Fit that model to all the records together."
            )
        binding, before = self.binding, self.model.earlier
        return vars(
            Earlier(
                source=f"the previous fit ({binding.records.table.name})",
                model=likeness(self.model, self._unit),
                design=dataclasses.asdict(self.design) if self.design else None,
                seen=spans_seen(binding.histories, before.seen if before else None),
                trusted=self.trusted and (before is None or before.trusted),
                fixed={
                    claim.quantity.key: dict(claim.voices[0].statement.keys)
                    for claim in binding.prior.prior.exact
                    if claim.fixed is not None
                    and len(claim.parameter.coordinates_of(claim.among)) > 1
                },
                **summarise(binding.parameters, self.draws),
            )
        )

    @property
    def estimates(self) -> PointEstimates:
        """The point estimates and intervals, with maximum likelihood's boundaries allowed for."""
        return PointEstimates(self.draws, self.labels, self.mode, self.verdicts, self.unbounded)

    def estimate(self, quantity: Callable[[Draws], FloatArray], finite: bool = False) -> FloatArray:
        """(3, ...): the estimate of ``quantity`` (draw, ...), and the ends of its 95% interval."""
        return self.estimates.of(quantity, finite)

    def _warned(self, more: list[str]) -> tuple[str, ...]:
        """The warnings with these too. A prediction may drop the fit, so new ones are raised."""
        warn_of(*(sentence for sentence in more if sentence not in self.warnings), stacklevel=3)
        return tuple(dict.fromkeys([*self.warnings, *more]))

    def bind(self, records: Records, *, effects: bool = True) -> Binding:
        """The model with other records, coded as the fit's own were, and with any ``effects``."""
        given = self.mode if self.method == "given" else None
        records = as_inspections(records, self.model.data, self.records)
        binding = bind_as_fitted(
            self.model, records, self.labels, self._unit, self.design, given, self.periods
        )
        if self.model.elements and (weight := weight_of(self.draws)) is not None:
            binding = binding.weighted(weight)
        return self._effects.bound(binding) if effects and self._effects else binding


def with_provenance(fit: Fit, provenance: Provenance) -> Fit:
    """The same fit with another ``provenance``. Nothing is worked out again."""
    other = object.__new__(type(fit))
    vars(other).update(vars(fit), provenance=provenance)
    return other


def on_rough(fit: Fit, outlook: Outlook, case: IntArray) -> list[str]:
    """A warning that names any assets whose future is only rough."""
    if not outlook.rough:
        return []
    assets = fit.binding.histories.assets[np.isin(case, outlook.rough)]
    return [
        f"Do not rely on the remaining life of {counted(len(assets), 'asset')} "
        f"({listing(assets, 5)}). The model gives such ratings next to no probability, so it "
        "cannot tell how long the present state has lasted. Check them, or fit with them included."
    ]
