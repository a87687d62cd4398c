"""What a sheet says beside its values: formats, merges, errors, and how far it reaches."""

from dataclasses import dataclass, field
from typing import Protocol

import polars as pl

from kstarnn._columns.messages import TableError, quote

# The reader allocates the whole rectangle that the values span, filled or not.
FREE_SPAN, SPAN_PER_VALUE, MAX_SPAN = 4_000_000, 100, 200_000_000


@dataclass
class Marks:
    """Cells are frames of `row`, from 1, `column`, from 0, and `text`."""

    shown: list[pl.DataFrame] = field(default_factory=list)
    errors: list[pl.DataFrame] = field(default_factory=list)
    uncalculated: list[pl.DataFrame] = field(default_factory=list)
    # The first column, first row and last row of each merged range, and whether it is wide.
    merges: list[tuple[int, int, int, bool]] = field(default_factory=list)
    # False if the sheet may have marks that could not be searched for.
    complete: bool = True


class Marked(Protocol):
    """A workbook in one format."""

    hidden: set[str]

    def marks(self, sheet: str) -> Marks:
        """Search a sheet, and refuse it if loading would cost far more than its content."""


def as_cells(cells: list[tuple[int, int, str]]) -> pl.DataFrame:
    return pl.DataFrame(cells, {"row": pl.Int64, "column": pl.Int64, "text": str}, orient="row")


def column_index(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**at for at, letter in enumerate(reversed(letters))) - 1


def cell_name(row: int, column: int) -> str:
    name = str(row)
    while column >= 0:
        name, column = chr(65 + column % 26) + name, column // 26 - 1
    return name


def span_limit(values: int) -> int:
    return min(MAX_SPAN, max(FREE_SPAN, SPAN_PER_VALUE * values))


class Span:
    """How many values a sheet has, and which of them lie farthest out."""

    def __init__(self) -> None:
        self._values = 0
        self._ends: list[tuple[int, int]] = []

    def add(self, cells: pl.DataFrame) -> None:
        self._values += len(cells)
        if len(cells):
            rows, columns = cells["row"].to_numpy(), cells["column"].to_numpy()
            for at in (rows.argmax(), columns.argmax(), columns.argmin()):
                self._ends.append((int(rows[at]), int(columns[at])))

    def check(self, sheet: str) -> None:
        if not self._ends:
            return
        left, *_, right = sorted(self._ends, key=lambda end: end[::-1])
        lowest = max(self._ends)
        limit = span_limit(self._values)
        if lowest[0] * (right[1] - left[1] + 1) > limit:
            names = " and ".join(dict.fromkeys([cell_name(*lowest), cell_name(*right)]))
            raise TableError(
                f"Sheet {quote(sheet)} has values as far out as row {lowest[0]} and column "
                f"{cell_name(*right).rstrip('0123456789')}, in {names}, past the limit of "
                f"{limit:,} cells. Delete the stray cells, or save the sheet as CSV."
            )
