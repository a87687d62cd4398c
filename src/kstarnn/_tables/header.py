"""Find the header and the first row of data among the first records of a file."""

import re
from itertools import chain, islice, repeat, takewhile

from kstarnn._columns.messages import TableError
from kstarnn._tables.names import fold
from kstarnn._tables.sample import RawRow, Sample, is_increasing
from kstarnn._tables.survey import find_survey_header, repeats_questions
from kstarnn._tables.table import Request

_COMMENT_PREFIX = re.compile(r"#+\s*(?! ?of )(?=\w)|%(?=\w)")
_GAPS_TRIED = 5


def find_header(head: list[RawRow], request: Request) -> tuple[RawRow | None, int, Sample]:
    """Return the header or None, the line on which the data start, and a sample of the data."""
    line = request.options.header
    if line:
        for position, row in enumerate(head):
            if row.line == line:
                return row, line + 1, _sample_first_table(head[position:])
        raise TableError(f"Line {line} is empty or too far down to be the header.")
    if line is None and not request.headless and (survey := find_survey_header(head)):
        header, first_row = survey
        # A model from an earlier release may expect the names that the other rules give.
        if set(map(fold, request.expected)) <= set(map(fold, header.cells)):
            return header, head[first_row - 1].line + 1, Sample(head[first_row:])
    index = None if line == 0 else _find_expected_names(head, request.expected)
    sample = _sample_first_table(head[index:])
    if index is None and line is None and (sample.numeric or not request.headless):
        index = _best_header(sample)
    if index is None:
        titles = list(takewhile(sample.is_title, head[:-1]))
        return None, head[len(titles)].line, sample
    has_subheader = index + 2 < len(head) and (
        sample.is_under_header(head[index + 1]) or repeats_questions(sample, head[index + 1])
    )
    subheader_has_more_names = (
        has_subheader and not line and len(head[index + 1].filled) > len(head[index].filled)
    )
    if subheader_has_more_names and _is_group_header(head[index], head[index + 1]):
        index = index + 1
        has_subheader = False
    header = RawRow(head[index].line, _without_comment_prefix(head[index].cells, sample.length))
    if index and _is_group_header(head[index - 1], head[index]):
        # In a header of two rows, a column outside every group is named in the upper one.
        upper = chain(head[index - 1].cells, repeat(""))
        header = RawRow(
            header.line,
            [name or upper_name for name, upper_name in zip(header.cells, upper, strict=False)],
        )
    return header, head[index + has_subheader].line + 1, sample


def _is_group_header(row: RawRow, header: RawRow) -> bool:
    """Return whether `row` is the upper row of a two-row header, naming groups of columns."""
    n_groups = sum(bool(cell) for cell in row.cells[1:])
    is_separate = row.is_comment or row.filled[0].endswith(":") or header.follows_gap(row)
    return not is_separate and n_groups > 1 and len(row.cells) == len(header.cells)


def _sample_first_table(head: list[RawRow]) -> Sample:
    """Sample the rows above the first blank line that is followed by another table or notes."""
    gaps = (index for index in range(3, len(head)) if head[index].follows_gap(head[index - 1]))
    for gap in islice(gaps, _GAPS_TRIED):
        sample = Sample(head[:gap])
        rest = head[gap:]
        index = _best_header(sample)
        n_data_rows = sum(
            2 * len(row.filled) > sample.width > 1 for row in head[(index or 0) + 1 : gap]
        )
        if n_data_rows < 2 or (index is None and not sample.numeric):
            continue
        # Key-value pairs such as "Rows, 40" above a wider or much longer table are its metadata,
        # not a table themselves.
        rest_is_larger = max(len(row.filled) for row in rest) > 2 or len(rest) > 3 * gap
        rest_is_short = all(len(row.filled) == 1 for row in rest[gap + 5 :])
        if sample.starts_new_table(rest):
            if index is not None and not (
                sample.width == 2 and rest_is_larger and _is_metadata(head[:gap])
            ):
                return sample
        elif sample.numeric and rest_is_short and all(map(sample.is_note, rest)):
            return sample
    return Sample(head)


