"""Who asks for neighbours, and what is hidden from them: nothing, or their own rows."""

from typing import NamedTuple

import numpy as np

from kstarnn._runtime.threads import thread_count
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block

# Queries in one task. More share the cost of the calls, fewer stay in the cache.
_FEWEST, _MOST = 32, 1024


class Inquiry(NamedTuple):
    """New rows, or else the training rows `sites.apart[chosen]`."""

    unique: UniquePoints
    chosen: np.ndarray | None
    visible: np.ndarray | None  # For each real site: zero if it is hidden from all of them.

    @classmethod
    def of_new_rows(cls, unique: UniquePoints) -> "Inquiry":
        return cls(unique, None, unique.search_weights)

    @property
    def rows(self) -> np.ndarray:
        return self.unique.held_out[self.chosen]

    @property
    def own(self) -> np.ndarray:
        """The site of each row that is held out."""
        return self.unique.of_row[self.rows]

    def skipped(self) -> np.ndarray | None:
        """Return the label that each row's search passes over: its group, or its emptied site."""
        if self.chosen is None:
            return None
        if self.unique.labels is not None:
            return self.unique.labels[self.own]
        return np.where(self.unique.sizes[self.unique.count + self.chosen], -1, self.own)

    def with_remainders(self, block: Block) -> Block:
        """Where a row has found its own site, name what is left of that site without it."""
        assert self.chosen is not None
        owners, remainders = block.owners, self.unique.count + self.chosen
        rows = np.where(block.rows == self.own[owners], remainders[owners], block.rows)
        return block._replace(rows=rows.astype(np.int32))

    def may_see(self, queries: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Whether each of `queries` may use all of the real site beside it in `places`."""
        allowed = np.ones(len(places), bool) if self.visible is None else self.visible[places] > 0
        if self.chosen is None:
            return allowed
        own, labels = self.own[queries], self.unique.labels
        return allowed & (own != places if labels is None else labels[own] != labels[places])


def held_out(
    unique: UniquePoints, folds: np.ndarray, n_jobs: int | None
) -> list[tuple[int, Inquiry]]:
    """Divide the rows `sites.apart` into tasks, each with the view that stands in for them."""
    periods, own_folds = unique.rows.periods, folds[unique.held_out]
    own_periods = np.zeros_like(own_folds) if periods is None else periods[unique.held_out]
    tasks = []
    for period in np.unique(own_periods).tolist():
        visible = unique.search_weights
        if periods is not None:
            visible = np.bincount(unique.of_row, unique.rows.visible(period) > 0)
        for fold in np.unique(own_folds).tolist():
            chosen = np.flatnonzero((own_folds == fold) & (own_periods == period))
            tasks += [(fold, Inquiry(unique, part, visible)) for part in divide(chosen, n_jobs)]
    return tasks


def divide(queries: np.ndarray, n_jobs: int | None) -> list[np.ndarray]:
    size = min(max(-(-len(queries) // thread_count(n_jobs)), _FEWEST), _MOST)
    return [queries[at : at + size] for at in range(0, len(queries), size)]
