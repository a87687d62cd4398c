"""Workbooks (xlsx, xlsm, xlsb, xls, ods), read as they show."""

import io
import logging
import zipfile
import zlib
from collections.abc import Iterator
from functools import cached_property
from typing import Any
from xml.etree.ElementTree import ParseError

import fastexcel
import numpy as np
import polars as pl

from kstarnn._columns.messages import TableError, count, quote, some
from kstarnn._tables.formats.text import as_records
from kstarnn._tables.formats.workbook.cell_formats import spelled
from kstarnn._tables.formats.workbook.marks import Marked, Marks, cell_name
from kstarnn._tables.formats.workbook.ods import Ods
from kstarnn._tables.formats.workbook.xlsx import Xlsx
from kstarnn._tables.layout import arrange
from kstarnn._tables.names import fold
from kstarnn._tables.source import check_expansion
from kstarnn._tables.table import Batch, Request, Table, join

MAX_UNPACKED = 2**32
# A run of empty columns is cut to this many, so that a far cell costs nothing.
_WIDEST_GAP = 8

# Without a handler, fastexcel's remark about every empty column would reach the terminal.
logging.getLogger("fastexcel").addHandler(logging.NullHandler())


def read_workbook(data: bytes, request: Request) -> Table:
    try:
        sheet = _choose_sheet(data, request)
        text = sheet.text(request)
        table = arrange(iter([_records(text)]), request)
        batch = sheet.with_exact_numbers(join(list(table.batches)), table.positions)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, ParseError) as error:
        raise TableError(
            "The file is not a workbook that can be read: it may be cut off or have a password. "
            "If it is a zip archive, unpack it first."
        ) from error
    table.batches = iter([batch])
    return table


class _Sheet:
    """A sheet's values from its first row and its first column in use."""

    def __init__(self, book: Any, name: str, marks: Marks) -> None:
        self._book, self.name, self._marks = book, name, marks
        loaded = book.load_sheet(name, header_row=None, dtypes="string", skip_rows=0)
        whole = loaded.to_polars()
        used = {at for at, column in enumerate(whole) if column.count()}
        self._kept = sorted({at - back for at in used for back in range(min(at, _WIDEST_GAP) + 1)})
        self.visible, self.stored = loaded.visible == "visible", whole[:, self._kept]
        left = loaded.selected_columns[0].absolute_index if used else 0
        self._places = {left + column: at for at, column in enumerate(self._kept)}
        self._origins = self._merge_origins()
        # The columns in which a cell's text is no longer the stored number.
        self._respelled: set[int] = set()

    def _merge_origins(self) -> dict[int, np.ndarray]:
        """For each column with merged cells, return the row whose value each row shows."""
        origins: dict[int, np.ndarray] = {}
        if not (self._marks.merges and self.stored.width):
            return origins
        filled = self.stored.select(pl.sum_horizontal(pl.all().is_not_null())).to_numpy()[:, 0]
        # In a header of two rows, wide merges name groups, and a tall one is a single name.
        top = int((filled > 1).argmax()) + 1
        has_tiers = any(wide and first == top for _, first, _, wide in self._marks.merges)
        for column, first, last, _ in self._marks.merges:
            at = self._places.get(column)
            if at is not None and 0 < first < last and not (has_tiers and first == top):
                rows = origins[at] = origins[at] if at in origins else np.arange(len(filled))
                # A row with no value of its own is only the lower part of a tall title or note.
                rows[first:last][filled[first:last] > 0] = first - 1
        return origins

    def text(self, request: Request) -> pl.DataFrame:
        columns = self.stored.get_columns()
        if request.as_stored:
            self._origins.clear()
        blanked = [cells.with_columns(text=None) for cells in self._marks.uncalculated]
        for cells in [] if request.as_stored else [*self._marks.shown, *blanked]:
            inside = cells.filter(pl.col("row").is_between(1, self.stored.height))
            for (column,), part in inside.partition_by("column", as_dict=True).items():
                if (at := self._places.get(column)) is not None:
                    columns[at] = columns[at].clone().scatter(part["row"] - 1, part["text"])
                    self._respelled.add(at)
        for at, rows in self._origins.items():
            columns[at] = columns[at].gather(rows)
        for note in self._notes():
            request.note(note)
        # Workbooks count days from the end of 1899, so a time with no date falls there.
        no_date = "^$" if request.as_stored else "^1899-12-3[01] "
        tidy = pl.all().str.replace(no_date, "").str.replace(r"^([-\d]{10}) 00:00:00$", "$1")
        return pl.DataFrame(
            [c.to_frame().select(tidy).to_series() if c.count() else c for c in columns]
        )

    def _notes(self) -> Iterator[str]:
        if not self._marks.complete:
            yield (
                "The cell formats cannot be seen in this file, so 15% is read as 0.15 and 007 as "
                "7. To have them, open it and save it as xlsx."
            )
        if errors := sum(map(len, self._marks.errors)):
            places = pl.concat(self._marks.errors).head(4).select("text", "row", "column").rows()
            found = [f"{quote(x)} in {cell_name(r, c)} on line {r}" for x, r, c in places[:3]]
            more = ", ..." * (len(places) > 3)
            yield f"Read {count(errors, 'error cell')} as missing: {some(found)}{more}"
        for formulas in filter(len, self._marks.uncalculated):
            first = cell_name(formulas["row"][0], formulas["column"][0])
            yield (
                f"The sheet has {count(len(formulas), 'formula')} never calculated, from "
                f"{first} on. For their values, open and save the workbook first."
            )

    def with_exact_numbers(self, batch: Batch, positions: list[int]) -> Batch:
        """Put the stored numbers back: as text they were rounded to nine decimals."""
        if not len(batch):
            return batch
        rows = batch.lines.to_numpy() - 1
        body = {"skip_rows": int(rows[0]), "n_rows": int(rows[-1] - rows[0]) + 1}
        typed, columns = self._load(schema_sample_rows=None, **body), []
        for cells, at in zip(batch.cells, positions, strict=True):
            numeric = typed.dtypes[at].is_numeric() and at not in self._respelled
            if numeric and at not in self._origins:
                stored = typed.to_series(at).cast(pl.Float64).gather(rows - rows[0])
            elif cells.cast(pl.Float64, strict=False).count():
                origins = self._origins[at][rows] if at in self._origins else rows
                stored = self._floats.to_series(at).gather(origins)
            else:
                stored = pl.Series(dtype=pl.Float64)
            columns.append(_exact(cells, stored, numeric) if stored.count() else cells)
        return Batch(batch.lines, pl.DataFrame(columns))

    @cached_property
    def _floats(self) -> pl.DataFrame:
        return self._load(dtypes="float", skip_rows=0)

    def _load(self, **options: Any) -> pl.DataFrame:
        loaded = self._book.load_sheet(self.name, header_row=None, **options)
        return loaded.to_polars()[:, self._kept]


