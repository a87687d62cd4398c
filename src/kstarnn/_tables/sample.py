"""Classify the rows of a file as data, titles, headers, units or notes.

A `Sample` learns from the first rows how wide a row of data is and which columns are numeric. Other
rows are classified by how they differ from that. For example, a header has words where the data
have numbers.
"""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from kstarnn._columns.cells import NO_NUMBER
from kstarnn._tables.formats.text import COMMENT

# This is deliberately loose. It matches any spelling of a number, a date or a time, with an
# optional sign or short unit.
_VALUE = re.compile(r"\W{0,3}\d([\d\W]|[eET][-+]?\d)*\D{0,3}|\d\d?\W\w{3,9}\W\d{2,4}")
# Placeholders that people type for a missing number. They are never column names or units.
_NO_VALUE = NO_NUMBER | {"unknown", "tbd", "tbc", "pending", "n.d.", "n.k.", "no data", "not known"}
_UNIT = re.compile(r"\S{1,3}|[(\[].*|\S*[/%°²³]\S*")
_NOTE = re.compile(r"(?i)\*|(notes?|sources?)\b")
_STATISTIC = re.compile(
    r"(?i)(min(imum)?|max(imum)?|count|n|rows|range|sd|(st(an)?d(ard)?|st)\W*(dev\w*)?)\W*"
)


@dataclass(frozen=True)
class RawRow:
    """One record of the file: the line on which it starts, and its cells as text."""

    line: int
    cells: list[str]

    @cached_property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]

    @cached_property
    def is_comment(self) -> bool:
        first = self.cells[0]
        return bool(COMMENT.match(first)) and first.lower() not in NO_NUMBER

    @cached_property
    def numeric(self) -> set[int]:
        """The positions of the cells that look like a number, a date or a time."""
        return {column for column, cell in enumerate(self.cells) if _VALUE.fullmatch(cell)}

    @property
    def is_statistic(self) -> bool:
        """Whether the first cell names a statistic, such as "Min" or "Count".

        This is weak evidence by itself, since Max is also a person's name.
        """
        return bool(_STATISTIC.fullmatch(self.filled[0]))

    @property
    def is_footnote(self) -> bool:
        """Whether the row is a single cell with a remark, such as "Source: our books"."""
        first = self.filled[0]
        return len(self.filled) == 1 and " " in first and bool(_NOTE.match(first))

    def follows_gap(self, above: "RawRow") -> bool:
        """Return whether a blank line separates this row from the row `above`."""
        return self.line > above.line + 1 + sum(cell.count("\n") for cell in above.cells)


class CellSummary(NamedTuple):
    """How the cells of one row compare with the columns of the data.

    `words` and `values` are the row's non-numeric and numeric cells in the numeric columns.
    `recurring` counts its cells in the other columns that occur more than once in their column, as
    categories do and column names do not.
    """

    words: list[str]
    values: list[str]
    recurring: int


