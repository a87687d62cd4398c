"""Where a table comes from, how to read it, and who hears of the guesses made on the way."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from kstarnn._columns.messages import TableError
from kstarnn._tables.read import open_table
from kstarnn._tables.table import ReadOptions, Request, Table


@dataclass(frozen=True)
class TableSource:
    path: str
    options: ReadOptions
    listener: Callable[[str], None]

    @property
    def name(self) -> str:
        return "standard input" if self.path == "-" else Path(self.path).name

    def note(self, text: str) -> None:
        self.listener(f"{self.name}: {text}")

    @contextmanager
    def open(
        self, expected: tuple[str, ...] = (), *, headless: bool = False
    ) -> Iterator[tuple[Table, Request]]:
        """Put the table's name before every note and error that reading it brings."""
        request = Request(self.options, self.note, expected, headless)
        try:
            with open_table(self.path, request) as table:
                yield table, request
        except TableError as error:
            raise ValueError(f"{self.name}: {error}") from error
