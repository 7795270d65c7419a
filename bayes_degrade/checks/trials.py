"""Fits to simulated records whose truth is known."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from bayes_degrade.arguments import check_whole
from bayes_degrade.arrays import (
    Draws,
    FloatArray,
    IntArray,
    count_draws,
    join_sorted,
    thin_draws,
    with_axis,
)
from bayes_degrade.checks.sensitivity import main_parameters
from bayes_degrade.errors import InputError, unwarned
from bayes_degrade.inference.analyst import NEEDS_REFIT
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.fitting import estimate
from bayes_degrade.inference.labelled import labelled
from bayes_degrade.inference.sampling import Sampling
from bayes_degrade.interval_mass import interval_ends
from bayes_degrade.model.binding import Binding
from bayes_degrade.model.covariates.timeline import GROUP
from bayes_degrade.model.model import Model
from bayes_degrade.model.observation import STARTS
from bayes_degrade.model.priors.melding import draws_at
from bayes_degrade.prediction.fleet import Fleet
from bayes_degrade.prediction.life import remaining_life
from bayes_degrade.prediction.simulation import Times, checked_schedules, simulated
from bayes_degrade.processes.parameters import Effects, Parameter
from bayes_degrade.processes.protocol import Lifetime
from bayes_degrade.records import attributes
from bayes_degrade.records.reading.inspections import read_inspections
from bayes_degrade.records.reading.sources import Source
from bayes_degrade.records.tables import MOST_ROWS
from bayes_degrade.records.work import Jobs

N_RANKED = 99
ROUGH_R_HAT = 1.1
NO_JOBS = (
    "The simulated assets have no work, so nothing is learned of it. Give records with a table of "
    "work, and each simulated asset gets the jobs of a real one."
)
EXACT_JOBS = (
    "Each simulated asset has the jobs of a real one, at exact times with no lag, and whatever its "
    "own ratings. The real records may say less of the work's effects."
)


class Outcome(NamedTuple):
    """One run. ``quantities`` has a row for each: its truth, its rank and its posterior."""

    quantities: pd.DataFrame
    lives: tuple[int, int, float]
    """The assets whose true remaining life fell in its 90% interval, all that have one, and the
    number that those intervals should hold."""
    doubtful: bool


@dataclass(frozen=True, eq=False)
class Roster:
    """Assets to simulate: their number, their schedules and their covariates."""

    assets: int
    schedules: list[FloatArray]
    covariates: Source | None
    warnings: tuple[str, ...] = ()
    jobs: pd.DataFrame | None = None
    """Any work: the position of its ``asset``, its ``action``, and the age as its ``time``."""

    @classmethod
    def like(
        cls, fit: Fit, assets: int | None, times: Times | None, covariates: Source | None
    ) -> "Roster":
        """Whatever is not given is as in the fit's records."""
        if fit.analyst:
            raise InputError(f"a simulation study {NEEDS_REFIT}. Pass a Model instead.")
        if fit.records is None and (assets is None or times is None):
            raise InputError(
                "there is no schedule to simulate. Give `assets` and `times`, or records."
            )
        if fit.records is None:
            assert assets is not None
            schedules = checked_schedules(times, assets)
            return cls(assets, schedules, covariates, (NO_JOBS,) * bool(fit.model.work))
        ratings, patterns, doubts = fit.binding.histories.ratings, fit.binding.patterns, []
        count = fit.binding.histories.count[ratings.last]
        assets = round(count.sum()) if assets is None else assets
        check_whole("assets", assets, 1, MOST_ROWS)
        # Evenly spread over the assets, each as often as its count.
        order = np.random.default_rng(0).permutation(len(count))
        marks = (np.arange(assets) + 0.5) / assets * count.sum()
        order = order[np.searchsorted(count[order].cumsum(), marks)]
        age = attributes.age(ratings)
        if times is None:
            own = (np.split(a, ratings.last[:-1] + 1) for a in (ratings.time, age))
            every = [t - t[0] + np.fmax(old[0], 0.0) for t, old in zip(*own, strict=True)]
            times = [every[at] for at in order]
            if np.isnan(age).mean() > 0.5:
                doubts.append(
                    "The records have no ages, so each simulated asset is new at its first visit. "
                    "An older fleet would say more of the later states. Name `built` under [data], "
                    "or give `times` as ages."
                )
        if patterns and covariates is None:
            rows = patterns.latest().iloc[order].rename(columns=lambda n: n.removeprefix(GROUP))
            covariates = rows.loc[:, ~rows.columns.duplicated()].fillna(fit.reference)
        schedules, jobs = checked_schedules(times, assets), None
        if (work := fit.binding.work) is not None:
            new = (ratings.time - np.fmax(age, 0.0))[ratings.first]
            jobs = _jobs_like(work, order, new, [schedule[-1] for schedule in schedules])
        doubts += [NO_JOBS if jobs is None else EXACT_JOBS] * bool(fit.model.work)
        return cls(assets, schedules, covariates, tuple(doubts), jobs)

    def simulated(
        self, fit: Fit, rng: np.random.Generator, to_failure: bool = False
    ) -> tuple[pd.DataFrame, pd.DataFrame | None, FloatArray]:
        """Their ratings, their table of work if they have any, and their lives."""
        work = None

        def dated(names: pd.Index, new: FloatArray) -> pd.DataFrame:
            nonlocal work
            jobs = cast(pd.DataFrame, self.jobs)
            work = jobs.assign(asset=names[jobs["asset"]], time=jobs["time"] + new[jobs["asset"]])
            return work

        fleet = self.assets, self.schedules, rng, self.covariates
        table, lives = simulated(fit, *fleet, to_failure, None if self.jobs is None else dated)
        return table, work, lives


