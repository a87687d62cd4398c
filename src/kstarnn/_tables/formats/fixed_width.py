"""Text whose columns are told apart by where they stand on the line."""

import re
from itertools import pairwise

import polars as pl

from kstarnn._columns.messages import TableError

Cuts = tuple[int, ...]
"""The positions between the columns."""


def find_cuts(lines: list[str]) -> Cuts:
    """Cut in the middle of every gap of two or more spaces that runs through all the lines."""
    width = max(map(len, lines))
    if len(lines) < 3 or width > 2000 or any("\t" in line for line in lines):
        return ()
    places = zip(*(line.ljust(width) for line in lines), strict=True)
    ink = "".join(" " if set(place) == {" "} else "x" for place in places)
    cuts = tuple((gap.start() + gap.end()) // 2 for gap in re.finditer("(?<=x)  +(?=x)", ink))
    cells = [line[a:b] for line in lines for a, b in pairwise((0, *cuts, None))]
    # Two numbers in one cell show a gap that was missed.
    missed = sum(bool(re.search(r"\S {2,}\S|^[-+.\d\s]*\d +[-+.\d]+\s*$", cell)) for cell in cells)
    return () if 2 * missed > len(lines) else cuts


def cut(numbers: pl.Series, texts: pl.Series, cuts: Cuts) -> pl.Series:
    """Return the cells of each line."""
    line = pl.first()
    crossed = pl.any_horizontal(line.str.slice(at - 1, 2).str.contains(r"^\S\S$") for at in cuts)
    crossed &= ~line.str.contains(r"^\s*(#|%|//)")
    if len(rows := texts.to_frame().select(crossed).to_series().arg_true()):
        raise TableError(
            f"Line {numbers[rows[0]]} does not keep to the fixed columns of the lines above it. "
            "Line it up, or save the table with a separator."
        )
    cells = [*(line.str.slice(a, b - a) for a, b in pairwise((0, *cuts))), line.str.slice(cuts[-1])]
    return texts.to_frame().select(pl.concat_list(cells)).to_series()


def is_packed(lines: list[str]) -> bool:
    """Spot records of one length, whose fields of digits and of letters have no gap between."""
    same = len(lines) > 2 and len(set(map(len, lines))) == 1 and len(lines[0]) > 11
    return same and all(re.search(r"\d\d[^\W\d]{2}|[^\W\d]{2}\d\d", line) for line in lines)
