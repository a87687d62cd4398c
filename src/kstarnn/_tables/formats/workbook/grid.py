"""Lay a sheet's cells out in rows and columns, as the text that they show."""

import numpy as np
import polars as pl

from kstarnn._tables.formats.text import as_records
from kstarnn._tables.formats.workbook.cell_formats import Meaning, as_date, as_shown, meaning
from kstarnn._tables.formats.workbook.sheet import (
    DAYS_TO_1904,
    ERROR,
    UNCALCULATED,
    VALUE,
    Merge,
    Sheet,
    check_span,
)

# A run of empty columns is cut to this many, so that a far cell costs nothing.
_WIDEST_GAP = 8
# The layout is inferred from amounts with at most this many decimals, so that the rounding error of
# a formula does not hide that a row is a total. The table itself keeps every digit.
_LAYOUT_DECIMALS = 9


class Grid:
    """The rows of a sheet that have a value, from its first column that has one.

    With `as_stored`, formats other than dates are ignored, and so are merged ranges.
    """

    def __init__(self, sheet: Sheet, as_stored: bool) -> None:
        self.sheet = sheet
        missing = [ERROR] if as_stored else [ERROR, UNCALCULATED]
        has_value = pl.col("number").is_not_null() | pl.col("text").is_not_null()
        cells = sheet.cells.filter(has_value, ~pl.col("kind").is_in(missing))
        check_span(sheet.name, cells)
        self._cells = _with_shown_text(cells, sheet.counts_from_1904, as_stored)
        self._rows, row_ranks = np.unique(cells["row"].to_numpy(), return_inverse=True)
        self._columns = _kept_columns(cells["column"].unique().sort().to_list())
        column_ranks = np.searchsorted(self._columns, cells["column"].to_numpy())
        # For each row and column, the position of its cell in `_cells`, or -1 if it is empty.
        self._index = np.full((len(self._rows), len(self._columns)), -1, np.int32, order="F")
        self._index[row_ranks, column_ranks] = np.arange(len(cells))
        self.is_empty = cells.is_empty()
        self.has_table = ((self._index >= 0).sum(axis=0) > 1).sum() > 1
        if sheet.merges and not (as_stored or self.is_empty):
            self._repeat_downward(sheet.merges)

    def _repeat_downward(self, merges: list[Merge]) -> None:
        """Give the value of a tall merged range to each of its rows that has other values."""
        # In a header of two rows, wide merges name groups, and a tall one is a single name.
        top = self._rows[((self._index >= 0).sum(axis=1) > 1).argmax()]
        has_tiers = any(merge.is_wide and merge.first_row == top for merge in merges)
        ranks = {column: rank for rank, column in enumerate(self._columns)}
        for column, first_row, last_row, _ in merges:
            if column in ranks and first_row < last_row and not (has_tiers and first_row == top):
                start, stop = np.searchsorted(self._rows, [first_row, last_row + 1])
                covered = self._index[start:stop, ranks[column]]
                if len(covered):
                    covered[:] = covered[0] if self._rows[start] == first_row else -1

    def records(self) -> pl.DataFrame:
        """Return the rows as lists of text, as the lines of a CSV file are read."""
        shown = self._cells["shown"]
        columns = {str(rank): shown.gather(_nullable(at)) for rank, at in enumerate(self._index.T)}
        lists = pl.DataFrame(columns).fill_null("").select(pl.concat_list(pl.all())).to_series()
        return as_records(pl.Series(self._rows), lists)

    def cells(self, lines: pl.Series, position: int) -> pl.DataFrame:
        """Return the cells at one position of the given records, with nulls for the empty ones."""
        at = self._index[np.searchsorted(self._rows, lines.to_numpy()), position]
        return self._cells.select(
            pl.col("kind", "number", "format", "is_amount").gather(_nullable(at))
        )


def _nullable(positions: np.ndarray) -> pl.Series:
    return pl.Series(positions).cast(pl.UInt32, strict=False)


def _kept_columns(used: list[int]) -> list[int]:
    gaps = (range(max(column - _WIDEST_GAP, used[0]), column + 1) for column in used)
    return sorted({column for gap in gaps for column in gap})


def _with_shown_text(cells: pl.DataFrame, counts_from_1904: bool, as_stored: bool) -> pl.DataFrame:
    """Add each cell's text as `shown`, and `is_amount` for a number that its format leaves as is.

    Day numbers are moved to the calendar of 1900.
    """
    number = pl.col("number")
    codes = cells["format"].drop_nulls().unique().to_list()
    if counts_from_1904 and (dates := [code for code in codes if meaning(code) is Meaning.DATE]):
        is_date = pl.col("format").is_in(dates) & ~number.is_between(0, 1, closed="left")
        cells = cells.with_columns(number + DAYS_TO_1904 * is_date.fill_null(False).cast(pl.Int64))
    formatted = pl.repeat(None, len(cells), dtype=pl.String, eager=True)
    numbers = cells.with_row_index().filter(number.is_not_null(), pl.col("kind") == VALUE)
    telling = [code for code in codes if meaning(code) is not Meaning.AMOUNT]
    if telling:
        for (code,), alike in numbers.filter(pl.col("format").is_in(telling)).group_by("format"):
            spelling = _as_stored(str(code)) if as_stored else as_shown(number, str(code))
            formatted.scatter(alike["index"], alike.with_columns(text=spelling)["text"])
    text = pl.coalesce(formatted, "text")
    amount = _plain_text(number.round(_LAYOUT_DECIMALS))
    return cells.with_columns(shown=pl.coalesce(text, amount), is_amount=text.is_null())


def _as_stored(code: str) -> pl.Expr:
    """Spell cells as the releases did that ignored formats: a time is a date at the end of 1899."""
    if meaning(code) in (Meaning.DATE, Meaning.TIME_OF_DAY, Meaning.DURATION):
        return pl.coalesce("text", as_date(pl.col("number")))
    return pl.lit(None, pl.String)


def _plain_text(numbers: pl.Expr) -> pl.Expr:
    """Spell numbers, and whole ones with all their digits."""
    whole = pl.when(numbers == numbers.round()).then(numbers.cast(pl.Int64, strict=False))
    return pl.coalesce(whole.cast(pl.String), numbers.cast(pl.String))