@dataclass(frozen=True, eq=False)
class Experiment:
    """One fleet, simulated and fitted many times. It can be sent to another process.

    Default priors scale with the records. So that all runs share one, it is that of a pilot.
    """

    source: Fit
    fleet: Roster
    from_prior: bool
    """Whether the truth is drawn from that prior, or else from the draws of ``source``."""
    method: str
    sampling: Sampling

    def pilot(self) -> tuple[Binding, Roster]:
        """Its binding, and the fleet with the covariates that it had."""
        source, fleet = self.source, self.fleet
        # The draw whose stays are nearest their medians, as the medians need not fit together.
        stays = pd.DataFrame(source.time_in_state(source.draws)).rank(pct=True)
        typical = _one_draw(source, int(((stays - 0.5) ** 2).sum(axis=1).argmin()))
        model = _with_plain_work(source.model)
        typical = dataclasses.replace(typical, model=model)
        table, work, _ = fleet.simulated(typical, np.random.default_rng(0))
        if model.covariates and source.design:  # The same reference asset, in groups of its own.
            covariates = dataclasses.replace(
                model.covariates, reference=dict(source.design.reference)
            )
            model = dataclasses.replace(model, covariates=covariates)
        if model.exits:  # The simulated records say who left, and their schedules end anyhow.
            model = dataclasses.replace(model, data=dataclasses.replace(model.data, lapsed=None))
        binding = Binding(model, read_inspections(table, model.data, work=work))
        if binding.patterns and fleet.covariates is None:
            fleet = dataclasses.replace(fleet, covariates=table.drop_duplicates(table.columns[0]))
        return binding, fleet

    def __call__(self, seed: int) -> Outcome | str:
        """The outcome of one run, or why it failed."""
        with unwarned():
            try:
                return self._run(np.random.default_rng(seed), seed)
            except (InputError, ArithmeticError, RuntimeError, np.linalg.LinAlgError) as error:
                return str(error)

    def _run(self, rng: np.random.Generator, seed: int) -> Outcome:
        pilot, fleet = self.pilot()
        truth = self._truth(pilot, rng)
        truth = dataclasses.replace(truth, model=_with_plain_work(truth.model))
        table, work, lives = fleet.simulated(truth, rng, to_failure=True)
        records = read_inspections(table, pilot.model.data, work=work)
        binding = Binding(pilot.model, records, design=pilot.design)
        binding.parameters = _with_priors_of(pilot.parameters, binding.parameters)
        fit = estimate(binding, self.method, self.sampling, seed, False, may_retry=False)

        checks = fit.diagnostics
        doubtful = not fit.trusted
        if checks.max_r_hat is not None:
            n_diverged = (checks.divergences or 0) / count_draws(fit.draws)
            doubtful = checks.max_r_hat > ROUGH_R_HAT or n_diverged > 0.01
        return Outcome(_ranked(truth, fit, rng), _covered(fit, lives), doubtful)

    def _truth(self, pilot: Binding, rng: np.random.Generator) -> Fit:
        if not self.from_prior:
            return _one_draw(self.source, int(rng.integers(count_draws(self.source.draws))))
        melded = pilot.prior
        point = melded.points[[rng.integers(len(melded.points))]]
        values = draws_at(melded.prior, point, lambda size: rng.standard_normal((1, size)))
        posterior = labelled(pilot.parameters, with_axis(values))
        return Fit(model=pilot.model, method="prior", posterior=posterior, design=pilot.design)


