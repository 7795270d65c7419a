"""Plans that several tests use."""

import dataclasses

import numpy as np

import bayes_degrade as bd
from tests.cases import MODELS

PAPER = bd.read_plan(MODELS / "preservation_plan.toml")


def paper(**keys):
    return dataclasses.replace(PAPER, **keys)


def yearly_chain(*chances):
    states = bd.States(range(1, len(chances) + 2))
    return bd.Model(states, bd.Discrete(), parameters={"probability": chances})


def random_actions(rng, n_states):
    """Each takes whole years, and is allowed in some of the states."""
    return {
        name: bd.Action(
            {s + 1: rng.uniform(1, most) for s in rng.permutation(n_states)[1:].tolist()},
            {s + 1: rng.dirichlet(0.5 ** np.arange(n_states)).tolist() for s in range(n_states)},
            int(rng.integers(1, 4)),
        )
        for name, most in (("patch", 30), ("rebuild", 90))
    }


def random_plan(seed, **keys):
    rng = np.random.default_rng(seed)
    model = yearly_chain(*rng.uniform(0.05, 0.4, 3))
    return bd.Plan(model, rng.uniform(0.85, 0.98), random_actions(rng, 4), 40.0, **keys)
