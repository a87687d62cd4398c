"""Symmetric (oblivious) trees as plain arrays.

All nodes of one level of such a tree ask the same question, so a row's leaf is a binary number:

    leaf = sum over levels l of 2^l * [bin of features[l] > thresholds[l]].

That takes no branch, and one vector instruction serves dozens of rows.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._auto.base_models.trees.binning import Bins
from kstarnn._runtime.compiled import kernel, read_only, step
from kstarnn._runtime.twins import with_twin

MOST_DEPTH = 8  # A leaf's number is one byte.
_ROWS_AT_ONCE = 512  # Their bins stay in the cache.


class Trees(NamedTuple):
    """Trees of one depth, which add to the scores of one output."""

    first_score: int
    features: np.ndarray  # int32 (trees, depth): positions among the binned features.
    thresholds: np.ndarray  # uint8 (trees, depth)
    values: np.ndarray  # float32 (trees, the output's scores, leaves)


class Forest(NamedTuple):
    """A `Scorer`: a constant plus the sum of all the trees."""

    intercept: np.ndarray  # (scores,)
    bins: Bins
    outputs: Sequence[Trees]

    def scores(self, features: np.ndarray) -> np.ndarray:
        scores = np.empty((len(features), len(self.intercept)))
        for start in range(0, len(features), _ROWS_AT_ONCE):
            bins = read_only(self.bins(features[start : start + _ROWS_AT_ONCE]))
            totals = np.zeros((len(self.intercept), bins.shape[1]))
            leaves = np.empty(bins.shape[1], np.uint8)
            for trees in self.outputs:
                splits, thresholds, values = map(read_only, trees[1:])
                _add_tree_scores(
                    bins, splits, thresholds, values, leaves, totals[trees.first_score :]
                )
            scores[start : start + _ROWS_AT_ONCE] = totals.T + self.intercept
        return scores


@step
def find_leaves(
    bins: np.ndarray, features: np.ndarray, thresholds: np.ndarray, leaves: np.ndarray
) -> None:
    """Write each row's leaf in one tree."""
    for row in range(len(leaves)):
        leaves[row] = 0
    for level in range(len(features)):
        column = bins[features[level]]
        threshold = thresholds[level]
        bit = np.uint8(1 << level)
        for row in range(len(leaves)):
            leaves[row] |= bit if column[row] > threshold else np.uint8(0)


@kernel
def _add_trees(
    bins: np.ndarray,
    features: np.ndarray,
    thresholds: np.ndarray,
    values: np.ndarray,
    leaves: np.ndarray,
    totals: np.ndarray,
) -> None:
    for tree in range(len(values)):
        find_leaves(bins, features[tree], thresholds[tree], leaves)
        for score in range(values.shape[1]):
            leaf_values = values[tree, score]
            score_totals = totals[score]
            for row in range(len(leaves)):
                score_totals[row] += leaf_values[leaves[row]]


def _add_trees_in_numpy(
    bins: np.ndarray,
    features: np.ndarray,
    thresholds: np.ndarray,
    values: np.ndarray,
    leaves: np.ndarray,
    totals: np.ndarray,
) -> None:
    n_trees, n_scores, _ = values.shape
    powers_of_two = 1 << np.arange(features.shape[1])
    for row in range(bins.shape[1]):
        row_leaves = (bins[features, row] > thresholds) @ powers_of_two
        terms = np.vstack([totals[:n_scores, row], values[np.arange(n_trees), :, row_leaves]])
        # A cumulative sum adds the trees in order, as the kernel does, and so rounds alike.
        totals[:n_scores, row] = terms.cumsum(axis=0)[-1]


_add_tree_scores = with_twin(
    _add_trees,
    _add_trees_in_numpy,
    lambda bins, features, *_: bins.shape[1] * (10 * features.size + 20_000),
)
