"""The data behind the page's look-up of assets, which templates/look_up.js reads.

Assets that share a future share a *case*, so most arrays are by case. Each array travels deflated
and in base 64: that keeps a large fleet small, and no text of a user's can be taken for markup.
"""

import base64
import json
import zlib
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_degrade.arrays import FloatArray, IntArray, chunks, unique_rows
from bayes_degrade.interval_mass import ci
from bayes_degrade.model.written_ratings import written
from bayes_degrade.prediction.fleet import Fleet
from bayes_degrade.prediction.life import life_quantiles, risks_in_parts, typical_time
from bayes_degrade.records.moments import in_words
from bayes_degrade.records.ordering import natural_order
from bayes_degrade.records.quantities import shares_of
from bayes_degrade.report.memory import release_memory
from bayes_degrade.report.results import Results
from bayes_degrade.report.sections import overview

N_TIMES, FULL_HEIGHT = 16, 250
"""The times of a survival curve after 0, and the whole number for a probability of 1."""
LEVELS = [0.05, 0.5, 0.95]
CURVE_WORK = 4_000_000
"""Past so many cases times draws, curves and lives use fewer draws. Probabilities never do."""
MOST_RECORDS = 4_000_000
"""Past so many, the page has only the latest of each asset."""


def look_up(results: Results, ranked: IntArray) -> dict[str, Any]:
    """The settings and the packed arrays. ``ranked`` has the assets of the fleet to list first."""
    fleet, fit, words = results.fleet, results.fleet.fit, results.words
    names = fit.binding.histories.assets
    outlook, case = fleet.outlook
    cases, first, case = np.unique(case, return_index=True, return_inverse=True)
    place = np.append(ranked, np.setdiff1d(np.arange(len(fleet)), ranked))
    asset = np.append(fleet.member[place], np.setdiff1d(np.arange(len(names)), fleet.member))
    times = _curve_times(results, len(cases))
    thinned = fleet.thinned(CURVE_WORK // len(cases))
    has_band = outlook.n_draws > 1 and not results.components
    # Each is packed as soon as it is made, as those of a national inventory are large.
    release_memory()
    arrays, most = _records(results, asset)
    release_memory()
    arrays |= _packed_names(names[asset]) | {
        "case": _packed(case[place].astype("<i4")),
        "life": _packed(_rounded(_lives(results, thinned, first), 3)),
        "risks": _packed(_risks(results, first)),
        "present": _packed(_probabilities(outlook.present_states()[cases])),
        "curves": _packed(_curves(thinned, first, times)),
    }
    settings = {
        "nouns": [words.asset, words.assets],
        "record": "inspection" if fit.model.elements else words.record,
        "written": "shares by state" if fit.model.elements else words.record,
        "unit": fit.unit,
        "failed": words.failed,
        "states": list(fit.model.states.names),
        "level": words.level,
        "labelled": not (results.levels or fit.model.elements),
        "components": fit.model.joint and list(fit.model.joint.names),
        "hidden": bool(results.levels and results.levels.is_hidden),
        "mass": ci(),
        "within": results.within.tolist(),
        "lead": overview.leading(results, results.within.tolist()),
        "times": times.tolist(),
        "height": FULL_HEIGHT,
        "span": overview.span_of(results),
        "far": overview.FAR,
        "start": fleet.start if fleet.date else f"its last {words.record}",
        "interval": f"{ci()} {words.interval(fit.method)}" if has_band else None,
        "curveDraws": None if thinned is fleet else thinned.outlook[0].n_draws,
        "mostRecords": most,
    }
    return {"settings": settings, "arrays": arrays}


def _packed_names(names: pd.Index) -> dict[str, list[str]]:
    texts = names.astype(str).tolist()
    ranks = np.argsort(natural_order(pa.array(texts, pa.string()))).astype("<i4")
    return {"names": _packed(texts), "ranks": _packed(ranks)}


def _risks(results: Results, assets: IntArray) -> np.ndarray:
    """(asset, time, 3): the probability of failure, and its interval."""
    shape = len(results.fleet), len(results.within)
    each = (results.risks[end].to_numpy().reshape(shape) for end in ("estimate", "lower", "upper"))
    return np.stack([_probabilities(own[assets]) for own in each], axis=-1)


def _curve_times(results: Results, n_cases: int) -> FloatArray:
    """They are closer at first, where the curve of a worn asset falls. That of a measured level
    falls steeply, so it has more where they cost little."""
    n_times = N_TIMES * (3 if results.levels and n_cases <= 1000 else 1)
    end, step = max(results.horizon, results.within[-1]), results.fit.model.process.step
    times = end * np.linspace(0, 1, n_times + 1) ** 1.6
    return np.unique(np.round(times / step) * step) if step else times


def _lives(results: Results, fleet: Fleet, assets: IntArray) -> FloatArray:
    """(asset, 3): quantiles of life from time 0. remaining_life.csv may count from earlier."""
    found = results.assets[["q05", "q50", "q95"]].to_numpy()[assets]
    if fleet.origin == "latest" and (later := fleet.delay[assets] > 0).any():
        outlook, case = fleet.outlook
        later |= bool(fleet.fit.model.joint)
        found[later] = life_quantiles(outlook, LEVELS, typical_time(fleet.fit), case[assets[later]])
    return found


def _curves(fleet: Fleet, assets: IntArray, times: FloatArray) -> np.ndarray:
    """(asset, 3, time): how far the probability of failure and its interval rise by each time,
    as small whole numbers deflate well."""
    outlook, case = fleet.outlook
    cases, row = np.unique(case[assets], return_inverse=True)
    found = np.empty((len(cases), 3, len(times)), dtype=np.uint8)
    for part, own in risks_in_parts(outlook, times, cases):
        found[part] = np.rint(FULL_HEIGHT * own.clip(0, 1)).swapaxes(0, 1)
    return np.diff(found, prepend=np.uint8(0))[row]


def _records(results: Results, asset: IntArray) -> tuple[dict[str, Any], int | None]:
    """The records of these assets end to end and packed, and any bound on how many each has."""
    fit = results.fleet.fit
    ratings, read = fit.binding.histories.ratings, fit.binding.records
    counts, most = np.diff(ratings.last, prepend=-1)[asset], None
    if counts.sum() > MOST_RECORDS:
        counts = counts.clip(max=(most := max(MOST_RECORDS // len(asset), 1)))
    ends = np.cumsum(counts)
    at = np.arange(ends[-1]) + np.repeat(ratings.last[asset] + 1 - ends, counts)
    time, times = pd.factorize(ratings.time[at], sort=True)
    found: dict[str, Any] = {
        "counts": counts.astype("<i4"),
        "time": time.astype("<i4"),
        "times": [in_words(read, each) for each in times],
    }
    if fit.model.elements:
        shares = np.rint(100 * shares_of(ratings)[at]).astype(np.int64)
        value, first = unique_rows(*(-shares.T))
        shown = [" / ".join(map(str, own)) + "%" for own in shares[first].tolist()]
    elif fit.model.measurement:
        value, values = pd.factorize(read.column("state").iloc[ratings.row[at]])
        shown = [f"{each:.10g}" if isinstance(each, float) else str(each) for each in values]
    else:
        value, shown = written(ratings, at).category, list(map(str, fit.model.states.labels))
    found |= {"value": value.astype("<i4"), "values": shown}
    if components := fit.binding.components:
        found["components"] = components.state[at].astype("<i4")
    elif results.levels and (past := results.levels.past) is not None:
        found["levels"] = _rounded(past.filter(like="smoothed").to_numpy()[at], 4)
    elif fit.model.hides_states:
        state = np.empty(len(at), "<i4")
        for part in chunks(len(at), 8 * len(fit.model.states)):
            state[part] = fit.smoothed_states[at[part]].argmax(axis=1)
        found |= {"state": state, "sure": _probabilities(fit.smoothed_states[at, state])}
    return {name: _packed(own) for name, own in found.items()}, most


def _packed(values: list[str] | np.ndarray) -> list[str]:
    """The kind of an array, and its content."""
    if isinstance(values, list):
        kind, content = "text", json.dumps(values).encode()
    else:
        kind, content = values.dtype.name, values.tobytes()
    return [kind, base64.b64encode(zlib.compress(content, 4)).decode()]


def _rounded(values: FloatArray, digits: int) -> np.ndarray:
    """To the significant digits that the page shows, as the rest would not deflate."""
    with np.errstate(all="ignore"):
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(values))))
        found = np.where(np.isfinite(scale) & (scale > 0), np.rint(values * scale) / scale, values)
        return found.astype("<f4")


def _probabilities(values: FloatArray) -> np.ndarray:
    """To three digits, but never up to a false certainty."""
    found = np.empty(values.shape, "<f4")
    for part in chunks(len(values), 8 * values[:1].size):
        own = _rounded(values[part].clip(0, 1), 3)
        found[part] = np.where((own == 1) & (values[part] < 1 - 1e-12), np.float32(0.9999), own)
    return found
