"""References from features to the cells that they were encoded from.

Importances, contributions, comparables and imputation all predict rows that take some columns'
features from one row and the rest from another. A user's model cannot read features. So each row
that AutoKStar is given gets a number, and each column gets one more feature, its *reference*, which
holds that number. Mixing features by column then mixes the references too, and the mixed table can
be put together from the original cells.

A reference is not a quantity, so nothing may learn from one, or average two.
"""

import threading
from dataclasses import dataclass
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from kstarnn._auto.given_tables.forms import form_of


@dataclass(frozen=True)
class _Table:
    first_number: int
    cells: Any


@dataclass(frozen=True)
class NumberedRows:
    """Some rows of one table. The store can find their cells for as long as this object lives."""

    table: _Table
    numbers: np.ndarray

    def __getitem__(self, rows: Any) -> "NumberedRows":
        return NumberedRows(self.table, self.numbers[rows])


class TableStore:
    """The training rows, which are numbered from 0, and the queries that are being answered."""

    def __init__(self, X: Any) -> None:
        self._form = form_of(X)
        cells = self._form.read(X)
        self.width: int = cells.shape[1]
        self._kept = [_Table(0, cells)]
        self._next_number = len(cells)
        self._start()

    def _start(self) -> None:
        self._tables = WeakValueDictionary({table.first_number: table for table in self._kept})
        self._lock = threading.Lock()
        # Held while a user's model predicts, since it may not be safe on two threads at once.
        self.model_lock = threading.Lock()

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in ("_form", "width", "_kept", "_next_number")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start()

    def add(self, X: Any) -> NumberedRows:
        """Number the rows of some queries, which have been validated."""
        cells = self._form.read(X)
        with self._lock:
            table = _Table(self._next_number, cells)
            self._tables[table.first_number] = table
            self._next_number += len(cells)
        return NumberedRows(table, table.first_number + np.arange(len(cells)))

    def keep(self, rows: NumberedRows) -> None:
        """Keep queries for good, when `partial_fit` makes them training rows."""
        with self._lock:
            self._kept = [*self._kept, rows.table]

    def references(self, numbers: np.ndarray) -> np.ndarray:
        """Return the references of whole rows."""
        return np.repeat(numbers[:, None].astype(np.float64), self.width, axis=1)

    def training_rows(self, rows: np.ndarray) -> Any:
        """Return some rows of the table that `fit` was given."""
        return self._form.take(self._kept[0].cells, rows)

    def cells(self, references: np.ndarray) -> Any:
        """Return the table that a matrix of references stands for."""
        with self._lock:
            tables = [table for _, table in sorted(self._tables.items())]
        starts = np.array([table.first_number for table in tables])
        numbers, positions = np.unique(references, return_inverse=True)
        owners = np.searchsorted(starts, numbers, side="right") - 1
        rows = (numbers - starts[owners]).astype(np.intp)
        sizes = np.array([len(table.cells) for table in tables])
        if (rows >= sizes[owners]).any() or (numbers % 1).any():
            raise LookupError("Some features refer to rows that the model no longer has.")
        positions = positions.reshape(references.shape)
        if owners[0] == owners[-1] and (positions == positions[:, :1]).all():
            return self._form.take(tables[owners[0]].cells, rows[positions[:, 0]])
        parts = [self._form.take(tables[at].cells, rows[owners == at]) for at in np.unique(owners)]
        return self._form.mix(parts, positions)
