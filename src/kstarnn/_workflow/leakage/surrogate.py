"""A surrogate model: a cheap stand-in for the real one, which the leakage checks fit many times.

Numeric columns are replaced by their ranks, and categorical ones are target encoded. On those
features x, the model is a ridge regression plus T extremely randomised trees fitted to its
residuals:

    f(x) = mean(y) + x'b + (1 / T) sum of tree_t(x),    b = (X'X + penalty I)^-1 X'(y - mean(y)).

Like a nearest-neighbour model, the trees memorise their training rows, so the same leakage inflates
the scores of both. Nothing here loads Numba.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._runtime.inner_fits import fit_untracked
from kstarnn._training_set.folds import assign_folds
from kstarnn._training_set.target_encoding import cross_fit, encode_levels
from kstarnn._workflow.folds import Fold, Positions, as_codes, dense_codes
from kstarnn._workflow.scores import is_significantly_positive
from kstarnn._workflow.training import TrainingTable

# Raising any of these four makes the checks more powerful, and slower.
MAX_ROWS = 2_000
N_FOLDS = 3
_N_TREES = 8
_MAX_FEATURES = 20
# Beyond this many classes, the rarest are merged into one.
_MAX_CLASSES = 10
# The target encoding is cross-fitted over this many folds, and shrunk by this many average rows.
_ENCODING_FOLDS = 5
_ENCODING_SMOOTHING = 1.0
_RIDGE_PENALTY = 3.0
# An error is much worse than another if it is larger by this factor, and also by this share of the
# constant baseline's error. Lower values find more leakage, and raise more false alarms.
_MIN_ERROR_RATIO = 1.15
_MIN_ERROR_INCREASE = 0.04


def sample_rows(size: int, max_rows: int = MAX_ROWS) -> Positions:
    """Return the sorted positions of a repeatable random sample of the rows."""
    return np.sort(np.random.default_rng(0).permutation(size)[:max_rows])


def target_matrix(training: TrainingTable, rows: Positions) -> NDArray[np.float64]:
    """Return a regression target as one column, or class labels in one-hot encoding."""
    values = training.sample(rows, [training.target.name]).to_series()
    if training.task == "regression":
        return values.to_numpy()[:, None]
    codes = as_codes(values)
    frequency_rank = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]
    frequency_rank = frequency_rank.clip(max=_MAX_CLASSES - 1)
    return np.eye(max(2, frequency_rank.max() + 1))[frequency_rank]


@dataclass(frozen=True)
class SurrogateModel:
    """A sample of the training rows, on which the surrogate model is cross-validated.

    Its error is the absolute error for regression, and the Brier score for classification.
    """

    # The integer codes of each column, by name. The codes of a numeric column are its ranks.
    numbers: dict[str, Positions]
    categories: dict[str, Positions]
    targets: NDArray[np.float64]

    @classmethod
    def of(cls, training: TrainingTable, rows: Positions) -> "SurrogateModel":
        numbers: dict[str, Positions] = {}
        categories: dict[str, Positions] = {}
        frame = training.sample(rows, (column.name for column in training.columns))
        ranks = frame.select(pl.all().rank("dense").fill_null(0)).to_numpy().astype(np.intp)
        for (name, dtype), codes in zip(frame.schema.items(), ranks.T, strict=True):
            (categories if dtype == pl.String else numbers)[name] = codes
        return cls(numbers, categories, target_matrix(training, rows))

    @property
    def metric(self) -> str:
        return "mae" if self.targets.shape[1] == 1 else "brier"

    @property
    def classes(self) -> Positions | None:
        return None if self.metric == "mae" else self.targets.argmax(axis=1)

    def without(self, names: Iterable[str]) -> "SurrogateModel":
        """Return the same model without the named columns."""
        names = set(names)
        numbers, categories = (
            {name: codes for name, codes in part.items() if name not in names}
            for part in (self.numbers, self.categories)
        )
        return SurrogateModel(numbers, categories, self.targets)

    def with_categorical(self, name: str, codes: Positions) -> "SurrogateModel":
        """Return a model that also uses the numeric column `name` as the categories in `codes`.

        This lets it memorise each value, as a well-tuned model could.
        """
        is_numeric = name in self.numbers
        return replace(self, categories=self.categories | {name: codes}) if is_numeric else self

    def errors(self, outputs: NDArray[Any]) -> NDArray[np.float64]:
        residuals = outputs - self.targets
        return np.abs(residuals[:, 0]) if self.metric == "mae" else np.square(residuals).sum(axis=1)

    def constant_error(self) -> float:
        """Return the error of always predicting the mean target."""
        return float(self.errors(self.targets.mean(axis=0)).mean())

    def held_out_errors(
        self, folds: Iterable[Fold], units: Positions | None = None
    ) -> NDArray[np.float64]:
        """Return each row's cross-validated error, or NaN if no fold tests the row.

        Rows that share one of the `units` are never target encoded from each other.
        """
        units = np.arange(len(self.targets)) if units is None else units
        outputs = np.full(self.targets.shape, np.nan)
        for train, test in folds:
            outputs[test] = self._predict(train, test, units[train])
        return self.errors(outputs)

    def is_much_worse(self, leaky: NDArray[Any], fair: NDArray[Any], units: Positions) -> bool:
        """Return whether the same rows have much larger errors under the `fair` split.

        The increase must be significant, and the model must show some skill under the `leaky`
        split.
        """
        baseline_error = self.constant_error()
        margin = _MIN_ERROR_INCREASE * baseline_error
        has_skill = leaky.mean() < baseline_error - margin
        is_large = fair.mean() > max(_MIN_ERROR_RATIO * leaky.mean(), leaky.mean() + margin)
        return (
            has_skill
            and is_large
            and is_significantly_positive((fair - leaky) / baseline_error, units)
        )

    def _predict(self, train: Positions, test: Positions, units: Positions) -> NDArray[Any]:
        # This import is slow, and most tables never need the surrogate model.
        from sklearn.tree import ExtraTreeRegressor

        y = self.targets[train]
        center = y.mean(axis=0)
        scale = np.abs(y - center).max() or 1.0
        y = (y - center) / scale
        X, X_test = self._features(train, test, y, units)
        if not X.size:
            return np.tile(center, (len(test), 1))
        coefficients = np.linalg.solve(X.T @ X + _RIDGE_PENALTY * np.eye(X.shape[1]), X.T @ y)
        outputs = X_test @ coefficients
        residuals = y - X @ coefficients
        rng = np.random.RandomState(0)
        for _ in range(_N_TREES):
            tree = ExtraTreeRegressor(max_features=None, min_samples_leaf=3, random_state=rng)
            fit_untracked(tree, X, residuals, check_input=False)
            outputs += tree.predict(X_test, check_input=False).reshape(outputs.shape) / _N_TREES
        return center + scale * outputs.clip(y.min(axis=0), y.max(axis=0))

    def _features(
        self, train: Positions, test: Positions, y: NDArray[Any], units: Positions
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Return standardised training and test features: those most correlated with `y`."""
        rows = np.concatenate([train, test])
        inner_folds = assign_folds(dense_codes(units), _ENCODING_FOLDS, np.random.default_rng(0))
        weights = np.ones(len(train))
        parts = [np.empty((len(rows), 0)), *(codes[rows, None] for codes in self.numbers.values())]
        # At most three classes are encoded. The last class is implied by the others.
        encoded_targets = y[:, : min(3, max(1, y.shape[1] - 1))]
        for codes in self.categories.values():
            levels = codes[train]
            cross_fitted = cross_fit(
                levels, encoded_targets, weights, _ENCODING_SMOOTHING, inner_folds
            )
            encoding = encode_levels(
                levels, codes.max() + 1, encoded_targets, weights, _ENCODING_SMOOTHING
            )
            parts.append(np.vstack([cross_fitted, encoding[codes[test]]]))
        features = np.hstack(parts)
        train_features = features[: len(train)]
        # A nearest-neighbour model cannot extrapolate, so clipping stops this one from doing so.
        features = features.clip(train_features.min(axis=0), train_features.max(axis=0))
        features = (features - train_features.mean(axis=0)) / (train_features.std(axis=0) + 1e-12)
        covariances = np.abs(y.T @ features[: len(train)]).max(axis=0)
        features = features[:, np.argsort(-covariances, kind="stable")[:_MAX_FEATURES]]
        features = np.ascontiguousarray(features, np.float32)
        return features[: len(train)], features[len(train) :]
