"""Simulation-based calibration (Talts et al., 2018), and the size of a study."""

import dataclasses
import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayes_degrade.arguments import check_among, check_positive, check_whole, checked_seed
from bayes_degrade.checks.trials import Experiment, Outcome, Roster
from bayes_degrade.display import as_html
from bayes_degrade.errors import InputError, gathered_warnings, unwarned, warn_of
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.sampling import Sampling
from bayes_degrade.inference.unfitted import as_fit, prior
from bayes_degrade.interval_mass import interval_mass, takes_ci_prob
from bayes_degrade.model.binding import Records
from bayes_degrade.model.components.joint import refuse_joint
from bayes_degrade.model.model import Model
from bayes_degrade.prediction.breakdowns import stacked
from bayes_degrade.prediction.simulation import Times
from bayes_degrade.progress import counting
from bayes_degrade.records.reading.sources import Source
from bayes_degrade.tasks import each_result, reason
from bayes_degrade.text import counted, listing

LEVEL = 0.01
"""For the test of all the quantities together."""
MOST_RUNS = 100_000
SIMPLE_SAMPLE = (
    "The simulated assets are a simple random sample of the population, by default of the survey's "
    "effective sample size. They have no sampling weights, so this says nothing of the sandwich, "
    "and unequal weights usually need more assets."
)


@dataclass(frozen=True, eq=False)
class Calibration:
    """What fits to simulated records made of the truth. ``calibrate`` makes one.

    Attributes
    ----------
    runs
        For each ``run``, ``quantity`` and ``label``: the ``truth``, its ``rank`` among the draws
        as a share, the ``estimate``, and the ``lower`` and ``upper`` ends of the 95% interval.
    lives
        For each run: the ``assets`` that had not failed, how many of their true remaining lives
        were ``inside`` the 90% interval, and how many were ``expected`` there.
    assets, visits
        The number of assets in a run, and the mean number of visits to each.
    """

    runs: pd.DataFrame
    lives: pd.DataFrame
    assets: int
    visits: float
    seed: int
    warnings: tuple[str, ...] = ()
    ci_prob: float = field(default_factory=interval_mass)

    def _repr_html_(self) -> str:
        return as_html("Calibration", {"": self.summary}, [*self.verdicts, *self.warnings])

    def __repr__(self) -> str:
        return "\n".join([str(self.summary.round(3)), *self.verdicts, *self.warnings])

    @property
    def summary(self) -> pd.DataFrame:
        """By quantity and label: the ``p_value`` of a Kolmogorov-Smirnov test that its ranks are
        uniform; the ``coverage`` of its 90% interval; and its ``precision``, the median of the
        half-width of its 95% interval over its estimate."""
        from scipy.stats import kstest

        runs = self.runs
        with np.errstate(all="ignore"):
            widths = (runs["upper"] - runs["lower"]) / (2 * runs["estimate"].abs())
        table = runs.assign(
            coverage=runs["rank"].between(0.05, 0.95), precision=widths.fillna(np.inf)
        )
        return table.groupby(["quantity", "label"], sort=False).agg(
            p_value=("rank", lambda ranks: kstest(ranks, "uniform").pvalue),
            coverage=("coverage", "mean"),
            precision=("precision", "median"),
        )

    @property
    def p_value(self) -> float:
        """For all the ranks together, by Bonferroni's bound."""
        each = self.summary["p_value"]
        return float(min(each.min() * len(each), 1.0))

    @property
    def life_coverage(self) -> tuple[float, float]:
        """The share of true remaining lives within their 90% intervals, and its standard error."""
        inside, assets = self.lives["inside"], self.lives["assets"]
        if not assets.sum():
            return math.nan, math.nan
        share = inside.sum() / assets.sum()
        return share, (inside - share * assets).std() * np.sqrt(len(assets)) / assets.sum()

    @property
    def expected_life_coverage(self) -> float:
        """The share that those intervals should hold. It is over 90% if lives are whole steps, as
        an interval includes both its ends, or if an interval has no upper end."""
        assets = self.lives["assets"]
        expected = self.lives.get("expected", 0.9 * assets)
        return float(expected.sum() / assets.sum()) if assets.sum() else math.nan

    @property
    def precision(self) -> float:
        """That of a new asset's mean life. It is infinite if failure is not certain."""
        found = self.summary["precision"]
        return float(found["mean_life"].iloc[0]) if "mean_life" in found else math.inf

    def assets_for(self, precision: float) -> float:
        """About how many assets on this schedule give that precision, such as 0.1 for 10%.

        The width of an interval in logs falls as the root of their number. That flatters a fleet
        so small that the prior sets the width, so run again at the number that it gives.
        """
        ratio = np.arcsinh(self.precision) / np.arcsinh(check_positive("precision", precision))
        return float(np.ceil(self.assets * ratio**2))

    @property
    def verdicts(self) -> list[str]:
        """In words."""
        (share, error), due = self.life_coverage, self.expected_life_coverage
        each, found = self.summary["p_value"], []
        if self.p_value < LEVEL:
            worst = listing((" ".join(key) for key in each.index[each * len(each) < LEVEL]), 5)
            found.append(
                f"The ranks of {worst} are not uniform, so those posteriors are not right."
            )
        else:
            found.append(
                f"The ranks pass for uniform, with p = {self.p_value:.2f} for all together."
            )
        if not math.isnan(share):
            more = f" With both their ends, they should hold {due:.1%}."
            found.append(
                f"The 90% intervals for remaining life hold {share:.1%} of the true lives, with a "
                f"standard error of {error:.1%}.{more * (due > 0.9005)}"
            )
        if math.isfinite(self.precision):
            found.append(
                f"{counted(self.assets, 'asset')} with {self.visits:.3g} visits each typically "
                f"give the mean life to within {self.precision:.0%}."
            )
        return found


