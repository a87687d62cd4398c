"""Helpers for the errors and warnings that describe a user's cells."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import polars as pl

_EXAMPLES = 3


class TableError(ValueError):
    """A table cannot be read or written as asked."""


@dataclass
class _Occurrences:
    cells: int = 0
    examples: list[str] = field(default_factory=list)


class CellProblems:
    """Counts the cells that have each problem across batches, and keeps a few examples."""

    def __init__(self, in_frame: bool = False) -> None:
        # For a data frame only the distinct values are parsed, so those are what is counted.
        self._noun, self._position_noun = (
            ("distinct value", "row") if in_frame else ("cell", "line")
        )
        self._occurrences: dict[tuple[str, str, str], _Occurrences] = {}

    def start(self, cells: "pl.DataFrame", lines: "pl.Series") -> None:
        """Begin a new batch, to which the rows given to `add` and `location` refer."""
        self._cells = cells
        self._lines = lines

    def location(self, row: Any) -> str:
        return f"{self._position_noun} {self._lines[row]}"

    def add(self, name: str, problem: str, rows: "pl.Series", advice: str = "") -> None:
        """Record that the cells of column `name` selected by the mask `rows` have a problem."""
        if len(indices := rows.arg_true()):
            occurrences = self._occurrences.setdefault((name, problem, advice), _Occurrences())
            occurrences.cells += len(indices)
            for row in indices[: _EXAMPLES - len(occurrences.examples)]:
                occurrences.examples.append(
                    f"{quote(self._cells[name][row], 40)} on {self.location(row)}"
                )

    def notes(self) -> Iterator[str]:
        """Yield one message for each recorded problem, then clear the record."""
        for (name, problem, advice), occurrences in self._occurrences.items():
            cells = count(occurrences.cells, self._noun)
            examples = some(occurrences.examples)
            if occurrences.cells > len(occurrences.examples):
                examples += ", ..."
            elif advice:
                examples += "."
            yield f"Column {quote(name)} has {cells} {problem}: {examples} {advice}".strip()
        self._occurrences.clear()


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
