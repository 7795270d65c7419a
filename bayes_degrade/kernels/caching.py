"""Compiled code on disk, in files that survive damage and two writers at once.

Numba keeps an index of numbered files. Two processes can give one number to different code, and a
damaged file ends in a traceback or a crash. Here a file is named by what it holds, and checked.
"""

import hashlib
import pickle
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from numba.core import caching


class CheckedFiles(caching.IndexDataCacheFile):
    """Whatever cannot be read is compiled again, and whatever cannot be written is not kept."""

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return pickle.loads(content[32:])
        return None

    def save(self, key: Any, data: Any) -> None:
        content = self._dump(data)
        with suppress(OSError), self._open_for_write(str(self._path(key))) as file:
            file.write(hashlib.sha256(content).digest() + content)

    def _path(self, key: Any) -> Path:
        named = repr([self._index_name, self._version, self._source_stamp, key])
        return Path(self._cache_path) / f"{hashlib.sha256(named.encode()).hexdigest()[:40]}.code"


@contextmanager
def checked_files() -> Iterator[None]:
    """Functions that numba is given within it keep their code in such files."""
    before, caching.IndexDataCacheFile = caching.IndexDataCacheFile, CheckedFiles
    try:
        yield
    finally:
        caching.IndexDataCacheFile = before
