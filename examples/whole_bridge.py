"""Join a fitted deck, superstructure and substructure into one bridge.

A bridge is rated as the worst of the three, and is poor below 5.

Usage: python examples/whole_bridge.py massachusetts_bridges.csv [FOLDER]
"""

import sys

import bayes_degrade as bd

states = bd.States([9, 8, 7, 6, 5, 4], merge={4: [3, 2, 1]})
present = {"deck": 7, "superstructure": 7, "substructure": 7}
components = {}
for part, rating in present.items():
    records = bd.read_inspections(sys.argv[1], asset="bridge", time="year", state=part, missing=[0])
    fit = bd.fit(bd.Model(states), records, seed=1)
    components[part] = bd.Component(fit, state=rating, values=[9, 8, 7, 6, 5, 4])

bridge = bd.System(components, bd.minimum(*components), demand=5)
found = bd.analyse_system(bridge, [10, 20, 30, 50], seed=1)
print(found)
print(found.first_failure.round(1))
print(found.ranking.query("measure == 'importance_next'").round(3).to_string(index=False))
bd.write_system(found, sys.argv[2] if len(sys.argv) > 2 else "out")
