"""What the features forget of the training rows' values, kept so that cells can be compared.

A rare category has no feature of its own, a column that was constant has none at all, and a missing
number may have been filled without a trace. So each cell also has a *level*:

    in a column of categories or text      its label,
    in a column of numbers with a feature  whether it is missing,
    in any other column of numbers         its value.

Two cells are equal if their levels are, and their numeric feature if they have one. A level is kept
as a 64-bit key, so a long text costs eight bytes. Model files store the keys, so they must never
change.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b

import numpy as np

from kstarnn._auto.encoding.encoders import CategoryEncoder, Encoder, Encoding, NumberEncoder
from kstarnn._columns.column import Column
from kstarnn._search.appending import append

UNSEEN = -1
"""The code of a level that no training row has."""

# As floats these bits are NaNs, so they are the key of no number.
MISSING = 2**64 - 1
PRESENT = 2**64 - 2
FORGOTTEN = 2**64 - 3  # A level that a file of format 1 or 2 did not keep. It equals no other.


@dataclass(frozen=True)
class ColumnLevels:
    keys: np.ndarray  # uint64: one for each distinct level.
    codes: np.ndarray  # Each row's position in `keys`, in the narrowest unsigned type.

    @classmethod
    def of(cls, keys: np.ndarray, positions: np.ndarray) -> "ColumnLevels":
        """Describe rows whose keys are `keys[positions]`."""
        distinct, codes = np.unique(keys, return_inverse=True)
        return cls(distinct, _narrowed(codes, len(distinct))[positions])

    @classmethod
    def read(cls, column: Column, encoder: Encoder) -> "ColumnLevels":
        if isinstance(encoder, CategoryEncoder):
            used, positions = np.unique(column.values, return_inverse=True)
            labels = [None if at < 0 else column.labels[at] for at in used.tolist()]
            return cls.of(_label_keys(labels), positions)
        is_missing = np.isnan(column.values)
        if encoder.unit > 0:
            return cls(np.array([PRESENT, MISSING], np.uint64), is_missing.view(np.uint8))
        bits = np.add(column.values, 0.0, dtype=np.float64).view(np.uint64)  # -0.0 becomes 0.0.
        return cls.of(np.where(is_missing, np.uint64(MISSING), bits), np.arange(len(bits)))

    def find(self, keys: np.ndarray) -> np.ndarray:
        """Return the code of each of `keys`."""
        places = np.searchsorted(self.keys, keys, sorter=self._order).clip(0, len(self.keys) - 1)
        codes = self._order[places]
        return np.where(self.keys[codes] == keys, codes, UNSEEN)

    def grown(self, added: "ColumnLevels") -> "ColumnLevels":
        codes = self.find(added.keys)
        is_new = codes == UNSEEN
        codes[is_new] = len(self.keys) + np.arange(np.count_nonzero(is_new))
        keys = np.append(self.keys, added.keys[is_new])
        return ColumnLevels(keys, append(self.codes, _narrowed(codes, len(keys))[added.codes]))

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(self.keys, kind="stable")


@dataclass(frozen=True)
class RowLevels:
    """The levels of every column. None stands for numbers that their feature describes in full."""

    columns: Sequence[ColumnLevels | None]
    n_rows: int

    @classmethod
    def read(cls, columns: Sequence[Column], encoding: Encoding) -> "RowLevels":
        levels = [
            None
            if has_value_feature(encoder) and not np.isnan(column.values).any()
            else ColumnLevels.read(column, encoder)
            for column, encoder in zip(columns, encoding.encoders, strict=True)
        ]
        return cls(levels, len(columns[0].values))

    @classmethod
    def recover(cls, features: np.ndarray, encoding: Encoding, n_fitted_rows: int) -> "RowLevels":
        """Work out as much as the rows' `features` show, for a model that kept no levels."""
        levels = [
            _recover_column(features[:, start : start + encoder.n_features], encoder, n_fitted_rows)
            for start, encoder in zip(encoding.starts, encoding.encoders, strict=False)
        ]
        return cls(levels, len(features))

    def of_column(self, column: int) -> ColumnLevels:
        return self.columns[column] or ColumnLevels(
            np.array([PRESENT], np.uint64), np.broadcast_to(np.uint8(0), self.n_rows)
        )

    def codes_of(self, queries: "RowLevels") -> np.ndarray:
        """Return these rows' code for each cell of the `queries`, as (queries, columns)."""
        codes = np.zeros((queries.n_rows, len(self.columns)), np.int32, order="F")
        for column in self._columns_with_levels(queries):
            asked = queries.of_column(column)
            codes[:, column] = self.of_column(column).find(asked.keys)[asked.codes]
        return codes

    def grown(self, added: "RowLevels") -> "RowLevels":
        columns = list(self.columns)
        for column in self._columns_with_levels(added):
            columns[column] = self.of_column(column).grown(added.of_column(column))
        return RowLevels(columns, self.n_rows + added.n_rows)

    def _columns_with_levels(self, other: "RowLevels") -> list[int]:
        pairs = enumerate(zip(self.columns, other.columns, strict=True))
        return [column for column, (left, right) in pairs if left or right]


def has_value_feature(encoder: Encoder) -> bool:
    """Whether the column's first feature is its own number or time."""
    return isinstance(encoder, NumberEncoder) and encoder.unit > 0


def _label_keys(labels: Sequence[str | None]) -> np.ndarray:
    digests = [
        MISSING.to_bytes(8, "little")
        if label is None
        else blake2b(label.encode(errors="surrogatepass"), digest_size=8).digest()
        for label in labels
    ]
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


def _narrowed(codes: np.ndarray, n_levels: int) -> np.ndarray:
    return codes.astype(np.min_scalar_type(n_levels - 1))


def _recover_column(
    features: np.ndarray, encoder: Encoder, n_fitted_rows: int
) -> ColumnLevels | None:
    """`features` are the column's own. Target encodings are cross-fitted, and identify nothing."""
    if isinstance(encoder, NumberEncoder):
        keys = np.array([PRESENT if encoder.unit > 0 else FORGOTTEN, MISSING], np.uint64)
        positions = np.zeros(len(features), np.intp)
        if encoder.indicates_missing:
            positions += features[:, (encoder.unit > 0) + 2 * len(encoder.cycles)] > 0
        elif encoder.unit > 0:
            return None
    else:
        # A level matches where its one-hot features do. With one or two levels, the last has zeros.
        n_levels = len(encoder.levels)
        n_known = n_levels if n_levels <= 2 and encoder.n_one_hot < n_levels else encoder.n_one_hot
        keys = np.append(_label_keys(encoder.levels[:n_known]), np.uint64(FORGOTTEN))
        positions = np.full(len(features), n_known)
        for level, one_hot in enumerate(np.eye(n_known, encoder.n_one_hot)):
            positions[(features[:, : encoder.n_one_hot] == one_hot).all(axis=1)] = level
        if not encoder.n_one_hot:  # The column was constant, but added rows need not keep it so.
            positions[n_fitted_rows:] = n_known
    used, positions = np.unique(positions, return_inverse=True)
    return ColumnLevels.of(keys[used], positions)
