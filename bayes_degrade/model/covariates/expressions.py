"""Arithmetic on columns, such as ``log(deck_area)``. It is interpreted, and never run as code."""

import ast
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_degrade.arrays import BoolArray
from bayes_degrade.errors import InputError
from bayes_degrade.options import plain
from bayes_degrade.states import rating_key
from bayes_degrade.text import listing, suggestion

ARITHMETIC: dict[Any, Any] = {
    **{name: getattr(np, name) for name in ("log", "log1p", "log2", "log10", "exp", "sqrt", "abs")},
    "minimum": np.minimum,
    "maximum": np.maximum,
    "I": np.positive,
}
OPERATORS: dict[Any, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
LEARNED: dict[str, tuple[tuple[str, ...], dict[str, Any]]] = {
    "bs": (("df", "knots", "degree", "lower_bound", "upper_bound"), {"extrapolation": "clip"}),
    "cr": (("df", "knots", "lower_bound", "upper_bound"), {"constraints": "center"}),
    "poly": (("degree",), {}),
    "center": ((), {}),
    "scale": ((), {}),
}
"""Formulaic's functions that learn from the records: their settings, and those that we choose."""
FUNCTIONS = (*ARITHMETIC, "C", *LEARNED)
MOST_TERMS = 30


class Expression:
    """``place`` says where it is written, for errors. With ``bare`` it is one column's name."""

    def __init__(self, text: str, place: str, bare: bool = False) -> None:
        self.text, self.place = text, place
        self._quoted: dict[str, str] = {}
        try:
            source = self._quote(text) if bare else re.sub("`([^`]+)`", self._unquote, text)
            self._tree = ast.parse(source.strip(), mode="eval").body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError):
            raise InputError(f"{place} cannot be read at '{text}'. Correct it there.") from None
        except ValueError as error:
            raise error if isinstance(error, InputError) else self._fault("is not valid") from None

    @property
    def name(self) -> str:
        """The text, with ``C(x)`` as plain ``x``."""
        return self.category or self.text

    @property
    def columns(self) -> list[str]:
        """The columns that it uses."""
        return self._columns(self._tree)

    @property
    def category(self) -> str | None:
        """The column x, if this is ``C(x)``."""
        tree = self._tree
        if _function(tree) == "C" and isinstance(tree.args[0], ast.Name):  # type: ignore[attr-defined]
            return self.columns[0]
        return None

    @property
    def power(self) -> int | None:
        """The k, if this is ``I(x**k)`` for a whole k above 1."""
        match self._tree:
            case ast.Call(
                ast.Name("I"), [ast.BinOp(ast.Name(), ast.Pow(), ast.Constant(int(power)))]
            ) if 1 < power < MOST_TERMS:
                return power
        return None

    @property
    def learns(self) -> bool:
        """Whether it has knots or the like, which come from records."""
        return any(_function(node) in LEARNED for node in ast.walk(self._tree))

    def evaluate(self, frame: pd.DataFrame, learned: dict[str, Any]) -> np.ndarray:
        """(row,) numbers or text, or (row, term) numbers. What it learns goes in ``learned``."""
        with np.errstate(all="ignore"):
            value = np.asarray(self._value(self._tree, frame, learned))
        return value if value.ndim else np.full(len(frame), value)

    def undefined(self, frame: pd.DataFrame) -> Iterator[tuple[list[str], BoolArray]]:
        """The columns of each part, and the rows where it has no finite value, as for log(0)."""
        parts = [self._tree]
        while parts:
            node = parts.pop()
            if any(_function(part) in (*LEARNED, "C") for part in ast.walk(node)):
                parts += [n for n in _operands(node) if self._columns(n)]
            elif not isinstance(node, ast.Name):
                with np.errstate(all="ignore"):
                    value = np.broadcast_to(self._number(node, frame, {}), len(frame))
                columns = self._columns(node)
                yield columns, ~np.isfinite(value) & frame[columns].notna().all(axis=1).to_numpy()

    def _quote(self, name: str) -> str:
        stand_in = f"quoted_{len(self._quoted)}_"
        self._quoted[stand_in] = name
        return stand_in

    def _unquote(self, found: re.Match[str]) -> str:
        return self._quote(found.group(1))

    def _columns(self, node: ast.AST) -> list[str]:
        if isinstance(node, ast.Name):
            return [self._quoted.get(node.id, node.id)]
        return list(dict.fromkeys(name for n in _operands(node) for name in self._columns(n)))

    def _fault(self, fault: str) -> InputError:
        return InputError(f"'{self.text}' in {self.place} {fault}.")

    def _check(self, node: ast.AST) -> None:
        match node:
            case ast.Name() | ast.Constant(value=int() | float() | str()):
                pass
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) | ast.Compare(ops=[op]) if (
                type(op) in OPERATORS
            ):
                pass
            case ast.Call(func=ast.Name(id=name)) if name in LEARNED and node.args:
                self._settings(name, node)
            case ast.Call(func=ast.Name(id=name)) if name in FUNCTIONS:
                wanted = getattr(ARITHMETIC.get(name), "nin", 1)
                if node.keywords or len(node.args) != wanted:
                    raise self._fault(
                        f"is wrong: {name} takes {wanted} argument{'s'[: wanted - 1]}"
                    )
            case _:
                name = _function(node) or ""
                what = f"the function {name}" if name else f"'{ast.unparse(node)}'"
                raise InputError(
                    f"{self.place} has {what}, which is not allowed.{suggestion(name, FUNCTIONS)} "
                    f"It may use columns, numbers, arithmetic, comparisons and the functions "
                    f"{listing(FUNCTIONS)}. Put an unusual column name in `backticks`."
                )
        for operand in _operands(node):
            self._check(operand)

    def _settings(self, name: str, call: ast.Call) -> dict[str, Any]:
        known, ours = LEARNED[name]
        given = dict(zip(known, call.args[1:], strict=False))
        given |= {str(keyword.arg): keyword.value for keyword in call.keywords}
        if len(call.args) > len(known) + 1 or set(given) - set(known):
            raise self._fault(f"is wrong: {name} takes {listing(['a column', *known])}")
        settings = {}
        for key, node in given.items():
            try:
                settings[key] = ast.literal_eval(node)
                size = np.array(settings[key], dtype=np.float64).size
            except (ValueError, TypeError, OverflowError):
                raise self._fault(f"needs plain numbers for `{key}`") from None
            counted = key in ("df", "degree")
            if size > MOST_TERMS or (counted and settings[key] not in range(1, MOST_TERMS + 1)):
                raise self._fault(f"needs from 1 to {MOST_TERMS} for `{key}`")
        return settings | ours

    def _value(self, node: ast.AST, frame: pd.DataFrame, learned: dict[str, Any]) -> Any:
        name, operands = _function(node), _operands(node)
        apply: Callable[..., Any]
        match node:
            case ast.Name():
                return np.asarray(frame[self._columns(node)[0]])
            case ast.Constant(value=str(text)):
                return np.array(text, dtype=object)
            case ast.Constant(value=int(number) | float(number)):
                return np.float64(number if abs(number) < 1e308 else np.inf)
            case ast.Call() if name == "C":
                return _texts(self._value(operands[0], frame, learned))
            case ast.Call() if name in LEARNED:
                return self._learned(node, self._number(operands[0], frame, learned), learned)
            case ast.Compare(ops=[ast.Eq() | ast.NotEq() as op]):
                sides = (
                    _texts(self._value(side, frame, learned), as_keys=True) for side in operands
                )
                return OPERATORS[type(op)](*sides).astype(np.float64)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) | ast.Compare(ops=[op]):
                apply = OPERATORS[type(op)]
            case _:
                apply = ARITHMETIC[name]
        numbers = [self._number(operand, frame, learned) for operand in operands]
        return np.asarray(apply(*numbers), dtype=np.float64)

    def _number(self, node: ast.AST, frame: pd.DataFrame, learned: dict[str, Any]) -> Any:
        value = np.asarray(self._value(node, frame, learned))
        if value.dtype == object:
            example = next((v for v in value.ravel() if isinstance(v, str)), "")
            raise self._fault(f"needs numbers, but meets the text '{example}'. Correct one of them")
        if value.ndim > 1:
            raise self._fault("has a spline or polynomial inside a function. Put it outermost")
        return value

    def _learned(self, call: ast.Call, x: np.ndarray, learned: dict[str, Any]) -> np.ndarray:
        from formulaic.transforms import TRANSFORMS

        name, key = str(_function(call)), f"{self.text}: {ast.unparse(call)}"
        state = _from_json(learned.get(key, {}))
        try:
            found = TRANSFORMS[name](x, **self._settings(name, call), _state=state)
        except (ValueError, TypeError, IndexError) as error:
            raise self._fault(f"cannot be formed: {str(error).rstrip('.')}") from None
        learned[key] = plain(state)
        return (
            np.column_stack(list(found.values())) if hasattr(found, "values") else np.array(found)
        )


def _function(node: ast.AST) -> str | None:
    return node.func.id if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None


def _operands(node: ast.AST) -> list[ast.expr]:
    if isinstance(node, ast.Call):
        return node.args[:1] if _function(node) in LEARNED else node.args
    return [child for child in ast.iter_child_nodes(node) if isinstance(child, ast.expr)]


def _texts(values: Any, as_keys: bool = False) -> np.ndarray:
    codes, distinct = pd.factorize(np.ravel(values), use_na_sentinel=False)
    texts = [v if isinstance(v, str) and not as_keys else rating_key(v) for v in distinct]
    return np.array(texts, dtype=object)[codes].reshape(np.shape(values))


def _from_json(state: dict[Any, Any]) -> dict[Any, Any]:
    """JSON has made text of whole-number keys, and lists of matrices."""

    def restored(value: Any) -> Any:
        if isinstance(value, dict):
            return _from_json(value)
        return np.array(value) if np.ndim(value) == 2 else value

    return {int(k) if str(k).isdigit() else k: restored(value) for k, value in state.items()}
