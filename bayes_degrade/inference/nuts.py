"""Sampling the PyMC model by NUTS, through nutpie or through PyMC's own sampler."""

import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from bayes_degrade.arrays import FloatArray, Tensor
from bayes_degrade.errors import InputError
from bayes_degrade.inference.densities import no_advice_on_matrices, taped, taped_density
from bayes_degrade.inference.gradients import TRACED
from bayes_degrade.inference.labelled import labelled
from bayes_degrade.inference.laplace import run_laplace
from bayes_degrade.inference.nested_laplace import Hierarchy, hierarchy_of
from bayes_degrade.inference.objective import Search
from bayes_degrade.inference.peaks import Leap, Mover, Peaks, find_peaks, flattened, highest_points
from bayes_degrade.inference.pseudo_posterior import adjusted
from bayes_degrade.inference.pymc_model import build
from bayes_degrade.inference.pymc_priors import pm, starting_point
from bayes_degrade.inference.runs import Chains
from bayes_degrade.inference.sampling import STATISTICS, Run, Sampling
from bayes_degrade.inference.surveys import as_unadjusted
from bayes_degrade.inference.tapes.tape import Tape
from bayes_degrade.inference.tensors import TENSORS, backend_for
from bayes_degrade.inference.versions import group
from bayes_degrade.model.binding import Binding
from bayes_degrade.processes.backend import NUMPY
from bayes_degrade.processes.parameters import Effects
from bayes_degrade.tasks import on_threads


