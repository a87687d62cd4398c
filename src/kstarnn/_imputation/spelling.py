"""From a column to the floats that are filled, and from an estimate back to a cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from numbers import Integral
from typing import Any

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.kinds import DATE, LABELED, NUMBER
from kstarnn._imputation.sheets import is_number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Spelling:
    """A gap in a column of plain numbers gets a number. Any other gets a cell seen in training.

    So a date stays a date in its own zone and precision, and "$1,200" stays text in that style.
    """

    kind: str
    whole: bool = False
    labels: Sequence[str] = ()  # Of categories. A level's number is its place here.
    values: np.ndarray | None = None  # Rising, with one of `cells` for each.
    cells: Sequence[Any] = ()

    @classmethod
    def learn(
        cls, column: Column, example: Any, cells_at: Callable[[np.ndarray], list[Any]]
    ) -> "Spelling":
        if column.kind == NUMBER and is_number(example):
            return cls(NUMBER, whole=isinstance(example, Integral))
        used = np.unique(column.values[column.values >= 0]) if column.kind in LABELED else ()
        labels = sorted({column.labels[code] for code in used})
        values, rows = np.unique(cls(column.kind, labels=labels).read(column), return_index=True)
        seen = ~np.isnan(values)
        return cls(column.kind, False, labels, values[seen], cells_at(rows[seen]))

    def read(self, column: Column) -> np.ndarray:
        """A label that training never saw tells nothing, and so reads as NaN."""
        if column.kind not in LABELED:
            return column.values
        places = column.positions({label: at for at, label in enumerate(self.labels)})
        return np.where(places < 0, np.nan, places)

    def write(self, estimates: np.ndarray, example: Any) -> Sequence[Any] | np.ndarray:
        """Return cells that can stand beside `example`, which is None if the column has no cell."""
        if self.values is None:
            numbers = (
                np.rint(estimates) if self.whole or isinstance(example, Integral) else estimates
            )
            return numbers.astype(str).tolist() if isinstance(example, str) else numbers
        places = np.searchsorted((self.values[1:] + self.values[:-1]) / 2, estimates)
        return [self._like(example, self.cells[at], float(self.values[at])) for at in places]

    def _like(self, example: Any, cell: Any, value: float) -> Any:
        """Follow a column that has another type than it had in training."""
        if example is None or type(example) is type(cell):
            return cell
        if isinstance(example, str):
            return str(cell)
        if self.kind == NUMBER and isinstance(example, int | float):
            return type(example)(value)
        if self.kind == DATE and isinstance(example, date):
            moment = _EPOCH + timedelta(seconds=value)
            if not isinstance(example, datetime):
                return moment.date()
            return (
                moment.astimezone(example.tzinfo) if example.tzinfo else moment.replace(tzinfo=None)
            )
        return cell
