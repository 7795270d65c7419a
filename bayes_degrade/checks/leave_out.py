"""Cross-validation that leaves out whole assets: by importance sampling, or else by refitting."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit, logsumexp

from bayes_degrade.arguments import check_whole
from bayes_degrade.arrays import (
    BoolArray,
    Draws,
    FloatArray,
    IntArray,
    count_draws,
    thin_draws,
    unique_rows,
)
from bayes_degrade.display import as_html
from bayes_degrade.errors import InputError, warn_of
from bayes_degrade.inference.analyst import NEEDS_REFIT
from bayes_degrade.inference.fitted import Fit
from bayes_degrade.inference.fitting import estimate
from bayes_degrade.inference.own_effects import PASSES, OwnEffects
from bayes_degrade.inference.pointwise import Block, by_asset
from bayes_degrade.inference.sampling import Sampling
from bayes_degrade.inference.surveys import is_survey, unadjusted_draws
from bayes_degrade.inference.unfitted import as_fit
from bayes_degrade.inference.versions import smoothed_weights
from bayes_degrade.model.elements.observation import NO_DENSITY
from bayes_degrade.model.model import Model
from bayes_degrade.progress import working
from bayes_degrade.records import attributes
from bayes_degrade.text import counted, listing, number

FOLDS = 5
SCALED_WEIGHT = "scaled_weight"
FEWEST_DRAWS, MOST_DRAWS, BUDGET = 1000, 4000, 2e9
"""Between the first two, the draws are thinned so that their cost stays within the last."""
FEWEST_INTEGRATED = 250
"""The fewest draws, where each takes an integral over the assets' own effects."""


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """How well each asset's ratings are predicted from the other assets'.

    Attributes
    ----------
    assets
        Indexed by asset: its ``count``, the number of ``ratings`` scored, their log predictive
        probability ``elpd``, its own part ``p_loo`` of the effective number of parameters,
        ``pareto_k``, and the ``method``: "PSIS", "refit", "unreliable" or "unseen". A survey
        has its ``scaled_weight`` last, by which it counts in the sums.
    warnings
        What is in doubt.
    """

    assets: pd.DataFrame
    warnings: tuple[str, ...] = ()

    def _repr_html_(self) -> str:
        head, *rest = repr(self).splitlines()
        return as_html(head, {"The most surprising assets": self.surprising()}, rest)

    def __repr__(self) -> str:
        methods = listing(f"{n:,} {how}" for how, n in self.assets["method"].value_counts().items())
        head = f"elpd {self.elpd:,.1f} (standard error {self.se:,.1f}), p_loo {self.p_loo:,.1f}"
        return "\n".join([f"{head}. Assets: {methods}.", *self.warnings])

    @property
    def amounts(self) -> tuple[FloatArray, FloatArray]:
        """(asset,), twice: the counts, and the scaled sampling weights, which are 1 by default."""
        count = self.assets["count"].to_numpy()
        return count, np.asarray(self.assets.get(SCALED_WEIGHT, np.ones(len(count))))

    @property
    def elpd(self) -> float:
        """The sum over assets. Higher is better."""
        return float(self.assets["elpd"] @ np.multiply(*self.amounts))

    @property
    def se(self) -> float:
        """Its standard error."""
        return error_of_sum(self.assets["elpd"].to_numpy(), *self.amounts)

    @property
    def p_loo(self) -> float:
        """The effective number of parameters."""
        return float(self.assets["p_loo"] @ np.multiply(*self.amounts))

    def surprising(self, n: int = 10) -> pd.DataFrame:
        """The assets whose ratings were the least likely."""
        return self.assets.nsmallest(n, "elpd")


def loo(fit: Fit | Model, *, folds: int = FOLDS, progress: bool = True) -> LeaveOneOut:
    """Leave-one-asset-out cross-validation, by Pareto-smoothed importance sampling (PSIS).

    Each history's first rating is taken as given. To set models side by side use ``compare``,
    since they can differ in which ratings those are. With ``exits``, an asset's score includes its
    staying or leaving. In a survey an asset is left out with all
    of its sampling weight, from the pseudo-posterior as it was before the sandwich adjusted it.

    For a measured level the score is a density on the scale of the readings, and an effect that is
    one asset's alone is integrated out.

    Parameters
    ----------
    fit
        A fit with records. Those that it was not fitted to are simply predicted.
    folds
        Assets whose Pareto k is too high are dealt into at most so many folds, and the model is
        fitted again without each. With 0 they only get a warning.
    progress
        Whether to show progress bars.

    Examples
    --------
    >>> found = bd.loo(bd.fit(model, records, method="mle"))
    >>> round(found.p_loo), list(found.surprising(1))
    (2, ['count', 'ratings', 'elpd', 'p_loo', 'pareto_k', 'method'])
    """
    fit = as_fit(fit)
    check_folds(folds)
    found = leave_out(fit, fit.binding.observation.later, folds, progress)
    warn_of(*found.warnings)
    return found


