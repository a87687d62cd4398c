"""Copies of a point, pooled into one *site* that has all their weight and their mean target.

Kriging gives the same answer either way, but its cost is the cube of the number of neighbours,
and a neighbourhood full of copies would see no slope.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._estimators.rows import Rows
from kstarnn._search.copies import find_sites
from kstarnn._weights.blocks import Block, Targets


@dataclass(frozen=True)
class Sites:
    """Which site each training row belongs to. Rows of different groups never share one.

    To leave a row out, its site must shrink. So after the real sites comes one *remainder* for
    each of the rows `apart`: that row's site without it.
    """

    of_row: np.ndarray
    rows: Rows
    unit: float  # The row weight that counts as 1.
    apart: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def without(self, rows: np.ndarray) -> "Sites":
        """Add a remainder for each of `rows`."""
        return replace(self, apart=rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sites, (self.of_row, self.rows, self.unit)

    @cached_property
    def weights(self) -> np.ndarray:
        """The weight of each row, in units, within limits that keep sums and ratios finite."""
        if (given := self.rows.weights) is None:
            return np.ones(len(self.rows))
        with np.errstate(over="ignore"):
            return (given / self.unit).clip(1e-100, 1e100) * (given > 0)

    @cached_property
    def count(self) -> int:
        """The number of real sites."""
        return int(self.of_row.max()) + 1

    @cached_property
    def labels(self) -> np.ndarray | None:
        """The group of each real site."""
        if self.rows.groups is None:
            return None
        labels = np.empty(self.count, np.int32)
        labels[self.of_row] = self.rows.groups
        return labels

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows of positive weight."""
        return self._totals(self.weights > 0)

    @cached_property
    def masses(self) -> np.ndarray:
        """The total weight."""
        return self._totals(self.weights).clip(1e-100) * (self.sizes > 0)

    @cached_property
    def search_weights(self) -> np.ndarray | None:
        """What a search needs to pass over the sites that have no weight, if there are any."""
        masses = self.masses[: self.count]
        return None if masses.all() else masses

    @cached_property
    def mean_targets(self) -> Targets:
        return self._means(self.rows.targets)

    @cached_property
    def target_range(self) -> np.ndarray:
        """The least and the greatest value of each numeric target."""
        usable = self.rows.targets[self.weights > 0]
        return np.stack([usable.min(axis=0), usable.max(axis=0)])

    def means(self, values: Targets) -> Targets:
        """Average one row of values for each training row into one for each site."""
        return self.mean_targets if values is self.rows.targets else self._means(values)

    def expand(self, block: Block) -> Block:
        """Share each site's weight among its rows."""
        beyond = np.flatnonzero(block.rows >= self.count)
        left_out, sites = np.full(len(block.rows), -1), block.rows.copy()
        left_out[beyond] = self.apart[block.rows[beyond] - self.count]
        sites[beyond] = self.of_row[left_out[beyond]]
        members = self._members[sites]
        entries = np.repeat(np.arange(len(sites)), np.diff(members.indptr))
        per_mass = block.weights * self._inverse_masses[block.rows]
        weights = per_mass[entries] * members.data * (members.indices != left_out[entries])
        indptr, rows = members.indptr[block.indptr], members.indices.astype(np.int32)
        whole = block._replace(indptr=indptr, rows=rows, distances=block.distances[entries])
        return keep(whole._replace(weights=weights), weights != 0)

    @cached_property
    def _members(self) -> sparse.csr_array:
        rows = np.flatnonzero(self.weights)
        shape = (self.count, len(self.of_row))
        return sparse.csr_array((self.weights[rows], (self.of_row[rows], rows)), shape=shape)

    @cached_property
    def _inverse_masses(self) -> np.ndarray:
        return 1 / np.where(self.masses > 0, self.masses, np.inf)

    def _totals(self, values: np.ndarray) -> np.ndarray:
        totals = np.bincount(self.of_row, values)
        return np.concatenate([totals, totals[self.of_row[self.apart]] - values[self.apart]])

    def _means(self, values: Targets) -> Targets:
        totals, scale = self._members @ values, self._inverse_masses[:, None]
        own = values[self.apart] * self.weights[self.apart, None]
        parts = [totals, totals[self.of_row[self.apart]] - own]
        if isinstance(values, np.ndarray):
            return np.vstack(parts) * scale
        return sparse.csr_array(sparse.vstack(parts, format="csr") * scale)


def pool(features: np.ndarray, groups: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the features of each site, and each row's site."""
    labels = np.zeros(len(features), np.int32) if groups is None else groups
    firsts, of_row = find_sites(features + 0.0, labels)  # Adding zero makes -0.0 equal to 0.0.
    return features[firsts], of_row.astype(np.int64, copy=False)


def keep(block: Block, mask: np.ndarray) -> Block:
    """Keep the entries under `mask`."""
    chosen = np.flatnonzero(mask)
    return block._replace(
        indptr=np.searchsorted(chosen, block.indptr),
        rows=block.rows[chosen],
        distances=block.distances[chosen],
        weights=block.weights[chosen] if block.weights.size else block.weights,
    )
