"""The marks of an OpenDocument sheet, whose cells carry their type and the text they show."""

import io
import re
import zipfile
from collections.abc import Iterator
from itertools import groupby, product
from xml.etree.ElementTree import Element, iterparse

import polars as pl

from kstarnn._tables.formats.workbook.cell_formats import as_shown
from kstarnn._tables.formats.workbook.marks import Marks, Span, as_cells

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
# Walking the cells is slow, so a plain workbook is spared it. Many repeats may lead to a far value.
_SIGNS = (
    r'value-type="(?:percentage|time|boolean)"',
    r'rows-spanned="(?:[2-9]|\d\d)',
    r'"float"[^>]*><text:p>(?:0\d|[^<]*\d-\d)',
    r'columns-repeated="\d{3,}"(?:[^>]*/>\s*<table:table-cell)*[^>]*value-type',
)
_FAR_ROW = rb'rows-repeated="\d{3,}"(?:(?!</table:table>|rows-repeated="\d{3}).)*?value-type'
_PIECE = 2**20
_CODE = re.compile(r"0\d+|\(?\d[-\d() ]*-\d+")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d+)?)S)?")

_Cell = tuple[str, range, range, Element]


class Ods:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._xml = xml = archive.read("content.xml")
        self.hidden: set[str] = set()
        self._marks: dict[str, Marks] = {}
        pieces = (xml[at : at + _PIECE + 4096] for at in range(0, len(xml), _PIECE))
        texts = (pl.Series([piece.decode(errors="replace")]) for piece in pieces)
        has_sign = any(text.str.contains("|".join(_SIGNS))[0] for text in texts)
        # fastexcel loads every sheet as it opens this format, so all are checked before.
        if has_sign or re.search(_FAR_ROW, xml, re.DOTALL):
            for name, cells in groupby(self._cells(), key=lambda found: found[0]):
                self._marks[name] = _marks_of(name, cells)

    def marks(self, sheet: str) -> Marks:
        return self._marks.get(sheet, Marks())

    def _cells(self) -> Iterator[_Cell]:
        """Yield each cell that has a value: its sheet, and the rows and columns that repeat it."""
        name, row = "", 1
        for event, element in iterparse(io.BytesIO(self._xml), ("start", "end")):
            if element.tag == f"{_TABLE}table" and event == "start":
                name, row = element.get(f"{_TABLE}name", ""), 1
            elif element.tag == f"{_TABLE}table-row" and event == "end":
                rows, columns = range(row, row + _count(element, "rows-repeated")), range(0)
                for cell in element:
                    columns = range(columns.stop, columns.stop + _count(cell, "columns-repeated"))
                    if cell.get(f"{_OFFICE}value-type"):
                        yield name, rows, columns, cell
                row = rows.stop
                element.clear()


def _marks_of(sheet: str, found: Iterator[_Cell]) -> Marks:
    marks, span, filled, special = Marks(), Span(), [], []
    for _, rows, columns, cell in found:
        filled.append((rows[-1], columns[-1], ""))
        if shown := _shown(cell):
            special.append((rows, columns, shown))
        tall, wide = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
        if tall * wide > 1:
            marks.merges.append((columns[0], rows[0], rows[0] + tall - 1, wide > 1))
    span.add(as_cells(filled))
    span.check(sheet)
    for code in {code for *_, (code, _) in special}:
        alike = [(r, c, text) for r, c, (own, text) in special if own == code]
        cells = as_cells([(*at, text) for r, c, text in alike for at in product(r, c)])
        value = pl.col("text").cast(pl.Float64, strict=False)
        marks.shown.append(cells.with_columns(text=as_shown(value, code)) if code else cells)
    return marks


def _count(element: Element, what: str) -> int:
    text = element.get(f"{_TABLE}number-{what}", "")
    return min(max(int(text), 1), 2**31) if text.isdecimal() else 1


def _shown(cell: Element) -> tuple[str, str] | None:
    """Return a format and the number that it applies to, or no format and the text itself."""
    kind = cell.get(f"{_OFFICE}value-type")
    if kind == "percentage":
        return "0%", cell.get(f"{_OFFICE}value", "")
    if kind == "boolean":
        return "", cell.get(f"{_OFFICE}boolean-value", "")
    if kind == "time" and (parts := _DURATION.fullmatch(cell.get(f"{_OFFICE}time-value", ""))):
        units = zip(parts.groups("0")[1:], (1, 24, 1440, 86_400), strict=True)
        return "[h]:mm", parts[1] + str(sum(float(n) / per_day for n, per_day in units))
    text = cell.findtext("{*}p", "")
    return ("", text) if kind == "float" and _CODE.fullmatch(text) else None
