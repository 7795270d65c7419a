"""Sampling the PyMC model by NUTS, through nutpie or through PyMC's own sampler."""

import signal
import threading
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import graph_replace, vectorize_graph

from bayes_degrade.arrays import Draws, FloatArray, Tensor
from bayes_degrade.errors import InputError
from bayes_degrade.inference.fitted import Diagnostics
from bayes_degrade.inference.laplace import run_laplace
from bayes_degrade.inference.peaks import Leap, Mover, Peaks, find_peaks, flattened, highest_points
from bayes_degrade.inference.pseudo_posterior import adjusted
from bayes_degrade.inference.pymc_model import LATENTS, build, pm, starting_point
from bayes_degrade.inference.sampling import STATISTICS, Run, Sampling
from bayes_degrade.inference.versions import group, numpy_mode, repeatable_numba_mode
from bayes_degrade.kernels.caching import checked_files
from bayes_degrade.kernels.linking import call_by_symbol
from bayes_degrade.model.binding import Binding
from bayes_degrade.processes.parameters import Effects


class Chains(NamedTuple):
    """The result of sampling. Arrays have the axes (chain, draw, ...)."""

    values: dict[str, FloatArray]
    statistics: xr.Dataset
    seconds: float
    points: FloatArray
    """The draws in the sampler's own coordinates."""

    @property
    def draws(self) -> Draws:
        """The values, with the chains end to end."""
        return {name: values.reshape(-1, values.shape[-1]) for name, values in self.values.items()}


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
            _ = self._compiled  # PyMC's sampler sees to that itself.
        return [peaks.key for peaks in self._leaps(sampling)]

    def sample(self, sampling: Sampling, seed: int, progress: bool) -> Chains:
        """Draw from the posterior."""
        plain = sampling.sampler == "nutpie" and not self._leaps(sampling)
        run = self._nutpie if plain else self._pymc
        return self._chains(*run(sampling, seed, progress))

    def approximate(
        self, n_draws: int, seed: int, progress: bool
    ) -> tuple[Chains, Diagnostics, list[str]]:
        """Draw from Laplace's approximation. Also give its diagnostics and its problems."""
        if peaks := self._leaps(Sampling()):
            raise InputError(
                f"the posterior of {peaks[0].key} has separate peaks, which no normal can stand "
                'for. Use the method "nuts".'
            )
        function, data = self._compiled
        call, _ = call_by_symbol(function, [self._search[0][0], *data], uuid.uuid4().hex)
        free = numba.njit(nogil=True)(lambda arguments: call(arguments))
        run, *checks = run_laplace(
            lambda point: free((point, *data)), *self._search, n_draws, seed, progress
        )
        return self._chains(*run), *checks  # type: ignore[return-value]

    def adjust(self, chains: Chains) -> Chains:
        """A survey's draws, stretched by the sandwich. Their statistics stay the sampler's."""
        model, points = self._model, chains.points
        parts = {rv.name: self._parts[model.rvs_to_values[rv]] for rv in model.free_RVs}
        own = {p.name: (f"{p.name}_free", p.name) for p in self.binding.parameters}
        named = {
            name: parts[found]
            for name, variables in [(None, [LATENTS]), *own.items()]
            if (found := next((each for each in variables if each in parts), None))
        }
        flat = adjusted(self.binding, points.reshape(-1, points.shape[-1]), named)
        flat = flat.reshape(points.shape)
        return chains._replace(values=self._values(flat), points=flat)

    def _chains(
        self, flat: FloatArray, statistics: dict[str, np.ndarray], seconds: float
    ) -> Chains:
        top, pooled = (self._log_prior(own, flat) for own in (False, True))
        statistics |= {"lp_prior": top, "lp_ratings": statistics["lp"] - top - pooled}
        kept = {name: (("chain", "draw"), array) for name, array in statistics.items()}
        return Chains(self._values(flat), xr.Dataset(kept), seconds, flat)

    def _values(self, flat: FloatArray) -> dict[str, FloatArray]:
        names = [parameter.name for parameter in self.binding.parameters]
        variables = self._model.replace_rvs_by_values([self._model[name] for name in names])
        # A parameter that is fixed throughout may have lost the axes of the draws.
        return {
            name: np.broadcast_to(values, (*flat.shape[:2], values.shape[-1])).copy()
            for name, values in zip(names, self._at_draws(variables, flat), strict=True)
        }

    def _at_draws(self, variables: list[Tensor], flat: FloatArray) -> list[FloatArray]:
        (vector, outputs), batch = of_flat(self._parts, variables), pt.dtensor3()
        try:
            return _function(batch, vectorize_graph(outputs, {vector: batch}))(flat)
        except ValueError:  # PyMC's rewrites can lose the shapes that broadcasting needs.
            function = _function(vector, outputs)
            each = zip(*map(function, flat.reshape(-1, flat.shape[-1])), strict=True)
            return [np.reshape(own, flat.shape[:2] + own[0].shape) for own in each]

    def _log_prior(self, pooled: bool, flat: FloatArray) -> FloatArray:
        """(chain, draw): that of the pooled effects given their spreads, or that of the rest."""
        model = self._model
        every = [*model.free_RVs, *(p for p in model.potentials if p.name != "ratings")]
        some = [variable for variable in every if (variable.name in self._pooled) == pooled]
        return np.zeros(flat.shape[:2]) + (
            self._at_draws([model.logp(some)], flat)[0] if some else 0
        )

    @property
    def _pooled(self) -> set[str]:
        return {f"{p.name}_free" for p in self.binding.parameters if isinstance(p, Effects)}

    @cached_property
    def _model(self) -> Any:
        return build(self.binding)

    @cached_property
    def _start(self) -> dict[str, FloatArray]:
        latent = self.binding.prior.prior.latent_near(self.values)
        return starting_point(self.binding, self._model, self.mode, latent)

    @cached_property
    def _parts(self) -> dict[Tensor, slice]:
        ends = np.cumsum([len(values) for values in self._start.values()]).tolist()
        return dict(zip(self._model.value_vars, map(slice, [0, *ends], ends), strict=True))

    @cached_property
    def _compiled(self) -> tuple[Any, tuple[np.ndarray, ...]]:
        flat, [logp] = of_flat(self._parts, [self._model.logp()])
        return compiled_density(flat, logp)

    @cached_property
    def _move(self) -> Mover:
        return Mover(self.binding.prior, self._model)

    @cached_property
    def _summits(self) -> list[tuple[Peaks, list[FloatArray] | None]]:
        """For each prior with several peaks, the posterior's modes, if they can be searched for."""
        function, data = self._compiled
        return [
            (peaks, highest_points(peaks, self._move, self._start, lambda x: function(x, *data)))
            for peaks in find_peaks(self.binding.prior)
        ]

    def _leaps(self, sampling: Sampling) -> list[Peaks]:
        if sampling.sampler == "pymc":
            return find_peaks(self.binding.prior)
        return [peaks for peaks, modes in self._summits if modes is None or len(modes) > 1]

    def _nutpie(self, sampling: Sampling, seed: int, progress: bool) -> Run:
        from bayes_degrade.inference.nutpie_sampler import run_nutpie

        return run_nutpie(*self._compiled, *self._search, sampling, seed, progress)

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
        groups = [part for variable, part in self._parts.items() if variable.name in self._pooled]
        return starts, groups

    def _pymc(self, sampling: Sampling, seed: int, progress: bool) -> Run:
        with _stopping_every_chain() as check, _no_advice_on_matrices():
            trace = pm.sample(
                **self._steps(sampling),
                callback=check,
                draws=sampling.draws,
                tune=sampling.tune,
                chains=sampling.chains,
                random_seed=seed,
                nuts_sampler="pymc",
                progressbar=progress,
                compute_convergence_checks=False,
                quiet=not progress,
                idata_kwargs={"include_transformed": True},
                model=self._model,
            )
        posterior, found = group(trace, "posterior"), group(trace, "sample_stats")
        flat = np.concatenate([posterior[name].to_numpy() for name in self._start], axis=-1)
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


