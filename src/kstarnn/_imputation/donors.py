"""Finding a query's nearest donors: the training rows that have a value in the target column.

The squared distance from a query x to a donor z is

    sum_j r_j * ((x_j - z_j)^2 + v_j / 2) + r_linear * (linear(x) - linear(z))^2.

The sum is over the coordinates that the query has, and the r are learned relevances. Where the
donor lacks a coordinate, z_j is its conditional mean under the Gaussian and v_j its conditional
variance; otherwise v_j is 0. `linear` is the Gaussian's regression of the target on the query's
coordinates.

A search index needs complete points. So it is given both sides completed by the Gaussian, and
returns a shortlist, on which the distance above is then computed. A query that lacks an
informative column finds every donor nearer, and so k*-NN gives it more neighbours.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._imputation.encoders import Encoder
from kstarnn._imputation.gaussian import Gaussian
from kstarnn._neighborhoods.nearest import find_nearest
from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._search.choose import build_index
from kstarnn._weights.blocks import Block
from kstarnn._weights.weighting import KStar

_SHORTLIST_SIZE = 96  # Half as many take half the time, and add about 0.7% to the error.
# The fraction of a conditional variance that counts as squared distance. More would pass over
# incomplete donors, and less would trust their completed values as if they were observed.
_VARIANCE_PENALTY = 0.5
# A search returns all the rows that tie, so equal donors are set apart by up to this squared
# distance. Multiples of the golden ratio, modulo 1, spread them evenly.
_TIE_BREAK = 1e-3
_GOLDEN_RATIO = 0.6180339887498949


class CompletedColumns:
    """Some columns of the training rows, encoded, with missing values completed by a Gaussian."""

    def __init__(self, encoders: Sequence[Encoder], values: np.ndarray, gaussian: Gaussian) -> None:
        self.encoders = encoders
        self.values = values
        self.gaussian = gaussian
        widths = [encoder.width for encoder in encoders]
        self.column_of = np.repeat(np.arange(len(encoders)), widths)  # For each coordinate.
        means, variances, _ = gaussian.condition(encode(encoders, values))
        self.points = means.astype(np.float32)
        self.warped = self.warp(means)
        self.penalties = (_VARIANCE_PENALTY * variances).astype(np.float32)

    def warp(self, points: np.ndarray) -> np.ndarray:
        """Return the coordinates in which distances are measured."""
        warped = [
            encoder.warp(points[:, self.column_of == column])
            for column, encoder in enumerate(self.encoders)
        ]
        return np.hstack(warped, dtype=np.float32)


def encode(encoders: Sequence[Encoder], values: np.ndarray) -> np.ndarray:
    """Return the coordinates of all the columns of `values`, side by side."""
    pairs = zip(encoders, values.T, strict=True)
    return np.hstack([encoder.encode(column) for encoder, column in pairs])


class Shortlist(NamedTuple):
    """The nearest donors of some queries."""

    linear_estimates: np.ndarray  # (queries, target coordinates): linear(x).
    rows: np.ndarray  # (queries, donors)
    # (queries, donors, coordinates + 1): the terms of the squared distance, before the relevances.
    squared_differences: np.ndarray
    # (2, queries, donors, target coordinates). For a donor z with the value y, the first is
    # y - linear(x), and the second is the donor's residual, y - linear(z).
    deviations: np.ndarray

    def distances(self, relevances: np.ndarray) -> np.ndarray:
        """Return (queries, donors), given a relevance for each term of the squared distance."""
        terms = self.squared_differences.reshape(-1, len(relevances))
        squared = terms @ relevances.astype(np.float32)
        return np.sqrt(squared.reshape(self.rows.shape) + 1e-12, dtype=np.float64)

    def corrections(self, weights: np.ndarray) -> np.ndarray:
        """Return the weighted mean over the donors of each of the two deviations."""
        return (weights[:, None, :] @ self.deviations)[:, :, 0]


def kstar_margins(distances: np.ndarray) -> np.ndarray:
    """Return max(radius - distance, 0), to which the k*-NN weights of a query are proportional."""
    n_queries, n_donors = distances.shape
    indptr = np.arange(n_queries + 1) * n_donors
    entries = (np.zeros(distances.size, np.int32), distances.ravel(), NO_FLOATS)
    block = Block(np.arange(n_queries), indptr, *entries, np.full(n_queries, np.inf))
    return np.maximum(KStar(1.0).weigh(block, None).radius[:, None] - distances, 0)


class DonorIndex:
    """A search index over the donors of the column `target`, under one metric.

    `relevance` has a value for each column, and a last one for the linear estimate. Its overall
    size plays the part of the ratio of k*-NN, which is therefore fixed at 1.
    """

    def __init__(self, table: CompletedColumns, target: int, relevance: np.ndarray) -> None:
        self.table = table
        self.target = target
        self.rows = np.flatnonzero(~np.isnan(table.values[:, target]))
        self._target_coordinates = np.flatnonzero(table.column_of == target)
        self.term_relevances = relevance[np.append(table.column_of, -1)]
        self.term_relevances[self._target_coordinates] = 0
        self._slopes = table.gaussian.regression_slopes(self._target_coordinates)
        tie_breaks = _TIE_BREAK * (np.arange(len(self.rows)) * _GOLDEN_RATIO % 1)
        penalties = table.penalties[self.rows] @ self.term_relevances[:-1] + tie_breaks
        points = self._embed(table.points[self.rows], table.warped[self.rows], penalties)
        self._index = build_index(points, n_jobs=1)

    def shortlist(self, values: np.ndarray, leave_out: np.ndarray | None = None) -> Shortlist:
        """Find the nearest donors of some rows, whose value in the target column is ignored.

        If the rows are donors themselves, `leave_out` gives their positions in `self.rows`.
        """
        table = self.table
        targets = self._target_coordinates
        queries = encode(table.encoders, values)
        queries[:, targets] = np.nan
        completed, _, slopes = table.gaussian.condition(queries, targets)
        warped = table.warp(completed)
        points = self._embed(completed, warped, np.zeros(len(queries)))
        size = min(_SHORTLIST_SIZE, len(self.rows) - (leave_out is not None))
        donors = self.rows[find_nearest(self._index, points, size, leave_out, n_jobs=1)[1]]

        differences = table.points.take(donors, axis=0) - completed.astype(np.float32)[:, None]
        linear_differences = differences @ slopes.astype(np.float32)
        from_estimate = differences[:, :, targets]
        residuals = from_estimate - linear_differences
        deviations = np.stack([from_estimate, residuals], dtype=np.float64)

        # The array of differences is large, so its memory is reused.
        terms = np.subtract(table.warped.take(donors, axis=0), warped[:, None], out=differences)
        terms *= terms
        terms += table.penalties.take(donors, axis=0)
        terms *= ~np.isnan(queries)[:, None]
        linear_term = (linear_differences**2).sum(axis=2, keepdims=True)
        terms = np.concatenate([terms, linear_term], axis=2)
        return Shortlist(completed[:, targets], donors, terms, deviations)

    def _embed(self, points: np.ndarray, warped: np.ndarray, penalties: np.ndarray) -> np.ndarray:
        """Return points whose Euclidean distances equal the metric's, for a complete query.

        A donor's penalty becomes one more coordinate, in which every query is 0.
        """
        roots = np.sqrt(self.term_relevances)
        coordinates = np.delete(warped * roots[:-1], self._target_coordinates, axis=1)
        linear = points @ self._slopes * roots[-1]
        return np.hstack([coordinates, linear, np.sqrt(penalties)[:, None]], dtype=np.float32)
