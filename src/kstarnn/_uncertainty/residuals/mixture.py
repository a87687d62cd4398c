"""The distribution of the target for queries with unknown cells: a mixture over completions.

Each completion's quantiles at fixed levels stand for its distribution. Pooling and sorting them
gives the mixture's quantiles at the same levels. These are tabulated against the nonconformity
score that an ordinary query has at each level, so that one threshold serves both kinds of query.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from kstarnn._uncertainty.residuals.distribution import interpolate_rows

# Evenly spaced normal scores, and both ends. More levels would interpolate better, and cost more.
LEVELS = np.concatenate([[0], special.ndtr(np.linspace(-3, 3, 41)), [1]])
_MASSES = np.diff(np.concatenate([[0], (LEVELS[:-1] + LEVELS[1:]) / 2, [1]]))


class Mixture(NamedTuple):
    """One output's piecewise-linear function from a position to a target, for some queries.

    A position is a quantile level for asymmetric intervals, and a standardized residual for
    symmetric ones. At a threshold t, an interval runs from `2 * middle - t` to t.
    """

    positions: np.ndarray  # One for each of `LEVELS`, symmetric about their middle.
    quantiles: np.ndarray  # (queries, levels)
    scales: np.ndarray  # The slope of each query's function beyond the last positions.

    @classmethod
    def of(
        cls, positions: np.ndarray, weights: np.ndarray, components: np.ndarray, scales: np.ndarray
    ) -> "Mixture":
        """Mix the `components`, which are quantiles of shape (queries, completions, levels)."""
        pooled = components.reshape(len(components), -1)
        order = np.argsort(pooled, axis=1)
        cumulative = np.cumsum(np.outer(weights, _MASSES).ravel()[order], axis=1)
        ranks = np.array([row.searchsorted(LEVELS * row[-1]) for row in cumulative])
        chosen = np.take_along_axis(order, ranks, axis=1)
        return cls(positions, np.take_along_axis(pooled, chosen, axis=1), scales)

    @classmethod
    def join(cls, chunks: Sequence["Mixture"]) -> "Mixture":
        positions, quantiles, scales = zip(*chunks, strict=True)
        return cls(positions[0], np.vstack(quantiles), np.concatenate(scales))

    def at(self, positions: np.ndarray) -> np.ndarray:
        """Return the targets at some positions, as (queries, positions)."""
        return np.column_stack(
            [interpolate_rows(self._table, self.quantiles, one, self.scales) for one in positions]
        )

    def scores(self, targets: np.ndarray, centers: np.ndarray) -> np.ndarray:
        """Return the least threshold whose interval, extended to the center, holds each target."""
        slopes = 1 / self.scales
        if_above = interpolate_rows(self.quantiles, self._table, targets, slopes)
        if_below = interpolate_rows(-self.quantiles[:, ::-1], self._table, -targets, slopes)
        return np.select([targets > centers, targets < centers], [if_above, if_below]).clip(0)

    @property
    def _table(self) -> np.ndarray:
        return np.broadcast_to(self.positions, self.quantiles.shape)
