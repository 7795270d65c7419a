"""The fleet at time 0: where each asset stands among the nodes of the yearly problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from bayes_degrade.arrays import (
    UNTHINNED,
    Draws,
    FloatArray,
    IntArray,
    affordable_draws,
    chunks,
    take_draws,
    unique_rows,
)
from bayes_degrade.errors import InputError
from bayes_degrade.maintenance.classes import Classes, Paces, clusters, reference_class
from bayes_degrade.maintenance.formulations import Yearly
from bayes_degrade.maintenance.plan import Plan
from bayes_degrade.maintenance.raking import without_work
from bayes_degrade.maintenance.recorded_work import time_left
from bayes_degrade.prediction.curves import steady_draws
from bayes_degrade.prediction.fleet import Fleet
from bayes_degrade.text import counted, percent

FIRST_CLASSES, WITH_CLOCKS, FIRST_COHORTS, MOST_DOUBLINGS = 8, 3, 8, 3
MOST_STARTS = 4_000_000
"""Assets times draws, for the states at time 0."""
MOST_VARIABLES = 30_000
"""Classes are not refined to a programme of more than about this size."""
TOO_MANY_VARIABLES = 3_000_000
"""A programme of more than about this size is refused."""
MOST_WITH_PROTECTIONS = 60_000
"""The size past which countdowns are made coarse. Few nodes are reached under every one."""
MOST_REGIMES = 48
"""Under drift, classes with a memory are not refined to more sets of rates than this."""
SMALL_ERROR, SMALL_SHARE, LARGE_ERROR = 0.001, 0.01, 0.02
"""The mean error in assets' probabilities of failure is small under the first, or under the second
as a share of those probabilities. Over the third it gets a warning."""
SMALL_GAP, LARGE_GAP = 0.005, 0.02
"""Relative to the forecast's shares. Past the first the programme is raked; past the second even
then, it gets a warning."""


@dataclass(frozen=True, eq=False)
class Assets:
    """Each row stands for ``count`` like assets, each of which has the size ``weight``."""

    yearly: Yearly
    names: pd.Index
    count: FloatArray
    weight: FloatArray
    node: IntArray
    """(row, cell): where it would be in each."""
    chance: FloatArray
    """(row, cell): the probabilities at time 0."""
    n_cohorts: int = FIRST_COHORTS
    forecast: FloatArray | None = None
    """(class, year + 1, state): the shares with no work, if the programme is raked to them."""
    error: float = 0.0
    """The mean absolute error of the assets' probabilities of failure, by their classes."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def size(self) -> float:
        return float(self.count @ self.weight)

    @property
    def share(self) -> FloatArray:
        """(row,): its part of the fleet."""
        return self.count * self.weight / self.size

    @cached_property
    def cohort(self) -> IntArray:
        """``node``, with the clocks in each state rounded to a few."""
        kind, cover, clock, state = np.unravel_index(self.node, self.yearly.shape)
        for own, chance in zip(clock.T, self.chance.T, strict=True):
            if (amount := self.share * chance).any():
                clocks, level = np.unique(own[chance > 0], return_inverse=True)
                sizes = np.bincount(level, amount[chance > 0]).astype(np.float64)
                band, middle = clusters(1.0 * clocks[:, np.newaxis], sizes, self.n_cohorts)
                own[chance > 0] = clocks[middle[band[level]]]
        return np.ravel_multi_index((kind, cover, clock, state), self.yearly.shape)

    @cached_property
    def start(self) -> FloatArray:
        """(node,): the share of the fleet that is there at time 0."""
        amount = self.share[:, np.newaxis] * self.chance
        return np.bincount(self.cohort.ravel(), amount.ravel(), int(np.prod(self.yearly.shape)))  # type: ignore[return-value]

    def start_by_draw(self) -> tuple[IntArray, FloatArray]:
        """Some draws of the yearly problem, and ``start`` under each (draw, node).

        The states at time 0 depend on the parameters where they are hidden or were not just seen.
        """
        plan, picks = self.yearly.plan, self.yearly.picks
        is_known = plan.fleet.assets is not None or (self.chance.max(axis=1) == 1).all()
        if np.ptp(picks) == 0 or is_known:
            return np.arange(len(picks)), np.tile(self.start, (len(picks), 1))
        n_draws = min(max(MOST_STARTS // len(self.count), UNTHINNED), len(picks))
        some, found = np.arange(n_draws) * len(picks) // n_draws, []
        for part in np.array_split(picks[some], -(-n_draws // UNTHINNED)):
            total = np.zeros((len(self.start), len(part)))
            fleet = replace(plan.in_service, draws=take_draws(plan.in_service.all_draws, part))
            outlook, case = plan.cells.outlook(fleet.outlook[0]), fleet.outlook[1]
            for rows in chunks(len(case), len(part) * self.chance.shape[1]):
                cases, place = np.unique(case[rows], return_inverse=True)
                chance = outlook.states_at(cases, np.zeros(len(cases)))[:, place]
                amount = (chance * self.share[rows, np.newaxis]).reshape(len(part), -1)
                nodes = self.cohort[rows].ravel()
                places = np.ones(len(nodes)), (nodes, np.arange(len(nodes)))
                total += csr_array(places, (len(total), len(nodes))) @ amount.T
            found.append(total.T)
        return some, np.concatenate(found)

    @property
    def variance_factors(self) -> tuple[FloatArray, FloatArray]:
        """(row,), twice: as a ``Fleet`` has them."""
        if self.yearly.plan.fleet.assets is None:
            return self.yearly.plan.in_service.variance_factors
        return self.share / self.size, 0 * self.share

    @cached_property
    def unworked(self) -> tuple[FloatArray, FloatArray]:
        """The programme's probabilities (year, move), and its shares (year + 1, state) if it does
        no work."""
        return without_work(self.yearly, self.start, self.forecast)


def place_assets(plan: Plan) -> Assets:
    """Those that [fleet] counts, or else those of the fit's records that are in service."""
    reference = steady_draws(plan.fit, "plans")
    times = np.arange(plan.fleet.years + 1, dtype=np.float64) * plan.year
    if not plan.has_fleet:
        raise InputError(
            "there are no assets to plan for. Give the plan `records`, or the number in each "
            f"state under [fleet], as in `assets = {{ {plan.states.order[0]} = 100 }}`."
        )
    if plan.fleet.assets is not None:
        return _matching(*_counted(plan, reference, times))
    fleet = plan.in_service
    assets = _refined(plan, fleet, Paces(plan, fleet, reference))
    kind = assets.node[:, 0] // int(np.prod(assets.yearly.shape[1:]))
    members = (np.flatnonzero(kind == each) for each in range(assets.yearly.shape[0]))
    forecast = np.array([fleet.expected_shares(times, False, own).mean(axis=0) for own in members])
    return _matching(replace(assets, notes=(*fleet.notes, *assets.notes)), forecast)


def _counted(plan: Plan, reference: Draws, times: FloatArray) -> tuple[Assets, FloatArray]:
    """So many of the reference asset in each state, and their forecast."""
    states = plan.states
    count = states.spread_over(plan.fleet.assets, "`assets` under [fleet]")  # type: ignore[arg-type]
    if not count.any():
        raise InputError("`assets` under [fleet] has none. Give a number above 0 for a state.")
    regimes, course = reference_class(plan, reference)
    yearly = _sized(Yearly(plan, regimes, plan.age, course), 1)
    kept, each, age = count > 0, np.arange(len(states)), plan.age * yearly.by_age
    clock = int(yearly.clock_at(np.array(plan.age))) * yearly.by_age
    node = np.tile(clock * len(plan.cells) + np.arange(len(plan.cells)), (kept.sum(), 1))
    names = pd.Index([f"in state {name}" for name in states.names])[kept]
    if plan.fit.model.drift:
        outlook = plan.fit.reference_asset.outlook(affordable_draws(plan.fit.draws, 1024), age)
        matrices = outlook.states_by_draw(times, each, False).swapaxes(1, 2)
    else:
        matrices = plan.fit.model.dynamics.transition_probabilities(
            affordable_draws(reference, 1024), times, False, each == each[-1], age
        )
    assets = Assets(yearly, names, count[kept], np.ones(kept.sum()), node, plan.cells.entry[kept])
    return assets, (count / count.sum() @ matrices.mean(axis=0))[np.newaxis]


def _refined(plan: Plan, fleet: Fleet, paces: Paces) -> Assets:
    """With the classes and the cohorts doubled for as long as that helps, and can be afforded."""
    (outlook, case), n_years = fleet.outlook, plan.fleet.years
    has_clock, years = bool(plan.fit.model.dynamics.clock), sorted({(n_years + 1) // 2, n_years})
    own = outlook.failed_by(plan.year * np.array(years, np.float64))[case]
    best, worst, present = None, 0.0, _present(plan, fleet)
    for doubling in range(MOST_DOUBLINGS + 1):
        classes = paces.classes((WITH_CLOCKS if has_clock else FIRST_CLASSES) << doubling)
        n_cohorts = FIRST_COHORTS << doubling
        if best:
            size = _size(
                plan, len(classes.course), min(len(classes.course) * n_cohorts, len(fleet))
            )
            is_dear = (
                has_clock and best.yearly.has_many_rates and len(classes.regimes) > MOST_REGIMES
            )
            if is_dear or size * best.yearly.shape[1] > MOST_VARIABLES:
                break
        assets = _placed(plan, fleet, present, classes, n_cohorts)
        failed = assets.yearly.failed_by(years, assets.cohort)
        errors = np.abs(np.einsum("rs,rst->rt", assets.chance, failed) - own).max(axis=1)
        assets = replace(assets, error=float(assets.share @ errors))
        if best and assets.error > 0.9 * best.error:
            break
        best, worst = assets, errors.max()
        is_small = assets.error < max(SMALL_ERROR, SMALL_SHARE * float(assets.share @ own[:, -1]))
        is_finest = classes.is_exact and (assets.cohort == assets.node).all()
        if is_finest or (is_small and worst < 5 * LARGE_ERROR):
            break
    assert best is not None
    if worst < 1e-6 or (is_finest and not has_clock and best.error < SMALL_SHARE):
        return best
    said = (
        f"The programme follows the assets as {counted(best.yearly.shape[0], 'class', 'classes')} "
        f"that will wear alike{', each in a few cohorts' * has_clock}. Against each asset's own "
        f"forecast, its probability of failure with no work is off by {best.error:.2g} on average, "
        f"and by {worst:.2g} at most."
    )
    if best.error < LARGE_ERROR:
        return replace(best, notes=(said,))
    remedy = " So the work list is rough. Plan for fewer `years`, or for like assets apart."
    return replace(best, warnings=(said + remedy,))


def _size(plan: Plan, n_classes: int, n_cohorts: int) -> int:
    """About how many variables the programme has for each protection. Those of a grid of levels
    have many more moves, and count three times."""
    n_years = plan.fleet.years
    size = n_cohorts + n_classes * n_years if plan.fit.model.dynamics.clock else n_classes
    return size * n_years * int(np.isfinite(plan.cell_costs).sum()) * (3 if plan.grid else 1)


def _sized(yearly: Yearly, n_cohorts: int) -> Yearly:
    """With no more protections than the programme has room for."""
    size = _size(yearly.plan, len(yearly.course), n_cohorts)
    if size > TOO_MANY_VARIABLES:
        raise InputError(
            f"a programme of {yearly.plan.fleet.years} years would have about {size:,} variables, "
            f"and the limit is {TOO_MANY_VARIABLES:,}. Lower `years` under [fleet], or use fewer "
            "states or actions. What follows the last year is still costed, without a budget."
        )
    room = MOST_WITH_PROTECTIONS // size
    return replace(yearly, most_protections=min(room, yearly.most_protections))


def _present(plan: Plan, fleet: Fleet) -> FloatArray:
    """(asset, cell): the probabilities at time 0."""
    found, least = fleet.present, 1e-9
    if plan.grid:
        (outlook, case), least = fleet.thinned(UNTHINNED).outlook, 1e-5
        found = plan.grid.outlook(outlook).present_states()[case]
    found = np.where(found > least, found, 0.0)
    return found / found.sum(axis=1, keepdims=True)


def _placed(
    plan: Plan, fleet: Fleet, chance: FloatArray, classes: Classes, n_cohorts: int
) -> Assets:
    age = np.nan_to_num(fleet.age)
    held = time_left(fleet, [own.kind for own in plan.slowings])
    yearly = Yearly(plan, classes.regimes, age.max(), classes.course, held=held)
    yearly = _sized(yearly, min(len(classes.course) * n_cohorts, len(fleet)))
    kind = classes.kind * yearly.shape[1] + yearly.protections.start
    clock = yearly.clock_at(age)[:, np.newaxis]
    if yearly.n_clocks > 1 and not yearly.by_age:
        clock = _times_in_state(yearly, fleet, kind)
    n_states = yearly.shape[-1]
    node = (kind[:, np.newaxis] * yearly.n_clocks + clock) * n_states + np.arange(n_states)
    return Assets(yearly, fleet.names, fleet.count, fleet.weight, node, chance, n_cohorts)


def _times_in_state(yearly: Yearly, fleet: Fleet, kind: IntArray) -> IntArray:
    """(asset, state): the clock. In the state that was likeliest at the last rating, it is the one
    that brings the asset's probabilities of failure nearest to the fit's own.

    ``kind`` (asset,) is its class and its protection together.
    """
    (outlook, case), steps, year = fleet.outlook, 2 ** np.arange(8), yearly.plan.year
    if fleet.fit.model.drift:  # A class follows it only to the plan's end.
        steps = steps[1:][steps[1:] <= max(yearly.plan.fleet.years, 4)]
    table = yearly.failed_by(steps.tolist()).reshape(-1, *yearly.shape[2:], len(steps))
    stayed = np.eye(yearly.shape[-1], dtype=bool)[fleet.when_rated.argmax(axis=1)]
    # Of those that have entered a state since, the early ones are likelier to have left it.
    entered = yearly.clock_at(fleet.delay // (2 * year) * year)
    wanted, (alike, first), found = (
        outlook.failed_by(year * steps.astype(float)),
        unique_rows(case, kind),
        [],
    )
    for rows in (first[part] for part in chunks(len(first), table[0].size)):
        present, own = fleet.present[rows], table[kind[rows]]
        moved = np.einsum("as,ast->at", present * ~stayed[rows], table[kind[rows], entered[rows]])
        gaps = np.einsum("as,akst->akt", present * stayed[rows], own)
        gaps += (moved - wanted[case[rows]])[:, np.newaxis]
        found.append((gaps**2).sum(axis=2).argmin(axis=1))
    return np.where(stayed, np.concatenate(found)[alike, np.newaxis], entered[:, np.newaxis])


def _matching(assets: Assets, forecast: FloatArray) -> Assets:
    """Raked to the ``forecast`` with no work, unless that is not needed. A measured level is not
    raked, as the odds of a band say nothing of the moves within it."""
    plan, whole = assets.yearly.plan, forecast.sum(axis=0)

    def gap(own: Assets) -> float:
        gaps = np.abs(own.unworked[1] - whole)
        return float((gaps if plan.grid else gaps / (whole + 1e-3)).max())

    if gap(assets) < SMALL_GAP:
        return assets
    reason = "The parameters are very uncertain, or the assets differ much."
    if (plan.fit.model.dynamics.graph.edges(repairs=False)[0] == len(plan.states) - 1).any():
        reason = "In a plan failure lasts until work is done, but the model's transitions end it."
    elif plan.grid:
        reason += " Or a few are near failure, and the grid has their levels only to a cell."
    else:
        assets = replace(assets, yearly=assets.yearly.with_treated_apart(), forecast=forecast)
    if gap(assets) < LARGE_GAP:
        return assets
    said = (
        f"With no work, the programme's shares would differ from the forecast's by up to "
        f"{percent(np.abs(assets.unworked[1] - whole).max())} of the fleet. {reason}"
    )
    return replace(assets, warnings=(*assets.warnings, said))
