"""How errors and notes speak of a user's cells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl

_EXAMPLES = 3


class TableError(ValueError):
    """A table cannot be read or written as asked."""


@dataclass
class _Tally:
    cells: int = 0
    examples: list[str] = field(default_factory=list)


class Misfits:
    """Counts the cells that have each problem, batch after batch, and keeps a few examples."""

    def __init__(self, in_frame: bool = False) -> None:
        # Of a frame, only the distinct values are read.
        self._noun, self._place = ("distinct value", "row") if in_frame else ("cell", "line")
        self._tallies: dict[tuple[str, str, str], _Tally] = {}

    def start(self, cells: "pl.DataFrame", lines: "pl.Series") -> None:
        self._cells, self._lines = cells, lines

    def place(self, row: Any) -> str:
        return f"{self._place} {self._lines[row]}"

    def add(self, name: str, problem: str, rows: "pl.Series", advice: str = "") -> None:
        if len(at := rows.arg_true()):
            tally = self._tallies.setdefault((name, problem, advice), _Tally())
            tally.cells += len(at)
            for row in at[: _EXAMPLES - len(tally.examples)]:
                tally.examples.append(f"{quote(self._cells[name][row], 40)} on {self.place(row)}")

    def notes(self) -> Iterator[str]:
        """Yield a note for each problem, and forget it."""
        for (name, problem, advice), tally in self._tallies.items():
            more = ", ..." if tally.cells > len(tally.examples) else "." if advice else ""
            found = f"{count(tally.cells, self._noun)} {problem}: {some(tally.examples)}{more}"
            yield f"Column {quote(name)} has {found} {advice}".strip()
        self._tallies.clear()


def quote(text: object, limit: int = 60) -> str:
    """Show a user's text in a message: short, on one line, with control characters escaped."""
    text = str(text)
    return repr(text if len(text) <= limit else text[: limit - 3] + "...")


def some(items: Iterable[str], limit: int = 5) -> str:
    """List the first few items, and count the rest."""
    items = list(items)
    rest = f" and {len(items) - limit:,} more" if len(items) > limit else ""
    return ", ".join(items[:limit]) + rest


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")
