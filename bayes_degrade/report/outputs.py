"""The folder of results."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from bayes_degrade.files import refuse_overwriting, staged
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.storage import save
from bayes_degrade.inference.unfitted import as_fit
from bayes_degrade.model.model import Model
from bayes_degrade.report.page import render_page
from bayes_degrade.report.results import Results
from bayes_degrade.states import Label


def write_results(
    fit: Fit | Model,
    out: str | os.PathLike[str],
    *,
    horizon: float | None = None,
    within: Sequence[float] | None = None,
    origin: Literal["latest", "own"] = "latest",
    working: Sequence[Label] | None = None,
    save_fit: bool = True,
) -> list[Path]:
    """Write the report, the tables and the summary into a folder, as the command line does.

    Earlier files stay whole until all the new ones are ready.

    Parameters
    ----------
    fit
        A fit, or a model with parameters or priors. ``fit.with_records`` reports on other assets.
    out
        The folder. It is made if need be.
    horizon, within, origin
        As for ``remaining_life`` and ``forecast``.
    working
        As for ``reliability``.
    save_fit
        Whether to add ``fit.nc``.

    Examples
    --------
    >>> fit = bd.fit(model, records, method="mle")
    >>> [path.name for path in bd.write_results(fit, folder)]
    ['report.html', 'remaining_life.csv', 'forecast.csv', 'summary.json', 'fit.nc']
    """
    return write_files(Results(as_fit(fit), horizon, within, origin, working), Path(out), save_fit)


def write_files(
    results: Results, out: Path, save_fit: bool, inputs: Sequence[Path] = ()
) -> list[Path]:
    """Write the files, and remove any table of an earlier run that would now mislead."""
    fit, tables = results.fit, results.tables()
    page, summary = render_page(results), json.dumps(results.summary(), indent=2, allow_nan=False)
    present = {name: table for name, table in tables.items() if table is not None}
    names = ["report.html", *present, "summary.json", *(["fit.nc"] if save_fit else [])]
    sources = [Path(source) for source in fit.records.table.sources] if fit.records else []
    refuse_overwriting([out / name for name in {*names, *tables}], [*inputs, *sources])
    with staged(out) as scratch:
        (scratch / "report.html").write_text(page, encoding="utf-8")
        (scratch / "summary.json").write_text(summary + "\n", encoding="utf-8")
        for name, table in present.items():
            table.to_csv(scratch / name, index=False, float_format="%.12g", lineterminator="\n")
        if save_fit:
            save(fit, scratch / "fit.nc")
    for name in tables.keys() - present.keys():
        (out / name).unlink(missing_ok=True)
    return [out / name for name in names]
