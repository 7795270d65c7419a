"""The table of changes between successive ratings."""

import numpy as np
import pandas as pd

from bayes_degrade.records.attributes import amounts, with_usable_attributes
from bayes_degrade.records.inspections import Inspections
from bayes_degrade.records.ratings import code_ratings
from bayes_degrade.states import States


def count_table(records: Inspections, states: States) -> pd.DataFrame:
    """How often each rating (row) was followed by each rating (column), over all gaps.

    Improvements are counted like any other change.

    Examples
    --------
    >>> table = pd.DataFrame({"asset": "a", "time": [0, 1, 2], "state": [1, 1, 2]})
    >>> bd.count_table(bd.read_inspections(table), bd.States([1, 2]))
    to    1  2
    from
    1     1  1
    2     0  0
    """
    ratings = with_usable_attributes(code_ratings(records, states), ages="ignored")
    later = np.flatnonzero(~ratings.first)
    counts = np.zeros((len(states.ratings),) * 2)
    steps = ratings.code[later - 1], ratings.code[later]
    np.add.at(counts, steps, amounts(ratings, "count")[later])
    labels = states.labels
    return pd.DataFrame(
        counts.astype(np.int64) if (counts % 1 == 0).all() else counts,
        index=pd.Index(labels, name="from"),
        columns=pd.Index(labels, name="to"),
    )
