"""One column of a frame, as plain arrays."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np


class Column(NamedTuple):
    """The values of one column, which are either quantities or labels.

    Quantities are floats, with NaN for missing. Dates are seconds since 1970, in UTC if they have a
    `zone`, and times of day are seconds since midnight.

    For categories and text, `values` are integer indices into `labels`, with -1 for missing. The
    labels are in no particular order, and may be unused or repeated.
    """

    kind: str
    values: np.ndarray
    labels: Sequence[str] = ()
    zone: str = ""

    def positions(self, position_of: Mapping[str, int], missing: int = -1) -> np.ndarray:
        """Look up each row's label: -1 if it is not in the mapping, `missing` if it is missing."""
        by_label = [*map(position_of.get, self.labels, repeat(-1)), missing]
        return np.array(by_label, np.intp)[self.values]

    def counts(self) -> np.ndarray:
        """Return the number of rows with each label, followed by the number of missing rows."""
        return np.roll(np.bincount(self.values + 1, minlength=len(self.labels) + 1), -1)

    def take(self, rows: np.ndarray | slice) -> "Column":
        return self._replace(values=self.values[rows])
