"""The kernel's input transformation, from features x to a point z.

Each feature goes through a monotone linear spline, z_j = w_j(x_j). A few linear projections of
those follow as extra coordinates. Neighbors are the rows whose points are nearest.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from kstarnn._auto.splines import PIECES, choose_knots
from kstarnn._runtime.compiled import kernel, read_only, step
from kstarnn._runtime.twins import with_twin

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
        knots, rises, projections = map(read_only, (self.knots, self.rises, self.projections))
        _write_points(read_only(features), knots, rises, projections, points)
        return points


@kernel
def _transform(
    features: np.ndarray,
    knots: np.ndarray,
    rises: np.ndarray,
    projections: np.ndarray,
    points: np.ndarray,
) -> None:
    n_features = len(knots)
    for row in range(len(features)):
        for j in range(n_features):
            points[row, j] = height = _spline(features[row, j], knots[j], rises[j])
            for extra in range(projections.shape[1]):
                points[row, n_features + extra] += height * projections[j, extra]


@step
def _spline(value: float, knots: np.ndarray, rises: np.ndarray) -> float:
    low = knots[0]
    high = knots[len(rises)]
    if low == high:
        return 0.0
    if not low < value < high:
        # Past the last knot distance still grows, but too slowly to drown the other features.
        excess = value - min(max(value, low), high)
        beyond = math.asinh(excess / (high - low)) if excess else 0.0
        return ((value > low) + beyond) * rises.sum()
    piece = 0
    height = 0.0
    for at in range(len(rises)):
        passed = knots[at + 1] <= value
        piece += passed
        height += passed * rises[at]
    return height + rises[piece] * ((value - knots[piece]) / (knots[piece + 1] - knots[piece]))


def _transform_in_numpy(
    features: np.ndarray,
    knots: np.ndarray,
    rises: np.ndarray,
    projections: np.ndarray,
    points: np.ndarray,
) -> None:
    n_features = len(knots)
    for j in range(n_features):
        heights = _spline_in_numpy(features[:, j], knots[j], rises[j])
        points[:, j] = heights
        points[:, n_features:] += heights[:, None] * projections[j]


def _spline_in_numpy(values: np.ndarray, knots: np.ndarray, rises: np.ndarray) -> np.ndarray:
    low = knots[0]
    high = knots[-1]
    if low == high:
        return np.zeros(len(values))
    knot_heights = np.concatenate([[0.0], np.cumsum(rises)])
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


_write_points = with_twin(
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
