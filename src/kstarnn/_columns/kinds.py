"""The kinds of column, and how one column or one table is written."""

from dataclasses import dataclass
from typing import Any

KINDS = NUMBER, DATE, BOOLEAN, CATEGORY = "number", "date", "boolean", "category"
# The two ways to read each kind that has two.
STYLES = {NUMBER: ("point", "comma"), DATE: ("dmy", "mdy")}


@dataclass(frozen=True)
class Dialect:
    """What the user and the file say of all its values."""

    decimal: str | None = None
    dates: str | None = None
    separator: str | None = None


@dataclass(frozen=True)
class ColumnSpec:
    """How to read a column. A model stores these, so that one row reads as the whole file did."""

    name: str
    kind: str
    style: str | None = None
    unit: str = ""
    levels: tuple[str, ...] = ()

    def to_json(self) -> dict[str, Any]:
        return {**vars(self), "levels": list(self.levels)}

    @classmethod
    def from_json(cls, data: Any) -> "ColumnSpec":
        column = cls(data["name"], data["kind"], data["style"], data["unit"], (*data["levels"],))
        if (
            not all(isinstance(text, str) for text in (column.name, column.unit, *column.levels))
            or column.kind not in KINDS
            or column.style not in (None, *STYLES.get(column.kind, ()))
        ):
            raise ValueError("not the description of a column")
        return column
