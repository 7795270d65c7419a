"""What records say with no model: counts, tests of assumptions, and the stays."""

from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_degrade.classical.assumptions import assumption_tests
from bayes_degrade.classical.closed_forms import estimate_kernel
from bayes_degrade.classical.counts import count_matrix, count_table, counts_by_gap
from bayes_degrade.classical.stay_fits import fit_stays, samples
from bayes_degrade.classical.stays import UNSEEN, stays
from bayes_degrade.errors import InputError, unwarned
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.report.folders import write_folder
from bayes_degrade.states import States

DESCRIPTION_FILES = (
    "description.html",
    "counts.csv",
    "count_matrix.csv",
    "weighted_count_matrix.csv",
    "assumption_tests.csv",
    "stay_fits.csv",
    "kernel.csv",
    "set_aside.csv",
)
VAGUE = (
    "The shares and the tests leave out steps with a vague rating. That biases them if some states "
    "are vague more often than others. A fit uses those steps."
)


class Description:
    """Each part is None where the records cannot give it, and ``reasons`` says why."""

    def __init__(
        self,
        records: Inspections,
        states: States,
        by: Sequence[str] | None = None,
        gap: Any = None,
    ) -> None:
        self.records, self.states, self._by, self._gap = records, states, by, gap
        self.counts = count_table(records, states)
        self.exact = records.settings.exact_states(states)
        self.reasons: list[str] = []

    @cached_property
    def tests(self) -> pd.DataFrame | None:
        """As ``assumption_tests`` gives them."""
        find = partial(assumption_tests, self.records, self.states, by=self._by)
        return find() if self._by else self._if_possible("tests of assumptions", find)

    @cached_property
    def matrices(self) -> dict[str, pd.DataFrame]:
        """By how the steps count. Exact entries make a gap an outcome, so they allow none."""
        if self.exact.any() and self._gap is None:
            return {}
        find, found = partial(count_matrix, self.records, self.states, gap=self._gap), {}
        plain = find() if self._gap else self._if_possible("count matrices", find)
        if plain is not None:
            step = plain["step"].iloc[0]
            among = f"among gaps of {step:g}" if step > 0 else "among all gaps"
            if self.states.either and self.counts.iloc[len(self.states) :].to_numpy().any():
                self.reasons.append(VAGUE)
            found[among] = plain
            if weight := self.records.settings.weight:
                found[f"{among}, weighted by '{weight}'"] = find(weighted=True)
        return found

    @cached_property
    def stay_fits(self) -> pd.DataFrame | None:
        """As ``fit_stays`` gives them, by state."""
        if not len(self._stays):
            self.reasons.append("There are no fits to the stays, as no stay's start is seen.")
            return None
        return fit_stays(self._stays)

    @cached_property
    def kernel(self) -> pd.DataFrame | None:
        """The jumps of the closed-form estimate, where every change is recorded."""
        if not self.exact.all():
            return None
        return self._if_possible(
            "closed forms", lambda: estimate_kernel(self.records, self.states).jumps
        )

    def tables(self) -> dict[str, pd.DataFrame | None]:
        """By file name."""
        matrices = [*self.matrices.values(), None, None][:2]
        tests = None if self.tests is None else self.tests.reset_index()
        by_gap = counts_by_gap(self.records, self.states)
        tables = [by_gap, *matrices, tests, self.stay_fits, self.kernel]
        return dict(zip(DESCRIPTION_FILES[1:-1], tables, strict=True))

    def write(self, out: Path, inputs: Sequence[Path], unused: pd.DataFrame) -> list[Path]:
        """Write the page and the tables."""
        tables = self.tables() | {DESCRIPTION_FILES[-1]: unused}
        files = {DESCRIPTION_FILES[0]: self._page(), **tables}
        return write_folder(out, files, inputs, "description")

    def _page(self) -> str:
        from bayes_degrade.report.chain_plots import PLOTTED, draw_stays
        from bayes_degrade.report.chain_results import MOST_SHOWN, as_rows
        from bayes_degrade.report.rendering import TEMPLATES, page_style, picture

        fits = self.stay_fits
        groups: list[dict[str, Any]] = []
        with page_style():
            for labels, sample in (
                () if fits is None else samples(self._stays, "state", False, False)
            ):
                assert fits is not None
                own = fits[(fits["state"] == labels["state"]) & (fits["note"] == "")]
                drawn = own[own["distribution"].isin(PLOTTED)]
                draw = partial(draw_stays, sample=sample, fits=drawn, name=str(labels["state"]))
                plot = picture(draw) if len(own) and len(groups) < MOST_SHOWN else None
                groups.append(labels | {"rows": own.to_dict("records"), "picture": plot})
        return TEMPLATES.get_template("description.html").render(
            found=self,
            unit=self.records.unit or "time units",
            matrices={how: as_rows(table) for how, table in self.matrices.items()},
            stays=groups,
            unseen=None if self.exact.all() else UNSEEN,
        )

    @cached_property
    def _stays(self) -> pd.DataFrame:
        with unwarned():
            return stays(self.records, self.states)

    def _if_possible(self, what: str, find: Any) -> pd.DataFrame | None:
        try:
            return find()
        except InputError as error:
            self.reasons.append(f"There are no {what}: {error}")
            return None
