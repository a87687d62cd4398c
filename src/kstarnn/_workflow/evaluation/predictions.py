"""Collect the predictions of our model and of the baselines for the test rows of one split."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._runtime.threads import single_threaded_openmp
from kstarnn._warnings import CoverageWarning, KStarWarning, QueryWarning
from kstarnn._workflow.evaluation.baselines import baseline_predictions
from kstarnn._workflow.evaluation.forecasts import naive_forecasts
from kstarnn._workflow.evaluation.splits import EvaluationPlan, TableSplit
from kstarnn._workflow.folds import as_times
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.scores import Scoring, scores

# On fewer rows, the baselines' threads mostly wait for each other, which can take minutes on a busy
# machine.
_MIN_ROWS_FOR_THREADS = 50_000
# A baseline that averages a few zeros predicts 0, and one event there makes its deviance infinite.
# So under a log link no baseline predicts less than this share of the mean, or than the least
# positive target if that is smaller.
_LEAST_SHARE_OF_MEAN = 0.01

Outputs = dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class SplitPredictions:
    """Predictions for held-out rows. A class is an index into one list that all splits share."""

    actual: NDArray[Any]
    # Each model's predictions or class probabilities, with our model first.
    outputs: Outputs
    # For a series in time: the last value, and the forecast under each possible season.
    forecasts: Outputs
    scoring: Scoring
    neighbors: NDArray[np.int64]
    # For each row and confidence level: the interval's two bounds, or which classes the set holds.
    regions: NDArray[Any]

    @classmethod
    def concatenate(cls, splits: list["SplitPredictions"]) -> "SplitPredictions":
        def join(parts: list[Any]) -> Any:
            if isinstance(parts[0], dict):
                return {name: join([part[name] for part in parts]) for name in parts[0]}
            return None if parts[0] is None else np.concatenate(parts)

        scoring = replace(
            splits[0].scoring,
            weights=join([split.scoring.weights for split in splits]),
            exposures=join([split.scoring.exposures for split in splits]),
        )
        fields = ("actual", "outputs", "forecasts", "neighbors", "regions")
        joined = {name: join([getattr(split, name) for split in splits]) for name in fields}
        return cls(scoring=scoring, **joined)

    @property
    def our_outputs(self) -> NDArray[np.float64]:
        return next(iter(self.outputs.values()))

    @property
    def weights(self) -> NDArray[np.float64]:
        return self.scoring.relative_weights(len(self.actual))

    def scores(self) -> dict[str, dict[str, float]]:
        return {
            name: scores(self.actual, outputs, self.scoring)
            for name, outputs in self.outputs.items()
        }

    def covered(self) -> NDArray[np.bool_]:
        """Return, for each row and confidence level, whether the region held the true value."""
        if self.scoring.labels:
            return self.regions[np.arange(len(self.actual)), :, self.actual]
        actual = self.actual[:, None]
        return (self.regions[..., 0] <= actual) & (actual <= self.regions[..., 1])

    def sizes(self) -> NDArray[Any]:
        """Return, for each row and confidence level, the interval's width or the set's size."""
        if self.scoring.labels:
            return self.regions.sum(axis=2)
        return self.regions[..., 1] - self.regions[..., 0]

    def losses(self) -> NDArray[np.float64]:
        """Return our model's absolute error for each row, or 1 - the true class's probability."""
        if self.our_outputs.ndim == 1:
            return np.abs(self.our_outputs - self.actual)
        return 1 - self.our_outputs[np.arange(len(self.actual)), self.actual]


def predict_split(
    split: TableSplit, model: TableModel, plan: EvaluationPlan, confidences: list[float]
) -> SplitPredictions:
    """Predict the split's test rows with the fitted `model`, and with newly fitted baselines."""
    training = split.training
    test = split.test
    classes = plan.classes
    # If the rows are too few for a confidence level, the infinite width already shows it.
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        if split.is_fold:
            # A fold comes from the training table, so its units and spellings cannot differ.
            warnings.simplefilter("ignore", QueryWarning)
        assessment = model.assess(test, confidences)
    our_outputs = assessment.prediction
    regions = np.stack(assessment.regions, axis=1)
    if model.classes is not None:
        class_indices = _encode_target(model.classes, classes)
        our_outputs = _with_all_classes(assessment.probabilities, class_indices, len(classes))
        regions = _with_all_classes(regions, class_indices, len(classes))
    scoring = Scoring(
        weights=test.numbers(training.weight),
        exposures=test.numbers(training.exposure),
        loss=training.loss,
        decision=training.decision,
        labels=classes,
    )
    baselines, forecasts = _predict_baselines(split, model, plan, scoring)
    our_name = "k*-NN (plain)" if training.preset == "plain" else "kstarnn"
    return SplitPredictions(
        actual=_encode_target(test.values[training.target.name], classes),
        outputs={our_name: our_outputs, **baselines},
        forecasts=forecasts,
        scoring=scoring,
        neighbors=assessment.k,
        regions=regions,
    )


def _predict_baselines(
    split: TableSplit, model: TableModel, plan: EvaluationPlan, scoring: Scoring
) -> tuple[Outputs, Outputs]:
    """Return the outputs of the baselines and any naive forecasts, in the target's units."""
    training = split.training
    queries = split.test.values
    classes = plan.classes
    y = _encode_target(training.column(training.target.name), classes) if classes else training.y
    # The baselines' warnings are silenced. Our model has given the same ones, with column names.
    threads = single_threaded_openmp() if len(y) < _MIN_ROWS_FOR_THREADS else nullcontext()
    with threads, warnings.catch_warnings(action="ignore", category=KStarWarning):
        baselines = dict(baseline_predictions(training, y, queries, classes))
    if classes:
        return baselines, {}
    forecasts = {}
    if plan.series and training.time:
        forecasts = naive_forecasts(
            training, plan.series, queries, as_times(queries[training.time])
        )
    least = -np.inf
    if scoring.has_deviance:
        mean = np.average(y, weights=training.fit_arguments().get("sample_weight"))
        least = min(_LEAST_SHARE_OF_MEAN * mean, y[y > 0].min())

    def in_target_units(rates: Outputs) -> Outputs:
        return {name: model.times_exposure(x.clip(least), split.test) for name, x in rates.items()}

    return in_target_units(baselines), in_target_units(forecasts)


def _encode_target(values: pl.Series, classes: list[str]) -> NDArray[Any]:
    """Return a regression target as it is, and class labels as indices into `classes`."""
    if not classes:
        return values.to_numpy()
    return as_text(values).cast(pl.Enum(classes)).to_physical().to_numpy().astype(np.intp)


def _with_all_classes(outputs: NDArray[Any], positions: NDArray[Any], width: int) -> NDArray[Any]:
    """Add zeros along the last axis for each class that the model did not see in training."""
    wide = np.zeros((*outputs.shape[:-1], width), dtype=outputs.dtype)
    wide[..., positions] = outputs
    return wide
