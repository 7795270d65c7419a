"""Time a 20-year plan for 100,000 simulated decks beside the plain fit of the Massachusetts decks.

Both are whole commands, and the median of three. Run nothing else meanwhile.
"""

import json
import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import DECKS, ROOT, command, row, table

import bayes_degrade as bd

N_ASSETS = 100_000


def write_fleet(fit: bd.Fit, path: Path) -> None:
    """Decks of many ages and sizes, each rated in 2014 and 2016."""
    ages = [[age - 2, age] for age in range(3, 70, 3)]
    rows = bd.simulate(fit, assets=N_ASSETS, times=ages, seed=1)[["bridge", "year", "deck"]]
    area = np.random.default_rng(1).lognormal(6, 1, N_ASSETS).round(1)
    rows = rows.assign(year=np.tile([2014, 2016], N_ASSETS), deck_area=area.repeat(2))
    rows.to_csv(path, index=False)


def main(folder: Path) -> None:
    fit = ["fit", DECKS, "--model", ROOT / "models/bridge_deck.toml", "--seed", 1, "--out"]
    command(*fit, folder, "--weight", "deck_area")
    write_fleet(bd.load(folder / "fit.nc"), folder / "fleet.csv")
    text = (ROOT / "examples/massachusetts_plan.toml").read_text()
    (folder / "plan.toml").write_text('records = "fleet.csv"\n' + text)
    plan = ["plan", folder / "plan.toml", "--model", folder / "fit.nc", "--years", 20]
    plan += ["--budget", 4e9, "--out", folder / "plan"]
    runs = [(command(*fit, folder / "fit").seconds, command(*plan).seconds) for _ in range(3)]
    if json.loads((folder / "plan/summary.json").read_text())["draws"] != 1000:
        sys.exit("The plan did not use 1,000 draws.")
    fitting, planning = map(statistics.median, zip(*runs, strict=True))
    table("Massachusetts fit (s)", "Plan for 100,000 assets (s)", "Ratio")
    row(f"{fitting:.1f}", f"{planning:.1f}", f"{planning / fitting:.2f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