def _exact(cells: pl.Series, floats: pl.Series, numeric: bool) -> pl.Series:
    if numeric and floats.is_finite().sum() == cells.count():
        whole = (floats == floats.round()).all() and (floats.abs() < 2**53).all()
        return (floats.cast(pl.Int64) if whole else floats).alias(cells.name)
    if cells.str.contains(r"^[\d.]+,\d").any():
        return cells
    plain = cells.cast(pl.Float64, strict=False)
    inexact = (plain != floats) | (plain.is_not_null() & cells.str.contains(r"\.\d{3}$"))
    exact = floats.to_frame().select(spelled(pl.first())).to_series()
    return exact.zip_with(inexact.fill_null(False) & exact.is_not_null(), cells).alias(cells.name)


def _choose_sheet(data: bytes, request: Request) -> _Sheet:
    """Return the sheet that was asked for, or else the first visible one that holds a table."""
    package = _open_package(data)
    book, wanted = fastexcel.read_excel(data), request.options.sheet
    names = book.sheet_names if wanted is None else [_find_sheet(wanted, book.sheet_names)]
    visible = [name for name in names if name not in package.hidden] or names
    chosen = None
    for name in visible:
        sheet = _Sheet(book, name, package.marks(name))
        if not sheet.stored.height or not (sheet.visible or len(visible) == 1):
            continue
        chosen = chosen or sheet
        if sum(column.count() > 1 for column in sheet.stored) > 1:
            chosen = sheet
            break
    if chosen is None:
        hint = " --sheet chooses a hidden one." if len(visible) < len(names) else ""
        raise TableError(f"The sheet is empty.{hint}")
    if len(names) > 1:
        request.note(f"Read sheet {quote(chosen.name)} of {len(names)}; --sheet chooses another.")
    return chosen


def _open_package(data: bytes) -> Marked:
    if not data.startswith(b"PK"):
        from kstarnn._tables.formats.workbook.xls import Xls

        return Xls(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(part.file_size for part in archive.infolist())
    check_expansion(len(data), unpacked)
    if unpacked > MAX_UNPACKED:
        raise TableError("The workbook unpacks to more than 4 GiB. Save the sheet as CSV.")
    return Ods(archive) if "content.xml" in archive.namelist() else Xlsx(archive)


def _find_sheet(wanted: str | int, names: list[str]) -> str:
    by_name = {str(at): name for at, name in enumerate(names, 1)}
    by_name |= {fold(name): name for name in names}
    if fold(str(wanted)) not in by_name:
        raise TableError(
            f"There is no sheet {quote(wanted)}. The sheets are {some(map(quote, names), 12)}."
        )
    return by_name[fold(str(wanted))]


def _records(text: pl.DataFrame) -> pl.DataFrame:
    used = text.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
    lists = text.filter(used).fill_null("").select(pl.concat_list(pl.all())).to_series()
    return as_records(used.arg_true().cast(pl.Int64) + 1, lists)
