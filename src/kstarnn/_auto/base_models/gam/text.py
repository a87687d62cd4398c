"""Text as the TF-IDF of its words and word pairs, entries by feature hashing.

A text has the value idf = 1 + log(texts / texts with the word) for each of its words, and is then
scaled to length 1. Words are split and hashed in compiled code, since a regular expression would
take ten times the rest of a prediction. The hash is part of the model file's format.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._columns.column import Column
from kstarnn._columns.labels import UNSPACED_ALPHABETS
from kstarnn._runtime.compiled import kernel, read_only

MOST_BUCKETS = 1 << 20
_FEWEST_BUCKETS = 1 << 12
_FNV_START, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)
_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)

# Version 1 is the tokenizer of model files of formats 1 and 2. Version 2 also reads the emoji and
# symbols below U+3000, and splits the alphabets that are written without spaces.
TOKENIZER = 2
_SPECIAL = re.compile(
    f"(?P<run>[{UNSPACED_ALPHABETS}]{{2,}})|(?P<symbol>[\u203c\u2049\u2190-\u2bff])|[\ufe0e\ufe0f]"
)
_PRIVATE_USE_PLANE = 0xF0000


@dataclass(frozen=True)
class Words:
    """A term of the GAM: the words that recur among a column's distinct values."""

    n_buckets: int  # A power of 2.
    buckets: np.ndarray  # int32: the hash of each word or pair that is kept.
    idf: np.ndarray  # Its inverse document frequency.
    tokenizer: int = 1

    @classmethod
    def learn(cls, column: Column, most: int) -> "Words":
        """Keep up to `most` of the commonest."""
        labels = [column.labels[at] for at in np.flatnonzero(column.counts()[:-1]).tolist()]
        size = 1 << (4 * sum(map(len, labels))).bit_length()
        size = min(max(size, _FEWEST_BUCKETS), MOST_BUCKETS)
        counts = np.bincount(
            _tokenize(labels, np.arange(size, dtype=np.int32), size, TOKENIZER)[1], minlength=1
        )
        common = np.flatnonzero(counts > 1)
        kept = np.sort(common[np.argsort(-counts[common], kind="stable")[:most]])
        idf = 1 + np.log(len(labels) / counts[kept])
        return cls(size, kept.astype(np.int32), idf, TOKENIZER)

    def __len__(self) -> int:
        return len(self.buckets)

    def __reduce__(self) -> tuple[Any, ...]:
        return Words, (self.n_buckets, self.buckets, self.idf, self.tokenizer)

    def matrix(self, column: Column) -> sparse.csr_array:
        return self._of_labels(column.labels)[column.values]

    def apply(self, column: Column, table: np.ndarray) -> np.ndarray:
        """Return `matrix(column) @ table`."""
        return (self._of_labels(column.labels) @ table)[column.values]

    @cached_property
    def _positions(self) -> np.ndarray:
        positions = np.full(self.n_buckets, -1, np.int32)
        positions[self.buckets] = np.arange(len(self))
        return positions

    def _of_labels(self, labels: Sequence[str]) -> sparse.csr_array:
        """Return a row of length 1 for each label, and last an empty one for a missing cell."""
        indptr, entries = _tokenize([*labels, ""], self._positions, len(self), self.tokenizer)
        values = self.idf[entries]
        counts = np.diff(indptr)
        lengths = np.sqrt(np.add.reduceat(np.append(values**2, 1.0), indptr[:-1]))
        values /= np.repeat(lengths, counts)
        return sparse.csr_array((values, entries, indptr), shape=(len(counts), len(self)))


def _tokenize(
    texts: Sequence[str], positions: np.ndarray, count: int, tokenizer: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return, in CSR form, the distinct words of each text.

    `positions` maps each hash bucket to one of `count` words, or to -1 if it is not kept.
    """
    if tokenizer > 1:
        texts = [text if text.isascii() else _SPECIAL.sub(_as_words, text) for text in texts]
    encoded = [(text.lower() + " ").encode(errors="replace") for text in texts]
    ends = np.cumsum(np.fromiter(map(len, encoded), np.int64, len(encoded)))
    letters = np.frombuffer(b"".join(encoded), np.uint8)
    indptr = np.zeros(len(texts) + 1, np.int64)
    entries = np.empty(len(letters) + 1, np.int32)
    _hash_words(letters, ends, read_only(positions), np.full(count, -1), indptr, entries)
    return indptr, entries[: indptr[-1]]


def _as_words(match: re.Match[str]) -> str:
    """Rewrite a match of `_SPECIAL` so that `_hash_words` finds its words.

    A run of letters becomes its overlapping pairs, so that word pairs are character trigrams. A
    symbol moves to a plane in which each character is a word. A variation selector, which only
    chooses how an emoji is drawn, is dropped.
    """
    if run := match["run"]:
        return " " + " ".join(map(str.__add__, run, run[1:])) + " "
    return chr(_PRIVATE_USE_PLANE + ord(match["symbol"])) if match["symbol"] else ""


@kernel
def _hash_words(
    letters: np.ndarray,
    ends: np.ndarray,
    positions: np.ndarray,
    last_text: np.ndarray,
    indptr: np.ndarray,
    entries: np.ndarray,
) -> None:
    """A word is a run of letters or digits in UTF-8, or one East Asian character or emoji."""
    mask = np.uint64(len(positions) - 1)
    at = 0
    count = 0
    for text in range(len(ends)):
        word = previous_word = _FNV_START
        is_whole_word = False
        while at < ends[text]:
            first_byte = letters[at]
            size = 1 + (first_byte >= 0xC0) + (first_byte >= 0xE0) + (first_byte >= 0xF0)
            # 0xC2 and 0xE2 begin the spaces and the punctuation beyond ASCII.
            non_ascii_letter = first_byte > 0xC2 and first_byte != 0xE2
            letter = 97 <= first_byte <= 122 or 48 <= first_byte <= 57 or non_ascii_letter
            if word != _FNV_START and (is_whole_word or not letter or first_byte > 0xE2):
                for key in (word, previous_word * _FNV_PRIME + word):
                    position = positions[(key * _HASH_MULTIPLIER >> np.uint64(40)) & mask]
                    if position >= 0 and last_text[position] != text:
                        last_text[position] = text
                        entries[count] = position
                        count += 1
                    if previous_word == _FNV_START:
                        break
                word, previous_word = _FNV_START, word
            for byte in range(at, at + size * letter):
                word = (word ^ np.uint64(letters[byte])) * _FNV_PRIME
            is_whole_word = first_byte > 0xE2
            at += size
        indptr[text + 1] = count
