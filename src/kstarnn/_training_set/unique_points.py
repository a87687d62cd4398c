"""Pool the training rows that lie at one point into a single *unique point*.

For rows i with weights w_i and targets y_i, the unique point has

    total weight W = sum(w_i),    mean target = sum(w_i * y_i) / W.

A weighting that depends only on distance predicts the same from either form. Pooling is quicker,
because a search never cuts a tie and would otherwise return every one of the rows. It also helps a
local Gaussian process, which cannot estimate a slope from neighbours that all lie at one point. See
`duplicates` for how this relates to the other uses of equal rows.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._training_set.row_hashes import hash_rows, match_probability
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Block, Targets

_SAMPLE = 1024  # A larger sample estimates the multiplicity better, and slows every fit.


@dataclass(frozen=True)
class UniquePoints:
    """The assignment of training rows to unique points. Rows of different groups never share one.

    Leaving a row out changes the weight and the mean of its point. So arrays such as
    `total_weights` start with one entry for each of the `count` unique points, and continue with
    one *leave-out point* for each row in `held_out`. That is the row's unique point without the row
    and its duplicates.
    """

    of_row: np.ndarray  # The number of each row's unique point.
    rows: TrainingSet
    unit: float = 1.0  # The row weight that counts as 1.
    held_out: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))

    def without(self, rows: np.ndarray) -> "UniquePoints":
        """Return the same points, followed by a leave-out point for each of `rows`."""
        return replace(self, held_out=rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return UniquePoints, (self.of_row, self.rows, self.unit)

    @cached_property
    def weights(self) -> np.ndarray:
        """Each row's weight divided by `unit`, and clipped so that sums and ratios stay finite."""
        if (given := self.rows.weights) is None:
            return np.ones(len(self.rows))
        with np.errstate(over="ignore"):
            return (given / self.unit).clip(1e-100, 1e100) * (given > 0)

    @cached_property
    def count(self) -> int:
        """The number of unique points, not counting leave-out points."""
        return int(self.of_row.max()) + 1

    @cached_property
    def labels(self) -> np.ndarray | None:
        """A code for each unique point, shared by the points that must be held out together.

        It is None if every point can be held out alone.
        """
        if self.rows.groups is None:
            return (
                None
                if self.rows.duplicates is None
                else _link_duplicates(self.of_row, self.rows.duplicates)
            )
        labels = np.empty(self.count, np.int32)
        labels[self.of_row] = self.rows.groups
        return labels

    @cached_property
    def sizes(self) -> np.ndarray:
        """The number of rows of positive weight at each point."""
        return self._totals(self.weights > 0)

    @cached_property
    def total_weights(self) -> np.ndarray:
        """The sum of the row weights at each point."""
        return self._totals(self.weights).clip(1e-100) * (self.sizes > 0)

    @cached_property
    def search_weights(self) -> np.ndarray | None:
        """The weights by which a search skips points of zero weight, or None if there are none."""
        totals = self.total_weights[: self.count]
        return None if totals.all() else totals

    @cached_property
    def mean_targets(self) -> Targets:
        """The weighted mean of the targets at each point."""
        return self._means(self.rows.targets)

    @cached_property
    def target_range(self) -> np.ndarray:
        """The least and the greatest value of each numeric target."""
        usable = self.rows.targets[self.weights > 0]
        return np.stack([usable.min(axis=0), usable.max(axis=0)])

    def means(self, values: Targets) -> Targets:
        """Return each point's weighted mean of `values`, which has a row for each training row."""
        return self.mean_targets if values is self.rows.targets else self._means(values)

    def variances(self, of_rows: np.ndarray | None) -> np.ndarray:
        """Return the variance of each unique point's mean, sum((w_i / W)^2 * v_i).

        `of_rows` holds the variance v_i of each training row. None stands for ones.
        """
        squares = (self.weights * self._inverse_total_weights[self.of_row]) ** 2
        return np.bincount(self.of_row, squares if of_rows is None else squares * of_rows)

    def expand(self, block: Block) -> Block:
        """Turn neighbourhoods of points into neighbourhoods of training rows.

        A point's weight is divided among its rows in proportion to their row weights.
        """
        leave_out_entries = np.flatnonzero(block.rows >= self.count)
        left_out = np.full(len(block.rows), -1)
        points = block.rows.copy()
        left_out[leave_out_entries] = self.held_out[block.rows[leave_out_entries] - self.count]
        points[leave_out_entries] = self.of_row[left_out[leave_out_entries]]
        members = self._members[points]
        entries = np.repeat(np.arange(len(points)), np.diff(members.indptr))
        per_unit_weight = block.weights * self._inverse_total_weights[block.rows]
        stays = members.indices != left_out[entries]
        if (duplicates := self.rows.duplicates if len(self.held_out) else None) is not None:
            stays &= (
                duplicates[members.indices]
                != np.where(left_out < 0, -1, duplicates[left_out])[entries]
            )
        weights = per_unit_weight[entries] * members.data * stays
        indptr, rows = members.indptr[block.indptr], members.indices.astype(np.int32)
        expanded = block._replace(indptr=indptr, rows=rows, distances=block.distances[entries])
        return expanded._replace(weights=weights).where(weights != 0)

    @cached_property
    def _members(self) -> sparse.csr_array:
        """A (unique points, rows) matrix that holds each row's weight at its point."""
        rows = np.flatnonzero(self.weights)
        shape = (self.count, len(self.of_row))
        return sparse.csr_array((self.weights[rows], (self.of_row[rows], rows)), shape=shape)

    @cached_property
    def _inverse_total_weights(self) -> np.ndarray:
        return 1 / np.where(self.total_weights > 0, self.total_weights, np.inf)

    @cached_property
    def _leaving(self) -> sparse.csr_array:
        """A (held-out rows, rows) indicator of each row and its duplicates at its point."""
        n_rows = len(self.of_row)
        held_out = self.held_out
        if not len(held_out) or (duplicates := self.rows.duplicates) is None:
            parts = np.ones(len(held_out)), held_out, np.arange(len(held_out) + 1)
            return sparse.csr_array(parts, shape=(len(held_out), n_rows))
        pair_codes = np.unique(self.of_row * n_rows + duplicates, return_inverse=True)[1]
        return sparse.csr_array((np.ones(n_rows), (pair_codes, np.arange(n_rows))))[
            pair_codes[held_out]
        ]

    def _totals(self, values: np.ndarray) -> np.ndarray:
        """Sum one value for each row over every unique point and every leave-out point."""
        totals = np.bincount(self.of_row, values)
        return np.concatenate([totals, totals[self.of_row[self.held_out]] - self._leaving @ values])

    def _means(self, values: Targets) -> Targets:
        totals = self._members @ values
        scale = self._inverse_total_weights[:, None]
        if not len(self.held_out):
            return (
                totals * scale if isinstance(totals, np.ndarray) else totals.multiply(scale).tocsr()
            )
        leaving = self._leaving.copy()
        leaving.data = self.weights[leaving.indices]
        left_out_totals = leaving @ values
        parts = [totals, totals[self.of_row[self.held_out]] - left_out_totals]
        if isinstance(values, np.ndarray):
            return np.vstack(parts) * scale
        return sparse.csr_array(sparse.vstack(parts, format="csr") * scale)


