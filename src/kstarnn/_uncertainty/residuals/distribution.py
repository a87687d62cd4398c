"""The conditional distribution of one output's residuals, which gives asymmetric intervals.

A residual r = y - center is standardised by the scale model:

    z = r / scale                              if the target has no limit on that side,
    z = -room * log(1 - r / room) / scale      if it has one, where room = limit - center.

The second form is close to the first for small residuals, and sends the limit to infinity, so no
z maps back to an impossible target. The z of held-out rows are put into bins, and oblivious trees
estimate the probability of each bin at a query. Interpolating between the bin edges then gives
the query's quantile function.

The first and last bins are kept for targets that equal a limit exactly. So a point mass, such as
the zeros among insurance claims, remains a point mass.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from kstarnn._neighborhoods.source import parts
from kstarnn._uncertainty.residuals.log_scale import typical_size
from kstarnn._uncertainty.residuals.oblivious_trees import BinnedRows, ObliviousTrees, fit_trees
from kstarnn._uncertainty.residuals.widths import ROUNDING, Covariates

N_DERIVED_COVARIATES = 2
"""The trees' covariates are the centre and the scale, and then the features."""

N_EXPOSURE_COVARIATES = 2
"""Under a log link, the exposure and the expected count come before the features."""

# The quantile levels of the inner bin edges. They are evenly spaced normal scores, so that the
# tails get narrow bins.
_EDGE_LEVELS = special.ndtr(np.linspace(-3.1, 3.1, 29))
# Among duplicate rows, a leave-one-out prediction varies only with the row's own target. So that
# no tree can read the target from them, the centre is rounded to this many typical errors, and
# the log scale to this step. Coarser steps would hide real patterns.
_CENTER_STEP = 0.3
_LOG_SCALE_STEP = 0.2
_MAX_ROOM_USED = 1 - 1e-9  # Keeps z finite for a target at a limit.
_CHUNK_SIZE = 2048  # The CDFs of this many queries stay in the CPU's cache.


@dataclass(frozen=True)
class ResidualDistribution:
    edges: np.ndarray  # The bin edges, as non-decreasing standardised residuals.
    limits: np.ndarray  # The lower and upper limit of the target.
    has_point_mass: np.ndarray  # For each limit, whether any held-out target equals it.
    center_step: float  # The trees see the centre rounded to a multiple of this.
    trees: ObliviousTrees

    def quantiles(
        self, covariates: Covariates, scales: np.ndarray, levels: np.ndarray
    ) -> np.ndarray:
        """Return the target's quantiles, as (queries, levels). A level may lie outside [0, 1]."""
        quantiles = np.empty((len(scales), len(levels)))
        for chunk, functions in self._in_chunks(covariates, scales):
            quantiles[chunk] = np.column_stack([functions.quantile(level) for level in levels])
        return quantiles

    def scores(self, covariates: Covariates, scales: np.ndarray, targets: np.ndarray) -> np.ndarray:
        """Return the nonconformity score of each query's target."""
        chunks = self._in_chunks(covariates, scales)
        return np.concatenate([functions.scores(targets[chunk]) for chunk, functions in chunks])

    def _in_chunks(
        self, covariates: Covariates, scales: np.ndarray
    ) -> Iterator[tuple[slice, "QuantileFunctions"]]:
        for chunk in parts(len(scales), 1, _CHUNK_SIZE):
            centers = covariates.centers[chunk]
            cdfs = self.trees(_tree_inputs(covariates, scales, self.center_step, chunk))
            yield chunk, QuantileFunctions(self, centers, scales[chunk], cdfs)


class QuantileFunctions(NamedTuple):
    """The piecewise-linear quantile function of each of some queries.

    Beyond the levels 0 and 1 it continues with the query's scale as its slope, so that calibration
    can widen an interval as far as it needs to.
    """

    distribution: ResidualDistribution
    centers: np.ndarray
    scales: np.ndarray
    cdfs: np.ndarray  # (queries, edges): the probability below each edge, from 0 to 1.

    def quantile(self, level: float) -> np.ndarray:
        bracket = _bracket(self.cdfs, level)
        levels = _take_from_rows(self.cdfs, bracket)
        return _interpolate(levels, self._targets_at(bracket), level, self.scales)

    def scores(self, targets: np.ndarray) -> np.ndarray:
        """Return the least s for which the quantiles 1 - s and s, or the centre, reach a target.

        That is F(y) for a target above the centre, and 1 - F(y) for one below it.
        """
        edge_targets = self._targets_at(np.arange(len(self.distribution.edges))[:, None]).T
        slopes = 1 / self.scales
        if_above = interpolate_rows(edge_targets, self.cdfs, targets, slopes)
        if_below = interpolate_rows(
            -edge_targets[:, ::-1], 1 - self.cdfs[:, ::-1], -targets, slopes
        )
        off_center = np.abs(targets - self.centers) > ROUNDING * np.abs(self.centers)
        return np.maximum(np.where(targets > self.centers, if_above, if_below), 0) * off_center

    def _targets_at(self, edge_indices: np.ndarray) -> np.ndarray:
        """Return the targets that lie at some bin edges. The last axis runs over the queries."""
        edges = self.distribution.edges
        limits = self.distribution.limits
        targets = _unstandardize(edges[edge_indices], self.centers, self.scales, limits)
        # Both edges of a point mass's bin lie at the limit.
        at_lower, at_upper = self.distribution.has_point_mass
        if at_lower:
            np.copyto(targets, limits[0], where=edge_indices < 2)
        if at_upper:
            np.copyto(targets, limits[1], where=edge_indices >= len(edges) - 2)
        return targets


