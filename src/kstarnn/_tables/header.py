"""Find the header and the first row of data among the first records of a file."""

import re
from itertools import chain, islice, repeat, takewhile

from kstarnn._columns.messages import TableError
from kstarnn._tables.names import fold
from kstarnn._tables.sample import RawRow, Sample, rises
from kstarnn._tables.table import Request

_MARKER = re.compile(r"#+\s*(?! ?of )(?=\w)|%(?=\w)")
_GAPS_TRIED = 5


def find_header(head: list[RawRow], request: Request) -> tuple[RawRow | None, int, Sample]:
    """Return the header if there is one, the line on which the data start, and their look."""
    line = request.options.header
    if line:
        for place, row in enumerate(head):
            if row.line == line:
                return row, line + 1, _first_table(head[place:])
        raise TableError(f"Line {line} is empty or too far down to be the header.")
    at = None if line == 0 else _by_names(head, request.expected)
    sample = _first_table(head[at:])
    if at is None and line is None and (sample.numeric or not request.headless):
        at = _best_header(sample)
    if at is None:
        above = list(takewhile(sample.is_title, head[:-1]))
        return None, head[len(above)].line, sample
    has_under = at + 2 < len(head) and sample.is_under_header(head[at + 1])
    names_more = has_under and not line and len(head[at + 1].filled) > len(head[at].filled)
    if names_more and _is_upper_tier(head[at], head[at + 1]):
        at, has_under = at + 1, False
    header = RawRow(head[at].line, _without_marker(head[at].cells, sample.length))
    if at and _is_upper_tier(head[at - 1], head[at]):
        # In a header of two rows, a column outside every group is named in the upper one.
        upper = chain(head[at - 1].cells, repeat(""))
        header = RawRow(header.line, [x or y for x, y in zip(header.cells, upper, strict=False)])
    return header, head[at + has_under].line + 1, sample


def _is_upper_tier(row: RawRow, header: RawRow) -> bool:
    groups = sum(bool(cell) for cell in row.cells[1:])
    named = row.is_comment or row.filled[0].endswith(":") or header.follows_gap(row)
    return not named and groups > 1 and len(row.cells) == len(header.cells)


def _first_table(head: list[RawRow]) -> Sample:
    """Sample the rows down to the gap after which another table or notes begin."""
    gaps = (at for at in range(3, len(head)) if head[at].follows_gap(head[at - 1]))
    for gap in islice(gaps, _GAPS_TRIED):
        sample, rest = Sample(head[:gap]), head[gap:]
        at = _best_header(sample)
        rows = sum(2 * len(row.filled) > sample.width > 1 for row in head[(at or 0) + 1 : gap])
        if rows < 2 or (at is None and not sample.numeric):
            continue
        # Pairs such as "Rows, 40" above a wider or far longer table are its details.
        larger = max(len(row.filled) for row in rest) > 2 or len(rest) > 3 * gap
        is_brief = all(len(row.filled) == 1 for row in rest[gap + 5 :])
        if sample.starts_table(rest):
            if at is not None and not (sample.width == 2 and larger and _are_details(head[:gap])):
                return sample
        elif sample.numeric and is_brief and all(map(sample.is_note, rest)):
            return sample
    return Sample(head)


def _are_details(rows: list[RawRow]) -> bool:
    """Details have a name of their own each, and values of all sorts, or are few."""
    pairs = [row for row in rows if len(row.filled) == 2]
    names = [
        row.filled[0]
        for row in pairs
        if min(row.numeric, default=-1) != row.cells.index(row.filled[0])
    ]
    is_column = len(pairs) > 3 and not pairs[0].numeric and all(row.numeric for row in pairs[1:])
    return len(set(names)) == len(pairs) <= 30 and not is_column


def _by_names(head: list[RawRow], expected: tuple[str, ...]) -> int | None:
    names = {fold(name) for name in expected}
    if not names:
        return None
    hits = [len(names.intersection(map(fold, row.filled))) for row in head]
    return hits.index(max(hits)) if 2 * max(hits) > len(names) else None


def _without_marker(cells: list[str], length: int) -> list[str]:
    """Drop the comment sign that NumPy, MATLAB and gnuplot put before a header."""
    if cells[0] in ("#", "%") and len(cells) == length + 1:
        return cells[1:]
    marker = _MARKER.match(cells[0])
    return [cells[0][marker.end() :], *cells[1:]] if marker else cells


def _best_header(sample: Sample) -> int | None:
    """Choose the row of labels that names the most columns, above the first real data."""
    ranked: list[tuple[int, bool, bool, int, int]] = []
    data_rows = 0
    for at, row in enumerate(sample.head):
        after_gap = at > 0 and row.follows_gap(sample.head[at - 1])
        values = sample.tally(row).values
        # Lines such as "Rows, 40" look like data in a narrow table, but a gap follows them.
        restarts = after_gap and bool(sample.numeric) and not values
        # Below a row that names every column, even with repeats, a value means data.
        outranked = values and not rises(values) and any(_is_full(sample, r[-1]) for r in ranked)
        if (data_rows == 0 or restarts) and not outranked and _could_name_columns(sample, row):
            distinct = len(set(row.filled))
            # Where all is text, a row of data has as many distinct cells as any header.
            named = len(row.filled) if distinct > 1 and not sample.numeric else distinct
            plain = not row.is_comment
            ranked.append((min(named, sample.width), plain, restarts, -at if plain else at, at))
        elif outranked or not (sample.is_labels(row) or sample.is_title(row)):
            data_rows += 2 * len(row.filled) > sample.width
        if data_rows > 10 or (data_rows and ranked and (sample.width > 3 or not sample.numeric)):
            break
        if ranked and not sample.numeric and ranked[-1][0] == sample.width and ranked[-1][1]:
            break
    return max(ranked)[-1] if ranked else None


def _is_full(sample: Sample, at: int) -> bool:
    row = sample.head[at]
    return not row.is_comment and len(row.filled) + (row.cells[0] == "") >= sample.width


def _could_name_columns(sample: Sample, row: RawRow) -> bool:
    cells = _without_marker(row.cells, sample.length)
    if row.is_comment and len(cells) != sample.length:
        return False
    # A data frame's index is saved with a blank name.
    named = len(row.filled) + (cells[0] == "")
    return 2 * named > sample.width and sample.is_labels(RawRow(row.line, cells))
