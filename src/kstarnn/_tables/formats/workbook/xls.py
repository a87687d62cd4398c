"""The marks of an xls sheet, by way of xlrd."""

import io
import re
import struct
from typing import Any

import polars as pl
import xlrd

from kstarnn._tables.formats.workbook.cell_formats import shown_cells, telling
from kstarnn._tables.formats.workbook.marks import Marks, Span, as_cells

# xlrd is slow, so it walks a large file only for a format that tells, or for one of these records:
# merged cells, an error, or a formula that gave an error.
_SMALL = 2**19
_MERGES = re.compile(rb"\xe5\x00(?=(....))", re.DOTALL)
_ERRORS = (rb"\x05\x02\x08\x00.{7}\x01", rb"\x06\x00.\x00.{6}\x02\x00.\x00\x00\x00\xff\xff")
_DAMAGE = (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, LookupError, AssertionError)
_NUMBERS = (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE)


class Xls:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.hidden: set[str] = set()

    def marks(self, sheet: str) -> Marks:
        try:
            book = xlrd.open_workbook(
                file_contents=self._data,
                logfile=io.StringIO(),
                formatting_info=True,
                on_demand=True,
                ragged_rows=True,
                ignore_workbook_corruption=True,
            )
            codes = {
                at: code
                for at, style in enumerate(book.xf_list)
                if not style.is_style and telling(code := _code(book, style))
            }
            if not codes and len(self._data) > _SMALL and not self._has_marks():
                return Marks()
            return _walk(book.sheet_by_name(sheet), codes)
        except _DAMAGE:
            return Marks(complete=False)

    def _has_marks(self) -> bool:
        heads = (struct.unpack("<HH", head) for head in _MERGES.findall(self._data))
        return any(ranges and size == 2 + 8 * ranges for size, ranges in heads) or any(
            re.search(record, self._data, re.DOTALL) for record in _ERRORS
        )


def _code(book: Any, style: Any) -> str:
    return getattr(book.format_map.get(style.format_key), "format_str", None) or ""


def _walk(sheet: Any, codes: dict[int, str]) -> Marks:
    filled, numbers, errors = [], [], []
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            if kind in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK):
                continue
            filled.append((row + 1, column, ""))
            value = sheet.cell_value(row, column)
            if kind == xlrd.XL_CELL_ERROR:
                errors.append((row + 1, column, xlrd.error_text_from_code.get(value, "#ERROR")))
            elif kind in _NUMBERS and (code := codes.get(sheet.cell_xf_index(row, column))):
                numbers.append((row + 1, column, value, code))
    span = Span()
    span.add(as_cells(filled))
    span.check(sheet.name)
    schema = {"row": int, "column": int, "value": float, "code": str}
    return Marks(
        shown=[*shown_cells(pl.DataFrame(numbers, schema, orient="row"))],
        errors=[as_cells(errors)],
        merges=[(a, top + 1, end, b > a + 1) for top, end, a, b in sheet.merged_cells],
    )
