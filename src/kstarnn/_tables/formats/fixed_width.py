"""Text whose columns are told apart by where they stand on the line."""

import re
from itertools import pairwise

import polars as pl

from kstarnn._columns.messages import TableError

Cuts = tuple[int, ...]
"""The positions between the columns."""

_PADDING = re.compile(r"\S  +\S")
_TITLES = 5


def find_cuts(lines: list[str]) -> Cuts:
    """Cut at the gaps that run through all the lines, but for any titles and notes."""
    padded = [at for at, line in enumerate(lines) if _PADDING.search(line)]
    if not padded or max(map(len, lines)) > 2000 or any("\t" in line for line in lines):
        return ()
    start, stop = min(padded[0], _TITLES), max(padded[-1] + 1, len(lines) - _TITLES)
    whole, inner = _cuts(lines), _cuts(lines[start:stop])
    # A row of data reaches the last column, even if its cells leave no room for padding.
    are_short = inner and all(len(line) <= inner[-1] for line in lines[:start] + lines[stop:])
    return inner if are_short or not whole else whole


def _cuts(lines: list[str]) -> Cuts:
    if len(lines) < 3:
        return ()
    width = max(map(len, lines))
    lines = [line.ljust(width) for line in lines]
    ink = "".join(" " if set(place) == {" "} else "x" for place in zip(*lines, strict=True))
    gaps = [gap.span() for gap in re.finditer("(?<=x) +(?=x)", ink)]
    cuts = tuple((a + b) // 2 for a, b in gaps if b > a + 1 or _parts_fields(lines, a))
    cells = [cell for line in lines for cell in cells_of(line, cuts)]
    # Two numbers in one cell show a gap that was missed.
    missed = sum(bool(re.search(r"\S {2,}\S|^[-+.\d\s]*\d +[-+.\d]+$", cell)) for cell in cells)
    return () if 2 * missed > len(lines) else cuts


def cells_of(line: str, cuts: Cuts) -> list[str]:
    return [line[a:b].strip() for a, b in pairwise((0, *cuts, None))]


def _parts_fields(lines: list[str], at: int) -> bool:
    """A gap of one space may be chance, unless it widens in some line or borders on numbers."""
    if any(re.match(r"  \S", line[at - 1 :]) for line in lines):
        return True
    ends = (re.search(r"(^|\s)[-+]?[\d.,]+$", line[:at]) for line in lines)
    starts = (re.match(r" [-+]?[\d.,]+(\s|$)", line[at:]) for line in lines)
    return 2 * max(sum(map(bool, ends)), sum(map(bool, starts))) > len(lines)


def cut(numbers: pl.Series, texts: pl.Series, cuts: Cuts) -> pl.Series:
    """Return the cells of each line. A title or a note is one cell."""
    line = pl.first()
    crossed = pl.any_horizontal(line.str.slice(at - 1, 2).str.contains(r"^\S\S$") for at in cuts)
    blank, padded = line.str.strip_chars() == "", line.str.contains(_PADDING.pattern)
    apart = (~padded).all().over(blank.cum_sum()) | ((padded.cum_sum() == 0) & (numbers <= _TITLES))
    prose = crossed & (apart | line.str.contains(r"^\s*(#|%|//)"))
    if len(rows := texts.to_frame().select(crossed & ~prose).to_series().arg_true()):
        raise TableError(
            f"Line {numbers[rows[0]]} does not keep to the fixed columns of the lines above it. "
            "Line it up, or save the table with a separator."
        )
    cells = [*(line.str.slice(a, b - a) for a, b in pairwise((0, *cuts))), line.str.slice(cuts[-1])]
    split = pl.when(prose).then(pl.concat_list(line)).otherwise(pl.concat_list(cells))
    return texts.to_frame().select(split).to_series()


def is_packed(lines: list[str]) -> bool:
    """Spot records of one length, whose fields of digits and of letters have no gap between."""
    same = len(lines) > 2 and len(set(map(len, lines))) == 1 and len(lines[0]) > 11
    return same and all(re.search(r"\d\d[^\W\d]{2}|[^\W\d]{2}\d\d", line) for line in lines)
