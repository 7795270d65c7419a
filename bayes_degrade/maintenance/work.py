"""The work list: whole assets for the coming year, within its budget."""

import numpy as np
import pandas as pd

from bayes_degrade.arrays import FloatArray
from bayes_degrade.maintenance.assets import Assets

EVEN = 1e-6
"""Work that gains less than this for each unit of its cost only breaks even."""


def work_list(
    assets: Assets, plain: FloatArray, priced: FloatArray, *, budget: float, planned: float
) -> pd.DataFrame:
    """``plain`` and ``priced`` (node, action) are the costs of starting with each action: with no
    later limits, and with those of the programme. That spends ``planned`` in the year.

    An action must suit the likeliest state. In a true state that it does not suit, it is paid for
    and does nothing.
    """
    plan, chance = assets.yearly.plan, assets.chance
    state, allowed = chance.argmax(axis=1), np.isfinite(plan.costs)
    offered, usual = allowed[state], np.where(allowed, plan.costs, 0.0)[state]
    wasted = (chance @ ~allowed) * usual
    cost = chance @ np.where(allowed, plan.costs, 0.0) + wasted

    def gain(values: FloatArray) -> FloatArray:
        each = np.nan_to_num(values[:, :1] - values, neginf=0.0)
        return np.einsum("rs,rsa->ra", chance, each[assets.node]) - wasted

    waiting, worth = gain(plain), np.where(offered, gain(priced), -np.inf)
    members = _chosen(assets, cost, worth, budget, planned)
    row, action = (members > 0).nonzero()
    wanted = np.where(worth > EVEN * cost, worth, -np.inf).argmax(axis=1)
    meant = np.where(action > 0, action, wanted[row])
    size, names = members[row, action] * assets.weight[row], np.array(plan.names)
    with np.errstate(divide="ignore", invalid="ignore"):
        priority = np.where(meant > 0, worth[row, meant] / cost[row, meant], 0.0)
    table = pd.DataFrame(
        {
            "asset": assets.names[row],
            "state": pd.Index(plan.states.order)[state[row]],
            "action": names[action],
            "cost": size * cost[row, action],
            "cost_of_waiting": size * waiting[row, meant],
            "priority": np.where(priority > EVEN, priority, 0.0).round(9),
            "deferred": np.where(meant != action, names[meant], ""),
            "chance_of_state": chance.max(axis=1)[row],
            "count": members[row, action],
        }
    )
    table = table.iloc[np.lexsort([-table["cost_of_waiting"], -table["priority"], action == 0])]
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table.reset_index(drop=True)


def _chosen(
    assets: Assets, cost: FloatArray, worth: FloatArray, budget: float, planned: float
) -> FloatArray:
    """(row, action): how many of its members take each.

    Steps up to a dearer action are taken in order of what they gain for their cost, wherever they
    still fit. One that breaks even is taken only as far as the programme does.
    """
    rows, steps = np.arange(len(cost)), []
    now = np.zeros(len(cost), np.int64)
    for _ in range(cost.shape[1] - 1):
        more, gain = (each - each[rows, now, np.newaxis] for each in (cost, worth))
        ratio = np.where((more > 0) | ((more == 0) & (gain > 0)), gain / more.clip(1e-200), -np.inf)
        best = ratio.argmax(axis=1)
        going = ratio[rows, best] > -EVEN
        steps.append(np.array([ratio[rows, best], rows, now, best, more[rows, best]])[:, going])
        now = np.where(going, best, now)
    found, members, spent = np.hstack(steps), np.zeros(cost.shape), 0.0
    members[:, 0] = assets.count
    for ratio, *place, more in found[:, np.argsort(-found[0].round(9), kind="stable")].T.tolist():
        row, old, new = map(int, place)
        each, n = more * assets.weight[row], members[row, old]
        left = (budget if ratio > EVEN else min(budget, planned)) * (1 + 1e-12) - spent
        if n * each > max(left, 0):
            n = max(left, 0) // each
        members[row, old], spent = members[row, old] - n, spent + n * each
        members[row, new] += n
    return members
