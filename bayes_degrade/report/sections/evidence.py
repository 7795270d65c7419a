"""The sections on what the results rest on: records, parameters, priors and checks."""

from functools import partial
from typing import Any

import numpy as np

from bayes_degrade.inference import convergence
from bayes_degrade.model.components import joint
from bayes_degrade.model.elements.settings import MEANINGS as OF_ELEMENTS
from bayes_degrade.prediction.estimates import parameter_table
from bayes_degrade.prediction.true_states import least_likely, probability_right
from bayes_degrade.records.coded_readings import is_reading
from bayes_degrade.report import fit_plots, prior_plots
from bayes_degrade.report.check_plots import plot_check, plot_pareto_k
from bayes_degrade.report.description import Description
from bayes_degrade.report.emission_plots import plot_emissions
from bayes_degrade.report.level_plots import draw_readings
from bayes_degrade.report.rendering import picture
from bayes_degrade.report.results import Results
from bayes_degrade.report.sections.layout import MOST_DRAWN, MOST_ROWS, overlay
from bayes_degrade.report.style import outermost

MOST_OPINIONS = 24

MEANINGS = {
    "new": "The probability of each state at age 0, which allows for defects from new.",
    "exit_rate": "How fast assets in each true state leave service, per unit of time.",
    "confusion": "Misclassification: the probability that an asset in the first state is rated "
    "as the second.",
    "carry_over": "The probability that a row repeats the rating before it, with no real "
    "inspection.",
    "gross": "The probability that a rating is a slip, unrelated to the state.",
    "initial": "The probability of each true state at an asset's first rating.",
    "restart": "The probability of each true state where a new history starts, as after a known "
    "repair.",
    "work_hazard_ratio": "The factor that each kind of work puts on deterioration, while it lasts.",
    "work_outcome": "The probability of the second state after the work, from the first before it.",
    "work_order": "The probability that a job comes before a rating of the same year or time.",
    "inspector_lean_spread": "How much inspectors differ in rating high or low, in log odds.",
    "inspector_noise_spread": "How much inspectors differ in erring either way, in log odds.",
}
"""What the page shows, after the family's parameters. The inspectors' own have a section."""
SPREAD = "The standard deviation of the logs of the factors that {} puts on the {}."


def sections(results: Results) -> dict[str, Any]:
    """Each under its name in the templates. One that does not apply is None or empty."""
    return {
        "errors": _errors(results),
        "emissions": _emissions(results),
        "own_variables": _own_variables(results),
        "checks": _checks(results),
        "priors": _priors(results),
        "parameters": _parameters(results),
        "sampling": _sampling(results),
        "records": _records(results),
    }


def _errors(results: Results) -> dict[str, Any] | None:
    if results.true_states is None or results.fit.model.emissions:
        return None
    right = probability_right(results.fit)
    doubtful = least_likely(results.fit, right, MOST_ROWS)
    people = results.inspectors
    people = None if people is None else outermost(people, fit_plots.MOST_INSPECTORS)
    draw = partial(fit_plots.draw_inspectors, table=people)
    return {
        "expected": (1 - right).sum(),
        "likely": int((right < 0.5).sum()),
        "rows": doubtful[doubtful["chance_right"] < 1 - 1e-9].to_dict("records"),
        "inspectors": None if people is None else people.reset_index().to_dict("records"),
        "picture": None if people is None else picture(draw, len(people)),
    }


def _emissions(results: Results) -> dict[str, Any] | None:
    fit, doubtful = results.fit, None
    if (emissions := fit.model.emissions) is None:
        return None
    if fit.records is not None:
        smoothed = fit.smoothed_states
        read = smoothed[smoothed[:, emissions.read].any(axis=1)]
        doubtful = (read.max(axis=1) < 0.9).mean() if len(read) else None
    return {"picture": picture(partial(plot_emissions, fit)), "doubtful": doubtful}


def _own_variables(results: Results) -> dict[tuple[str, str], Any]:
    """An analyst's, which come last among the estimates."""
    if not (analyst := results.fit.analyst):
        return {}
    sizes = [own.shape[-1] for own in analyst.small_variables(results.fit.posterior).values()]
    rows = results.estimates.iloc[len(results.estimates) - sum(sizes) :]
    return rows[np.repeat(np.array(sizes) <= MOST_ROWS, sizes)].head(MOST_DRAWN).to_dict("index")


