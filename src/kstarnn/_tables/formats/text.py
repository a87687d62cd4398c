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
    agreement = {separator: _agreement(_cell_counts(lines, separator)) for separator in _SEPARATORS}
    best = max(agreement, key=agreement.__getitem__) if any(agreement.values()) else ","
    if agreement[best] >= 0.3 and not (best == "," and _commas_are_in_cells(lines)):
        return best
    whitespace_separator = _find_whitespace_separator(lines, max(agreement[best], 0.5))
    if isinstance(whitespace_separator, tuple):
        request.note(
            f"Read as fixed-width text of {len(whitespace_separator) + 1} columns; "
            "--separator overrides."
        )
    elif not whitespace_separator and is_packed(lines):
        request.note(
            "This looks like fixed-width text with no gaps. Put a separator between its fields."
        )
    return whitespace_separator or best


def _find_whitespace_separator(lines: list[str], min_agreement: float) -> str | Cuts | None:
    """Choose between splitting at whitespace and splitting at fixed positions.

    Returns "space" or "spaces" (see `_ALIGNED`), the positions, or None if neither way fits.
    """
    cells = {
        gap: [re.findall(pattern, line) for line in lines] for gap, pattern in _ALIGNED.items()
    }
    agreement = {gap: _agreement(list(map(len, rows))) for gap, rows in cells.items()}
    # If both kinds of gap fit equally well, a single space between words is taken as part of a
    # cell, as in "New York".
    prefer_wide_gaps = _has_multiword_cells([cell for row in cells["spaces"][-20:] for cell in row])
    gap = max(agreement, key=lambda gap: (agreement[gap], prefer_wide_gaps and gap == "spaces"))
    # One word above lines of several words is the header of a single column of text.
    if len(lines[0].split()) == 1 and not re.search(r"\d\s+[-+.]?\d", lines[-1]):
        return None
    if cuts := find_cuts(lines):
        by_position = [cells_of(line, cuts) for line in lines[-20:]]
        has_multiword = _has_multiword_cells([cell for row in by_position for cell in row])
        differs = by_position != cells[gap][-20:] and (
            has_multiword or len(cells[gap][-1]) <= len(cuts)
        )
        if agreement[gap] < 1 or differs:
            return cuts
    return gap if agreement[gap] > min_agreement else None


def _has_multiword_cells(cells: list[str]) -> bool:
    """Return whether some cells contain a space, and all of those hold words, not numbers."""
    spaced = [cell for cell in cells if " " in cell]
    return bool(spaced) and not any(re.search(r'"|  |(^| )[-+.]?\d', cell) for cell in spaced)


def _cell_counts(lines: list[str], separator: str) -> list[int]:
    return [re.sub(r'"[^"]*"', "", line).count(separator) + 1 for line in lines]


def _agreement(cell_counts: list[int]) -> float:
    """Return the fraction of lines that have the most common number of cells above one."""
    common = Counter(n_cells for n_cells in cell_counts if n_cells > 1).most_common(1)
    return common[0][1] / len(cell_counts) if common else 0.0


def _commas_are_in_cells(lines: list[str]) -> bool:
    """Detect commas that are not separators, as in 1,5 or "Berg, Ann" in aligned text."""
    if not any(re.search(r",\S|,\s\s|\s,", line) for line in lines):
        return len(find_cuts(lines)) > max(line.count(",") for line in lines)
    words = [word for line in lines[-20:] for word in line.split() if "," in word]
    return all(_NUMBER_WITH_COMMAS.fullmatch(word) for word in words)


def is_aligned(separator: str | Cuts) -> bool:
    return separator in _ALIGNED


def split_records(blocks: Iterator[str], separator: str | Cuts) -> Iterator[pl.DataFrame]:
    """Yield frames with the columns `line` and `cells`, leaving out blank records."""
    lines = _Lines(blocks)
    while lines.pending or lines.refill():
        if isinstance(separator, tuple):
            line_numbers, texts = lines.take_all()
            cells = cut(line_numbers, texts, separator)
        elif is_aligned(separator):
            line_numbers, texts = lines.take_all()
            cells = texts.str.extract_all(_ALIGNED[separator])
            cells = cells.list.eval(pl.element().str.strip_chars('"'))
        elif lines.quoted:
            line_numbers, texts = _unquote(lines, separator)
            cells = texts.str.split("\0")
        else:
            line_numbers, texts = lines.take_all()
            cells = texts.str.split(separator)
        if len(frame := as_records(line_numbers, cells)):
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
        first = self.taken + 1
        self.taken += len(texts)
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
    line_numbers = []
    texts = []
    stop = lines.taken + len(lines.pending)
    while lines.taken < stop:
        line_numbers.append(lines.taken + 1)
        try:
            texts.append("\0".join(next(reader)))
        except csv.Error as error:
            raise TableError(
                f"Line {line_numbers[-1]} has a quote that is not closed, or a quoted cell past "
                f"the limit of {csv.field_size_limit():,} characters."
            ) from error
        if lines.ended:
            raise TableError(f"Line {line_numbers[-1]} opens a quote that is never closed.")
    return pl.Series(line_numbers, dtype=pl.Int64), pl.Series(texts, dtype=pl.String)