@dataclass(frozen=True, eq=False)
class Sampler:
    """The posterior of a binding, as a function of one flat vector. It is compiled once."""

    binding: Binding
    mode: Mapping[str, FloatArray]
    """Free coordinates near which the chains start."""
    values: Mapping[str, FloatArray]
    """The parameters there."""

    def prepare(self, sampling: Sampling) -> list[str]:
        """Compile ahead of ``sample``, and name any quantities between whose peaks it will leap."""
        if sampling.sampler == "nutpie":
            _ = self._density  # PyMC's sampler sees to that itself.
        return [peaks.key for peaks in self._leaps(sampling)]

    def gradient(self) -> object:
        """One evaluation of the density, at the start."""
        return self._density(flattened(self._start))

    def sample(self, sampling: Sampling, seed: int, progress: bool) -> Chains:
        """Draw from the posterior."""
        plain = sampling.sampler == "nutpie" and not self._leaps(sampling)
        run = self._nutpie if plain else self._pymc
        return Chains.of(*self._labelled(run(sampling, seed, progress)))

    def approximate(self, n_draws: int, seed: int, progress: bool) -> Chains:
        """Draw from Laplace's approximation."""
        if peaks := self._leaps(Sampling()):
            raise InputError(
                f"the posterior of {peaks[0].key} has separate peaks, which no normal can stand "
                'for. Use the method "nuts".'
            )
        starts, groups = self._search
        run, found, problems = run_laplace(
            self._density,
            starts,
            groups,
            n_draws,
            seed,
            progress,
            hierarchy=self._hierarchy,
            heights_at=self._heights,
            stated=self._stated,
        )
        return Chains.of(*self._labelled(run), (found, problems))

    def adjust(self, chains: Chains) -> Chains:
        """A survey's draws, stretched by the sandwich. The statistics keep the sampler's own."""
        model, points = self._model, chains.points
        parts = {rv.name: self._parts[model.rvs_to_values[rv]] for rv in model.free_RVs}
        named = {name.removesuffix("_free"): part for name, part in parts.items()}
        rows = points.reshape(-1, points.shape[-1])
        flat = adjusted(self.binding, rows, named, self._move.positions).reshape(points.shape)
        kept = chains.sample_stats.assign(as_unadjusted(chains.posterior))
        return chains._replace(
            posterior=labelled(self.binding.parameters, self._evaluated(flat)[2]),
            sample_stats=kept,
            points=flat,
        )

    def _labelled(self, run: Run) -> tuple[Run, xr.Dataset]:
        """The run with its log density split into prior and ratings, and its parameters."""
        top, pooled, values = self._evaluated(run.points)
        split = {"lp_prior": top, "lp_ratings": run.statistics["lp"] - top - pooled}
        posterior = labelled(self.binding.parameters, values)
        return run._replace(statistics=run.statistics | split), posterior

    def _evaluated(self, flat: FloatArray) -> tuple[FloatArray, FloatArray, dict[str, FloatArray]]:
        """At points (chain, draw, free): the log prior but for the pooled effects; theirs, given
        their spreads; and the parameters."""
        top, pooled, *found = self._variables.at_each(flat)
        return (
            top,
            pooled,
            {p.name: own for p, own in zip(self.binding.parameters, found, strict=True)},
        )

    @cached_property
    def _variables(self) -> Tape:
        model, each = self._model, map(self._priors, (False, True))
        values = model.replace_rvs_by_values([model[p.name] for p in self.binding.parameters])
        priors = [model.logp(some) if some else pt.constant(0.0) for some in each]
        return taped(self._parts, [*priors, *values], flattened(self._start))

    def _heights(self, points: FloatArray) -> Iterator[float]:
        """The log density at points (draw, free), which is quicker than with its gradient."""
        with np.errstate(all="ignore"):
            top, pooled, values = self._evaluated(points[np.newaxis])

        def height(at: int) -> float:
            own = {name: array[0, at] for name, array in values.items()}
            with np.errstate(all="ignore"):
                found = self.binding.likelihood.log_likelihood(own, TRACED)
            return float(found + top[0, at] + pooled[0, at])

        yield height(0)  # The first call makes what the threads then share.
        yield from on_threads(height, range(1, len(points)))

    def _priors(self, pooled: bool) -> list[Tensor]:
        model = self._model
        every = [*model.free_RVs, *(p for p in model.potentials if p.name != "ratings")]
        return [variable for variable in every if (variable.name in self._pooled) == pooled]

    @property
    def _drifts(self) -> set[str]:
        calendar = self.binding.calendar
        return {p.name for p in calendar.drift.random_effects()} if calendar else set()

    @property
    def _hierarchy(self) -> Hierarchy | None:
        """The drift's random effects and their spreads, unless there are none or all are fixed."""
        pooled = (p for p in self.binding.parameters if isinstance(p, Effects))
        effects = [p for p in pooled if p.name in self._drifts]
        parts = {variable.name: part for variable, part in self._parts.items()}
        return hierarchy_of(effects, parts, flattened(self._start), self._evaluated)

    @property
    def _pooled(self) -> set[str]:
        return {f"{p.name}_free" for p in self.binding.parameters if isinstance(p, Effects)}

    @cached_property
    def _model(self) -> Any:
        typical = {p.name: p.constrain(p.centre, NUMPY) for p in self.binding.parameters}
        formula = partial(self.binding.likelihood.log_likelihood, {**typical, **self.values})
        return build(self.binding, kernels=backend_for(formula))

    @cached_property
    def _start(self) -> dict[str, FloatArray]:
        latent = self.binding.prior.prior.latent_near(self.values)
        return starting_point(self.binding, self._model, self.mode, latent)

    @cached_property
    def _parts(self) -> dict[Tensor, slice]:
        ends = np.cumsum([values.size for values in self._start.values()]).tolist()
        return dict(zip(self._model.value_vars, map(slice, [0, *ends], ends), strict=True))

    @cached_property
    def _density(self) -> Tape:
        return taped_density(self._model, self._parts, flattened(self._start))

    @cached_property
    def _move(self) -> Mover:
        return Mover(self.binding.prior, self._model)

    @cached_property
    def _summits(self) -> list[tuple[Peaks, list[FloatArray] | None]]:
        """For each prior with several peaks, the posterior's modes, if they can be searched for."""
        return [
            (peaks, highest_points(peaks, self._move, self._start, self._density))
            for peaks in find_peaks(self.binding.prior)
        ]

    def _leaps(self, sampling: Sampling) -> list[Peaks]:
        if sampling.sampler == "pymc":
            return find_peaks(self.binding.prior)
        return [peaks for peaks, modes in self._summits if modes is None or len(modes) > 1]

    def _nutpie(self, sampling: Sampling, seed: int, progress: bool) -> Run:
        from bayes_degrade.inference.nutpie_sampler import run_nutpie

        return run_nutpie(self._density, *self._search, sampling, seed, progress, self._stated)

    @property
    def _stated(self) -> range:
        """The coordinates of the stated priors, which come first in the model."""
        return range(self.binding.prior.prior.n_latents)

    @property
    def _search(self) -> tuple[list[FloatArray], list[slice]]:
        """Where to look for the mode, and the coordinates of each pooled group."""
        # Where priors and records pull apart, the highest mode may be near either.
        n_latents = self.binding.prior.prior.n_latents
        central = [starting_point(self.binding, self._model, {}, np.zeros(n_latents))] * (
            n_latents > 0
        )
        starts = [flattened(point) for point in [self._start, *central]]
        starts += [mode for _, modes in self._summits for mode in modes or ()]
        effects = (p for p in self.binding.parameters if isinstance(p, Effects))
        grouped = {f"{p.name}_free" for p in effects if p.disjoint and p.name not in self._drifts}
        return starts, [part for variable, part in self._parts.items() if variable.name in grouped]

    def _pymc(self, sampling: Sampling, seed: int, progress: bool) -> Run:
        with _stopping_every_chain() as check, no_advice_on_matrices():
            trace = pm.sample(
                **self._steps(sampling),
                callback=check,
                draws=sampling.draws,
                tune=sampling.tune,
                chains=sampling.chains,
                # A Dask worker may start no process, and a spawned one runs the caller's script.
                cores=1,
                random_seed=seed,
                nuts_sampler="pymc",
                progressbar=progress,
                compute_convergence_checks=False,
                quiet=not progress,
                idata_kwargs={"include_transformed": True},
                model=self._model,
            )
        posterior, found = group(trace, "posterior"), group(trace, "sample_stats")
        flat = np.dstack([posterior[name].to_numpy() for name in self._start])
        statistics = {name: found[name].to_numpy() for name in STATISTICS}
        return Run(flat, statistics, float(found.attrs["sampling_time"]))

    def _steps(self, sampling: Sampling) -> dict[str, Any]:
        """Chains that leap start on different peaks, so that R-hat shows if they stay there."""
        leaps, model, starts = self._leaps(sampling), self._model, [self._start] * sampling.chains
        if not leaps:
            return {"target_accept": sampling.target_accept, "initvals": self._start}
        for _, columns, tops, _ in leaps:
            starts = [self._move(at, columns, tops[n % len(tops)]) for n, at in enumerate(starts)]
        nuts = pm.NUTS(target_accept=sampling.target_accept, model=model, initial_point=starts[0])
        return {"step": [Leap(peaks=leaps, move=self._move, model=model), nuts], "initvals": starts}


def plain_sampler(search: Search) -> Callable[[Sampling, int, bool], Run]:
    """nutpie on a likelihood in free coordinates, under their default normal prior."""
    from bayes_degrade.inference.nutpie_sampler import run_nutpie

    size = len(search.centre)
    with pm.Model(model=None) as model:
        free = pm.Normal("free", *map(TENSORS.data, (search.centre, search.spread)), shape=size)
        pm.Potential("records", search.formula(free, TENSORS))
    tape = taped_density(model, {model.value_vars[0]: slice(0, size)}, search.posterior_mode)
    return partial(run_nutpie, tape, [search.posterior_mode], [])


@contextmanager
def _stopping_every_chain() -> Iterator[Callable[..., None]]:
    """A callback that ends sampling at Ctrl-C. PyMC would end one chain, and go on to the next."""
    interrupted = threading.Event()

    def check(**_: object) -> None:
        if interrupted.is_set():
            raise InterruptedError

    in_main = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGINT, lambda *_: interrupted.set()) if in_main else None
    try:
        yield check
    finally:
        if in_main:
            signal.signal(signal.SIGINT, earlier)
        if interrupted.is_set():
            raise KeyboardInterrupt
