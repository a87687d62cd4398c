"""The cells of an OpenDocument workbook, which carry their type and the text that they show."""

import math
import re
from dataclasses import dataclass, field
from typing import IO
from xml.etree.ElementTree import Element, iterparse

import polars as pl

from kstarnn._columns.messages import TableError, quote
from kstarnn._tables.formats.workbook.cell_formats import Meaning, meaning
from kstarnn._tables.formats.workbook.ods_styles import TABLE, Styles
from kstarnn._tables.formats.workbook.package import HAS_PASSWORD, Package, local_name
from kstarnn._tables.formats.workbook.sheet import (
    BOOLEAN,
    CELL_SCHEMA,
    ERROR,
    FREE_SPAN,
    SPAN_PER_VALUE,
    UNCALCULATED,
    VALUE,
    Content,
    Merge,
    Sheet,
    as_frame,
    check_span,
    parse_iso_date,
)

_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_LIBREOFFICE_TYPE = (
    "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
)
_VALUE_TYPE = f"{_OFFICE}value-type"
_NUMBER_VALUE = f"{_OFFICE}value"
_FORMULA = f"{TABLE}formula"
_STYLE_NAME = f"{TABLE}style-name"
_PARAGRAPH = f"{_TEXT}p"
_ROWS_REPEATED = f"{TABLE}number-rows-repeated"
_COLUMNS_REPEATED = f"{TABLE}number-columns-repeated"
_ROWS_SPANNED = f"{TABLE}number-rows-spanned"
_COLUMNS_SPANNED = f"{TABLE}number-columns-spanned"
# A run is a cell that is repeated over a rectangle, whose top left corner is its row and column.
_RUN_SCHEMA = pl.Schema({**CELL_SCHEMA, "n_rows": pl.Int64(), "n_columns": pl.Int64()})
_MAX_COLUMNS = 16_384
_MAX_SPACES = 1000
# The format has no type for errors, so only the text of a failed formula tells.
_ERROR = re.compile(r"#(N/A|[A-Z][A-Z/0_]+[!?])|Err:\d{3}")
_CODE = re.compile(r"0\d+|\(?\d[-\d() ]*-\d+")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T?(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?")


@dataclass
class _SheetContent:
    runs: list[tuple[object, ...]] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)
    column_styles: list[str | None] = field(default_factory=list)
    next_row: int = 1


class Ods:
    """All the sheets are in one part, so they are parsed together."""

    def __init__(self, package: Package) -> None:
        if package.tree("META-INF/manifest.xml").find(".//{*}encryption-data") is not None:
            raise TableError(HAS_PASSWORD)
        self._styles = Styles()
        for container in package.tree("styles.xml").iterfind(f"{_OFFICE}styles"):
            self._styles.add(container)
        self._sheets: dict[str, _SheetContent] = {}
        self.hidden: set[str] = set()
        with package.open("content.xml") as stream:
            self._parse(stream)
        self.names = list(self._sheets)

    def sheet(self, name: str) -> Sheet:
        content = self._sheets[name]
        return Sheet(name, _expand(name, as_frame(content.runs, _RUN_SCHEMA)), content.merges)

    def _parse(self, stream: IO[bytes]) -> None:
        sheet = _SheetContent()
        row_tag, column_tag, table_tag = (f"{TABLE}table{end}" for end in ("-row", "-column", ""))
        for _, element in iterparse(stream):
            if element.tag == row_tag:
                self._read_row(element, sheet)
                element.clear()
            elif element.tag == column_tag:
                room = _MAX_COLUMNS - len(sheet.column_styles)
                n_columns = min(_count(element, _COLUMNS_REPEATED), room)
                sheet.column_styles += [element.get(f"{TABLE}default-cell-style-name")] * n_columns
            elif element.tag == table_tag:
                # A table without a name is the cache of a link to another file.
                if name := element.get(f"{TABLE}name"):
                    self._sheets[name] = sheet
                    if self._styles.is_hidden(element.get(_STYLE_NAME, "")):
                        self.hidden.add(name)
                sheet = _SheetContent()
            elif element.tag == f"{_OFFICE}automatic-styles":
                self._styles.add(element)

    def _read_row(self, element: Element, sheet: _SheetContent) -> None:
        row = sheet.next_row
        n_rows = _count(element, _ROWS_REPEATED)
        row_style = element.get(f"{TABLE}default-cell-style-name")
        column = 0
        for cell in element:
            n_columns = _count(cell, _COLUMNS_REPEATED)
            style = cell.get(_STYLE_NAME) or row_style
            if not style and column < len(sheet.column_styles):
                style = sheet.column_styles[column]
            if content := _content(cell, self._styles.number_format(style)):
                sheet.runs.append((row, column, *content, n_rows, n_columns))
                height = _count(cell, _ROWS_SPANNED)
                width = _count(cell, _COLUMNS_SPANNED)
                if height * width > 1:
                    sheet.merges.append(Merge(column, row, row + height - 1, width > 1))
            column += n_columns
        sheet.next_row += n_rows


