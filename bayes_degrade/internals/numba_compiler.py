"""Compiling each large kernel only once.

Numba copies a function into each of its callers, and there optimises it and makes its machine code
again, at every level. Only a small function gains by that, as it can be inlined. So a large kernel
is *shared*: its callers only name its symbol, and carry its machine code in their cached files.
"""

import functools
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any, TypeAlias

from bayes_degrade.internals.fallbacks import check_arguments, private

LARGE = 400
"""In instructions. LLVM would not inline a function that has more."""
UNDOCUMENTED = "_nrt", "no_cpython_wrapper", "no_cfunc_wrapper"
"""Options of numba's that only save time."""

Callees: TypeAlias = dict[str, Any]
"""The serialised code of some shared kernels by symbol, each after those that it calls."""

_SHARED: dict[str, Callees] = {}
"""For each shared kernel that has been compiled or loaded: all that it calls, and then itself."""
_LOADED: dict[str, Any] = {}
"""The libraries that hold the shared kernels in this process, by symbol."""


def _documented(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name not in UNDOCUMENTED}


@private("numba", "the kernels take longer to compile and to run", _documented)
def tuned(options: dict[str, Any]) -> dict[str, Any]:
    """The options of a kernel for ``numba.njit``, with a compiler that copies no shared kernel."""
    return options | {"pipeline_class": _compiler()}


@functools.cache
def _compiler() -> type:
    from numba.core.codegen import JITCodeLibrary
    from numba.core.compiler import Compiler
    from numba.core.cpu import CPUTargetOptions

    for option in UNDOCUMENTED:
        getattr(CPUTargetOptions, option)
    check_arguments(JITCodeLibrary, "codegen", "name")
    check_arguments(JITCodeLibrary.add_linking_library, "self", "library")
    check_arguments(JITCodeLibrary.enable_object_caching, "self")
    check_arguments(Compiler.compile_extra, "self", "func")

    class Library(JITCodeLibrary):
        def add_linking_library(self, library: Any) -> None:
            if not getattr(library, "is_shared", False):
                super().add_linking_library(library)

    class Sharing(Compiler):
        def compile_extra(self, func: Any) -> Any:
            self.state.library = Library(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
            with seldom_collecting():
                return super().compile_extra(func)

    return Sharing


def share(result: Any, serialised: Any, callees: Callees) -> None:
    """Have later callers name this compiled kernel and not copy it, if it is large."""
    symbol, library = result.fndesc.llvm_func_name, result.library
    function = library._get_module_for_linking().get_function(symbol)
    instructions = (each for block in function.blocks for each in block.instructions)
    if not result.fndesc.inline and any(True for _ in islice(instructions, LARGE, None)):
        _SHARED[symbol], library.is_shared = callees | {symbol: serialised}, True
        _LOADED.setdefault(symbol, library)


def callees_of(result: Any) -> Callees:
    """The shared kernels that a compiled kernel calls, at any depth."""
    found: Callees = {}
    for function in result.library._get_module_for_linking().functions:
        if function.is_declaration:
            # Two processes can give one symbol to twins. Only the first follows all that it calls.
            for symbol, serialised in _SHARED.get(function.name, {}).items():
                found.setdefault(symbol, serialised)
    return found


def load_callees(callees: Callees, context: Any) -> None:
    """Put them in this process, as must be done before their caller is loaded."""
    for at, (symbol, serialised) in enumerate(callees.items()):
        if symbol not in _LOADED:
            _LOADED[symbol] = context.codegen().unserialize_library(serialised)
            _SHARED[symbol] = dict(islice(callees.items(), at + 1))


@contextmanager
def seldom_collecting() -> Iterator[None]:
    """For compiling or importing. Python would search their millions of objects for garbage."""
    before = gc.get_threshold()
    gc.set_threshold(before[0] and 200_000, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)
