"""The cells of an xls workbook, by way of xlrd."""

import io
import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import xlrd

from kstarnn._columns.messages import TableError
from kstarnn._tables.formats.workbook.cell_formats import BUILT_IN, STANDARD
from kstarnn._tables.formats.workbook.package import HAS_PASSWORD
from kstarnn._tables.formats.workbook.sheet import (
    BOOLEAN,
    CELL_SCHEMA,
    ERROR,
    VALUE,
    Content,
    Merge,
    Sheet,
    as_frame,
)
from kstarnn._tables.formats.workbook.values_only import ValuesOnly

_FAILURES = (
    xlrd.XLRDError,
    xlrd.compdoc.CompDocError,
    struct.error,
    LookupError,
    AssertionError,
    UnicodeError,
)
_EMPTY = (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)
# An xlsx file with a password is stored in the container of xls, as a stream of this name.
_ENCRYPTED_XLSX = "EncryptedPackage".encode("utf-16-le")


class UnreadableError(Exception):
    """xlrd cannot read the file, although a more lenient reader may."""


@contextmanager
def _xlrd_errors() -> Iterator[None]:
    try:
        yield
    except _FAILURES as error:
        if "encrypted" in str(error):
            raise TableError(HAS_PASSWORD) from error
        raise UnreadableError from error


def open_xls(data: bytes) -> "Xls | ValuesOnly":
    try:
        return Xls(data)
    except UnreadableError as error:
        if _ENCRYPTED_XLSX in data:
            raise TableError(HAS_PASSWORD) from error
        if "Can't find workbook" in str(error.__cause__):
            raise TableError(
                "The file is an Office document, but not a workbook. Copy the table into a "
                "spreadsheet, and save that."
            ) from error
        return ValuesOnly(data)


class Xls:
    def __init__(self, data: bytes) -> None:
        self._data = data
        with _xlrd_errors():
            self._book = xlrd.open_workbook(
                file_contents=data,
                logfile=io.StringIO(),
                formatting_info=True,
                on_demand=True,
                ragged_rows=True,
                ignore_workbook_corruption=True,
            )
        self.names: list[str] = self._book.sheet_names()
        # xlrd tells whether a sheet is hidden only once it has been read.
        self.hidden: set[str] = set()
        self._formats = [self._format(style.format_key) for style in self._book.xf_list]

    def _format(self, key: int) -> str | None:
        code = getattr(self._book.format_map.get(key), "format_str", None)
        if not code or (key in STANDARD and code == xlrd.formatting.std_format_strings.get(key)):
            return BUILT_IN.get(key)
        return None if code == "General" else code

    def sheet(self, name: str) -> Sheet:
        try:
            with _xlrd_errors():
                sheet = self._book.sheet_by_name(name)
                cells = [
                    (row + 1, column, *self._content(sheet, row, column, cell_type))
                    for row in range(sheet.nrows)
                    for column, cell_type in enumerate(sheet.row_types(row))
                    if cell_type not in _EMPTY
                ]
        except UnreadableError:
            return ValuesOnly(self._data).sheet(name)
        if sheet.visibility:
            self.hidden.add(name)
        merges = [
            Merge(left, top + 1, bottom, right > left + 1)
            for top, bottom, left, right in sheet.merged_cells
        ]
        return Sheet(name, as_frame(cells, CELL_SCHEMA), merges, bool(self._book.datemode))

    def _content(self, sheet: Any, row: int, column: int, cell_type: int) -> Content:
        value = sheet.cell_value(row, column)
        code = self._formats[sheet.cell_xf_index(row, column)]
        if cell_type == xlrd.XL_CELL_TEXT:
            return VALUE, None, value or None, code
        if cell_type == xlrd.XL_CELL_BOOLEAN:
            return BOOLEAN, float(value), "true" if value else "false", code
        if cell_type == xlrd.XL_CELL_ERROR:
            return ERROR, None, xlrd.error_text_from_code.get(value, "#ERROR"), code
        if not math.isfinite(value):
            return ERROR, None, "#NUM!", code
        return VALUE, float(value), None, code
