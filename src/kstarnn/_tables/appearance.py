"""How a table looked in the workbook that it came from, so that a copy can look the same."""

from dataclasses import dataclass, field

import polars as pl


@dataclass
class Appearance:
    """Filled in when a workbook is read, and left empty by the other formats.

    `columns` has a frame for each column, with a row for each row of the table: the `number` that
    the cell stored, its number `format`, and the value that was `read` from it.
    """

    sheet_name: str | None = None
    columns: dict[str, pl.DataFrame] = field(default_factory=dict)
