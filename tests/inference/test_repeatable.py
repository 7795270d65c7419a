"""A seed gives the same draws on a first run, which compiles, and on a later one."""

import os

import pytest

from tests.cases import ROOT, python

pytestmark = pytest.mark.whole_product

TABLE = """
import bayes_degrade as bd

fit = bd.load("tests/released/0.1.0/markov.nc")
print(fit.binding.prior.prior.beliefs[0].cubics.tolist())
"""


def test_a_prior_that_is_compiled_afresh_has_the_same_table_as_one_from_the_cache(tmp_path):
    env = os.environ | {"PYTENSOR_FLAGS": f"base_compiledir={tmp_path}"}
    assert len({python("-c", TABLE, cwd=ROOT, env=env) for _ in range(2)}) == 1
