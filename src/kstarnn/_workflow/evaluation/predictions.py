"""Collect the predictions of our model and of the baselines for the test rows of one split."""

import warnings
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._runtime.threads import single_threaded_openmp
from kstarnn._warnings import CoverageWarning, KStarWarning, QueryWarning
from kstarnn._workflow.evaluation.baselines import baseline_predictions
from kstarnn._workflow.evaluation.results import Coverage
from kstarnn._workflow.evaluation.splits import TableSplit
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.scores import scores

# On fewer rows, the baselines' threads mostly wait for each other, which can take minutes on a busy
# machine.
_MIN_ROWS_FOR_THREADS = 50_000


@dataclass(frozen=True)
class SplitPredictions:
    """Predictions for held-out rows. A class is an index into one list that all splits share."""

    actual: NDArray[Any]
    # Each model's predictions or class probabilities, with our model first.
    outputs: dict[str, NDArray[np.float64]]
    neighbors: NDArray[np.int64]
    # For each row and confidence level: whether the interval or set held the truth, and its size.
    covered: NDArray[np.bool_]
    sizes: NDArray[np.float64]

    @classmethod
    def concatenate(cls, splits: list["SplitPredictions"]) -> "SplitPredictions":
        def join(field: str) -> NDArray[Any]:
            return np.concatenate([getattr(split, field) for split in splits])

        outputs = {n: np.concatenate([t.outputs[n] for t in splits]) for n in splits[0].outputs}
        # k* is taken from the first split alone. Pooled, its spread would show how the folds'
        # models differ, and not how the queries do.
        return cls(join("actual"), outputs, splits[0].neighbors, join("covered"), join("sizes"))

    @property
    def our_outputs(self) -> NDArray[np.float64]:
        return next(iter(self.outputs.values()))

    def scores(self) -> dict[str, dict[str, float]]:
        return {name: scores(self.actual, outputs) for name, outputs in self.outputs.items()}

    def coverage(self, confidences: list[float]) -> list[Coverage]:
        shares = self.covered.mean(axis=0).tolist()
        sizes = self.sizes.mean(axis=0).tolist()
        return list(map(Coverage, confidences, shares, sizes))

    def losses(self) -> NDArray[np.float64]:
        """Return our model's absolute error for each row, or 1 - the true class's probability."""
        if self.our_outputs.ndim == 1:
            return np.abs(self.our_outputs - self.actual)
        return 1 - self.our_outputs[np.arange(len(self.actual)), self.actual]


def predict_split(
    split: TableSplit, model: TableModel, classes: list[str], confidences: list[float]
) -> SplitPredictions:
    """Predict the split's test rows with the fitted `model`, and with newly fitted baselines."""
    training = split.training
    test = split.test
    target = training.target.name
    actual = _encode_target(test.values[target], classes)
    # If the rows are too few for a confidence level, the infinite width already shows it.
    with warnings.catch_warnings(action="ignore", category=CoverageWarning):
        if split.is_fold:
            # A fold comes from the training table, so its units and spellings cannot differ.
            warnings.simplefilter("ignore", QueryWarning)
        assessment = model.assess(test, confidences)
    if model.classes is not None:
        class_indices = _encode_target(model.classes, classes)
        outputs = _with_all_classes(assessment.probabilities, class_indices, len(classes))
        sets = [
            _with_all_classes(members, class_indices, len(classes))
            for members in assessment.regions
        ]
        covered = [members[np.arange(len(actual)), actual] for members in sets]
        sizes = [members.sum(axis=1) for members in sets]
    else:
        outputs = assessment.prediction
        covered = [
            (bounds[:, 0] <= actual) & (actual <= bounds[:, 1]) for bounds in assessment.regions
        ]
        sizes = [bounds[:, 1] - bounds[:, 0] for bounds in assessment.regions]
    y = _encode_target(training.column(target), classes)
    outputs_by_model = {"k*-NN (plain)" if training.preset == "plain" else "kstarnn": outputs}
    # The baselines' warnings are silenced. Our model has given the same ones, with column names.
    threads = single_threaded_openmp() if len(y) < _MIN_ROWS_FOR_THREADS else nullcontext()
    with threads, warnings.catch_warnings(action="ignore", category=KStarWarning):
        outputs_by_model.update(baseline_predictions(training, y, test.values, len(classes)))
    return SplitPredictions(
        actual, outputs_by_model, assessment.k, np.transpose(covered), np.transpose(sizes)
    )


def _encode_target(values: pl.Series, classes: list[str]) -> NDArray[Any]:
    """Return a regression target as it is, and class labels as indices into `classes`."""
    if not classes:
        return values.to_numpy()
    return as_text(values).cast(pl.Enum(classes)).to_physical().to_numpy().astype(np.intp)


def _with_all_classes(columns: NDArray[Any], positions: NDArray[Any], width: int) -> NDArray[Any]:
    """Add a column of zeros for each class that the model did not see in training."""
    wide = np.zeros((len(columns), width), dtype=columns.dtype)
    wide[:, positions] = columns
    return wide
