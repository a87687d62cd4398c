"""The training rows as learning sees them: responses, weights and cross-validation folds."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from kstarnn._auto.families import Outputs, dense
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.duplicates import record_keys
from kstarnn._training_set.folds import assign_folds
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Targets

NO_FOLD = -1
"""The fold of a row that no model has learned from: it has no weight, or was added later."""


class Fold(NamedTuple):
    """Positions among the training rows."""

    train: np.ndarray
    test: np.ndarray


@dataclass(frozen=True)
class Dataset:
    """Arrays have an entry for every training row. A row of weight 0 is in no fold.

    Without times the folds are random, and new rows get the mean of the folds' models. With times
    each fold tests one period on the periods before it, the latest first. The first period has
    none before it, so it is tested on the later ones, and its errors decide nothing. A last fold
    trains on all rows and tests none, and new rows get its model alone.
    """

    training: TrainingSet
    outputs: Outputs
    response: Targets  # From the targets, with outliers winsorized.
    weights: np.ndarray  # The positive ones have a mean of 1.
    folds: list[Fold]

    @classmethod
    def split(
        cls, training: TrainingSet, loss: str, n_folds: int, rng: np.random.Generator
    ) -> "Dataset":
        weights = relative_weights(training)
        outputs = Outputs.of(training, weights, loss)
        response = outputs.response(training.winsorized.targets)
        if training.periods is None:
            folds = _random_folds(training, n_folds, rng)
        else:
            folds = _forward_folds(training, training.periods)
        return cls(training, outputs, response, weights, folds)

    @cached_property
    def rows(self) -> np.ndarray:
        """The rows that have a positive weight."""
        return np.flatnonzero(self.weights)

    @property
    def is_ordered(self) -> bool:
        """Whether the folds follow time."""
        return self.training.periods is not None

    @property
    def first_final_fold(self) -> int:
        """New rows get the mean of the models of this fold and of those after it."""
        return len(self.folds) - 1 if self.is_ordered else 0

    @cached_property
    def fold_of_row(self) -> np.ndarray:
        """The fold that tests each row."""
        folds = np.full(len(self.weights), NO_FOLD, np.int8)
        for number, fold in enumerate(self.folds):
            folds[fold.test] = number
        return folds

    @cached_property
    def validation(self) -> np.ndarray:
        """The rows whose out-of-fold errors decide choices. With times, the recent ones."""
        rows = np.flatnonzero(self.fold_of_row != NO_FOLD)
        fair = rows[~_are_contradicted(self.training)[rows]]
        return self.training.recent(fair if len(fair) else rows)

    @cached_property
    def standardized(self) -> "StandardizedResponse":
        return StandardizedResponse.of(self.response, self.outputs, self.weights)

    def out_of_fold(self, fold_scores: np.ndarray) -> np.ndarray:
        """Pick from (rows, folds, scores) each row's scores in the fold that tests it."""
        return fold_scores[np.arange(len(fold_scores)), self.fold_of_row].astype(np.float64)


class StandardizedResponse(NamedTuple):
    """Responses with mean 0 and variance 1. The classes of one output share a scale."""

    values: Targets
    center: np.ndarray
    scale: np.ndarray  # Infinite for a constant output.

    @classmethod
    def of(cls, values: Targets, outputs: Outputs, weights: np.ndarray) -> "StandardizedResponse":
        rows = np.flatnonzero(weights)
        shares = weights[rows] / weights.sum()
        center = shares @ values[rows]
        variances = shares @ values[rows] ** 2 - center**2
        scale = np.full(len(center), np.inf)
        for _, span in outputs:
            if (variance := variances[span].mean()) > 1e-14:
                scale[span] = np.sqrt(variance)
        return cls(values, center, scale)

    @property
    def varies(self) -> bool:
        return bool(np.isfinite(self.scale).any())

    def take(self, rows: np.ndarray) -> np.ndarray:
        return (dense(self.values[rows]) - self.center) / self.scale

    def principal_components(self, rows: np.ndarray, count: int) -> np.ndarray:
        """Return up to `count` columns that carry most of the variance among `rows`."""
        if not self.varies:
            return np.empty((len(rows), 0))
        sample = self.take(rows[:: 1 + len(rows) // 2000])
        _, sizes, axes = np.linalg.svd(sample, full_matrices=False)
        axes = axes[sizes > 1e-3 * sizes[0]][:count].T / self.scale[:, None]
        return self.values[rows] @ axes - self.center @ axes


def relative_weights(training: TrainingSet) -> np.ndarray:
    """Return the row weights, scaled so that the positive ones have a mean of 1."""
    if training.weights is None:
        return np.ones(len(training))
    weights = training.weights / training.weights.max()
    weights = np.where(training.weights > 0, np.maximum(weights, 1e-100), 0.0)
    return weights / weights[weights > 0].mean()


def subsample(rows: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Keep at most `size` of `rows`, in order."""
    return rows if len(rows) <= size else np.sort(rng.choice(rows, size, replace=False))


def random_fold_numbers(
    training: TrainingSet, n_folds: int, rng: np.random.Generator
) -> np.ndarray:
    """Return a fold for each usable row. Groups stay whole, and classes are stratified."""
    rows = training.usable
    groups = np.arange(len(rows))
    if training.holdout_groups is not None:
        alone = _are_contradicted(training)[rows]
        groups = np.where(alone, -1 - groups, training.holdout_groups[rows])
        groups = np.unique(groups, return_inverse=True)[1]
    classes = None
    if isinstance(training.coding, ClassCoding):
        classes = training.coding.compact(training.targets)[rows, 0]
    return assign_folds(groups, n_folds, rng, classes)


def _are_contradicted(training: TrainingSet) -> np.ndarray:
    """Mark the duplicates whose X also occurs with another target, such as rows of blanks.

    Say that 300 blank rows are labelled yes and 300 no. They are repeated observations. Holding out
    all the yes rows together would leave a model that is sure of no, and an error that says
    nothing of new rows.
    """
    if training.duplicates is None or training.row_hashes is None:
        return np.zeros(len(training), bool)
    points = np.unique(training.row_hashes.keys, return_inverse=True)[1]
    sizes = np.bincount(training.duplicates)
    records = np.unique(
        record_keys(training.row_hashes.keys, training.coding.compact(training.targets)),
        return_index=True,
    )[1]
    return (np.bincount(points[records])[points] > 1) & (sizes[training.duplicates] > 1)


def _random_folds(training: TrainingSet, n_folds: int, rng: np.random.Generator) -> list[Fold]:
    rows = training.usable
    numbers = random_fold_numbers(training, n_folds, rng)
    folds = (Fold(rows[numbers != fold], rows[numbers == fold]) for fold in range(n_folds))
    return [fold for fold in folds if len(fold.train) and len(fold.test)]


def _forward_folds(training: TrainingSet, periods: np.ndarray) -> list[Fold]:
    rows = training.usable
    groups = training.holdout_groups
    folds = []
    for period in np.unique(periods[rows])[::-1]:
        test = rows[periods[rows] == period]
        train = np.flatnonzero((training.visible(period) > 0) & (periods != period))
        if groups is not None:
            other_groups = train[~np.isin(groups[train], groups[test])]
            # Groups that last through time would leave too little, and later rows know them too.
            if 2 * len(other_groups) >= len(train):
                train = other_groups
        folds.append(Fold(train, test))
    return [*folds, Fold(rows, rows[:0])]
