"""A few real fits, shared between tests."""

import pytest

import bayes_degrade as bd
from tests.cases import MODELS, chain, quiet_fit, real_data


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