class Sample:
    """The shape of a typical row of data, estimated from the first rows of a file.

    The estimates use the lower half of `head`, which is assumed to lie below any title and header.
    `length` is the most common number of cells in a row, `width` is the largest number of non-blank
    cells, and `numeric` holds the positions of the columns that are mostly numbers.
    """

    def __init__(self, head: list[RawRow]) -> None:
        self.head = head
        rows = [row for row in head if not row.is_comment] or head
        self._body = body = rows[len(rows) // 2 :]
        self.length = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        self.width = max(len(row.filled) for row in body)
        self._cell_counts = Counter(pair for row in rows for pair in enumerate(row.cells))
        votes: Counter[int] = Counter()
        for row in body:
            for column, cell in enumerate(row.cells):
                if cell.lower() not in _NO_VALUE:
                    votes[column] += 1 if column in row.numeric else -1
        self.numeric = {column for column, vote in votes.items() if vote > 0}

    def summarize(self, row: RawRow) -> CellSummary:
        words = []
        values = []
        recurring = 0
        for column, cell in enumerate(row.cells):
            if cell.lower() in _NO_VALUE:
                continue
            if column not in self.numeric:
                recurring += self._cell_counts[column, cell] > 1
            elif column in row.numeric:
                values.append(cell)
            else:
                words.append(cell)
        return CellSummary(words, values, recurring)

    def looks_like_header(self, row: RawRow) -> bool:
        """Return whether the row looks more like column names than like data."""
        words, values, recurring = self.summarize(row)
        if words:
            return len(words) >= len(values) + recurring or (
                not recurring and is_increasing(values)
            )
        if values:
            return not recurring and self._has_numbered_names(row)
        if 2 * recurring >= len(row.filled) or self._has_code(row):
            return False
        # The row is blank in every numeric column. It is taken as data with missing values, unless
        # it repeats a cell, as the group names in a header of two rows do.
        repeats = not recurring and len(set(row.filled).difference(_NO_VALUE)) < len(row.filled)
        repeats = repeats and not any(cell.lower() in _NO_VALUE for cell in row.filled)
        return repeats or not (self.numeric and len(row.cells) == self.length)

    def _has_code(self, row: RawRow) -> bool:
        """Return whether a cell is a code, such as A-12, with the pattern of the cells below it."""
        below = [other for other in self._body[:10] if other.line > row.line]
        return len(below) > 1 and any(
            all(
                _character_pattern(other.cells[column : column + 1]) == _character_pattern([cell])
                for other in below
            )
            for column, cell in enumerate(row.cells)
            if re.search(r"\d\d", cell)
        )

    def _has_numbered_names(self, row: RawRow) -> bool:
        """Detect column names that are consecutive numbers, such as 0, 1, 2 or 2019, 2020, 2021.

        Most of the other rows must hold different values, and none of them may be consecutive too.
        """
        if not _is_consecutive(self.summarize(row).values):
            return False
        other_rows = [
            self.summarize(other).values for other in self.head[:20] if other.line != row.line
        ]
        row_cells = set(row.cells)
        n_different = sum(not row_cells.issuperset(values) for values in other_rows)
        return 2 * n_different > len(other_rows) and not any(map(_is_consecutive, other_rows))

    def is_title(self, row: RawRow) -> bool:
        """Return whether a row above the data is a title or a comment."""
        is_sparse = 2 * len(row.filled) <= self.width
        if row.is_comment:
            return is_sparse or self.looks_like_header(row) or len(row.cells) != self.length
        _, values, recurring = self.summarize(row)
        return is_sparse and (len(row.cells) < self.length or not (values or recurring))

    def is_under_header(self, row: RawRow) -> bool:
        """Return whether the row below a header is a line of dashes or a row of units.

        A row that has a name in a text column, and only one or two distinct words in the numeric
        columns, is taken as data unless those words look like units.
        """
        if all(re.fullmatch(r":?[-=]{3,}:?", cell) for cell in row.filled):
            return True
        words, values, recurring = self.summarize(row)
        text_cells = (cell for column, cell in enumerate(row.cells) if column not in self.numeric)
        has_name = any(not re.fullmatch(r"(?i)\W*|[(\[].*|units?", cell) for cell in text_cells)
        if not words or values or recurring:
            return False
        n_distinct = len(set(words))
        return (
            not has_name or n_distinct > 2 or (n_distinct > 1 and all(map(_UNIT.fullmatch, words)))
        )

    def starts_new_table(self, rows: list[RawRow]) -> bool:
        """Return whether these rows, which follow a blank line, start with a new header."""
        rows = [row for row in rows[:5] if not row.is_comment]
        while rows and len(rows[0].filled) == 1:
            rows = rows[1:]
        if len(rows) < 2:
            return False
        header, first_row = rows[:2]
        if not (
            first_row.numeric or self.summarize(first_row).words or len(header.filled) != self.width
        ):
            return False
        words, values, recurring = self.summarize(header)
        has_year_names = _is_consecutive(
            [header.cells[column] for column in sorted(header.numeric)]
        )
        if recurring or (
            header.numeric and not (has_year_names and self._has_numbered_names(header))
        ):
            return False
        if first_row.follows_gap(header) or header.filled[0].endswith(":"):
            return False
        unnamed_columns = [
            column
            for column, cell in enumerate(first_row.cells)
            if cell and not "".join(header.cells[column : column + 1])
        ]
        if unnamed_columns not in ([], [0]) or any(
            cell.lower() in _NO_VALUE for cell in header.filled
        ):
            return False
        return bool(words or values or first_row.numeric - self.numeric) or (
            len(header.filled) == len(first_row.filled) > self.width
        )

    def is_note(self, row: RawRow) -> bool:
        """Return whether the row is a note. Call this only for rows at the end of a table."""
        words, values, recurring = self.summarize(row)
        first = row.filled[0]
        if first.endswith(":") or _NOTE.match(first) or row.is_comment:
            return True
        if row.is_statistic and not recurring:
            return True
        if len(row.filled) == 1:
            return not (values or recurring) and (" " in first or bool(self.numeric))
        return not recurring and (
            len(words) > len(values) or (2 * len(row.filled) <= self.width and not values)
        )


def _character_pattern(cells: list[str]) -> str:
    """Replace each run of letters by "a" and each run of digits by "0", so A-12 gives a-0."""
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", "".join(cells)))


def _floats(values: list[str]) -> list[float]:
    try:
        return [float(value) for value in values]
    except ValueError:
        return []


def is_increasing(values: list[str]) -> bool:
    """Return whether the values increase, as years or wavelengths that name columns do."""
    return len(values) > 1 and all(a < b for a, b in pairwise(_floats(values) or values))  # type: ignore[operator]


def _is_consecutive(values: list[str]) -> bool:
    """Return whether the values are consecutive integers that start at 0 or at a year."""
    numbers = _floats(values) if all(map(str.isdecimal, values)) else []
    if not (numbers[:3] == [0, 1, 2] or (len(numbers) > 1 and 1800 <= numbers[0] <= 2100)):
        return False
    return all(b == a + 1 for a, b in pairwise(numbers))
