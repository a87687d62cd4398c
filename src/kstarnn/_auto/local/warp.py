"""The kernel's input transformation, from features x to a point z.

Each feature goes through a monotone linear spline, z_j = w_j(x_j). A few linear projections of
those follow as extra coordinates. Neighbors are the rows whose points are nearest.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kstarnn._auto.splines import PIECES, choose_knots, count_pieces, find_piece
from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, read_only, step
from kstarnn._runtime.fallbacks import with_fallback

# The default warp lies between a feature's own spacing (0) and its ranks (1).
_RANK_SHARE = 0.5
# The distance between the two values of a binary feature, in standard deviations of the others.
# Standardizing it would make a rare value the most important thing about a row.
_BINARY_DISTANCE = 1.5


@dataclass(frozen=True)
class Warp:
    knots: np.ndarray  # (features, pieces + 1), ascending. The last repeats as padding.
    rises: np.ndarray  # (features, pieces): how far the spline climbs over each piece.
    projections: np.ndarray  # (features, extra coordinates)

    @classmethod
    def standardizing(cls, features: np.ndarray) -> "Warp":
        """Give every feature the same variance, and reduce its skew. This uses no target."""
        n_features = features.shape[1]
        knots = np.empty((n_features, PIECES + 1))
        rises = np.zeros((n_features, PIECES))
        for feature in range(n_features):
            values = np.sort(features[:, feature])
            chosen = choose_knots(values)
            knots[feature] = np.pad(chosen, (0, PIECES + 1 - len(chosen)), mode="edge")
            rises[feature, : len(chosen) - 1] = _standardizing_rises(values, chosen)
        return cls(knots, rises, np.empty((n_features, 0)))

    def scaled(self, importances: np.ndarray, ignored: np.ndarray) -> "Warp":
        """Stretch each feature by the root of its importance. Keep the mean squared distance."""
        squares = importances.copy()
        squares[ignored] = 0
        return replace(self, rises=self.rises * np.sqrt(squares / (squares.mean() or 1))[:, None])

    def transform(self, features: np.ndarray) -> np.ndarray:
        """Return the point of each row. Features beyond those with knots play no part."""
        points = np.zeros((len(features), len(self.knots) + self.projections.shape[1]))
        knot_heights = np.zeros(self.knots.shape)
        np.cumsum(self.rises, axis=1, out=knot_heights[:, 1:])
        n_pieces = count_pieces(self.knots)
        inputs = features, self.knots, n_pieces, self.rises, knot_heights, self.projections
        _write_points(*map(read_only, inputs), points)
        return points


@kernel
def _transform(
    features: np.ndarray,
    knots: np.ndarray,
    n_pieces: np.ndarray,
    rises: np.ndarray,
    knot_heights: np.ndarray,
    projections: np.ndarray,
    points: np.ndarray,
) -> None:
    for row in range(len(features)):
        point = points[row]
        for j in range(len(knots)):
            if n_pieces[j] == 0:
                continue
            value = features[row, j]
            piece, fraction = find_piece(knots[j], n_pieces[j], value)
            point[j] = knot_heights[j, piece] + rises[j, piece] * fraction
            # Past the last knot distance still grows, but too slowly to drown the other features.
            low = knots[j, 0]
            high = knots[j, -1]
            excess = value - min(max(value, low), high)
            if excess != 0:
                point[j] = ((excess > 0) + math.asinh(excess / (high - low))) * knot_heights[j, -1]
        for start in range(0, projections.shape[1], lanes.WIDTH):
            _project(point, projections, start)


@step
def _project(point: np.ndarray, projections: np.ndarray, start: int) -> None:
    """Write one vector's worth of a point's extra coordinates, from number `start` on."""
    n_features, n_extra = projections.shape
    sums = lanes.splat(0.0)
    for j in range(n_features):
        weights = lanes.load_until(projections, j * n_extra + start, (j + 1) * n_extra, 0.0)
        sums = sums + weights * point[j]
    for extra in range(start, min(start + lanes.WIDTH, n_extra)):
        point[n_features + extra] = lanes.total(lanes.choose(1 << extra - start, sums, 0.0))


def _transform_in_numpy(
    features: np.ndarray,
    knots: np.ndarray,
    n_pieces: np.ndarray,
    rises: np.ndarray,
    knot_heights: np.ndarray,
    projections: np.ndarray,
    points: np.ndarray,
) -> None:
    n_features = len(knots)
    for j in range(n_features):
        heights = _spline_in_numpy(features[:, j], knots[j], rises[j], knot_heights[j])
        points[:, j] = heights
        points[:, n_features:] += heights[:, None] * projections[j]


def _spline_in_numpy(
    values: np.ndarray, knots: np.ndarray, rises: np.ndarray, knot_heights: np.ndarray
) -> np.ndarray:
    low = knots[0]
    high = knots[-1]
    if low == high:
        return np.zeros(len(values))
    excess = values - values.clip(low, high)
    beyond = np.zeros(len(values))
    # NumPy's own arcsinh rounds differently on some processors.
    beyond[excess != 0] = list(map(math.asinh, excess[excess != 0] / (high - low)))
    heights = ((values > low) + beyond) * knot_heights[-1]
    is_inside = (low < values) & (values < high)
    pieces = np.searchsorted(knots, values[is_inside], side="right") - 1
    fractions = (values[is_inside] - knots[pieces]) / np.diff(knots)[pieces]
    heights[is_inside] = knot_heights[pieces] + rises[pieces] * fractions
    return heights


_write_points = with_fallback(
    _transform,
    _transform_in_numpy,
    lambda features, knots, *_: 60 * len(knots) * (len(features) + 500),
)


def _standardizing_rises(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    def with_unit_variance(heights: np.ndarray) -> np.ndarray:
        return heights / np.interp(values, knots, heights).std()

    if len(knots) <= 2:
        return np.full(len(knots) - 1, _BINARY_DISTANCE)
    ranks = np.searchsorted(values, knots) + np.searchsorted(values, knots, side="right")
    spacing = (knots - knots[0]) / (knots[-1] - knots[0])
    mixed = (1 - _RANK_SHARE) * with_unit_variance(spacing)
    mixed += _RANK_SHARE * with_unit_variance(ranks)
    return np.diff(with_unit_variance(mixed))
