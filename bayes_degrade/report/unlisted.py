"""Tell the results in a folder that has no manifest, as 0.1.0 left it, from the user's own files.

The evidence is a page's footer, the keys of summary.json and the exact header of each table. A
file that is in doubt counts as the user's. The tables here describe 0.1.0, and so never grow.
"""

import hashlib
import json
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from bayes_degrade.files import digest, file_name

Runs: TypeAlias = dict[str, dict[str, str]]
"""For each kind of run, the hash of each of its files by name."""

FINISHED = "finished.json"
"""In a group's folder: the fingerprint of its inputs, and the hashes of its files."""
FOOTER = re.compile(rb"<footer>Made by bayes-degrade [^<]+</footer>\s*</body>\s*</html>\s*\Z")
WRITING_SECONDS = 60
"""A file that is this much newer than the summary of its run has been edited."""


class Sign(NamedTuple):
    """How to know a table: a pattern for its header, and the keys that its summary then has."""

    header: str
    keys: tuple[str, ...] = ()


SUMMARY_KEYS = {
    "fit": {"method", "trusted", "time_in_state", "chance_of_failure", "transition_matrix"},
    "groups": {"by", "groups", "failures", "skipped", "problems"},
    "recurrent": {"method", "renewal", "trend", "future_failures"},
    "plan": {"decisions", "policy", "value_of_information", "alternatives"},
    "system": {"structure", "works_while", "first_failure", "ranking"},
    "comparison": {"models", "failures", "conclusions", "problems"},
    "calibration": {"visits", "life_coverage", "quantities", "runs"},
}
ESTIMATE = "estimate,lower,upper"
LIFE = r"asset,state,mean,q05,q50,q95(,fail_by_[\d.e+-]+)*"
FORECAST = "time,state,share,lower,upper(,repairs)?"
MATRIX = "from,to,probability,lower,upper,step(,age)?(,repairs)?"
COUNT_MATRIX = Sign("from,to,probability,lower,upper,posterior_mean,count,step")
LOO = "asset,count,ratings,elpd,p_loo,pareto_k,method"
SET_ASIDE = "file,line,reason,asset,time,rating"
TABLES = {
    "fit": {
        "expected_condition.csv": Sign("(by,group,)?age,condition,lower,upper,sd"),
        "remaining_life.csv": Sign(LIFE),
        "forecast.csv": Sign(FORECAST),
        "forecast_no_repairs.csv": Sign("time,state,share,lower,upper,repairs"),
        "transition_matrix.csv": Sign(MATRIX),
        "transition_matrix_no_repairs.csv": Sign(MATRIX),
        "first_passage.csv": Sign("from,to,mean,lower,upper"),
        "true_states.csv": Sign(".+,.+,rated,most_likely,.+,.+"),
        "inspectors.csv": Sign(
            "inspector,ratings,too_high,too_low,lean,lower,upper,rates",
            ("parameters", "inspector_lean"),
        ),
        "hazard_ratios.csv": Sign(f"term,per,{ESTIMATE},note", ("reference_asset",)),
        "odds_ratios.csv": Sign(f"term,per,{ESTIMATE},note", ("reference_asset",)),
        "group_effects.csv": Sign(f"group,member,assets,{ESTIMATE}", ("reference_asset",)),
        "scenarios.csv": Sign(f"scenario,{FORECAST}", ("scenarios",)),
        "state_hazards.csv": Sign("state,time,hazard,lower,upper", ("hazard_trends",)),
        "reliability.csv": Sign(f"quantity,state,time,{ESTIMATE}", ("reliability",)),
        "intervals.csv": Sign(f"quantity,label,method,{ESTIMATE},standard_error,note"),
        "set_aside.csv": Sign(SET_ASIDE, ("records", "read")),
        "predictive_checks.csv": Sign("check,group,outcome,ratings,observed,expected,lower,upper"),
        "loo.csv": Sign(LOO, ("loo",)),
        "prior_sensitivity.csv": Sign(
            "quantity,label,prior,likelihood,estimate,weaker_prior,stronger_prior,diagnosis",
            ("prior_sensitivity",),
        ),
    },
    "groups": {
        "groups.csv": Sign(f"group,quantity,label,{ESTIMATE},note,assets,trusted"),
        "remaining_life.csv": Sign(f"group,{LIFE}"),
    },
    "recurrent": {
        "future_failures.csv": Sign("asset,within,mean,standard_error,q05,q50,q95,chance_of_any"),
    },
    "plan": {
        "next_inspections.csv": Sign("asset,state,interval,due"),
        "policy.csv": Sign(
            f'(time,)?(clock,)?state,action(,mean,{ESTIMATE},value_of_information,"?chance_best_.+)?'
        ),
        "programme.csv": Sign(f"year,quantity,{ESTIMATE}", ("fleet",)),
        "budget_curve.csv": Sign("budget,cost,poor,least_poor", ("fleet",)),
        "actions.csv": Sign(
            "rank,asset,state,action,cost,cost_of_waiting,priority,deferred,chance_of_state,count",
            ("fleet",),
        ),
        "inspection_costs.csv": Sign(
            "interval,inspections,late_repairs,total,lower,upper,chance_best",
            ("inspection_interval",),
        ),
    },
    "system": {
        "curves.csv": Sign("time,quantity,component,estimate,standard_error,lower,upper"),
        "ranking.csv": Sign("measure,component,estimate,standard_error,lower,upper,chance_first"),
    },
    "comparison": {
        "comparison.csv": Sign(
            "model,elpd,se,difference,difference_se,p_loo,weight,refit,unreliable"
            "(,log_loss,log_loss_change,log_loss_change_se,ranked_probability_score,"
            "ranked_probability_score_change,ranked_probability_score_change_se,no_chance)?"
        ),
        "loo.csv": Sign(f"model,{LOO}"),
        "backtest.csv": Sign(
            "model,horizon,ratings,log_loss,ranked_probability_score,assets,poor,forecast,lower,"
            "upper",
            ("backtest",),
        ),
        "backtest_calibration.csv": Sign("model,event,ratings,forecast,observed", ("backtest",)),
        "backtest_forecasts.csv": Sign('model,asset,time,since,rating,"?chance_.+', ("backtest",)),
        "remaining_life.csv": Sign(LIFE),
        "forecast.csv": Sign(FORECAST),
    },
    "calibration": {"calibration.csv": Sign("run,quantity,label,truth,rank,lower,estimate,upper")},
    "description": {
        "counts.csv": Sign("gap,from,to,count(,weight)?"),
        "count_matrix.csv": COUNT_MATRIX,
        "weighted_count_matrix.csv": COUNT_MATRIX,
        "assumption_tests.csv": Sign(
            "test,counts,df,chi_square,p_value,likelihood_ratio,likelihood_ratio_p,method,"
            "asymptotic_p,meaning"
        ),
        "stay_fits.csv": Sign(
            "state,ended,censored,distribution,scale,scale_lower,scale_upper,shape,shape_lower,"
            "shape_upper,mean,sd,log_likelihood,aic,bic,anderson_darling,note"
        ),
        "kernel.csv": Sign("from,to,count,probability,scale,shape,mean_rate"),
        "set_aside.csv": Sign(SET_ASIDE),
    },
}
"""By kind of run. The first table of each is one that it always wrote."""


