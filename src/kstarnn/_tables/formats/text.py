"""Split blocks of text into records: a line number and a list of trimmed cells."""

import csv
import re
from collections import Counter, deque
from collections.abc import Iterator

import polars as pl

from kstarnn._columns.messages import TableError, quote
from kstarnn._tables.formats.fixed_width import Cuts, cells_of, cut, find_cuts, is_packed
from kstarnn._tables.table import Request, check_width

COMMENT = re.compile(r"\s*(#|%|//|```)")
# Commas come last, because a table with another separator may hold them in every number.
_SEPARATORS = ("\t", ";", "|", ",")
# The cells of aligned text, for gaps of any width and for gaps of two spaces or more.
_ALIGNED = {"space": r'"[^"]*"|\S+', "spaces": r"\S+(?: \S+)*"}
_NUMBER_WITH_COMMAS = re.compile(r"[^,]*\d(,\d+|(,\d{3})+)[^,]*")
_SAMPLE_LINES = 300


def find_separator(block: str, request: Request) -> str | Cuts:
    """Return the separator that gives the most lines the same number of cells."""
    if given := request.options.separator:
        given = {"tab": "\t", "\\t": "\t", " ": "space"}.get(given, given)
        if given not in _ALIGNED and (len(given) != 1 or given in '"\r\n'):
            raise TableError(f"A separator is one character, 'tab' or 'space', not {quote(given)}.")
        return given
    if declared := re.match(r'"?sep=([^"\n])', block):
        return declared[1]
    lines = [line for line in block.split("\n", _SAMPLE_LINES)[:-1] if line.strip()]
    lines = [line for line in lines if not COMMENT.match(line)] or lines
    if not lines or lines[0].strip() in request.expected:
        return ","
    shares = {s: _agreement(_widths(lines, s)) for s in _SEPARATORS}
    best = max(shares, key=shares.__getitem__) if any(shares.values()) else ","
    if shares[best] >= 0.3 and not (best == "," and _commas_are_in_cells(lines)):
        return best
    found = _find_gaps(lines, max(shares[best], 0.5))
    if isinstance(found, tuple):
        request.note(
            f"Read as fixed-width text of {len(found) + 1} columns; --separator overrides."
        )
    elif not found and is_packed(lines):
        request.note(
            "This looks like fixed-width text with no gaps. Put a separator between its fields."
        )
    return found or best


def _find_gaps(lines: list[str], least: float) -> str | Cuts | None:
    """Split at spaces if they give every line the same cells, and else by position if possible."""
    cells = {
        gap: [re.findall(pattern, line) for line in lines] for gap, pattern in _ALIGNED.items()
    }
    shares = {gap: _agreement(list(map(len, found))) for gap, found in cells.items()}
    # Where both would do, a single space between words is part of a name.
    names = _are_names([cell for row in cells["spaces"][-20:] for cell in row])
    gap = max(shares, key=lambda gap: (shares[gap], names and gap == "spaces"))
    # One word above lines of words is a single column of text with its name.
    if len(lines[0].split()) == 1 and not re.search(r"\d\s+[-+.]?\d", lines[-1]):
        return None
    if cuts := find_cuts(lines):
        by_place = [cells_of(line, cuts) for line in lines[-20:]]
        has_names = _are_names([cell for row in by_place for cell in row])
        differs = by_place != cells[gap][-20:] and (has_names or len(cells[gap][-1]) <= len(cuts))
        if shares[gap] < 1 or differs:
            return cuts
    return gap if shares[gap] > least else None


def _are_names(cells: list[str]) -> bool:
    """Have some cells a space, with words and not numbers on its sides?"""
    spaced = [cell for cell in cells if " " in cell]
    return bool(spaced) and not any(re.search(r'"|  |(^| )[-+.]?\d', cell) for cell in spaced)


def _widths(lines: list[str], separator: str) -> list[int]:
    return [re.sub(r'"[^"]*"', "", line).count(separator) + 1 for line in lines]


