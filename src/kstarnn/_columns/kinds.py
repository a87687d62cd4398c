"""The kinds of column, and descriptions of how a column or a table is written."""

import math
from dataclasses import dataclass
from typing import Any

NUMBER = "number"
DATE = "date"
TIME_OF_DAY = "time of day"
DURATION = "duration"
BOOLEAN = "boolean"
CATEGORY = "category"
TEXT = "text"
KINDS = (NUMBER, DATE, TIME_OF_DAY, DURATION, BOOLEAN, CATEGORY, TEXT)
# The kinds whose values are unordered labels.
LABELED = (CATEGORY, TEXT)
# Numbers and dates each have two styles: the decimal mark, and the order of day and month.
STYLES = {NUMBER: ("point", "comma"), DATE: ("dmy", "mdy")}
# By default, two-digit years mean 1969 to 2068, as in POSIX.
DEFAULT_CENTURY = 1969
# The reading rules of this release, numbered like the model file format that introduced them.
CURRENT_RULES = 3


@dataclass(frozen=True)
class Dialect:
    """Settings that apply to every column of a table. `read_table` documents the options."""

    decimal: str | None = None
    dates: str | None = None
    century: int | None = None
    literal: tuple[str, ...] = ()
    separator: str | None = None
    # True for a data frame, whose messages refer to rows, not lines, and suggest no options.
    in_frame: bool = False

    def advise(self, option: str) -> str:
        """Return a sentence that tells the user how to override a guess."""
        remedy = "convert the column first" if self.in_frame else f"use {option}"
        return f"If that is wrong, {remedy}."


@dataclass(frozen=True)
class ColumnSpec:
    """How to parse a column.

    A model stores one for each column, so that a single new row is parsed in the same way as the
    whole training file was.
    """

    name: str
    kind: str
    style: str | None = None
    unit: str = ""
    levels: tuple[str, ...] = ()
    # The median absolute value of the non-zero numbers, or 0 if unknown. It helps to distinguish a
    # thousands separator from a decimal mark, and 15% from 0.15.
    typical: float = 0.0
    # Whether the numbers have multiplier suffixes, so that 5m is five million, not five meters.
    abbreviated: bool = False
    # The first of the hundred years that two digits can name.
    century: int = DEFAULT_CENTURY
    # The dates' time zone, as a name or as +HH:MM. Empty if they had none; None if unknown.
    zone: str | None = None
    # True for an older model that was trained with 1.2k read as 1.2, or a cell shown as 15% read as
    # 0.15. Its queries must be read in the same way.
    legacy: bool = False
    # The rules under which training was read. Version 3 added detection limits, quarters, durations
    # with units, and the matching of levels across booleans, long integers and Unicode forms.
    rules: int = CURRENT_RULES

    @property
    def has_current_rules(self) -> bool:
        return self.rules >= CURRENT_RULES and not self.legacy

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "levels": list(self.levels)}

    @classmethod
    def from_json(cls, data: Any) -> "ColumnSpec":
        column = cls(**{"rules": 2, **data, "levels": (*data["levels"],)})
        texts = (column.name, column.unit, column.zone or "", *column.levels)
        if (
            not all(isinstance(text, str) for text in texts)
            or column.kind not in KINDS
            or column.rules not in (2, CURRENT_RULES)
            or column.style not in (None, *STYLES.get(column.kind, ()))
            or not 0 <= column.typical < math.inf
            or not (isinstance(column.century, int) and 0 < column.century <= 9900)
        ):
            raise ValueError("not the description of a column")
        return column