def _jobs_like(jobs: Jobs, order: IntArray, new: FloatArray, ends: list[float]) -> pd.DataFrame:
    """The jobs of the real assets in this ``order``, which were ``new`` then, up to the ages at
    which the schedules end. Each gets a time of its own within its year."""
    asset, job = join_sorted(jobs.asset, order)
    margin = np.maximum(jobs.time - jobs.earliest, 1e-3)[job]
    age = (jobs.time - new[jobs.asset])[job] + np.random.default_rng(0).uniform(-margin, margin)
    action = np.array(list(jobs.kinds.columns))[jobs.kind[job]]
    found = pd.DataFrame({"asset": asset, "time": age, "action": action})
    return found[(age > 0) & (age < np.array(ends)[asset % len(ends)])]


def _with_plain_work(model: Model) -> Model:
    """The model as it reads a simulated table of work, which the ratings show at once."""
    if not (model.work or model.data.work):
        return model
    work = {k: dataclasses.replace(w, column=None, lag=0.0) for k, w in (model.work or {}).items()}
    data = dataclasses.replace(model.data, work=None, work_columns=None)
    return dataclasses.replace(model, work=work, data=data)


def _one_draw(fit: Fit, at: int) -> Fit:
    chain, draw = divmod(at, fit.posterior.sizes["draw"])
    return dataclasses.replace(fit, posterior=fit.posterior.isel(chain=[chain], draw=[draw]))


def _with_priors_of(pilot: Sequence[Parameter], own: Sequence[Parameter]) -> list[Parameter]:
    known = {(p.name, p.labels): p for p in pilot if not isinstance(p, Effects)}
    return [known.get((p.name, p.labels), p) for p in own]


def _covered(fit: Fit, lives: FloatArray) -> tuple[int, int, float]:
    """``Outcome.lives``. An interval has both its ends, and so over 90% in it if they are whole
    steps or infinite."""
    found = remaining_life(fit, within=[1.0])
    # An asset that may well have failed has a life of 0 with a probability of its own.
    wanted = (found["q05"] > 0).to_numpy()
    lower, upper = ends = found.loc[wanted, ["q05", "q95"]].to_numpy().T
    inside = (lower <= lives[wanted] * (1 + 1e-9)) & (lives[wanted] <= upper * (1 + 1e-9))
    below, up_to = np.full(len(lower), 0.05), np.full(len(lower), 0.95)
    if (step := fit.model.process.step) or np.isinf(lower).any():
        outlook, case = Fleet.of(fit, origin="own").outlook
        if step:
            steps = np.rint(np.nan_to_num(ends, posinf=step) / step) - [[1], [0]]
            below, up_to = (_failed_by_own(outlook, case[wanted], step * own) for own in steps)
        below = np.where(np.isinf(lower), outlook.chance_of_failure()[case[wanted]], below)
    expected = np.where(np.isinf(upper), 1.0, up_to) - below
    return int(inside.sum()), len(lower), float(expected.sum())


def _failed_by_own(outlook: Lifetime, case: IntArray, time: FloatArray) -> FloatArray:
    """(asset,): the probability that each has failed by a time of its own."""
    found = np.empty(len(case))
    for some in np.array_split(np.argsort(time), len(case) // 256 + 1) if len(case) else ():
        times, column = np.unique(time[some], return_inverse=True)
        cases, row = np.unique(case[some], return_inverse=True)
        found[some] = outlook.failed_by(times, cases)[row, column]
    return found


def _quantities(fit: Fit, draws: Draws) -> dict[tuple[str, str], FloatArray]:
    states = fit.model.states.names
    found = {
        "mean_life": (states[:1], fit.reference_asset.mean_lives(draws)[:, :1]),
        "time_in_state": (states[:-1], fit.time_in_state(draws)[:, :-1]),
    } | main_parameters(fit, draws)
    return {
        (name, label): values
        for name, (labels, own) in found.items()
        for label, values in zip(labels, own.T, strict=True)
        if name not in STARTS
    }


def _ranked(truth: Fit, fit: Fit, rng: np.random.Generator) -> pd.DataFrame:
    """A rank is a share from 0 to 1, spread at random over its ties so that it is continuous."""
    true, rows = _quantities(truth, truth.draws), []
    for key, values in _quantities(fit, thin_draws(fit.draws, 4 * N_RANKED)).items():
        if key in true and len(np.unique(values)) > 1:
            some = thin_draws({"": values}, N_RANKED)[""]
            below, tied = (some < true[key][0]).sum(), (some == true[key][0]).sum()
            rank = (below + rng.random() * (tied + 1)) / (len(some) + 1)
            ends = np.quantile(values, sorted([0.5, *interval_ends()]), method="nearest")
            rows.append([*key, true[key][0], rank, *ends])
    return pd.DataFrame(
        rows, columns=["quantity", "label", "truth", "rank", "lower", "estimate", "upper"]
    )
