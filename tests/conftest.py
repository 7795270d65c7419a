"""A few real fits, shared between tests, and the command line."""

import sys

import numpy as np
import pandas as pd
import pytest

import bayes_degrade as bd
from bayes_degrade.cli.app import main
from tests.cases import MODELS, TOWNS, chain, quiet_fit, real_data


@pytest.fixture(scope="session")
def truth():
    return chain(0.2, 0.1, 0.25, data={"unit": "years"})


@pytest.fixture(scope="session")
def simulated(truth):
    return bd.simulate(truth, assets=400, times=[0, 2, 5, 9, 14, 20], seed=1)


@pytest.fixture(scope="session")
def posterior(truth, simulated):
    return quiet_fit(bd.Model(truth.states, data=truth.data), simulated, seed=1)


@pytest.fixture(scope="session")
def decks():
    model = bd.read_model(MODELS / "bridge_deck.toml")
    return quiet_fit(model, real_data("massachusetts_bridges.csv"), method="mle")


@pytest.fixture(scope="session")
def pooled():
    """Simulated towns of 2 to 300 poles, with covariates, a scenario and two experts."""
    states, rng = bd.States([1, 2, 3]), np.random.default_rng(2)
    covariates = bd.Covariates(
        "traffic + kind + (1 | town)", reference={"traffic": 2000, "kind": "pine"}
    )
    values = {"rate": [0.15, 0.1], "hazard_ratio": {"traffic": 1.0002, "kind[oak]": 0.6}}
    truth = bd.Model(
        states,
        covariates=covariates,
        parameters=values | {"town_spread": 0.5, "town_effect": TOWNS},
    )
    town = np.repeat(list(TOWNS), np.geomspace(2, 300, len(TOWNS)).astype(int))
    poles = pd.DataFrame(
        {
            "town": town,
            "traffic": rng.integers(100, 4000, len(town)),
            "kind": rng.choice(["pine", "oak"], len(town)),
        }
    )
    records = bd.simulate(truth, assets=len(poles), times=[0, 5, 12], seed=1, covariates=poles)
    experts = {
        "hopeful": {"time_in_state": {1: {"lower": 30, "upper": 60}}},
        "sober": {"time_in_state": {1: {"lower": 3, "upper": 12}}},
    }
    model = bd.Model(
        states,
        covariates=covariates,
        priors={"experts": experts},
        scenarios={"busier": {"traffic": {5: "traffic + 1000"}}},
    )
    return quiet_fit(model, records, seed=1)


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, simulated):
    """Run a command in a folder that has records.csv. Give its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    simulated.to_csv("records.csv", index=False)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["bayes-degrade", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run
