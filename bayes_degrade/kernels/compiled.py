"""The decorator that compiles a kernel and caches its machine code."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar, cast

import numba
from platformdirs import user_cache_path

from bayes_degrade.kernels.caching import checked_files

Function = TypeVar("Function", bound=Callable[..., object])

SOURCE_DIGEST = hashlib.sha256(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
).hexdigest()[:16]
"""Changes whenever any kernel does."""


def kernel(function: Function, **options: object) -> Function:
    """Compile ``function`` on its first call, and keep the result on disk.

    Numba notices a change only in the file of the cached function, not in the files of those it
    calls. A folder for each version of all the kernels keeps stale code from being loaded.
    """
    chosen = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(Path(chosen or user_cache_path("bayes-degrade")) / SOURCE_DIGEST)
    # Sums may be reordered, so that they vectorise. Infinities keep their meaning.
    options |= {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
    try:
        with checked_files():
            return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # There is nowhere to write.
        return cast(Function, numba.njit(**options)(function))
    finally:
        numba.config.CACHE_DIR = chosen


def inner(function: Function) -> Function:
    """A kernel that only other kernels call. It needs no Python wrapper, so it compiles sooner."""
    return kernel(function, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def inlined(function: Function) -> Function:
    """An inner kernel that is copied into each loop that calls it, so that the loop vectorises."""
    return kernel(function, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True)


def unmanaged(function: Function) -> Function:
    """A kernel that allocates nothing, and so need not count references to its many arrays."""
    return kernel(function, _nrt=False)


def unmanaged_inlined(function: Function) -> Function:
    """The same, copied into each kernel that calls it."""
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return kernel(function, _nrt=False, **options)
