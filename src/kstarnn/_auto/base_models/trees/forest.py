"""Symmetric (oblivious) trees as plain arrays.

All nodes of one level of such a tree ask the same question, so a row's leaf is a binary number:

    leaf = sum over levels l of 2^l * [bin of features[l] > thresholds[l]].

That takes no branch, and one vector instruction serves dozens of rows. So does the lookup of the
leaves' values, since those are rounded to eight bits. The rounding also keeps the model file small.
It moves a value by under 1% of its tree's largest, and the errors of different trees cancel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from kstarnn._auto.base_models.trees.binning import Bins
from kstarnn._runtime import byte_lanes
from kstarnn._runtime.compiled import kernel, read_only, step
from kstarnn._runtime.fallbacks import with_fallback

MOST_DEPTH = 8  # A leaf's number is one byte.
_ROWS_AT_ONCE = 1024  # Their bins and their totals stay in the cache.


class Trees(NamedTuple):
    """Trees of one depth, which add to the scores of one output."""

    first_score: int
    features: np.ndarray  # int32 (trees, depth): positions among the binned features.
    thresholds: np.ndarray  # uint8 (trees, depth)
    values: np.ndarray  # float32 (trees, the output's scores, leaves)


class _RoundedTrees(NamedTuple):
    """`Trees`, as the kernel takes them. A value is its entry in `leaves` times its tree's unit."""

    first_score: int
    n_scores: int
    features: np.ndarray
    thresholds: np.ndarray
    leaves: np.ndarray  # int8: flattened, and padded so that a whole vector can be read anywhere.
    units: np.ndarray

    @classmethod
    def of(cls, trees: Trees) -> "_RoundedTrees":
        leaves, exponents = quantize(trees.values)
        padded = np.pad(leaves.ravel(), (0, byte_lanes.WIDTH))
        arrays = trees.features, trees.thresholds, padded, np.ldexp(1.0, exponents)
        return cls(trees.first_score, leaves.shape[1], *map(read_only, arrays))


@dataclass(frozen=True)
class Forest:
    """A `Scorer`: a constant plus the sum of all the trees."""

    intercept: np.ndarray  # (scores,)
    bins: Bins
    outputs: Sequence[Trees]

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the rounded trees, whose padding suits one kind of CPU."""
        return Forest, (self.intercept, self.bins, self.outputs)

    def scores(self, features: np.ndarray) -> np.ndarray:
        scores = np.empty((len(features), len(self.intercept)))
        for start in range(0, len(features), _ROWS_AT_ONCE):
            chunk = features[start : start + _ROWS_AT_ONCE]
            width = len(chunk) + -len(chunk) % byte_lanes.WIDTH
            bins = np.zeros((len(self.bins.features), width), np.uint8)
            bins[:, : len(chunk)] = self.bins(chunk)
            totals = np.zeros((len(self.intercept), width))
            for trees in self._rounded:
                _add_tree_scores(trees, bins, len(chunk), totals)
            scores[start : start + len(chunk)] = totals.T[: len(chunk)] + self.intercept
        return scores

    @cached_property
    def _rounded(self) -> list[_RoundedTrees]:
        return [_RoundedTrees.of(trees) for trees in self.outputs]


def quantize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return int8 leaves, and each tree's exponent: a value is its leaf times 2^exponent.

    The order of a tree's leaves is kept, and quantizing a second time changes nothing.
    """
    largest = np.abs(values).max(axis=(1, 2), initial=2.0**-100).astype(np.float64)
    exponents = np.ceil(np.log2(largest / 127)).astype(np.int8)
    return np.ldexp(values, -exponents[:, None, None]).round().astype(np.int8), exponents


def dequantize(leaves: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    return np.ldexp(leaves.astype(np.float32), exponents[:, None, None])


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
def _add_trees(trees: _RoundedTrees, bins: np.ndarray, n_rows: int, totals: np.ndarray) -> None:
    """Add to `totals`, of shape (scores, rows). It and `bins` are padded to whole vectors."""
    n_trees, depth = trees.features.shape
    width = bins.shape[1]
    for tree in range(n_trees):
        for row in range(0, n_rows, byte_lanes.WIDTH):
            leaves = byte_lanes.zeros()
            for level in range(depth - 1, -1, -1):
                at = trees.features[tree, level] * width + row
                leaves = byte_lanes.append_bit(leaves, bins, at, trees.thresholds[tree, level])
            for score in range(trees.n_scores):
                start = (tree * trees.n_scores + score) << depth
                values = byte_lanes.look_up(trees.leaves, start, start + (1 << depth), leaves)
                at = (trees.first_score + score) * width + row
                byte_lanes.add_multiple(totals, at, values, trees.units[tree])


def _add_trees_in_numpy(
    trees: _RoundedTrees, bins: np.ndarray, n_rows: int, totals: np.ndarray
) -> None:
    n_trees, depth = trees.features.shape
    values = trees.leaves[: -byte_lanes.WIDTH].reshape(n_trees, trees.n_scores, 1 << depth)
    own_totals = totals[trees.first_score : trees.first_score + trees.n_scores]
    for row in range(n_rows):
        leaves = (bins[trees.features, row] > trees.thresholds) @ (1 << np.arange(depth))
        terms = trees.units[:, None] * values[np.arange(n_trees), :, leaves]
        # A cumulative sum adds the trees in order, as the kernel does, and so rounds alike.
        own_totals[:, row] = np.vstack([own_totals[:, row], terms]).cumsum(axis=0)[-1]


_add_tree_scores = with_fallback(
    _add_trees,
    _add_trees_in_numpy,
    lambda trees, bins, n_rows, totals: n_rows * (10 * trees.features.size + 20_000),
)
