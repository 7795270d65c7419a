"""Long columns as codes and their distinct values: whole numbers, or text that comes in parts."""

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_degrade.arrays import IntArray

LONG = 200_000
"""From so many rows, a compiled kernel pays for its loading."""
PART = 2**16


def numbered(keys: IntArray) -> tuple[IntArray, IntArray]:
    """Each whole number's index among the distinct ones, and those in order. None is negative."""
    if (size := int(keys.max(initial=0)) + 1) > len(keys):
        return pd.factorize(keys, sort=True, size_hint=256)
    occurs = np.zeros(size, dtype=bool)
    occurs[keys] = True
    distinct, index = np.flatnonzero(occurs), np.zeros(size, dtype=np.int64)
    index[distinct] = np.arange(len(distinct))
    return index.take(keys), distinct


class Numbering:
    """Texts get their codes in the order in which they first come. A long column is never held."""

    def __init__(self) -> None:
        self.n_rows = self._n_distinct = 0
        self._waiting: list[pa.Array] = []
        self._codes: list[IntArray] = []
        self._distinct: list[pa.Array] = []
        self._table, self._kept, self._n_kept = np.zeros(0, np.uint32), np.zeros(1, np.uint64), 1

    def add(self, texts: pa.ChunkedArray) -> "Numbering":
        """More rows, of Arrow's type ``string`` and with no nulls."""
        self._waiting += texts.chunks
        self.n_rows += len(texts)
        if self.n_rows > LONG:
            for chunk in self._waiting:
                for start in range(0, len(chunk), PART):
                    self._number(chunk.slice(start, PART))
            self._waiting = []
        return self

    def finished(self) -> tuple[IntArray, pa.Array]:
        """Each row's code, and the distinct texts."""
        if self._codes:
            distinct = [part.cast(pa.large_string()) for part in self._distinct]
            return np.concatenate(self._codes), pa.concat_arrays(distinct)
        if not self.n_rows:
            return np.zeros(0, np.int64), pa.array([""])
        coded = pa.chunked_array(self._waiting).dictionary_encode().chunks
        return np.concatenate([chunk.indices.to_numpy() for chunk in coded]), coded[-1].dictionary

    def _number(self, texts: pa.Array) -> None:
        from bayes_degrade.kernels.texts import BLOCK, number_texts

        _, ends, data = texts.buffers()
        offsets = np.frombuffer(ends, np.int32, len(texts) + 1, 4 * texts.offset)
        size = int(offsets[-1] - offsets[0])
        words = np.zeros(size // 8 + 2, np.uint64)
        words.view(np.uint8)[:size] = np.frombuffer(data or b"", np.uint8, size, int(offsets[0]))

        n_before, shift = self._n_distinct, self._make_room(len(texts), len(words))
        scratch, found = np.empty((3, BLOCK), np.uint64), np.empty((2, len(texts)), np.int32)
        offsets = (offsets - offsets[0]).view(np.uint32)
        self._n_kept, self._n_distinct = number_texts(
            offsets, words, self._table, shift, self._kept, self._n_kept, n_before, scratch, found
        )
        if n_new := self._n_distinct - n_before:
            self._distinct.append(texts.take(found[1, :n_new]))
        self._codes.append(found[0].astype(np.min_scalar_type(-self._n_distinct - 1)))

    def _make_room(self, n_texts: int, n_words: int) -> int:
        """For so many more, should all be new. It gives the shift from a hash to its place."""
        from bayes_degrade.kernels.texts import fill_table

        if len(self._kept) < (size := self._n_kept + n_words + 3 * n_texts):
            kept, self._kept = self._kept[: self._n_kept], np.empty(2 * size, np.uint64)
            self._kept[: self._n_kept] = kept
        bits = (2 * (self._n_distinct + n_texts)).bit_length()
        if len(self._table) < 1 << bits:
            self._table = np.zeros(1 << bits, np.uint32)
            fill_table(self._table, 64 - bits, self._kept, self._n_kept)
        return 65 - len(self._table).bit_length()