def _is_metadata(rows: list[RawRow]) -> bool:
    """Return whether the rows are key-value pairs rather than a table of two columns.

    The keys must be distinct and few, and the values must not look like a header above a column of
    numbers.
    """
    pairs = [row for row in rows if len(row.filled) == 2]
    keys = [
        row.filled[0]
        for row in pairs
        if min(row.numeric, default=-1) != row.cells.index(row.filled[0])
    ]
    is_numeric_column = (
        len(pairs) > 3 and not pairs[0].numeric and all(row.numeric for row in pairs[1:])
    )
    return len(set(keys)) == len(pairs) <= 30 and not is_numeric_column


def _find_expected_names(head: list[RawRow], expected: tuple[str, ...]) -> int | None:
    """Return the index of the row with the most expected names, if it has over half of them."""
    names = {fold(name) for name in expected}
    if not names:
        return None
    n_matches = [len(names.intersection(map(fold, row.filled))) for row in head]
    return n_matches.index(max(n_matches)) if 2 * max(n_matches) > len(names) else None


def _without_comment_prefix(cells: list[str], length: int) -> list[str]:
    """Drop the comment sign that NumPy, MATLAB and gnuplot put before a header."""
    if cells[0] in ("#", "%") and len(cells) == length + 1:
        return cells[1:]
    marker = _COMMENT_PREFIX.match(cells[0])
    return [cells[0][marker.end() :], *cells[1:]] if marker else cells


def _best_header(sample: Sample) -> int | None:
    """Return the index of the row above the data that names the most columns, or None.

    Ties go first to a row that is not a comment, then to one that follows a blank line, and then to
    the earliest row, or to the latest among comments.
    """
    candidates: list[tuple[int, bool, bool, int, int]] = []
    n_data_rows = 0
    for index, row in enumerate(sample.head):
        after_gap = index > 0 and row.follows_gap(sample.head[index - 1])
        values = sample.summarize(row).values
        # Lines such as "Rows, 40" look like data in a narrow table, but a gap follows them.
        starts_block = after_gap and bool(sample.numeric) and not values
        # Once a row has named every column, even with repeated names, a later row that holds a
        # number is data.
        is_below_header = (
            values
            and not is_increasing(values)
            and any(_names_every_column(sample, candidate[-1]) for candidate in candidates)
        )
        if (
            (n_data_rows == 0 or starts_block)
            and not is_below_header
            and _could_name_columns(sample, row)
        ):
            n_distinct = len(set(row.filled))
            # If every column is text, a row of data has as many distinct cells as a header, so
            # repeated names must not count against a header.
            n_names = len(row.filled) if n_distinct > 1 and not sample.numeric else n_distinct
            is_uncommented = not row.is_comment
            candidates.append(
                (
                    min(n_names, sample.width),
                    is_uncommented,
                    starts_block,
                    -index if is_uncommented else index,
                    index,
                )
            )
        elif is_below_header or not (sample.looks_like_header(row) or sample.is_title(row)):
            n_data_rows += 2 * len(row.filled) > sample.width
        if n_data_rows > 10 or (
            n_data_rows and candidates and (sample.width > 3 or not sample.numeric)
        ):
            break
        if (
            candidates
            and not sample.numeric
            and candidates[-1][0] == sample.width
            and candidates[-1][1]
        ):
            break
    return max(candidates)[-1] if candidates else None


def _names_every_column(sample: Sample, index: int) -> bool:
    row = sample.head[index]
    return not row.is_comment and len(row.filled) + (row.cells[0] == "") >= sample.width


def _could_name_columns(sample: Sample, row: RawRow) -> bool:
    cells = _without_comment_prefix(row.cells, sample.length)
    if row.is_comment and len(cells) != sample.length:
        return False
    # A data frame's index is saved with a blank name.
    n_names = len(row.filled) + (cells[0] == "")
    return 2 * n_names > sample.width and sample.looks_like_header(RawRow(row.line, cells))
