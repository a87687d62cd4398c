"""Turn cells as they were typed into values, batch after batch, and account for the misfits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from kstarnn._columns.cells import MISSING, NO_NUMBER, as_text, tidy
from kstarnn._columns.dates import from_serial, read_dates
from kstarnn._columns.infer import is_currency, level_key
from kstarnn._columns.kinds import BOOLEAN, CATEGORY, DATE, NUMBER, STYLES, ColumnSpec, Dialect
from kstarnn._columns.messages import TableError, count, quote, some
from kstarnn._columns.numbers import plain_numbers, proves_point, read_numbers

_TRUTH = dict.fromkeys(["true", "t", "yes", "y", "1"], True)
_TRUTH |= dict.fromkeys(["false", "f", "no", "n", "0"], False)
_SETTLE = {
    NUMBER: "the comma could mark thousands or decimals. Use --decimal point if 1,234 is above "
    "a thousand, or --decimal comma.",
    DATE: "the day could come before or after the month. Use --dates dmy or --dates mdy.",
}
_EXPECTED = {NUMBER: "a number", DATE: "a date", BOOLEAN: "true or false"}
_EXAMPLES = 3


@dataclass
class _Tally:
    cells: int = 0
    examples: list[str] = field(default_factory=list)


class Converter:
    """Reads the columns of one file. Call `finish` after the last batch, for the notes."""

    def __init__(
        self, columns: Sequence[ColumnSpec], dialect: Dialect, note: Callable[[str], None]
    ) -> None:
        self._columns = list(columns)
        self._note, self._separator = note, dialect.separator
        self._given = {NUMBER: dialect.decimal, DATE: dialect.dates}
        # The styles that this file's cells have proved so far, by column.
        self._proved: dict[str, str] = {}
        self._levels = {c.name: _Levels(c.levels) for c in columns if c.kind == CATEGORY}
        self._tallies: dict[tuple[str, str], _Tally] = {}

    @property
    def columns(self) -> list[ColumnSpec]:
        """The columns, each with the style in which it was read."""
        return [replace(column, style=self._style(column)) for column in self._columns]

    def convert(self, cells: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
        """Return Float64, Datetime, Boolean and String columns, with null for missing."""
        self._cells, self._lines = cells, lines
        readings, values = {}, {}
        for column in self._columns:
            if (plain := self._plain(column, self._cells[column.name])) is not None:
                values[column.name] = plain
            elif column.kind in STYLES:
                read = read_numbers if column.kind == NUMBER else read_dates
                readings[column.name] = read(self._cells[column.name])
                self._look_for_proof(column, readings[column.name])
        for column in self._columns:
            if column.name in readings:
                values[column.name] = self._choose(column, readings.pop(column.name))
            elif column.kind == BOOLEAN:
                values[column.name] = self._booleans(column)
            elif column.kind == CATEGORY:
                values[column.name] = self._categories(column)
        return pl.DataFrame({column.name: values[column.name] for column in self._columns})

    def finish(self) -> None:
        for (name, problem), tally in self._tallies.items():
            more = ", ..." if tally.cells > len(tally.examples) else ""
            self._note(
                f"Column {quote(name)} has {count(tally.cells, 'cell')} {problem}: "
                f"{some(tally.examples)}{more}"
            )
        self._tallies.clear()

    def _plain(self, column: ColumnSpec, cells: pl.Series) -> pl.Series | None:
        """Return the numbers of a column that leaves nothing to decide or to report."""
        known = self._given[NUMBER] or self._proved.get(column.name)
        if column.kind != NUMBER or column.unit or "comma" in (known, column.style):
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

    def _look_for_proof(self, column: ColumnSpec, reading: pl.DataFrame) -> None:
        first, second = STYLES[column.kind]
        lead = reading[first].count() - reading[second].count()
        if lead and column.name not in self._proved:
            self._proved[column.name] = first if lead > 0 else second

    def _style(self, column: ColumnSpec) -> str | None:
        """The user's word, or else this column's proof, the file's, or the training file's."""
        if column.kind not in STYLES:
            return None
        if style := self._given[column.kind] or self._proved.get(column.name):
            return style
        elsewhere = set(self._proved.values()).intersection(STYLES[column.kind])
        return elsewhere.pop() if len(elsewhere) == 1 else column.style

    def _choose(self, column: ColumnSpec, reading: pl.DataFrame) -> pl.Series:
        first, second = STYLES[column.kind]
        ambiguous = (reading[first] != reading[second]).fill_null(False)
        style = self._style(column)
        if ambiguous.any():
            style = self._settle(column, style, ambiguous)
        values = reading[style or first]
        if column.kind == NUMBER:
            # 1.5 and 2,5 can each be read only one way, whatever the rest of the column does.
            values = values.fill_null(reading[first]).fill_null(reading[second])
            values = self._in_unit(column, values, reading["unit"])
        elif (reading["filled"] & values.is_null()).any():
            values = values.fill_null(from_serial(read_numbers(self._cells[column.name])["point"]))
        self._count_strays(column, reading["filled"] & values.is_null())
        return values

    def _settle(self, column: ColumnSpec, style: str | None, ambiguous: pl.Series) -> str:
        cells = self._cells[column.name].filter(ambiguous)
        has_comma = cells.str.contains(",", literal=True)
        if style is None and column.kind == NUMBER:
            if column.unit in ("$", "£", "¥"):
                return "point"
            if not has_comma.any():
                if self._separator == ";":
                    doubt = "read with a decimal point (--decimal comma reads it as thousands)"
                    self._count(column, doubt, ambiguous)
                return "point"
        if style is None:
            at = has_comma.arg_max() or 0
            raise TableError(
                f"Column {quote(column.name)}, line {self._lines.filter(ambiguous)[at]}: "
                f"in {quote(cells[at])} {_SETTLE[column.kind]}"
            )
        if reason := self._doubt(column, style):
            option = "--decimal" if column.kind == NUMBER else "--dates"
            self._count(column, f"read as with {option} {style}, {reason}", ambiguous)
        return style

    def _doubt(self, column: ColumnSpec, style: str) -> str | None:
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

    def _in_unit(self, column: ColumnSpec, values: pl.Series, units: pl.Series) -> pl.Series:
        """Blank the numbers in another unit than the column's: 5 lb is not 5 kg."""
        others = units.filter(values.is_not_null() & (units != column.unit)).unique().sort()
        for unit in others:
            rows = units.eq_missing(unit) & values.is_not_null()
            if not unit and not is_currency(column.unit):
                doubt = f"without a unit, read as {column.unit}"
                self._count(column, doubt, rows & (values != 0))
            elif unit == "%" and not column.unit:
                self._count(column, "with a % sign, which is ignored", rows)
            elif unit and (column.unit or not is_currency(unit)):
                values = values.set(rows, None)
        return values

    def _booleans(self, column: ColumnSpec) -> pl.Series:
        text = tidy(self._cells[column.name], NO_NUMBER).str.to_lowercase()
        values = text.replace_strict(_TRUTH, default=None, return_dtype=pl.Boolean)
        self._count_strays(column, text.is_not_null() & values.is_null())
        return values

    def _categories(self, column: ColumnSpec) -> pl.Series:
        cells = as_text(self._cells[column.name])
        typed = cells.drop_nulls().unique()
        levels = self._levels[column.name]
        if not len(typed):
            return cells
        tidied = tidy(typed, MISSING, "NFC")
        spelled = pl.Series([levels.spell(x) for x in tidied], dtype=pl.String)
        if len(stopped := typed.filter(tidied.str.ends_with(".") != spelled.str.ends_with("."))):
            problem = "matched to a value that differs only by a full stop at the end"
            self._count(column, problem, cells.is_in(stopped.to_list()))
        values = cells.replace_strict(typed, spelled, default=None)
        if levels.known and (new := [x for x in spelled.drop_nulls() if x not in levels.known]):
            self._count(column, "with a value not seen in training", values.is_in(new))
        return values

    def _count_strays(self, column: ColumnSpec, strays: pl.Series) -> None:
        expected = _EXPECTED[column.kind] + (f" in {column.unit}" if column.unit else "")
        self._count(column, f"taken as missing, being other than {expected}", strays)

    def _count(self, column: ColumnSpec, problem: str, rows: pl.Series) -> None:
        if len(at := rows.arg_true()):
            tally = self._tallies.setdefault((column.name, problem), _Tally())
            tally.cells += len(at)
            for row in at[: _EXAMPLES - len(tally.examples)]:
                cell = self._cells[column.name][row]
                tally.examples.append(f"{quote(cell, 40)} on line {self._lines[row]}")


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
