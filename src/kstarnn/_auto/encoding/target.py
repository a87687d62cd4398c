"""Choosing and fitting target encodings. `_training_set.target_encoding` has the equation."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from kstarnn._auto.dataset import Dataset, random_fold_numbers
from kstarnn._training_set.target_encoding import cross_fit, encode_levels

_SMOOTHING = 10.0  # In rows at the overall mean.
_MOST_COMPONENTS = 3  # Several classes or outputs are reduced to their principal components.
_FOLDS = 10
_ROWS_OF_COMMON_LEVEL = 100  # Then a level's own noise explains at most 1% of the variance.
# An encoding is kept if it predicts held-out rows by this many standard errors. Most numeric
# columns need none, so theirs must be surer, and must explain a share of the variance too.
_LEAST_Z_OF_CATEGORIES = 2.5
_LEAST_Z_OF_NUMBERS = 4.0
_LEAST_VARIANCE_OF_NUMBERS = 0.01
_TREND_PIECES = 12


class TargetEncoding(NamedTuple):
    """Both arrays have a column for each component of the response that the levels predict."""

    of_level: np.ndarray  # For new rows.
    cross_fitted: np.ndarray  # For each usable training row, without its own fold or later ones.

    @classmethod
    def none(cls, n_levels: int, n_rows: int) -> "TargetEncoding":
        return cls(np.empty((n_levels, 0)), np.empty((n_rows, 0)))


class TargetEncoder:
    """Fits encodings on the usable rows. `levels` always has each such row's level, from 0."""

    def __init__(self, data: Dataset, rng: np.random.Generator) -> None:
        self._data = data
        self._weights = data.weights[data.rows]
        periods = data.training.periods
        if periods is None:
            self._folds = random_fold_numbers(data.training, _FOLDS, rng)
        else:
            self._folds = periods[data.rows]

    def of_categories(self, levels: np.ndarray, n_levels: int) -> TargetEncoding:
        """Encode a column for the kernel. All rows of a common level get one value.

        Cross-fitted values would spread that level's rows out by fold, with the folds that hold
        its largest targets lowest. A kernel learns to read a row's own target from that order.
        In a common level, that leak is far larger than one row's part in the level's mean.
        """
        encoded = self._fit(levels, n_levels, self._response, _LEAST_Z_OF_CATEGORIES, 0.0)
        if not self._data.is_ordered:
            is_common = np.bincount(levels)[levels] >= _ROWS_OF_COMMON_LEVEL
            encoded.cross_fitted[is_common] = encoded.of_level[levels[is_common]]
        return encoded

    def of_numbers(self, levels: np.ndarray, n_levels: int) -> TargetEncoding:
        """Encode what no smooth trend explains, as when the numbers are really postal codes."""
        detrended = self._response - self._trend(levels, n_levels)[levels]
        return self._fit(
            levels, n_levels, detrended, _LEAST_Z_OF_NUMBERS, _LEAST_VARIANCE_OF_NUMBERS
        )

    @cached_property
    def _response(self) -> np.ndarray:
        return self._data.standardized.principal_components(self._data.rows, _MOST_COMPONENTS)

    def _trend(self, levels: np.ndarray, n_levels: int) -> np.ndarray:
        """Fit a linear spline to the levels' means. With times, use the first period alone."""
        weights = self._weights
        if self._data.is_ordered:
            weights = weights * (self._folds == self._folds.min())
        means = encode_levels(levels, n_levels, self._response, weights, 1e-100)
        positions = np.linspace(0, _TREND_PIECES, n_levels)
        basis = (1 - np.abs(positions[:, None] - np.arange(_TREND_PIECES + 1))).clip(0)
        roots = np.sqrt(np.bincount(levels, weights, n_levels))[:, None]
        return basis @ np.linalg.lstsq(basis * roots, means * roots)[0]

    def _fit(
        self,
        levels: np.ndarray,
        n_levels: int,
        response: np.ndarray,
        least_z: float,
        least_variance: float,
    ) -> TargetEncoding:
        weights = self._weights
        cross_fitted = cross_fit(
            levels, response, weights, _SMOOTHING, self._folds, ordered=self._data.is_ordered
        )
        products = weights[:, None] * cross_fitted * response
        by_chance = least_z * np.linalg.norm(products, axis=0)
        noticeable = least_variance * weights @ self._response**2
        useful = products.sum(axis=0) > np.maximum(by_chance, noticeable)
        of_level = encode_levels(levels, n_levels, response[:, useful], weights, _SMOOTHING)
        return TargetEncoding(of_level, cross_fitted[:, useful])
