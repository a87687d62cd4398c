"""The protocol by which every estimator finds weighted neighbours."""

from collections.abc import Iterator
from typing import Any, Protocol, Self

import numpy as np

from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._weights.blocks import Block

_CELLS_AT_ONCE = 1 << 22


class Queries(Protocol):
    """Checked input, in the form that its source takes: an array, or any object like this."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of queries comes first."""

    def __getitem__(self, rows: slice, /) -> Any:
        """Return some of the queries."""


class NeighborSource(Protocol):
    """An immutable object that gives each query weights over the training rows that sum to 1."""

    def find(self, queries: Any, /) -> Lookup:
        """Look up `Queries` of the kind that this source's estimator makes."""

    def find_held_out(self, rows: np.ndarray, /) -> Lookup:
        """Look up training rows, each without itself and its group."""

    def objective(self, block: Block, /) -> np.ndarray:
        """Return the value that `Neighborhoods.objective` reports."""

    def with_jobs(self, n_jobs: int | None, /) -> Self:
        """Return the same source, searching on so many threads."""


def quantities(source: NeighborSource, features: Any) -> Any:
    """Return the `features` of a lookup that a model may learn from.

    A source that has `n_quantities` follows that many with others, which only it can read.
    """
    count = getattr(source, "n_quantities", None)
    return features if count is None or features is None else features[:, :count]


def parts(count: int, width: int, most: int = _CELLS_AT_ONCE) -> Iterator[slice]:
    """Split `count` queries into slices, so that a slice's (queries, `width`) array stays small."""
    size = min(most, max(1, _CELLS_AT_ONCE // width))
    return (slice(start, start + size) for start in range(0, count, size))
