"""What the true states were, and which inspectors misjudge them."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_degrade.arrays import FloatArray, count_draws, each_draw, thin_draws
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.unfitted import as_fit
from bayes_degrade.interval_mass import takes_ci_prob
from bayes_degrade.model.binding import Records
from bayes_degrade.model.inspector_error import Raters
from bayes_degrade.model.model import Model
from bayes_degrade.model.written_ratings import written


def true_states(
    fit: Fit | Model,
    records: Records | None = None,
    *,
    probabilities: Literal["smoothed", "filtered"] = "smoothed",
) -> pd.DataFrame:
    """The true state at every rating in use, by asset and then time.

    Parameters
    ----------
    fit
        A fit, or a model with given parameters or priors.
    records
        Other assets than the fit's own.
    probabilities
        "smoothed" are given the whole history, and "filtered" the ratings up to that one. Both are
        means over the draws.

    Returns
    -------
    DataFrame
        The asset and the time as in the input, ``rated``, ``most_likely``, and the probability of
        each state, in a column with its name. ``most_likely`` is the likeliest whole path at the
        fit's ``point``, so it need not be the likeliest state of each row. The index is the row's
        position in the records. Readings of hidden states have ``reading`` in place of ``rated``.

    Notes
    -----
    The probabilities use at most 1,024 evenly spaced draws: 128 for very varied records, and 16
    past half a million distinct steps. More than 50 million of them are in single precision.

    Examples
    --------
    >>> model = bd.Model(
    ...     bd.States([1, 2]), inspector_error=bd.InspectorError(),
    ...     parameters={"rate": [0.05], "confusion": [0.1, 0.1]},
    ... )
    >>> table = pd.DataFrame({"asset": "a", "time": [0, 1, 2, 3], "state": [1, 2, 1, 1]})
    >>> bd.true_states(model, table)["most_likely"].tolist()
    [1, 1, 1, 1]
    """
    if probabilities not in ("smoothed", "filtered"):
        raise InputError(f'`probabilities` is "{probabilities}". Choose "smoothed" or "filtered".')
    table = state_table(as_fit(fit, records), probabilities == "smoothed")
    for at, (_, column) in enumerate(table.items()):
        if isinstance(column.dtype, pd.CategoricalDtype):
            plain = column.astype(str if at < 2 else column.cat.categories.dtype)
            table.isetitem(at, plain)
    return table.copy()  # The fit keeps its probabilities.


def state_table(fit: Fit, smoothed: bool = True) -> pd.DataFrame:
    """That of ``true_states``, with categorical columns, which take far less memory."""
    binding, states = fit.binding, fit.model.states
    rows = pd.Index(binding.histories.ratings.row, copy=False)
    likeliest = binding.likelihood.most_likely_states(fit.point)
    judged = {**_as_written(fit), "most_likely": pd.Categorical.from_codes(likeliest, states.order)}
    probabilities = fit.smoothed_states if smoothed else fit.state_probabilities[0]
    parts = [
        *(binding.records.column(key).iloc[rows].set_axis(rows) for key in ("asset", "time")),
        pd.DataFrame(judged, rows),
        pd.DataFrame(probabilities, rows, states.names, copy=False),
    ]
    return pd.concat(parts, axis=1)


def _as_written(fit: Fit) -> dict[str, Any]:
    """The column of ratings; or of readings, as numbers unless some are words or limits."""
    ratings = fit.binding.histories.ratings
    if not fit.model.emissions:
        return {
            "rated": pd.Categorical.from_codes(written(ratings).category, ratings.states.labels)
        }
    value, side = ratings.records.numbers.at(ratings.row)
    is_plain = np.isfinite(value).all() and not side.any()
    return {"reading": value if is_plain else np.asarray(ratings.records.rating)[ratings.row]}


def doubtful_ratings(fit: Fit | Model, records: Records | None = None) -> pd.DataFrame:
    """The ratings in use, from the least likely to be right.

    Returns
    -------
    DataFrame
        The columns ``asset``, ``time``, ``rated``, ``likeliest``, ``chance_right``, and the
        ``file`` and ``row`` where it is written.

    Examples
    --------
    >>> model = bd.Model(
    ...     bd.States([1, 2]), inspector_error=bd.InspectorError(),
    ...     parameters={"rate": [0.05], "confusion": [0.1, 0.1]},
    ... )
    >>> table = pd.DataFrame({"asset": "a", "time": [0, 1, 2, 3], "state": [1, 2, 1, 1]})
    >>> bd.doubtful_ratings(model, table)["time"].tolist()[0]
    1
    """
    fit = as_fit(fit, records)
    if fit.model.emissions:
        raise InputError(
            "a reading names no state, so it cannot be a wrong rating. `true_states` has the "
            "probability of each state at every reading."
        )
    if fit.model.wear:
        raise InputError("a measured level has readings, and no ratings. Use `true_levels`.")
    return least_likely(fit, probability_right(fit))


def probability_right(fit: Fit) -> FloatArray:
    """(rating,): the probability that the true state is one that the rating stands for."""
    means = written(fit.binding.histories.ratings).means
    return np.einsum("rs,rs->r", fit.smoothed_states, means)


def least_likely(fit: Fit, right: FloatArray, most: int | None = None) -> pd.DataFrame:
    """The first rows of ``doubtful_ratings``, from each rating's probability of being ``right``."""
    states, read = fit.model.states, fit.binding.records
    ratings, smoothed = fit.binding.histories.ratings, fit.smoothed_states
    order = np.argsort(right, kind="stable")[:most]
    rows, time = ratings.row[order], read.column("time")
    return pd.DataFrame(
        {
            "asset": read.assets[ratings.asset[order]],
            "time": np.asarray(time.iloc[rows]),
            "rated": written(ratings, order).labels,
            "likeliest": pd.Index(states.order)[smoothed[order].argmax(axis=1)],
            "chance_right": right[order],
            "file": pd.Index(read.table.sources)[read.table.source[rows]],
            "row": read.table.line[rows],
        }
    )


