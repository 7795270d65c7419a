"""The fleet at time 0: where each asset stands among the nodes of the yearly problem."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_degrade.arrays import (
    Draws,
    FloatArray,
    IntArray,
    affordable_draws,
    chunks,
    thin_draws,
    unique_rows,
)
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.maintenance.formulations import Yearly
from bayes_degrade.maintenance.plan import Plan
from bayes_degrade.prediction.curves import steady_draws
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.protocol import Future, Outlook
from bayes_degrade.text import counted

MOST_CLASSES, WITH_CLOCKS, MOST_COHORTS = 8, 3, 8
MOST_CHAINS, LONG_AGO = 2_000_000, 10


@dataclass(frozen=True, eq=False)
class Assets:
    """Each row stands for ``count`` like assets, each of which has the size ``weight``."""

    yearly: Yearly
    names: pd.Index
    count: FloatArray
    weight: FloatArray
    node: IntArray
    """(row, state): where it would be in each state."""
    chance: FloatArray
    """(row, state)"""
    notes: tuple[str, ...] = ()

    @property
    def size(self) -> float:
        return float(self.count @ self.weight)

    def start(self, power: int = 1) -> FloatArray:
        """(node,): the sum of a power of each asset's share. Clocks are rounded to a few."""
        shape, amount = self.yearly.shape, self.count[:, np.newaxis] * self.chance
        kind, clock, state = np.unravel_index(self.node, shape)
        for each in range(shape[2]):
            own = amount[:, each] * self.weight
            if own.any():
                band, middle = _banded(clock[:, each], own, MOST_COHORTS)
                clock[:, each] = clock[middle[band], each]
        node = np.ravel_multi_index((kind, clock, state), shape)
        amount *= (self.weight[:, np.newaxis] / self.size) ** power
        return np.bincount(node.ravel(), amount.ravel(), int(np.prod(shape)))  # type: ignore[return-value]


