"""Converting a column's cells to floats for imputing, and the estimates back to cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from numbers import Integral
from typing import Any

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.kinds import DATE, LABELED, NUMBER
from kstarnn._imputation.codes import are_codes, are_few_whole_numbers
from kstarnn._imputation.tables import is_number

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class CellFormat:
    """How one column's cells correspond to floats.

    A column of plain numbers is filled with the estimate itself. Any other column is filled with
    the training cell that is nearest to the estimate. So a date keeps its time zone and precision,
    and a column of text such as "$1,200" gets text in that style.
    """

    kind: str
    is_integer: bool = False
    labels: Sequence[str] = ()  # The levels of a category, each read as its position here.
    values: np.ndarray | None = None  # The floats of `cells`, sorted. None for plain numbers.
    cells: Sequence[Any] = ()  # One training cell for each distinct value.
    is_code: bool = False  # Whether plain numbers are codes, which are filled by a vote.

    @classmethod
    def infer(
        cls, name: str, column: Column, example: Any, cells_at: Callable[[np.ndarray], list[Any]]
    ) -> "CellFormat":
        """`example` is one of the user's cells, and `cells_at` returns those of given rows."""
        if column.kind == NUMBER and is_number(example):
            observed = column.values[~np.isnan(column.values)]
            # Gaps turn integers into floats, so a few whole numbers stay whole whatever their type.
            is_integer = isinstance(example, Integral) or are_few_whole_numbers(observed)
            return cls(NUMBER, is_integer, is_code=are_codes(name, observed))
        codes = np.unique(column.values[column.values >= 0]) if column.kind in LABELED else ()
        labels = sorted({column.labels[code] for code in codes})
        values, rows = np.unique(cls(column.kind, labels=labels).read(column), return_index=True)
        observed = ~np.isnan(values)
        return cls(column.kind, False, labels, values[observed], cells_at(rows[observed]))

    def read(self, column: Column) -> np.ndarray:
        """Return a column as floats. A label that training did not have is read as NaN."""
        if column.kind not in LABELED:
            return column.values
        levels = column.positions({label: level for level, label in enumerate(self.labels)})
        return np.where(levels < 0, np.nan, levels)

    def write(self, estimates: np.ndarray, example: Any) -> Sequence[Any] | np.ndarray:
        """Return estimates as cells of the type of `example`, which is None in an empty column."""
        if self.values is None:
            if self.is_integer or isinstance(example, Integral):
                estimates = np.rint(estimates)
            return estimates.astype(str).tolist() if isinstance(example, str) else estimates
        midpoints = (self.values[1:] + self.values[:-1]) / 2
        return [
            self._convert(self.cells[nearest], float(self.values[nearest]), example)
            for nearest in np.searchsorted(midpoints, estimates)
        ]

    def _convert(self, cell: Any, value: float, example: Any) -> Any:
        """Give a training cell the type of `example`, where the column's type has changed."""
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
            if example.tzinfo:
                return moment.astimezone(example.tzinfo)
            return moment.replace(tzinfo=None)
        return cell
