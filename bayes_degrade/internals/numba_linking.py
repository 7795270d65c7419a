"""Calling a compiled function from other compiled code, by its symbol or its address.

An ordinary call copies the function into its caller and optimises it again, at every level of a
PyTensor graph. That takes tens of seconds for each new model. These calls take none.
"""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic, is_jitted

from bayes_degrade.internals.fallbacks import private

_SLOWER = "NUTS calls the kernels through Python, which is slower"


class Pointer(NamedTuple):
    """Stands for a pointer to the ``content``, a tuple that ``words`` holds in numba's layout."""

    words: np.ndarray
    content: tuple[Any, ...]


def in_c(function: Any, *examples: Any, result: Any = numba.int64) -> int | None:
    """The address of a kernel as a C function, for arguments of the types of these examples, or of
    these types. It gives None if there is none, or if the kernel has another type of ``result``."""

    def kind(example: Any) -> Any:
        if isinstance(example, Pointer):
            return numba.types.CPointer(numba.typeof(example.content))
        return example if isinstance(example, numba.types.Type) else numba.typeof(example)

    if not is_jitted(function):
        return None
    function.compile(signature := tuple(map(kind, examples)))
    found = _in_c(function, signature)
    return found[0] if found and numba.types.unliteral(found[1]) == result else None


@private("numba", _SLOWER, lambda _: None)
def packed(content: tuple[Any, ...]) -> Pointer | None:
    """For arrays, whole numbers and tuples of those. Compiled code will count no reference to the
    arrays, so threads do not contend for them, and the ``Pointer`` must be kept while it runs."""
    from numba.core.datamodel import default_manager

    fields = default_manager[numba.float64[::1]]._fields
    if fields != ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides"):
        raise ValueError("an array has other fields")

    def words(part: Any) -> list[int]:
        if isinstance(part, np.ndarray):
            return [0, 0, part.size, part.itemsize, part.ctypes.data, *part.shape, *part.strides]
        return (
            [word for each in part for word in words(each)] if isinstance(part, tuple) else [part]
        )

    return Pointer(np.array(words(content), np.int64), content)


def call_by_symbol(function: Any, examples: Sequence[object], name: str) -> tuple[Any, str] | None:
    """A numba function ``call(arguments)`` for ``function(*arguments)``, and its symbol.

    The arguments must be of the types of ``examples``. Cached code finds the function again in a
    later process by ``name``, which must differ between different functions. It gives None if
    the function can be called only through Python.
    """
    if not is_jitted(function):
        return None
    types = tuple(numba.typeof(example) for example in examples)
    function.compile(types)
    if not (found := _in_c(function, types)):
        return None
    address, result = found
    version = zlib.crc32(f"{name} {types} {result}".encode())
    symbol = f"{name}.{version}"
    binding.add_symbol(symbol, address)

    @intrinsic
    def call(_: Any, arguments: Any) -> Any:
        # Constant arrays are read-only, and laid out like any other.
        given = [
            a.copy(readonly=False) if isinstance(a, numba.types.Array) else a for a in arguments
        ]
        if given != list(types):
            raise numba.TypingError(f"{name} takes {types}, not {given}")

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            value_type = context.get_value_type
            shape = ir.FunctionType(value_type(result), [value_type(kind) for kind in types])
            declared = cgutils.get_or_insert_function(builder.module, shape, symbol)
            return builder.call(declared, cgutils.unpack_tuple(builder, *values))

        return result(arguments), generate

    return call, symbol


@private("numba", _SLOWER, lambda *_: None)
def _in_c(function: Any, signature: tuple[Any, ...]) -> tuple[int, Any] | None:
    """The address of a compiled function's wrapper for C, and the type of its result."""
    from numba.core.types.function_type import CompileResultWAP

    compiled = function.overloads[signature]
    if not (address := CompileResultWAP(compiled).__wrapper_address__()):
        raise ValueError("a function has no wrapper for C")
    return address, compiled.signature.return_type
