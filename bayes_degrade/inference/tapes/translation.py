"""A PyTensor graph of one vector, as a ``Tape``.

PyTensor's own backends compile each new structure of model, for up to a minute. A tape needs no
compiling. It is for fixed data, and for graphs in which no shape depends on the vector's values.
An operation with no translation runs in Python, which is slower.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial, reduce
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph import Apply, Constant, FunctionGraph
from scipy import special

from bayes_degrade.arrays import FloatArray, Tensor
from bayes_degrade.inference.pymc_priors import pm
from bayes_degrade.inference.tapes import writing
from bayes_degrade.inference.tapes.tape import Tape
from bayes_degrade.inference.tapes.writing import Value, Writer, moved, product, varies, where
from bayes_degrade.inference.tensors import N_MATRICES, KernelOp
from bayes_degrade.internals.fallbacks import private

# Operations go by the names of their classes, as their modules differ between versions.
MOVING = {
    "DimShuffle", "Reshape", "SpecifyShape", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1",
    "Alloc", "Split", "ExtractDiag", "Repeat",
}  # fmt: skip
"""Those that only move the entries of their first input."""
UNCHANGING = {
    "ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar", "DisconnectedGrad", "ZeroGrad",
}  # fmt: skip


def _of_several(function: Any) -> Callable[..., Value]:
    return lambda *operands: reduce(function, operands)


LOGIC: dict[str, Callable[..., Value]] = {
    "AND": _of_several(np.multiply),
    "OR": _of_several(np.maximum),
    "Invert": lambda x: 1 - x,
}
ON_NUMBERS: dict[str, Callable[..., Any]] = {
    **LOGIC,
    "Add": _of_several(np.add), "Mul": _of_several(np.multiply),
    "Maximum": _of_several(np.maximum), "Minimum": _of_several(np.minimum),
    "Sub": np.subtract, "TrueDiv": np.divide, "Neg": np.negative, "Abs": np.absolute,
    "LT": np.less, "GT": np.greater, "LE": np.less_equal, "GE": np.greater_equal,
    "EQ": np.equal, "NEQ": np.not_equal, "Switch": where,
    "Exp": np.exp, "Log": np.log, "Log1p": np.log1p, "Expm1": np.expm1, "Sqrt": np.sqrt,
    "Sqr": np.square, "Sinh": np.sinh, "ArcSinh": np.arcsinh,
    "Erfc": special.erfc, "GammaLn": special.gammaln, "Psi": special.digamma,
    "Pow": lambda x, y: x * where(y, x, x) if not varies(y) and (y == 2).all() else np.power(x, y),
    "Reciprocal": lambda x: 1 / x,
    "Sign": lambda x: 1.0 * (x > 0) - (x < 0),
    "Clip": lambda x, low, high: where(x < low, low, where(x > high, high, x)),
    "Second": lambda like, x: where(np.ones(like.shape), x, x),
    "IsNan": lambda x: np.not_equal(x, x),
    "IsInf": lambda x: np.equal(abs(x), np.inf),
    "Cosh": lambda x: (np.exp(x) + np.exp(-x)) / 2,
    "Sigmoid": lambda x: 1 / (1 + np.exp(-x)),
    "Softplus": lambda x: np.maximum(x, 0) + np.log1p(np.exp(-abs(x))),
    "Log1mexp": lambda x: where(x < -math.log(2), np.log1p(-np.exp(x)), np.log(-np.expm1(x))),
}  # fmt: skip


def _untranslated(point: Tensor, graph: FunctionGraph, example: FloatArray) -> Tape:
    writer, found = Writer(len(example)), _at(point, graph, example)
    shapes = [own.shape for own in found]

    def function(numbers: FloatArray) -> list[Any]:
        try:
            return _at(point, graph, numbers)
        except pm.logprob.utils.ParameterValueError:
            return [np.full(shape, -np.inf) for shape in shapes]

    return writer.finished(writer.in_python(function, [writer.point], shapes))


@private("pytensor", "the model is evaluated in Python, which is much slower", _untranslated)
def translated(point: Tensor, graph: FunctionGraph, example: FloatArray) -> Tape:
    """The graph's other inputs are shared data. The tape is checked against PyTensor's own results
    at the ``example``."""
    writer = Writer(len(example))
    tape = writer.finished(_followed(graph, {point: writer.point}, partial(_results, writer)))
    with suppress(pm.logprob.utils.ParameterValueError):
        theirs = np.hstack([own.ravel() for own in _at(point, graph, example)])
        # A gradient at a mode is the difference of sums that are as large as the value.
        rounding = 1e-6 * (1 + abs(theirs[0]))
        if np.isfinite(theirs).all() and not np.allclose(
            tape.results(example), theirs, atol=rounding
        ):
            raise ValueError("an operation has another meaning")
    return tape


def _at(point: Tensor, graph: FunctionGraph, numbers: FloatArray) -> list[Any]:
    return _followed(graph, {point: numbers}, lambda node, inputs: _performed(node, *inputs))


def _followed(
    graph: FunctionGraph, found: dict[Tensor, Any], results: Callable[[Apply, list[Any]], list[Any]]
) -> list[Any]:
    def of(variable: Tensor) -> Any:
        if variable in found:
            return found[variable]
        return variable.data if isinstance(variable, Constant) else variable.get_value(borrow=True)

    with np.errstate(all="ignore"):
        for node in graph.toposort():
            for own, x in zip(node.outputs, results(node, list(map(of, node.inputs))), strict=True):
                is_known = hasattr(own.type, "dtype") and not varies(x)
                found[own] = np.asarray(x, own.type.dtype) if is_known else x
    return list(map(of, graph.outputs))


def _results(writer: Writer, node: Apply, inputs: list[Any]) -> list[Any]:
    op = getattr(node.op, "core_op", node.op)
    name, kind = type(op).__name__, getattr(node.outputs[0].type, "dtype", "")
    scalar = type(getattr(op, "scalar_op", op)).__name__.removeprefix("Scalar")
    reduces = isinstance(op, pt.elemwise.CAReduce)
    if isinstance(op, KernelOp) and not varies(*inputs[N_MATRICES:]):
        data = (np.require(array, requirements=["C", "W"]) for array in inputs[N_MATRICES:])
        return writer.likelihood(op.function, inputs[:N_MATRICES], *data, (0,) * op.n_states)
    # Some of these are slow in PyTensor's Python, even where nothing varies.
    is_number = kind.startswith("float") or (varies(*inputs) and scalar not in LOGIC)
    if scalar in ON_NUMBERS and not reduces and (is_number or kind == "bool"):
        return [ON_NUMBERS[scalar](*(x if varies(x) else np.asarray(x, float) for x in inputs))]
    if not varies(*inputs):
        return _performed(node, *inputs)
    if scalar in ("Cast", "Identity"):
        [x] = inputs
        return [x if "float" in kind else np.not_equal(x, 0) if kind == "bool" else np.trunc(x)]
    if reduces and scalar in ("Add", "Mul", "Maximum", "Minimum", "AND", "OR"):
        return [_reduced(inputs[0], scalar, op.axis)]
    if name == "Dot":
        return [_dot(*inputs)]
    if name == "Solve" and op.assume_a in ("gen", "general"):
        return [_solved(op.b_ndim, *inputs)]
    if op is node.op and (found := _of_arrays(writer, node, inputs)) is not None:
        return found
    return _in_python(writer, node, inputs)


def _of_arrays(writer: Writer, node: Apply, inputs: list[Any]) -> list[Any] | None:
    """The operations that have no leading axes of a batch."""
    op, name, (first, *rest) = node.op, type(node.op).__name__, inputs
    if name in UNCHANGING:
        return [first]
    if name in ("Shape", "Shape_i"):
        return _performed(node, first.view(np.ndarray))
    if name in ("CheckParameterValue", "CheckAndRaise", "Assert"):
        otherwise = -np.inf if name == "CheckParameterValue" else np.nan
        return [where(LOGIC["AND"](*rest), first, otherwise)]
    if name == "MakeVector":
        return [moved(np.stack, inputs)]
    if name == "Join":
        axis, parts = (op.axis, inputs) if hasattr(op, "axis") else (int(first), rest)
        return [moved(np.concatenate, parts, axis)]
    if name == "CumOp" and op.mode == "add":
        return [_cumulative(first, op.axis)]
    if name in MOVING and not varies(*rest):
        return list(map(writer.at, _performed(node, first.view(np.ndarray), *rest)))
    if name.startswith("AdvancedSubtensor") and len(rest) == 1 and _picks_rows(node):
        row, width = where(rest[0] < 0, rest[0] + len(first), rest[0]), math.prod(first.shape[1:])
        at = (row * width)[..., np.newaxis] + np.arange(width)
        return [writing.taken(first, at).reshape(row.shape + first.shape[1:])]
    if "IncSubtensor" in name and not (varies(*rest[1:]) or vars(op).get("ignore_duplicates")):
        if op.set_instead_of_inc:
            return [moved(lambda both: _performed(node, *both, *rest[1:])[0], [first, rest[0]])]
        picker = getattr(pt.subtensor, name.replace("Inc", ""))
        picker = picker(op.idx_list) if "idx_list" in picker.__props__ else picker()
        places = np.arange(first.size).reshape(first.shape)
        [at] = _performed(picker.make_node(node.inputs[0], *node.inputs[2:]), places, *rest[1:])
        return [writing.added_at(first, np.asarray(at, np.int64), rest[0])]
    return None


def _picks_rows(node: Apply) -> bool:
    picks = getattr(node.op, "idx_list", (0,))
    return "int" in node.inputs[1].type.dtype and not isinstance(picks[0], slice)


def _performed(node: Apply, *inputs: Any) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, list(inputs), storage)
    return [each[0] for each in storage]


def _in_python(writer: Writer, node: Apply, inputs: list[Any]) -> list[Value]:
    at = [n for n, value in enumerate(inputs) if varies(value)]

    def function(*values: Any) -> list[Any]:
        typed = {n: np.asarray(x, node.inputs[n].dtype) for n, x in zip(at, values, strict=True)}
        return _performed(node, *(typed.get(n, value) for n, value in enumerate(inputs)))

    rng = np.random.default_rng(0)
    examples = function(*(rng.uniform(0.1, 0.9, inputs[n].shape) for n in at))
    return writer.in_python(function, [inputs[n] for n in at], list(map(np.shape, examples)))


def _reduced(value: Value, scalar: str, axes: Sequence[int] | None) -> Value:
    axes = range(value.ndim) if axes is None else [axis % value.ndim for axis in axes]
    others = [axis for axis in range(value.ndim) if axis not in axes]
    shape = tuple(value.shape[axis] for axis in others)
    length = math.prod(value.shape[axis] for axis in axes)
    rows = value.transpose([*others, *axes]).reshape(math.prod(shape), length)
    if scalar == "Add":
        return (rows if length == 1 else product(rows, np.ones((length, 1)))).reshape(shape)
    if not length:
        return np.full(shape, scalar != "OR")
    rows = np.not_equal(rows.T, 0) if scalar in LOGIC else rows.T
    while half := len(rows) // 2:
        paired = ON_NUMBERS[scalar](rows[:half], rows[half : 2 * half])
        rows = moved(np.concatenate, [paired, rows[2 * half :]])
    return rows.reshape(shape)


def _cumulative(value: Value, axis: int | None) -> Value:
    """Sums over spans that double."""
    rows, span = value.ravel() if axis is None else value.swapaxes(0, axis), 1
    while span < len(rows):
        rows, span = moved(np.concatenate, [rows[:span], rows[span:] + rows[:-span]]), 2 * span
    return rows.swapaxes(0, axis or 0)


def _dot(left: Value, right: Value) -> Value:
    found = product(np.atleast_2d(left), right[:, np.newaxis] if right.ndim == 1 else right)
    return found[..., 0 if left.ndim == 1 else slice(None), 0 if right.ndim == 1 else slice(None)]


def _solved(rank: int, matrix: Value, right: Value) -> Value:
    """By Gauss and Jordan's elimination, with partial pivoting."""
    n, columns = matrix.shape[-1], right[..., np.newaxis] if rank == 1 else right
    batch = np.broadcast_shapes(matrix.shape[:-2], columns.shape[:-2])
    both = [np.broadcast_to(x, batch + x.shape[-2:], subok=True) for x in (matrix, columns)]
    rows = list(np.moveaxis(moved(np.concatenate, both, -1), -2, 0))
    for j in range(n):
        for i in range(j + 1, n):
            swapped = partial(where, abs(rows[j][..., [j]]) < abs(rows[i][..., [j]]))
            rows[j], rows[i] = swapped(rows[i], rows[j]), swapped(rows[j], rows[i])
        pivot = rows[j] / rows[j][..., [j]]
        rows = [pivot if i == j else row - row[..., [j]] * pivot for i, row in enumerate(rows)]
    found = moved(np.stack, rows, -2)
    return found[..., n] if rank == 1 else found[..., n:]
