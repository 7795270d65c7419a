"""All that differs between PyMC 5 with ArviZ 0.23 and PyMC 6 with ArviZ 1."""

import functools
import warnings
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import logsumexp

from bayes_degrade.arrays import FloatArray

FEWEST_SMOOTHED = 30
"""With fewer draws, ArviZ 1 can fit no tail."""


def import_arviz() -> ModuleType:
    """ArviZ, without the notice on its next version that 0.23 gives on import."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz

    return arviz


def inference_data(groups: Mapping[str, xr.Dataset]) -> Any:
    """What the installed ArviZ takes: an InferenceData before version 1, and then a DataTree."""
    arviz = import_arviz()
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def smoothed_weights(log_ratios: FloatArray) -> tuple[FloatArray, float]:
    """(draw,): Pareto-smoothed log weights that sum to 1; and the shape k of their tail.

    With too few draws to fit a tail, the weights stay as they are and k is infinite.
    """
    ordered = np.sort(log_ratios)
    few = len(ordered) < FEWEST_SMOOTHED
    flat = ordered[-1] - ordered[0 if few else -min(len(ordered) // 5, 20)] < 1e-9
    if few or flat:
        return log_ratios - logsumexp(log_ratios), -np.inf if flat else np.inf
    arviz = import_arviz()
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        if arviz.__version__.startswith("0."):
            weights, k = arviz.psislw(log_ratios)
        else:
            from arviz_stats.base import array_stats

            weights, k = array_stats.psislw(-log_ratios)
    return weights - logsumexp(weights), np.inf if np.isnan(k) else float(k)


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of either kind of container."""
    found = idata[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def numpy_mode() -> Any:
    """A PyTensor mode that compiles nothing, and makes one NumPy call for each operation.

    Left alone, a clip, a fill or a product of three would be worked out in Python, entry by entry.
    """
    import pytensor.scalar as scalars
    import pytensor.tensor as pt
    from pytensor.compile.mode import Mode
    from pytensor.graph.rewriting.basic import in2out, node_rewriter
    from pytensor.tensor.elemwise import Elemwise

    def rewrite(_: Any, node: Any) -> Any:
        kind, (first, *rest) = node.op.scalar_op, node.inputs
        if isinstance(kind, scalars.Add | scalars.Mul) and len(rest) > 1:
            return [functools.reduce(node.op, node.inputs)]
        if isinstance(kind, scalars.Clip):
            return [pt.minimum(pt.maximum(first, rest[0]), rest[1])]
        if isinstance(kind, scalars.Second):
            return [pt.switch(first < first, rest[0], rest[0])]
        return None

    return Mode("py", "fast_compile").register((in2out(node_rewriter([Elemwise])(rewrite)), 49))


class EitherGradientName:
    """For an Op that defines ``pullback``, as PyTensor 3 calls it. PyTensor 2 calls ``L_op``."""

    def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return self.pullback(inputs, outputs, cotangents)  # type: ignore[attr-defined]