@takes_ci_prob
def inspectors(fit: Fit, *, ci_prob: float | None = None) -> pd.DataFrame:
    """Who rates high and who rates low, from the highest.

    "High" means better than the truth, whichever way the scale is numbered.

    Returns
    -------
    DataFrame
        A row for each inspector. ``ratings`` is their number of fallible ratings in the records.
        ``too_high`` and ``too_low`` are the probabilities of each error, were they to rate the
        fleet's mix of states. ``lean``, ``lower`` and ``upper`` give their shift in the log odds of
        rating high, against the median inspector's. ``rates`` is "high" or "low" where the interval
        excludes 0.

    Examples
    --------
    >>> bd.inspectors(bd.fit(model, records, method="mle"))
    Traceback (most recent call last):
    bayes_degrade.errors.InputError: the fit has no error for each inspector. ...
    """
    misrating = fit.model.misrating
    if misrating is None or "inspector_lean" not in fit.labels:
        raise InputError(
            "the fit has no error for each inspector. It needs [inspector_error], and the column "
            "of their names as `inspector` under [data]."
        )
    names, observation = fit.labels["inspector_lean"], fit.binding.observation
    mix = fit.smoothed_states[observation.fallible].sum(axis=0)
    mix /= max(mix.sum(), 1.0)

    draws, raters = thin_draws(fit.draws, 500), Raters(misrating, np.arange(len(names)) + 1)
    mean = sum(raters.matrices(values) / count_draws(draws) for values in each_draw(draws))

    # Against the mean, one inspector who rates far too high would make the others seem low.
    lean, lower, upper = fit.estimate(
        lambda draws: (
            draws["inspector_lean"] - np.median(draws["inspector_lean"], axis=1, keepdims=True)
        )
    )
    table = pd.DataFrame(
        {
            "ratings": np.bincount(observation.inspector, minlength=len(names) + 1)[1:],
            "too_high": np.triu(mean, 1).sum(axis=1) @ mix,
            "too_low": np.tril(mean, -1).sum(axis=1) @ mix,
            "lean": lean,
            "lower": lower,
            "upper": upper,
            "rates": np.select([lower > 0, upper < 0], ["high", "low"], ""),
        },
        pd.Index(names, name="inspector"),
    )
    return table.sort_values("lean", ascending=False, kind="stable")
