"""Convert raw cells to typed values, batch by batch, and report the cells that do not fit."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import polars as pl

from kstarnn._columns.cells import ERRORS, MISSING, NO_NUMBER, as_text, tidy
from kstarnn._columns.compact_dates import COMPACT
from kstarnn._columns.kinds import (
    BOOLEAN,
    CATEGORY,
    DATE,
    DURATION,
    NUMBER,
    STYLES,
    TEXT,
    TIME_OF_DAY,
    ColumnSpec,
    Dialect,
)
from kstarnn._columns.labels import LevelMatcher
from kstarnn._columns.messages import CellProblems, TableError, quote, some
from kstarnn._columns.parsing.clock import read_clock
from kstarnn._columns.parsing.dates import from_serial, read_dates
from kstarnn._columns.parsing.durations import read_durations
from kstarnn._columns.parsing.numbers import (
    CENSORED,
    is_currency,
    plain_numbers,
    proves_point,
    read_numbers,
)
from kstarnn._columns.parsing.styles import OPTIONS, StyleResolver
from kstarnn._columns.parsing.units import typical_size
from kstarnn._columns.zones import local_offsets

_BOOLEANS = dict.fromkeys(["true", "t", "yes", "y", "1"], True)
_BOOLEANS |= dict.fromkeys(["false", "f", "no", "n", "0"], False)
_AMBIGUITY = {
    NUMBER: "the comma could mark thousands or decimals.",
    DATE: "the day could come before or after the month.",
}
_REMEDY = {
    NUMBER: "Use --decimal point if 1,234 is above a thousand, or --decimal comma.",
    DATE: "Use --dates dmy or --dates mdy.",
}
_MEANING = {"point": "a decimal point", "comma": "a decimal comma"}
_MEANING |= {"dmy": "the day first", "mdy": "the month first"}


class Converter:
    """Reads the columns of one file. Call `finish` after the last batch, for the notes."""

    def __init__(
        self, columns: Sequence[ColumnSpec], dialect: Dialect, note: Callable[[str], None]
    ) -> None:
        self._columns = [
            replace(column, century=dialect.century or column.century) for column in columns
        ]
        self._dialect = dialect
        self._note = note
        self._styles = StyleResolver(dialect)
        self._levels = {
            column.name: LevelMatcher(column.levels, across_types=column.has_current_rules)
            for column in columns
            if column.kind == CATEGORY
        }
        self._problems = CellProblems(dialect.in_frame)
        # For each column that mixes numbers with and without a % sign, whether those without it are
        # fractions. This is decided once, so that all batches agree.
        self._unsigned_are_fractions: dict[str, bool] = {}

    @property
    def columns(self) -> list[ColumnSpec]:
        """The columns, each with the style in which it was read."""
        return [replace(column, style=self._styles.of(column)) for column in self._columns]

    def convert(self, cells: pl.DataFrame, lines: pl.Series) -> pl.DataFrame:
        """Return a typed column for each one described, with null for missing."""
        self._problems.start(cells, lines)
        # Every column is parsed before any style is chosen, because one column can show which
        # decimal mark or date order the others use.
        readings = {}
        values = {}
        for column in self._columns:
            if (plain := self._fast_numbers(column, cells[column.name])) is not None:
                values[column.name] = plain
                continue
            if cells[column.name].dtype == pl.String:
                problem = "with a spreadsheet's error in place of a value"
                self._problems.add(column.name, problem, cells[column.name].is_in(ERRORS))
            if column.kind in STYLES:
                read = read_numbers if column.kind == NUMBER else read_dates
                readings[column.name] = read(cells[column.name], column)
                self._styles.look_for_proof(column, readings[column.name])
        for column in self._columns:
            if column.name in readings:
                convert_column = self._numbers if column.kind == NUMBER else self._dates
                values[column.name] = convert_column(
                    column, cells[column.name], readings.pop(column.name)
                )
            elif column.kind not in STYLES:
                values[column.name] = self._read_unambiguous(column, cells[column.name])
        return pl.DataFrame({column.name: values[column.name] for column in self._columns})

    def finish(self) -> None:
        for note in self._problems.notes():
            self._note(note)
        untrained = {column.name for column in self._columns if column.style is None}
        if names := [name for name in self._styles.commas_among_points() if name in untrained]:
            self._note(
                f"Column {some(map(quote, names))} is read with a decimal comma, though other "
                "columns have a decimal point. If cells such as 2,5 are lists of options, use "
                "--category. If they are decimals, use --decimal comma."
            )

    def _fast_numbers(self, column: ColumnSpec, cells: pl.Series) -> pl.Series | None:
        """Return the values if all are plain, unambiguous numbers, or None to parse in full."""
        if column.kind != NUMBER or column.unit:
            return None
        if "comma" in (known_style := self._styles.certain(column), column.style):
            return None
        values = plain_numbers(cells)
        if values is None or known_style or cells.dtype != pl.String:
            return values
        if cells.cast(pl.Int64, strict=False).count() == cells.count():
            return values
        if not proves_point(cells):
            return None
        self._styles.prove(column, "point")
        return values

    def _resolve_style(
        self, column: ColumnSpec, cells: pl.Series, reading: pl.DataFrame
    ) -> pl.Series:
        """Return the values under the column's style, and report any that remain ambiguous."""
        first, second = STYLES[column.kind]
        ambiguous = (reading[first] != reading[second]).fill_null(False)
        if not ambiguous.any():
            return reading[self._styles.of(column) or first]
        style, caveat = self._styles.settle(
            column, cells.filter(ambiguous), reading.filter(ambiguous)
        )
        if style is None:
            commas = (ambiguous & cells.str.contains(",", literal=True)).fill_null(False)
            row = (commas if commas.any() else ambiguous).arg_true()[0]
            remedy = "Convert the column first." if self._dialect.in_frame else _REMEDY[column.kind]
            raise TableError(
                f"Column {quote(column.name)}, {self._problems.location(row)}: "
                f"in {quote(cells[row])} {_AMBIGUITY[column.kind]} {remedy}"
            )
        if caveat:
            other_option = f"{OPTIONS[column.kind]} {second if style == first else first}"
            style_description = (
                _MEANING[style] if self._dialect.in_frame else f"{OPTIONS[column.kind]} {style}"
            )
            problem = f"read as with {style_description}, {caveat}"
            self._problems.add(column.name, problem, ambiguous, self._dialect.advise(other_option))
        return reading[style]

    def _numbers(self, column: ColumnSpec, cells: pl.Series, reading: pl.DataFrame) -> pl.Series:
        # 1.5 and 2,5 can each be read only one way, whatever the rest of the column does.
        values = self._resolve_style(column, cells, reading)
        values = values.fill_null(reading["point"]).fill_null(reading["comma"])
        units = reading["unit"]
        for unit in units.filter(values.is_not_null() & (units != column.unit)).unique().sort():
            values = self._in_unit(column, values, unit, units.eq_missing(unit))
        if cells.dtype == pl.String and column.has_current_rules:
            problem = "beyond a limit, read as half the limit if below it and else as the limit"
            is_censored = cells.str.contains(CENSORED) & values.is_not_null()
            self._problems.add(
                column.name, problem, is_censored, self._dialect.advise("--category")
            )
        expected = f"a number in {column.unit}" if column.unit else "a number"
        return self._report_unparsed(column, values, reading["filled"], expected)

    def _in_unit(
        self, column: ColumnSpec, values: pl.Series, unit: str, rows: pl.Series
    ) -> pl.Series:
        """Convert the `rows` that are written in `unit` to the column's unit, or make them null.

        Only percentages and fractions are converted. 5 lb in a column of kg becomes missing.
        """
        singular = unit.rstrip("s.")
        if len(singular) > 1 and singular == column.unit.rstrip("s.") and not column.legacy:
            return values  # "1 day" and "2 days" have the same unit.
        if unit and unit + column.unit != "%":
            return values if is_currency(unit) and not column.unit else values.set(rows, None)
        rows = rows & (values != 0).fill_null(False)
        if unit + column.unit == "%" and rows.any() and self._has_fractions(column, values, rows):
            problem = "with a % sign" if unit else "without a % sign"
            self._problems.add(column.name, f"{problem}, read so that 15% is 0.15", rows)
            return (values / 100 if unit else (values * 100).round(12)).zip_with(rows, values)
        if unit:
            self._problems.add(column.name, "with a % sign, which is ignored", rows)
        elif not is_currency(column.unit):
            self._problems.add(column.name, f"without a unit, read as {column.unit}", rows)
        return values

    def _has_fractions(self, column: ColumnSpec, values: pl.Series, rows: pl.Series) -> bool:
        """Return whether the numbers without a % sign are fractions, such as 0.15 for 15%.

        They are if their typical size is below 1, and far below that of the numbers with the sign.
        """
        size = typical_size(values.filter(rows))
        size_without_sign, size_with_sign = (
            (size, column.typical) if column.unit else (column.typical, size)
        )
        return self._unsigned_are_fractions.setdefault(
            column.name, 0 < size_without_sign < min(1, size_with_sign / 3)
        )

    def _dates(self, column: ColumnSpec, cells: pl.Series, reading: pl.DataFrame) -> pl.Series:
        values = self._resolve_style(column, cells, reading)
        if column.unit != COMPACT and (reading["filled"] & values.is_null()).any():
            values = values.fill_null(from_serial(read_numbers(cells, column)["point"]))
        zoned = reading["offset"].is_not_null()
        if column.zone == "" and zoned.any():
            problem = "with a time zone, which the others lack, so it is ignored"
            self._problems.add(column.name, problem, zoned)
            values = (values + reading["offset"]).fill_null(values)
        elif column.zone and (naive := values.is_not_null() & ~zoned).any():
            self._problems.add(column.name, f"without a time zone, read as {column.zone}", naive)
            utc_offsets = local_offsets(values.dt.epoch("s").to_numpy(), column.zone)
            values = (values - pl.Series(utc_offsets * 10**6).cast(pl.Duration("us"))).zip_with(
                naive, values
            )
        values = values.dt.replace_time_zone("UTC") if column.zone else values
        return self._report_unparsed(column, values, reading["filled"], "a date")

    def _read_unambiguous(self, column: ColumnSpec, cells: pl.Series) -> pl.Series:
        if column.kind == TEXT:
            return tidy(cells, MISSING, "NFC", self._dialect.literal)
        if column.kind == BOOLEAN:
            text = tidy(cells, NO_NUMBER).str.to_lowercase()
            values = text.replace_strict(_BOOLEANS, default=None, return_dtype=pl.Boolean)
            return self._report_unparsed(column, values, text.is_not_null(), "true or false")
        if column.kind == CATEGORY:
            return self._categories(column, as_text(cells))
        if (column.kind, cells.dtype.base_type()) in (
            (TIME_OF_DAY, pl.Time),
            (DURATION, pl.Duration),
        ):
            return cells
        time, duration, filled = read_clock(cells)
        values = time if column.kind == TIME_OF_DAY else duration
        if column.kind == DURATION and column.has_current_rules and values.has_nulls():
            values = values.fill_null(read_durations(cells, column.unit))
        return self._report_unparsed(column, values, filled, f"a {column.kind}")

    def _categories(self, column: ColumnSpec, cells: pl.Series) -> pl.Series:
        distinct = cells.drop_nulls().unique()
        levels = self._levels[column.name]
        if not len(distinct):
            return cells
        levels_like_missing = levels.known.intersection(
            distinct.filter(distinct.str.to_lowercase().is_in(MISSING))
        )
        tidied = tidy(distinct, MISSING, "NFC", (*self._dialect.literal, *levels_like_missing))
        matched = pl.Series([label and levels.spell(label) for label in tidied], dtype=pl.String)
        if len(
            differ_by_full_stop := distinct.filter(
                tidied.str.ends_with(".") != matched.str.ends_with(".")
            )
        ):
            problem = "matched to a value that differs only by a full stop at the end"
            self._problems.add(column.name, problem, cells.is_in(differ_by_full_stop.to_list()))
        values = cells.replace_strict(distinct, matched, default=None)
        if levels.known and (
            unseen := [label for label in matched.drop_nulls() if label not in levels.known]
        ):
            self._problems.add(
                column.name, "with a value not seen in training", values.is_in(unseen)
            )
        return values

    def _report_unparsed(
        self, column: ColumnSpec, values: pl.Series, filled: pl.Series, expected: str
    ) -> pl.Series:
        problem = f"taken as missing, being other than {expected}"
        self._problems.add(column.name, problem, filled & values.is_null())
        return values
