"""Redraw the figures of A. B. Huseby, "Multistate systems and importance measures, part 3".

Usage: python examples/huseby_figures.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import bayes_degrade as bd

MODELS, HORIZON = Path(__file__).parent.parent / "models", 1000
out = Path(sys.argv[1] if len(sys.argv) > 1 else "out")
figure = Figure(figsize=(11, 12), layout="constrained")
axes = figure.subplot_mosaic(
    [["trend", "trend"], *([f"{clock} {row}" for clock in ("global", "local")] for row in range(3))]
)

for clock in ("global", "local"):
    system = bd.read_system(MODELS / f"two_components_{clock}.toml")
    found = bd.analyse_system(system, HORIZON, runs=2**18, seed=1)
    bd.plot_system(found, axes[f"{clock} 0"], show="expected_state").set_title(f"{clock} clock")
    bd.plot_importance(found, axes[f"{clock} 1"], measure="importance_next")
    bd.plot_importance(found, axes[f"{clock} 2"], measure="importance_next_physical")
    first, second = (found.curve("importance_next", name).set_index("time") for name in "12")
    second_leads = first.index[second["estimate"] > first["estimate"]]
    print(f"On the {clock} clock, component 2 leads up to about time {second_leads[-1]:.0f}.")

ages = np.linspace(0.2, HORIZON, 2000)
axes["trend"].plot(ages, system.components["1"].model.processes[0].trend.intensity(ages))
axes["trend"].set(xlabel="Time", ylabel="Intensity", title="The trend of component 1 in state 2")
out.mkdir(parents=True, exist_ok=True)
figure.savefig(out / "huseby.png")