def _link_duplicates(of_row: np.ndarray, duplicates: np.ndarray) -> np.ndarray | None:
    """Give one code to the unique points that share duplicates, or return None if none do.

    Duplicates lie at different points if they differ in time or in an identifier, or were added in
    different batches.
    """
    point_of_original = np.empty(duplicates.max() + 1, of_row.dtype)
    point_of_original[duplicates] = of_row
    if (point_of_original[duplicates] == of_row).all():
        return None
    from scipy.sparse.csgraph import connected_components

    shape = (of_row.max() + 1,) * 2
    links = sparse.coo_array(
        (np.ones(len(duplicates)), (of_row, point_of_original[duplicates])), shape=shape
    )
    return connected_components(links, directed=False)[1].astype(np.int32)


def find_unique_points(
    points: np.ndarray, labels: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct (point, label) pairs. Return each one's first row, and each row's number.

    This compares bytes and does not use `hash_rows`. Pooled rows are averaged, so a collision of
    hashes would change a prediction, and the order of the numbers decides ties between points.
    """
    parts = [np.add(points, 0.0, order="C")]  # Adding zero makes -0.0 equal to 0.0.
    parts += [] if labels is None else [labels.astype(np.int64)[:, None]]
    records = np.hstack([part.view(np.uint8) for part in parts])
    keys = records.view(f"V{records.shape[1]}").ravel()
    _, firsts, of_row = np.unique(keys, return_index=True, return_inverse=True)
    return firsts, of_row.astype(np.int64, copy=False)


def typical_multiplicity(points: np.ndarray) -> float:
    """Estimate how many rows equal a row drawn at random, that row included.

    For n rows this is 1 + (n - 1) * p, where p is the chance that two different rows are equal.
    """
    size = min(len(points), _SAMPLE)
    sample = points[np.random.default_rng(0).choice(len(points), size, replace=False)]
    return 1 + float(match_probability(hash_rows(sample))) * (len(points) - 1)
