"""What a row of data looks like, and so what is not one: a title, a header, units or a note."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

from kstarnn._columns.cells import NO_NUMBER
from kstarnn._tables.formats.text import COMMENT

# Loose on purpose: any spelling of a number, a date or a time, with a sign or a short unit.
_VALUE = re.compile(r"\W{0,3}\d([\d\W]|[eET][-+]?\d)*\D{0,3}|\d\d?\W\w{3,9}\W\d{2,4}")
# What people type in place of a number. It is never the name of a column, nor a unit.
_NO_VALUE = NO_NUMBER | {"unknown", "tbd", "tbc", "pending", "n.d.", "n.k.", "no data", "not known"}
_UNIT = re.compile(r"\S{1,3}|[(\[].*|\S*[/%°²³]\S*")
_NOTE = re.compile(r"(?i)\*|(notes?|sources?)\b")
_STATISTIC = re.compile(
    r"(?i)(min(imum)?|max(imum)?|count|n|rows|range|sd|(st(an)?d(ard)?|st)\W*(dev\w*)?)\W*"
)


@dataclass(frozen=True)
class RawRow:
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
        return {at for at, cell in enumerate(self.cells) if _VALUE.fullmatch(cell)}

    @property
    def is_statistic(self) -> bool:
        """Is it labeled Min, Count or the like? Max is also a name, so this alone proves little."""
        return bool(_STATISTIC.fullmatch(self.filled[0]))

    @property
    def is_footnote(self) -> bool:
        """Is it a lone remark, such as "Source: our books", that needs no gap to set it apart?"""
        first = self.filled[0]
        return len(self.filled) == 1 and " " in first and bool(_NOTE.match(first))

    def follows_gap(self, above: "RawRow") -> bool:
        return self.line > above.line + 1 + sum(cell.count("\n") for cell in above.cells)


class Tally(NamedTuple):
    """A row's words and values in the numeric columns, and its other cells that recur."""

    words: list[str]
    values: list[str]
    recurring: int


class Sample:
    """Judges rows by the lower half of some, which is past any title and header."""

    def __init__(self, head: list[RawRow]) -> None:
        self.head = head
        rows = [row for row in head if not row.is_comment] or head
        self._body = body = rows[len(rows) // 2 :]
        self.length = Counter(len(row.cells) for row in body).most_common(1)[0][0]
        self.width = max(len(row.filled) for row in body)
        self._seen = Counter(pair for row in rows for pair in enumerate(row.cells))
        votes: Counter[int] = Counter()
        for row in body:
            for column, cell in enumerate(row.cells):
                if cell.lower() not in _NO_VALUE:
                    votes[column] += 1 if column in row.numeric else -1
        self.numeric = {column for column, vote in votes.items() if vote > 0}

    def tally(self, row: RawRow) -> Tally:
        words, values, recurring = [], [], 0
        for column, cell in enumerate(row.cells):
            if cell.lower() in _NO_VALUE:
                continue
            if column not in self.numeric:
                recurring += self._seen[column, cell] > 1
            elif column in row.numeric:
                values.append(cell)
            else:
                words.append(cell)
        return Tally(words, values, recurring)

    def is_labels(self, row: RawRow) -> bool:
        words, values, recurring = self.tally(row)
        if words:
            return len(words) >= len(values) + recurring or (not recurring and rises(values))
        if values:
            return not recurring and self._counts_columns(row)
        if 2 * recurring >= len(row.filled) or self._has_code(row):
            return False
        # Blank above every number, it is a row of data, unless it says one thing twice.
        repeats = not recurring and len(set(row.filled).difference(_NO_VALUE)) < len(row.filled)
        repeats = repeats and not any(cell.lower() in _NO_VALUE for cell in row.filled)
        return repeats or not (self.numeric and len(row.cells) == self.length)

    def _has_code(self, row: RawRow) -> bool:
        """Has it a cell such as A-12, built like all those below it?"""
        below = [other for other in self._body[:10] if other.line > row.line]
        return len(below) > 1 and any(
            all(_shape(other.cells[at : at + 1]) == _shape([cell]) for other in below)
            for at, cell in enumerate(row.cells)
            if re.search(r"\d\d", cell)
        )

    def _counts_columns(self, row: RawRow) -> bool:
        """Spot names such as 0, 1, 2 (pandas) or 2019, 2020, 2021, above rows unlike them."""
        if not _counts_up(self.tally(row).values):
            return False
        others = [self.tally(other).values for other in self.head[:20] if other.line != row.line]
        own = set(row.cells)
        unlike = sum(not own.issuperset(values) for values in others)
        return 2 * unlike > len(others) and not any(map(_counts_up, others))

    def is_title(self, row: RawRow) -> bool:
        sparse = 2 * len(row.filled) <= self.width
        if row.is_comment:
            return sparse or self.is_labels(row) or len(row.cells) != self.length
        _, values, recurring = self.tally(row)
        return sparse and (len(row.cells) < self.length or not (values or recurring))

    def is_under_header(self, row: RawRow) -> bool:
        """Spot a rule of dashes, or units. A name beside an odd word or two is a row of data."""
        if all(re.fullmatch(r":?[-=]{3,}:?", cell) for cell in row.filled):
            return True
        words, values, recurring = self.tally(row)
        others = (cell for at, cell in enumerate(row.cells) if at not in self.numeric)
        named = any(not re.fullmatch(r"(?i)\W*|[(\[].*|units?", cell) for cell in others)
        if not words or values or recurring:
            return False
        distinct = len(set(words))
        return not named or distinct > 2 or (distinct > 1 and all(map(_UNIT.fullmatch, words)))

    def starts_table(self, rows: list[RawRow]) -> bool:
        """Do these rows, which follow a gap, open with the header of another table?"""
        rows = [row for row in rows[:5] if not row.is_comment]
        while rows and len(rows[0].filled) == 1:
            rows = rows[1:]
        if len(rows) < 2:
            return False
        header, first = rows[:2]
        if not (first.numeric or self.tally(first).words or len(header.filled) != self.width):
            return False
        words, values, recurring = self.tally(header)
        years = _counts_up([header.cells[at] for at in sorted(header.numeric)])
        if recurring or (header.numeric and not (years and self._counts_columns(header))):
            return False
        if first.follows_gap(header) or header.filled[0].endswith(":"):
            return False
        unnamed = [
            at
            for at, cell in enumerate(first.cells)
            if cell and not "".join(header.cells[at : at + 1])
        ]
        if unnamed not in ([], [0]) or any(cell.lower() in _NO_VALUE for cell in header.filled):
            return False
        return bool(words or values or first.numeric - self.numeric) or (
            len(header.filled) == len(first.filled) > self.width
        )

    def is_note(self, row: RawRow) -> bool:
        """Is it unlike data? This is asked only of rows below a gap at the end of the table."""
        words, values, recurring = self.tally(row)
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


def _shape(cells: list[str]) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "0", "".join(cells)))


def _floats(values: list[str]) -> list[float]:
    try:
        return [float(value) for value in values]
    except ValueError:
        return []


def rises(values: list[str]) -> bool:
    """Years, dates and wavelengths that name columns come in order."""
    return len(values) > 1 and all(a < b for a, b in pairwise(_floats(values) or values))  # type: ignore[operator]


def _counts_up(values: list[str]) -> bool:
    numbers = _floats(values) if all(map(str.isdecimal, values)) else []
    if not (numbers[:3] == [0, 1, 2] or (len(numbers) > 1 and 1800 <= numbers[0] <= 2100)):
        return False
    return all(b == a + 1 for a, b in pairwise(numbers))
