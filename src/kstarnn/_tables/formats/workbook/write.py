"""Fill a worksheet, with dates as dates, percentages as percentages, and other text as text."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from typing import Any

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.convert import Converter
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import DATE, DURATION, LABELED, NUMBER, TIME_OF_DAY, ColumnSpec, Dialect
from kstarnn._columns.messages import TableError
from kstarnn._columns.parsing.dates import are_periods
from kstarnn._columns.parsing.numbers import read_numbers
from kstarnn._columns.parsing.units import typical_size
from kstarnn._tables.appearance import Appearance
from kstarnn._tables.formats.workbook.cell_formats import STANDARD, Meaning, meaning

_CELL_CHARACTERS = 32_767
_NAME_CHARACTERS = 31
# A column's width and kind are judged from this many cells.
_JUDGED = 1000
_STANDARD_NUMBERS = {code: number for number, code in STANDARD.items()}
_CODE = r"^(0\d+|\p{Lu}+-?\d[\d.]*)$"
# Text that a cell can hold as a number and still show as it was typed.
_PLAIN_NUMBER = r"^-?(0|[1-9]\d*)(\.\d+)?$"
_TRUTHS: dict[str | None, bool] = {"true": True, "TRUE": True, "false": False, "FALSE": False}
_FORMATS = {
    date: "yyyy-mm-dd",
    datetime: "yyyy-mm-dd hh:mm:ss",
    time: "hh:mm:ss",
    timedelta: "[h]:mm:ss",
}

# A cell's value, and its number format.
_Cell = tuple[Any, str | None]


class SheetWriter:
    """Writes the header and sizes the columns by the first frame, and then takes any number."""

    def __init__(
        self, book: Any, first: pl.DataFrame, as_read: Sequence[ColumnSpec], appearance: Appearance
    ) -> None:
        self.rows = 0
        self._book = book
        self._sheet = book.add_worksheet(_valid_sheet_name(appearance.sheet_name))
        self._as_read = {column.name: column for column in as_read}
        self._originals = appearance.columns
        self._styles: dict[str, Any] = {}
        self._rounded: dict[str, str | None] = {}
        self._sheet.freeze_panes(1, 0)
        bold = book.add_format({"bold": True})
        for at, column in enumerate(first.head(_JUDGED)):
            self._sheet.set_column(at, at, _width(column, self._originals.get(column.name)))
            self._rounded[column.name] = _rounded_format(column)
            self._write(0, at, column.name, bold)

    def add(self, frame: pl.DataFrame) -> None:
        for cells in zip(*map(self._cells, frame), strict=True):
            self.rows += 1
            for at, (value, code) in enumerate(cells):
                if value is not None:
                    self._write(self.rows, at, value, self._style(code) if code else None)

    def _cells(self, column: pl.Series) -> list[_Cell]:
        known = self._as_read.get(column.name)
        original = self._originals.get(column.name)
        if original is None or len(original) < self.rows + len(column):
            return _new_cells(column, known, self._rounded[column.name])
        if known and known.kind in LABELED and original["number"].count():
            known = None  # The workbook stored these labels as numbers, so new ones are too.
        new_cells = _new_cells(column, known, self._rounded[column.name])
        return _like_original(column, new_cells, original.slice(self.rows, len(column)))

    def _style(self, code: str) -> Any:
        if code not in self._styles:
            # Named by its number, a standard format follows the language of whoever opens the file.
            number_format = _STANDARD_NUMBERS.get(code, code)
            self._styles[code] = self._book.add_format({"num_format": number_format})
        return self._styles[code]

    def _write(self, row: int, column: int, value: Any, style: Any) -> None:
        if not isinstance(value, str):
            self._sheet.write(row, column, value, style)
            return
        if len(value) > _CELL_CHARACTERS:
            raise ValueError(
                f"Row {row} has a cell of more than {_CELL_CHARACTERS:,} characters, which a "
                "sheet cannot hold. Write .csv or .parquet instead."
            )
        if value.startswith("<r>") and value.endswith("</r>"):
            value += " "  # XlsxWriter would take this text for its own markup, and not escape it.
        # The generic `write` would turn text into formulas and links.
        self._sheet.write_string(row, column, value, style)


def _valid_sheet_name(name: str | None) -> str | None:
    """Fit a name to Excel's rules, which are stricter than those of other programs."""
    return re.sub(r"[][:*?/\\\x00-\x1f]", "_", name or "")[:_NAME_CHARACTERS].strip("'") or None


