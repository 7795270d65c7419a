"""Wood poles with scarce records: the experts alone, the records alone, and both.

The 25 poles are simulated, and the opinions are invented. Twelve years show the first state
fairly well and the last hardly at all, so that is where the experts matter.
"""

import dataclasses
import warnings
from pathlib import Path

import pandas as pd

import bayes_degrade as bd

HERE = Path(__file__).parent
warnings.simplefilter("ignore", bd.FitWarning)  # Each fit's warnings are printed below.

model = bd.read_model(HERE / "poles_experts.toml")
records = HERE / "scarce_poles.csv"
fits = {
    "experts alone": bd.prior(model),
    "records alone": bd.fit(dataclasses.replace(model, priors=None), records, seed=1),
    "both": bd.fit(model, records, seed=1),
    "truth": bd.given(bd.read_model(HERE / "poles.toml")),
}

print("What the statements became:", *fits["both"].opinions, sep="\n")
print("\nMean years in each state, with 95% intervals, from simulated records:")
stays = pd.concat({name: bd.time_in_state(fit) for name, fit in fits.items()}, names=["from"])
print(stays.round(1).to_string(sparsify=False))
print("\nThe life of a new pole, in years:")
lives = {name: bd.life_from_states(fit).loc["sound"] for name, fit in fits.items()}
print(pd.DataFrame(lives).T[["q05", "q50", "q95"]].round(1))
for name, fit in fits.items():
    for sentence in (*fit.problems, *fit.warnings):
        print(f"\n{name.capitalize()}: {sentence}")
