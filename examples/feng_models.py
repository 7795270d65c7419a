"""Feng's five models of a wood pole side by side: the thesis's estimates, and then refitted.

The thesis's records are not public. So the second table is for poles that are simulated from model
E, and shows what each of the others makes of poles that really do wear out.
"""

import warnings
from pathlib import Path

import pandas as pd

import bayes_degrade as bd

MODELS = Path(__file__).parent.parent / "models"
QUARTILES = ["q25", "q50", "q75"]
warnings.simplefilter("ignore", bd.FitWarning)  # Each fit's warnings are printed below.

models = {name: bd.read_model(MODELS / f"feng_{name.lower()}.toml") for name in "ABCDE"}
lives = {name: bd.life_from_states(model).loc[0, QUARTILES] for name, model in models.items()}
print("The life of a new pole in years, at the thesis's estimates:")
print(pd.DataFrame(lives).T.round(1))

records = bd.simulate(models["E"], assets=500, times=range(0, 91, 10), seed=1)
fits = {
    name: bd.fit(model, records, method="mle", progress=False) for name, model in models.items()
}
table = pd.DataFrame({n: bd.life_from_states(fit).loc[0, QUARTILES] for n, fit in fits.items()}).T
table["log_likelihood"] = [fit.log_likelihood for fit in fits.values()]
print("\nThe same, fitted to 500 poles that are simulated from E, and seen every 10 years to 90:")
print(table.round(1))
for name, fit in fits.items():
    for sentence in (*fit.problems, *fit.warnings):
        print(f"\n{name}: {sentence}")
