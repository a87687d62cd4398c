"""Statistics of held-out predictions: scores, comparisons, coverage, calibration and ranking."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._workflow.evaluation.baselines import CONSTANT_BASELINE
from kstarnn._workflow.evaluation.forecasts import LAST_SEASON, LAST_VALUE
from kstarnn._workflow.evaluation.predictions import SplitPredictions
from kstarnn._workflow.evaluation.ranking import Gains, OperatingPoint
from kstarnn._workflow.evaluation.results import (
    Coverage,
    Period,
    PositiveClass,
    Reliability,
    Timeline,
)
from kstarnn._workflow.evaluation.segments import RowResults
from kstarnn._workflow.evaluation.splits import EvaluationPlan
from kstarnn._workflow.folds import Positions, StudyDesign, as_times
from kstarnn._workflow.scores import is_significantly_positive, main_metric, ranking_losses, recalls

Scores = dict[str, dict[str, float]]

# A reliability diagram cuts the probabilities into bands of equal width, and crowded bands into
# bins. More bins show more detail, but each is noisier.
_N_BANDS = 5
_TARGET_BINS = 10
_ROWS_PER_BIN = 30
# The frequency in a smaller bin would be mostly noise.
_MIN_ROWS_SHOWN = 8
# Counts that are 0 this often are small, and a single one is mostly chance. They are then judged by
# their ranking and their total, and not by each row's error.
_MIN_SHARE_OF_ZEROS = 0.05


def scores_and_spread(
    pooled: SplitPredictions, folds: list[SplitPredictions]
) -> tuple[Scores, Scores]:
    """Return the scores of all the rows together, and their standard deviations over the folds."""
    scores = pooled.scores()
    by_fold = [fold.scores() for fold in folds]
    spread: Scores = {}
    if len(folds) == 1:
        return scores, spread
    for model, row in scores.items():
        for metric in row:
            values = np.array([fold[model][metric] for fold in by_fold])
            values = values[np.isfinite(values)]
            # Dividing by the largest value keeps the squares from overflowing.
            scale = np.abs(values).max(initial=0) or 1.0
            deviation = scale * np.std(values / scale, ddof=1) if len(values) > 1 else np.nan
            spread.setdefault(model, {})[metric] = float(deviation)
            # The AUC is averaged over the folds. Pooling would rank the probabilities of one fold's
            # model against those of another.
            if metric == "auc" and len(values):
                row[metric] = float(values.mean())
    return scores, spread


def standing(pooled: SplitPredictions, design: StudyDesign) -> dict[str, dict[str, str]]:
    """Compare our model with each baseline, by a paired t-test of the rows' losses."""
    units = design.units()
    our_losses = ranking_losses(pooled.actual, pooled.our_outputs, pooled.scoring)
    verdicts: dict[str, dict[str, str]] = {metric: {} for metric in our_losses}
    for baseline, outputs in list(pooled.outputs.items())[1:]:
        for metric, losses in ranking_losses(pooled.actual, outputs, pooled.scoring).items():
            gains = losses - our_losses[metric]
            better = is_significantly_positive(gains, units)
            worse = is_significantly_positive(-gains, units)
            verdicts[metric][baseline] = "better" if better else "worse" if worse else "alike"
    return verdicts


def coverage(pooled: SplitPredictions, confidences: list[float]) -> list[Coverage]:
    shares, sizes = (map(pooled.scoring.mean, x.T) for x in (pooled.covered(), pooled.sizes()))
    return list(map(Coverage, confidences, shares, sizes))


def recall(pooled: SplitPredictions) -> Scores:
    """Return each model's recall of each class. For regression the result is empty."""
    scoring = pooled.scoring
    return {
        model: dict(zip(scoring.labels, recalls(pooled.actual, x, scoring).tolist(), strict=True))
        for model, x in pooled.outputs.items()
        if scoring.labels
    }


def reliability(pooled: SplitPredictions) -> Reliability | None:
    """Return the reliability diagram of the positive class, or else of the predicted class."""
    if not pooled.scoring.labels:
        return None
    weights = pooled.weights
    happened, probabilities = _event_and_probability(pooled)
    has_weight = np.flatnonzero(weights)
    members = [has_weight[rows] for rows in _bins(probabilities[has_weight])]
    means = (
        [float(np.average(values[rows], weights=weights[rows])) for rows in members]
        for values in (probabilities, happened)
    )
    return Reliability(pooled.scoring.decision.positive, *means)


