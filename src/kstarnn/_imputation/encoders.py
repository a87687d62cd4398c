"""Encoding one column as standardised coordinates, and decoding an estimate of them.

The coordinates of a column have mean 0, and their variances add up to 1, so that a category
counts as much as a number. A missing value is NaN in all of them.
"""

import numpy as np

# Values are winsorised at this many times the range of the central 98% beyond that range. A
# tighter bound would cut real tails, and a looser one would let one outlier set the scale.
_TAIL_FRACTION = 0.01
_WINSOR_RANGES = 3.0
# Distances use a mixture of ranks and values. Ranks separate the crowded end of a skewed column,
# and values keep its tail far away.
_RANK_WEIGHT = 0.5
_N_RANK_KNOTS = 256  # Ranks are interpolated between about this many quantiles.
# A category gets at most this many coordinates. More would separate levels better, but cost time.
_MAX_COORDINATES = 12


class NumericEncoder:
    """Winsorises and standardises a number, a date or a time."""

    width = 1

    def __init__(self, observed: np.ndarray) -> None:
        self._min = float(observed.min())
        self._max = float(observed.max())
        self.varies = self._min < self._max
        self._unit = max(-self._min, self._max) or 1.0  # Keeps squares from overflowing.
        observed = observed / self._unit
        # The value for a row that has nothing else to go by: the mean.
        self.default = float(np.clip(observed.mean() * self._unit, self._min, self._max))

        low = np.quantile(observed, _TAIL_FRACTION, method="higher")
        high = np.quantile(observed, 1 - _TAIL_FRACTION, method="lower")
        margin = _WINSOR_RANGES * (high - low) if high > low else np.ptp(observed)
        self._bounds = (low - margin, high + margin)
        winsorized = np.sort(observed.clip(*self._bounds))
        self._center = winsorized.mean()
        self._scale = winsorized.std() or 1.0

        quantiles = winsorized[:: 1 + len(winsorized) // _N_RANK_KNOTS]
        knots, counts = np.unique(quantiles, return_counts=True)
        self._knots = (knots - self._center) / self._scale
        # Midranks are uniform on [0, 1], and the factor gives them unit variance.
        self._ranks = (np.cumsum(counts) - counts / 2) / counts.sum() * np.sqrt(12)

    def encode(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            winsorized = (values / self._unit).clip(*self._bounds)
        return ((winsorized - self._center) / self._scale)[:, None]

    def warp(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the coordinates in which distances are measured."""
        ranks = np.interp(coordinates, self._knots, self._ranks)
        return (1 - _RANK_WEIGHT) * coordinates + _RANK_WEIGHT * ranks

    def decode(
        self, estimates: np.ndarray, donor_values: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return numbers within the range of training. Only a category needs the donors."""
        numbers = (estimates[:, 0] * self._scale + self._center) * self._unit
        return numbers.clip(self._min, self._max)


class CodeEncoder(NumericEncoder):
    """Encodes whole-number codes as numbers, but decodes only to a code that a donor holds."""

    def __init__(self, observed: np.ndarray) -> None:
        super().__init__(observed)
        codes, counts = np.unique(observed, return_counts=True)
        self.default = float(codes[counts.argmax()])

    def decode(
        self, estimates: np.ndarray, donor_values: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return the code with the largest weighted vote. A tie goes to the first donor's."""
        levels = np.unique(donor_values, return_inverse=True)[1].reshape(donor_values.shape)
        winners = _votes(levels, weights).argmax(axis=1)
        return donor_values[np.arange(len(winners)), winners]


class CategoryEncoder:
    """Encodes levels that are numbered from 0.

    Few levels are one-hot encoded. Many get random vectors of signs, which are nearly orthogonal.
    """

    def __init__(self, observed: np.ndarray) -> None:
        counts = np.bincount(observed.astype(np.intp))
        self.varies = len(counts) > 1
        # The value for a row that has nothing else to go by: the most frequent level.
        self.default = float(counts.argmax())
        if len(counts) <= _MAX_COORDINATES:
            self._vectors = np.eye(len(counts))
        else:
            # NumPy promises never to change this generator, so model files need not hold these.
            signs = np.random.RandomState(0).choice([-1, 1], (len(counts), _MAX_COORDINATES))
            self._vectors = signs / np.sqrt(_MAX_COORDINATES)
        self.width = self._vectors.shape[1]
        self._center = counts @ self._vectors / counts.sum()
        self._scale = np.sqrt(max(1 - self._center @ self._center, 1e-12))

    def encode(self, values: np.ndarray) -> np.ndarray:
        vectors = self._vectors[np.nan_to_num(values).astype(np.intp)]
        return np.where(np.isnan(values)[:, None], np.nan, (vectors - self._center) / self._scale)

    def warp(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates

    def decode(
        self, estimates: np.ndarray, donor_values: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """Return the best of the donors' levels for each query. A tie goes to the lowest.

        A level's score is its weighted vote, plus the dot product of its vector with what the
        estimate adds to the donors' weighted mean. Under one-hot encoding, that is exactly the
        estimated probability. With random vectors, the vote at least is free of their overlap.
        """
        levels = donor_values.astype(np.intp)
        vectors = self._vectors[levels]
        donor_means = np.einsum("qk,qka->qa", weights, vectors)
        remainders = estimates * self._scale + self._center - donor_means
        scores = _votes(levels, weights) + np.einsum("qka,qa->qk", vectors, remainders)
        is_best = scores >= scores.max(axis=1, keepdims=True) - 1e-9
        return np.where(is_best, donor_values, np.inf).min(axis=1)


def _votes(levels: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return, for each query's donors, the total weight of the donors with the same level."""
    query_offsets = (levels.max() + 1) * np.arange(len(levels))[:, None]
    query_levels = np.unique(levels + query_offsets, return_inverse=True)[1]
    return np.bincount(query_levels.ravel(), weights.ravel())[query_levels].reshape(levels.shape)


Encoder = NumericEncoder | CategoryEncoder
