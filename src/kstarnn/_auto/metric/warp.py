"""A metric as a map from features to points, whose Euclidean distances are the metric."""

import math
from dataclasses import dataclass, replace

import numpy as np

from kstarnn._runtime.compiled import kernel, read_only, step

# More pieces follow a step more closely, and give noise more to fit.
PIECES = 12
# The plain warp lies between the feature's own spacing (0) and its ranks (1).
_RANK_SHARE = 0.5
# The distance between the two values of a flag, in standard deviations of other features.
# Standardizing instead would make a rare flag the most important thing about a row.
_FLAG_GAP = 1.5
_LEAST_EMPHASIS = 0.1  # Learning seldom brings back a feature that starts with no say.


@dataclass(frozen=True)
class Warp:
    """A monotone piecewise-linear warp of each feature, and a few linear mixtures of them."""

    knots: np.ndarray  # (features, pieces + 1), not decreasing; the last repeats as padding
    rises: np.ndarray  # (features, pieces): how far the warp climbs over each piece
    mixtures: np.ndarray  # (features, extra coordinates)

    def transform(self, features: np.ndarray) -> np.ndarray:
        """Return the point of each row. Features beyond those with knots play no part."""
        points = np.zeros((len(features), len(self.knots) + self.mixtures.shape[1]))
        knots, rises, mixtures = map(read_only, (self.knots, self.rises, self.mixtures))
        _transform(read_only(features), knots, rises, mixtures, points)
        return points


@kernel
def _transform(
    features: np.ndarray,
    knots: np.ndarray,
    rises: np.ndarray,
    mixtures: np.ndarray,
    points: np.ndarray,
) -> None:
    width = len(knots)
    for row in range(len(features)):
        for j in range(width):
            points[row, j] = height = _warp(features[row, j], knots[j], rises[j])
            for extra in range(mixtures.shape[1]):
                points[row, width + extra] += height * mixtures[j, extra]


@step
def _warp(value: float, knots: np.ndarray, rises: np.ndarray) -> float:
    low, high = knots[0], knots[len(rises)]
    if low == high:
        return 0.0
    if not low < value < high:
        # Past the last knot distance still grows, but too slowly to drown the other features.
        excess = value - min(max(value, low), high)
        beyond = math.asinh(excess / (high - low)) if excess else 0.0
        return ((value > low) + beyond) * rises.sum()
    piece, height = 0, 0.0
    for at in range(len(rises)):
        passed = knots[at + 1] <= value
        piece += passed
        height += passed * rises[at]
    return height + rises[piece] * ((value - knots[piece]) / (knots[piece + 1] - knots[piece]))


def plain_metric(features: np.ndarray) -> Warp:
    """Give every feature the same spread, with skew and outliers half tamed. Uses no target."""
    width = features.shape[1]
    knots, rises = np.empty((width, PIECES + 1)), np.zeros((width, PIECES))
    for j in range(width):
        values = np.sort(features[:, j])
        own = knots_of(values)
        knots[j] = np.pad(own, (0, PIECES + 1 - len(own)), mode="edge")
        rises[j, : len(own) - 1] = _plain_rises(values, own)
    return Warp(knots, rises, np.empty((width, 0)))


def emphasize(plain: Warp, strengths: np.ndarray, ignored: list[int]) -> Warp:
    """Stretch each feature by the root of its strength, and keep the mean squared distance."""
    squares = strengths / (strengths.mean() + 1e-300) + _LEAST_EMPHASIS
    squares[ignored] = 0
    return replace(plain, rises=plain.rises * np.sqrt(squares / (squares.mean() or 1))[:, None])


def knots_of(values: np.ndarray) -> np.ndarray:
    """Return up to `PIECES + 1` of the sorted `values`, spread among them."""

    def quantiles(ordered: np.ndarray, count: int) -> np.ndarray:
        return ordered[np.linspace(0, len(ordered) - 1, count).round().astype(int)]

    distinct = np.unique(values)
    if len(distinct) <= PIECES + 1:
        return distinct
    knots = np.unique(quantiles(values, PIECES + 1))
    # Where one value fills most quantiles, the spare knots go among the other values.
    return np.union1d(knots, quantiles(distinct, PIECES + 3 - len(knots)))


def _plain_rises(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    def unit_spread(heights: np.ndarray) -> np.ndarray:
        return heights / np.interp(values, knots, heights).std()

    if len(knots) <= 2:
        return np.full(len(knots) - 1, _FLAG_GAP)
    ranks = np.searchsorted(values, knots) + np.searchsorted(values, knots, side="right")
    spacing = (knots - knots[0]) / (knots[-1] - knots[0])
    mixed = (1 - _RANK_SHARE) * unit_spread(spacing) + _RANK_SHARE * unit_spread(ranks)
    return np.diff(unit_spread(mixed))
