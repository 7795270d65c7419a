"""Compiled code on disk, in files that survive damage and two writers at once.

Numba keeps an index of numbered files. Two processes can give one number to different code, and a
damaged file ends in a traceback or a crash. Here a file is named by what it holds, and checked.
"""

import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from bayes_degrade.internals import numba_compiler
from bayes_degrade.internals.fallbacks import check_arguments, private

FORMAT = 2
"""Raise it with any change to what a file holds, or to how its code is compiled."""
VERSIONS = FORMAT, numba.__version__, llvmlite.__version__, np.__version__, sys.version_info[:2]

_or_unkept = private("numba", "the kernels are compiled on every run", lambda *_: None)


@_or_unkept
def keep_on_disk(dispatcher: Any, folder: Path) -> None:
    """Cache a numba function in a ``folder`` that is named for all the source that goes into it."""
    check_arguments(dispatcher._cache.load_overload, "sig", "target_context")
    check_arguments(dispatcher._cache.save_overload, "sig", "cres")
    dispatcher._cache = _KernelCache(dispatcher, folder)


class _KernelCache:
    """Stands in for numba's. It ignores the place and date of the source, so installs share it."""

    def __init__(self, dispatcher: Any, folder: Path) -> None:
        self.cache_path = folder
        self._function: Callable[..., Any] = dispatcher.py_func
        self._options = sorted(dispatcher.targetoptions)

    @_or_unkept
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        from numba.core.compiler import CompileResult

        target_context.refresh()
        if (kept := _read(self._path(sig, target_context))) is None:
            return None
        reduced, callees = kept
        numba_compiler.load_callees(callees, target_context)
        result = CompileResult._rebuild(target_context, *reduced)
        numba_compiler.share(result, reduced[0], callees)
        return result

    @_or_unkept
    def save_overload(self, sig: Any, cres: Any) -> None:
        from numba.core.serialize import dumps

        if not (cres.library.has_dynamic_globals or cres.lifted):
            reduced, callees = cres._reduce(), numba_compiler.callees_of(cres)
            _write(self._path(sig, cres.target_context), dumps((reduced, callees)))
            numba_compiler.share(cres, reduced[0], callees)

    def _path(self, sig: Any, context: Any) -> Path:
        from numba.core.serialize import dumps

        function, machine = self._function, context.codegen().magic_tuple()
        name = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        enclosed = [dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        return _path(self.cache_path, name, enclosed, self._options, sig, machine)


def _path(folder: Path, *key: object) -> Path:
    return folder / f"{hashlib.sha256(repr([VERSIONS, key]).encode()).hexdigest()[:40]}.code"


def _read(path: Path) -> Any:
    """What the file holds, or None if it is absent or damaged. Then it is compiled again."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return pickle.loads(content[32:])
    return None


def _write(path: Path, content: bytes) -> None:
    """Whatever cannot be written is not kept."""
    partial = path.with_suffix(f".{uuid.uuid4().hex}")
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
