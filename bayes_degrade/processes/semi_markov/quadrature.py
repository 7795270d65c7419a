"""The rules for integrating over an entry time within a panel, on a panel of length 1.

The time is t = 3 x**2 - 2 x**3, with Gauss-Legendre nodes in x. That clusters them at both ends,
where a density with a shape under 1 is infinite.
"""

from functools import cache

import numpy as np
from scipy.interpolate import BarycentricInterpolator
from scipy.special import roots_sh_legendre

from bayes_degrade.arrays import FloatArray
from bayes_degrade.kernels.vectors import WIDTH


def _clustered(n_nodes: int) -> tuple[FloatArray, FloatArray]:
    x, weights = roots_sh_legendre(n_nodes)
    return x * x * (3 - 2 * x), 6 * x * (1 - x) * weights


def _place(time: FloatArray) -> FloatArray:
    return 0.5 - np.sin(np.arcsin(np.clip(1 - 2 * time, -1, 1)) / 3)


TIMES, WEIGHTS = _clustered(WIDTH)
_Y, _Y_WEIGHTS = roots_sh_legendre(32)
LAGS, LAG_WEIGHTS = _Y**4 * (5 - 4 * _Y), 20 * _Y**3 * (1 - _Y) * _Y_WEIGHTS
"""The lengths of a stay that starts and ends within one panel."""


@cache
def overlaps() -> FloatArray:
    """(lag, from, to): where a stay of each length takes the mass at each node.

    Both entries range over the panel, and the density is singular where they meet. So the masses
    are read as a polynomial in x, which is moved by the lag and projected back (Galerkin's method).
    """
    nodes, weights = roots_sh_legendre(WIDTH)
    # Without a seed, scipy's rounding differs from run to run, and so would the draws of NUTS.
    basis = BarycentricInterpolator(nodes, np.eye(WIDTH), rng=0)
    share, parts = _clustered(200)
    last = _place(1 - LAGS)[:, np.newaxis]
    x = last * share
    later = _place(x * x * (3 - 2 * x) + LAGS[:, np.newaxis])
    return np.einsum("mq,mqj,mqi->mji", last * parts, basis(x) / weights, basis(later))
