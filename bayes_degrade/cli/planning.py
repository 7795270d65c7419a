"""The command ``plan``."""

from pathlib import Path
from typing import Any

from bayes_degrade.cli import console
from bayes_degrade.cli.flags import times as parse_numbers
from bayes_degrade.errors import unwarned
from bayes_degrade.files import check_writable, errors_in, refuse_overwriting
from bayes_degrade.maintenance.files import plan_and_files
from bayes_degrade.progress import working
from bayes_degrade.text import number, percent


def plan(path: Path, out: Path, model: Path | None, budget: str | None, **fleet: Any) -> None:
    """Solve a plan, and write the results."""
    check_writable(out)
    if budget is not None:
        amounts = parse_numbers(budget, "--budget")
        fleet["budget"] = amounts if len(amounts) > 1 else amounts[0]
    with unwarned(), working("Planning, and writing the report"):
        own, used = plan_and_files(path, {k: v for k, v in fleet.items() if v is not None}, model)
        from bayes_degrade.report.plan_results import PLAN_FILES, PlanResults

        refuse_overwriting([out / name for name in PLAN_FILES], used)
        with errors_in(path):
            results = PlanResults(own)
            files = results.files()
        written = results.write(out, files)
    decision = results.decision
    console.say(*results.notes)
    rows = [
        [
            row.Index,
            action,
            number(row.mean, 4),
            console.span(row.lower, row.upper),
            percent(decision.chance_best.loc[row.Index, action]),
        ]
        for row, action in zip(decision.cost.itertuples(), decision.policy.values(), strict=True)
    ]
    console.show_table(["State", "Action", "Expected cost", "95% interval", "Chance best"], rows)
    console.say(*results.conclusions)
    console.finish(written, results.warnings, own.fit.problems)
