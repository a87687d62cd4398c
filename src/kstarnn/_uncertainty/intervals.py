"""A regressor's conformal prediction intervals, and its quantiles.

Each calibration row gets a nonconformity score, and q is the conformal quantile of those scores
(see `ranking`). A query's interval is the set of targets that would score at most q:

    symmetric:   score = |y - center| / scale     interval = center -/+ q * scale
    asymmetric:  score = F(y) or 1 - F(y)         interval = [F^-1(1 - q), F^-1(q)]

The scale and the conditional distribution F come from `residuals`. The centre is the prediction,
clipped to the limits that were inferred for the target. It is used only to build intervals and
quantiles, and is never returned as a prediction.

An interval is clipped to the same limits, and then extended, if need be, to hold the prediction.
Extending an interval cannot lower its coverage.

For a query with unknown cells, F is a mixture over the query's completions (see `unknown`).

Under the Poisson and gamma losses, a sample weight is an exposure. It sets a row's spread (see
`residuals.exposure`), and every row counts once toward the coverage. If the training targets are
whole counts over their exposures, so are the quantiles and the ends of the intervals.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from kstarnn._neighborhoods.lookup import Summary
from kstarnn._neighborhoods.source import Queries, quantities
from kstarnn._training_set.rows import FitArguments
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.conformal import Assessment, Conformal, DerivedState, HeldOutSample
from kstarnn._uncertainty.moments import Moments
from kstarnn._uncertainty.ranking import check_confidence, effective_weights
from kstarnn._uncertainty.residuals.distribution import HeldOutRows, fit_distribution
from kstarnn._uncertainty.residuals.drift import History, fit_drift
from kstarnn._uncertainty.residuals.exposure import are_counts, check_exposures, round_to_counts
from kstarnn._uncertainty.residuals.limits import NO_LIMITS, find_limits
from kstarnn._uncertainty.residuals.mixture import LEVELS, Mixture
from kstarnn._uncertainty.residuals.widths import (
    ROUNDING,
    Covariates,
    ScaleModel,
    absolute_errors,
    fit_scale_model,
    usable_features,
)
from kstarnn._uncertainty.sampling import draw_rows
from kstarnn._uncertainty.unknown import (
    UnknownCells,
    unknown_cells,
)
from kstarnn._warnings import CoverageWarning, warn
from kstarnn._weights.blocks import Targets

# The styles of interval. Model files store these strings, so they cannot change.
CENTERED = "centered"  # Symmetric, with no limits. Models from files of format 1 keep this style.
LIMITED = "limited"  # Symmetric, and then clipped to the target's limits.
ASYMMETRIC = "lopsided"  # Between two quantiles of the residual distribution.
STYLES = (CENTERED, LIMITED, ASYMMETRIC)

# With fewer rows than this, a leave-one-out scale can be wrong a thousandfold.
_MIN_ROWS_FOR_LEAVE_ONE_OUT = 9


class QueryStatistics(NamedTuple):
    """What one neighbour search gives for some queries. Each list has an entry per output."""

    summary: Summary
    predictions: np.ndarray  # (queries, outputs), never clipped to the limits.
    covariates: list[Covariates]
    scales: list[np.ndarray]
    # The positions of the queries that have unknown cells, and the distributions of their targets.
    incomplete: np.ndarray = np.empty(0, np.intp)
    mixtures: Sequence[Mixture] = ()


@dataclass(frozen=True)
class Intervals(Conformal):
    """Conformal intervals whose width adapts to each query's neighbourhood."""

    style: str
    variance_power: int | None = None  # 1 for the Poisson loss and 2 for the gamma loss.
    # Whether, in a fit with times, the scale model leaves out the features and the distances.
    forecast_scale_ignores_features: bool = False

    def predict(self, queries: Queries, confidence: float, exposure: Any = None) -> np.ndarray:
        return self._intervals(self._search(queries, exposure), confidence)

    def quantiles(self, queries: Queries, levels: np.ndarray, exposure: Any = None) -> np.ndarray:
        asymmetric = self._as_asymmetric()
        return asymmetric._quantiles(asymmetric._search(queries, exposure), levels)

    def assess(
        self, queries: Queries, confidences: Sequence[float], exposure: Any = None
    ) -> Assessment:
        statistics = self._search(queries, exposure)
        intervals = [self._intervals(statistics, check_confidence(level)) for level in confidences]
        predictions = self.training.coding.decode(statistics.predictions.copy())
        novelty = self._novelty(queries, statistics.summary)
        return Assessment(predictions, None, statistics.summary.k, novelty, intervals)

    def outlier_scores(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Score each row by its largest absolute standardised residual among the outputs."""
        summary, features = self._summarize_held_out(rows, self._moments().values)
        statistics = self._statistics(summary, features, self.training.sample_weights_of(rows))
        errors = absolute_errors(statistics.predictions, self.training.targets[rows])
        scores = errors / np.column_stack(statistics.scales)
        return self.training.coding.decode(statistics.predictions), scores.max(axis=1)

    def calibrated(self, queries: Queries, given: FitArguments) -> DerivedState:
        """Calibrate on new rows, and remove each limit that one of their targets passes."""
        derived = super().calibrated(queries, given)
        targets = given.targets(self.training.coding, queries.shape[0])
        if given.sample_weight is not None:
            targets = targets[np.asarray(given.sample_weight) > 0]
        limits = self.held_out().limits
        beyond = np.stack([targets < limits[:, 0], targets > limits[:, 1]], axis=2)
        derived["limits"] = np.where(beyond.any(axis=0), NO_LIMITS, limits)
        # A query that passes a limit which no calibration row passed is not covered. The guarantee
        # needs all rows to be treated alike, so a calibration row that is alone in passing a limit
        # must count as not covered too.
        alone_beyond = (beyond & (beyond.sum(axis=0) == 1)).any(axis=2)
        derived["calibration"].scores[alone_beyond] = math.inf
        return derived

    def _hold_out(self, rows: np.ndarray) -> HeldOutSample:
        """Fit each output's residual models to the held-out rows, and score those rows."""
        training = self.training
        limits = self._infer_limits()
        summary, features = self._summarize_held_out(rows, self._moments().values)
        exposures = training.sample_weights_of(rows)
        sample_weights = self._calibration_weights(exposures)
        weights = effective_weights(sample_weights, None, as_counts=False)
        groups = rows if training.holdout_groups is None else training.holdout_groups[rows]
        groups = np.unique(groups, return_inverse=True)[1]

        ignores_features = self.forecast_scale_ignores_features and training.periods is not None
        scale_models = []
        distributions = []
        scores = np.empty((len(rows), training.width))
        for output, covariates in enumerate(self._covariates(summary, features, limits, exposures)):
            targets = training.targets[rows, output]
            scale_model, scales = fit_scale_model(
                covariates, targets, weights, self.variance_power, ignores_features
            )
            scale_models.append(scale_model)
            if self.style == ASYMMETRIC:
                if len(rows) < _MIN_ROWS_FOR_LEAVE_ONE_OUT:
                    scales = scale_model(covariates)
                held_out_rows = HeldOutRows(covariates, scales, targets, weights, groups)
                distribution, scores[:, output] = fit_distribution(held_out_rows, limits[output])
                distributions.append(distribution)
            else:
                scores[:, output] = absolute_errors(covariates.centers, targets) / scales
        if training.periods is not None and len(rows):
            scale_models = self._with_drift(scale_models, limits)

        calibration = Calibration(scores, sample_weights, None, None, len(rows), is_split=False)
        predictions = self._moments().means(summary.sums).copy()
        return HeldOutSample(
            rows, predictions, summary.nearest, calibration, scale_models, distributions, limits
        )

    def _with_drift(self, scale_models: list[ScaleModel], limits: np.ndarray) -> list[ScaleModel]:
        """Return the scale models with drift, which is estimated on rows from every period."""
        training = self.training
        assert training.times is not None
        assert training.periods is not None
        rows = draw_rows(training.usable, training.width)
        summary, features = self._summarize_held_out(rows, self._moments().values)
        exposures = training.sample_weights_of(rows)
        covariates = self._covariates(summary, features, limits, exposures)
        periods = np.unique(training.periods[rows], return_inverse=True)[1]
        weights = effective_weights(self._calibration_weights(exposures), None, as_counts=False)
        history = History(training.times.values[rows], periods, covariates[0].features, weights)
        with_drift = []
        for output, scale_model in enumerate(scale_models):
            residuals = training.targets[rows, output] - covariates[output].centers
            drift = fit_drift(history, residuals / scale_model(covariates[output]))
            with_drift.append(replace(scale_model, drift=drift))
        return with_drift

    def _calibration_weights(self, sample_weights: np.ndarray) -> np.ndarray:
        return sample_weights if self.variance_power is None else np.ones(len(sample_weights))

    def _score(
        self, queries: Queries, targets: Targets, sample_weights: np.ndarray | None
    ) -> tuple[np.ndarray, None]:
        statistics = self._search(queries, self._or_typical(sample_weights, len(targets)))
        distributions = self.held_out().distributions
        scores = []
        for output, values in enumerate(targets.T):
            covariates = statistics.covariates[output]
            scales = statistics.scales[output]
            if distributions:
                scores.append(distributions[output].scores(covariates, scales, values))
            else:
                scores.append(absolute_errors(covariates.centers, values) / scales)
            if statistics.mixtures:
                rows = statistics.incomplete
                mixture = statistics.mixtures[output]
                scores[-1][rows] = mixture.scores(values[rows], covariates.centers[rows])
        return np.column_stack(scores), None

    def _intervals(self, statistics: QueryStatistics, confidence: float) -> np.ndarray:
        calibration = self.calibration()
        thresholds = [ranking.quantile(confidence) for ranking in calibration.rankings]
        if math.inf in thresholds:
            reason = calibration.describe_shortage(confidence)
            warn(f"The intervals are infinite: {reason}.", CoverageWarning)
        intervals = np.empty((*statistics.predictions.shape, 2))
        for output, threshold in enumerate(thresholds):
            if threshold == math.inf:
                intervals[:, output] = NO_LIMITS
                continue
            nominal = (1 + confidence) / 2
            if self.variance_power == 1 and self.held_out().distributions[output].has_point_mass[0]:
                # Rows that are almost surely 0 are always covered. A lower threshold would spend
                # their share of the misses on the rows with high rates or long exposures.
                threshold = max(threshold, nominal)
            elif self.style == ASYMMETRIC and not calibration.is_split:
                # A point mass at a limit leaves no misses in that tail, so the threshold falls
                # until the other tail has them all. Rows without a point mass would then be
                # covered too rarely. So it falls only halfway from its nominal level.
                threshold = max(threshold, (threshold + nominal) / 2)
            intervals[:, output] = self._endpoints(statistics, output, threshold)
        return self.training.coding.decode(intervals)

    def _endpoints(self, statistics: QueryStatistics, output: int, threshold: float) -> np.ndarray:
        """Return, as (queries, 2), the ends between which a target scores at most `threshold`."""
        centers = statistics.covariates[output].centers
        threshold *= 1 + ROUNDING
        opposite = 1 - threshold if self.style == ASYMMETRIC else -threshold
        with np.errstate(over="ignore"):
            lower, upper = self._possible_targets_at(
                statistics, output, np.array([opposite, threshold])
            ).T
            lower = np.minimum(lower, centers)
            upper = np.maximum(upper, centers)
            rounding = ROUNDING * np.abs(centers)
            lower, upper = np.clip([lower - rounding, upper + rounding], *self._limits()[output])
        # A prediction can lie beyond a limit, above all beyond a cap that was only guessed.
        predictions = statistics.predictions[:, output]
        return np.column_stack([np.minimum(lower, predictions), np.maximum(upper, predictions)])

    def _possible_targets_at(
        self, statistics: QueryStatistics, output: int, positions: np.ndarray
    ) -> np.ndarray:
        """Round counts to the nearest whole one, so that no interval loses a count that it held."""
        targets = self._targets_at(statistics, output, positions)
        exposures = statistics.covariates[output].exposures
        if exposures is None or not self._has_counts()[output]:
            return targets
        return round_to_counts(targets, exposures)

    def _has_counts(self) -> list[bool]:
        def compute() -> list[bool]:
            rows = self.training.usable
            exposures = self.training.sample_weights_of(rows)
            outputs = self.training.targets[rows].T
            return [self.variance_power == 1 and are_counts(rates, exposures) for rates in outputs]

        return self.derived.once("has_counts", compute)

    def _targets_at(
        self, statistics: QueryStatistics, output: int, positions: np.ndarray
    ) -> np.ndarray:
        """Return the targets at quantile levels, or if symmetric, at standardized residuals."""
        covariates = statistics.covariates[output]
        scales = statistics.scales[output]
        if self.style == ASYMMETRIC:
            targets = self.held_out().distributions[output].quantiles(covariates, scales, positions)
        else:
            targets = covariates.centers[:, None] + positions * scales[:, None]
        if statistics.mixtures:
            targets[statistics.incomplete] = statistics.mixtures[output].at(positions)
        return targets

    def _quantiles(self, statistics: QueryStatistics, levels: np.ndarray) -> np.ndarray:
        held_out = self.held_out()
        smallest_tail = float(np.minimum(levels, 1 - levels).min())
        if smallest_tail * (held_out.calibration.rankings[0].total + 1) < 1 - 1e-9:
            warn(
                f"Quantiles within {smallest_tail:g} of 0 or 1 are a guess: they need "
                f"{1 / smallest_tail - 1:,.0f} held-out training rows, but have "
                f"{len(held_out.rows):,}. Ask for quantiles nearer to 0.5.",
                CoverageWarning,
            )
        quantiles = [
            self._possible_targets_at(statistics, output, levels).clip(*limits)
            for output, limits in enumerate(self._limits())
        ]
        return self.training.coding.decode(np.stack(quantiles, axis=1))

    def _as_asymmetric(self) -> "Intervals":
        """Return intervals that have a residual distribution, which quantiles need.

        For a symmetric style they get a cache of their own, so its intervals do not change.
        """
        if self.style == ASYMMETRIC:
            return self
        derived = self.derived.once("asymmetric", DerivedState)
        return replace(self, derived=derived, style=ASYMMETRIC)

    def _limits(self) -> np.ndarray:
        """Return the limits in force: those that `calibrate` left, or else those of training."""
        return self.derived.get("limits", self.held_out().limits)

    def _infer_limits(self) -> np.ndarray:
        """Return the lower and upper limit of each output, as (outputs, 2)."""
        if self.variance_power is not None:
            return np.tile([0.0, np.inf], (self.training.width, 1))
        outputs = self.training.targets[self.training.usable].T
        return np.array([NO_LIMITS if self.style == CENTERED else find_limits(y) for y in outputs])

    def _or_typical(self, exposures: np.ndarray | None, count: int) -> np.ndarray:
        """Give the median training exposure to each of `count` rows that has no positive one."""
        training = self.training
        typical = self.derived.once(
            "typical_exposure",
            lambda: np.quantile(training.sample_weights_of(training.usable), 0.5, method="lower"),
        )
        if exposures is None:
            return np.full(count, typical)
        return np.where(exposures > 0, exposures, typical)

    def _search(self, queries: Queries, sample_weight: Any) -> QueryStatistics:
        exposures = None
        if self.variance_power is not None and sample_weight is not None:
            exposures = check_exposures(sample_weight, queries.shape[0])
        lookup = self._find(queries)
        summary = lookup.summarize(self._moments().values)
        statistics = self._statistics(summary, lookup.features, exposures)
        unknown = unknown_cells(queries)
        if unknown is None or not unknown.is_unknown.any():
            return statistics
        chunks = []
        for rows, features in unknown.completions(np.asarray(lookup.features), len(LEVELS)):
            repeated = None if exposures is None else exposures[rows].repeat(len(unknown.weights))
            completed = self._search(features, repeated)
            chunks.append(self._mix(completed, unknown[rows], statistics.predictions[rows]))
        return statistics._replace(
            incomplete=np.flatnonzero(unknown.is_unknown.any(axis=1)),
            mixtures=list(map(Mixture.join, zip(*chunks, strict=True))),
        )

    def _mix(
        self, completed: QueryStatistics, unknown: UnknownCells, predictions: np.ndarray
    ) -> list[Mixture]:
        """Return each output's mixture over the completions of some queries."""
        mixtures = []
        for output, covariates in enumerate(completed.covariates):
            positions = self._mixture_positions(output)
            components = unknown.by_query(self._targets_at(completed, output, positions))
            # Each component moves from its own center to where its completion puts the target.
            centers = covariates.centers
            means = np.where(unknown.is_averaged, unknown.mean(centers), predictions[:, output])
            moved = means[:, None] + unknown.effects(centers, output)
            components += (moved - unknown.by_query(centers))[:, :, None]
            scales = unknown.mean(completed.scales[output])
            mixtures.append(Mixture.of(positions, unknown.weights, components, scales))
        return mixtures

    def _mixture_positions(self, output: int) -> np.ndarray:
        """Return the argument of `_targets_at` that gives the quantiles at `LEVELS`."""
        if self.style == ASYMMETRIC:
            return LEVELS
        scores = self.held_out().calibration.rankings[output].scores
        if not len(scores):
            return 2 * LEVELS - 1
        return np.sign(LEVELS - 0.5) * np.quantile(scores, np.abs(2 * LEVELS - 1))

    def _statistics(
        self, summary: Summary, features: Any, exposures: np.ndarray | None
    ) -> QueryStatistics:
        held_out = self.held_out()
        covariates = self._covariates(summary, features, held_out.limits, exposures)
        scales = [model(covariates[output]) for output, model in enumerate(held_out.scale_models)]
        return QueryStatistics(summary, self._moments().means(summary.sums), covariates, scales)

    def _moments(self) -> Moments:
        training = self.training
        return self.derived.once("moments", lambda: Moments.of(training.targets, training.weights))

    def _covariates(
        self, summary: Summary, features: Any, limits: np.ndarray, exposures: np.ndarray | None
    ) -> list[Covariates]:
        has_exposure = self.variance_power is not None
        exposures = self._or_typical(exposures, len(summary.k)) if has_exposure else None
        moments = self._moments()
        features = usable_features(quantities(self.source, features), len(summary.k))
        centers = moments.means(summary.sums).clip(*limits.T)
        stds = moments.standard_deviations(summary.unsigned)
        return [
            Covariates(center, summary.mean_distance, summary.nearest, std, features, exposures)
            for center, std in zip(centers.T, stds.T, strict=True)
        ]
