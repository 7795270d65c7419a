"""Everything that a run reports, each part computed once."""

import datetime
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from bayes_degrade.arrays import UNTHINNED
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit, on_rough
from bayes_degrade.inference.provenance import Provenance
from bayes_degrade.interval_mass import interval_mass, stated_mass
from bayes_degrade.options import plain
from bayes_degrade.prediction.breakdowns import stacked
from bayes_degrade.prediction.components import without_intervals
from bayes_degrade.prediction.estimates import summary
from bayes_degrade.prediction.fleet import Fleet
from bayes_degrade.prediction.forecasts import forecast_fleets, forecast_table, under_scenarios
from bayes_degrade.prediction.in_service import ALL_LEFT, retired_assets
from bayes_degrade.prediction.life import (
    asset_lives,
    asset_risks,
    default_horizon,
    failure_times,
    life_from_states,
    life_quantiles,
    typical_time,
)
from bayes_degrade.prediction.mixtures import Prospects
from bayes_degrade.prediction.new_assets import NewAsset
from bayes_degrade.prediction.state_hazards import hazard_trends, state_hazards
from bayes_degrade.prediction.times import checked_horizon, steps_to
from bayes_degrade.prediction.true_states import inspectors, state_table
from bayes_degrade.prediction.unused import set_aside
from bayes_degrade.records.moments import Moment
from bayes_degrade.records.time_zero import Origin
from bayes_degrade.report.baseline_results import BaselineResults
from bayes_degrade.report.chain_results import CHAIN_TABLES, ChainResults
from bayes_degrade.report.check_results import CHECK_TABLES, CheckResults
from bayes_degrade.report.component_results import ComponentResults
from bayes_degrade.report.condition_results import ConditionResults
from bayes_degrade.report.covariate_results import CovariateResults
from bayes_degrade.report.drift_results import DriftResults
from bayes_degrade.report.element_results import ELEMENT_TABLES, OF_A_PART, ElementResults
from bayes_degrade.report.endless_lives import on_endless_lives
from bayes_degrade.report.exit_results import ExitResults
from bayes_degrade.report.level_results import LEVEL_TABLES, LevelResults
from bayes_degrade.report.reliability_results import indices_of
from bayes_degrade.report.uncertainty_results import UncertaintyResults
from bayes_degrade.report.wording import Wording
from bayes_degrade.report.work_results import WorkResults
from bayes_degrade.states import Label
from bayes_degrade.text import percent

TABLE_NAMES = (
    "remaining_life.csv",
    "forecast.csv",
    "forecast_no_repairs.csv",
    "true_states.csv",
    "inspectors.csv",
    "hazard_ratios.csv",
    "odds_ratios.csv",
    "group_effects.csv",
    "scenarios.csv",
    "state_hazards.csv",
    "reliability.csv",
    "intervals.csv",
    "set_aside.csv",
    "failure_probability.csv",
    "retired.csv",
    "smooth_effects.csv",
    "drift.csv",
    "uncertainty.csv",
    "work_effects.csv",
    "forecast_with_withdrawals.csv",
)
FILE_NAMES = (
    "report.html",
    *TABLE_NAMES,
    *CHAIN_TABLES,
    *LEVEL_TABLES,
    *ELEMENT_TABLES,
    *CHECK_TABLES,
    "condition_shares.csv",
    "joint_drops.csv",
    "summary.json",
)
"""All that a run may write or remove, beside the saved fit."""


