"""Uncertainty by source for the report, from a sample of the fleet so that it costs little."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_degrade.arrays import UNTHINNED, FloatArray, IntArray
from bayes_degrade.errors import InputError
from bayes_degrade.model.components.joint import ONE_AT_A_TIME
from bayes_degrade.prediction.fleet import Fleet, Shares
from bayes_degrade.prediction.forecasts import time_and_state
from bayes_degrade.prediction.times import ladder
from bayes_degrade.prediction.uncertainty import (
    ENDLESS,
    IMPOSSIBLE,
    SOURCES,
    as_shares,
    left_to_the_future,
    life_variances,
    share_variances,
)

MOST_CASES = 40
"""Assets with the same future are one case."""
WORTHWHILE = 0.1
"""The share of a variance from which the page says that removing it would help."""


class UncertaintyResults:
    """For the life of a working asset from time 0, and for a forecast with these ``shares``."""

    def __init__(self, fleet: Fleet, shares: Shares, times: FloatArray, repairs: bool) -> None:
        fleet = fleet.thinned(UNTHINNED)
        self.n_draws, self.sampled = fleet.outlook[0].n_draws, False
        self.table: pd.DataFrame | None = None
        self.refusal: str | None = None
        if fleet.fit.model.joint:
            self.refusal = ONE_AT_A_TIME
            return
        working = fleet.count * (fleet.present[:, -1] < 1 - IMPOSSIBLE)
        try:
            cases, weights = self._sample(fleet, working)
            life = life_variances(fleet, cases) @ (weights / weights.sum())
            factors = self._sample(fleet, fleet.variance_factors[0])
            left = left_to_the_future(fleet, *factors, times, repairs)
        except InputError as error:
            self.refusal = str(error)
            return
        self.life = as_shares(life[:, np.newaxis], pd.Index(["remaining_life"], name="quantity"))
        self.forecast = as_shares(share_variances(shares, left), time_and_state(fleet.fit, times))
        rows = self.forecast.astype({"time": object, "state": object}).assign(quantity="share")
        self.table = pd.concat([self.life, rows])[["quantity", *self.forecast]]
        self._failed = self.forecast[self.forecast["state"] == fleet.fit.model.states.failure]

    def summary(self) -> dict[str, Any]:
        """Its entry in summary.json."""
        if self.table is None:
            return {}
        rows = {"remaining_life": self.life.iloc[0], "failed_at_horizon": self._failed.iloc[-1]}
        found = {name: row[["sd", *SOURCES]].to_dict() for name, row in rows.items()}
        return {"uncertainty": found | {"draws": self.n_draws, "sampled": self.sampled}}

    def section(self) -> dict[str, Any]:
        """What the page shows."""
        times = ladder(self._failed["time"].iloc[-1])
        failed = self._failed[self._failed["time"].isin([0, *times[::-2]])]
        life, shown = self.life.iloc[0].to_dict(), failed[failed["sd"] > 0].to_dict("records")
        both = pd.concat([self.life, failed[-1:]])[list(SOURCES)]
        return {
            "life": life,
            "failed": shown,
            "end": failed.iloc[-1].to_dict(),
            "helps": (both >= WORTHWHILE).any().to_dict(),
            "endless": ENDLESS,
            "most": MOST_CASES,
        }

    def _sample(self, fleet: Fleet, weights: FloatArray) -> tuple[IntArray, FloatArray]:
        """Some cases of the fleet's outlook, with weights that stand for those of all its assets.

        It is a systematic sample, with probabilities in proportion to weight. Half of it goes by
        the uncertainty of the state too, since a few overdue assets may hold all of that.
        """
        case = fleet.outlook[1]
        whole = np.bincount(case, weights).astype(np.float64)
        if np.count_nonzero(whole) <= MOST_CASES:
            return np.flatnonzero(whole), whole[whole > 0]
        self.sampled = True
        unsure = np.bincount(case, weights * (1 - (fleet.present**2).sum(axis=1)).clip(IMPOSSIBLE))
        size, state = (whole / whole.sum() + unsure / unsure.sum()) / 2, np.zeros(len(whole))
        state[case] = fleet.present @ np.arange(fleet.present.shape[1])
        order = state.argsort(kind="stable")
        places = np.searchsorted(size[order].cumsum(), (np.arange(MOST_CASES) + 0.5) / MOST_CASES)
        cases, hits = np.unique(order[places], return_counts=True)
        return cases, whole[cases] * hits / (MOST_CASES * size[cases])
