"""PyTensor's numba backend: our operations in it, for a model that an analyst samples."""

import hashlib
import warnings
from collections.abc import Callable
from typing import Any

from bayes_degrade.internals.fallbacks import private


@private("pytensor", "its graphs call the kernels through Python", lambda *_: None)
def register_in_numba(kind: type, convert: Callable[..., tuple[Any, str] | None]) -> None:
    """Say how operations of this class run under numba.

    ``convert(op, node)`` gives a function to compile, with a text that tells it from any other in
    the cache. If it gives None, the operation runs in Python, as it would unregistered.
    """
    from pytensor.link.numba.dispatch.basic import (
        generate_fallback_impl,
        numba_njit,
        register_funcify_and_cache_key,
    )

    @register_funcify_and_cache_key(kind)
    def converted(op: Any, node: Any, **keys: Any) -> tuple[Any, str | None]:
        if found := convert(op, node):
            return numba_njit(found[0]), hashlib.sha256(found[1].encode()).hexdigest()
        with warnings.catch_warnings(action="ignore"):  # Its work is in kernels all the same.
            return generate_fallback_impl(op, node, **keys), None
