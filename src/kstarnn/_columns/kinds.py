"""The kinds of column, and how one column or one table is written."""

import math
from dataclasses import dataclass
from typing import Any

NUMBER, DATE, TIME_OF_DAY, DURATION = "number", "date", "time of day", "duration"
BOOLEAN, CATEGORY, TEXT = "boolean", "category", "text"
KINDS = (NUMBER, DATE, TIME_OF_DAY, DURATION, BOOLEAN, CATEGORY, TEXT)
# The kinds whose values are words, and have no order.
LABELED = (CATEGORY, TEXT)
# The two ways to read each kind that has two.
STYLES = {NUMBER: ("point", "comma"), DATE: ("dmy", "mdy")}
# As in POSIX, years of two digits run from this one unless something says otherwise.
USUAL_CENTURY = 1969


@dataclass(frozen=True)
class Dialect:
    """What the user and the file say of all its values. `read_table` documents the options."""

    decimal: str | None = None
    dates: str | None = None
    century: int | None = None
    literal: tuple[str, ...] = ()
    separator: str | None = None
    # A frame has rows in place of lines, and takes no options.
    in_frame: bool = False

    def advise(self, option: str) -> str:
        """Say how to get the other reading."""
        remedy = "convert the column first" if self.in_frame else f"use {option}"
        return f"If that is wrong, {remedy}."


@dataclass(frozen=True)
class ColumnSpec:
    """How to read a column. A model stores these, so that one row reads as the whole file did."""

    name: str
    kind: str
    style: str | None = None
    unit: str = ""
    levels: tuple[str, ...] = ()
    # The size of a usual number, or 0. It tells thousands from decimals, and 15% from 0.15.
    typical: float = 0.0
    # Whether the numbers have multipliers, so that 5m is not five meters.
    abbreviated: bool = False
    # The first of the hundred years that two digits can name.
    century: int = USUAL_CENTURY
    # The dates' time zone, as a name or as +HH:MM. Empty if they had none; None if unknown.
    zone: str | None = None
    # A model that learned 1.2k as 1.2, or a cell shown as 15% as 0.15, must keep reading so.
    legacy: bool = False

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "levels": list(self.levels)}

    @classmethod
    def from_json(cls, data: Any) -> "ColumnSpec":
        column = cls(**{**data, "levels": (*data["levels"],)})
        texts = (column.name, column.unit, column.zone or "", *column.levels)
        if (
            not all(isinstance(text, str) for text in texts)
            or column.kind not in KINDS
            or column.style not in (None, *STYLES.get(column.kind, ()))
            or not 0 <= column.typical < math.inf
            or not (isinstance(column.century, int) and 0 < column.century <= 9900)
        ):
            raise ValueError("not the description of a column")
        return column