def _checks(results: Results) -> dict[str, Any]:
    checks, loo, table = results.checks.predictive, results.checks.loo, results.checks.sensitivity
    names = checks.summary.index if checks else []
    if table is not None:
        lives = table.index.get_level_values("quantity") == "mean_life"
        table = table[lives | (table["diagnosis"] != "")].head(MOST_DRAWN)
    return {
        "pictures": {n: picture(partial(plot_check, checks, name=n)) for n in names if checks},
        "pareto": loo and picture(partial(plot_pareto_k, loo)),
        "sensitivity": None if table is None else table.to_dict("index"),
    }


def _priors(results: Results) -> dict[str, Any] | None:
    fit = results.fit
    if fit.prior is None and fit.method != "prior":
        return None
    uncertain = [opinion for opinion in fit.opinions if not opinion.fixed]
    drawn = sorted(uncertain, key=lambda opinion: opinion.pool is None)[:MOST_OPINIONS]
    return {
        "fixed": [opinion for opinion in fit.opinions if opinion.fixed],
        "uncertain": uncertain,
        "pictures": {o.key: picture(partial(prior_plots.draw_opinion, opinion=o)) for o in drawn},
        "stays": overlay(fit, str(results.estimates.index[0][0]), len(results.lives)),
    }


def _parameters(results: Results) -> list[dict[str, Any]]:
    fit, sections = results.fit, []
    covariates, pace = fit.model.covariates, fit.model.process.pace
    spreads = {}
    for group in covariates.groups if covariates else ():
        on = f"{pace}, for one unit of {':'.join(group.slope)}" if group.slope else pace
        spreads[f"{group.name}_spread"] = SPREAD.format(":".join(group.columns), on)
    for field in covariates.fields if covariates else ():
        spreads[f"{field.name}_spread"] = SPREAD.format(field, pace)
        spreads[f"{field.name}_length"] = (
            f"The distance over which {field} changes, in each column."
        )
    by_state = fit.model.emissions.meanings if fit.model.emissions else {}
    meanings = {**fit.model.dynamics.meanings, **by_state, **MEANINGS, **OF_ELEMENTS, **spreads}
    meanings |= joint.MEANINGS if results.components else {}
    meanings |= results.drift.meanings if results.drift else {}
    for name in (name for name in meanings if name in fit.labels):
        beside = (
            parameter_table(fit.baseline, name).to_dict("index")
            if fit.baseline and name in fit.baseline.labels
            else None
        )
        n_labels, unit = len(fit.labels[name]), results.levels and results.levels.unit_of(name)
        draw = partial(fit_plots.plot_parameter, fit, name=name)
        sections.append(
            {
                "name": name,
                "meaning": meanings[name] + f" Its unit is {unit}." * bool(unit),
                "rows": results.estimates.loc[name].to_dict("index"),
                "baseline": beside,
                "picture": picture(draw, n_labels + 1) if 1 < n_labels <= MOST_DRAWN else None,
                "overlay": overlay(fit, name, n_labels),
            }
        )
    return sections


def _sampling(results: Results) -> dict[str, Any] | None:
    fit = results.fit
    if fit.diagnostics.slowest is None:
        return None
    name, label = fit.diagnostics.slowest
    return {
        "picture": picture(partial(fit_plots.plot_trace, fit, name=name, label=label)),
        "r_hat": convergence.HIGHEST_R_HAT,
        "ess": convergence.LOWEST_ESS,
    }


def _records(results: Results) -> dict[str, Any] | None:
    fit = results.fit
    if fit.records is None or results.set_aside is None:
        return None
    histories, first = fit.binding.histories, results.set_aside.drop_duplicates("reason")
    places = {row.reason: f"{row.file}, row {row.line}" for row in first.itertuples()}
    if results.elements or results.components:
        return histories.tally() | {"places": places, "tests": None}
    if results.chain is None or fit.model.emissions:
        ratings = histories.ratings
        ratings = ratings.take(is_reading(ratings)) if fit.model.emissions else ratings
        draw = partial(draw_readings, model=fit.model, ratings=ratings)
        readings = picture(draw) if len(ratings) else None
        return histories.tally() | {"places": places, "readings": readings, "tests": None}
    found = Description(results.chain.counted_records, fit.model.states)
    return histories.tally() | {"places": places, "counts": found.counts, "tests": found.tests}
