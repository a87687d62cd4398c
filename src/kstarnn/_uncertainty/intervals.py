"""Prediction intervals."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kstarnn._neighborhoods.lookup import Summary
from kstarnn._neighborhoods.source import Queries
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.conformal import Assessment, Conformal, HeldOutSample
from kstarnn._uncertainty.moments import Moments
from kstarnn._uncertainty.ranking import check_confidence, row_masses
from kstarnn._uncertainty.widths import (
    Clues,
    errors_of,
    fit_widths,
    usable_features,
    write_interval,
)
from kstarnn._warnings import CoverageWarning, warn
from kstarnn._weights.blocks import Targets


class Intervals(Conformal):
    """Conformal intervals whose width follows each query's neighbourhood."""

    def predict(self, queries: Queries, confidence: float) -> np.ndarray:
        return self._intervals(*self._measure(queries)[1:], confidence)

    def assess(self, queries: Queries, confidences: Sequence[float]) -> Assessment:
        summary, sums, widths = self._measure(queries)
        regions = [self._intervals(sums, widths, check_confidence(one)) for one in confidences]
        predictions = self.training.coding.decode(sums.copy())
        novelty = self.held_out().novelty(summary.nearest)
        return Assessment(predictions, None, summary.k, novelty, regions)

    def doubt(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums, widths = self._widths(*self._summarize_held_out(rows, self._moments().values))
        scores = errors_of(sums, self.training.targets[rows]) / np.column_stack(widths)
        return self.training.coding.decode(sums), scores.max(axis=1)

    def _hold_out(self, rows: np.ndarray) -> HeldOutSample:
        summary, features = self._summarize_held_out(rows, self._moments().values)
        weights = self.training.sample_weights_of(rows)
        masses = row_masses(weights, None, counts=False)
        pairs = zip(self._clues(summary, features), self.training.targets[rows].T, strict=True)
        widths, scores = zip(*(fit_widths(*pair, masses) for pair in pairs), strict=True)
        calibration = Calibration(np.column_stack(scores), weights, None, None, len(rows), False)
        sums = self._moments().means(summary.sums).copy()
        return HeldOutSample(rows, sums, summary.nearest, calibration, list(widths))

    def _score(self, queries: Queries, targets: Targets) -> tuple[np.ndarray, None]:
        _, sums, widths = self._measure(queries)
        return errors_of(sums, targets) / np.column_stack(widths), None

    def _intervals(self, sums: np.ndarray, widths: list[np.ndarray], level: float) -> np.ndarray:
        calibration, out = self.calibration(), np.empty((*sums.shape, 2))
        quantiles = [ranking.quantile(level) for ranking in calibration.rankings]
        if math.inf in quantiles:
            warn(f"The intervals are infinite: {calibration.shortage(level)}.", CoverageWarning)
        for output, quantile in enumerate(quantiles):
            write_interval(sums[:, output], widths[output], quantile, out[:, output])
        return self.training.coding.decode(out)

    def _measure(self, queries: Queries) -> tuple[Summary, np.ndarray, list[np.ndarray]]:
        """Search once. Return the summary, the predictions and each output's relative widths."""
        lookup = self.source.find(queries)
        summary = lookup.summarize(self._moments().values)
        return summary, *self._widths(summary, lookup.features)

    def _widths(self, summary: Summary, features: Any) -> tuple[np.ndarray, list[np.ndarray]]:
        pairs = zip(self.held_out().widths, self._clues(summary, features), strict=True)
        return self._moments().means(summary.sums), [widths(clues) for widths, clues in pairs]

    def _moments(self) -> Moments:
        training = self.training
        return self.derived.once("moments", lambda: Moments.of(training.targets, training.weights))

    def _clues(self, summary: Summary, features: Any) -> list[Clues]:
        moments, features = self._moments(), usable_features(features, len(summary.k))
        pairs = zip(moments.means(summary.sums).T, moments.spreads(summary.unsigned).T, strict=True)
        distances = (summary.mean_distance, summary.nearest)
        return [Clues(mean, *distances, spread, features) for mean, spread in pairs]
