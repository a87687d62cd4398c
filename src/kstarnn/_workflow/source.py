"""Open a table, and label every message about it with the table's name."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import narwhals.stable.v2 as nw
import polars as pl

from kstarnn._columns.messages import TableError
from kstarnn._tables.appearance import Appearance
from kstarnn._tables.formats.frames import as_polars, frame_table
from kstarnn._tables.read import open_table
from kstarnn._tables.table import ReadOptions, Request, Table


@dataclass(frozen=True)
class TableSource:
    """A path or a frame, the options for reading it, and a `listener` that receives any notes.

    `row_names` is the index of the pandas frame that `table` was converted from, if it had one.
    """

    table: str | pl.DataFrame
    options: ReadOptions
    listener: Callable[[str], None]
    # A workbook's sheet name and number formats, once it has been opened.
    appearance: Appearance = field(default_factory=Appearance, compare=False)
    row_names: pl.Series | None = None

    @classmethod
    def from_frame(cls, frame: Any, listener: Callable[[str], None]) -> Self:
        """Convert any library's frame, and keep its index unless that only counts the rows."""
        table = as_polars(frame)
        row_names = None
        if nw.dependencies.is_pandas_like_dataframe(frame):
            index = frame.index
            if index.name is not None or list(index) != list(range(len(index))):
                name = "index" if index.name is None else str(index.name)
                row_names = pl.Series(name, list(map(str, index.to_flat_index())), pl.String)
        return cls(table, ReadOptions(), listener, row_names=row_names)

    @property
    def name(self) -> str:
        if isinstance(self.table, pl.DataFrame):
            return "the frame"
        return "standard input" if self.table == "-" else Path(self.table).name

    def note(self, text: str) -> None:
        self.listener(f"{self.name}: {text}")

    @contextmanager
    def open(
        self, expected: tuple[str, ...] = (), *, headless: bool = False, as_stored: bool = False
    ) -> Iterator[tuple[Table, Request]]:
        """Open the table. Notes and errors raised while it is open begin with its name."""
        request = Request(self.options, self.note, expected, headless, as_stored, self.appearance)
        try:
            if isinstance(self.table, pl.DataFrame):
                yield frame_table(self.table), request
                return
            with open_table(self.table, request) as table:
                yield table, request
        except TableError as error:
            raise ValueError(f"{self.name}: {error}") from error
