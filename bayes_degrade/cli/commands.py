"""What each command does."""

import secrets
import warnings
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from bayes_degrade.classical.counts import count_table
from bayes_degrade.cli import console, inputs
from bayes_degrade.cli.flags import labels
from bayes_degrade.cli.flags import times as parse_times
from bayes_degrade.errors import FitWarning
from bayes_degrade.files import check_writable, refuse_overwriting, staged
from bayes_degrade.inference import fitting
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.storage import with_previous
from bayes_degrade.model.binding import Binding
from bayes_degrade.prediction import simulation
from bayes_degrade.prediction.times import checked_horizon, checked_times
from bayes_degrade.progress import working
from bayes_degrade.report.results import FILE_NAMES, Results
from bayes_degrade.text import counted, listing, number

NOT_TRUSTED = 3


@dataclass(frozen=True)
class Wanted:
    """The results that a command is to write."""

    out: Path
    horizon: float | None
    within: list[float] | None
    origin: Literal["latest", "own"]
    working: list[int | str] | None
    inputs: list[Path]

    @classmethod
    def checked(
        cls,
        out: Path,
        horizon: float | None,
        within: str | None,
        origin: Any,
        working: str | None,
        inputs: list[Path | None],
    ) -> "Wanted":
        """Check all that can be checked before the long work starts."""
        paths = [path for path in inputs if path is not None]
        check_writable(out)
        refuse_overwriting([out / name for name in FILE_NAMES], paths)
        times = (
            None
            if within is None
            else checked_times(parse_times(within, "--within"), "within").tolist()
        )
        horizon = None if horizon is None else checked_horizon(horizon)
        return cls(out, horizon, times, origin, None if working is None else labels(working), paths)


def fit(
    data: list[Path],
    model_file: Path | None,
    states: str | None,
    flags: dict[str, Any],
    wanted: Wanted,
    **settings: Any,
) -> None:
    """Fit, and write the results."""
    with working("Reading the records"):
        model, records = inputs.model_and_records(data, model_file, states, flags)
    if wanted.working is not None:
        model.states.works(wanted.working)
        model = replace(model, states=replace(model.states, working=tuple(wanted.working)))
    console.say(*records.notes)
    with _unwarned():
        result = fitting.fit(model, records, **settings)
    _finish(result, wanted, save_fit=True)


def predict(
    source: Path, data: list[Path], flags: dict[str, Any], changes: list[str], wanted: Wanted
) -> None:
    """Write the results of a fit that there already is, or of a model with no fit."""
    with working("Reading"), _unwarned():
        result = inputs.fit_from(source, data, flags, changes)
    console.say(*(result.records.notes if result.records else ()))
    _finish(result, wanted, save_fit=False)


def simulate(
    source: Path,
    assets: int,
    times: str,
    seed: int | None,
    out: Path,
    covariates: Path | None,
    changes: list[str],
) -> None:
    """Write simulated records."""
    ages = parse_times(times, "--times")
    check_writable(out.parent)
    refuse_overwriting([out], [source, *filter(None, [covariates])])
    seed = secrets.randbelow(2**31) if seed is None else seed
    with working("Simulating"), warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always", FitWarning)
        result = inputs.fit_from(source, [], {}, changes)
        table = simulation.simulate(
            result, assets=assets, times=ages, seed=seed, covariates=covariates
        )
        with staged(out.parent) as scratch:
            table.to_csv(scratch / (out.name or "."), index=False, lineterminator="\n")
    console.say(
        f"Wrote {counted(len(table), 'simulated row')} of {counted(assets, 'asset')} to {out}. "
        f"Seed {seed}."
    )
    console.alert("Warning", *(str(w.message) for w in doubts if w.category is FitWarning))
    _exit_unless_trusted(result)


def describe(
    data: list[Path], model_file: Path | None, states: str | None, flags: dict[str, Any]
) -> None:
    """Print what was read. The counts come first, as they help to explain any impossible step."""
    with working("Reading the records"):
        model, records = inputs.model_and_records(data, model_file, states, flags)
        counts = count_table(records, model.states)
    named = records.settings
    console.say(
        *records.notes,
        f"Columns: asset '{named.asset}', time '{named.time}', state '{named.state}'.",
        f"States, best to worst: {listing(model.states.order, 50)}.",
        "",
        "How often each rating was followed by each other:",
    )
    rows = [[rating, *(number(count, 1) for count in row)] for rating, row in counts.iterrows()]
    console.show_table(["From \\ to", *counts.columns], rows)

    binding = Binding(with_previous(model), records)
    histories = binding.histories
    console.show_tally(histories.tally())
    if binding.patterns:
        console.show_covariates(binding.patterns)
        console.alert("Warning", *binding.patterns.remarks[1])
    ratings, gaps = histories.ratings, histories.gap[histories.gap > 0]
    ends = [
        records.written("time", ratings.row[at])
        for at in (ratings.time.argmin(), ratings.time.argmax())
    ]
    console.say(f"Times run from {ends[0]} to {ends[1]}.")
    if not len(gaps):
        console.alert("Warning", "No time passes within any history, so no model can be fitted.")
        return
    console.say(
        f"{counted(len(gaps), 'step')}, with gaps from {number(gaps.min())} to "
        f"{number(gaps.max())} {records.unit or 'time units'} "
        f"and a median of {number(np.median(gaps))}."
    )


def _unwarned() -> AbstractContextManager[object]:
    """A fit's warnings are printed with its results."""
    return warnings.catch_warnings(action="ignore", category=FitWarning)


def _finish(result: Fit, wanted: Wanted, save_fit: bool) -> None:
    with working("Predicting, and writing the report"), _unwarned():
        from bayes_degrade.report.outputs import write_files

        results = Results(result, wanted.horizon, wanted.within, wanted.origin, wanted.working)
        written = write_files(results, wanted.out, save_fit, wanted.inputs)
    if result.records is not None:
        console.show_tally(result.binding.histories.tally())
    console.say(*results.notes[len(result.records.notes) if result.records else 0 :])
    console.show_results(results)
    console.say(f"Wrote {written[0]}, and beside it {listing(path.name for path in written[1:])}.")
    _exit_unless_trusted(result)


def _exit_unless_trusted(result: Fit) -> None:
    if not result.trusted:
        console.alert("Not to be trusted", *result.problems)
        raise SystemExit(NOT_TRUSTED)