def _width(column: pl.Series, original: pl.DataFrame | None) -> int:
    """Leave room for a date or a formatted number, which is shown as #### if it does not fit."""
    text = as_text(column.clear() if column.dtype.is_float() else column).drop_nulls()
    has_moments = text.str.contains(r"\d[ T,]+\d\d?:\d\d").any()
    longest = max([len(column.name), 19 * has_moments, *text.str.len_chars()])
    if original is not None:
        for code in original["format"].drop_nulls().unique():
            # The name of a day or a month, written dddd or mmmm, has up to nine letters.
            format_length = len(re.sub(r"\[.*?\]|[_*].|[\\\"]", "", code.split(";")[0]))
            format_length += 5 * len(re.findall("(?i)dddd|mmmm", code))
            if meaning(code) is Meaning.AMOUNT:
                largest = original.select(pl.col("number").abs().max()).item() or 0
                format_length += len(f"{largest:,.0f}") - 3
            longest = max(longest, format_length)
    return min(50, max(12, longest + 4))


def _rounded_format(column: pl.Series) -> str | None:
    """Show computed numbers to about five digits. The cell keeps them all."""
    if not column.dtype.is_float() or (column.round_sig_figs(12) == column).all():
        return None
    size = typical_size(column.filter(column.is_finite()))
    return f"{0:.{max(0, 4 - math.floor(math.log10(size)))}f}" if 1e-3 < size < 1e9 else None


def _like_original(column: pl.Series, cells: list[_Cell], original: pl.DataFrame) -> list[_Cell]:
    """Restore each cell that is as it was read, and format the others like most of the column."""
    is_unchanged = as_text(column) == as_text(original["read"])
    formats = original.drop_nulls("number")["format"]
    usual = formats.mode().sort()[0] if len(formats) else None
    restored: list[_Cell] = []
    for (value, code), unchanged, (number, original_code, read) in zip(
        cells, is_unchanged, original.select("number", "format", "read").iter_rows(), strict=True
    ):
        if not unchanged:
            fits = usual and not isinstance(value, str | bool) and _are_alike(code, usual)
            restored.append((value, usual if fits else code))
        elif number is None or meaning(original_code) is Meaning.CODE:
            restored.append((read, original_code))
        elif read in _TRUTHS:
            restored.append((_TRUTHS[read], None))
        else:
            restored.append((number, original_code))
    return restored


def _are_alike(code: str | None, other: str) -> bool:
    meanings = {meaning(code), meaning(other)}
    return len(meanings) == 1 or meanings == {Meaning.TIME_OF_DAY, Meaning.DURATION}


def _new_cells(column: pl.Series, known: ColumnSpec | None, rounded: str | None) -> list[_Cell]:
    """Choose each cell's value and format. `rounded` is the format for computed numbers."""
    text = as_text(column)
    if text.is_in(list(_TRUTHS)).all():
        return [(_TRUTHS.get(cell), None) for cell in text]
    values, code = _typed_values(column, known)
    codes = pl.repeat(code or rounded, len(text), dtype=pl.String, eager=True)
    if values.dtype == pl.Float64 and not (code or rounded):
        codes = _formats_as_typed(text, known)
    return [
        (cell, None) if value is None else (value, _FORMATS.get(type(value), number_code))
        for cell, value, number_code in zip(text, values, codes, strict=True)
    ]


def _typed_values(column: pl.Series, known: ColumnSpec | None) -> tuple[pl.Series, str | None]:
    """Return the values, with null for a cell that stays text, and the format of percentages."""
    text = as_text(column)
    if column.dtype.is_float():
        return column.cast(pl.Float64).set(~column.is_finite().fill_null(False), None), None
    if known and known.kind in LABELED and column.dtype == pl.String:
        return text.clear(len(text)), None
    if known and known.kind == NUMBER and not text.str.contains("%", literal=True).any():
        return _bare_numbers(text, known), None
    values = _sure_values(column, known)
    if values is None:
        plain = text.clear(len(text)) if hold_codes(text) else _plain_numbers(text)
        return plain.cast(pl.Float64), None
    if values.dtype != pl.Float64:
        return values, None
    places = next((n for n in range(4) if (values.round(n) == values).all()), 4)
    return values / 100, f"{0:.{places}f}%"


