"""A sheet as a list of its cells, which is the form that the reader of every format produces."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple, Protocol

import polars as pl

from kstarnn._columns.messages import TableError, quote

# A table is laid out on the rectangle that its values span, filled or not. These limits on that
# rectangle keep a small file from taking all the memory.
FREE_SPAN = 4_000_000
SPAN_PER_VALUE = 100
MAX_SPAN = 200_000_000

# Dates are stored as days since EPOCH. Excel takes 1900 for a leap year, so the count is right only
# from FIRST_SURE_DAY, which is 1 March 1900.
EPOCH = datetime(1899, 12, 30)
FIRST_SURE_DAY = 61
DAYS_TO_1904 = 1462

# The kinds of cell. UNCALCULATED is a formula that was saved without its result.
VALUE = "value"
BOOLEAN = "boolean"
ERROR = "error"
UNCALCULATED = "uncalculated"

CELL_SCHEMA = pl.Schema(
    {
        "row": pl.Int64(),  # From 1.
        "column": pl.Int64(),  # From 0.
        "kind": pl.Enum([VALUE, BOOLEAN, ERROR, UNCALCULATED]),
        "number": pl.Float64(),
        "text": pl.String(),
        "format": pl.String(),  # The number format in Excel's notation, or null for General.
    }
)
# A cell's kind, number, text and format.
Content = tuple[str, float | None, str | None, str | None]


class Merge(NamedTuple):
    """A merged range, by its first column and its first and last rows."""

    column: int
    first_row: int
    last_row: int
    is_wide: bool


@dataclass
class Sheet:
    """The cells of a sheet that are not empty, in a frame of `CELL_SCHEMA`."""

    name: str
    cells: pl.DataFrame
    merges: list[Merge] = field(default_factory=list)
    counts_from_1904: bool = False
    # False if only the values could be read, and not their formats.
    has_formats: bool = True


class Workbook(Protocol):
    """A workbook in one format."""

    names: list[str]
    hidden: set[str]

    def sheet(self, name: str) -> Sheet:
        """Read one sheet."""


def as_frame(records: Sequence[tuple[object, ...]], schema: pl.Schema) -> pl.DataFrame:
    """Make a frame of tuples, by way of columns, which Polars takes much faster than rows."""
    columns = [list(column) for column in zip(*records, strict=True)]
    return pl.DataFrame(columns or None, schema, orient="col")


def parse_iso_date(text: str) -> float | None:
    """Return the day number of an ISO 8601 date, or None if it has no sure one."""
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    days = (moment.replace(tzinfo=None) - EPOCH) / timedelta(days=1)
    return days if days >= FIRST_SURE_DAY else None


def cell_name(row: int, column: int) -> str:
    name = str(row)
    while column >= 0:
        name, column = chr(65 + column % 26) + name, column // 26 - 1
    return name


def check_span(sheet: str, cells: pl.DataFrame) -> None:
    """Refuse a sheet whose `row`s and `column`s span far more cells than it has values."""
    if cells.is_empty():
        return
    rows = cells["row"].to_numpy()
    columns = cells["column"].to_numpy()
    limit = min(MAX_SPAN, max(FREE_SPAN, SPAN_PER_VALUE * len(cells)))
    if int(rows.max()) * int(columns.max() - columns.min() + 1) <= limit:
        return
    farthest = (rows.argmax(), columns.argmax())
    lowest, rightmost = (cell_name(int(rows[at]), int(columns[at])) for at in farthest)
    names = " and ".join(dict.fromkeys([lowest, rightmost]))
    raise TableError(
        f"Sheet {quote(sheet)} has values as far out as row {rows.max()} and column "
        f"{rightmost.rstrip('0123456789')}, in {names}, past the limit of {limit:,} cells. "
        "Delete the stray cells, or save the sheet as CSV."
    )
