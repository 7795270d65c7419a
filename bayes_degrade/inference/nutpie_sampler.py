"""NUTS by nutpie, on a tape. ``nutpie.compile_pymc_model`` would compile the graph on every run."""

import shutil
import sys
import time
from collections.abc import Sequence

import numpy as np

from bayes_degrade.arrays import FloatArray
from bayes_degrade.inference.geometry import fit_geometry
from bayes_degrade.inference.sampling import STATISTICS, Run, Sampling
from bayes_degrade.inference.tapes.tape import Tape
from bayes_degrade.inference.versions import group
from bayes_degrade.internals.numba_linking import in_c, packed
from bayes_degrade.internals.nutpie_models import SIZE, VECTOR, Target, start_sampling
from bayes_degrade.kernels import callbacks
from bayes_degrade.kernels.geometry import OWN, to_free, to_free_pullback
from bayes_degrade.progress import working

JITTER = 3.0
"""Chains start up to this many standard deviations from the mode, in each coordinate."""
BARS_WIDTH = 112


def run_nutpie(
    tape: Tape,
    starts: Sequence[FloatArray],
    groups: Sequence[slice],
    sampling: Sampling,
    seed: int,
    progress: bool,
    stated: Sequence[int] = (),
) -> Run:
    """Sample a density, from near the highest mode that is found from ``starts``.

    ``fit_geometry`` describes ``groups`` and ``stated``.
    """
    size = len(starts[0])
    started = time.perf_counter()
    shape = fit_geometry(tape, starts, groups, stated=stated)
    seconds = time.perf_counter() - started

    # There are many local coordinates, so they start no wider than is typical.
    reach = np.where(shape[OWN] > 0, 3**0.5, JITTER)

    def jittered(chain_seed: int) -> FloatArray:
        return np.random.default_rng(chain_seed).uniform(-1, 1, size) * reach

    def density(z: FloatArray) -> tuple[float, FloatArray]:
        x, log_jacobian, slopes = to_free(shape, z)
        value, x_bar = tape(x)
        return value + log_jacobian, to_free_pullback(shape, slopes, x_bar)

    # In a narrow terminal, nutpie's own bars wrap and pile up.
    narrow = sys.stderr.isatty() and shutil.get_terminal_size().columns < BARS_WIDTH
    # Left to block, nutpie would answer an interrupt with the draws so far.
    started, running = start_sampling(
        Target(size, jittered, density, _in_c(tape, shape)),
        draws=sampling.draws,
        tune=sampling.tune,
        chains=sampling.chains,
        target_accept=sampling.target_accept,
        seed=seed,
        save_warmup=False,
        progress_bar=progress and not narrow,
    )
    try:
        with working(f"Sampling {sampling.chains} chains", progress and narrow):
            trace = running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise
    seconds += time.perf_counter() - started
    found = group(trace, "sample_stats")
    statistics = {name: found[theirs].to_numpy() for name, theirs in STATISTICS.items()}
    chains = group(trace, "posterior")["point"].to_numpy()
    points, log_jacobians, _ = zip(
        *(to_free(shape, z.copy()) for z in chains.reshape(-1, size)), strict=True
    )
    statistics["lp"] = statistics["lp"] - np.reshape(log_jacobians, chains.shape[:2])
    return Run(np.reshape(points, chains.shape), statistics, seconds)


def _in_c(tape: Tape, shape: FloatArray) -> tuple[int, int, np.ndarray] | None:
    """For a ``Target``, unless the tape has a step in Python."""
    data = shape, tape.code, tape.indices, tape.constants, tape.size, tape.result.start
    if tape.pauses or not (pointer := packed(data)):
        return None
    density = in_c(callbacks.log_density, SIZE, VECTOR, VECTOR, VECTOR, pointer)
    keep = in_c(callbacks.keep_point, SIZE, SIZE, VECTOR, VECTOR, VECTOR)
    return (density, keep, pointer.words) if density and keep else None
