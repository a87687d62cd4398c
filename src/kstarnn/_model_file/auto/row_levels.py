"""The training rows' levels, by which comparables tell equal cells from unequal ones."""

from typing import Any

import numpy as np

from kstarnn._auto.row_levels import ColumnLevels, RowLevels
from kstarnn._model_file.fields import Fields


def describe_row_levels(row_levels: RowLevels) -> list[dict[str, Any]]:
    return [
        {"column": column, "keys": levels.keys, "codes": levels.codes}
        for column, levels in enumerate(row_levels.columns)
        if levels is not None
    ]


def restore_row_levels(record: Fields, n_rows: int, n_columns: int) -> RowLevels | None:
    if not record.has("row_levels"):
        return None
    columns: list[ColumnLevels | None] = [None] * n_columns
    for entry in record.records("row_levels"):
        keys = entry.array("keys", np.uint64, (None,))
        codes = entry.array("codes", [np.uint8, np.uint16, np.uint32], (n_rows,), 0, len(keys) - 1)
        columns[entry.integer("column", 0, n_columns - 1)] = ColumnLevels(keys, codes)
    return RowLevels(columns, n_rows)
