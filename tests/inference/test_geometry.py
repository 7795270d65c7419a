import numpy as np

import bayes_degrade as bd
from bayes_degrade.inference.geometry import fit_geometry
from bayes_degrade.kernels.geometry import BENT
from tests.cases import quiet_fit


def test_the_coordinates_of_a_stated_prior_are_bent_only_if_that_is_closer_to_a_normal():
    precision = np.linalg.inv([[1, -0.95], [-0.95, 1]])

    def ridge(x):
        return -x @ precision @ x / 2, -precision @ x

    def log_gamma(x):
        return (3 * x - np.exp(x)).sum(), 3 - np.exp(x)

    for density, bent in (ridge, 0), (log_gamma, 1):
        assert fit_geometry(density, [np.ones(2)], [])[BENT].tolist() == [1, 1]
        assert fit_geometry(density, [np.ones(2)], [], stated=[0, 1])[BENT].tolist() == [bent] * 2


def test_a_power_law_under_stated_priors_mixes_well():
    """Its rate and shape lie along a ridge."""
    states, values = bd.States([1, 2]), {"rate": [0.02], "shape": [1.5]}
    truth = bd.Model(states, bd.PowerLaw(), parameters=values)
    priors = {
        name: {"distribution": "LogNormal", "mu": np.log(own[0]), "sigma": 0.3}
        for name, own in values.items()
    }
    records = bd.simulate(truth, assets=300, times=[0, 4, 8, 12, 16], seed=1)
    fit = quiet_fit(bd.Model(states, bd.PowerLaw(), priors=priors), records, seed=1, draws=500)
    assert fit.diagnostics.min_ess_bulk > 0.5 * 4 * 500
