"""``fit``: by NUTS, or by maximum likelihood."""

import dataclasses
from typing import Any, Literal

import numpy as np
import xarray as xr

from bayes_degrade.arguments import check_among, checked_seed
from bayes_degrade.arrays import with_axis
from bayes_degrade.errors import InputError, warn_of
from bayes_degrade.inference import surveys
from bayes_degrade.inference.cost import refuse_too_many_draws, tell_cost
from bayes_degrade.inference.diagnostics import (
    doubts,
    led_by_prior,
    on_unmoved_kinds,
    shifted_life,
    unbounded_life,
)
from bayes_degrade.inference.dispersion import Dispersion, calibrated
from bayes_degrade.inference.fitted import Fit, with_provenance
from bayes_degrade.inference.frailty_draws import as_fitted, with_effects
from bayes_degrade.inference.integration import (
    frailty_start,
    on_error,
    refine_for,
    refined_maximum,
    sampling_mesh,
    settled_objective,
)
from bayes_degrade.inference.labelled import labelled, with_stated
from bayes_degrade.inference.laplace import N_DRAWS
from bayes_degrade.inference.mle import Maximum
from bayes_degrade.inference.objective import Objective
from bayes_degrade.inference.provenance import Provenance
from bayes_degrade.inference.runs import Chains, with_retries
from bayes_degrade.inference.sampling import Sampling
from bayes_degrade.inference.single_ratings import uninformed_life
from bayes_degrade.inference.storage import with_previous
from bayes_degrade.model.binding import DRIFT, Binding, Records
from bayes_degrade.model.model import Model
from bayes_degrade.model.previous import check_earlier
from bayes_degrade.model.priors.opinions import conflicts, opinions
from bayes_degrade.model.priors.prior import Prior
from bayes_degrade.model.work.remarks import ASSOCIATION
from bayes_degrade.options import plain, refuse_unknown
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.parameters import Coefficients, Positive
from bayes_degrade.progress import working
from bayes_degrade.records.service_warnings import on_far_future
from bayes_degrade.text import listing

FOR_FIELDS = 0.95
"""The acceptance rate with a smooth field. Its weights and length scales make a funnel."""
STEEP = (
    "The maximum has a rate that leaps from nothing at one age, as too few records bear on its "
    'shape. Use the method "nuts", or set `shared = "shape"` under [process].'
)
ONE_FRAILTY = (
    " It can integrate out one term such as (1 | town), with one effect for all transitions, in a "
    "Markov or discrete chain of ratings. Each asset must stay in one member, and there can be no "
    "exits, components, sampling weights or other random effects."
)
UNADJUSTED_PEAKS = (
    "The sandwich cannot adjust a posterior with separate peaks, so its credible intervals allow "
    "only for the effective sample size. Set them beside those of the maximum-likelihood baseline."
)


def fit(
    model: Model,
    records: Records,
    *,
    method: Literal["nuts", "laplace", "mle"] = "nuts",
    seed: int | None = None,
    sampler: Literal["nutpie", "pymc"] = "nutpie",
    chains: int | None = None,
    draws: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    progress: bool = True,
) -> Fit:
    """Estimate a model's parameters from records.

    Parameters
    ----------
    model
        Any given ``parameters`` are ignored. Maximum likelihood keeps only the fixed ``priors``.
    records
        Inspections, or a file or DataFrame to read with ``model.data``.
    method
        "nuts" for the posterior, which comes with a maximum-likelihood ``baseline``; "laplace"
        for an approximation of it, where NUTS would take too long; or "mle".
    seed
        The same seed gives the same draws. Without one, a seed is chosen and kept in the fit.
    sampler
        Whose NUTS to run.
    chains, draws, tune, target_accept
        By default 4 chains of 750 draws (1,250 for more than 12 parameters) after 250 of warm-up
        (1,000 for PyMC's sampler), at an acceptance rate of 0.8 (0.95 with ``gp``). If none of
        these is given and the diagnostics fail, NUTS runs again with more care, twice at most.
        The approximation has 1,000 ``draws``.
    progress
        Whether to show progress bars, and what a step of over a minute is likely to cost.

    Warns
    -----
    FitWarning
        For each of the fit's ``problems`` and ``warnings``.

    Examples
    --------
    >>> fit = bd.fit(model, records, method="mle")
    >>> fit.trusted, fit.labels
    (True, {'rate': ['1>2', '2>3']})
    """
    stated = {"chains": chains, "draws": draws, "tune": tune, "target_accept": target_accept}
    sampling, seed = checked_settings(method, seed, sampler, **stated)
    binding = Binding(with_previous(model), records, kinds="apart" if method == "mle" else "pooled")
    check_earlier(binding.model, binding.records.unit)
    n_coordinates = sum(len(each.centre) for each in as_fitted(binding, method).parameters)
    sampling = sampling.suited_to(n_coordinates) if draws is None and method == "nuts" else sampling
    if target_accept is None and binding.model.covariates and binding.model.covariates.fields:
        sampling = dataclasses.replace(sampling, target_accept=FOR_FIELDS)
    result = estimate(binding, method, sampling, seed, progress, may_retry=not any(stated.values()))
    warn_of(*result.problems, *result.warnings)
    made = Provenance.of(binding, method, sampler=sampler, **stated)
    previous = model.stated.previous
    return with_provenance(
        result, made.with_input("previous", previous if isinstance(previous, str) else None)
    )


