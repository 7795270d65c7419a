"""Models and records that several tests use."""

import dataclasses
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_degrade as bd

ROOT = Path(__file__).parent.parent
MODELS = ROOT / "models"
MODEL_FILES = [path for path in sorted(MODELS.glob("*.toml")) if "\n[states]" in path.read_text()]

FOUR = bd.States([1, 2, 3, 4])
CAV_FREE = [(1, 2), (1, 4), (2, 1), (2, 3), (2, 4), (3, 2), (3, 4)]
CAV_PROGRESSIVE = [(1, 2), (1, 4), (2, 3), (2, 4), (3, 4)]
CAV_COLUMNS = {"asset": "PTNUM", "time": "years", "state": "state"}
TOWNS = {f"t{n:02d}": u for n, u in enumerate(np.random.default_rng(1).normal(0, 0.5, 30).tolist())}
"""The planted effects of the fixture ``pooled``."""


def real_data(name):
    """The path of a real data set. These are not part of the project: see docs/validation.md."""
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        reason = f"the real records ../shared/data/{name} are absent"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    return path


def table(*rows, extra=()):
    """Records from (asset, time, state, ...) tuples."""
    return pd.DataFrame(rows, columns=["asset", "time", "state", *extra])


def history(times, states, asset="a", **columns):
    """The records of one asset."""
    return pd.DataFrame({"asset": asset, "time": times, "state": states, **columns})


def chain(*rates, states=None, data=None, **process):
    """A model of states 1, 2, ... at given rates."""
    return bd.Model(
        bd.States(range(1, (states or len(rates) + 1) + 1)),
        bd.Markov(**process),
        parameters={"rate": rates},
        data=bd.DataSettings(**data or {}),
    )


def with_data(model, **settings):
    return dataclasses.replace(model, data=bd.DataSettings(**settings).over(model.data))


def quiet_fit(model, records, **settings):
    """A fit whose warnings are read from the result."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bd.FitWarning)
        return bd.fit(model, records, progress=False, **settings)


def tally(model, records):
    return bd.given(model, records).binding.histories.tally()


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


def python(*arguments, **settings):
    """What a new Python process prints. It must succeed."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **settings)
    assert done.returncode == 0, done.stderr
    return done.stdout
