"""Starting nutpie on a log density of our own, which it has no documented way to take."""

import dataclasses
import time
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple, cast

import numba
import numpy as np
import nutpie

from bayes_degrade.arrays import FloatArray
from bayes_degrade.errors import InputError
from bayes_degrade.internals.fallbacks import private

KNOWN = "0.16."
"""The versions with these C signatures. Another could crash, so it cannot simply be tried."""
SIZE, VECTOR = numba.uint64, numba.types.CPointer(numba.float64)
"""The types of the arguments of nutpie's C functions."""


class Target(NamedTuple):
    """What to sample. The draws are the variable "point" of the trace."""

    size: int
    start: Callable[[int], FloatArray]
    """A chain's first point, from its seed."""
    density: Callable[[FloatArray], tuple[float, FloatArray]]
    """The log density and its gradient."""
    in_c: tuple[int, int, np.ndarray] | None
    """If there are any: the addresses of C functions for the log density and for keeping a draw,
    and the data to which their last argument points. ``density`` must hold all that those do."""


def start_sampling(target: Target, **settings: Any) -> tuple[float, Any]:
    """The ``perf_counter`` once all is compiled, and the running sampler of ``nutpie.sample``."""
    return (_in_c if target.in_c else _in_python)(target, **settings, blocking=False)


def _in_python(target: Target, **settings: Any) -> tuple[float, Any]:
    def density(point: FloatArray) -> tuple[float, FloatArray]:
        value, gradient = target.density(np.array(point))
        return (value if np.isfinite(value + gradient.sum()) else np.nan), gradient

    try:
        from nutpie.compiled_pyfunc import from_pyfunc

        model = from_pyfunc(
            target.size,
            lambda: density,
            lambda *_: lambda point: {"point": np.array(point)},
            [np.dtype(np.float64)],
            [(target.size,)],
            ["point"],
            make_initial_point_fn=target.start,
        )
    except (ImportError, TypeError) as error:
        raise InputError(
            f"nutpie {nutpie.__version__} cannot take this package's models ({error}). Install "
            f'nutpie {KNOWN}*, or use the sampler "pymc".'
        ) from error
    return time.perf_counter(), nutpie.sample(model, **settings)


@private("nutpie", "NUTS calls the model through Python, which is slower", _in_python)
def _in_c(target: Target, **settings: Any) -> tuple[float, Any]:
    from nutpie.compile_pymc import CompiledPyMCModel

    if not nutpie.__version__.startswith(KNOWN):
        raise ValueError("its C interface is not known")
    size, (log_density, keep_point, data) = target.size, cast(Any, target.in_c)
    stated = {
        # nutpie holds this while any chain runs, even after Ctrl-C, and so the data stay in place.
        "compiled_logp_func": SimpleNamespace(address=log_density, kept=target),
        "compiled_expand_func": SimpleNamespace(address=keep_point),
        "initial_point_func": target.start,
        "user_data": data,
        "n_expanded": size,
        "shape_info": (["point"], [slice(0, size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"point": (size,)},
    }
    fields = dataclasses.fields(CompiledPyMCModel)
    unused: dict[str, Any] = {f.name: {} for f in fields if f.default is dataclasses.MISSING}
    return time.perf_counter(), nutpie.sample(CompiledPyMCModel(**unused | stated), **settings)