def checked_settings(
    method: str = "nuts", seed: int | None = None, sampler: Any = "nutpie", **stated: Any
) -> tuple[Sampling, int]:
    """Those of ``fit``, with a seed."""
    check_among("method", method, ("nuts", "laplace", "mle"))
    refuse_unknown(stated, ("chains", "draws", "tune", "target_accept"), "among the settings")
    defaults = {"tune": 1000} if sampler == "pymc" else {}
    defaults |= {"draws": N_DRAWS} if method == "laplace" else {}
    stated = {name: value for name, value in stated.items() if value is not None}
    return Sampling(sampler, **defaults | stated), checked_seed(seed)


def estimate(
    binding: Binding, method: str, sampling: Sampling, seed: int, progress: bool, may_retry: bool
) -> Fit:
    """The work of ``fit``, once the settings are checked. It raises no warning."""
    _refuse_unfittable(binding, method)
    refuse_too_many_draws(as_fitted(binding, method), method, sampling)
    dispersion = None
    if binding.model.elements:
        with working("Estimating the dispersion (a first run also compiles)", progress):
            binding, dispersion = calibrated(binding)
    if method != "mle" and binding.claims:
        with working("Turning the statements into priors", progress):
            _ = binding.prior
    with working("Maximising the likelihood (a first run also compiles)", progress):
        fitted = as_fitted(binding, method)
        objective = settled_objective((fitted if method == "mle" else binding).unpooled(), progress)
        # Where components are independent, a maximum is on boundaries that are slow to profile.
        skipped = binding.components and method != "mle"
        baseline, on_sandwich = (None, ()) if skipped else _by_likelihood(objective)
        if fitted.integrates and method != "mle":
            fitted, objective = frailty_start(fitted, objective)
        elif baseline and method != "mle":
            fitted = binding = binding.on_mesh(sampling_mesh(baseline.binding, objective))
    if baseline and method == "mle":
        result = baseline
    else:
        result = _posterior(
            fitted, objective, baseline, method, sampling, seed, progress, may_retry
        )
    if fitted.integrates:
        result = with_effects(result, binding, seed, progress)
    result = _with_dispersion(result, dispersion) if dispersion else result
    far = on_far_future(binding.histories.gap, binding.service)
    return _amended(
        result,
        problems=(*far, *uninformed_life(result), *result.problems),
        notes=result.notes + _notes(binding, method),
        warnings=result.warnings + on_sandwich,
    )


def _with_dispersion(result: Fit, found: Dispersion) -> Fit:
    return dataclasses.replace(
        result,
        known_binding=result.binding,
        posterior=found.beside(result.posterior, result.binding),
        mode=result.mode and {**result.mode, **found.values},
        baseline=result.baseline and _with_dispersion(result.baseline, found),
        notes=(*result.notes, found.note),
        warnings=(*result.warnings, *found.warnings, *on_unmoved_kinds(result)),
    )