def positive_class(pooled: SplitPredictions) -> PositiveClass | None:
    """Describe how the positive class is found, if there is one and some test rows have it."""
    scoring = pooled.scoring
    positive = scoring.positive
    weights = pooled.weights
    is_positive = pooled.actual == positive
    if positive is None or not weights[is_positive].any():
        return None
    probabilities = {name: outputs[:, positive] for name, outputs in pooled.outputs.items()}
    # The constant differs a little between folds, which must not count as a ranking.
    probabilities[CONSTANT_BASELINE] = np.zeros(len(weights))
    gains = {name: Gains.of(x, is_positive, weights) for name, x in probabilities.items()}

    def outcome(threshold: float | None, is_flagged: NDArray[np.bool_]) -> OperatingPoint:
        miss_cost = scoring.decision.miss_cost
        return OperatingPoint.of(threshold, is_flagged, is_positive, weights, miss_cost)

    threshold = scoring.decision.threshold
    thresholds = [
        outcome(other, pooled.our_outputs[:, positive] >= other)
        for other in next(iter(gains.values())).round_thresholds()
    ]
    in_use = outcome(threshold, scoring.choose(pooled.our_outputs) == positive)
    return PositiveClass(scoring.labels[positive], gains, in_use, thresholds)


def count_gains(pooled: SplitPredictions) -> Gains | None:
    """Rank small counts by predicted rate, with each row as wide as its exposure or weight."""
    are_small = np.mean(pooled.actual == 0) >= _MIN_SHARE_OF_ZEROS
    if pooled.scoring.loss != "poisson" or not are_small or not pooled.weights @ pooled.actual:
        return None
    exposures = 1.0 if pooled.scoring.exposures is None else pooled.scoring.exposures
    rates = pooled.our_outputs / exposures
    return Gains.of(rates, pooled.actual / exposures, pooled.weights * exposures)


def best_season(pooled: SplitPredictions, plan: EvaluationPlan) -> str | None:
    """Return the season whose naive forecast did best, which is generous to that baseline."""
    if not (plan.series and plan.series.seasons):
        return None
    metric = main_metric(pooled.our_outputs, pooled.scoring)
    losses = {
        name: ranking_losses(pooled.actual, pooled.forecasts[name], pooled.scoring)[metric].sum()
        for name in plan.series.seasons
    }
    return min(losses, key=losses.__getitem__)


def timeline(
    pooled: SplitPredictions,
    by_split: list[SplitPredictions],
    plan: EvaluationPlan,
    level: int,
    season: str | None,
) -> Timeline | None:
    """Return what is plotted over time, with the bounds at confidence number `level`."""
    training = plan.splits[0].training
    times = plan.design.times
    is_classification = bool(plan.classes)
    if (
        not training.time
        or times is None
        or (is_classification and pooled.scoring.positive is None)
    ):
        return None
    rows = row_results(pooled, level)
    forecasts = {name: x for name, x in pooled.outputs.items() if name in (LAST_VALUE, LAST_SEASON)}
    periods = [
        Period(
            float(as_times(split.test.values[training.time]).min()),
            split.training.design.size,
            predictions.scores(),
        )
        for split, predictions in zip(plan.splits, by_split, strict=True)
    ]
    return Timeline(
        column=training.time,
        is_date=training.values[training.time].dtype == pl.Datetime,
        times=times,
        weights=rows.weights,
        lines={"actual": rows.actual, "predicted": rows.predicted, **forecasts},
        bounds=None if is_classification else pooled.regions[:, level],
        season=season,
        keys=plan.series.keys if plan.series else [],
        periods=periods,
    )


def row_results(pooled: SplitPredictions, level: int) -> RowResults:
    """Return each row's outcome, prediction and error, and its coverage at confidence `level`."""
    outputs = pooled.our_outputs
    if pooled.scoring.labels:
        actual, predicted = _event_and_probability(pooled)
        errors = (pooled.scoring.choose(outputs) != pooled.actual).astype(np.float64)
    else:
        actual = pooled.actual
        predicted = outputs
        errors = np.abs(predicted - actual)
    return RowResults(actual, predicted, errors, pooled.covered()[:, level], pooled.weights)


def _event_and_probability(
    pooled: SplitPredictions,
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return 1 for each row of the positive class, and the probability given to that class.

    Without a positive class, each row's predicted class takes its place.
    """
    outputs = pooled.our_outputs
    positive = pooled.scoring.positive
    classes = outputs.argmax(axis=1) if positive is None else np.full(len(outputs), positive)
    return (pooled.actual == classes).astype(np.float64), outputs[np.arange(len(classes)), classes]


def _bins(probabilities: NDArray[np.float64]) -> list[Positions]:
    """Cut probabilities into bands, and a crowded band into bins of about equally many rows."""
    bands = np.minimum(probabilities * _N_BANDS, _N_BANDS - 1).astype(int)
    bins = []
    for rows in (np.flatnonzero(bands == band) for band in np.unique(bands)):
        count = max(1, len(rows) // max(_ROWS_PER_BIN, len(probabilities) // _TARGET_BINS))
        # Cutting at quantiles keeps equal probabilities in one bin.
        parts = np.searchsorted(
            np.quantile(probabilities[rows], np.arange(1, count) / count), probabilities[rows]
        )
        bins += [rows[parts == part] for part in np.unique(parts)]
    return [rows for rows in bins if len(rows) >= _MIN_ROWS_SHOWN] or bins
