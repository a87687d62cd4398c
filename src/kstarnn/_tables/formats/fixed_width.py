"""Fixed-width text, in which each column occupies the same character positions on every line."""

import re
from itertools import pairwise

import polars as pl

from kstarnn._columns.messages import TableError

Cuts = tuple[int, ...]
"""The positions between the columns."""

_PADDING = re.compile(r"\S  +\S")
_MAX_TITLE_LINES = 5


def find_cuts(lines: list[str]) -> Cuts:
    """Find the column boundaries: the gaps shared by all lines other than titles and notes."""
    padded = [index for index, line in enumerate(lines) if _PADDING.search(line)]
    if not padded or max(map(len, lines)) > 2000 or any("\t" in line for line in lines):
        return ()
    start = min(padded[0], _MAX_TITLE_LINES)
    stop = max(padded[-1] + 1, len(lines) - _MAX_TITLE_LINES)
    cuts_of_all = _cuts_at_gaps(lines)
    cuts_of_body = _cuts_at_gaps(lines[start:stop])
    # A row of data reaches the last column, even if its cells leave no room for padding.
    outer_lines_are_short = cuts_of_body and all(
        len(line) <= cuts_of_body[-1] for line in lines[:start] + lines[stop:]
    )
    return cuts_of_body if outer_lines_are_short or not cuts_of_all else cuts_of_all


def _cuts_at_gaps(lines: list[str]) -> Cuts:
    if len(lines) < 3:
        return ()
    width = max(map(len, lines))
    lines = [line.ljust(width) for line in lines]
    occupancy = "".join(
        " " if set(characters) == {" "} else "x" for characters in zip(*lines, strict=True)
    )
    gaps = [gap.span() for gap in re.finditer("(?<=x) +(?=x)", occupancy)]
    cuts = tuple(
        (start + stop) // 2
        for start, stop in gaps
        if stop > start + 1 or _separates_fields(lines, start)
    )
    cells = [cell for line in lines for cell in cells_of(line, cuts)]
    # Two numbers in one cell show a gap that was missed.
    n_missed = sum(bool(re.search(r"\S {2,}\S|^[-+.\d\s]*\d +[-+.\d]+$", cell)) for cell in cells)
    return () if 2 * n_missed > len(lines) else cuts


def cells_of(line: str, cuts: Cuts) -> list[str]:
    return [line[start:stop].strip() for start, stop in pairwise((0, *cuts, None))]


def _separates_fields(lines: list[str], position: int) -> bool:
    """Return whether a gap of one space is a column boundary.

    Such a gap may line up by chance, so it counts only if it is wider in some line, or if it is
    next to a number in most lines.
    """
    if any(re.match(r"  \S", line[position - 1 :]) for line in lines):
        return True
    numbers_before = (re.search(r"(^|\s)[-+]?[\d.,]+$", line[:position]) for line in lines)
    numbers_after = (re.match(r" [-+]?[\d.,]+(\s|$)", line[position:]) for line in lines)
    return 2 * max(sum(map(bool, numbers_before)), sum(map(bool, numbers_after))) > len(lines)


def cut(line_numbers: pl.Series, texts: pl.Series, cuts: Cuts) -> pl.Series:
    """Split each line into cells. A title or a note is returned as a single cell."""
    line = pl.first()
    crosses_boundary = pl.any_horizontal(
        line.str.slice(position - 1, 2).str.contains(r"^\S\S$") for position in cuts
    )
    blank = line.str.strip_chars() == ""
    padded = line.str.contains(_PADDING.pattern)
    is_set_apart = (~padded).all().over(blank.cum_sum()) | (
        (padded.cum_sum() == 0) & (line_numbers <= _MAX_TITLE_LINES)
    )
    is_prose = crosses_boundary & (is_set_apart | line.str.contains(r"^\s*(#|%|//)"))
    if len(
        misaligned := texts.to_frame().select(crosses_boundary & ~is_prose).to_series().arg_true()
    ):
        raise TableError(
            f"Line {line_numbers[misaligned[0]]} does not keep to the fixed columns of the lines "
            "above it. Line it up, or save the table with a separator."
        )
    cells = [
        *(line.str.slice(start, stop - start) for start, stop in pairwise((0, *cuts))),
        line.str.slice(cuts[-1]),
    ]
    split = pl.when(is_prose).then(pl.concat_list(line)).otherwise(pl.concat_list(cells))
    return texts.to_frame().select(split).to_series()


def is_packed(lines: list[str]) -> bool:
    """Detect lines of equal length in which digits and letters adjoin with no gap between."""
    same_length = len(lines) > 2 and len(set(map(len, lines))) == 1 and len(lines[0]) > 11
    return same_length and all(re.search(r"\d\d[^\W\d]{2}|[^\W\d]{2}\d\d", line) for line in lines)
