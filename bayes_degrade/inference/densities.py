"""A PyMC model's log density and other variables, as functions of one flat vector."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numba
import pytensor.tensor as pt
from pytensor.graph import FunctionGraph, rewrite_graph
from pytensor.graph.replace import graph_replace

from bayes_degrade.arrays import FloatArray, Tensor
from bayes_degrade.inference.tapes.tape import Tape
from bayes_degrade.inference.tapes.translation import translated
from bayes_degrade.internals.numba_compiler import seldom_collecting

STEADYING = "canonicalize", "stabilize"
"""PyTensor's rewrites that keep a value or a gradient from overflow, or from 0 times infinity."""


def taped_density(model: Any, parts: Mapping[Tensor, slice], example: FloatArray) -> Tape:
    """A PyMC model's log density and gradient, as a function of the flat vector."""
    flat, [logp] = _of_flat(parts, [model.logp()])
    with no_advice_on_matrices(), seldom_collecting():
        logp = rewrite_graph(logp, include=STEADYING)
        graph = FunctionGraph(outputs=[logp, pt.grad(logp, flat)], clone=False)
        rewrite_graph(graph, include=STEADYING)
        return translated(flat, graph, example)


def taped(parts: Mapping[Tensor, slice], variables: list[Tensor], example: FloatArray) -> Tape:
    """Some variables of one of the package's own models, as a function of the flat vector."""
    flat, outputs = _of_flat(parts, variables)
    graph = FunctionGraph(outputs=outputs, clone=False)
    with no_advice_on_matrices():
        rewrite_graph(graph, include=STEADYING)
        return translated(flat, graph, example)


def _of_flat(parts: Mapping[Tensor, slice], outputs: list[Tensor]) -> tuple[Tensor, list[Tensor]]:
    """One vector, and the outputs with its parts in place of the variables."""
    flat = pt.dvector("flat", shape=(max(part.stop for part in parts.values()),))
    pieces = {each: flat[part if each.ndim else part.start] for each, part in parts.items()}
    return flat, graph_replace(outputs, pieces, strict=False)


@contextmanager
def no_advice_on_matrices() -> Iterator[None]:
    """The matrices are too small for their layout, or a BLAS library, to matter."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", numba.NumbaPerformanceWarning)
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS", UserWarning)
        yield
