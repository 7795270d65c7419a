"""The HTML report of a fit."""

from pathlib import Path
from typing import Any

from bayes_degrade.inference.fitted import METHODS
from bayes_degrade.report.rendering import TEMPLATES, page_style
from bayes_degrade.report.results import Results
from bayes_degrade.report.sections import (
    components,
    effects,
    elements,
    evidence,
    overview,
    predictions,
    referee,
    specification,
)
from bayes_degrade.report.sections.at_risk import at_risk, fan_charts
from bayes_degrade.report.sections.look_up import look_up


def render_page(results: Results, folder: Path) -> str:
    """The page, as text. It names the input files from the ``folder`` that it will be in."""
    fit = results.fit
    with page_style():
        return TEMPLATES.get_template(
            "elements.html" if results.elements else "report.html"
        ).render(
            results=results,
            fit=fit,
            unit=fit.unit,
            words=results.words,
            states=fit.model.states.names,
            method=METHODS[fit.method],
            **_predictions(results),
            **overview.sections(results),
            **effects.sections(results),
            **evidence.sections(results),
            **specification.sections(results),
            **referee.sections(results, folder),
        )


def _predictions(results: Results) -> dict[str, Any]:
    """The sections on element quantities, or else those on the lives of whole assets."""
    risk = at_risk(results)
    found: dict[str, Any] = {"look_up": risk and look_up(results, risk["ranked"])}
    if results.elements:
        scenarios = predictions.scenario_picture(results)
        found["forecasts"] = [{"how": "with no repairs"}]
        return found | {"elements": elements.section(results.elements), "scenarios": scenarios}
    found |= {
        "risk": risk,
        "fans": fan_charts(results, risk),
        **predictions.sections(results),
        **components.sections(results),
    }
    results.fleet.free_outlook()  # No later section needs it.
    return found