def _agreement(widths: list[int]) -> float:
    common = Counter(width for width in widths if width > 1).most_common(1)
    return common[0][1] / len(widths) if common else 0.0


def _commas_are_in_cells(lines: list[str]) -> bool:
    """Spot the commas of 1,5 in aligned text, and of "Berg, Ann" in fixed columns."""
    if not any(re.search(r",\S|,\s\s|\s,", line) for line in lines):
        return len(find_cuts(lines)) > max(line.count(",") for line in lines)
    words = [word for line in lines[-20:] for word in line.split() if "," in word]
    return all(_NUMBER_WITH_COMMAS.fullmatch(word) for word in words)


def is_aligned(separator: str | Cuts) -> bool:
    return separator in _ALIGNED


def split_records(blocks: Iterator[str], separator: str | Cuts) -> Iterator[pl.DataFrame]:
    """Yield frames of `line` and `cells`, leaving out the records that hold nothing."""
    lines = _Lines(blocks)
    while lines.pending or lines.refill():
        if isinstance(separator, tuple):
            numbers, texts = lines.take_all()
            cells = cut(numbers, texts, separator)
        elif is_aligned(separator):
            numbers, texts = lines.take_all()
            cells = texts.str.extract_all(_ALIGNED[separator])
            cells = cells.list.eval(pl.element().str.strip_chars('"'))
        elif lines.quoted:
            numbers, texts = _unquote(lines, separator)
            cells = texts.str.split("\0")
        else:
            numbers, texts = lines.take_all()
            cells = texts.str.split(separator)
        if len(frame := as_records(numbers, cells)):
            yield frame


def as_records(lines: pl.Series, cells: pl.Series) -> pl.DataFrame:
    check_width(cells.list.len().max() or 0)  # type: ignore[arg-type]
    cells = cells.list.eval(pl.element().str.strip_chars())
    return pl.DataFrame({"line": lines, "cells": cells}).filter(cells.list.join("") != "")


class _Lines:
    """The lines of successive blocks, counted as they are taken."""

    def __init__(self, blocks: Iterator[str]) -> None:
        self._blocks = blocks
        self.pending: deque[str] = deque()
        self.taken = 0
        self.quoted = self.ended = False

    def refill(self) -> bool:
        for block in self._blocks:
            if block.isspace() and not self.quoted:
                self.taken += block.count("\n")
                continue
            self.pending.extend(block.split("\n")[:-1])
            self.quoted = '"' in block
            return True
        self.ended = True
        return False

    def take_all(self) -> tuple[pl.Series, pl.Series]:
        texts = pl.Series(list(self.pending), dtype=pl.String)
        first, self.taken = self.taken + 1, self.taken + len(texts)
        self.pending.clear()
        return pl.int_range(first, self.taken + 1, eager=True), texts

    def __iter__(self) -> Iterator[str]:
        while self.pending or self.refill():
            self.taken += 1
            yield self.pending.popleft() + "\n"


def _unquote(lines: _Lines, separator: str) -> tuple[pl.Series, pl.Series]:
    """Read the pending lines with the csv module; return each record's cells joined by NUL.

    Polars' own reader is faster, but it gives no line numbers and refuses inch marks and
    spaces around quotes.
    """
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    numbers, texts = [], []
    stop = lines.taken + len(lines.pending)
    while lines.taken < stop:
        numbers.append(lines.taken + 1)
        try:
            texts.append("\0".join(next(reader)))
        except csv.Error as error:
            raise TableError(
                f"Line {numbers[-1]} has a quote that is not closed, or a quoted cell past the "
                f"limit of {csv.field_size_limit():,} characters."
            ) from error
        if lines.ended:
            raise TableError(f"Line {numbers[-1]} opens a quote that is never closed.")
    return pl.Series(numbers, dtype=pl.Int64), pl.Series(texts, dtype=pl.String)
