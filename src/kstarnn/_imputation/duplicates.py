"""Dropping duplicate rows before the imputer is fitted.

A validation row with a duplicate would be restored perfectly from it, and the imputer would learn
to use only its one nearest donor. Which rows are equal, and whether they are duplicates or repeat
observations, is decided by `_training_set`, as it is for the other estimators.

Those estimators keep duplicates and hold them out together. The imputer drops them, and has no
target with which to confirm the decision, so it acts only in the clear cases defined below.
"""

from collections.abc import Sequence

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import LABELED
from kstarnn._training_set.duplicates import find_duplicates
from kstarnn._training_set.row_hashes import RowHashes, table_points
from kstarnn._warnings import DataWarning, warn

# A smaller fraction of duplicates does little harm. A larger one more probably records how common
# each kind of row is, which dropping them would lose.
_MIN_FRACTION = 0.15
_MAX_FRACTION = 0.8
# Rows of discrete columns repeat naturally. So some numeric column must have this many distinct
# values among its first rows.
_MIN_DISTINCT_VALUES = 20
_ROWS_INSPECTED = 1000


def drop_duplicates(
    values: np.ndarray, schema: FrameSchema, columns: Sequence[Column]
) -> np.ndarray:
    """Keep the first of each set of duplicates in `values`, which has the rows of `columns`."""
    numeric = (column.values[:_ROWS_INSPECTED] for column in columns if column.kind not in LABELED)
    if not any(len(np.unique(numbers)) >= _MIN_DISTINCT_VALUES for numbers in numeric):
        return values
    n_rows = len(values)
    hashes = RowHashes.of(table_points(schema, columns))
    no_targets = np.zeros((n_rows, 1))
    if (codes := find_duplicates(hashes, no_targets, np.arange(n_rows))) is None:
        return values
    originals = np.sort(np.unique(codes, return_index=True)[1])
    if not _MIN_FRACTION <= 1 - len(originals) / n_rows < _MAX_FRACTION:
        return values
    warn(
        f"{n_rows - len(originals):,} of {n_rows:,} rows look like duplicates of others, so each "
        "counts once in filling gaps. Drop them if they are a mistake.",
        DataWarning,
    )
    return values[originals]