def check_folds(folds: int) -> None:
    """Raise unless it is a number of folds, or 0."""
    check_whole("folds", folds, 0)
    if folds == 1:
        raise InputError("`folds` is 1, which could leave nothing to fit. Give 2 or more, or 0.")


def leave_out(
    fit: Fit,
    among: BoolArray,
    folds: int,
    progress: bool,
    most_draws: int = MOST_DRAWS,
    exits: bool = True,
) -> LeaveOneOut:
    """For the ratings ``among`` the fit's. With ``exits``, any staying or leaving is scored
    too. An asset with nothing to score has no row."""
    if fit.model.elements:
        raise InputError(NO_DENSITY)
    histories = fit.binding.histories
    ratings, learned = histories.ratings, fit.is_estimated and not fit.other_records
    n_ratings = np.add.reduceat(among.astype(np.int64), np.flatnonzero(ratings.first))
    cost = fit.binding.likelihood.parts(fit.asset_draws, np.where(among, 0, -1)).cost
    n_draws = min(max(int(BUDGET / max(cost, 1)), FEWEST_DRAWS), most_draws)
    if OwnEffects.of(fit.binding):
        n_draws = min(max(int(BUDGET / PASSES / max(cost, 1)), FEWEST_INTEGRATED), most_draws // 4)
    draws = thin_draws(unadjusted_draws(fit.draws, fit.sample_stats), n_draws)
    weight = attributes.scaled_weights(ratings)[ratings.last]
    limit = min(1 - 1 / np.log10(max(count_draws(draws), 11)), 0.7)

    elpd, within, k = np.full((3, len(n_ratings)), np.nan)
    with working("Leaving out each asset", progress):
        for block in _blocks(fit, draws, among, np.arange(len(n_ratings)), exits):
            alike, first = unique_rows(block.row, weight[block.asset])
            each = zip(block.row[first], weight[block.asset[first]], strict=True)
            found = np.array([_scores(block.values[row], own, learned) for row, own in each])
            elpd[block.asset], within[block.asset], k[block.asset] = found[alike].T
    method = np.where(k > limit, "unreliable", "PSIS" if learned else "unseen").astype(object)
    failed, doubts = np.flatnonzero(k > limit), list[str]()
    if len(failed) and folds and not fit.analyst:
        with working(f"Refitting without {counted(len(failed), 'asset')}", progress):
            elpd[failed], doubts = _refitted(fit, among, failed, folds, draws, exits)
        method[failed] = "refit"
    elif len(failed):
        worst = histories.assets[failed[np.argsort(-k[failed], kind="stable")]]
        remedy = (
            f"Their exact elpd {NEEDS_REFIT}."
            if fit.analyst
            else "`compare` and `bd.loo` refit without them, unless `folds` is 0."
        )
        doubts.append(
            f"Pareto k is above {number(limit, 2)} for {counted(len(failed), 'asset')} "
            f"({listing(worst, 5)}). Each sways the fit so much that its elpd is likely too high. "
            f"Check their records. {remedy}"
        )
    if np.isinf(elpd).any():
        doubts.append(
            f"The model gives the ratings of {counted(int(np.isinf(elpd).sum()), 'asset')} no "
            f"probability ({listing(histories.assets[np.isinf(elpd)], 5)}), so its elpd is "
            "minus infinity."
        )
    with np.errstate(invalid="ignore"):
        count = attributes.amounts(ratings, "count")[ratings.last]
        columns = {"count": count, "ratings": n_ratings, "elpd": elpd}
        columns |= {"p_loo": within - elpd, "pareto_k": np.where(k > -np.inf, k, np.nan)}
    columns |= {"method": method} | ({SCALED_WEIGHT: weight} if is_survey(fit.binding) else {})
    table = pd.DataFrame(columns, histories.assets.rename("asset"))
    followed = histories.is_followed[ratings.last] & exits
    return LeaveOneOut(table[(n_ratings > 0) | followed], tuple(doubts))


def error_of_sum(values: FloatArray, count: FloatArray, weight: FloatArray) -> float:
    """The standard error of a weighted sum of independent values, each there ``count`` times."""
    if not (np.isfinite(values).all() and count.sum() > 1):
        return np.nan
    spread = count @ (weight * (values - np.average(values, weights=count * weight))) ** 2
    return float(np.sqrt(spread * count.sum() / (count.sum() - 1)))


def _blocks(
    fit: Fit, draws: Draws, among: BoolArray, assets: IntArray, exits: bool
) -> Iterator[Block]:
    """The log-likelihoods of these assets, with any ``OwnEffects`` integrated out."""
    if own := OwnEffects.of(fit.binding):
        yield Block(assets, assets, own.log_likelihoods(fit.binding, draws, among))
    else:
        yield from by_asset(fit, draws, among, assets, exits)


def _scores(log_chances: FloatArray, weight: float, learned: bool) -> tuple[float, float, float]:
    """The log predictive probability without the asset, that with it, and Pareto's k."""
    within = _log_mean(log_chances)
    if not learned:
        return within, within, np.nan
    if np.isinf(log_chances).any():
        return -np.inf, within, np.inf
    weights, k = smoothed_weights(-weight * log_chances)
    return _log_mean(weights + log_chances) + np.log(len(weights)), within, k


def _log_mean(logs: FloatArray) -> float:
    top = logs.max()
    return float(top + np.log(np.exp(logs - top).mean())) if top > -np.inf else -np.inf


def _refitted(
    fit: Fit, among: BoolArray, assets: IntArray, folds: int, draws: Draws, exits: bool
) -> tuple[FloatArray, list[str]]:
    """A fold's assets get a count of one less, so the parameters and their priors stay the same."""
    binding, sizes, seed = fit.binding, fit.posterior.sizes, fit.seed or 0
    owner = np.cumsum(binding.histories.ratings.first) - 1
    fold = np.random.default_rng(seed).permutation(len(assets)) % folds
    sampling, elpd, problems = Sampling(), np.empty(len(assets)), list[str]()
    if fit.method == "nuts":
        sampling = dataclasses.replace(sampling, chains=sizes["chain"], draws=sizes["draw"])
    weight = attributes.scaled_weights(binding.histories.ratings)
    for n in np.unique(fold):
        count = (binding.histories.count - weight * np.isin(owner, assets[fold == n])).clip(0)
        other = estimate(binding.recounted(count), fit.method, sampling, seed + 1, False, False)
        problems += other.problems[:1] if fit.trusted else ()
        own = assets[fold == n]
        used = thin_draws(unadjusted_draws(other.draws, other.sample_stats), count_draws(draws))
        log_weights = np.full(count_draws(used), -np.log(count_draws(used)))
        if fit.method == "nuts" and not (is_survey(binding) or OwnEffects.of(binding)):
            used = {name: np.concatenate([used[name], draws[name]]) for name in draws}
            removed = (binding.histories.count - count)[binding.histories.ratings.last[own]]
            whole = _log_likelihoods(fit, used, np.ones_like(among), own, True)
            log_weights = _bridged(removed @ whole, len(log_weights))
        each = _log_likelihoods(fit, used, among, own, exits)
        elpd[fold == n] = logsumexp(each + log_weights, axis=1)
    doubts = [
        f"{counted(len(problems), 'refit')} for the elpd had a problem: {s}" for s in problems
    ]
    return elpd, doubts[:1]


def _log_likelihoods(
    fit: Fit, draws: Draws, among: BoolArray, assets: IntArray, exits: bool
) -> FloatArray:
    """(asset, draw)"""
    return np.concatenate([b.values[b.row] for b in _blocks(fit, draws, among, assets, exits)])


def _bridged(log_ratios: FloatArray, n_without: int) -> FloatArray:
    """Log weights under which the draws of two posteriors stand for the first (Meng and Wong,
    1996). That one lacks some assets, whose likelihoods are the ratios, and its draws come first.

    Alone, they seldom reach the values under which a surprising asset is likely.
    """
    n_with, finite = len(log_ratios) - n_without, log_ratios[np.isfinite(log_ratios)]
    shift = brentq(
        lambda at: expit(log_ratios - at).sum() - n_with, finite.min() - 50, finite.max() + 50
    )
    return -np.logaddexp(0, log_ratios - shift) - np.log(n_without)
