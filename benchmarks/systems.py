"""Time the simulation of systems beside a plain Python event loop, and against their size.

Both simulate Huseby's components on the local clock, and give the expected value of the system at
81 times. The package gives every component's importance too. Run nothing meanwhile.
"""

import heapq
import itertools
import random
import sys
import time
from pathlib import Path

import numpy as np

import bayes_degrade as bd

ROOT, HORIZON = Path(__file__).parent.parent, 100
HUSEBY = bd.read_system(ROOT / "models/two_components_local.toml")


def inverse(terms: list[list[float]], goal: float, guess: float) -> float:
    """The time at which a trend reaches a goal, by Newton's method."""
    if len(terms) == 1:
        return (goal / terms[0][0]) ** (1 / terms[0][1])
    while True:
        total = sum(factor * guess**power for factor, power in terms)
        slope = sum(factor * power * guess**power for factor, power in terms)
        guess *= (goal / total) ** (total / slope)
        if abs(total / goal - 1) < 1e-5:
            return guess


def plain_loop(system: bd.System, times: list[float], runs: int) -> np.ndarray:
    """(run, time): the lowest value of the components."""
    cycles = [component.model for component in system.components.values()]
    stays = [[(stay.mean, stay.trend.terms.tolist()) for stay in c.processes] for c in cycles]
    jumps, rng = [cycle.matrix.cumsum(axis=1).tolist() for cycle in cycles], random.Random(1)

    def wait(unit: int) -> float:
        (mean, terms), clock = stays[unit][state[unit]], clocks[unit][state[unit]]
        goal = sum(factor * clock**power for factor, power in terms) + rng.expovariate(1 / mean)
        clocks[unit][state[unit]] = inverse(terms, goal, clock or 1.0)
        return clocks[unit][state[unit]] - clock

    found = []
    for _ in range(runs):
        state, clocks = [0] * len(cycles), [[0.0] * 3 for _ in cycles]
        queue = sorted((wait(unit), unit) for unit in range(len(cycles)))
        for sample in times:
            while queue[0][0] <= sample:
                now, unit = queue[0]
                [state[unit]] = rng.choices(range(3), cum_weights=jumps[unit][state[unit]])
                heapq.heapreplace(queue, (now + wait(unit), unit))
            found.append(2 - max(state))
    return np.reshape(found, (runs, -1))


def timed(system: bd.System, runs: int, threads: int = 1) -> tuple[float, bd.SystemAnalysis]:
    """The seconds of one run."""
    started = time.perf_counter()
    found = bd.analyse_system(
        system, HORIZON, method="simulation", runs=runs, seed=1, threads=threads, progress=False
    )
    return (time.perf_counter() - started) / found.runs, found


def main() -> None:
    timed(HUSEBY, 2**14)  # A first run may compile.
    (one, found), (two, _) = timed(HUSEBY, 2**19), timed(HUSEBY, 2**19, 2)
    ours, started = found.curve("expected_state"), time.perf_counter()
    theirs = plain_loop(HUSEBY, ours["time"].tolist(), 10_000)
    plain = (time.perf_counter() - started) / len(theirs)
    if abs(theirs.mean(axis=0) - ours["estimate"]).max() > 4 * theirs.std(axis=0).max() / 100:
        sys.exit("The two simulations disagree.")
    print("| Simulation | Microseconds a run | Times faster |\n|---|---|---|")
    for name, seconds in {"Plain Python": plain, "One thread": one, "Two threads": two}.items():
        print(f"| {name} | {1e6 * seconds:.1f} | {plain / seconds:.1f} |")
    print("\n| Components | Microseconds a run | For each component |\n|---|---|---|")
    for n in (10, 100, 1000):
        parts = dict(zip(map(str, range(n)), itertools.cycle(HUSEBY.components.values())))
        seconds, _ = timed(bd.System(parts, bd.k_out_of_n(9 * n // 10, *parts)), 2**14)
        print(f"| {n:,} | {1e6 * seconds:,.0f} | {1e6 * seconds / n:.1f} |")


if __name__ == "__main__":
    main()
