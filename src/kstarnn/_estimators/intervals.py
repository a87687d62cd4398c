"""Prediction intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kstarnn._estimators.assessed import Assessed, Assessment, Rehearsal, shortage, warn
from kstarnn._estimators.base import Queries, Regressor
from kstarnn._estimators.summary import Summary
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.intervals import (
    Clues,
    errors_of,
    fit_widths,
    usable_features,
    write_interval,
)
from kstarnn._uncertainty.moments import Moments
from kstarnn._uncertainty.ranking import check_confidence, row_masses
from kstarnn._weights.blocks import Targets


class Intervals(Regressor, Assessed):
    """Conformal intervals whose width follows each query's neighbourhood."""

    def predict_interval(self, X: Any, confidence: float = 0.9) -> np.ndarray:
        """Return, for each row of X, a range that holds its target with the given confidence.

        The range is centred on the prediction. It is wider where the neighbours disagree, where
        they are far away, and where the training rows were hard to predict. After `fit`, it
        rests on the errors of training rows that were left out. After `calibrate`, its
        coverage is guaranteed. With too few rows it is infinite, and a warning says so.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
        confidence : float, default=0.9
            The share of new targets to cover, for each output on its own.

        Returns
        -------
        ndarray of shape (queries, 2), or (queries, outputs, 2) if y had two dimensions
            The lower ends, then the upper ones.

        Examples
        --------
        >>> import numpy as np
        >>> from kstarnn import KStarNeighborsRegressor
        >>> rng = np.random.default_rng(0)
        >>> X = rng.uniform(1, 10, (2000, 1))
        >>> model = KStarNeighborsRegressor().fit(X, rng.normal(0, X[:, 0]))
        >>> quiet, noisy = np.diff(model.predict_interval([[2], [9]], confidence=0.9))
        >>> bool(noisy > 3 * quiet)
        True
        """
        confidence, queries = check_confidence(confidence), self._queries(X)
        return self._intervals(*self._measure(queries)[1:], confidence)

    def _assess(self, X: Any, confidences: Sequence[float]) -> Assessment:
        summary, sums, widths = self._measure(self._queries(X))
        regions = [self._intervals(sums, widths, check_confidence(one)) for one in confidences]
        novelty = self._rehearsal().novelty(summary.nearest)
        return Assessment(self._coding.decode(sums.copy()), None, summary.k, novelty, regions)

    def _intervals(self, sums: np.ndarray, widths: list[np.ndarray], level: float) -> np.ndarray:
        calibration, out = self._calibration(), np.empty((*sums.shape, 2))
        quantiles = [ranking.quantile(level) for ranking in calibration.rankings]
        if math.inf in quantiles:
            lack = shortage(calibration, calibration.rankings[0].total, level)
            warn(f"The intervals are infinite: {lack}.")
        for output, quantile in enumerate(quantiles):
            write_interval(sums[:, output], widths[output], quantile, out[:, output])
        return self._coding.decode(out)

    def _measure(self, queries: Queries) -> tuple[Summary, np.ndarray, list[np.ndarray]]:
        """Search once. Return the summary, the predictions and each output's relative widths."""
        summary = self._summarize(queries, self._moments().values)
        return summary, *self._widths(summary, queries)

    def _widths(self, summary: Summary, features: Any) -> tuple[np.ndarray, list[np.ndarray]]:
        pairs = zip(self._rehearsal().widths, self._clues(summary, features), strict=True)
        return self._moments().means(summary.sums), [widths(clues) for widths, clues in pairs]

    def _moments(self) -> Moments:
        return self._derive("moments", lambda: Moments.of(self._rows.targets, self._rows.weights))

    def _clues(self, summary: Summary, features: Any) -> list[Clues]:
        moments, features = self._moments(), usable_features(features, len(summary.k))
        pairs = zip(moments.means(summary.sums).T, moments.spreads(summary.unsigned).T, strict=True)
        distances = (summary.mean_distance, summary.nearest)
        return [Clues(mean, *distances, spread, features) for mean, spread in pairs]

    def _rehearse(self, rows: np.ndarray) -> Rehearsal:
        summary, weights = self._hold_out(rows, self._moments().values), self._sample_weights(rows)
        clues = self._clues(summary, self._training_features(rows) if len(rows) else None)
        masses = row_masses(weights, None, counts=False)
        pairs = zip(clues, self._rows.targets[rows].T, strict=True)
        widths, scores = zip(*(fit_widths(*pair, masses) for pair in pairs), strict=True)
        calibration = Calibration(np.column_stack(scores), weights, None, None, len(rows), False)
        sums = self._moments().means(summary.sums).copy()
        return Rehearsal(rows, sums, summary.nearest, calibration, list(widths))

    def _score(self, queries: Queries, targets: Targets) -> tuple[np.ndarray, None]:
        _, sums, widths = self._measure(queries)
        return errors_of(sums, targets) / np.column_stack(widths), None

    def _doubt(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        summary = self._hold_out(rows, self._moments().values)
        sums, widths = self._widths(summary, self._training_features(rows))
        scores = errors_of(sums, self._rows.targets[rows]) / np.column_stack(widths)
        return self._coding.decode(sums), scores.max(axis=1)
