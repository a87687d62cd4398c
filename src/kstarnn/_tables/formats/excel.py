"""Workbooks (xlsx, xlsm, xlsb, xls, ods), read as they show."""

import logging
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import ParseError

import fastexcel
import numpy as np
import polars as pl

from kstarnn._columns.messages import TableError, count, quote, some
from kstarnn._tables.formats.cell_formats import spelled
from kstarnn._tables.formats.text import as_records
from kstarnn._tables.formats.xlsx import Marks, Package
from kstarnn._tables.layout import arrange
from kstarnn._tables.names import fold
from kstarnn._tables.table import Batch, Request, Table, join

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
        self.visible, self.stored = loaded.visible == "visible", loaded.to_polars()
        self._left = loaded.selected_columns[0].absolute_index if self.stored.width else 0
        self._origins = self._merge_origins()
        # The columns in which a cell's text is no longer the stored number.
        self._respelled: set[int] = set()

    def _merge_origins(self) -> dict[int, np.ndarray]:
        """For each column with merged cells, return the row whose value each row shows."""
        origins: dict[int, np.ndarray] = {}
        if self._marks.merges and self.stored.width:
            # A row with no value of its own is only the lower part of a tall title or note.
            used = self.stored.select(pl.any_horizontal(pl.all().is_not_null())).to_numpy()[:, 0]
            for column, first, last in self._marks.merges:
                if 0 <= (at := column - self._left) < self.stored.width and last > first:
                    rows = origins[at] if at in origins else np.arange(len(used))
                    rows[first:last][used[first:last]] = first - 1
                    origins[at] = rows
        return origins

    def text(self, request: Request) -> pl.DataFrame:
        columns = self.stored.get_columns()
        blanked = [cells.with_columns(text=None) for cells in self._marks.uncalculated]
        for cells in [] if request.as_stored else [*self._marks.shown, *blanked]:
            inside = cells.filter(pl.col("row").is_between(1, self.stored.height))
            for (column,), part in inside.partition_by("column", as_dict=True).items():
                if 0 <= (at := column - self._left) < len(columns):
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
        if len(errors := pl.concat(self._marks.errors or [pl.DataFrame()])):
            places = errors.head(4).select("text", "name", "row").rows()
            found = [f"{quote(text)} in {name} on line {row}" for text, name, row in places[:3]]
            more = ", ..." * (len(places) > 3)
            yield f"Read {count(len(errors), 'error cell')} as missing: {some(found)}{more}"
        for formulas in filter(len, self._marks.uncalculated):
            yield (
                f"The sheet has {count(len(formulas), 'formula')} never calculated, from "
                f"{formulas['name'][0]} on. For their values, open and save the workbook first."
            )

    def with_exact_numbers(self, batch: Batch, positions: list[int]) -> Batch:
        """Put the stored numbers back: as text they were rounded to nine decimals."""
        if not len(batch):
            return batch
        rows = batch.lines.to_numpy() - 1
        body = {"skip_rows": int(rows[0]), "n_rows": int(rows[-1] - rows[0]) + 1}
        types = self._load(schema_sample_rows=None, **body).dtypes
        floats = self._load(dtypes="float", skip_rows=0)
        columns = []
        for cells, at in zip(batch.cells, positions, strict=True):
            stored = floats.to_series(at).gather(
                self._origins[at][rows] if at in self._origins else rows
            )
            numeric = types[at].is_numeric() and at not in self._respelled
            columns.append(_exact(cells, stored, numeric) if cells.count() else cells)
        return Batch(batch.lines, pl.DataFrame(columns))

    def _load(self, **options: Any) -> pl.DataFrame:
        return self._book.load_sheet(self.name, header_row=None, **options).to_polars()


def _exact(cells: pl.Series, floats: pl.Series, numeric: bool) -> pl.Series:
    if numeric and floats.is_finite().sum() == cells.count():
        whole = (floats == floats.round()).all() and (floats.abs() < 2**53).all()
        return (floats.cast(pl.Int64) if whole else floats).alias(cells.name)
    if not floats.count() or cells.str.contains(r"^[\d.]+,\d").any():
        return cells
    plain = cells.cast(pl.Float64, strict=False)
    inexact = (plain != floats) | (plain.is_not_null() & cells.str.contains(r"\.\d{3}$"))
    exact = floats.to_frame().select(spelled(pl.first())).to_series()
    return exact.zip_with(inexact.fill_null(False) & exact.is_not_null(), cells).alias(cells.name)


def _choose_sheet(data: bytes, request: Request) -> _Sheet:
    """Return the sheet that was asked for, or else the first visible one that holds a table."""
    package = Package(data) if data.startswith(b"PK") else None
    book, wanted = fastexcel.read_excel(data), request.options.sheet
    names = book.sheet_names if wanted is None else [_find_sheet(wanted, book.sheet_names)]
    visible = [name for name in names if not (package and name in package.hidden)] or names
    chosen = None
    for name in visible:
        sheet = _Sheet(book, name, package.marks(name) if package else Marks())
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
