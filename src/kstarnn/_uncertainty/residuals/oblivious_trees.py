"""An ensemble of oblivious trees that estimates a distribution over ordered bins.

An oblivious tree uses the same split at every node of one depth, so a row's leaf is the binary
number that its answers spell. The bin probabilities of each node are shrunk toward its parent's,

    p_node = (counts_node + m * p_parent) / (n_node + m),

so that a leaf with few rows stays close to its parent. The ensemble averages the cumulative
distribution functions (CDFs) of its trees. Each tree is grown on half of the rows, so every
training row also gets an out-of-bag estimate from the trees that did not see it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

_N_TREES = 32  # More trees give smoother quantiles and slower queries.
_MAX_DEPTH = 6  # A leaf's number must fit in a byte.
_ROWS_PER_LEAF = 48  # Sets the depth. Smaller leaves have less bias and more variance.
_PARENT_WEIGHT = 40.0  # m above: the number of rows that a parent's probabilities are worth.
_N_RANDOM_SPLITS = 12  # The best of these is used at each depth. More would fit the noise.


class ObliviousTrees(NamedTuple):
    columns: np.ndarray  # (trees, depth) int64: the covariate of each split.
    thresholds: np.ndarray  # (trees, depth): a row above the threshold goes right.
    leaf_cdfs: np.ndarray  # (trees, 2 ** depth, bins + 1) float32: the CDF at each bin edge.

    def __call__(self, covariates: np.ndarray) -> np.ndarray:
        """Return each row's CDF at the bin edges, as (rows, bins + 1), rising from 0 to 1."""
        n_trees, n_leaves, n_edges = self.leaf_cdfs.shape
        n_rows = len(covariates)
        by_column = np.ascontiguousarray(covariates.T)
        leaves = np.zeros((n_trees, n_rows), np.uint8)
        for columns, thresholds in zip(self.columns.T, self.thresholds.T, strict=True):
            leaves += leaves + (by_column[columns] > thresholds[:, None])
        # A sparse matrix with a 1 at each row's leaf in each tree adds up the leaves' CDFs.
        tree_offsets = np.arange(n_trees, dtype=np.int32) * n_leaves
        indices = (np.ascontiguousarray(leaves.T) + tree_offsets).ravel()
        indptr = np.arange(n_rows + 1, dtype=np.int32) * n_trees
        ones = np.ones(len(indices), np.float32)
        membership = sparse.csr_array((ones, indices, indptr), (n_rows, n_trees * n_leaves))
        sums = membership @ self.leaf_cdfs.reshape(-1, n_edges)
        return (sums / sums[:, -1:]).astype(np.float64)


class BinnedRows(NamedTuple):
    """The trees' training data: each row's covariates, the bin of its outcome, and its weight."""

    covariates: np.ndarray
    bins: np.ndarray
    weights: np.ndarray


def fit_trees(
    rows: BinnedRows, marginal: np.ndarray, groups: np.ndarray, n_always_tried: int
) -> tuple[ObliviousTrees, np.ndarray]:
    """Return the trees, and the out-of-bag CDF of each row.

    `marginal` has the bin probabilities at the root. `groups` are codes from 0, and each tree is
    grown on half of the groups. The first `n_always_tried` covariates are candidates for every
    split, beside the random ones.
    """
    rng = np.random.default_rng(0)
    n_groups = groups.max(initial=0) + 1
    depth = int(np.log2(np.clip(rows.weights.sum() / _ROWS_PER_LEAF, 1, 2**_MAX_DEPTH)))
    trees = []
    out_of_bag = np.zeros((len(groups), len(marginal) + 1))
    for _ in range(_N_TREES // 2 if depth else 1):
        half = (rng.permutation(n_groups) % 2 == 0)[groups]
        for in_bag in (half, ~half):
            sample = BinnedRows(*(array[in_bag] for array in rows))
            tree = _fit_tree(sample, marginal, depth if in_bag.any() else 0, n_always_tried, rng)
            out_of_bag[~in_bag] += tree(rows.covariates[~in_bag])
            trees.append(tree)
    ensemble = ObliviousTrees(*map(np.concatenate, zip(*trees, strict=True)))
    return ensemble, out_of_bag / out_of_bag[:, -1:]


def _fit_tree(
    rows: BinnedRows,
    marginal: np.ndarray,
    depth: int,
    n_always_tried: int,
    rng: np.random.Generator,
) -> ObliviousTrees:
    """Return an ensemble of one tree."""
    n_rows, n_covariates = rows.covariates.shape
    columns = np.zeros((1, depth), np.int64)
    thresholds = np.zeros((1, depth))
    probabilities = marginal[None]  # (nodes, bins), at the current depth.
    nodes = np.zeros(n_rows, np.intp)
    for level in range(depth):
        # Each candidate split is a covariate, cut at its value in a random row.
        candidates = [*range(n_always_tried), *rng.integers(n_covariates, size=_N_RANDOM_SPLITS)]
        cuts = rows.covariates[rng.integers(n_rows, size=len(candidates)), candidates]
        children = 2 * nodes + (rows.covariates[:, candidates] > cuts).T
        parents = probabilities.repeat(2, axis=0)
        cells_by_split = children * len(marginal) + rows.bins
        counts = np.array(
            [np.bincount(cells, rows.weights, parents.size) for cells in cells_by_split]
        ).reshape(-1, *parents.shape)

        best = _split_gains(counts, parents, marginal).argmax()
        columns[0, level] = candidates[best]
        thresholds[0, level] = cuts[best]
        nodes = children[best]
        probabilities = counts[best] + _PARENT_WEIGHT * parents
        probabilities /= probabilities.sum(axis=1, keepdims=True)
    cdfs = np.pad(probabilities, ((0, 0), (1, 0))).cumsum(axis=1, dtype=np.float32)
    return ObliviousTrees(columns, thresholds, cdfs[None])


def _split_gains(counts: np.ndarray, parents: np.ndarray, marginal: np.ndarray) -> np.ndarray:
    """Return, for each split, an Anderson-Darling distance of the children from their parents.

    `counts` is (splits, children, bins). Dividing by F (1 - F) gives weight to the tails, where
    the ends of an interval lie, and the 0.02 keeps the outermost bins from dominating.
    """
    totals = counts.sum(axis=2, keepdims=True)
    cdf = marginal.cumsum()
    deviations = (counts - totals * parents).cumsum(axis=2)
    return (deviations**2 / (totals + _PARENT_WEIGHT) / (cdf * (1 - cdf) + 0.02)).sum(axis=(1, 2))
