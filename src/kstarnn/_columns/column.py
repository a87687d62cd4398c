"""One column of a frame, as plain arrays."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np


class Column(NamedTuple):
    """Quantities are floats, with NaN for missing. Words are codes into `labels`, with -1.

    Dates are seconds since 1970, in UTC if they have a `zone`. Times of day are seconds since
    midnight. Labels come in no set order, and may be unused or repeated.
    """

    kind: str
    values: np.ndarray
    labels: Sequence[str] = ()
    zone: str = ""

    def positions(self, places: Mapping[str, int], missing: int = -1) -> np.ndarray:
        """Return the place of each row's label, or -1 if it has none."""
        found = [*map(places.get, self.labels, repeat(-1)), missing]
        return np.array(found, np.intp)[self.values]

    def counts(self) -> np.ndarray:
        """Return the number of rows that hold each label, and last those that hold none."""
        return np.roll(np.bincount(self.values + 1, minlength=len(self.labels) + 1), -1)

    def take(self, rows: np.ndarray | slice) -> "Column":
        return self._replace(values=self.values[rows])
