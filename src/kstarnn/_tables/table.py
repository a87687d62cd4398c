"""What every reader produces: named columns, in batches of cells as they were typed."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import polars as pl

from kstarnn._columns.kinds import Dialect
from kstarnn._columns.messages import TableError
from kstarnn._tables.appearance import Appearance

MAX_COLUMNS = 20_000
MAX_CELLS = 1_000_000_000


@dataclass(frozen=True)
class ReadOptions:
    """The user's options for reading a file. `read_table` documents them."""

    sheet: str | int | None = None
    encoding: str | None = None
    separator: str | None = None
    header: int | None = None
    decimal: str | None = None
    dates: str | None = None
    century: int | None = None
    literal: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise TableError(f"decimal must be 'point' or 'comma', not {self.decimal!r}.")
        if self.dates not in (None, "dmy", "mdy"):
            raise TableError(f"dates must be 'dmy' or 'mdy', not {self.dates!r}.")
        if self.century is not None and self.century not in range(1000, 3000):
            raise TableError(f"century must be a year, such as 1900, not {self.century!r}.")
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise TableError(f"header must be a line number, or 0 for none, not {self.header!r}.")


@dataclass(frozen=True)
class Request:
    """The options and context for reading one file."""

    options: ReadOptions
    # Called with a message for every guess that is made and everything that is skipped.
    note: Callable[[str], None]
    # Column names that the caller expects. They identify the header when the file is too short to
    # infer it.
    expected: tuple[str, ...] = ()
    # The caller expects no header, so a first row of words is data unless numbers lie below it.
    headless: bool = False
    # Ignore a workbook's number formats, for a model that was trained on the stored values.
    as_stored: bool = False
    # Receives a workbook's sheet name and number formats.
    appearance: Appearance = field(default_factory=Appearance)


@dataclass(frozen=True)
class Batch:
    """Consecutive rows, and the line of the file on which each begins."""

    lines: pl.Series
    cells: pl.DataFrame

    def __len__(self) -> int:
        return len(self.lines)

    def filter(self, keep: pl.Series) -> "Batch":
        return Batch(self.lines.filter(keep), self.cells.filter(keep))

    def slice(self, start: int, length: int | None = None) -> "Batch":
        return Batch(self.lines.slice(start, length), self.cells.slice(start, length))


@dataclass
class Table:
    """An open table. `batches` can be read once, and yields at least one batch."""

    names: list[str]
    batches: Iterator[Batch]
    # The names that were generated because the file gives none for those columns.
    unnamed: frozenset[str] = frozenset()
    # Kinds that the file itself declares, by column name.
    declared: dict[str, str] = field(default_factory=dict)
    dialect: Dialect = field(default_factory=Dialect)
    # Each column's position in the raw records, which may also have empty columns.
    positions: list[int] = field(default_factory=list)

    @property
    def has_header(self) -> bool:
        return len(self.unnamed) < len(self.names)

    def gather(self) -> Batch:
        """Read all the rows, and drop the columns that have neither a name nor a value."""
        batches = []
        n_cells = 0
        for batch in self.batches:
            batches.append(batch)
            n_cells += len(batch) * len(self.names)
            if n_cells > MAX_CELLS:
                raise TableError(f"The table is past the limit of {MAX_CELLS:,} cells in memory.")
        joined = join(batches)
        keep = [
            column for column in joined.cells if column.name not in self.unnamed or column.count()
        ]
        return Batch(joined.lines, pl.DataFrame(keep))


def join(batches: list[Batch]) -> Batch:
    return Batch(
        pl.concat([batch.lines for batch in batches]), pl.concat([batch.cells for batch in batches])
    )


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise TableError(
            f"The table has {columns:,} columns, past the limit of {MAX_COLUMNS:,}. "
            "If that is not so, check its separator and line ends."
        )