def of_flat(parts: Mapping[Tensor, slice], outputs: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
    """One vector, and the outputs with its parts in place of the variables."""
    flat = pt.dvector("flat", shape=(max(part.stop for part in parts.values()),))
    pieces = {variable: flat[part] for variable, part in parts.items()}
    return flat, graph_replace(outputs, pieces, strict=False)


def compiled_density(flat: Tensor, logp: Tensor) -> tuple[Any, tuple[np.ndarray, ...]]:
    """The function of (flat, *data) for the log density and its gradient, and the data."""
    logp = pytensor.graph.rewrite_graph(logp, include=["canonicalize", "stabilize"])
    with _no_advice_on_matrices(), checked_files():
        function = pm.compile([flat], [logp, pt.grad(logp, flat)], mode=repeatable_numba_mode())
        data = tuple(variable.get_value() for variable in function.get_shared())
        function.vm.jit_fn(np.zeros(flat.type.shape), *data)  # The first call compiles.
    return function.vm.jit_fn, data


def _function(argument: Tensor, outputs: list[Tensor]) -> Any:
    return pytensor.function([argument], outputs, mode=numpy_mode(), on_unused_input="ignore")


@contextmanager
def _no_advice_on_matrices() -> Iterator[None]:
    """The matrices are too small for their layout, or a BLAS library, to matter."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaPerformanceWarning)
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS", UserWarning)
        yield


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
