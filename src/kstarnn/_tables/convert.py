"""Turn cells as they were typed into values, batch after batch, and account for the misfits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from kstarnn._tables.cells import MISSING, NO_NUMBER, as_text, tidy
from kstarnn._tables.dates import from_serial, read_dates
from kstarnn._tables.kinds import STYLES, Column, is_currency, level_key
from kstarnn._tables.numbers import plain_numbers, proves_point, read_numbers
from kstarnn._tables.table import Batch, Request, TableError, count, quote, some

_TRUTH = dict.fromkeys(["true", "t", "yes", "y", "1"], True)
_TRUTH |= dict.fromkeys(["false", "f", "no", "n", "0"], False)
_SETTLE = {
    "number": "the comma could mark thousands or decimals. Use --decimal point if 1,234 is above "
    "a thousand, or --decimal comma.",
    "date": "the day could come before or after the month. Use --dates dmy or --dates mdy.",
}
_EXPECTED = {"number": "a number", "date": "a date", "boolean": "true or false"}
_EXAMPLES = 3


@dataclass
class _Tally:
    cells: int = 0
    examples: list[str] = field(default_factory=list)


class Converter:
    """Reads the columns of one file. Call `finish` after the last batch, for the notes."""

    def __init__(
        self, columns: Sequence[Column], request: Request, separator: str | None = None
    ) -> None:
        self._columns = list(columns)
        self._request, self._separator = request, separator
        self._given = {"number": request.options.decimal, "date": request.options.dates}
        # The styles that this file's cells have proved so far, by column.
        self._proved: dict[str, str] = {}
        self._levels = {c.name: _Levels(c.levels) for c in columns if c.kind == "category"}
        self._tallies: dict[tuple[str, str], _Tally] = {}

    @property
    def columns(self) -> list[Column]:
        """The columns, each with the style in which it was read."""
        return [replace(column, style=self._style(column)) for column in self._columns]

    def convert(self, batch: Batch) -> pl.DataFrame:
        """Return Float64, Datetime, Boolean and String columns, with null for missing."""
        readings, values = {}, {}
        for column in self._columns:
            if (plain := self._plain(column, batch.cells[column.name])) is not None:
                values[column.name] = plain
            elif column.kind in STYLES:
                read = read_numbers if column.kind == "number" else read_dates
                readings[column.name] = read(batch.cells[column.name])
                self._look_for_proof(column, readings[column.name])
        for column in self._columns:
            if column.name in readings:
                values[column.name] = self._choose(column, readings.pop(column.name), batch)
            elif column.kind == "boolean":
                values[column.name] = self._booleans(column, batch)
            elif column.kind == "category":
                values[column.name] = self._categories(column, batch)
        return pl.DataFrame({column.name: values[column.name] for column in self._columns})

    def finish(self) -> None:
        for (name, problem), tally in self._tallies.items():
            more = ", ..." if tally.cells > len(tally.examples) else ""
            self._request.note(
                f"Column {quote(name)} has {count(tally.cells, 'cell')} {problem}: "
                f"{some(tally.examples)}{more}"
            )
        self._tallies.clear()

    def _plain(self, column: Column, cells: pl.Series) -> pl.Series | None:
        """Return the numbers of a column that leaves nothing to decide or to report."""
        known = self._given["number"] or self._proved.get(column.name)
        if column.kind != "number" or column.unit or "comma" in (known, column.style):
            return None
        values = plain_numbers(cells)
        if values is None or known or cells.dtype != pl.String:
            return values
        if cells.cast(pl.Int64, strict=False).count() == cells.count():
            return values
        if not proves_point(cells):
            return None
        self._proved[column.name] = "point"
        return values

    def _look_for_proof(self, column: Column, reading: pl.DataFrame) -> None:
        first, second = STYLES[column.kind]
        lead = reading[first].count() - reading[second].count()
        if lead and column.name not in self._proved:
            self._proved[column.name] = first if lead > 0 else second

    def _style(self, column: Column) -> str | None:
        """The user's word, or else this column's proof, the file's, or the training file's."""
        if column.kind not in STYLES:
            return None
        if style := self._given[column.kind] or self._proved.get(column.name):
            return style
        elsewhere = set(self._proved.values()).intersection(STYLES[column.kind])
        return elsewhere.pop() if len(elsewhere) == 1 else column.style

    def _choose(self, column: Column, reading: pl.DataFrame, batch: Batch) -> pl.Series:
        first, second = STYLES[column.kind]
        ambiguous = (reading[first] != reading[second]).fill_null(False)
        style = self._style(column)
        if ambiguous.any():
            style = self._settle(column, style, ambiguous, batch)
        values = reading[style or first]
        if column.kind == "number":
            # 1.5 and 2,5 can each be read only one way, whatever the rest of the column does.
            values = values.fill_null(reading[first]).fill_null(reading[second])
            values = self._in_unit(column, values, reading["unit"], batch)
        elif (reading["filled"] & values.is_null()).any():
            values = values.fill_null(from_serial(read_numbers(batch.cells[column.name])["point"]))
        self._count_strays(column, reading["filled"] & values.is_null(), batch)
        return values

    def _settle(self, column: Column, style: str | None, ambiguous: pl.Series, batch: Batch) -> str:
        cells = batch.cells[column.name].filter(ambiguous)
        has_comma = cells.str.contains(",", literal=True)
        if style is None and column.kind == "number":
            if column.unit in ("$", "£", "¥"):
                return "point"
            if not has_comma.any():
                if self._separator == ";":
                    doubt = "read with a decimal point (--decimal comma reads it as thousands)"
                    self._count(column, doubt, ambiguous, batch)
                return "point"
        if style is None:
            at = has_comma.arg_max() or 0
            raise TableError(
                f"Column {quote(column.name)}, line {batch.lines.filter(ambiguous)[at]}: "
                f"in {quote(cells[at])} {_SETTLE[column.kind]}"
            )
        if reason := self._doubt(column, style):
            option = "--decimal" if column.kind == "number" else "--dates"
            self._count(column, f"read as with {option} {style}, {reason}", ambiguous, batch)
        return style

    def _doubt(self, column: Column, style: str) -> str | None:
        if self._given[column.kind]:
            return None
        if column.style not in (None, style):
            return "like the rest of the file but unlike training"
        if column.name in self._proved:
            return None
        proved = set(self._proved.values()).intersection(STYLES[column.kind])
        if len(proved) > 1 or (not proved and style == "point" and self._separator == ";"):
            return "as in training, though this file may mean the other"
        return None

    def _in_unit(
        self, column: Column, values: pl.Series, units: pl.Series, batch: Batch
    ) -> pl.Series:
        """Blank the numbers in another unit than the column's: 5 lb is not 5 kg."""
        others = units.filter(values.is_not_null() & (units != column.unit)).unique().sort()
        for unit in others:
            rows = units.eq_missing(unit) & values.is_not_null()
            if not unit and not is_currency(column.unit):
                doubt = f"without a unit, read as {column.unit}"
                self._count(column, doubt, rows & (values != 0), batch)
            elif unit == "%" and not column.unit:
                self._count(column, "with a % sign, which is ignored", rows, batch)
            elif unit and (column.unit or not is_currency(unit)):
                values = values.set(rows, None)
        return values

    def _booleans(self, column: Column, batch: Batch) -> pl.Series:
        text = tidy(batch.cells[column.name], NO_NUMBER).str.to_lowercase()
        values = text.replace_strict(_TRUTH, default=None, return_dtype=pl.Boolean)
        self._count_strays(column, text.is_not_null() & values.is_null(), batch)
        return values

    def _categories(self, column: Column, batch: Batch) -> pl.Series:
        cells = as_text(batch.cells[column.name])
        typed = cells.drop_nulls().unique()
        levels = self._levels[column.name]
        if not len(typed):
            return cells
        tidied = tidy(typed, MISSING, "NFC")
        spelled = pl.Series([levels.spell(x) for x in tidied], dtype=pl.String)
        if len(stopped := typed.filter(tidied.str.ends_with(".") != spelled.str.ends_with("."))):
            problem = "matched to a value that differs only by a full stop at the end"
            self._count(column, problem, cells.is_in(stopped.to_list()), batch)
        values = cells.replace_strict(typed, spelled, default=None)
        if levels.known and (new := [x for x in spelled.drop_nulls() if x not in levels.known]):
            self._count(column, "with a value not seen in training", values.is_in(new), batch)
        return values

    def _count_strays(self, column: Column, strays: pl.Series, batch: Batch) -> None:
        expected = _EXPECTED[column.kind] + (f" in {column.unit}" if column.unit else "")
        self._count(column, f"taken as missing, being other than {expected}", strays, batch)

    def _count(self, column: Column, problem: str, rows: pl.Series, batch: Batch) -> None:
        if len(at := rows.arg_true()):
            tally = self._tallies.setdefault((column.name, problem), _Tally())
            tally.cells += len(at)
            for row in at[: _EXAMPLES - len(tally.examples)]:
                cell = batch.cells[column.name][row]
                tally.examples.append(f"{quote(cell, 40)} on line {batch.lines[row]}")


class _Levels:
    """Finds the known category that a cell means, though a spreadsheet turned 007 into 7."""

    def __init__(self, levels: Sequence[str]) -> None:
        self.known = frozenset(levels)
        self._close = {level_key(level): level for level in levels}
        self._loose: dict[str, str | None] = {}
        for level in levels:
            key = self._loosen(level)
            self._loose[key] = None if key in self._loose else level

    @staticmethod
    def _loosen(level: str) -> str:
        key = level_key(level).casefold()
        return key.lstrip("0") if key.isdecimal() else key

    def spell(self, cell: str | None) -> str | None:
        if cell is None or cell in self.known:
            return cell
        return self._close.get(level_key(cell)) or self._loose.get(self._loosen(cell)) or cell
