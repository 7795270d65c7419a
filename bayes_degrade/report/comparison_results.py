"""What a comparison or a calibration writes, and its conclusions in words."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayes_degrade.checks.backtests import BASELINE, SMOOTHED, STACKED, Backtest
from bayes_degrade.checks.calibration import Calibration
from bayes_degrade.checks.comparison import Comparison
from bayes_degrade.checks.rolling import RollingBacktest
from bayes_degrade.files import file_name
from bayes_degrade.interval_mass import OF_BACKTESTS, ci, keeps_ci_prob
from bayes_degrade.prediction.forecasts import forecast
from bayes_degrade.prediction.in_service import retired_assets
from bayes_degrade.prediction.life import remaining_life
from bayes_degrade.report.folders import write_folder
from bayes_degrade.report.reading_backtests import HEADINGS, on_readings, score_rows
from bayes_degrade.report.results import as_json
from bayes_degrade.text import counted, listing, number, percent

COMPARISON_TABLES = (
    "comparison.csv",
    "loo.csv",
    "backtest.csv",
    "backtest_calibration.csv",
    "backtest_forecasts.csv",
    "remaining_life.csv",
    "forecast.csv",
    "retired.csv",
    "rolling.csv",
    "rolling_by_horizon.csv",
)
CALIBRATION_FILES = ("report.html", "calibration.csv", "summary.json")
SMALL_DIFFERENCE = 4.0
"""In elpd. Under it, the standard error of a difference is itself unreliable."""


def write_comparison(comparison: Comparison, out: str | os.PathLike[str]) -> list[Path]:
    """Write the report, the tables, the summary and the fits, as the command ``compare`` does.

    Examples
    --------
    >>> found = bd.compare({"plain": model}, records, method="mle")
    >>> [path.name for path in bd.write_comparison(found, folder)][-2:]
    ['summary.json', 'plain.nc']
    """
    return comparison_files(comparison, Path(out), [])


@keeps_ci_prob
def comparison_files(comparison: Comparison, out: Path, inputs: Sequence[Path]) -> list[Path]:
    """The same, but a fit that was read from where it would be written is left as it is."""
    backtest, mixture, rolling = comparison.backtest, comparison.mixture, comparison.rolling
    assets = {name: each.assets for name, each in comparison.assets.items()}
    retired = retired_assets(mixture.heaviest)
    predicts = not backtest and len(retired) < len(mixture.heaviest.binding.histories.assets)
    tables = [
        (
            comparison.table.join(backtest.scores, how="outer").loc[_order(comparison)]
            if backtest
            else comparison.table
        ).reset_index(),
        pd.concat(assets, names=["model"]).reset_index(),
        *(
            (backtest.by_horizon, backtest.calibration, backtest.forecasts)
            if backtest
            else [None] * 3
        ),
        *((remaining_life(mixture), forecast(mixture)) if predicts else [None] * 2),
        retired if len(retired) and not backtest else None,
        *((rolling.table, rolling.by_horizon) if rolling and rolling.is_rolled else [None] * 2),
    ]
    sources = [
        Path(p) for fit in comparison.fits.values() if fit.records for p in fit.records.table.files
    ]
    saved = {fit_file(name): fit for name, fit in comparison.fits.items()}
    given = {path.resolve() for path in inputs}
    files = {
        "report.html": _comparison_page(comparison),
        **dict(zip(COMPARISON_TABLES, tables, strict=True)),
        "summary.json": as_json(_summary(comparison)),
        **{name: fit for name, fit in saved.items() if (out / name).resolve() not in given},
    }
    return write_folder(out, files, [*inputs, *sources], "comparison")


@keeps_ci_prob
def write_calibration(calibration: Calibration, out: str | os.PathLike[str]) -> list[Path]:
    """Write the report, the runs and the summary, as the command ``calibrate`` does.

    Examples
    --------
    >>> known = bd.Model(model.states, priors={"time_in_state": {"lower": 4, "upper": 16}})
    >>> found = bd.calibrate(known, assets=50, times=[0, 5, 10], runs=2, seed=1, progress=False)
    >>> [path.name for path in bd.write_calibration(found, folder)]
    ['report.html', 'calibration.csv', 'summary.json']
    """
    from bayes_degrade.report.check_plots import plot_ranks
    from bayes_degrade.report.rendering import render

    page = render(
        "calibration.html", {"ranks": partial(plot_ranks, calibration)}, found=calibration
    )
    groups = calibration.summary.groupby(level=0, sort=False)
    summary = {
        **{key: getattr(calibration, key) for key in ("assets", "visits", "p_value", "precision")},
        "runs": len(calibration.lives),
        "life_coverage": dict(zip(("estimate", "se"), calibration.life_coverage, strict=True)),
        "expected_life_coverage": calibration.expected_life_coverage,
        "quantities": {name: table.droplevel(0).to_dict("index") for name, table in groups},
        "warnings": list(calibration.warnings),
        "seed": calibration.seed,
    }
    contents = page, calibration.runs, as_json(summary)
    files = dict(zip(CALIBRATION_FILES, contents, strict=True))
    return write_folder(Path(out), files, [], "calibration")


def fit_file(name: str) -> str:
    """The name of the file of a model's fit."""
    return file_name(name) + ".nc"


