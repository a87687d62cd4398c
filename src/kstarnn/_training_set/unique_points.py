"""Copies of a point, pooled into one *site* that has all their weight and their mean target.

Every weighting gives the same answer either way. But no search may cut a tie, so each query would
meet every copy, and a neighbourhood full of copies would show kriging no slope.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Block, Targets

_SAMPLE = 1024


@dataclass(frozen=True)
class UniquePoints:
    """Which site each training row belongs to. Rows of different groups never share one.

    To leave a row out, its site must shrink. So after the real sites comes one *remainder* for
    each of the rows `held_out`: that row's site without it and its copies.
    """

    of_row: np.ndarray
    rows: TrainingSet
    unit: float = 1.0  # The row weight that counts as 1.
    held_out: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def without(self, rows: np.ndarray) -> "UniquePoints":
        """Add a remainder for each of `rows`."""
        return replace(self, held_out=rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return UniquePoints, (self.of_row, self.rows, self.unit)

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
        """For each real site, a code that it shares with those that must go out with it."""
        if self.rows.groups is None:
            return (
                None if self.rows.duplicates is None else _linked(self.of_row, self.rows.duplicates)
            )
        labels = np.empty(self.count, np.int32)
        labels[self.of_row] = self.rows.groups
        return labels

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows of positive weight."""
        return self._totals(self.weights > 0)

    @cached_property
    def total_weights(self) -> np.ndarray:
        """The total weight."""
        return self._totals(self.weights).clip(1e-100) * (self.sizes > 0)

    @cached_property
    def search_weights(self) -> np.ndarray | None:
        """What a search needs to pass over the sites that have no weight, if there are any."""
        masses = self.total_weights[: self.count]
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

    def variances(self, of_rows: np.ndarray | None) -> np.ndarray:
        """Return the variance of each real site's mean, given each row's. None stands for ones."""
        squares = (self.weights * self._inverse_masses[self.of_row]) ** 2
        return np.bincount(self.of_row, squares if of_rows is None else squares * of_rows)

    def expand(self, block: Block) -> Block:
        """Share each site's weight among its rows."""
        beyond = np.flatnonzero(block.rows >= self.count)
        left_out, unique = np.full(len(block.rows), -1), block.rows.copy()
        left_out[beyond] = self.held_out[block.rows[beyond] - self.count]
        unique[beyond] = self.of_row[left_out[beyond]]
        members = self._members[unique]
        entries = np.repeat(np.arange(len(unique)), np.diff(members.indptr))
        per_mass = block.weights * self._inverse_masses[block.rows]
        stays = members.indices != left_out[entries]
        if (copies := self.rows.duplicates if len(self.held_out) else None) is not None:
            stays &= (
                copies[members.indices] != np.where(left_out < 0, -1, copies[left_out])[entries]
            )
        weights = per_mass[entries] * members.data * stays
        indptr, rows = members.indptr[block.indptr], members.indices.astype(np.int32)
        whole = block._replace(indptr=indptr, rows=rows, distances=block.distances[entries])
        return whole._replace(weights=weights).where(weights != 0)

    @cached_property
    def _members(self) -> sparse.csr_array:
        rows = np.flatnonzero(self.weights)
        shape = (self.count, len(self.of_row))
        return sparse.csr_array((self.weights[rows], (self.of_row[rows], rows)), shape=shape)

    @cached_property
    def _inverse_masses(self) -> np.ndarray:
        return 1 / np.where(self.total_weights > 0, self.total_weights, np.inf)

    @cached_property
    def _leaving(self) -> sparse.csr_array:
        """For each of the rows `held_out`, the rows that leave its site: itself, and its copies."""
        count, apart = len(self.of_row), self.held_out
        if not len(apart) or (copies := self.rows.duplicates) is None:
            parts = np.ones(len(apart)), apart, np.arange(len(apart) + 1)
            return sparse.csr_array(parts, shape=(len(apart), count))
        units = np.unique(self.of_row * count + copies, return_inverse=True)[1]
        return sparse.csr_array((np.ones(count), (units, np.arange(count))))[units[apart]]

    def _totals(self, values: np.ndarray) -> np.ndarray:
        totals = np.bincount(self.of_row, values)
        return np.concatenate([totals, totals[self.of_row[self.held_out]] - self._leaving @ values])

    def _means(self, values: Targets) -> Targets:
        totals, scale = self._members @ values, self._inverse_masses[:, None]
        if not len(self.held_out):
            return (
                totals * scale if isinstance(totals, np.ndarray) else totals.multiply(scale).tocsr()
            )
        leaving = self._leaving.copy()
        leaving.data = self.weights[leaving.indices]
        own = leaving @ values
        parts = [totals, totals[self.of_row[self.held_out]] - own]
        if isinstance(values, np.ndarray):
            return np.vstack(parts) * scale
        return sparse.csr_array(sparse.vstack(parts, format="csr") * scale)


def _linked(of_row: np.ndarray, copies: np.ndarray) -> np.ndarray | None:
    """Join the sites of copies that lie apart: in time, by a serial number, or in two batches."""
    of_copy = np.empty(copies.max() + 1, of_row.dtype)
    of_copy[copies] = of_row
    if (of_copy[copies] == of_row).all():
        return None
    from scipy.sparse.csgraph import connected_components

    shape = (of_row.max() + 1,) * 2
    links = sparse.coo_array((np.ones(len(copies)), (of_row, of_copy[copies])), shape=shape)
    return connected_components(links, directed=False)[1].astype(np.int32)


def find_unique_points(
    points: np.ndarray, labels: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct (point, label) pairs. Return a row of each, and each row's number."""
    parts = [np.add(points, 0.0, order="C")]  # Adding zero makes -0.0 equal to 0.0.
    parts += [] if labels is None else [labels.astype(np.int64)[:, None]]
    records = np.hstack([part.view(np.uint8) for part in parts])
    keys = records.view(f"V{records.shape[1]}").ravel()
    _, firsts, of_row = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, of_row.astype(np.int64, copy=False)


def typical_multiplicity(points: np.ndarray) -> float:
    """Estimate how many rows equal a row drawn at random."""
    size = min(len(points), _SAMPLE)
    sample = points[np.random.default_rng(0).choice(len(points), size, replace=False)]
    # Copies agree in any sum of columns, and a few rows that only seem to do no harm.
    with np.errstate(over="ignore", invalid="ignore"):
        keys = (sample * np.sqrt(np.arange(2.0, 2 + sample.shape[1]))).sum(axis=1)
    counts = np.unique(keys, return_counts=True)[1]
    return 1 + float(counts @ (counts - 1)) / max(size * (size - 1), 1) * (len(points) - 1)
