"""Resolve ambiguous formats: the decimal mark in 1,234, and the date order in 03/04/2024."""

import math

import polars as pl

from kstarnn._columns.kinds import DATE, NUMBER, STYLES, ColumnSpec, Dialect
from kstarnn._columns.parsing.numbers import is_currency
from kstarnn._columns.parsing.units import typical_size

OPTIONS = {NUMBER: "--decimal", DATE: "--dates"}
_POINT_CURRENCIES = ("$", "£", "¥", "₹", "us$", "usd", "gbp")
_CURRENCIES = ("usd", "gbp", "eur", "euro", "sek", "nok", "dkk", "kr", "kr.", "pln", "zł", "kč")


class StyleResolver:
    """Collects evidence from one file about the style of each of its columns.

    A style is "point" or "comma" for numbers, and "dmy" or "mdy" for dates. A column proves its
    style if more of its cells parse that way than the other, as 25/12/2024 parses only as "dmy".
    """

    def __init__(self, dialect: Dialect) -> None:
        self._given = {NUMBER: dialect.decimal, DATE: dialect.dates}
        self._separator = dialect.separator
        self._proved: dict[str, str] = {}
        self._guessed: dict[str, str] = {}

    def certain(self, column: ColumnSpec) -> str | None:
        """Return the style that the user gave, or else the one that the column has proved."""
        return self._given[column.kind] or self._proved.get(column.name)

    def prove(self, column: ColumnSpec, style: str) -> None:
        self._proved.setdefault(column.name, style)

    def look_for_proof(self, column: ColumnSpec, reading: pl.DataFrame) -> None:
        first, second = STYLES[column.kind]
        if difference := reading[first].count() - reading[second].count():
            self.prove(column, first if difference > 0 else second)

    def of(self, column: ColumnSpec) -> str | None:
        """Return the best known style of a column, or None.

        In order of priority, this is the certain style, the style on which the file's other columns
        agree, the style used in training, or an earlier guess.
        """
        if column.kind not in STYLES:
            return None
        elsewhere = self._proved_for(column.kind)
        shared = elsewhere.pop() if len(elsewhere) == 1 else None
        return self.certain(column) or shared or column.style or self._guessed.get(column.name)

    def commas_among_points(self) -> list[str]:
        """Name the columns that proved a decimal comma, if at least as many proved a point."""
        styles = list(self._proved.values())
        if self._given[NUMBER] or styles.count("comma") > styles.count("point"):
            return []
        return [name for name, style in self._proved.items() if style == "comma"]

    def _proved_for(self, kind: str) -> set[str]:
        return set(self._proved.values()).intersection(STYLES[kind])

    def settle(
        self, column: ColumnSpec, cells: pl.Series, reading: pl.DataFrame
    ) -> tuple[str | None, str | None]:
        """Choose a style for ambiguous cells. Return it, or None, and any caveat to report."""
        if (style := self.of(column)) is None and column.kind == NUMBER:
            has_comma = cells.str.contains(",", literal=True).any()
            if column.unit in _POINT_CURRENCIES and (has_comma or column.legacy):
                return "point", None
            if style := self._guess(column, has_comma, reading):
                self._guessed[column.name] = style
            elif not has_comma:
                return "point", None
        return style, self._caveat(column, style) if style else None

    def _guess(self, column: ColumnSpec, has_comma: bool, reading: pl.DataFrame) -> str | None:
        """Guess the style from the column's other numbers, its currency and the separator."""
        style_if_thousands, style_if_decimals = (
            ("point", "comma") if has_comma else ("comma", "point")
        )
        sizes_as_decimals = reading[style_if_decimals].abs()
        # The two readings differ by a factor of 1,000. Take the larger one if it is closer to the
        # column's typical size on a logarithmic scale.
        if column.typical > math.sqrt(1000) * typical_size(sizes_as_decimals):
            return style_if_thousands
        # Only small prices, as of fuel, have three decimals, and they seldom end in 0.
        is_round = (
            2 * (reading[style_if_thousands] % 10 == 0).sum() > len(sizes_as_decimals)
            and not column.legacy
        )
        if (is_currency(column.unit) or column.unit in _CURRENCIES) and not column.legacy:
            if is_round or 2 * (sizes_as_decimals >= 10).sum() > len(sizes_as_decimals):
                return style_if_thousands
            return None if column.unit in _POINT_CURRENCIES else style_if_decimals
        if self._separator == ";":
            # Spreadsheets write semicolons where the decimal mark is the comma.
            return "comma" if is_round else style_if_decimals
        if self._separator == "\t" and is_round and not has_comma:
            return style_if_decimals
        return style_if_thousands if has_comma and self._separator == "," else None

    def _caveat(self, column: ColumnSpec, style: str) -> str | None:
        """Return a phrase that says why the style is uncertain, or None if it is not."""
        if self._given[column.kind]:
            return None
        if column.style not in (None, style):
            return "like the rest of the file but unlike training"
        if column.name in self._proved:
            return None
        if column.name in self._guessed:
            return "which is the likelier reading"
        proved = self._proved_for(column.kind)
        if len(proved) > 1 or (not proved and style == "point" and self._separator == ";"):
            return "as in training, though this file may mean the other"
        return None
