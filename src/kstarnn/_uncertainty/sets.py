"""Sets of the classes that are probable enough.

A row's score is minus the probability of its own class. Of all scores, that gives the smallest
sets on average (Sadinle, Lei and Wasserman, 2019). One minus it would round small ones away.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from kstarnn._neighborhoods.source import Queries, parts
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.conformal import Assessment, Conformal, HeldOutSample
from kstarnn._uncertainty.ranking import check_confidence
from kstarnn._uncertainty.sampling import fill_out_classes
from kstarnn._warnings import CoverageWarning, warn
from kstarnn._weights.blocks import Targets

Cutoffs = Sequence[float | np.ndarray]
"""The highest score that each output admits: one for all its classes, or one for each."""

# Probabilities this close, relative to their size, differ by the order of their sums alone.
_TIE = 1 - 1e-11


class Sets(Conformal):
    """Conformal sets of the most probable classes."""

    def predict(self, queries: Queries, confidence: float, by_class: bool) -> Any:
        cutoffs = self._class_cutoffs(confidence) if by_class else self._cutoffs(confidence)
        found = [_choose(outputs, cutoffs) for _, outputs in self._probabilities(queries)]
        return self.training.coding.shaped(list(map(np.concatenate, zip(*found, strict=True))))

    def assess(self, queries: Queries, confidences: Sequence[float]) -> Assessment:
        coding = self.training.coding
        summary = self.source.find(queries).summarize(self.training.targets)
        outputs = coding.probabilities(summary.sums)
        regions = [_choose(outputs, self._cutoffs(check_confidence(c))) for c in confidences]
        return Assessment(
            coding.decode(summary.sums),
            coding.shaped(outputs),
            summary.k,
            self.held_out().novelty(summary.nearest),
            list(map(coding.shaped, regions)),
        )

    def doubt(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coding, targets = self.training.coding, self.training.targets
        sums = self.source.find_held_out(rows).predict(targets)
        scores = map(_contradiction, coding.probabilities(sums), coding.compact(targets[rows]).T)
        return coding.decode(sums), np.max(list(scores), axis=0)

    def _hold_out(self, rows: np.ndarray) -> HeldOutSample:
        training, coding = self.training, self.training.coding
        summary, _ = self._summarize_held_out(rows, training.targets)
        codes = coding.compact(training.targets)
        more = fill_out_classes(training.validation_rows, rows, codes)
        scores = [_scores(coding.probabilities(summary.sums), codes[rows])]
        for part in self.held_out_parts(more):
            sums = self.source.find_held_out(part).predict(training.targets)
            scores.append(_scores(coding.probabilities(sums), codes[part]))
        scored = np.concatenate([rows, more])
        weights = training.sample_weights_of(scored)
        calibration = Calibration(np.vstack(scores), weights, None, codes[scored], len(rows), False)
        return HeldOutSample(rows, summary.sums, summary.nearest, calibration)

    def _score(self, queries: Queries, targets: Targets) -> tuple[np.ndarray, np.ndarray]:
        codes = self.training.coding.compact(targets)
        scores = [_scores(outputs, codes[part]) for part, outputs in self._probabilities(queries)]
        return np.vstack(scores), codes

    def _probabilities(self, queries: Queries) -> Iterator[tuple[slice, list[np.ndarray]]]:
        for part in parts(queries.shape[0], self.training.width):
            sums = self.source.find(queries[part]).predict(self.training.targets)
            yield part, self.training.coding.probabilities(sums)

    def _cutoffs(self, confidence: float) -> Cutoffs:
        calibration = self.calibration()
        cutoffs = [ranking.quantile(confidence) for ranking in calibration.rankings]
        if math.inf in cutoffs:
            warn(f"Each set has every class: {calibration.shortage(confidence)}.", CoverageWarning)
        return cutoffs

    def _class_cutoffs(self, confidence: float) -> Cutoffs:
        calibration, outputs = self.calibration(), self.training.coding.classes
        cutoffs = [
            calibration.class_quantiles(output, len(classes), confidence)
            for output, classes in enumerate(outputs)
        ]
        short = [(at, code) for at, q in enumerate(cutoffs) for code in np.where(q == np.inf)[0]]
        if short:
            output, code = short[0]
            ranking = calibration.class_rankings[output].get(code)
            lack = calibration.shortage(confidence, ranking.total if ranking else 0, " of it")
            more = f" So it is for {len(short) - 1:,} more." if len(short) > 1 else ""
            label = outputs[output].tolist()[code]
            warn(f"Class {label!r} is in every set: {lack}.{more}", CoverageWarning)
        return cutoffs


def _scores(outputs: list[np.ndarray], codes: np.ndarray) -> np.ndarray:
    return np.column_stack(list(map(_class_scores, outputs, codes.T)))


def _choose(outputs: list[np.ndarray], cutoffs: Cutoffs) -> list[np.ndarray]:
    return list(map(_choose_sets, outputs, cutoffs))


def _class_scores(probabilities: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return -probabilities[np.arange(len(codes)), codes]


def _choose_sets(probabilities: np.ndarray, quantiles: float | np.ndarray) -> np.ndarray:
    """Admit each class that scores within the quantile, or its own one, and the likeliest."""
    chosen = probabilities >= -_TIE * quantiles
    chosen[np.arange(len(chosen)), probabilities.argmax(axis=1)] = True
    return chosen


def _contradiction(probabilities: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return, from 0 to 1, how far another class leads each row's own. A tie is 0.5."""
    own = -_class_scores(probabilities, codes)
    others = np.where(np.arange(probabilities.shape[1]) == codes[:, None], 0.0, probabilities)
    return (1 + others.max(axis=1) - own) / 2