class HeldOutRows(NamedTuple):
    """The rows from which one output's residual distribution is estimated."""

    covariates: Covariates
    scales: np.ndarray  # The leave-one-out scales.
    targets: np.ndarray
    weights: np.ndarray
    groups: np.ndarray  # Codes from 0. The rows of one group are held out together.


def fit_distribution(
    rows: HeldOutRows, limits: np.ndarray
) -> tuple[ResidualDistribution, np.ndarray]:
    """Return the distribution, and each row's out-of-bag nonconformity score."""
    covariates, scales, targets, weights, groups = rows
    centers = covariates.centers
    standardized = _standardize(targets, centers, scales, limits)
    at_limit = targets[:, None] == limits
    interior = ~at_limit.any(axis=1)
    edges = _bin_edges(standardized[interior], weights[interior])
    n_bins = len(edges) - 1

    # Where many residuals are equal, so are several edges, and the middle bin takes those rows.
    bins = (edges.searchsorted(standardized) + edges.searchsorted(standardized, "right") - 1) // 2
    bins = np.select(at_limit.T, [0, n_bins - 1], bins.clip(1, n_bins - 2))
    counts = np.bincount(bins, weights, n_bins).astype(np.float64)
    # A new residual is equally likely to fall in each of the n + 1 gaps around n old ones.
    counts[1] += 1

    center_step = _CENTER_STEP * typical_size(np.abs(targets - centers))
    inputs = _tree_inputs(covariates, scales, center_step, slice(None))
    n_derived = inputs.shape[1] - covariates.features.shape[1]
    trees, out_of_bag_cdfs = fit_trees(
        BinnedRows(inputs, bins, weights), counts / counts.sum(), groups, n_derived
    )
    distribution = ResidualDistribution(edges, limits, at_limit.any(axis=0), center_step, trees)
    scores = QuantileFunctions(distribution, centers, scales, out_of_bag_cdfs).scores(targets)
    return distribution, scores


def _standardize(
    targets: np.ndarray, centers: np.ndarray, scales: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Return z, as defined at the top of this module."""
    residuals = targets - centers
    rooms = np.where(residuals < 0, *limits) - centers
    used = np.divide(residuals, rooms, out=np.zeros(len(residuals)), where=rooms != 0)
    used = used.clip(max=_MAX_ROOM_USED)
    stretches = np.divide(-np.log1p(-used), used, out=np.ones(len(residuals)), where=used > 0)
    return residuals * stretches / scales


def _unstandardize(
    standardized: np.ndarray, centers: np.ndarray, scales: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Invert `_standardize`. Toward a limit, r = room * (1 - exp(-z * scale / room))."""
    residuals = scales * standardized
    for limit, toward_limit in zip(limits, (standardized < 0, standardized > 0), strict=True):
        if np.isfinite(limit):
            rooms = limit - centers
            with np.errstate(all="ignore"):
                compressed = -rooms * np.expm1(-np.fmin(abs(residuals / rooms), 99))
            residuals = np.where(toward_limit, compressed, residuals)
    return np.clip(centers + residuals, *limits)


def _bin_edges(standardized: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return weighted quantiles, with two more edges at each end for a point mass's bin."""
    if not len(standardized):
        return np.zeros(4)
    order = np.argsort(standardized)
    ranks = np.unique(np.cumsum(weights[order]).searchsorted(_EDGE_LEVELS * weights.sum()))
    margin = np.abs(standardized).mean()
    outer_edges = standardized.min() - margin, standardized.max() + margin
    return np.pad(standardized[order[ranks]], 2, constant_values=outer_edges)


def _tree_inputs(
    covariates: Covariates, scales: np.ndarray, center_step: float, rows: slice
) -> np.ndarray:
    def rounded_log(values: np.ndarray) -> np.ndarray:
        return np.rint(np.log(values / center_step) / _LOG_SCALE_STEP)

    centers = covariates.centers[rows]
    with np.errstate(over="ignore", divide="ignore"):
        derived = [np.rint(centers / center_step), rounded_log(scales[rows])]
        if covariates.exposures is not None:
            exposures = covariates.exposures[rows]
            derived += [exposures, rounded_log(centers * exposures)]
    return np.column_stack([*derived, covariates.features[rows]])


def interpolate_rows(
    xs: np.ndarray, ys: np.ndarray, x: np.ndarray | float, outer_slopes: np.ndarray
) -> np.ndarray:
    """Evaluate each row's piecewise-linear function at `x`. At a jump, take the lower value."""
    bracket = _bracket(xs, np.reshape(x, (-1, 1)))
    return _interpolate(_take_from_rows(xs, bracket), _take_from_rows(ys, bracket), x, outer_slopes)


def _bracket(sorted_rows: np.ndarray, x: np.ndarray | float) -> np.ndarray:
    """Return, as (2, rows), the index of each row's last entry below `x`, and of the next.

    Where `x` lies outside a row, both are the index of the nearer end.
    """
    n_below = np.count_nonzero(sorted_rows < x, axis=1)
    return np.clip([n_below - 1, n_below], 0, sorted_rows.shape[1] - 1)


def _take_from_rows(rows: np.ndarray, indices: np.ndarray) -> np.ndarray:
    return rows[np.arange(len(rows)), indices]


def _interpolate(
    xs: np.ndarray, ys: np.ndarray, x: np.ndarray | float, outer_slopes: np.ndarray
) -> np.ndarray:
    """Interpolate between pairs of points, and extrapolate beyond them with `outer_slopes`."""
    x0, x1 = xs
    y0, y1 = ys
    inside = np.clip(x, x0, x1)
    fractions = np.divide(inside - x0, x1 - x0, out=np.zeros(len(x0)), where=x1 > x0)
    with np.errstate(over="ignore"):
        return np.minimum(y0 + fractions * (y1 - y0), y1) + (x - inside) * outer_slopes