def place_assets(plan: Plan) -> Assets:
    """Those that [fleet] counts, or else those of the fit's records."""
    fit, states, reference = plan.fit, plan.states, steady_draws(plan.fit, "plans")
    if not plan.has_fleet:
        raise InputError(
            "there are no assets to plan for. Give the plan `records`, or the number in each "
            f"state under [fleet], as in `assets = {{ {states.order[0]} = 100 }}`."
        )
    if plan.fleet.assets is not None:
        count = states.spread_over(plan.fleet.assets, "`assets` under [fleet]")
        if not count.any():
            raise InputError("`assets` under [fleet] has none. Give a number above 0 for a state.")
        yearly, kept = Yearly(plan, [reference], plan.age), count > 0
        clock = yearly.clock_at(np.array(plan.age)) * yearly.by_age
        node = np.tile(clock * len(states) + np.arange(len(states)), (kept.sum(), 1))
        names = pd.Index([f"in state {name}" for name in states.names])[kept]
        return Assets(
            yearly, names, count[kept], np.ones(kept.sum()), node, np.eye(len(kept))[kept]
        )

    histories, patterns = fit.binding.histories, fit.binding.patterns
    last = histories.ratings.last
    time, count, weight = (
        histories.ratings.time[last],
        histories.count[last],
        histories.weight[last],
    )
    delay = (time.max() - time) * (plan.fleet.origin == "latest")
    future = patterns.future(fit.scenario, delay)[0] if patterns else None
    classes, kind, notes = [reference], np.zeros(len(last), np.int64), list[str]()
    if future is not None:
        classes, kind, notes = _classes(fit, future, count * weight)
    age = np.nan_to_num(histories.age[last]) + delay
    yearly = Yearly(plan, classes, age.max())
    draws = affordable_draws(fit.asset_draws, min(MOST_CHAINS // len(last), 1024))
    outlook, case = fit.binding.likelihood.outlook(draws, future)
    chance = _chances_now(outlook, case, (delay / plan.year * 12).round() * plan.year / 12)
    clock = age[:, np.newaxis]
    if yearly.shape[1] > 1 and not yearly.by_age:
        present, delay = outlook.present_states(), delay[:, np.newaxis]
        stayed = _stays(yearly, outlook, present, case, kind)[:, np.newaxis] * plan.year + delay
        # Of those that have entered a state since, the early ones are likelier to have left it.
        entered = delay // (2 * plan.year) * plan.year
        clock = np.where(np.eye(len(states))[present.argmax(axis=1)[case]], stayed, entered)
    places = np.broadcast_arrays(kind[:, np.newaxis], yearly.clock_at(clock), range(len(states)))
    if n_old := int((delay > LONG_AGO * plan.year).sum()):
        notes.append(
            f"For {counted(n_old, 'asset')} the last rating is over {LONG_AGO} steps before the "
            "latest, so the present state is a forecast. Leave out any that are gone. If the times "
            'are ages, set `origin = "own"` under [fleet].'
        )
    node = np.ravel_multi_index(places, yearly.shape)
    return Assets(yearly, histories.assets, count, weight, node, chance, tuple(notes))


def _classes(fit: Fit, future: Future, size: FloatArray) -> tuple[list[Draws], IntArray, list[str]]:
    """Assets of about the same pace are given the covariates of the one in their middle."""
    patterns, pattern = np.unique(future.pattern[future.course, 0], return_inverse=True)
    few, most = (
        thin_draws(fit.asset_draws, 32),
        WITH_CLOCKS if fit.model.dynamics.clock else MOST_CLASSES,
    )
    parts = (future.effects(few, patterns[part]) for part in chunks(len(patterns), 1000))
    pace = np.concatenate([effects.mean(axis=(1, 2)) for effects in parts])
    rank = pace.argsort(kind="stable").argsort()
    band, middle = _banded(rank, np.bincount(pattern, size).astype(np.float64), most)
    effects = future.effects(fit.asset_draws, patterns[middle])
    note = f"By their covariates, the assets are put in {len(middle)} classes of like pace."
    classes = [fit.model.dynamics.under(fit.asset_draws, each, NUMPY) for each in effects]
    return classes, band[pattern], [note] * (len(middle) < len(patterns))


def _banded(values: IntArray, weight: FloatArray, most: int) -> tuple[IntArray, IntArray]:
    """Each row's band, and a row in the middle of each. Bands have about the same weight."""
    _, first, level = np.unique(values, return_index=True, return_inverse=True)
    if len(first) <= most:
        return level, first
    amount = np.bincount(level, weight) + 1e-12 * weight.sum()
    place = (amount.cumsum() - amount / 2) / amount.sum()
    band = np.unique((place * most).astype(np.int64), return_inverse=True)[1]
    centre = np.bincount(band, amount * np.arange(len(first))) / np.bincount(band, amount)
    return band[level], first[centre.round().astype(np.int64)]


def _chances_now(outlook: Outlook, case: IntArray, delay: FloatArray) -> FloatArray:
    """(asset, state)"""
    alike, first = unique_rows(case, delay)
    parts = (first[part] for part in chunks(len(first), 1000))
    found = np.concatenate([outlook.states_at(case[p], delay[p]).mean(axis=0) for p in parts])
    found = np.where(found > 1e-9, found, 0.0)
    return (found / found.sum(axis=1, keepdims=True))[alike]


def _stays(
    yearly: Yearly, outlook: Outlook, present: FloatArray, case: IntArray, kind: IntArray
) -> IntArray:
    """(asset,): the clock at which its chances of failure come nearest to the fit's own."""
    problem, steps = yearly.problem.mean, 2.0 ** np.arange(8)
    failed, curves = np.tile(np.eye(yearly.shape[2])[-1], yearly.shape[0] * yearly.shape[1]), []
    for step in range(1, int(steps[-1]) + 1):
        failed = problem.ahead(failed[np.newaxis, problem.target])[0, :, 0] / problem.discount
        curves += [failed.reshape(yearly.shape)] * (step in steps)
    table, wanted = np.stack(curves, axis=-1), outlook.failed_by(steps * yearly.plan.year)
    alike, first = unique_rows(case, kind)
    found = []
    for rows in (first[part] for part in chunks(len(first), table[0].size)):
        own = np.einsum("as,akst->akt", present[case[rows]], table[kind[rows]])
        found.append(((own - wanted[case[rows], np.newaxis]) ** 2).sum(axis=2).argmin(axis=1))
    return np.concatenate(found)[alike]
