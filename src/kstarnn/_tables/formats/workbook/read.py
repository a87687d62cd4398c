"""Workbooks (xlsx, xlsm, xlsb, xls, ods), read as they show."""

from collections.abc import Iterator

import polars as pl

from kstarnn._columns.messages import TableError, count, quote, some
from kstarnn._tables.formats.workbook.cell_formats import spelled
from kstarnn._tables.formats.workbook.grid import Grid
from kstarnn._tables.formats.workbook.ods import Ods
from kstarnn._tables.formats.workbook.package import HAS_PASSWORD, Package, damaged, local_name
from kstarnn._tables.formats.workbook.sheet import (
    BOOLEAN,
    ERROR,
    UNCALCULATED,
    Sheet,
    Workbook,
    cell_name,
)
from kstarnn._tables.formats.workbook.xlsx import Xlsx, find_workbook_part
from kstarnn._tables.layout import arrange
from kstarnn._tables.names import fold
from kstarnn._tables.table import Batch, Request, Table, join

_LISTED_ERRORS = 3
# A comma that cannot mark thousands, since three digits do not follow it.
_DECIMAL_COMMA = r"^-?[\d.]+,(\d{1,2}|\d{4,})$"


def read_workbook(data: bytes, request: Request) -> Table:
    grid = _choose_sheet(_open_workbook(data), request)
    for note in _notes(grid.sheet):
        request.note(note)
    table = arrange(iter([grid.records()]), request)
    batch = join(list(table.batches))
    request.appearance.sheet_name = grid.sheet.name
    columns = []
    for text, position in zip(batch.cells, table.positions, strict=True):
        cells = grid.cells(batch.lines, position)
        column = _with_exact_amounts(text, cells, request.options.decimal)
        columns.append(column)
        request.appearance.columns[column.name] = cells.select("number", "format", read=column)
    table.batches = iter([Batch(batch.lines, pl.DataFrame(columns))])
    return table


def _open_workbook(data: bytes) -> Workbook:
    # The readers of the binary formats are imported only when needed, which saves start-up time.
    if not data.startswith(b"PK"):
        from kstarnn._tables.formats.workbook.xls import open_xls

        return open_xls(data)
    package = Package(data)
    if "content.xml" in package:
        return Ods(package)
    if "encrypted-package" in package:
        raise TableError(HAS_PASSWORD)
    part = find_workbook_part(package)
    if part.endswith(".bin"):
        from kstarnn._tables.formats.workbook.values_only import ValuesOnly

        return ValuesOnly(data)
    book = package.tree(part)
    if local_name(book) == "workbook":
        return Xlsx(package, part, book)
    if part not in package and "[Content_Types].xml" in package:
        raise damaged(f"its part {quote(part)} is missing")
    raise TableError(
        "The file is a zip archive or a document, but not a workbook. If it holds a table's file, "
        "unpack it first; otherwise save the table as xlsx or CSV."
    )


def _choose_sheet(book: Workbook, request: Request) -> Grid:
    """Return the sheet that was asked for, or else the first visible one that holds a table."""
    wanted = request.options.sheet
    names = book.names if wanted is None else [_find_sheet(wanted, book.names)]
    candidates = [name for name in names if name not in book.hidden] or names
    chosen = None
    explanations: list[str] = []
    for name in candidates:
        grid = Grid(book.sheet(name), request.as_stored)
        if name in book.hidden and len(candidates) > 1:
            continue
        if grid.is_empty:
            explanations += _notes(grid.sheet)
        elif grid.has_table:
            chosen = grid
            break
        else:
            chosen = chosen or grid
    if chosen is None:
        if book.hidden and wanted is None:
            explanations.append("--sheet chooses a hidden one.")
        raise TableError(" ".join(["The sheet is empty.", *explanations]))
    if len(names) > 1:
        name = quote(chosen.sheet.name)
        request.note(f"Read sheet {name} of {len(names)}; --sheet chooses another.")
    return chosen


def _find_sheet(wanted: str | int, names: list[str]) -> str:
    by_name = {str(at): name for at, name in enumerate(names, 1)}
    by_name |= {fold(name): name for name in names}
    if fold(str(wanted)) not in by_name:
        raise TableError(
            f"There is no sheet {quote(wanted)}. The sheets are {some(map(quote, names), 12)}."
        )
    return by_name[fold(str(wanted))]


def _notes(sheet: Sheet) -> Iterator[str]:
    if not sheet.has_formats:
        yield (
            "The cell formats cannot be seen in this file, so 15% is read as 0.15 and 007 as "
            "7. To have them, open it and save it as xlsx."
        )
    if len(errors := sheet.cells.filter(pl.col("kind") == ERROR)):
        places = [
            f"{quote(text)} in {cell_name(row, column)} on line {row}"
            for text, row, column in errors.head(_LISTED_ERRORS)["text", "row", "column"].rows()
        ]
        more = ", ..." * (len(errors) > _LISTED_ERRORS)
        yield f"Read {count(len(errors), 'error cell')} as missing: {some(places)}{more}"
    if len(formulas := sheet.cells.filter(pl.col("kind") == UNCALCULATED)):
        first = cell_name(formulas["row"][0], formulas["column"][0])
        yield (
            f"The sheet has {count(len(formulas), 'formula')} never calculated, from "
            f"{first} on. For their values, open and save the workbook first."
        )


def _with_exact_amounts(text: pl.Series, cells: pl.DataFrame, decimal: str | None) -> pl.Series:
    """Put back every digit of a column's amounts: as numbers if it holds nothing else.

    Beside text, they are spelled with the decimal mark that the text has.
    """
    is_amount = cells["is_amount"].fill_null(False)
    numbers = cells["number"].alias(text.name)
    if not is_amount.any():
        return text
    if (is_amount | (cells["kind"] == BOOLEAN)).sum() == text.count():
        is_whole = (numbers == numbers.round()).all() and (numbers.abs() < 2**53).all()
        return numbers.cast(pl.Int64) if is_whole else numbers
    exact = numbers.to_frame().select(spelled(pl.first())).to_series()
    if decimal == "comma" or (decimal is None and text.str.contains(_DECIMAL_COMMA).any()):
        exact = exact.str.replace(".", ",", literal=True)
    return exact.zip_with(is_amount & (numbers != numbers.round()).fill_null(False), text)
