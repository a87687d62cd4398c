"""The boosted trees of format 2, which were grown leaf by leaf.

A tree is the list of its splits, parents first. Split k, from 1, moves some rows of an earlier
leaf to leaf k. Replaying each split on every row takes no branch.
"""

from typing import NamedTuple

import numpy as np

from kstarnn._auto.base_models.trees.binning import Bins
from kstarnn._runtime.compiled import kernel, read_only

_ROWS_AT_ONCE = 1024  # Their bins stay in the cache.


class LeafwiseTrees(NamedTuple):
    """Any number of trees, one after another."""

    sizes: np.ndarray  # uint8, for each tree: its number of splits.
    scores: np.ndarray  # int32, for each tree: the score that it adds to.
    leaves: np.ndarray  # uint8, for each split: the leaf that it divides.
    features: np.ndarray  # int32, for each split: a position among the binned features.
    cuts: np.ndarray  # uint8, for each split: the last bin that stays.
    values: np.ndarray  # For each leaf. A tree has one more than it has splits.


class LeafwiseForest(NamedTuple):
    """A `Scorer`."""

    bins: Bins
    trees: LeafwiseTrees
    n_scores: int

    def scores(self, features: np.ndarray) -> np.ndarray:
        scores = np.empty((len(features), self.n_scores))
        trees = tuple(map(read_only, self.trees))
        for start in range(0, len(features), _ROWS_AT_ONCE):
            bins = read_only(self.bins(features[start : start + _ROWS_AT_ONCE]))
            totals = np.zeros((self.n_scores, bins.shape[1]))
            _add_trees(bins, trees, np.empty(bins.shape[1], np.uint8), totals)
            scores[start : start + _ROWS_AT_ONCE] = totals.T
        return scores


@kernel
def _add_trees(
    bins: np.ndarray, trees: tuple[np.ndarray, ...], row_leaves: np.ndarray, totals: np.ndarray
) -> None:
    sizes, scores, leaves, features, thresholds, values = trees
    split = 0
    for tree in range(len(sizes)):
        first_value = np.uint64(split + tree)
        score_totals = totals[scores[tree]]
        for row in range(len(row_leaves)):
            row_leaves[row] = 0
        for count in range(1, sizes[tree] + 1):
            column = bins[features[split]]
            divided = leaves[split]
            threshold = thresholds[split]
            new = np.uint8(count)
            for row in range(len(row_leaves)):
                leaf = row_leaves[row]
                row_leaves[row] = new if (leaf == divided) & (column[row] > threshold) else leaf
            split += 1
        for row in range(len(row_leaves)):
            score_totals[row] += values[first_value + row_leaves[row]]
