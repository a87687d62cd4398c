"""Interventional TreeSHAP for symmetric trees, from tables.

A symmetric tree sees a row only through its leaf, whose bits answer the tree's questions. A row
that takes the columns S from the query x, and the others from a background row b, lands in the leaf

    (leaf(x) AND m) OR (leaf(b) AND NOT m),

where the mask m has the bits of the levels that ask about S. So the background matters only
through its share in each leaf, and the Shapley values depend only on leaf(x). They are tabulated
once for every leaf, and a query then costs one lookup in each tree, whatever the table's width.
"""

from collections.abc import Sequence
from math import comb
from typing import NamedTuple, Self

import numpy as np

from kstarnn._auto.base_models.trees.forest import Forest, Trees, find_leaves
from kstarnn._runtime.compiled import kernel, read_only


class _Table(NamedTuple):
    """The values of some `Trees`. Of a tree's levels on one column, the first holds its value."""

    columns: np.ndarray  # (trees, depth): the column that each level asks about.
    values: np.ndarray  # float32 (trees, leaves, depth, scores)


class TreeShap(NamedTuple):
    """The exact Shapley values of a `Forest`, to the precision of its leaves."""

    forest: Forest
    tables: Sequence[_Table]

    @classmethod
    def of(
        cls, forest: Forest, owners: np.ndarray, background: np.ndarray, weights: np.ndarray
    ) -> Self:
        """`owners` has the column of each feature. The background's `weights` sum to 1."""
        bins = read_only(forest.bins(background))
        owners = owners[forest.bins.features].astype(np.int64)
        tables = [_table(trees, owners, bins, weights) for trees in forest.outputs]
        return cls(forest, tables)

    def add_values(self, features: np.ndarray, values: np.ndarray) -> None:
        """Add to `values`, which has the shape (rows, columns, scores)."""
        bins = read_only(self.forest.bins(features))
        leaves = np.empty(len(features), np.uint8)
        for trees, table in zip(self.forest.outputs, self.tables, strict=True):
            splits = read_only(trees.features), read_only(trees.thresholds)
            columns, table_values = map(read_only, table)
            _look_up(bins, *splits, columns, table_values, trees.first_score, leaves, values)


def _table(trees: Trees, owners: np.ndarray, bins: np.ndarray, weights: np.ndarray) -> _Table:
    n_trees, n_scores, n_leaves = trees.values.shape
    depth = trees.features.shape[1]
    shares = np.zeros((n_trees, n_leaves))
    splits = read_only(trees.features), read_only(trees.thresholds)
    _add_shares(bins, *splits, read_only(weights), np.empty(len(weights), np.uint8), shares)

    # Shapley's weight s! (n - s - 1)! / n! of a coalition of s of the other columns, out of n.
    coalition_weights = np.zeros((depth + 1, depth + 1))
    for n in range(1, depth + 1):
        coalition_weights[n, :n] = [1 / (n * comb(n - 1, size)) for size in range(n)]

    columns = owners[trees.features]
    values = np.empty((n_trees, n_leaves, depth, n_scores), np.float32)
    scratch = np.empty((2, depth), np.uint64), np.empty((3, n_leaves)), np.empty((depth, n_leaves))
    _tabulate(columns, read_only(trees.values), shares, coalition_weights, scratch, values)
    return _Table(columns, values)


@kernel
def _add_shares(
    bins: np.ndarray,
    features: np.ndarray,
    thresholds: np.ndarray,
    weights: np.ndarray,
    leaves: np.ndarray,
    shares: np.ndarray,
) -> None:
    for tree in range(len(shares)):
        find_leaves(bins, features[tree], thresholds[tree], leaves)
        for row in range(len(leaves)):
            shares[tree, leaves[row]] += weights[row]


@kernel
def _tabulate(
    columns: np.ndarray,
    leaf_values: np.ndarray,
    shares: np.ndarray,
    coalition_weights: np.ndarray,
    scratch: tuple[np.ndarray, ...],
    out: np.ndarray,
) -> None:
    """Apply Shapley's formula to each tree, whose players are its distinct columns."""
    masks = scratch[0][0]
    first_levels = scratch[0][1]
    marginal = scratch[1][0]
    partial_worth = scratch[1][1]
    worth = scratch[1][2]
    totals = scratch[2]
    n_leaves = np.uint64(shares.shape[1])
    for tree in range(len(columns)):
        n_players = 0
        for level in range(columns.shape[1]):
            player = 0
            while (
                player < n_players and columns[tree, first_levels[player]] != columns[tree, level]
            ):
                player += 1
            if player == n_players:
                first_levels[player] = level
                masks[player] = 0
                n_players += 1
            masks[player] |= np.uint64(1 << level)

        for score in range(leaf_values.shape[1]):
            for level in range(len(totals)):
                for leaf in range(n_leaves):
                    totals[level, leaf] = 0.0
            for coalition in range(1 << n_players):
                mask = np.uint64(0)
                size = 0
                for player in range(n_players):
                    if coalition >> player & 1:
                        mask |= masks[player]
                        size += 1
                # The coalition's worth to a query in each leaf: the mean over the background.
                for leaf in range(n_leaves):
                    marginal[leaf] = partial_worth[leaf] = 0.0
                for leaf in range(n_leaves):
                    marginal[leaf & ~mask] += shares[tree, leaf]
                for leaf in range(n_leaves):
                    value = leaf_values[tree, score, leaf]
                    partial_worth[leaf & mask] += marginal[leaf & ~mask] * value
                for leaf in range(n_leaves):
                    worth[leaf] = partial_worth[leaf & mask]
                for player in range(n_players):
                    weight = -coalition_weights[n_players, size]
                    if coalition >> player & 1:
                        weight = coalition_weights[n_players, size - 1]
                    player_totals = totals[first_levels[player]]
                    for leaf in range(n_leaves):
                        player_totals[leaf] += weight * worth[leaf]
            for leaf in range(n_leaves):
                for level in range(len(totals)):
                    out[tree, leaf, level, score] = totals[level, leaf]


@kernel
def _look_up(
    bins: np.ndarray,
    features: np.ndarray,
    thresholds: np.ndarray,
    columns: np.ndarray,
    table: np.ndarray,
    first_score: int,
    leaves: np.ndarray,
    values: np.ndarray,
) -> None:
    for tree in range(len(table)):
        find_leaves(bins, features[tree], thresholds[tree], leaves)
        for level in range(table.shape[2]):
            column = np.uint64(columns[tree, level])
            for score in range(table.shape[3]):
                at = np.uint64(first_score + score)
                for row in range(len(leaves)):
                    values[row, column, at] += table[tree, leaves[row], level, score]
