"""Boosted trees as plain arrays, scored for many rows at once.

A tree is the list of its splits, parents first. Split k, from 1, moves some rows of an earlier
leaf to leaf k. Replaying each split on every row takes no branch, so one instruction serves 32
rows, which is many times quicker than walking each row down the tree.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._runtime.compiled import kernel, read_only

MOST_EDGES = 254
_ROWS_AT_ONCE = 1024  # Their bins stay in the cache.


class Bins(NamedTuple):
    """Features as bytes: a value's bin is the number of edges below it."""

    features: np.ndarray  # int64 positions
    edges: np.ndarray  # (features, MOST_EDGES + 1), rising; infinity pads

    @classmethod
    def learn(cls, values: np.ndarray, features: np.ndarray) -> "Bins":
        edges = np.full((len(features), MOST_EDGES + 1), np.inf)
        for own, feature in zip(edges, features, strict=True):
            ordered = np.sort(values[:, feature])
            steps = np.flatnonzero(ordered[1:] > ordered[:-1])
            if len(steps) > MOST_EDGES:
                wanted = np.linspace(0, len(ordered), MOST_EDGES + 2)[1:-1]
                steps = np.unique(steps[np.searchsorted(steps, wanted).clip(0, len(steps) - 1)])
            own[: len(steps)] = (ordered[steps] + ordered[steps + 1]) / 2
        return cls(features, edges)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return (features, rows)."""
        out = np.empty((len(self.features), len(values)), np.uint8)
        _find_bins(read_only(values), read_only(self.features), read_only(self.edges), out)
        return out


class Trees(NamedTuple):
    """Any number of trees, one after another."""

    sizes: np.ndarray  # uint8, for each tree: its number of splits.
    scores: np.ndarray  # int32, for each tree: the score that it adds to.
    leaves: np.ndarray  # uint8, for each split: the leaf that it divides.
    features: np.ndarray  # int32, for each split: a position among the binned features.
    cuts: np.ndarray  # uint8, for each split: the last bin that stays.
    values: np.ndarray  # For each leaf. A tree has one more than it has splits.

    @classmethod
    def join(cls, parts: Sequence["Trees"], factor: float = 1.0) -> "Trees":
        """Return the trees of all the parts, with their values times `factor`."""
        joined = cls(*map(np.concatenate, zip(*parts, strict=True)))
        return joined._replace(values=joined.values * factor)

    def __call__(self, bins: np.ndarray, width: int) -> np.ndarray:
        """Return (rows, scores)."""
        out, arrays = np.empty((bins.shape[1], width)), tuple(map(read_only, self))
        for start in range(0, len(out), _ROWS_AT_ONCE):
            own = read_only(bins[:, start : start + _ROWS_AT_ONCE])
            totals = np.zeros((width, own.shape[1]))
            _add_trees(own, arrays, np.empty(own.shape[1], np.uint8), totals)
            out[start : start + _ROWS_AT_ONCE] = totals.T
        return out


class Forest(NamedTuple):
    """The boosted guide."""

    bins: Bins
    trees: Trees


@kernel
def _find_bins(
    values: np.ndarray, features: np.ndarray, edges: np.ndarray, out: np.ndarray
) -> None:
    for at in range(len(features)):
        first = 128
        while first > 1 and edges[at, first - 1] == np.inf:
            first >>= 1
        for row in range(len(values)):
            value, below, stride = values[row, features[at]], 0, first
            while stride:
                below += stride * (edges[at, np.uint64(below + stride - 1)] < value)
                stride >>= 1
            out[at, row] = below


@kernel
def _add_trees(
    bins: np.ndarray, trees: tuple[np.ndarray, ...], places: np.ndarray, totals: np.ndarray
) -> None:
    sizes, scores, leaves, features, cuts, values = trees
    split = 0
    for tree in range(len(sizes)):
        first, own_totals = np.uint64(split + tree), totals[scores[tree]]
        for row in range(len(places)):
            places[row] = 0
        for count in range(1, sizes[tree] + 1):
            own, leaf, cut, new = bins[features[split]], leaves[split], cuts[split], np.uint8(count)
            for row in range(len(places)):
                place = places[row]
                places[row] = new if (place == leaf) & (own[row] > cut) else place
            split += 1
        for row in range(len(places)):
            own_totals[row] += values[first + places[row]]
