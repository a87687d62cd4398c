"""One column as coordinates whose variances add up to 1. A gap is NaN in all of them."""

import numpy as np

_TAIL, _SPANS = 0.01, 3.0  # A value this many spans past the central 98% is clipped as wild.
_RANK_SHARE = 0.5  # Ranks part the crowded end of a skewed column, and values keep its tail far.
_KNOTS = 256
_MOST_AXES = 12


class Quantity:
    """A number, date or time, standardised."""

    width = 1

    def __init__(self, seen: np.ndarray) -> None:
        self.least, self.most = float(seen.min()), float(seen.max())
        self._unit = max(-self.least, self.most) or 1.0  # Keeps squares from overflowing.
        seen = seen / self._unit
        self.typical = float(np.clip(seen.mean() * self._unit, self.least, self.most))
        low = np.quantile(seen, _TAIL, method="higher")
        high = np.quantile(seen, 1 - _TAIL, method="lower")
        reach = _SPANS * (high - low) if high > low else np.ptp(seen)
        self._bounds = (low - reach, high + reach)
        tame = np.sort(seen.clip(*self._bounds))
        self._center, self._scale = tame.mean(), tame.std() or 1.0
        knots, counts = np.unique(tame[:: 1 + len(tame) // _KNOTS], return_counts=True)
        self._knots = (knots - self._center) / self._scale
        self._ranks = (np.cumsum(counts) - counts / 2) / counts.sum() * np.sqrt(12)
        self.varies = self.least < self.most

    def encode(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            tame = (values / self._unit).clip(*self._bounds)
        return ((tame - self._center) / self._scale)[:, None]

    def warp(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the coordinates in which distances are measured."""
        ranks = np.interp(coordinates, self._knots, self._ranks)
        return (1 - _RANK_SHARE) * coordinates + _RANK_SHARE * ranks

    def decode(self, estimates: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return values inside the range of training. The neighbours' own are not needed."""
        numbers = (estimates[:, 0] * self._scale + self._center) * self._unit
        return numbers.clip(self.least, self.most)


class Category:
    """Levels numbered from 0. A few are one-hot, and many get nearly orthogonal signs."""

    def __init__(self, seen: np.ndarray) -> None:
        counts = np.bincount(seen.astype(np.intp))
        self.typical, self.varies = float(counts.argmax()), len(counts) > 1
        if len(counts) <= _MOST_AXES:
            self._codes = np.eye(len(counts))
        else:
            # NumPy promises never to change this generator, so saved imputers need no codes.
            signs = np.random.RandomState(0).choice([-1, 1], (len(counts), _MOST_AXES))
            self._codes = signs / np.sqrt(_MOST_AXES)
        self.width = self._codes.shape[1]
        self._center = counts @ self._codes / counts.sum()
        self._scale = np.sqrt(max(1 - self._center @ self._center, 1e-12))

    def encode(self, values: np.ndarray) -> np.ndarray:
        codes = self._codes[np.nan_to_num(values).astype(np.intp)]
        return np.where(np.isnan(values)[:, None], np.nan, (codes - self._center) / self._scale)

    def warp(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates

    def decode(self, estimates: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Let the neighbours vote, and add what the estimate has beyond their weighted mean."""
        levels, queries = values.astype(np.intp), np.arange(len(values))
        ballots = np.unique(levels + len(self._codes) * queries[:, None], return_inverse=True)[1]
        votes = np.bincount(ballots.ravel(), weights.ravel())[ballots].reshape(levels.shape)
        codes = self._codes[levels]
        beyond = estimates * self._scale + self._center - np.einsum("qk,qka->qa", weights, codes)
        scores = votes + np.einsum("qka,qa->qk", codes, beyond)
        tied = scores >= scores.max(axis=1, keepdims=True) - 1e-9
        return np.where(tied, values, np.inf).min(axis=1)


Axes = Quantity | Category