@takes_ci_prob
def calibrate(
    model: Model,
    records: Records | None = None,
    *,
    assets: int | None = None,
    times: Times | None = None,
    covariates: Source | None = None,
    runs: int = 100,
    seed: int | None = None,
    chains: int = 2,
    draws: int = 200,
    tune: int = 200,
    executor: Executor | None = None,
    progress: bool = True,
    ci_prob: float | None = None,
) -> Calibration:
    """Draw a truth from the prior, simulate records, fit them by NUTS, and rank the truth; often.

    If the posterior is right, each rank is uniform. Any given ``parameters`` are ignored.

    Parameters
    ----------
    model
        Its priors give the truths, so state some that are plausible.
    records
        Real records, whose number of assets, ages at inspection and covariates are the default.
    assets, times, covariates
        As for ``simulate``.
    runs
        How many times. Each takes as long as a short fit.
    seed, chains, draws, tune, progress
        As for ``fit``.
    executor
        As for ``fit_groups``. It does not change the results.

    Examples
    --------
    >>> known = bd.Model(model.states, priors={"time_in_state": {"lower": 4, "upper": 16}})
    >>> found = bd.calibrate(known, assets=50, times=[0, 5, 10], runs=2, seed=1, progress=False)
    >>> list(found.summary), len(found.lives)
    (['p_value', 'coverage', 'precision'], 2)
    """
    refuse_joint(model)
    if not isinstance(model, Model):
        raise InputError(f"the model is a {type(model).__name__}. Pass a Model, such as fit.model.")
    with gathered_warnings() as said:
        source = prior(dataclasses.replace(model, parameters=None), records)
    fleet, sampling = (
        Roster.like(source, assets, times, covariates),
        Sampling("nutpie", chains, draws, tune),
    )
    found = _repeat(
        Experiment(source, fleet, True, "nuts", sampling), runs, seed, executor, progress
    )
    if model.hides_states and model.process.start != "new":
        said.append(
            "The simulated assets are new at age 0, which the prior on their first true states "
            'does not know. So the ranks are only nearly uniform, unless `start = "new"`.'
        )
    found = dataclasses.replace(found, warnings=(*said, *found.warnings))
    warn_of(*found.warnings)
    return found