def conclusions(comparison: Comparison) -> list[str]:
    """What the scores show, in a few sentences."""
    backtest, rolling, found = comparison.backtest, comparison.rolling, []
    if backtest and backtest.of_readings:
        found = on_readings(rolling or RollingBacktest({backtest.until: backtest}))
    elif backtest and rolling and rolling.is_rolled:
        found = _on_rolling(rolling.where_scored(rolling.best), rolling.best)
    elif backtest:
        found = _on_backtest(backtest)
    table = comparison.table
    if len(table) > 1:
        best, (name, second) = table.index[0], next(table.iloc[1:].iterrows())
        gap, error = -second["difference"], second["difference_se"]
        clear = gap > SMALL_DIFFERENCE and not gap < 2 * error
        lead = f"by {number(gap)} in elpd, with a standard error of {number(error, 2)}"
        found.append(
            f"For assets that were left out, '{best}' predicts best. It leads '{name}' "
            + (lead if np.isfinite(gap) else "without limit")
            + (", which is a clear lead." if clear else ", so the records cannot tell them apart.")
        )
    return found


def _on_backtest(backtest: Backtest) -> list[str]:
    scores = backtest.scores.drop([BASELINE, STACKED], errors="ignore")
    finite = (s for s in ("log_loss", SMOOTHED) if np.isfinite(scores[f"{s}_change"]).any())
    score = next(finite, "ranked_probability_score")
    best = scores[score].idxmin()
    change, error = (scores.loc[best, f"{score}_change{end}"] for end in ("", "_se"))
    base = max(backtest.scores.loc[BASELINE, score], 1e-300)
    how = (
        "better than"
        if change < -2 * error
        else "worse than"
        if change > 2 * error
        else "about as well as"
    )
    alone = RollingBacktest({backtest.until: backtest})
    rows = backtest.by_horizon[backtest.by_horizon["horizon"] == alone.main_horizon]
    own, counts = (rows.set_index("model").loc[name] for name in (best, BASELINE))
    return [
        f"From {backtest.until}, '{best}' would have forecast the later ratings {how} the count "
        f"matrix{', and best of these models' * (len(scores) > 1)}. "
        f"Its {score.replace('_', ' ')} is {abs(change) / base:.1%} "
        f"{'lower' if change < 0 else 'higher'}, with a standard error of {error / base:.1%}.",
        _on_misses(alone, best),
        f"At a horizon of up to {own['horizon']:g} {backtest.unit}, {own['poor']:,.0f} of "
        f"{counted(round(own['assets']), 'asset')} were rated poor. It forecast "
        f"{own['forecast']:,.0f}, with an interval of {own['lower']:,.0f} to {own['upper']:,.0f}. "
        f"The count matrix forecast {counts['forecast']:,.0f}.",
        *_on_ranking(own, counts),
    ]


def _on_rolling(rolling: RollingBacktest, best: str) -> list[str]:
    """That model has results from every one of these cut-offs."""
    ranked, unit = rolling.scores["ranked_probability_score"], rolling.latest.unit
    rows = rolling.by_horizon[rolling.by_horizon["horizon"] == rolling.main_horizon]
    own, counts = (rows.set_index("model").loc[name] for name in (best, BASELINE))
    n_models = len(ranked.drop([BASELINE, STACKED], errors="ignore"))
    return [
        f"From {counted(len(rolling.backtests), 'cut-off')} ({listing(rolling.backtests, 8)}), "
        f"'{best}' has a ranked probability score of {number(ranked[best], 4)}"
        f"{', the best of these models' * (n_models > 1)}. "
        f"The count matrix has {number(ranked[BASELINE], 4)}. Lower is better.",
        _on_misses(rolling, best),
        f"At a horizon of {own['horizon']:g} {unit}, its interval held in {own['held']:.0f} of "
        f"{counted(int(own['intervals']), 'backtest')}, with a mean interval score of "
        f"{number(own['interval_score'])}. The count matrix's held in {counts['held']:.0f}, with "
        f"{number(counts['interval_score'])}.",
        *_on_ranking(own, counts),
    ]


def _on_misses(rolling: RollingBacktest, name: str) -> str:
    intervals = rolling.scores["intervals"]
    missed = intervals - rolling.scores["held"]
    n_intervals = counted(intervals[name], "prediction interval")
    return (
        f"Over all horizons, {missed[name]} of its {n_intervals} ({ci(OF_BACKTESTS)}) for "
        f"the number of poor assets missed, and {missed[BASELINE]} of the count matrix's."
    )


