"""Prediction sets."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from kstarnn._estimators.assessed import Assessed, Assessment, Rehearsal, shortage, warn
from kstarnn._estimators.base import Classifier, Queries
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.ranking import check_confidence
from kstarnn._uncertainty.sampling import fill_out_classes
from kstarnn._uncertainty.sets import choose_sets, class_scores, contradiction
from kstarnn._weights.blocks import Targets

Quantiles = Sequence[float | np.ndarray]
"""For each output: one for all its classes, or one for each."""


class Sets(Classifier, Assessed):
    """Conformal sets of the most probable classes."""

    def predict_set(
        self, X: Any, confidence: float = 0.9, *, by_class: bool = False
    ) -> np.ndarray | list[np.ndarray]:
        """Return, for each row of X, a set that holds its class with the given confidence.

        A set always has the predicted class. After `fit`, it rests on training rows that were
        left out. After `calibrate`, its coverage is guaranteed. With too few rows it has every
        class, and a warning says so.

        Parameters
        ----------
        X : array-like or frame of shape (queries, features)
        confidence : float, default=0.9
            The share of new rows whose class is in their set, for each output on its own.
        by_class : bool, default=False
            Whether that share must hold within each class. Without it, a rare class may seldom
            be covered. With it, sets are larger.

        Returns
        -------
        bool ndarray of shape (queries, classes), or a list with one for each output
            The columns follow `classes_`.

        Examples
        --------
        >>> from kstarnn import KStarNeighborsClassifier
        >>> X = [[0]] * 20 + [[1]] * 20
        >>> y = ["cat"] * 30 + ["dog"] * 10
        >>> KStarNeighborsClassifier().fit(X, y).predict_set([[0], [1]]).tolist()
        [[True, False], [True, True]]
        """
        confidence, queries = check_confidence(confidence), self._queries(X)
        quantiles = self._class_quantiles(confidence) if by_class else self._quantiles(confidence)
        parts = [
            _choose(self._probabilities(queries[part]), quantiles)
            for part in self._parts(queries.shape[0])
        ]
        return self._shaped([np.concatenate(output) for output in zip(*parts, strict=True)])

    def _assess(self, X: Any, confidences: Sequence[float]) -> Assessment:
        summary = self._summarize(self._queries(X), self._rows.targets)
        outputs = self._coding.probabilities(summary.sums)
        regions = [_choose(outputs, self._quantiles(check_confidence(c))) for c in confidences]
        return Assessment(
            self._coding.decode(summary.sums),
            self._shaped(outputs),
            summary.k,
            self._rehearsal().novelty(summary.nearest),
            list(map(self._shaped, regions)),
        )

    def _shaped(self, outputs: list[np.ndarray]) -> np.ndarray | list[np.ndarray]:
        return outputs[0] if self._coding.flat else outputs

    def _probabilities(self, queries: Queries) -> list[np.ndarray]:
        return self._coding.probabilities(self._average(queries, self._rows.targets))

    def _quantiles(self, confidence: float) -> Quantiles:
        calibration = self._calibration()
        quantiles = [ranking.quantile(confidence) for ranking in calibration.rankings]
        if math.inf in quantiles:
            lack = shortage(calibration, calibration.rankings[0].total, confidence)
            warn(f"Each set has every class: {lack}.")
        return quantiles

    def _class_quantiles(self, confidence: float) -> Quantiles:
        calibration, outputs = self._calibration(), self._coding.classes
        quantiles = [
            calibration.class_quantiles(output, len(classes), confidence)
            for output, classes in enumerate(outputs)
        ]
        short = [(at, code) for at, q in enumerate(quantiles) for code in np.where(q == np.inf)[0]]
        if short:
            output, code = short[0]
            ranking = calibration.class_rankings[output].get(code)
            lack = shortage(calibration, ranking.total if ranking else 0, confidence, " of it")
            more = f" So it is for {len(short) - 1:,} more." if len(short) > 1 else ""
            warn(f"Class {outputs[output].tolist()[code]!r} is in every set: {lack}.{more}")
        return quantiles

    def _rehearse(self, rows: np.ndarray) -> Rehearsal:
        targets = self._rows.targets
        summary, codes = self._hold_out(rows, targets), self._coding.to_codes(targets)
        more = fill_out_classes(self._testable_rows(), rows, codes)
        scores = [self._class_scores(summary.sums, codes[rows])]
        for part in self._held_out_parts(more):
            scores.append(self._class_scores(self._hold_out(part, targets).sums, codes[part]))
        scored = np.concatenate([rows, more])
        calibration = Calibration(
            np.vstack(scores), self._sample_weights(scored), None, codes[scored], len(rows), False
        )
        return Rehearsal(rows, summary.sums, summary.nearest, calibration, [])

    def _score(self, queries: Queries, targets: Targets) -> tuple[np.ndarray, np.ndarray]:
        codes = self._coding.to_codes(targets)
        scores = [
            self._class_scores(self._average(queries[part], self._rows.targets), codes[part])
            for part in self._parts(len(codes))
        ]
        return np.vstack(scores), codes

    def _class_scores(self, sums: np.ndarray, codes: np.ndarray) -> np.ndarray:
        return np.column_stack(list(map(class_scores, self._coding.probabilities(sums), codes.T)))

    def _doubt(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = self._hold_out(rows, self._rows.targets).sums
        codes = self._coding.to_codes(self._rows.targets[rows])
        scores = list(map(contradiction, self._coding.probabilities(sums), codes.T))
        return self._coding.decode(sums), np.max(scores, axis=0)


def _choose(outputs: list[np.ndarray], quantiles: Quantiles) -> list[np.ndarray]:
    return list(map(choose_sets, outputs, quantiles))
