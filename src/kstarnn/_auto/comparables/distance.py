"""The distance between two rows, as a person would judge likeness.

It is a city-block distance, so that every column in which two rows differ counts:

    d(a, b) = sum over columns j of relevance_j * d_j(a_j, b_j).

For numbers, d_j is mostly the difference of their ranks, and is nearly capped. So a row that is
extreme in one column still has several comparables, and does not rest on the one other extreme row.
A date also has its places in the day, week and year, and free text has its effect on the
prediction.

For categories, d_j is 0 if they are equal, and otherwise a constant. That grows with -log(u), where
u is the chance that two rows agree, as in record linkage: one district out of thirty says more of
a house than one roof out of two. Whether a number is missing counts as a category.

Each d_j is divided by its root mean square over pairs of rows, and d by its mean.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from kstarnn._auto.comparables.cells import Cells, TrainingCells
from kstarnn._auto.comparables.index import MISMATCH_GAIN, Terms
from kstarnn._auto.comparables.relevance import column_relevance
from kstarnn._auto.dataset import subsample
from kstarnn._auto.encoding.encoders import NumberEncoder
from kstarnn._auto.features import FeatureMap, is_free_text
from kstarnn._auto.source import AutoSource

_SAMPLE_SIZE = 8192  # More rows give steadier scales, and slow the first call.
_N_KNOTS = 33
# The value's share beside its rank. It keeps apart the values beyond the training range.
_VALUE_SHARE = 0.1
_CAP = 1.0  # In root mean square differences. A lower one forgives one large difference sooner.
_LEAK = 0.02  # The slope beyond the cap, which still puts far rows in order.
_FARTHEST = 1e6  # A value farther out would drown the other columns in rounding.
_LEAST_AGREEMENT = 0.02  # A lower u would let a column of many levels outweigh all the others.
_LEAST_SURPRISE = 0.1  # Of -log(u), so that a value which no training row has still counts.


class NumericAxis(NamedTuple):
    """A feature's coordinate is a linear spline through its ranks, plus a multiple of itself."""

    feature: int
    knots: np.ndarray
    heights: np.ndarray
    slope: float

    @classmethod
    def of(cls, feature: int, values: np.ndarray) -> "NumericAxis":
        """Two of the `values` then differ by about 1, in root mean square."""
        order = np.argsort(values)
        ranks = rankdata(values)
        chosen = order[np.linspace(0, len(values) - 1, _N_KNOTS).round().astype(int)]
        knots, firsts = np.unique(values[chosen], return_index=True)
        if len(knots) == 1:
            return cls(feature, knots, np.zeros(1), 1.0)  # Features are in units of their size.
        heights = (1 - _VALUE_SHARE) * ranks[chosen[firsts]] / np.sqrt(2 * ranks.var())
        return cls(feature, knots, heights, _VALUE_SHARE / np.sqrt(2 * values.var() + 1e-200))

    def coordinates(self, features: np.ndarray) -> np.ndarray:
        values = features[:, self.feature]
        middle = self.knots[len(self.knots) // 2]
        linear = (self.slope * (values - middle)).clip(-_FARTHEST, _FARTHEST)
        return np.interp(values, self.knots, self.heights) + linear


@dataclass(frozen=True)
class Distance:
    """Its axes are some numeric features, followed by the level codes of some columns."""

    numeric_axes: list[NumericAxis]
    level_columns: list[int]
    n_levels: np.ndarray  # For each of `level_columns`.
    scales: np.ndarray  # For each axis: the cost of a difference of 1, or of unequal levels.

    def points(self, cells: Cells) -> np.ndarray:
        """Return the rows' coordinates, as (rows, axes).

        Only the equality of levels matters. They are spread over a range of about their cost, so
        that a tree splits on a column of categories as often as it deserves.
        """
        points = np.empty((len(cells.codes), len(self.scales)))
        for at, axis in enumerate(self.numeric_axes):
            points[:, at] = axis.coordinates(cells.features)
        codes = cells.codes[:, self.level_columns]
        points[:, len(self.numeric_axes) :] = 2 * codes / self.n_levels
        points *= self.scales
        return points

    @property
    def terms(self) -> Terms:
        is_numeric = np.arange(len(self.scales)) < len(self.numeric_axes)
        gains = np.where(is_numeric, 1.0, MISMATCH_GAIN)
        return Terms(gains, self.scales * np.where(is_numeric, _CAP, 1.0), _LEAK * is_numeric)


def learn_distance(source: AutoSource, training: TrainingCells) -> Distance:
    """The samples have a fixed seed, so two fits to one table get the same ones."""
    rng = np.random.default_rng(0)
    feature_map = source.model.feature_map
    rows = subsample(source.model.training.usable, _SAMPLE_SIZE, rng)
    cells = training.take(rows)
    relevance = column_relevance(source, rows, cells)

    shares = _numeric_features(feature_map)
    numeric_axes = [NumericAxis.of(feature, cells.features[:, feature]) for feature in shares]
    scales = [relevance[feature_map.column_of_feature[at]] * shares[at] for at in shares]

    levels = {at: one for at, one in enumerate(training.levels.columns) if one is not None}
    for column in levels:
        agreement = np.square(np.bincount(cells.codes[:, column]) / len(rows)).sum()
        surprise = -np.log(max(agreement, _LEAST_AGREEMENT)) / np.sqrt(max(1 - agreement, 1e-9))
        scales.append(relevance[column] * max(surprise, _LEAST_SURPRISE))
    n_levels = np.array([len(one.keys) for one in levels.values()])
    distance = Distance(numeric_axes, list(levels), n_levels, np.array(scales))

    points = distance.points(cells)
    left, right = rng.integers(len(rows), size=(2, _SAMPLE_SIZE))
    mean = distance.terms.between(points[left], points[right]).mean()
    return replace(distance, scales=distance.scales / (mean or 1.0))


def _numeric_features(feature_map: FeatureMap) -> dict[int, float]:
    """Return the features that are compared as numbers, each with its share of its column."""
    encoding = feature_map.encoding
    shares = {}
    for start, encoder in zip(encoding.starts, encoding.encoders, strict=False):
        if isinstance(encoder, NumberEncoder) and encoder.unit > 0:
            shares[start] = 1.0
            n_waves = 2 * len(encoder.cycles)
            shares |= {start + 1 + wave: 1 / n_waves for wave in range(n_waves)}
    start = encoding.n_features
    for effect in feature_map.effects:
        if is_free_text(effect, encoding):
            shares |= {start + at: 1 / effect.n_features for at in range(effect.n_features)}
        start += effect.n_features
    return shares