def _on_ranking(own: pd.Series, counts: pd.Series) -> list[str]:
    if np.isnan(own["auc"]):
        return []
    return [
        f"Of the assets that had become poor by then, {percent(own['top_tenth'])} were in the "
        f"tenth that it ranked most at risk, and its AUC is {own['auc']:.2f}. The count matrix has "
        f"{percent(counts['top_tenth'])} and {counts['auc']:.2f}."
    ]


def _order(comparison: Comparison) -> list[str]:
    later = comparison.backtest.scores.index if comparison.backtest else []
    return list(dict.fromkeys([*comparison.table.index, *later]))


def _summary(comparison: Comparison) -> dict[str, Any]:
    models = comparison.table.to_dict("index")
    for name, fit in comparison.fits.items():
        models[name] |= {"method": fit.method, "trusted": fit.trusted, "seed": fit.seed}
        models[name]["repairs"] = "as before" if fit.model.has_repairs else "none"
    found = {"models": models, "failures": dict(comparison.failures)}
    notes, warnings = [*comparison.notes], [*comparison.warnings]
    if backtest := comparison.backtest:
        for name, scores in backtest.scores.to_dict("index").items():
            rows = backtest.by_horizon[backtest.by_horizon["model"] == name].drop(columns="model")
            own = (
                found.setdefault("stacked", {})
                if name == STACKED
                else models.setdefault(name, {"elpd": None})
            )
            own |= scores | {"by_horizon": rows.to_dict("records")}
        noun = "readings" if backtest.of_readings else "ratings"
        found["backtest"] = {
            "until": backtest.until,
            noun: round(rows[noun].sum()),
        } | ({} if backtest.of_readings else {"poor": list(backtest.poor)})
        notes, warnings = [*notes, *backtest.notes], [*backtest.warnings, *warnings]
    if (rolling := comparison.rolling) and rolling.is_rolled:
        pooled = rolling.scores.to_dict("index")
        for name, own in pooled.items():
            rows = rolling.by_horizon[rolling.by_horizon["model"] == name].drop(columns="model")
            own["by_horizon"] = rows.to_dict("records")
        found["rolling"] = {
            "until": list(map(str, rolling.backtests)),
            "models": pooled,
            "failures": {str(at): why for at, why in rolling.failures.items()},
        }
    said = {"conclusions": conclusions(comparison), "problems": comparison.problems}
    return {**found, **said, "warnings": warnings, "notes": notes}


def _comparison_page(comparison: Comparison) -> str:
    from bayes_degrade.report.check_plots import plot_pareto_k
    from bayes_degrade.report.comparison_plots import plot_backtest, plot_comparison
    from bayes_degrade.report.rendering import render

    backtest, names, draws = comparison.backtest, comparison.table.index, dict[str, Any]()
    if len(names) > 1:
        draws["elpd"] = partial(plot_comparison, comparison), 2 * len(names)
    draws |= {f"k {name}": partial(plot_pareto_k, comparison.assets[name]) for name in names}
    rolling = comparison.rolling if comparison.rolling and comparison.rolling.is_rolled else None
    readings = []
    if backtest and backtest.of_readings:
        parts: dict[str, Any] = {"rolling": rolling} if rolling else {}
        for name, own in (parts | {"backtest": backtest}).items():
            shown = [
                "crps",
                "coverage",
                *["mean_absolute_error", "calibration"] * (own is backtest),
            ]
            draws |= {f"{name} {show}": partial(plot_backtest, own, show=show) for show in shown}
            readings.append({"name": name, "headings": HEADINGS, "rows": score_rows(own.scores)})
    elif backtest:
        draw = partial(plot_backtest, backtest)
        draws |= {f"poor {name}": partial(draw, model=name) for name in names}
        is_finite = np.isfinite(backtest.scores.loc[BASELINE, "log_loss"])
        draws["log_loss"] = partial(draw, show="log_loss" if is_finite else "smoothed_log_loss")
        draws["ranked_probability_score"] = partial(draw, show="ranked_probability_score")
        for event in ("poor", "worse"):
            draws[event] = partial(draw, show="calibration", event=event)
    if rolling and not readings:
        draw = partial(plot_backtest, rolling)
        for name in rolling.models:
            draws[f"rolling poor {name}"] = partial(draw, model=name)
        for score in ("held", "interval_score", "ranked_probability_score", "top_tenth"):
            draws[f"rolling {score}"] = partial(draw, show=score)
    return render(
        "comparison.html",
        draws,
        found=comparison,
        backtest=backtest,
        rolling=rolling,
        source=next(iter(comparison.fits.values())).binding.records.table.name,
        conclusions=conclusions(comparison),
        baseline=BASELINE,
        readings=readings,
        measured=bool(comparison.mixture.heaviest.model.measurement),
    )
