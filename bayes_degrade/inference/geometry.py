"""Coordinates in which the posterior is nearly a standard normal, so that NUTS needs few steps.

Two things make the free coordinates x hard. They are correlated. And the log of a rate that may be
zero has a long tail on the left and a wall on the right, where a sampler diverges. So

    u = centre + factor z,    x = knee + log(softplus(u)) where there is a wall, and else x = u.

The rate exp(x) is then exponential in u while it is within its own standard deviation of zero, and
linear above that. The change of variables is exact: it alters only the cost of sampling.

A stated prior may leave no long tail, and the bend would then only skew its coordinate, and curve
any ridge such as that of a rate and a shape. So those are bent only if that is closer to a normal.

The effects of a large group are *local*: ``factor`` ties each to the other, *dense* coordinates,
but not to its fellows. So the cost grows with the size of the group, and not with its square.
"""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.sparse.linalg import LinearOperator, cg

from bayes_degrade.arrays import BoolArray, FloatArray, IntArray, one_thread
from bayes_degrade.inference.objective import ALIKE, Density, covariance_from
from bayes_degrade.kernels.geometry import to_free

WALL = 4.0, 50.0
"""There is a wall where a step of the first in x lowers the log density by more than the second."""
WELL_KNOWN = 0.15
"""The standard deviation of x under which it is normal enough as it is."""
N_TRIED = 64
"""The number of points at which two shapes are compared."""
MOST_DENSE = 120
"""Groups are dense, from the smallest, for as long as they have this many effects in all."""


def fit_geometry(
    density: Density,
    starts: Sequence[FloatArray],
    groups: Sequence[slice],
    unbent: IntArray | None = None,
    stated: Sequence[int] = (),
) -> FloatArray:
    """The ``shape`` for ``kernels.geometry``, from the best mode near ``starts``.

    No wall is sought in the effects of ``groups``, nor in the coordinates ``unbent``. The
    coordinates ``stated`` are those of stated priors.
    """

    def loss(x: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = density(x)
        return (-float(value), -gradient) if np.isfinite(value) else (1e100, np.zeros(len(x)))

    def curvature(direction: FloatArray) -> FloatArray:
        size = 1e-4 / max(np.abs(direction).max(), 1e-200)
        return (
            (density(mode - size * direction)[1] - density(mode + size * direction)[1]) / size / 2
        )

    # scipy's tolerance is relative, which with millions of ratings would stop it along a ridge.
    options = {"maxcor": 40, "ftol": np.clip(1e-4 / (1 + abs(loss(starts[0])[0])), 1e-14, 2.2e-9)}
    with one_thread():
        found = [minimize(loss, x, jac=True, method="L-BFGS-B", options=options) for x in starts]
    mode = min(found, key=lambda search: search.fun).x
    n, is_effect = len(mode), np.zeros(len(mode), dtype=bool)
    own, width, n_effects = np.zeros(n), np.ones(n), 0
    for group in sorted(groups, key=lambda part: part.stop - part.start):
        is_effect[group], n_effects = True, n_effects + group.stop - group.start
        width[group] = max(mode[group].std(), 1.0)
        if n_effects > MOST_DENSE:
            # No two members share a record, so one difference gives the curvature of each.
            together = np.zeros(n)
            together[group] = 1.0
            own[group] = curvature(together)[group].clip(0.1)
    local, dense = np.flatnonzero(own), np.flatnonzero(own == 0)

    moves = np.zeros((len(dense), n))
    moves[range(len(dense)), dense] = 1.0
    rows = np.array([curvature(move) for move in moves])
    if len(local):
        # Each move takes the local coordinates along to where they are best.
        def among_local(step: FloatArray) -> FloatArray:
            return curvature(np.bincount(local, step, n).astype(np.float64))[local]

        shape = len(local), len(local)
        system = LinearOperator(shape, among_local, dtype=np.float64)
        rough = LinearOperator(shape, lambda step: step / own[local], dtype=np.float64)
        for move, row in zip(moves, rows, strict=True):
            move[local] = cg(system, -row[local], M=rough, rtol=1e-4, maxiter=40)[0]
    information = moves @ rows.T
    # Well-known effects can all shift against the rates, about as far as they are spread.
    widths = np.outer(width[dense], width[dense])
    covariance = covariance_from(widths * (information + information.T) / 2, least=0.1) * widths
    # The search can stop short on such a ridge, where one step of Newton's method does not.
    height, gradient = density(mode)
    further = mode + (moves @ gradient) @ covariance @ moves
    if density(further)[0] > height + ALIKE:
        mode = further

    deviation, wall = np.ones(n), np.zeros(n, dtype=bool)
    deviation[dense], height, (step, fall) = np.sqrt(np.diag(covariance)), density(mode)[0], WALL
    for at in np.setdiff1d(np.flatnonzero(~is_effect), [] if unbent is None else unbent):
        wall[at] = density(mode + step * (np.arange(n) == at))[0] < height - fall
    own[local] **= -0.5
    root = np.linalg.cholesky(covariance).T @ moves

    def shaped(bent: BoolArray) -> tuple[FloatArray, float]:
        """The shape, and the part of the log Jacobian that the kernel leaves out."""
        softplus = 1 / np.maximum(deviation, WELL_KNOWN)
        slope = np.where(bent, softplus / -np.expm1(-softplus), 1.0)
        centre = np.where(bent, np.log(np.expm1(softplus)), mode)
        rows = centre, mode - np.log(softplus), bent, own, np.resize(dense, n), slope * root
        return np.ascontiguousarray(np.vstack(rows)), float(np.log(slope).sum())

    bent = wall & (deviation > WELL_KNOWN)
    fewer = bent & ~np.isin(np.arange(n), stated)
    if (fewer == bent).all():
        return shaped(bent)[0]
    each = shaped(bent), shaped(fewer)
    return max(each, key=lambda own: _closeness(density, own[0]) + own[1])[0]


def _closeness(density: Density, shape: FloatArray) -> float:
    """The evidence lower bound of a standard normal in z, up to a constant."""
    points = np.random.default_rng(0).standard_normal((N_TRIED // 2, shape.shape[1]))
    moved = (to_free(shape, z) for z in np.vstack([points, -points]))
    heights = [density(x)[0] + log_jacobian for x, log_jacobian, _ in moved]
    return float(np.nan_to_num(heights, nan=-1e30, neginf=-1e30).mean())