def _refuse_unfittable(binding: Binding, method: str) -> None:
    if method == "mle" and as_fitted(binding, method).pools:
        remedies = ["remove those from the formula"] * ("(" in binding.pools[0])
        if DRIFT in binding.pools:
            remedies.append(
                'keep only `drift = "linear"` and `by_transition = false` under [calendar]'
            )
        if binding.observation.inspectors:
            remedies.append("set `by_inspector = false` under [inspector_error]")
        raise InputError(
            f"maximum likelihood cannot pool {listing(binding.pools)}, as that needs an integral "
            f'over the effects. Use the method "nuts", or {" and ".join(remedies)}.'
            + (ONE_FRAILTY if "|" in binding.pools[0] else "")
        )
    active = Prior(binding.parameters, binding.claims, only_fixed=True).active
    if not any(map(len, active.values())):
        raise InputError(
            "[priors] fixes every parameter, so there is nothing to estimate. Use `predict`."
        )


def _by_likelihood(objective: Objective) -> tuple[Fit, tuple[str, ...]]:
    """The fit, and any warnings on a survey's sandwich, which hold for a posterior too."""
    objective, maximum, error = refined_maximum(objective)
    binding = objective.binding
    # Under a steep curve, a rate that is all but 0 at one age can be fast at another.
    steep = any(parameter.anchor for parameter in binding.parameters) and (
        binding.log_likelihood(objective.values(maximum.point))[0] == -np.inf
    )
    if steep:
        objective.forgo_zeros(maximum.point)
    verdicts: dict[str, dict[str, str]] = {}
    for at, verdict in sorted(maximum.verdicts.items()):
        name, labels = objective.labels_of(at)
        verdicts.setdefault(name, {}).update(dict.fromkeys(labels, verdict))
    highest = {
        p.name: p.constrain(p.ends[1] - 1e-9, NUMPY)
        for p in binding.parameters
        if isinstance(p, Positive | Coefficients) and not (p.bounds or p.anchor)
    }
    result = Fit(
        model=binding.model,
        method="mle",
        records=binding.records,
        known_binding=binding,
        posterior=labelled(binding.parameters, objective.values(maximum.draws[np.newaxis])),
        mode=objective.values(maximum.point),
        verdicts=verdicts,
        rivals=tuple(
            {"below": float(below), "parameters": plain(objective.values(point))}
            for below, point in maximum.rivals
        ),
        unbounded=highest,
        sample_stats=_unadjusted(binding, objective, maximum),
        design=binding.design,
    )
    problems = maximum.problems([STEEP] if steep else unbounded_life(result))
    grave, mild = (a + b for a, b in zip(on_error(error), shifted_life(result), strict=True))
    result = _amended(result, problems=(*problems, *grave), warnings=(*doubts(result), *mild))
    return result, _on_sandwich(binding, objective, maximum)


def _unadjusted(binding: Binding, objective: Objective, maximum: Maximum) -> xr.Dataset | None:
    if maximum.sandwich is None or maximum.unadjusted is None:
        return None
    draws = labelled(binding.parameters, objective.values(maximum.unadjusted[np.newaxis]))
    trace = float(np.trace(maximum.sandwich.design_effects))
    return surveys.as_unadjusted(draws).assign_attrs({surveys.EFFECTIVE_PARAMETERS: trace})


def _on_sandwich(binding: Binding, objective: Objective, maximum: Maximum) -> tuple[str, ...]:
    """A value on a boundary has a warning of its own, and a nuisance parameter needs none."""
    if maximum.sandwich is None:
        return ()
    inside = [a for a in maximum.sandwich.doubtful if maximum.verdicts.get(a) in (None, "profile")]
    nuisances = {parameter.name for parameter in binding.parameters if parameter.nuisance}
    names = [
        f"{name} {label}".removesuffix(" all")
        for name, labels in map(objective.labels_of, inside)
        for label in labels
        if name not in nuisances
    ]
    return tuple(surveys.on_few_assets(binding, names))