def recognised_runs(folder: Path) -> Runs:
    """The files that 0.1.0 wrote in the folder, and that show no sign of a later change."""
    if is_of_a_group(folder):
        return {"fit": _of_a_group(folder)}
    found: dict[str, list[str]] = {}
    summary = _json(folder / "summary.json")
    last = next((kind for kind, keys in SUMMARY_KEYS.items() if keys <= summary.keys()), None)
    if last:
        # Each run replaced the summary and the page, but left the tables of other kinds of run.
        for kind in dict.fromkeys([last, *SUMMARY_KEYS]):
            tables = _tables(folder, kind, summary if kind == last else None)
            if kind == last or next(iter(TABLES[kind])) in tables:
                found[kind] = tables
        found[last] += ["summary.json", *["report.html"] * _is_page(folder / "report.html")]
        saved = [(kind, "fit.nc") for kind in found if kind in ("fit", "recurrent")]
        if last == "comparison":
            saved += [(last, f"{file_name(name)}.nc") for name in summary["models"]]
        for kind, name in saved:
            found[kind] += [name] * _is_saved_fit(folder / name)
    if _is_page(folder / "description.html"):
        found["description"] = ["description.html", *_tables(folder, "description", None)]

    runs, claimed = Runs(), set()
    for kind, names in found.items():
        dated = folder / ("description.html" if kind == "description" else "summary.json")
        latest = dated.stat().st_mtime + WRITING_SECONDS
        own = [n for n in names if n not in claimed and (folder / n).stat().st_mtime <= latest]
        runs[kind] = {name: digest(folder / name) for name in own}
        claimed.update(own)
    return runs


def is_of_a_group(folder: Path) -> bool:
    """Whether a fit by groups wrote a group's results there."""
    said = _json(folder / FINISHED)
    return said.keys() == {"inputs", "files"} and isinstance(said["files"], dict)


def _of_a_group(folder: Path) -> dict[str, str]:
    found = _json(folder / FINISHED)["files"] | {FINISHED: digest(folder / FINISHED)}
    with suppress(OSError):  # 0.1.0's hash of a summary covers its timing too.
        summary = folder / "summary.json"
        if hashlib.sha256(summary.read_bytes()).hexdigest() == found.get(summary.name):
            found[summary.name] = digest(summary)
    return found


def _tables(folder: Path, kind: str, summary: dict[str, Any] | None) -> list[str]:
    """Those with the right header, and which the run's summary implies, if that is still there."""
    found = []
    for name, sign in TABLES[kind].items():
        implied: Any = summary
        for key in sign.keys:
            implied = implied.get(key) if isinstance(implied, dict) else None
        header = _head(folder / name).partition(b"\n")[0].decode(errors="replace")
        if (summary is None or implied) and re.fullmatch(sign.header, header):
            found.append(name)
    return found


def _head(path: Path) -> bytes:
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(2**14)
    return b""


def _json(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, RecursionError):
        if _head(path).startswith(b"{"):
            return json.loads(path.read_bytes())
    return {}


def _is_page(path: Path) -> bool:
    return bool(_head(path) and FOOTER.search(path.read_bytes()[-200:]))


def _is_saved_fit(path: Path) -> bool:
    import h5py

    with suppress(OSError, RuntimeError, KeyError), h5py.File(path) as file:
        return "bayes_degrade" in file
    return False
