"""Time NUTS beside msm's maximum-likelihood fit, a semi-Markov model beside the Markov one, and
the deck commands beside each other.

It needs R with msm, and the real records of docs/validation.md. Run nothing else meanwhile.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_degrade as bd

ROOT = Path(__file__).parent.parent
DECKS = "massachusetts_bridges.csv"
FIVE = bd.States([1, 2, 3, 4, 5])


def cases(data: Path) -> dict[str, tuple[bd.Model, bd.Inspections]]:
    states = bd.States([1, 2, 3, 4])
    cav = bd.read_inspections(data / "cav.csv", asset="PTNUM", time="years", exact=[4])
    worsening = [(1, 2), (1, 4), (2, 3), (2, 4), (3, 4)]
    hidden = bd.Model(
        states, bd.Markov(worsening, start="new"), inspector_error=bd.InspectorError()
    )
    decks = bd.read_model(ROOT / "models/bridge_deck.toml")
    return {
        "cav": (bd.Model(states, bd.Markov([*worsening, (2, 1), (3, 2)])), cav),
        "hidden_cav": (hidden, cav),
        "massachusetts": (decks, bd.read_inspections(data / DECKS, decks.data)),
    }


def run_msm(name: str, fit: bd.Fit, folder: Path) -> float:
    """The seconds that msm takes on the same histories. Its maximum must be ours."""
    histories = fit.binding.histories
    pd.DataFrame(
        {
            "history": histories.begins.cumsum(),
            "time": histories.ratings.time,
            "state": histories.ratings.code + 1,
        }
    ).to_csv(folder / "histories.csv", index=False)
    command = ["Rscript", ROOT / "benchmarks/msm.R", name, folder / "histories.csv"]
    seconds, log_likelihood = map(float, subprocess.check_output(command).split())
    if abs(log_likelihood - fit.log_likelihood) > 0.01:
        sys.exit(f"{name}: msm's maximum is {log_likelihood}, and ours is {fit.log_likelihood}.")
    return seconds


def against_msm(data: Path, repeats: int, folder: Path) -> None:
    print(
        "| Case | msm's MLE (s) | Our NUTS (s) | Ratio | Lowest bulk ESS |\n|---|---|---|---|---|"
    )
    for name, (model, records) in cases(data).items():
        runs = []
        for seed in range(1, repeats + 1):
            fit = bd.fit(model, records, seed=seed, progress=False)
            if not fit.trusted:
                sys.exit(f"{name}: {fit.problems}")
            found = fit.diagnostics
            runs.append((run_msm(name, fit, folder), found.sampling_seconds, found.min_ess_bulk))
        theirs, ours, ess = map(statistics.median, zip(*runs, strict=True))
        print(f"| {name} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.2f} | {ess:,.0f} |")


def worn(uneven: bool) -> pd.DataFrame:
    """500 simulated assets, each seen when new and five more times, 6 or 3 to 9 years apart."""
    values = {"scale": [8, 9, 7, 10], "shape": [0.7, 3, 8, 1.5]}
    truth, rng = bd.Model(FIVE, bd.SemiMarkov(), parameters=values), np.random.default_rng(1)
    gaps = rng.uniform(3, 9, (500, 5)) if uneven else np.full((500, 5), 6.0)
    return pd.concat(
        bd.simulate(truth, assets=1, times=[0, *own.cumsum()], seed=n).assign(asset=n)
        for n, own in enumerate(gaps)
    )


def against_markov(repeats: int) -> None:
    print("| Inspections | Markov (s) | Semi-Markov (s) | Ratio | Lowest bulk ESS, each |")
    print("|---|---|---|---|---|")
    for name, uneven in {"Even": False, "Uneven": True}.items():
        records, runs = worn(uneven), []
        for seed in range(1, repeats + 1):
            fits = [
                bd.fit(bd.Model(FIVE, process), records, seed=seed, progress=False)
                for process in (bd.Markov(), bd.SemiMarkov())
            ]
            if not all(fit.trusted for fit in fits):
                sys.exit(f"{name}: {[fit.problems for fit in fits]}")
            found = [fit.diagnostics for fit in fits]
            runs.append([d.sampling_seconds for d in found] + [d.min_ess_bulk for d in found])
        markov, semi, *ess = map(statistics.median, zip(*runs, strict=True))
        sizes = " and ".join(f"{size:,.0f}" for size in ess)
        print(f"| {name} | {markov:.2f} | {semi:.2f} | {semi / markov:.1f} | {sizes} |")
    print()


def run_command(data: Path, name: str, folder: Path) -> tuple[float, float]:
    """The seconds and the peak MiB of a whole ``fit`` command."""
    model = ROOT / f"models/{name}.toml"
    arguments = ["fit", data / DECKS, "--model", model, "--seed", "1", "--out", folder]
    started = time.perf_counter()
    child = subprocess.Popen(
        [sys.executable, "-m", "bayes_degrade", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"The command failed for {model}.")
    return time.perf_counter() - started, usage.ru_maxrss / 1024


def whole_commands(data: Path, folder: Path) -> None:
    print("| Model file | Second run (s) | Ratio | Peak memory (MiB) |\n|---|---|---|---|")
    plain = None
    for kind in ["", "_inspector_error", "_by_town", "_power_law", "_semi_markov"]:
        name = f"bridge_deck{kind}"
        run_command(data, name, folder)  # A first run may compile.
        seconds, memory = run_command(data, name, folder)
        plain = plain or seconds
        print(f"| {name} | {seconds:.1f} | {seconds / plain:.1f} | {memory:,.0f} |")
    print()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=ROOT.parent / "shared/data")
    parser.add_argument("--repeats", type=int, default=3)
    settings = parser.parse_args()
    warnings.simplefilter("ignore", bd.FitWarning)
    with tempfile.TemporaryDirectory() as folder:
        # The commands go first, as a child's peak memory is at least that of its parent.
        whole_commands(settings.data, Path(folder))
        against_markov(settings.repeats)
        against_msm(settings.data, settings.repeats, Path(folder))


if __name__ == "__main__":
    main()
