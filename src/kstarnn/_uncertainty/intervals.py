"""A regressor's intervals and quantiles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kstarnn._neighborhoods.lookup import Summary
from kstarnn._neighborhoods.source import Queries
from kstarnn._training_set.rows import FitArguments
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.conformal import Assessment, Conformal, DerivedState, HeldOutSample
from kstarnn._uncertainty.moments import Moments
from kstarnn._uncertainty.ranking import check_confidence, row_masses
from kstarnn._uncertainty.residuals.drift import History, fit_drift
from kstarnn._uncertainty.residuals.limits import NO_LIMITS, find_limits
from kstarnn._uncertainty.residuals.shape import Errors, fit_shape
from kstarnn._uncertainty.residuals.widths import (
    ROUNDING,
    Clues,
    Widths,
    errors_of,
    fit_widths,
    usable_features,
)
from kstarnn._uncertainty.sampling import draw_rows
from kstarnn._warnings import CoverageWarning, warn
from kstarnn._weights.blocks import Targets

CENTERED, LIMITED, ASYMMETRIC = STYLES = "centered", "limited", "lopsided"
"""An interval is centred on the prediction; is so, but stops at the target's limits; or runs
between two quantiles. Models from files of format 1 keep the first."""

# Among fewer rows, a width that is fitted without one of them can be wrong a thousandfold.
_FEWEST_TO_LEAVE_OUT = 9


class Measured(NamedTuple):
    """What one search says of some queries. The lists have an entry for each output."""

    summary: Summary
    clues: list[Clues]
    widths: list[np.ndarray]


@dataclass(frozen=True)
class Intervals(Conformal):
    """Conformal intervals whose width follows each query's neighbourhood."""

    style: str

    def predict(self, queries: Queries, confidence: float) -> np.ndarray:
        return self._intervals(self._measure(queries), confidence)

    def quantiles(self, queries: Queries, levels: np.ndarray) -> np.ndarray:
        shaped = self._lopsided()
        return shaped._quantiles(shaped._measure(queries), levels)

    def assess(self, queries: Queries, confidences: Sequence[float]) -> Assessment:
        found = self._measure(queries)
        regions = [self._intervals(found, check_confidence(one)) for one in confidences]
        predictions = self.training.coding.decode(self._moments().means(found.summary.sums).copy())
        novelty = self.held_out().novelty(found.summary.nearest)
        return Assessment(predictions, None, found.summary.k, novelty, regions)

    def doubt(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = self._measured(*self._summarize_held_out(rows, self._moments().values))
        sums = self._moments().means(found.summary.sums)
        scores = errors_of(sums, self.training.targets[rows]) / np.column_stack(found.widths)
        return self.training.coding.decode(sums), scores.max(axis=1)

    def calibrated(self, queries: Queries, given: FitArguments) -> DerivedState:
        """Also lift each limit that these rows pass."""
        derived = super().calibrated(queries, given)
        targets = given.targets(self.training.coding, queries.shape[0])
        if given.sample_weight is not None:
            targets = targets[np.asarray(given.sample_weight) > 0]
        limits = self.held_out().limits
        beyond = np.stack([targets < limits[:, 0], targets > limits[:, 1]], axis=2)
        derived["limits"] = np.where(beyond.any(axis=0), NO_LIMITS, limits)
        # A new row that alone passes a limit is missed. So must such a row be here, for the proof.
        derived["calibration"].scores[(beyond & (beyond.sum(axis=0) == 1)).any(axis=2)] = math.inf
        return derived

    def _hold_out(self, rows: np.ndarray) -> HeldOutSample:
        training, limits = self.training, self._find_limits()
        summary, features = self._summarize_held_out(rows, self._moments().values)
        weights = training.sample_weights_of(rows)
        masses = row_masses(weights, None, counts=False)
        units = rows if training.holdout_groups is None else training.holdout_groups[rows]
        units = np.unique(units, return_inverse=True)[1]
        widths, shapes, scores = [], [], np.empty((len(rows), training.width))
        for at, clues in enumerate(self._clues(summary, features, limits)):
            truth = training.targets[rows, at]
            fitted, left_out = fit_widths(clues, truth, masses)
            widths.append(fitted)
            scores[:, at] = errors_of(clues.predictions, truth) / left_out
            if self.style == ASYMMETRIC:
                own = left_out if len(rows) >= _FEWEST_TO_LEAVE_OUT else fitted(clues)
                errors = Errors(clues, own, truth, masses, units)
                shape, scores[:, at] = fit_shape(errors, limits[at])
                shapes.append(shape)
        if training.periods is not None and len(rows):
            widths = self._with_drift(widths, limits)
        calibration = Calibration(scores, weights, None, None, len(rows), False)
        sums = self._moments().means(summary.sums).copy()
        return HeldOutSample(rows, sums, summary.nearest, calibration, widths, shapes, limits)

    def _with_drift(self, widths: list[Widths], limits: np.ndarray) -> list[Widths]:
        training = self.training
        assert training.times is not None
        assert training.periods is not None
        rows = draw_rows(training.usable, training.width)
        found = self._clues(*self._summarize_held_out(rows, self._moments().values), limits)
        periods = np.unique(training.periods[rows], return_inverse=True)[1]
        masses = row_masses(training.sample_weights_of(rows), None, counts=False)
        history = History(training.times.values[rows], periods, found[0].features, masses)
        return [
            replace(one, drift=fit_drift(history, (truth - clues.predictions) / one(clues)))
            for one, clues, truth in zip(widths, found, training.targets[rows].T, strict=True)
        ]

    def _score(self, queries: Queries, targets: Targets) -> tuple[np.ndarray, None]:
        (_, clues, widths), shapes = self._measure(queries), self.held_out().shapes
        scores = [
            shapes[at].scores(clues[at], widths[at], truth)
            if shapes
            else errors_of(clues[at].predictions, truth) / widths[at]
            for at, truth in enumerate(targets.T)
        ]
        return np.column_stack(scores), None

    def _intervals(self, found: Measured, confidence: float) -> np.ndarray:
        calibration, out = self.calibration(), np.empty((len(found.summary.k), len(found.clues), 2))
        scores = [ranking.quantile(confidence) for ranking in calibration.rankings]
        if math.inf in scores:
            warn(
                f"The intervals are infinite: {calibration.shortage(confidence)}.", CoverageWarning
            )
        for at, score in enumerate(scores):
            if self.style == ASYMMETRIC and not calibration.split:
                # A lump at a limit leaves one tail no misses. Giving them all to the other tail
                # would fail the rows that have no lump, so it gets half.
                score = max(score, (score + (1 + confidence) / 2) / 2)
            out[:, at] = NO_LIMITS if score == math.inf else self._ends(found, at, score)
        return self.training.coding.decode(out)

    def _ends(self, found: Measured, output: int, score: float) -> np.ndarray:
        """Return the (queries, 2) ends between which targets score at most `score`."""
        clues, widths, shapes = found.clues[output], found.widths[output], self.held_out().shapes
        centers, score = clues.predictions, score * (1 + ROUNDING)
        with np.errstate(over="ignore"):
            if shapes:
                low, high = shapes[output].quantiles(clues, widths, np.array([1 - score, score])).T
                low, high = np.minimum(low, centers), np.maximum(high, centers)
            else:
                low, high = centers - score * widths, centers + score * widths
            rounding = ROUNDING * np.abs(centers)
            return np.column_stack([low - rounding, high + rounding]).clip(*self._limits()[output])

    def _quantiles(self, found: Measured, levels: np.ndarray) -> np.ndarray:
        held_out, rarest = self.held_out(), float(np.minimum(levels, 1 - levels).min())
        if rarest * (held_out.calibration.rankings[0].total + 1) < 1 - 1e-9:
            warn(
                f"Quantiles within {rarest:g} of 0 or 1 are a guess: they need "
                f"{1 / rarest - 1:,.0f} held-out training rows, but have {len(held_out.rows):,}. "
                "Ask for quantiles nearer to 0.5.",
                CoverageWarning,
            )
        outputs = zip(held_out.shapes, found.clues, found.widths, self._limits(), strict=True)
        each = [
            shape.quantiles(clues, widths, levels).clip(*limits)
            for shape, clues, widths, limits in outputs
        ]
        return self.training.coding.decode(np.stack(each, axis=1))

    def _lopsided(self) -> "Intervals":
        """Return these intervals, or others beside them that have a shape."""
        if self.style == ASYMMETRIC:
            return self
        return replace(self, derived=self.derived.once("lopsided", DerivedState), style=ASYMMETRIC)

    def _limits(self) -> np.ndarray:
        return self.derived.get("limits", self.held_out().limits)

    def _find_limits(self) -> np.ndarray:
        """Return (outputs, 2)."""
        outputs = self.training.targets[self.training.usable].T
        return np.array([NO_LIMITS if self.style == CENTERED else find_limits(y) for y in outputs])

    def _measure(self, queries: Queries) -> Measured:
        lookup = self.source.find(queries)
        return self._measured(lookup.summarize(self._moments().values), lookup.features)

    def _measured(self, summary: Summary, features: Any) -> Measured:
        held_out = self.held_out()
        clues = self._clues(summary, features, held_out.limits)
        widths = [one(own) for one, own in zip(held_out.widths, clues, strict=True)]
        return Measured(summary, clues, widths)

    def _moments(self) -> Moments:
        training = self.training
        return self.derived.once("moments", lambda: Moments.of(training.targets, training.weights))

    def _clues(self, summary: Summary, features: Any, limits: np.ndarray) -> list[Clues]:
        moments, features = self._moments(), usable_features(features, len(summary.k))
        means = moments.means(summary.sums).clip(*limits.T)
        pairs = zip(means.T, moments.spreads(summary.unsigned).T, strict=True)
        distances = (summary.mean_distance, summary.nearest)
        return [Clues(mean, *distances, spread, features) for mean, spread in pairs]
