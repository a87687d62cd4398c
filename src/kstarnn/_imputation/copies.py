"""Dropping copied rows. One that is held out would find its copy, and ask for no other donor."""

from collections.abc import Sequence

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import LABELED
from kstarnn._training_set.duplicates import find_duplicates
from kstarnn._training_set.row_hashes import RowHashes, table_points
from kstarnn._warnings import DataWarning, warn

# With no target, copies are less sure. Fewer than this share do little harm, and more, or those
# among coarse columns alone, are likelier to say how common each row is.
_LEAST_SHARE, _MOST_SHARE, _FINE = 0.15, 0.8, 20


def without_copies(
    values: np.ndarray, schema: FrameSchema, columns: Sequence[Column]
) -> np.ndarray:
    """Return the first of each set of copies among `values`, which has the rows of `columns`."""
    quantities = (column.values for column in columns if column.kind not in LABELED)
    if not any(len(np.unique(one[:1000])) >= _FINE for one in quantities):
        return values
    prints, count = RowHashes.of(table_points(schema, columns)), len(values)
    if (copies := find_duplicates(prints, np.zeros((count, 1)), np.arange(count))) is None:
        return values
    originals = np.sort(np.unique(copies, return_index=True)[1])
    if not _LEAST_SHARE <= 1 - len(originals) / count < _MOST_SHARE:
        return values
    warn(
        f"{count - len(originals):,} of {count:,} rows look like copies of others, so each counts "
        "once in filling gaps. Drop them if they are a mistake.",
        DataWarning,
    )
    return values[originals]
