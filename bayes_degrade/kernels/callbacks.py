"""The two C functions that nutpie calls. They are the same for every model."""

from typing import Any

import numpy as np

from bayes_degrade.kernels.compiled import kernel
from bayes_degrade.kernels.geometry import to_free, to_free_pullback
from bayes_degrade.kernels.tape import run

DIVERGED = 3
"""The status that nutpie takes as a divergence, and not as the end of sampling."""


@kernel
def log_density(n: int, point: Any, gradient: Any, value: Any, data: Any) -> int:
    """At a point in the sampler's coordinates. ``data`` points to the ``shape`` of those, and to a
    tape with no pause, which takes the free coordinates to the log density and its gradient."""
    shape, code, indices, constants, size, result = data[0]
    z, x = np.empty(n), np.empty(size)
    for i in range(len(z)):
        z[i] = point[i]
    free, log_jacobian, slopes = to_free(shape, z)
    for i in range(len(z)):
        x[i] = free[i]
    run(code, np.int64(0), indices, constants, x)  # type: ignore[arg-type]
    z_bar = to_free_pullback(shape, slopes, x[result + 1 : result + 1 + len(z)])
    total = value[0] = x[result] + log_jacobian
    for i in range(len(z)):
        gradient[i] = z_bar[i]
        total += z_bar[i]
    return 0 if np.isfinite(total) else DIVERGED


@kernel
def keep_point(n: int, n_kept: int, point: Any, kept: Any, _: Any) -> int:
    """The trace gets the sampler's own coordinates."""
    for i in range(n):
        kept[i] = point[i]
    return 0