@takes_ci_prob
def study_size(
    fit: Fit | Model,
    precision: float,
    *,
    assets: int | Sequence[int] | None = None,
    times: Sequence[Times] | Times | None = None,
    covariates: Source | None = None,
    method: Literal["nuts", "mle"] = "nuts",
    runs: int = 10,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
    ci_prob: float | None = None,
) -> pd.DataFrame:
    """How many assets and visits it takes to know a new asset's mean life to some precision.

    Each number of assets is tried with each schedule, on simulated records.

    Parameters
    ----------
    fit
        What is believed now: a fit, or a model with given parameters or priors. The simulated
        records are fitted under the model's own priors.
    precision
        The wanted half-width of the 95% interval, as a share of the estimate: 0.1 for 10%.
    assets, times
        One or more numbers of assets, and one or more schedules. By default they are the fit's.
    covariates, runs, seed, executor, progress
        As for ``calibrate``.
    method
        As for ``fit``.

    Returns
    -------
    DataFrame
        A row for each trial: its ``assets``, its ``visits`` to each, the age at the ``last_visit``,
        the median ``precision``, whether that is ``enough``, and the ``assets_needed``.

    Examples
    --------
    >>> truth = bd.Model(bd.States([1, 2]), parameters={"rate": [0.1]})
    >>> found = bd.study_size(truth, 0.2, assets=[50, 800], times=[0, 10], method="mle", runs=3)
    >>> found["enough"].tolist()
    [False, True]
    """
    check_positive("precision", precision)
    check_among("method", method, ["nuts", "mle"])
    several = isinstance(times, list | tuple) and len(times) and not np.isscalar(times[0])
    with unwarned():
        source = as_fit(fit)
    schedules: Any = times if several else [times]
    fleets = [
        Roster.like(source, size, schedule, covariates)
        for schedule in schedules
        for size in np.array(assets, dtype=object, ndmin=1)
    ]
    rows, sampling = [], Sampling("nutpie", 2, 200, 200)
    for fleet in fleets:
        found = _repeat(
            Experiment(source, fleet, False, method, sampling), runs, seed, executor, progress
        )
        for sentence in found.warnings:
            warn_of(f"With {counted(fleet.assets, 'asset')}: {sentence}")
        last = max(schedule[-1] for schedule in fleet.schedules)
        rows.append(
            [
                fleet.assets,
                found.visits,
                last,
                found.precision,
                found.precision <= precision,
                found.assets_for(precision),
            ]
        )
    return pd.DataFrame(
        rows, columns=["assets", "visits", "last_visit", "precision", "enough", "assets_needed"]
    )


def _repeat(
    experiment: Experiment, runs: int, seed: int | None, executor: Executor | None, progress: bool
) -> Calibration:
    check_whole("runs", runs, 2, MOST_RUNS)
    source, data = experiment.source, experiment.source.model.data
    if data.sampling_weight:
        model = dataclasses.replace(
            source.model, data=dataclasses.replace(data, sampling_weight=None)
        )
        binding = source.binding if source.records else None
        source = dataclasses.replace(source, model=model, known_binding=binding)
        experiment = dataclasses.replace(experiment, source=source)
    seed = checked_seed(seed)
    with unwarned():
        pilot = experiment.pilot()[0]
        _ = pilot.parameters  # What is wrong with every run is said once.
    seeds = np.random.SeedSequence(seed).generate_state(runs).tolist()
    coming = each_result(experiment, dict(enumerate(seeds)), executor)
    came = dict(counting(coming, "Fitting simulated records", runs, progress))
    results: list[Outcome | str] = [
        reason(own) if isinstance(own := came[n], Exception) else own for n in range(runs)
    ]
    done = {run: each for run, each in enumerate(results, 1) if isinstance(each, Outcome)}
    failed, doubts = (
        [each for each in results if isinstance(each, str)],
        [*experiment.fleet.warnings, *[SIMPLE_SAMPLE] * bool(data.sampling_weight)],
    )
    groups = pilot.design.groups if pilot.design else {}
    if few := [name for name, members in groups.items() if len(members) < experiment.fleet.assets]:
        doubts.append(
            f"More assets in the same groups ({listing(few)}) say little more of a typical group. "
            "So the number of assets for a precision holds only if the groups grow in number too."
        )
    if len(done) < 2:
        raise InputError(f"the simulated records could not be fitted: {failed[0]}")
    if failed:
        doubts.append(
            f"{len(failed):,} of the runs failed, which can bias the rest. The first: {failed[0]}"
        )
    if n_doubtful := sum(each.doubtful for each in done.values()):
        doubts.append(
            f"In {counted(n_doubtful, 'run')} the fit was not to be trusted. They count all the "
            "same. Longer chains, narrower priors or more assets would help."
        )
    tables, fleet = {run: each.quantities for run, each in done.items()}, experiment.fleet
    return Calibration(
        stacked(tables, "run"),
        pd.DataFrame(
            [each.lives for each in done.values()], list(done), ["inside", "assets", "expected"]
        ),
        fleet.assets,
        float(np.resize([*map(len, fleet.schedules)], fleet.assets).mean()),
        seed,
        tuple(doubts),
    )