def _expand(sheet: str, runs: pl.DataFrame) -> pl.DataFrame:
    """List every cell of every run, unless a few bytes of repeats would fill the memory."""
    row, column, n_rows, n_columns = map(pl.col, ("row", "column", "n_rows", "n_columns"))
    check_span(sheet, runs.select(row + n_rows - 1, column + n_columns - 1))
    n_cells = runs.select((n_rows.cast(pl.Float64) * n_columns).sum()).item()
    if n_cells > max(FREE_SPAN, SPAN_PER_VALUE * len(runs)):
        raise TableError(
            f"Sheet {quote(sheet)} repeats a few values over {n_cells:,.0f} cells. Delete the "
            "stray cells, or save the sheet as CSV."
        )
    if n_cells > len(runs):
        runs = runs.with_columns(row=pl.int_ranges(row, row + n_rows)).explode("row")
        runs = runs.with_columns(column=pl.int_ranges(column, column + n_columns)).explode("column")
    return runs.select(CELL_SCHEMA.names())


def _count(element: Element, attribute: str) -> int:
    text = element.get(attribute)
    return min(max(int(text), 1), 2**31) if text and text.isdecimal() else 1


def _content(cell: Element, code: str | None) -> Content | None:
    """Return what a cell holds, or None if it is empty. `code` is the format of its style."""
    value_type = cell.get(_VALUE_TYPE)
    is_formula = cell.get(_FORMULA) is not None
    paragraphs = cell.findall(_PARAGRAPH)
    shown = "\n".join(map(_paragraph_text, paragraphs))
    is_typed_text = value_type == "string" and not is_formula
    if cell.get(_LIBREOFFICE_TYPE) == "error" or (not is_typed_text and _ERROR.fullmatch(shown)):
        return ERROR, None, shown or "#ERROR", code
    if is_formula and not value_type and not paragraphs:
        return UNCALCULATED, None, None, code
    if value_type == "boolean":
        is_true = cell.get(f"{_OFFICE}boolean-value", "").lower() in ("true", "1")
        return BOOLEAN, float(is_true), "true" if is_true else "false", None
    if content := _quantity(cell, value_type, shown, code):
        return content
    text = cell.get(f"{_OFFICE}string-value") or shown
    return (VALUE, None, text, code) if text else None


def _quantity(
    cell: Element, value_type: str | None, shown: str, code: str | None
) -> Content | None:
    """Read a number, a date or a time. Its type says what it means, even against its style."""
    if value_type == "date" and (stored := cell.get(f"{_OFFICE}date-value")):
        if meaning(code) is not Meaning.DATE:
            code = "yyyy-mm-dd hh:mm:ss" if "T" in stored else "yyyy-mm-dd"
        return VALUE, parse_iso_date(stored), stored, code
    if value_type == "time" and (
        parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", ""))
    ):
        units = zip(parts.groups("0")[1:], (1, 24, 1440, 86_400), strict=True)
        days = sum(float(amount) / per_day for amount, per_day in units)
        if meaning(code) not in (Meaning.TIME_OF_DAY, Meaning.DURATION):
            code = "[h]:mm:ss"
        return VALUE, -days if parts[1] else days, None, code
    if value_type not in ("float", "currency", "percentage"):
        return None
    try:
        number = float(cell.get(_NUMBER_VALUE, ""))
    except ValueError:
        return None
    if not math.isfinite(number):
        return ERROR, None, "#NUM!", code
    if value_type == "percentage":
        code = code if meaning(code) is Meaning.PERCENTAGE else "0.00%"
    elif code is None and _CODE.fullmatch(shown):
        code = re.sub(r"\d", "0", shown)
    return VALUE, number, None, code


def _paragraph_text(element: Element) -> str:
    if not len(element):
        return element.text or ""
    pieces = [element.text or ""]
    for child in element:
        name = local_name(child)
        if name == "s":
            pieces.append(" " * min(int(child.get(f"{_TEXT}c", "1")), _MAX_SPACES))
        elif name in ("tab", "line-break"):
            pieces.append("\t" if name == "tab" else "\n")
        elif name not in ("annotation", "ruby-text"):
            pieces.append(_paragraph_text(child))
        pieces.append(child.tail or "")
    return "".join(pieces)
