"""What the commands print. Users' text is never read as markup."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from bayes_degrade.text import counted, number

if TYPE_CHECKING:
    from bayes_degrade.report.results import Results

OUT = Console(markup=False, highlight=False, emoji=False)
ERR = Console(markup=False, highlight=False, emoji=False, stderr=True)


def say(*sentences: str) -> None:
    """Print results, leaving the terminal to wrap them."""
    for sentence in sentences:
        OUT.print(sentence, soft_wrap=True)


def alert(kind: str, *sentences: str) -> None:
    """Print errors or warnings."""
    for sentence in sentences:
        ERR.print(
            f"{kind}: {sentence}", soft_wrap=True, style="yellow" if kind == "Warning" else "red"
        )


def show_table(headings: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    """Print a table whose first column is on the left."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for position, heading in enumerate(headings):
        table.add_column(str(heading), justify="right" if position else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(str, row))
    OUT.print(table)


def show_tally(tally: dict[str, Any]) -> None:
    """Print what became of the rows."""
    aside = "".join(f"; {count:,} set aside ({why})" for why, count in tally["set_aside"].items())
    say(
        f"Read {counted(tally['read'], 'row')}: {tally['used']:,} used, "
        f"of {counted(tally['assets'], 'asset')}{aside}."
    )
    if tally["split_at_improvements"]:
        say(f"Started a new history at {counted(tally['split_at_improvements'], 'improvement')}.")


def show_results(results: "Results") -> None:
    """Print the short table, the diagnostics and any warnings."""

    def span(lower: float, upper: float) -> str:
        return "" if lower == upper else f"{number(lower)} to {number(upper)}"

    stays, found = results.estimates.loc["time_in_state"], results.fit.diagnostics
    rows = [
        [
            stay.Index,
            number(stay.estimate),
            span(stay.lower, stay.upper),
            number(life.q50),
            span(life.q05, life.q95),
        ]
        for stay, life in zip(stays.itertuples(), results.lives.itertuples(), strict=False)
    ]
    failure = results.fit.model.states.failure
    say("", f"In {results.fit.unit}, with no repairs. Life ends in state {failure}.")
    show_table(["State", "Mean time in it", "95% interval", "Median life", "9 in 10 lives"], rows)
    if found.max_r_hat is not None:
        say(
            f"R-hat {found.max_r_hat:.3f}, effective sample size {found.min_ess_bulk:,.0f}, "
            f"{counted(found.divergences or 0, 'divergence')}. Seed {results.fit.seed}."
        )
    alert("Warning", *results.warnings)