class Results:
    """The tables of a fit, at one horizon.

    ``prediction`` has the command and the inputs, if the command line gave the fit other records
    or a scenario, or made it with no estimation.
    """

    def __init__(
        self,
        fit: Fit,
        horizon: float | None = None,
        within: Sequence[float] | None = None,
        origin: Origin | None = None,
        working: Sequence[Label] | None = None,
        *,
        step: float | None = None,
        age: float | None = None,
        intervals: pd.DataFrame | None = None,
        against: Fit | None = None,
        as_of: Moment | None = None,
        saved_baseline: Mapping[str, Any] | None = None,
        prediction: Provenance | None = None,
    ) -> None:
        date = as_of if as_of is None else str(datetime.date.today() if as_of == "today" else as_of)
        asked: dict[str, Any] = {
            "horizon": horizon,
            "within": within,
            "origin": origin,
            "as_of": date,
        }
        asked |= {"working": working, "step": step, "age": age, "ci_prob": stated_mass()}
        self.asked = {key: plain(value) for key, value in asked.items() if value is not None}
        self.prediction = prediction
        self.retired = None if fit.records is None else retired_assets(fit, as_of=as_of)
        self.all_left = self.retired is not None and len(self.retired) == len(
            fit.binding.histories.ratings.last
        )
        """Whether no asset is in service. The forecast is then for new ones."""

        def fleet_of(each: Fit) -> Fleet:
            if self.all_left:
                return Fleet.of(replace(each, records=None))
            return Fleet.of(each, as_of, origin)

        self.fit, self.fleet = fit, fleet_of(fit)
        hidden = fit.records is not None and fit.model.hides_states
        self.true_states = state_table(fit) if hidden else None
        self.words = Wording(fit.model)
        self.horizon = default_horizon(fit) if horizon is None else checked_horizon(horizon)
        self.estimates = summary(fit)
        self.lives = life_from_states(fit).rename(index=str).rename_axis(None)
        self.from_new = None
        """The quantiles of a new asset's life, unless it is in the best state."""
        if fit.model.new_state.certain != 0 and not fit.model.joint:
            found = life_quantiles(NewAsset.of(fit), [0.05, 0.5, 0.95], typical_time(fit))[0]
            self.from_new = dict(zip(("q05", "q50", "q95"), found.tolist(), strict=True))
        self.within = failure_times(fit, self.horizon, within)
        undated = self.fleet if self.fleet.origin != "latest" else Fleet.of(fit, origin="own")
        dated = self.fleet
        if fit.model.elements:  # Hardly two are alike, and the life of one part matters little.
            dated, undated = dated.thinned(UNTHINNED), undated.thinned(UNTHINNED)
        self.assets = asset_lives(fit, Prospects.of([undated]), self.within)
        self.risks = asset_risks(Prospects.of([dated]), self.within)
        if self.all_left:
            self.assets, self.risks = self.assets[:0], self.risks[:0]
        times, repairs = steps_to(self.horizon), fit.model.has_repairs
        shares = self.fleet.shares(times, repairs)
        self.forecasts = {repairs: forecast_table([self.fleet], [shares], times, repairs)}
        """By whether repairs go on. The first is the main one."""
        if repairs:
            self.forecasts[False] = forecast_fleets([self.fleet], self.horizon, False)
        self.uncertainty = UncertaintyResults(self.fleet, shares, times, repairs)
        self.components = self.conditions = None
        if fit.model.joint:
            ways = list(self.forecasts)
            self.components = ComponentResults(self.fleet, undated, self.horizon, self.within, ways)
        self._no_conditions: list[str] = []
        if (fit.model.cap or fit.model.joint) and self.fleet.service:
            try:
                self.conditions = ConditionResults(self.fleet, self.horizon)
            except InputError as error:
                self._no_conditions = [f"There are no good, fair and poor shares, as {error}"]
        self.exits = None
        if fit.model.exits:
            self.exits = ExitResults(self.fleet, self.horizon, self.estimates)
        self.set_aside = None if fit.records is None else set_aside(fit)
        self.inspectors = inspectors(fit) if hidden and "inspector_lean" in fit.labels else None
        self.elements = None
        if fit.model.elements:
            self.elements = ElementResults(fit, self.fleet, self.horizon)
        self.drift = DriftResults(fit) if fit.model.calendar else None
        self.effects = CovariateResults(fit)
        self.work = WorkResults(fit, age)
        self.scenarios = under_scenarios(fit) if fit.scenario or fit.model.scenarios else {}
        main = next(iter(self.forecasts.values()))
        compared = {
            name: main if each is fit else forecast_fleets([fleet_of(each)], self.horizon, True)
            for name, each in self.scenarios.items()
        }
        self.comparison = stacked(compared) if compared else None
        changing = fit.model.dynamics.clock is not None and not fit.model.wear
        self.hazards = state_hazards(fit) if changing else None
        self.trends = hazard_trends(fit) if changing else None
        self._working = fit.model.states.working if working is None else working
        self.indices = None if fit.model.joint else indices_of(fit, self._working, self.horizon)
        self._step, self._age = step, age
        is_chain = not (fit.model.wear or fit.model.joint)
        self.chain = ChainResults(fit, self.horizon, step, age) if is_chain else None
        self.levels = LevelResults(self.fleet, self.assets, self.within) if fit.model.wear else None
        self.baseline = BaselineResults(fit, intervals, against, saved_baseline)
        self.checks = CheckResults(fit)

    @property
    def repeats_a_fit(self) -> bool:
        """Whether fitting the model to its records would give these results."""
        fit = self.fit
        return fit.is_estimated and not (fit.other_records or fit.scenario or self.prediction)

    @property
    def flags(self) -> dict[str, Any]:
        """What that run would have to ask for, by the names of the arguments."""
        backtest = self.fit.provenance.backtest
        return (
            self.asked | self.baseline.flags | ({"backtest": backtest["until"]} if backtest else {})
        )

    @property
    def entering(self) -> str:
        """What must follow "entering a state", where the rates change with age."""
        return " at age 0" * (self.fit.model.process.ages == "needed")

    @property
    def has_retired(self) -> bool:
        """Whether any asset has left service, or the settings say how one would."""
        settings = self.fit.model.data
        asked = self.fit.records is not None and bool(settings.retired or settings.lapsed)
        return asked or (self.retired is not None and len(self.retired) > 0)

    def chance_in_words(self, chance: float) -> str:
        """A share of the draws, which shows no certainty unless they are one."""
        if self.fit.method == "given":
            return "certain" if chance else "none"
        return percent(min(max(chance, 1e-9), 1 - 1e-9))

    @property
    def reference(self) -> str | None:
        """With covariates, the asset for which the times and lives by state hold, in words."""
        return self.effects.reference

    @cached_property
    def outcomes(self) -> dict[str, dict[str, Any]]:
        """For each scenario, the reference asset's life from new and the fleet's failed share."""
        found = {}
        for name, each in self.scenarios.items():
            assert self.comparison is not None
            end = self.comparison[self.comparison["scenario"] == name].iloc[-1]
            life = (self.lives if each is self.fit else life_from_states(each)).iloc[0]
            found[name] = {
                "changes": str(each.scenario or ""),
                "life": life[["mean", "q05", "q50", "q95"]].to_dict(),
                "failed_at_horizon": end[["share", "lower", "upper"]].to_dict(),
            }
        return found

    @property
    def warnings(self) -> list[str]:
        """The fit's warnings, and those on what follows from it."""
        fit = self.fit
        fits = [fit, *self.scenarios.values()]
        said = [sentence for each in fits for sentence in each.warnings] + self.fleet.warnings
        warnings = list(dict.fromkeys(said))
        warnings += [f"{ALL_LEFT.capitalize()} The forecast is for new assets."] * self.all_left
        warnings += on_rough(fit, *fit.outlook) + self.baseline.warnings + self.work.refusal
        if fit.log_likelihood is not None:
            at = fit.baseline or fit
            warnings += at.binding.on_accuracy(at.point)
        if fit.log_likelihood == -np.inf:
            warnings.append(
                "These records hold a step that has a probability of 0, or one too small to "
                "represent, at the "
                "maximum-likelihood or given values. Fit the model again with these records "
                "among the others."
            )
        warnings += self.conditions.capped.warnings if self.conditions else self._no_conditions
        kind = "a fit of several components" if self.components else "a measured level"
        if self._step is not None and self.chain is None:
            warnings.append(f"`step` has no effect, as {kind} has no transition matrix.")
        if self._age is not None and not self.work.at_age and self.chain is None:
            warnings.append(f"`age` has no effect, as {kind} has no transition matrix.")
        if self._age is not None and self.chain and self.chain.age is None:
            warnings.append(
                "`age` has no effect, as this model's probabilities do not change with it."
            )
        if self._working is not None and self.indices is None:
            why = f"this is {kind}" if self.components else fit.reference_asset.change
            warnings.append(f"There are no reliability indices, as {why}.")
        for name, each in self.scenarios.items():
            if each.scenario and each.scenario.start > self.horizon:
                warnings.append(
                    f"The scenario '{name}' changes nothing within the horizon of "
                    f"{self.horizon:g}. Its times count from now, and are not dates."
                )
        return warnings + on_endless_lives(fit, self.lives, self.levels)

    @property
    def notes(self) -> list[str]:
        """What was assumed in reading the records and in fitting."""
        fit = self.fit
        notes = [*(fit.records.notes + tuple(fit.binding.notes) if fit.records else ()), *fit.notes]
        notes += [self.drift.assumption] if self.drift else []
        notes += [self.elements.weights, OF_A_PART] if self.elements and fit.records else []
        if fit.records and fit.records.settings.weight:
            notes.append(
                f"The weights in '{fit.records.settings.weight}' set each asset's part in the "
                "fleet forecast. They do not change the fit; `count` under [data] does."
            )
        notes += self.components.notes if self.components else []
        notes += self.conditions.capped.notes if self.conditions else []
        notes += self.fleet.notes
        if self.fleet.time is not None and not self.fleet.is_dated:
            notes.append(
                f"remaining_life.csv counts from each asset's last {self.fit.model.data.noun}. "
                "The forecast, the ranking and failure_probability.csv count from the fleet's "
                "date. With --as-of, all do."
            )
        return notes + (self.chain.on_sample if self.chain else [])

    def tables(self) -> dict[str, pd.DataFrame | None]:
        """The tables by file name, with None for some of those that do not apply."""
        main, *unrepaired = self.forecasts.values()
        indexed = self.inspectors, *map(self.effects.ratios.get, ("hazard_ratio", "odds_ratio"))
        tables = [self.assets, main, next(iter(unrepaired), None), self.true_states]
        tables += [*map(_flat, indexed), self.effects.groups, self.comparison, self.hazards]
        tables += [self.indices.curves if self.indices else None, _flat(self.baseline.intervals)]
        risks = without_intervals(self.risks) if self.components else self.risks
        tables += [self.set_aside, risks, self.retired if self.has_retired else None]
        tables += [self.effects.smooth, self.drift.table if self.drift else None]
        tables += [
            self.uncertainty.table,
            self.work.table,
            self.exits.table if self.exits else None,
        ]
        named = dict(zip(TABLE_NAMES, tables, strict=True))
        named |= self.elements.tables() if self.elements else dict.fromkeys(ELEMENT_TABLES)
        named |= self.conditions.tables() if self.conditions else {}
        return named | self._of_the_process.tables() | self.checks.tables()

    def summary(self) -> dict[str, Any]:
        """The content of summary.json. JSON has no infinity, so what is not finite is None."""
        fit = self.fit
        estimates = {
            name: {
                label: {key: value for key, value in row.items() if value != ""}
                for label, row in self.estimates.loc[name].to_dict("index").items()
            }
            for name in self.estimates.index.unique("quantity")
        }
        nothing = {"read": 0, "used": 0, "assets": 0, "set_aside": {}}
        rivals = (fit.baseline or fit).rivals
        later, first = fit.log_likelihoods or (None, None)
        return without_infinities(
            {
                "method": fit.method,
                "trusted": fit.trusted,
                "problems": list(fit.problems),
                "warnings": self.warnings,
                "notes": self.notes,
                "unit": fit.unit,
                "records": fit.binding.histories.tally() if fit.records else nothing,
                "fleet": self.fleet.summary()
                | {"retired": 0 if self.retired is None else len(self.retired)},
                "log_likelihood": later,
                **({"log_likelihood_of_first_ratings": first} if first else {}),
                **self.baseline.summary(),
                **self._on_covariates(),
                **({"calendar": self.drift.summary()} if self.drift else {}),
                **{n: estimates.pop(n) for n in ("time_in_state", "mean_life") if n in estimates},
                "remaining_life": self.lives.drop(columns="chance_of_failure").to_dict("index"),
                **({"life_from_new": self.from_new} if self.from_new else {}),
                "chance_of_failure": self.lives["chance_of_failure"].to_dict(),
                "parameters": estimates,
                **({"rivals": list(map(dict, rivals))} if rivals else {}),
                **self.work.summary(),
                **(self.elements.summary() if self.elements else {}),
                **self._on_reliability(),
                **self._on_priors(),
                "forecast": {
                    "horizon": self.horizon,
                    "origin": self.fleet.origin,
                    "repairs": "as before" if fit.model.has_repairs else "none",
                    "withdrawals": "none",
                },
                **({"exits": self.exits.summary()} if self.exits else {}),
                **(self.conditions.summary() if self.conditions else {}),
                **self.uncertainty.summary(),
                **self._of_the_process.summary(),
                **self.checks.summary(),
                **({"backtest": dict(fit.provenance.backtest)} if fit.provenance.backtest else {}),
                "diagnostics": asdict(fit.diagnostics),
                "ci_prob": interval_mass(),
                "seed": fit.seed,
            }
        )

    @property
    def _of_the_process(self) -> ChainResults | LevelResults | ComponentResults:
        return self.chain or self.levels or cast(ComponentResults, self.components)

    def _on_reliability(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        if self.trends is not None:
            found["hazard_trends"] = self.trends.rename(index=str).to_dict("index")
        if self.indices is not None:
            means = {n: t.rename(index=str).to_dict("index") for n, t in self.indices.means.items()}
            found["reliability"] = {"working": self.indices.working, **means}
        return found

    def _on_covariates(self) -> dict[str, Any]:
        fit, patterns = self.fit, self.fit.binding.patterns if self.fit.records else None
        scenarios = {"scenario": fit.scenario and str(fit.scenario), "scenarios": self.outcomes}
        if fit.model.covariates is None:
            return scenarios if self.scenarios else {}
        return {
            "reference_asset": dict.fromkeys(fit.model.covariates.group_columns) | fit.reference,
            "missing_covariates": patterns.timeline.missing() if patterns else {},
            **scenarios,
        }

    def _on_priors(self) -> dict[str, Any]:
        priors = {
            opinion.key: {
                "meaning": opinion.meaning,
                "sources": [{k: v for k, v in row.items() if v != ""} for row in opinion.rows()],
            }
            for opinion in self.fit.opinions
        }
        shown = priors or self.fit.conflicts
        return {"priors": priors, "conflicts": list(self.fit.conflicts)} if shown else {}


def _flat(table: pd.DataFrame | None) -> pd.DataFrame | None:
    return None if table is None else table.reset_index()


def as_json(summary: dict[str, Any]) -> str:
    """The text of a summary.json."""
    return json.dumps(without_infinities(summary), indent=2, allow_nan=False) + "\n"


def without_infinities(value: Any) -> Any:
    """For JSON: with None for each number that is not finite."""
    if isinstance(value, dict):
        return {key: without_infinities(item) for key, item in value.items()}
    if isinstance(value, list):
        return [without_infinities(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
