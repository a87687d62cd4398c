"""Text as TF-IDF of its words and pairs of words.

Words are hashed in a kernel. A regular expression would take ten times the rest of a prediction.
The hash is part of the model file's format.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._columns.column import Column
from kstarnn._runtime.compiled import kernel, read_only

MOST_BUCKETS = 1 << 20
_FEWEST_BUCKETS = 1 << 12
_FNV_START, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Words:
    """A term of the additive guide: the words that recur among a column's distinct values."""

    n_buckets: int  # A power of 2.
    buckets: np.ndarray  # int32: the hash of each word or pair that is kept.
    rarities: np.ndarray  # Its inverse document frequency.

    @classmethod
    def learn(cls, column: Column, most: int) -> "Words":
        """Keep up to `most` of the commonest."""
        labels = [column.labels[at] for at in np.flatnonzero(column.counts()[:-1]).tolist()]
        size = 1 << (4 * sum(map(len, labels))).bit_length()
        size = min(max(size, _FEWEST_BUCKETS), MOST_BUCKETS)
        counts = np.bincount(_find(labels, np.arange(size, dtype=np.int32), size)[1], minlength=1)
        common = np.flatnonzero(counts > 1)
        kept = np.sort(common[np.argsort(-counts[common], kind="stable")[:most]])
        return cls(size, kept.astype(np.int32), 1 + np.log(len(labels) / counts[kept]))

    def __len__(self) -> int:
        return len(self.buckets)

    def __reduce__(self) -> tuple[Any, ...]:
        return Words, (self.n_buckets, self.buckets, self.rarities)

    def matrix(self, column: Column) -> sparse.csr_array:
        return self._of_labels(column.labels)[column.values]

    def apply(self, column: Column, table: np.ndarray) -> np.ndarray:
        """Return `matrix(column) @ table`."""
        return (self._of_labels(column.labels) @ table)[column.values]

    @cached_property
    def _places(self) -> np.ndarray:
        places = np.full(self.n_buckets, -1, np.int32)
        places[self.buckets] = np.arange(len(self))
        return places

    def _of_labels(self, labels: Sequence[str]) -> sparse.csr_array:
        """Return a row of length 1 for each label, and last an empty one for a missing cell."""
        indptr, found = _find([*labels, ""], self._places, len(self))
        values, counts = self.rarities[found], np.diff(indptr)
        lengths = np.sqrt(np.add.reduceat(np.append(values**2, 1.0), indptr[:-1]))
        values /= np.repeat(lengths, counts)
        return sparse.csr_array((values, found, indptr), shape=(len(counts), len(self)))


def _find(texts: Sequence[str], places: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return, in CSR form, the distinct places of each text's words. There are `count` places."""
    encoded = [(text.lower() + " ").encode(errors="replace") for text in texts]
    ends = np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    letters = np.frombuffer(b"".join(encoded), np.uint8)
    indptr, found = np.zeros(len(texts) + 1, np.int64), np.empty(len(letters) + 1, np.int32)
    _hash_words(letters, ends, read_only(places), np.full(count, -1), indptr, found)
    return indptr, found[: indptr[-1]]


@kernel
def _hash_words(
    letters: np.ndarray,
    ends: np.ndarray,
    places: np.ndarray,
    last_text: np.ndarray,
    indptr: np.ndarray,
    found: np.ndarray,
) -> None:
    """A word is a run of letters or digits in UTF-8, or one East Asian character or emoji."""
    mask, at, count = np.uint64(len(places) - 1), 0, 0
    for text in range(len(ends)):
        word = before = _FNV_START
        alone = False
        while at < ends[text]:
            lead = letters[at]
            size = 1 + (lead >= 0xC0) + (lead >= 0xE0) + (lead >= 0xF0)
            # 0xC2 and 0xE2 lead the spaces and the punctuation beyond ASCII.
            foreign = lead > 0xC2 and lead != 0xE2
            letter = 97 <= lead <= 122 or 48 <= lead <= 57 or foreign
            if word != _FNV_START and (alone or not letter or lead > 0xE2):
                for key in (word, before * _FNV_PRIME + word):
                    place = places[(key * _GOLDEN >> np.uint64(40)) & mask]
                    if place >= 0 and last_text[place] != text:
                        last_text[place], found[count] = text, place
                        count += 1
                    if before == _FNV_START:
                        break
                word, before = _FNV_START, word
            for byte in range(at, at + size * letter):
                word = (word ^ np.uint64(letters[byte])) * _FNV_PRIME
            alone = lead > 0xE2
            at += size
        indptr[text + 1] = count
