"""Find the header and the first row of data among the first records of a file."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, takewhile

from kstarnn._columns.cells import NO_NUMBER
from kstarnn._columns.messages import TableError
from kstarnn._tables.formats.text import COMMENT
from kstarnn._tables.names import fold
from kstarnn._tables.table import Request

# Loose on purpose: any spelling of a number, a date or a time, with a sign or a short unit.
_VALUE = re.compile(r"\W{0,3}\d([\d\W]|[eET][-+]?\d)*\D{0,3}|\d\d?\W\w{3,9}\W\d{2,4}")
_MARKER = re.compile(r"#+\s*(?! ?of )(?=\w)|%(?=\w)")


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


def find_header(head: list[RawRow], request: Request) -> tuple[RawRow | None, int]:
    """Return the header, if there is one, and the line on which the data start."""
    line = request.options.header
    if line:
        for record in head:
            if record.line == line:
                return record, line + 1
        raise TableError(f"Line {line} is empty or too far down to be the header.")
    evidence = _Sample(head)
    at = None if line == 0 else _by_names(head, request.expected)
    if at is None and line is None and (evidence.numeric or not request.headless):
        at = evidence.best_header()
    if at is None:
        above = list(takewhile(evidence.is_title, head[:-1]))
        return None, head[len(above)].line
    header = RawRow(head[at].line, _without_marker(head[at].cells, evidence.length))
    if at + 2 < len(head) and evidence.is_under_header(head[at + 1]):
        return header, head[at + 1].line + 1
    return header, header.line + 1


def _by_names(head: list[RawRow], expected: tuple[str, ...]) -> int | None:
    names = {fold(name) for name in expected}
    if not names:
        return None
    hits = [len(names.intersection(map(fold, record.filled))) for record in head]
    return hits.index(max(hits)) if 2 * max(hits) > len(names) else None


def _without_marker(cells: list[str], length: int) -> list[str]:
    """Drop the comment sign that NumPy, MATLAB and gnuplot put before a header."""
    if cells[0] in ("#", "%") and len(cells) == length + 1:
        return cells[1:]
    marker = _MARKER.match(cells[0])
    return [cells[0][marker.end() :], *cells[1:]] if marker else cells


class _Sample:
    """What the lower part of the sample shows that a row of data looks like."""

    def __init__(self, head: list[RawRow]) -> None:
        self.head = head
        rows = [record for record in head if not record.is_comment] or head
        body = rows[len(rows) // 2 :]
        self.length = Counter(len(record.cells) for record in body).most_common(1)[0][0]
        self.width = max(len(record.filled) for record in body)
        self.seen = Counter(pair for record in rows for pair in enumerate(record.cells))
        votes: Counter[int] = Counter()
        for record in body:
            for column, cell in enumerate(record.cells):
                if cell.lower() not in NO_NUMBER:
                    votes[column] += 1 if _VALUE.fullmatch(cell) else -1
        self.numeric = {column for column, vote in votes.items() if vote > 0}

    def tally(self, record: RawRow) -> tuple[int, list[str], int]:
        """Return the words and the values in numeric columns, and the text that recurs."""
        words, values, recurring = 0, [], 0
        for column, cell in enumerate(record.cells):
            if cell.lower() in NO_NUMBER:
                continue
            if column not in self.numeric:
                recurring += self.seen[column, cell] > 1
            elif _VALUE.fullmatch(cell):
                values.append(cell)
            else:
                words += 1
        return words, values, recurring

    def is_labels(self, record: RawRow) -> bool:
        words, values, recurring = self.tally(record)
        if words:
            return words >= len(values) + recurring or (not recurring and _rises(values))
        if values:
            return not recurring and self._counts_columns(record)
        return 2 * recurring < len(record.filled) and not self._is_blank_data(record)

    def _is_blank_data(self, record: RawRow) -> bool:
        return bool(self.numeric) and len(record.cells) == self.length

    def _counts_columns(self, record: RawRow) -> bool:
        """Spot names such as 0, 1, 2 (pandas) or 2019, 2020, 2021, above rows unlike them."""
        if not _counts_up(self.tally(record)[1]):
            return False
        others = [self.tally(other)[1] for other in self.head[:20] if other.line != record.line]
        own = set(record.cells)
        unlike = sum(not own.issuperset(values) for values in others)
        return 2 * unlike > len(others) and not any(map(_counts_up, others))

    def is_title(self, record: RawRow) -> bool:
        sparse = 2 * len(record.filled) <= self.width
        if record.is_comment:
            return sparse or self.is_labels(record) or len(record.cells) != self.length
        _, values, recurring = self.tally(record)
        return sparse and (len(record.cells) < self.length or not (values or recurring))

    def is_under_header(self, record: RawRow) -> bool:
        """Spot a row of units, or a rule of dashes."""
        if all(re.fullmatch(r":?[-=]{3,}:?", cell) for cell in record.filled):
            return True
        words, values, recurring = self.tally(record)
        return words > 0 and not values and not recurring

    def best_header(self) -> int | None:
        """Choose the row of labels that names the most columns, above the first real data."""
        ranked, data_rows = [], 0
        for at, record in enumerate(self.head):
            after_gap = at > 0 and record.line > self.head[at - 1].line + 1
            # Lines such as "Rows, 40" look like data in a narrow table, but a gap follows them.
            restarts = after_gap and bool(self.numeric) and not self.tally(record)[1]
            if (data_rows == 0 or restarts) and self._could_name_columns(record):
                distinct = min(len(set(record.filled)), self.width)
                plain = not record.is_comment
                ranked.append((distinct, plain, restarts, -at if plain else at, at))
            elif not self.is_labels(record) and not self.is_title(record):
                data_rows += 2 * len(record.filled) > self.width
            if data_rows > 10 or (data_rows and ranked and (self.width > 3 or not self.numeric)):
                break
            if ranked and not self.numeric and ranked[-1][0] == self.width and ranked[-1][1]:
                break
        return max(ranked)[-1] if ranked else None

    def _could_name_columns(self, record: RawRow) -> bool:
        cells = _without_marker(record.cells, self.length)
        if record.is_comment and len(cells) != self.length:
            return False
        # A data frame's index is saved with a blank name.
        named = len(record.filled) + (cells[0] == "")
        return 2 * named > self.width and self.is_labels(RawRow(record.line, cells))


def _floats(values: list[str]) -> list[float]:
    try:
        return [float(value) for value in values]
    except ValueError:
        return []


def _rises(values: list[str]) -> bool:
    """Years, dates and wavelengths that name columns come in order."""
    return len(values) > 1 and all(a < b for a, b in pairwise(_floats(values) or values))  # type: ignore[operator]


def _counts_up(values: list[str]) -> bool:
    numbers = _floats(values) if all(map(str.isdecimal, values)) else []
    if not (numbers[:3] == [0, 1, 2] or (len(numbers) > 1 and 1800 <= numbers[0] <= 2100)):
        return False
    return all(b == a + 1 for a, b in pairwise(numbers))
