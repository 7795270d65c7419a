"""Settings for all tests, and the names that the examples in docstrings use."""

import os

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings
from matplotlib import pyplot

import bayes_degrade as bd

os.environ.setdefault("MPLBACKEND", "agg")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _docstring_names(request, doctest_namespace):
    if isinstance(request.node, pytest.DoctestItem):
        model = bd.Model(bd.States([1, 2, 3]), data=bd.DataSettings(unit="years"))
        truth = bd.Model(model.states, parameters={"rate": [0.1, 0.2]})
        simulated = bd.simulate(truth, assets=100, times=[0, 5, 10], seed=1)
        doctest_namespace.update(
            bd=bd,
            pd=pd,
            model=model,
            records=bd.read_inspections(simulated),
            plan=bd.Plan(
                truth,
                0.95,
                {"replace": bd.Action(10, 1)},
                failure_cost=5,
                fleet={"assets": [80, 15, 5]},
                inspection={"cost": 0.1},
            ),
            folder=request.getfixturevalue("tmp_path"),
        )
        request.addfinalizer(lambda: pyplot.close("all"))  # noqa: PT021
