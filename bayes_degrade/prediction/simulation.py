"""Simulated inspection records."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, count_draws
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.prior_fit import as_fit
from bayes_degrade.inference.sampling import check_whole
from bayes_degrade.model.inspector_error import Misrating
from bayes_degrade.model.model import Model
from bayes_degrade.model.observation import inspector_shift
from bayes_degrade.prediction.times import checked_times
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.protocol import Paths

MOST_ROWS = 50_000_000


def simulate(
    fit: Fit | Model, *, assets: int, times: Sequence[float] | FloatArray, seed: int | None = None
) -> pd.DataFrame:
    """Records of simulated assets, each in the best state at age 0.

    The whole fleet shares one draw of the parameters, as a real one does.

    Parameters
    ----------
    fit
        A fit, or a model with given parameters.
    assets
        How many. Their names, such as ``sim-007``, mark them as simulated.
    times
        The ages at which each is inspected.
    seed
        The same seed gives the same records.

    Returns
    -------
    DataFrame
        A table that the same model reads: its columns are named as in ``model.data``, or else
        ``asset``, ``time`` and ``state``. Each entry into an exact state has a row, and one that
        cannot be left ends the asset's rows. Where one can be entered twice in a row, the column
        ``entered`` marks the entries. With inspector error there is also ``true_state``.

    Examples
    --------
    >>> model = bd.Model(bd.States([1, 2]), parameters={"rate": [1000.0]})
    >>> bd.simulate(model, assets=1, times=[0, 5], seed=1)
       asset  time  state
    0  sim-1     0      1
    1  sim-1     5      2
    """
    fit, ages = as_fit(fit), np.unique(checked_times(times, "times"))
    check_whole("assets", assets, 1)
    check_whole("seed", seed or 0, 0)
    if assets * len(ages) > MOST_ROWS:
        raise InputError(
            f"{assets:,} assets at {len(ages):,} times make more than {MOST_ROWS:,} rows. "
            "Ask for fewer."
        )
    model, rng = fit.model, np.random.default_rng(seed)
    draw = rng.integers(count_draws(fit.draws))
    values = {name: array[draw] for name, array in fit.draws.items()}
    paths = model.dynamics.simulate(values, assets, ages[-1], rng)
    (asset, age, state), entered = _visit(model, paths, ages)

    names = fit.labels.get("inspector_lean", [""])
    inspector = rng.integers(len(names), size=len(asset))
    rating = state
    if model.misrating:
        first = np.diff(asset, prepend=-1) != 0
        rating = _rate(model.misrating, values, state, inspector, first, rng)

    data, labels = model.data, pd.Index(model.states.order)
    entered_column = data.entered
    if not entered_column and model.possibilities().reenterable.any():
        entered_column = "entered"
    width = len(str(assets))
    columns = {
        data.asset or "asset": pd.Index([f"sim-{n + 1:0{width}d}" for n in range(assets)])[asset],
        data.time or "time": age.astype(np.int64) if (age % 1 == 0).all() else age,
        data.state or "state": labels[rating],
        data.built: 0,
        data.weight: 1,
        data.count: 1,
        data.verified: 0,
        data.repaired: 0,
        entered_column: entered.astype(np.int64),
        data.inspector: pd.Index(names)[inspector],
        "true_state" if model.misrating else None: labels[state],
    }
    return pd.DataFrame({name: column for name, column in columns.items() if name})


def _visit(model: Model, paths: Paths, ages: FloatArray) -> tuple[Paths, BoolArray]:
    """The state at each inspection and each entry into an exact state; and which are entries."""
    leaves = np.where(np.diff(paths.asset, append=-1) == 0, np.roll(paths.age, -1), np.inf)
    first, past = np.searchsorted(ages, paths.age), np.searchsorted(ages, leaves)
    entered = model.exact[paths.state] & (paths.age > 0)
    final = ~np.isin(paths.state, model.dynamics.graph.edges(repairs=True)[0])
    n_rows = np.where(entered & final, 0, past - first) + entered
    stay = np.repeat(np.arange(len(n_rows)), n_rows)
    visit = np.arange(len(stay)) - (np.cumsum(n_rows) - n_rows + entered)[stay]
    age = np.where(visit < 0, paths.age[stay], ages[first[stay] + visit])
    return Paths(paths.asset[stay], age, paths.state[stay]), visit < 0


def _rate(
    misrating: Misrating,
    values: Mapping[str, FloatArray],
    state: IntArray,
    inspector: IntArray,
    first: BoolArray,
    rng: np.random.Generator,
) -> IntArray:
    n_states = len(misrating.states)
    shift = inspector_shift(misrating, values, NUMPY)[1:] if "inspector_lean" in values else None
    chances = misrating.matrices(values, shift, NUMPY).reshape(-1, n_states, n_states)
    cumulative = chances.cumsum(axis=1)[inspector, :, state]
    rating = (cumulative <= rng.random((len(state), 1)) * cumulative[:, -1:]).sum(axis=1)
    if not misrating.options.carry_over:
        return rating
    copyable = ~first & ~misrating.exact[state] & ~misrating.exact[np.roll(state, 1)]
    copied = copyable & (rng.random(len(state)) < values["carry_over"][0])
    return rating[np.maximum.accumulate(np.where(copied, 0, np.arange(len(state))))]
