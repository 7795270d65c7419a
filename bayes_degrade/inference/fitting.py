"""``fit``: by NUTS, or by maximum likelihood."""

import dataclasses
import secrets
import warnings
from typing import TYPE_CHECKING, Literal

import numpy as np

from bayes_degrade.errors import FitWarning, InputError
from bayes_degrade.inference.diagnostics import diagnose, doubts, led_by_prior, unbounded_life
from bayes_degrade.inference.fitted import Fit, labelled
from bayes_degrade.inference.sampling import Sampling, check_whole
from bayes_degrade.model.binding import Binding, Records
from bayes_degrade.model.model import Model
from bayes_degrade.processes.parameters import Positive
from bayes_degrade.progress import working

if TYPE_CHECKING:
    from bayes_degrade.inference.objective import Objective

MOST_RUNS = 3


def fit(
    model: Model,
    records: Records,
    *,
    method: Literal["nuts", "mle"] = "nuts",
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
        Any given ``parameters`` are ignored.
    records
        Inspections, or a file or DataFrame to read with ``model.data``.
    method
        "nuts" for the posterior, which comes with a maximum-likelihood ``baseline``; or "mle".
    seed
        The same seed gives the same draws. Without one, a seed is chosen and kept in the fit.
    sampler
        Whose NUTS to run.
    chains, draws, tune, target_accept
        By default 4 chains of 750 draws (1,250 for more than 12 parameters) after 250 of warm-up
        (1,000 for PyMC's sampler), at an acceptance rate of 0.8. If none of these is given and
        the diagnostics fail, NUTS runs again with more care, twice at most.
    progress
        Whether to show progress bars.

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
    if method not in ("nuts", "mle"):
        raise InputError(f'the method is "{method}". Choose "nuts" or "mle".')
    stated = {"chains": chains, "draws": draws, "tune": tune, "target_accept": target_accept}
    stated = {name: value for name, value in stated.items() if value is not None}
    defaults = {"tune": 1000} if sampler == "pymc" else {}
    sampling = Sampling(sampler, **defaults | stated)  # type: ignore[arg-type]
    seed = secrets.randbelow(2**31) if seed is None else seed
    check_whole("seed", seed, 0)
    binding = Binding(model, records)
    n_coordinates = sum(len(parameter.centre) for parameter in binding.parameters)
    sampling = sampling.suited_to(n_coordinates) if draws is None else sampling
    if method == "mle" and binding.observation.inspectors:
        raise InputError(
            "maximum likelihood cannot pool inspectors, as that needs an integral over their "
            'effects. Use the method "nuts", or `by_inspector = false` under [inspector_error].'
        )

    # Only now is PyTensor imported, so that bad input does not wait for it.
    with working("Maximising the likelihood (a first run also compiles)", progress):
        from bayes_degrade.inference.objective import Objective

        alike = (
            Binding(model, binding.records, inspectors=())
            if binding.observation.inspectors
            else binding
        )
        objective = Objective(alike)
        result = _by_likelihood(alike, objective)
    if method == "nuts":
        result = _by_nuts(binding, objective, result, sampling, int(seed), progress, not stated)
    result = _amended(result, notes=result.notes + _notes(binding))
    for sentence in result.problems + result.warnings:
        warnings.warn(sentence, FitWarning, stacklevel=2)
    return result


def _by_likelihood(binding: Binding, objective: "Objective") -> Fit:
    from bayes_degrade.inference.mle import maximum_likelihood

    maximum = maximum_likelihood(objective)
    verdicts: dict[str, dict[str, str]] = {}
    for parameter, part in zip(objective.parameters, objective.parts, strict=True):
        for at, verdict in maximum.verdicts.items():
            for label in parameter.labels_of(at - part.start):
                verdicts.setdefault(parameter.name, {})[label] = verdict
    highest = objective.values(objective.highest - 1e-9)
    result = Fit(
        model=binding.model,
        method="mle",
        records=binding.records,
        known_binding=binding,
        posterior=labelled(binding.parameters, objective.values(maximum.draws[np.newaxis])),
        mode=objective.values(maximum.point),
        verdicts=verdicts,
        unbounded={p.name: highest[p.name] for p in binding.parameters if isinstance(p, Positive)},
    )
    problems = unbounded_life(result)
    if not (maximum.nearly_normal or problems):
        problems.append(
            "The likelihood is far from normal in shape, so the intervals for times and lives may "
            'be far out. Use the method "nuts", or remove parameters that trade off with others.'
        )
    if not maximum.converged:
        problems.append(
            "The search for the maximum did not settle. "
            'Use the method "nuts", or simplify the model.'
        )
    return _amended(result, problems=tuple(problems), warnings=tuple(doubts(result)))


def _by_nuts(
    binding: Binding,
    objective: "Objective",
    baseline: Fit,
    sampling: Sampling,
    seed: int,
    progress: bool,
    may_retry: bool,
) -> Fit:
    with working("Compiling the model (quick after its first run)", progress):
        from bayes_degrade.inference.nuts import Sampler

        sampler = Sampler(binding, objective.by_name(objective.posterior_mode))
        sampler.prepare(sampling)
    notes: list[str] = []
    seconds = 0.0
    for runs_left in reversed(range(MOST_RUNS if may_retry else 1)):
        chains = sampler.sample(sampling, seed, progress)
        seconds += chains.seconds
        posterior = labelled(binding.parameters, chains.values)
        diagnostics, problems = diagnose(posterior, chains.statistics, seconds)
        if not (problems and runs_left):
            break
        sampling = sampling.more_careful(bool(diagnostics.divergences))
        notes = [
            f"NUTS failed its diagnostics at first, so it ran again with {sampling.draws:,} "
            f"draws a chain and `target_accept` at {sampling.target_accept}."
        ]
    if binding.observation.inspectors:
        notes.append("The maximum-likelihood baseline gives all inspectors the same error.")
    result = Fit(
        model=binding.model,
        method="nuts",
        records=binding.records,
        known_binding=binding,
        posterior=posterior,
        baseline=baseline,
        seed=seed,
        diagnostics=diagnostics,
        sample_stats=chains.statistics.assign_coords(chain=posterior.chain, draw=posterior.draw),
        problems=tuple(problems),
        notes=tuple(notes),
        verdicts=led_by_prior(binding.parameters, chains.free, baseline),
    )
    return _amended(result, warnings=tuple(doubts(result)))


def _notes(binding: Binding) -> tuple[str, ...]:
    if binding.model.parameters is None:
        return ()
    return ("The values under [parameters] were not used in the fit, which estimated its own.",)


def _amended(result: Fit, **changes: tuple[str, ...]) -> Fit:
    return dataclasses.replace(result, known_binding=result.binding, **changes)  # type: ignore[arg-type]
