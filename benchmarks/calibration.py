"""Simulation-based calibration of every family, and of inspector error, on simulated fleets."""

import argparse
import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from treated_fleet import LASTS, treated_fleet

import bayes_degrade as bd

STATES = bd.States([1, 2, 3])
SCHEDULES = [[0, 4, 8, 12, 16], [2, 6, 14], [4, 8, 20]]
ASSETS = 150


def lognormal(mu: float, sigma: float) -> dict[str, object]:
    return {"distribution": "LogNormal", "mu": mu, "sigma": sigma}


STAYS = {"time_in_state": {"lower": 8, "upper": 25}}
RATES, SHAPES = {"rate": lognormal(-3.0, 0.4)}, {"shape": lognormal(0.4, 0.25)}
GROWTH = {"growth": {"distribution": "Normal", "mu": 0.06, "sigma": 0.015}}
MODELS = {
    "markov": bd.Model(STATES, priors=STAYS),
    "discrete": bd.Model(STATES, bd.Discrete(), priors=STAYS),
    "power_law": bd.Model(STATES, bd.PowerLaw(), priors={"rate": lognormal(-4.0, 0.4), **SHAPES}),
    "gompertz": bd.Model(STATES, bd.Gompertz(), priors=RATES | GROWTH),
    "piecewise": bd.Model(
        STATES, bd.Piecewise(breaks=[10]), priors=RATES | {"factor": lognormal(0.5, 0.3)}
    ),
    "semi_markov": bd.Model(
        STATES, bd.SemiMarkov(start="new"), priors={"scale": lognormal(2.6, 0.3), **SHAPES}
    ),
    "drift": bd.Model(
        STATES,
        calendar=bd.Calendar(step=2, shocks=True),
        priors=STAYS | dict.fromkeys(["drift_spread", "shock_spread"], lognormal(-2.3, 0.5)),
    ),
    "exits": bd.Model(
        STATES, bd.Markov(exits=True), priors=STAYS | {"exit_rate": {"lower": 0.01, "upper": 0.15}}
    ),
    "work": bd.Model(
        STATES,
        work={"overlay": bd.Work(lasts=LASTS)},
        priors=STAYS | {"work_hazard_ratio": lognormal(-0.5, 0.4)},
    ),
    "inspector_error": bd.Model(
        STATES,
        bd.Markov(start="new"),
        inspector_error=bd.InspectorError(),
        priors=STAYS | {"confusion": {"lower": 0.03, "upper": 0.15}},
    ),
}
WEAR = {
    "rate": lognormal(-0.5, 0.3),
    "volatility": lognormal(-1.0, 0.3),
    "noise": lognormal(-1.2, 0.3),
    "asset_spread": lognormal(-1.2, 0.3),
}
MODELS |= {
    process.family: bd.Model(
        process=process,
        measurement=bd.Measurement(new=0, failure=10, noise=True),
        covariates=bd.Covariates("(1 | asset)"),
        priors=WEAR,
    )
    for process in (bd.Gamma(), bd.Wiener(), bd.InverseGaussian())
}
MEASURED = {"assets": 12, "times": [[0, 1, 2, 4, 6, 8], [0, 2, 3, 4, 7, 9]]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MODELS), help="by default, all the models")
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--processes", type=int, default=2)
    arguments, missed = parser.parse_args(), []
    warnings.simplefilter("ignore", bd.FitWarning)
    print("| Model | Runs | Quantities | p of uniform ranks | Quantities in 90% |", end=" ")
    print("Lives | Lives in 90% | Expected |\n|---|---|---|---|---|---|---|---|")
    # The simulated assets take their jobs from these records, and nothing else.
    jobs = treated_fleet(np.random.default_rng(0), np.array([0.15, 0.1]), 0.5, np.eye(3)[[0, 0, 1]])
    for name in arguments.names:
        with ProcessPoolExecutor(arguments.processes, multiprocessing.get_context("spawn")) as pool:
            found = bd.calibrate(
                MODELS[name],
                jobs if MODELS[name].work else None,
                **MEASURED if MODELS[name].wear else {"assets": ASSETS, "times": SCHEDULES},
                runs=arguments.runs,
                seed=1,
                executor=pool,
            )
        (share, error), due = found.life_coverage, found.expected_life_coverage
        missed += [name] * (found.p_value < 0.05 / len(MODELS) or not abs(share - due) <= 0.03)
        print(
            f"| {name} | {len(found.lives)} | {len(found.summary)} | {found.p_value:.2f} | "
            f"{found.summary['coverage'].mean():.1%} | {found.lives['assets'].sum():,} | "
            f"{share:.1%} ± {error:.1%} | {due:.1%} |",
            *found.warnings,
            flush=True,
        )
    if missed:
        raise SystemExit(f"Uneven ranks, or coverage of lives off by over 3%: {', '.join(missed)}.")


if __name__ == "__main__":
    main()
