"""How much ignoring inspector error shortens the estimated life, on simulated records.

Every rating that is too low looks like deterioration. When the next rating puts it right, a plain
model splits the history there, so the false step down counts and the step back up does not.
"""

import bayes_degrade as bd

states = bd.States([1, 2, 3, 4])
rates = [0.05, 0.08, 0.1]
true_life = sum(1 / rate for rate in rates)
models = {
    "ignored": bd.Model(states),
    "modelled": bd.Model(states, inspector_error=bd.InspectorError(shared=True)),
}

print(f"Simulated records. The true mean life is {true_life:.1f} years.")
print("Chance of each mistake   Error ignored   Error modelled")
for chance in [0.02, 0.05, 0.1, 0.2]:
    truth = bd.Model(
        states,
        inspector_error=bd.InspectorError(shared=True),
        parameters={"rate": rates, "confusion": [chance, chance]},
    )
    records = bd.simulate(truth, assets=2000, times=range(10, 32, 2), seed=1)
    lives = [
        bd.life_from_states(bd.fit(model, records, method="mle")).loc[1, "mean"]
        for model in models.values()
    ]
    print(f"{chance:22.0%}   {lives[0]:13.1f}   {lives[1]:14.1f}")