def hold_codes(cells: pl.Series) -> bool:
    """Return whether the numbers in a column that no model uses are really codes.

    They are beside 007 or V58.6, or if two of them, such as 250.1 and 250.10, would become one.
    """
    plain = _plain_numbers(as_text(cells))
    would_merge = plain.cast(pl.Float64).n_unique() < plain.n_unique()
    return would_merge or as_text(cells).str.contains(_CODE).any()


def _plain_numbers(text: pl.Series) -> pl.Series:
    """Keep the text that a cell can hold as a number, which has at most 15 digits."""
    is_plain = text.str.contains(_PLAIN_NUMBER) & ~text.str.contains(r"^-?\d{16}")
    return text.set(~is_plain.fill_null(False), None)


def _formats_as_typed(text: pl.Series, known: ColumnSpec | None) -> pl.Series:
    """Return formats for what General would show otherwise: 12.50, and twelve digits or more."""
    cell = pl.first()
    if known and known.style == "comma":
        cell = cell.str.replace_all(".", "", literal=True).str.replace(",", ".", literal=True)
    decimals = cell.str.extract(r"^-?\d+(\.\d{0,14}0)$").str.replace_all(r"\d", "0")
    whole = pl.when(cell.str.contains(r"^-?\d{12,15}$")).then(pl.lit("0"))
    return text.to_frame().select(pl.coalesce("0" + decimals, whole)).to_series()


def _bare_numbers(text: pl.Series, known: ColumnSpec) -> pl.Series:
    """Read 1.234,5 as the model did. A number with a unit, or too long for a sheet, stays text."""
    parsed = read_numbers(text, known)
    value = pl.coalesce(known.style or "point", "point", "comma")
    return parsed.select(pl.when(pl.col("unit") == "", value.abs() < 1e15).then(value)).to_series()


def _sure_values(cells: pl.Series, known: ColumnSpec | None) -> pl.Series | None:
    """Read dates, times or percentages that leave no doubt. Null marks a cell that stays text."""
    sample, doubts, dialect = cells.drop_nulls().head(_JUDGED), list[str](), Dialect()
    if cells.dtype == pl.String:
        if not sample.str.contains(r"%|\d[-/.:].*\d|\d\d\d\d|\d.\p{L}{3}.\d").any():
            return None
    elif not cells.dtype.is_temporal():
        return None
    if known and known.kind == DATE:
        dialect = Dialect(dates=known.style, century=known.century)
    elif known and known.kind == NUMBER:
        dialect = Dialect(decimal=known.style)
    column = infer_column(sample, dialect, doubts.append)
    is_percent = column.kind == NUMBER and column.unit == "%"
    if doubts or column.zone or not (is_percent or column.kind in (DATE, TIME_OF_DAY, DURATION)):
        return None
    if column.kind == DATE and are_periods(sample):
        return None  # A quarter would be shown as its first day.
    if cells.dtype == pl.String:
        # A bare number among them, and a month, are shown best as they were typed.
        kept = "%" if is_percent else r"\d\D+\d+\D+\d|\d:\d|\d\D*\p{L}\D*\d|\p{L}\D*\d+\D+\d"
        cells = cells.set(~cells.str.contains(kept).fill_null(False), None)
    try:
        converter = Converter([column], dialect, doubts.append)
        values = converter.convert(cells.to_frame(), pl.int_range(len(cells), eager=True))
    except TableError:
        return None
    return _in_range(values.to_series())


def _in_range(values: pl.Series) -> pl.Series:
    """A sheet's dates start in 1900, and are a day out before March. It has no negative time."""
    if values.dtype == pl.Duration:
        return _only_from(values, timedelta(0))
    if values.dtype != pl.Datetime:
        return values
    values = _only_from(values, datetime(1900, 3, 1))
    return values.cast(pl.Date) if (values == values.dt.truncate("1d")).all() else values


def _only_from(values: pl.Series, least: datetime | timedelta) -> pl.Series:
    # `Series.set` does not take times in the oldest Polars that is supported.
    return values.zip_with((values >= least).fill_null(False), values.clear(len(values)))
