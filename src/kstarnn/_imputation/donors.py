"""The rows that have a value in one column, and the nearest of them to rows that lack it.

An index takes whole points, so it gets both sides completed by the Gaussian, and returns a
shortlist. That is measured again in only the coordinates that the query has. A query that lacks
a telling column thus finds every donor nearer, and k* gives it more neighbours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._imputation.axes import Axes
from kstarnn._imputation.gaussian import Gaussian
from kstarnn._neighborhoods.nearest import find_nearest
from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._search.choose import build_index
from kstarnn._weights.blocks import Block
from kstarnn._weights.weighting import KStar

SHORTLIST = 96  # Half as many take half the time, and add about 0.7% to the error.
_DOUBT = 0.5  # The share of a donor's guessed coordinate's variance that counts as distance.
_TIE_BREAK, _GOLDEN = 1e-3, 0.6180339887498949


class Panel:
    """Some columns of the training rows, with their gaps completed by a Gaussian."""

    def __init__(self, axes: Sequence[Axes], values: np.ndarray, gaussian: Gaussian) -> None:
        self.axes, self.values, self.gaussian = axes, values, gaussian
        self.owners = np.repeat(np.arange(len(axes)), [one.width for one in axes])
        means, variances, _ = gaussian.condition(encode(axes, values))
        self.points, self.warped = means.astype(np.float32), self.warp(means)
        self.doubts = (_DOUBT * variances).astype(np.float32)

    def warp(self, points: np.ndarray) -> np.ndarray:
        parts = [one.warp(points[:, self.owners == at]) for at, one in enumerate(self.axes)]
        return np.hstack(parts, dtype=np.float32)


def encode(axes: Sequence[Axes], values: np.ndarray) -> np.ndarray:
    return np.hstack([one.encode(column) for one, column in zip(axes, values.T, strict=True)])


class NearestDonors(NamedTuple):
    """Each query's nearest donors. The *guide* is the Gaussian's estimate of the target."""

    guide: np.ndarray  # (queries, target coordinates)
    rows: np.ndarray  # (queries, donors)
    squares: np.ndarray  # (queries, donors, coordinates + 1): the last is the guide's
    # (2, queries, donors, target coordinates). The donor's value less the query's guide, then
    # the same once that value is carried along the guide's slopes to the query.
    offers: np.ndarray

    def distances(self, scales: np.ndarray) -> np.ndarray:
        squared = self.squares.reshape(-1, len(scales)) @ scales.astype(np.float32)
        return np.sqrt(squared.reshape(self.rows.shape) + 1e-12, dtype=np.float64)

    def corrections(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted mean of each kind of offer."""
        return (weights[:, None, :] @ self.offers)[:, :, 0]


def margins(distances: np.ndarray) -> np.ndarray:
    """Return how far each donor lies inside its query's k* radius. Weights are proportional."""
    count, size = distances.shape
    entries = (np.zeros(distances.size, np.int32), distances.ravel(), NO_FLOATS)
    block = Block(np.arange(count), np.arange(count + 1) * size, *entries, np.full(count, np.inf))
    return np.maximum(KStar(1.0).weigh(block, None).radius[:, None] - distances, 0)


class Donors:
    """The donors of a panel's column `target`, under one metric.

    `relevance` multiplies the squared gap of each column, and then that of the guide. Its overall
    size stands for the ratio of k*.
    """

    def __init__(self, panel: Panel, target: int, relevance: np.ndarray) -> None:
        self.panel, self.target = panel, target
        self.rows = np.flatnonzero(~np.isnan(panel.values[:, target]))
        self._own = np.flatnonzero(panel.owners == target)
        self.scales = relevance[np.append(panel.owners, -1)]
        self.scales[self._own] = 0
        self._slopes = full_slopes(panel.gaussian, self._own)
        # No search cuts a tie, so copies of a row are set slightly apart.
        apart = _TIE_BREAK * (np.arange(len(self.rows)) * _GOLDEN % 1)
        doubt = panel.doubts[self.rows] @ self.scales[:-1] + apart
        points = self._place(panel.points[self.rows], panel.warped[self.rows], doubt)
        self._index = build_index(points, n_jobs=1)

    def shortlist(self, values: np.ndarray, own: np.ndarray | None = None) -> NearestDonors:
        """Look up rows as if they lacked the target. `own` gives their places among the donors."""
        panel, rows = self.panel, encode(self.panel.axes, values)
        rows[:, self._own] = np.nan
        means, _, slopes = panel.gaussian.condition(rows, self._own)
        warped, guide = panel.warp(means), means[:, self._own]
        points = self._place(means, warped, np.zeros(len(rows)))
        size = min(SHORTLIST, len(self.rows) - (own is not None))
        found = self.rows[find_nearest(self._index, points, size, own, n_jobs=1)[1]]

        gaps = panel.points.take(found, axis=0) - means.astype(np.float32)[:, None]
        drifts, rises = gaps @ slopes.astype(np.float32), gaps[:, :, self._own]
        np.subtract(panel.warped.take(found, axis=0), warped[:, None], out=gaps)
        gaps *= gaps
        gaps += panel.doubts.take(found, axis=0)
        gaps *= ~np.isnan(rows)[:, None]
        squares = np.concatenate([gaps, (drifts**2).sum(axis=2, keepdims=True)], axis=2)
        return NearestDonors(
            guide, found, squares, np.stack([rises, rises - drifts], dtype=np.float64)
        )

    def _place(self, points: np.ndarray, warped: np.ndarray, doubt: np.ndarray) -> np.ndarray:
        roots = np.sqrt(self.scales)
        columns = np.delete(warped * roots[:-1], self._own, axis=1)
        parts = [columns, points @ self._slopes * roots[-1], np.sqrt(doubt)[:, None]]
        return np.hstack(parts, dtype=np.float32)


def full_slopes(gaussian: Gaussian, targets: np.ndarray) -> np.ndarray:
    """Return the guide's slopes for a row that lacks nothing else."""
    row = gaussian.mean[None].copy()
    row[:, targets] = np.nan
    return gaussian.condition(row, targets).slopes[0]