def _posterior(
    binding: Binding,
    objective: Objective,
    baseline: Fit | None,
    method: Any,
    sampling: Sampling,
    seed: int,
    progress: bool,
    may_retry: bool,
) -> Fit:
    with working("Compiling the model (quick after its first run)", progress):
        # Only now is PyMC imported, so that bad input does not wait for it.
        from bayes_degrade.inference.nuts import Sampler

        mode = objective.posterior_mode
        sampler = Sampler(binding, objective.free(mode), objective.values(mode))
        peaked = sampler.prepare(sampling) if method == "nuts" else []
        if progress:
            tell_cost(binding, method, sampling, sampler.gradient)
    error = 0.0

    def drawn_once(sampling: Sampling) -> Chains:
        if method == "laplace":
            return sampler.approximate(sampling.draws, seed, progress)
        return sampler.sample(sampling, seed, progress)

    def on_fine_mesh(sampling: Sampling) -> Chains:
        nonlocal sampler, error
        chains = drawn_once(sampling)
        finer, error = refine_for(sampler.binding, chains.draws)
        if finer is not sampler.binding:
            sampler = dataclasses.replace(sampler, binding=finer)
            chains, wasted = drawn_once(sampling), chains.seconds
            chains = chains._replace(seconds=chains.seconds + wasted)
            _, error = refine_for(finer, chains.draws, allowed=False)
        return chains

    chains = with_retries(on_fine_mesh, sampling, may_retry and method == "nuts")
    notes = list(chains.notes)
    if peaked:
        notes.append(
            f"The prior on {listing(peaked)} has separate peaks, so PyMC's sampler ran, with leaps "
            "between them. Where both remain, a median and an interval hide the gap: see the plot."
        )
    if baseline and (pools := [str(binding.integrates)] * bool(binding.integrates) + binding.pools):
        notes.append(
            f"The maximum-likelihood baseline and its log-likelihood leave out the effects of "
            f"{listing(pools)}."
        )
    binding = sampler.binding
    melded, earlier = binding.prior, binding.model.earlier
    drawn = [parameter for parameter in binding.parameters if parameter.name in melded.draws]
    grave, mild = on_error(error)
    if surveys.is_survey(binding):
        mild += surveys.on_small_groups(binding) + [UNADJUSTED_PEAKS] * bool(peaked)
        if not peaked:
            with working("Adjusting for the sampling weights", progress):
                chains = sampler.adjust(chains)
    result = Fit(
        model=binding.model,
        method=method,
        records=binding.records,
        known_binding=binding,
        posterior=chains.posterior,
        baseline=baseline,
        seed=seed,
        diagnostics=chains.diagnostics,
        sample_stats=chains.sample_stats,
        problems=(*chains.problems, *grave),
        notes=tuple(notes),
        verdicts=led_by_prior(melded, chains.draws, baseline),
        design=binding.design,
        prior=with_stated(labelled(drawn, with_axis(melded.draws)), binding.model, binding),
        opinions=opinions(melded, chains.draws),
        conflicts=tuple(conflicts(melded, baseline.draws) if baseline else ()),
    )
    inherited = earlier.warnings(binding.histories) if earlier else []
    return _amended(result, warnings=(*inherited, *result.conflicts, *doubts(result), *mild))


def _notes(binding: Binding, method: str) -> tuple[str, ...]:
    notes, model = [], binding.model
    if model.parameters is not None:
        notes.append(
            "The values under [parameters] were not used in the fit, which estimated its own."
        )
    if method == "mle" and model.priors:
        fixed = listing(dict.fromkeys(c.place for c in binding.claims if c.fixed is not None))
        notes.append(
            "Maximum likelihood uses no priors" + f", but keeps {fixed} fixed" * bool(fixed) + "."
        )
    notes += binding.observation.assumptions
    notes += [ASSOCIATION] * (binding.work is not None)
    if surveys.is_survey(binding):
        notes += surveys.on_method(binding, method)
    if method != "mle" and model.earlier:
        notes.append(f"The prior is the posterior of {model.earlier.source}.")
    return tuple(notes)


def _amended(result: Fit, **changes: tuple[str, ...]) -> Fit:
    return dataclasses.replace(result, known_binding=result.binding, **changes)  # type: ignore[arg-type]
