"""A classifier's conformal prediction sets.

The nonconformity score of a row is minus the predicted probability of its true class. With q the
conformal quantile of the calibration scores (see `ranking`), a query's set is

    {c : p(c | x) >= -q},

together with the most probable class, so that no set is empty. Of all scores, this one gives the
smallest sets on average (Sadinle, Lei and Wasserman, 2019). The usual 1 - p gives the same order,
but would round very small probabilities away. For class-conditional coverage, each class has its
own q, from the calibration rows of that class.

A query with unknown cells is harder than the calibration rows, so q alone would cover it too
rarely. Its set gains further classes, the most probable first, until it is about as likely to hold
the label as the sets of the query's completions are, or as the confidence asks.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kstarnn._neighborhoods.source import Queries, parts
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.conformal import Assessment, Conformal, HeldOutSample
from kstarnn._uncertainty.ranking import check_confidence
from kstarnn._uncertainty.sampling import draw_rare_class_rows
from kstarnn._uncertainty.unknown import unknown_cells
from kstarnn._warnings import CoverageWarning, warn
from kstarnn._weights.blocks import Targets

Thresholds = Sequence[float | np.ndarray]
"""For each output, the highest score that a set admits: one number, or one for each class."""

# Probabilities whose ratio is this close to 1 differ only by rounding, and count as tied.
_TIE_RATIO = 1 - 1e-11
# A class is added to a set with unknown cells only if this fraction of its probability is needed.
# At 0, sets would cover far more often than was asked. At 1/2, some would fall well short.
_LEAST_FRACTION_NEEDED = 1 / 3


class Sets(Conformal):
    """Conformal sets of the most probable classes.

    Probabilities are passed around as a list with one (rows, classes) array for each output.
    """

    def predict(self, queries: Queries, confidence: float, by_class: bool) -> Any:
        thresholds = (
            self._class_thresholds(confidence) if by_class else self._thresholds(confidence)
        )
        chunks = [
            self._sets(queries[chunk], probabilities, thresholds, confidence)
            for chunk, probabilities in self._probabilities_in_chunks(queries)
        ]
        return self.training.coding.shaped(list(map(np.concatenate, zip(*chunks, strict=True))))

    def assess(
        self, queries: Queries, confidences: Sequence[float], exposure: Any = None
    ) -> Assessment:
        coding = self.training.coding
        summary = self._find(queries).summarize(self.training.targets)
        probabilities = coding.probabilities(summary.sums)
        sets = [
            self._sets(queries, probabilities, self._thresholds(level), level)
            for level in map(check_confidence, confidences)
        ]
        return Assessment(
            coding.decode(summary.sums),
            coding.shaped(probabilities),
            summary.k,
            self._novelty(queries, summary),
            list(map(coding.shaped, sets)),
        )

    def outlier_scores(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score each row by how far another class leads its label, in the worst output."""
        coding = self.training.coding
        targets = self.training.targets
        sums = self.source.find_held_out(rows).predict(targets)
        scores = map(_margin_scores, coding.probabilities(sums), coding.compact(targets[rows]).T)
        return coding.decode(sums), np.max(list(scores), axis=0)

    def _sets(
        self,
        queries: Any,
        probabilities: list[np.ndarray],
        thresholds: Thresholds,
        confidence: float,
    ) -> list[np.ndarray]:
        sets = _prediction_sets(probabilities, thresholds)
        if (unknown := unknown_cells(queries)) is None:
            return sets
        training = self.training
        for rows, features in unknown.completions(queries.features, training.width):
            sums = self.source.find(features).predict(training.targets)
            completed = training.coding.probabilities(sums)
            for output, members in enumerate(_prediction_sets(completed, thresholds)):
                miss = unknown.mean((completed[output] * ~members).sum(axis=1))
                allowed = np.maximum(miss, 1 - confidence)
                mixed = unknown.mean(completed[output])
                sets[output][rows] = _enlarged(sets[output][rows], mixed, allowed)
        return sets

    def _hold_out(self, rows: np.ndarray) -> HeldOutSample:
        training = self.training
        coding = training.coding
        summary, _ = self._summarize_held_out(rows, training.targets)
        codes = coding.compact(training.targets)
        extra_rows = draw_rare_class_rows(training.validation_rows, rows, codes)
        scores = [_scores(coding.probabilities(summary.sums), codes[rows])]
        for chunk in self.held_out_parts(extra_rows):
            sums = self.source.find_held_out(chunk).predict(training.targets)
            scores.append(_scores(coding.probabilities(sums), codes[chunk]))
        scored_rows = np.concatenate([rows, extra_rows])
        weights = training.sample_weights_of(scored_rows)
        calibration = Calibration(
            np.vstack(scores), weights, None, codes[scored_rows], len(rows), is_split=False
        )
        return HeldOutSample(rows, summary.sums, summary.nearest, calibration)

    def _score(
        self, queries: Queries, targets: Targets, sample_weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        codes = self.training.coding.compact(targets)
        scores = [
            _scores(probabilities, codes[chunk])
            for chunk, probabilities in self._probabilities_in_chunks(queries)
        ]
        return np.vstack(scores), codes

    def _probabilities_in_chunks(
        self, queries: Queries
    ) -> Iterator[tuple[slice, list[np.ndarray]]]:
        for chunk in parts(queries.shape[0], self.training.width):
            sums = self._find(queries[chunk]).predict(self.training.targets)
            yield chunk, self.training.coding.probabilities(sums)

    def _thresholds(self, confidence: float) -> Thresholds:
        calibration = self.calibration()
        thresholds = [ranking.quantile(confidence) for ranking in calibration.rankings]
        if math.inf in thresholds:
            reason = calibration.describe_shortage(confidence)
            warn(f"Each set has every class: {reason}.", CoverageWarning)
        return thresholds

    def _class_thresholds(self, confidence: float) -> Thresholds:
        calibration = self.calibration()
        classes_by_output = self.training.coding.classes
        thresholds = [
            calibration.class_quantiles(output, len(classes), confidence)
            for output, classes in enumerate(classes_by_output)
        ]
        too_rare = [
            (output, code)
            for output, quantiles in enumerate(thresholds)
            for code in np.flatnonzero(quantiles == np.inf).tolist()
        ]
        if too_rare:
            output, code = too_rare[0]
            label = classes_by_output[output].tolist()[code]
            ranking = calibration.class_rankings[output].get(code)
            n_rows = ranking.total if ranking else 0
            reason = calibration.describe_shortage(confidence, n_rows, " of that class")
            n_others = len(too_rare) - 1
            others = f" The same holds for {n_others:,} more of the classes." if n_others else ""
            warn(f"Class {label!r} is in every set: {reason}.{others}", CoverageWarning)
        return thresholds


def _scores(probabilities: list[np.ndarray], codes: np.ndarray) -> np.ndarray:
    """Return the nonconformity scores, as (rows, outputs)."""
    return -np.column_stack(list(map(_label_probabilities, probabilities, codes.T)))


def _prediction_sets(probabilities: list[np.ndarray], thresholds: Thresholds) -> list[np.ndarray]:
    """Return, for each output, a (rows, classes) mask of the classes in each row's set."""
    sets = []
    for output_probabilities, threshold in zip(probabilities, thresholds, strict=True):
        members = output_probabilities >= -_TIE_RATIO * threshold
        members[np.arange(len(members)), output_probabilities.argmax(axis=1)] = True
        sets.append(members)
    return sets


def _enlarged(members: np.ndarray, probabilities: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Add the most probable classes, until those left out have about the `allowed` total."""
    left_out = probabilities * ~members
    order = np.argsort(left_out, axis=1, kind="stable")
    ascending = np.take_along_axis(left_out, order, axis=1)
    totals = np.cumsum(ascending, axis=1) - _LEAST_FRACTION_NEEDED * ascending
    is_added = np.empty_like(members)
    np.put_along_axis(is_added, order, totals > allowed[:, None], axis=1)
    return members | is_added


def _label_probabilities(probabilities: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return probabilities[np.arange(len(codes)), codes]


def _margin_scores(probabilities: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return (1 + p(best other class) - p(label)) / 2, which lies in [0, 1] and is 0.5 at a tie."""
    is_label = np.arange(probabilities.shape[1]) == codes[:, None]
    best_other = np.where(is_label, 0.0, probabilities).max(axis=1)
    return (1 + best_other - _label_probabilities(probabilities, codes)) / 2
