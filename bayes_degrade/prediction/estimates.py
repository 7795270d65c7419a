"""Tables of estimates with their 95% intervals."""

import operator

import numpy as np
import pandas as pd

from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.prior_fit import as_fit
from bayes_degrade.model.model import Model

ESTIMATE = ["estimate", "lower", "upper"]


def time_in_state(fit: Fit | Model) -> pd.DataFrame:
    """The mean length of one stay in each state, with no repairs.

    The last state has a row only if it can be left. The estimate is the posterior median or the
    maximum-likelihood value, and the interval holds 95%.

    Examples
    --------
    >>> bd.time_in_state(bd.Model(bd.States([1, 2, 3]), parameters={"rate": [0.1, 0.25]}))
           estimate  lower  upper
    state
    1          10.0   10.0   10.0
    2           4.0    4.0    4.0
    """
    fit = as_fit(fit)
    dynamics, states = fit.model.dynamics, fit.model.states
    table = pd.DataFrame(
        fit.estimate(dynamics.time_in_state).T, pd.Index(states.order, name="state"), ESTIMATE
    )
    return table if len(states) - 1 in dynamics.graph.edges(repairs=False)[0] else table.iloc[:-1]


def summary(fit: Fit | Model) -> pd.DataFrame:
    """The time in each state, and then every parameter.

    Returns
    -------
    DataFrame
        Indexed by quantity and label, with the columns ``estimate``, ``lower``, ``upper`` and
        ``note``. The note marks what the records do not pin down: "prior-led" for a posterior;
        "lowest", "highest", "undetermined" or "profile" for maximum likelihood.

    Examples
    --------
    >>> bd.summary(bd.Model(bd.States([1, 2]), parameters={"rate": [0.1]}))["estimate"]
    quantity       label
    time_in_state  1        10.0
    rate           1>2       0.1
    Name: estimate, dtype: float64
    """
    fit = as_fit(fit)
    stays = time_in_state(fit)
    tables = {"time_in_state": stays.set_axis(fit.model.states.names[: len(stays)]).assign(note="")}
    for name, labels in fit.labels.items():
        table = pd.DataFrame(
            np.transpose(fit.estimate(operator.itemgetter(name))), labels, ESTIMATE
        )
        tables[name] = table.assign(note=[fit.verdicts.get(name, {}).get(at, "") for at in labels])
    return pd.concat(tables, names=["quantity", "label"])
