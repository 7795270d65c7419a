"""Effective draws a second on cav, beside the same model written in plain PyMC 6 with ``expm``.

Both run nutpie with 4 chains of 750 draws after 250 of warm-up. Compilation is left out.
"""

import sys
import time
import warnings

import arviz
import numpy as np
import nutpie
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from speed import FREE, cases
from timing import DATA, row, table

import bayes_degrade as bd


def plain_model(centre: np.ndarray) -> pm.Model:
    """With one matrix exponential for each distinct gap. Death is seen when it happens."""
    rows = pd.read_csv(DATA / "cav.csv")
    before = rows.groupby("PTNUM")[["years", "state"]].shift().dropna()
    after = rows.loc[before.index]
    gaps, gap = np.unique((after["years"] - before["years"]).round(10), return_inverse=True)
    source, target = before["state"].to_numpy(int) - 1, after["state"].to_numpy(int) - 1
    with pm.Model() as model:
        rate = pm.LogNormal("rate", centre, 2.0)
        jumps = pt.zeros((4, 4))[*(np.array(FREE).T - 1)].set(rate)
        matrices = pt.linalg.expm((jumps - pt.diag(jumps.sum(axis=1))) * gaps[:, None, None])
        ends = pt.eye(4)[3].set(jumps[:, 3])
        pm.Potential("ratings", pt.log((matrices[gap, source] * ends[target]).sum(axis=1)).sum())
    return model


def main() -> None:
    if int(pm.__version__.split(".")[0]) < 6:
        sys.exit(
            "This comparison needs PyMC 6. Give a Python 3.12 or later that has it as --pymc6."
        )
    warnings.simplefilter("ignore", bd.FitWarning)
    fits = [bd.fit(*cases()["cav"], seed=seed, progress=False) for seed in (1, 2, 3)]
    ours = sorted(fits, key=lambda fit: fit.diagnostics.sampling_seconds)[1]
    compiled = nutpie.compile_pymc_model(plain_model(ours.binding.parameters[0].centre))
    started = time.perf_counter()
    trace = nutpie.sample(compiled, draws=750, tune=250, chains=4, seed=1, progress_bar=False)
    seconds, ess = time.perf_counter() - started, float(arviz.ess(trace)["rate"].min())
    theirs, draws = trace["posterior"]["rate"].to_numpy().reshape(-1, len(FREE)), ours.draws["rate"]
    if (abs(theirs.mean(axis=0) - draws.mean(axis=0)) > 0.2 * draws.std(axis=0)).any():
        sys.exit(f"The posterior means differ: {theirs.mean(axis=0)} and {draws.mean(axis=0)}.")
    table("Model", "Seconds", "Lowest bulk ESS", "Effective draws a second", "Ratio")
    own = ours.diagnostics.sampling_seconds, ours.diagnostics.min_ess_bulk
    for name, (took, size) in {"Plain PyMC 6": (seconds, ess), "bayes-degrade": own}.items():
        pace = size / took
        row(name, f"{took:.2f}", f"{size:,.0f}", f"{pace:,.1f}", f"{pace * seconds / ess:.0f}")


if __name__ == "__main__":
    main()
