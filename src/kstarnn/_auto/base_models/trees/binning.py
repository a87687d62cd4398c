"""Features as bytes, for trees. A value's bin is the number of edges below it."""

from typing import NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, read_only
from kstarnn._runtime.fallbacks import with_fallback

MOST_EDGES = 254
_BLOCK = 256 // lanes.WIDTH  # Edges in a block. One vector holds the last edge of every block.


class Bins(NamedTuple):
    features: np.ndarray  # int64: the features that are binned.
    edges: np.ndarray  # (features, MOST_EDGES + 1), ascending, and padded with infinity.

    @classmethod
    def learn(cls, values: np.ndarray, features: np.ndarray) -> "Bins":
        """Put edges midway between distinct values, at quantiles if there are too many."""
        edges = np.full((len(features), MOST_EDGES + 1), np.inf)
        for feature_edges, feature in zip(edges, features, strict=True):
            ordered = np.sort(values[:, feature])
            steps = np.flatnonzero(ordered[1:] > ordered[:-1])
            if len(steps) > MOST_EDGES:
                ranks = np.linspace(0, len(ordered), MOST_EDGES + 2)[1:-1]
                steps = np.unique(steps[np.searchsorted(steps, ranks).clip(0, len(steps) - 1)])
            feature_edges[: len(steps)] = (ordered[steps] + ordered[steps + 1]) / 2
        return cls(features, edges)

    @property
    def n_edges(self) -> np.ndarray:
        return np.isfinite(self.edges).sum(axis=1)

    def take(self, chosen: np.ndarray) -> "Bins":
        return Bins(self.features[chosen], self.edges[chosen])

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return the bins, in an array of shape (features, rows)."""
        bins = np.empty((len(self.features), len(values)), np.uint8)
        _write_bins(read_only(values), read_only(self.features), read_only(self.edges), bins)
        return bins


@kernel
def _find_bins(
    values: np.ndarray, features: np.ndarray, edges: np.ndarray, bins: np.ndarray
) -> None:
    """Count the edges below each value, without branches.

    The edges are taken in blocks. One comparison counts the blocks that lie wholly below the value,
    and a few more count the edges below it in the next block.
    """
    for at in range(len(features)):
        own_edges = edges[at]
        block_ends = lanes.splat(np.inf)
        for block in range(len(own_edges) // _BLOCK):
            block_ends = lanes.choose(1 << block, own_edges[(block + 1) * _BLOCK - 1], block_ends)
        column = values[:, features[at]]
        for row in range(len(column)):
            first = _BLOCK * lanes.count_bits(lanes.below(block_ends, column[row]))
            count = first
            for start in range(0, _BLOCK, lanes.WIDTH):
                some = lanes.load_until(own_edges, first + start, first + _BLOCK - 1, np.inf)
                count += lanes.count_bits(lanes.below(some, column[row]))
            bins[at, row] = count


def _find_bins_in_numpy(
    values: np.ndarray, features: np.ndarray, edges: np.ndarray, bins: np.ndarray
) -> None:
    for at, feature in enumerate(features):
        column = values[:, feature]
        bins[at] = np.where(np.isnan(column), 0, np.searchsorted(edges[at], column))


_write_bins = with_fallback(
    _find_bins,
    _find_bins_in_numpy,
    lambda values, features, *_: 30 * len(features) * (len(values) + 100),
)
