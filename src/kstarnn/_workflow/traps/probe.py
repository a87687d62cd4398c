"""A quick model, which the checks can afford to fit many times over.

It is a ridge regression on ranks, and a small forest on its residuals. Like a neighbor model, the
forest remembers the rows that it has seen, so the same traps flatter it. Nothing is compiled.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._workflow.folds import Fold, Positions, as_codes, dense
from kstarnn._workflow.scores import surely_positive
from kstarnn._workflow.training import TrainingTable

# These four trade the checks' time for their power.
ROWS, FOLDS, _TREES, _COLUMNS = 2_000, 3, 8, 20
# Rarer classes count as one.
_CLASSES = 10
_CODING_FOLDS = 5
_RIDGE = 3.0
# "Much worse" is so many times the error, and worse by this share of a constant's error.
_TIMES_WORSE, _SHARE_WORSE = 1.15, 0.04


def some_rows(size: int, most: int = ROWS) -> Positions:
    return np.sort(np.random.default_rng(0).permutation(size)[:most])


def target_matrix(training: TrainingTable, rows: Positions) -> NDArray[np.float64]:
    """Return the amounts as one column, or a column of 0 and 1 for each class."""
    values = training.sample(rows, [training.target.name]).to_series()
    if training.task == "regression":
        return values.to_numpy()[:, None]
    codes = as_codes(values)
    place = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))[codes]
    place = place.clip(max=_CLASSES - 1)
    return np.eye(max(2, place.max() + 1))[place]


def level_means(
    codes: Positions, targets: NDArray[Any], asked: Positions, prior: float = 1.0
) -> NDArray[np.float64]:
    """Return the mean target of each level asked for, shrunk as if by `prior` average rows."""
    width = max(codes.max(), asked.max(initial=0)) + 1
    sums = np.column_stack([np.bincount(codes, column, width) for column in targets.T])
    sizes = np.bincount(codes, minlength=width)[:, None]
    return ((sums + prior * targets.mean(axis=0)) / (sizes + prior))[asked]


@dataclass(frozen=True)
class Probe:
    """Some training rows. Its errors are absolute for amounts, and Brier scores for classes."""

    # The codes of each column, by name: as numbers in order, and as categories.
    numbers: dict[str, Positions]
    categories: dict[str, Positions]
    targets: NDArray[np.float64]

    @classmethod
    def of(cls, training: TrainingTable, rows: Positions) -> "Probe":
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

    def without(self, names: Iterable[str]) -> "Probe":
        names = set(names)
        numbers, categories = (
            {name: codes for name, codes in part.items() if name not in names}
            for part in (self.numbers, self.categories)
        )
        return Probe(numbers, categories, self.targets)

    def recalling(self, name: str, codes: Positions) -> "Probe":
        """Also use a column of numbers as these categories, as a well-tuned model would."""
        known = name in self.numbers
        return replace(self, categories=self.categories | {name: codes}) if known else self

    def errors(self, outputs: NDArray[Any]) -> NDArray[np.float64]:
        gaps = outputs - self.targets
        return np.abs(gaps[:, 0]) if self.metric == "mae" else np.square(gaps).sum(axis=1)

    def constant_error(self) -> float:
        return float(self.errors(self.targets.mean(axis=0)).mean())

    def held_out_errors(
        self, folds: Iterable[Fold], units: Positions | None = None
    ) -> NDArray[np.float64]:
        """Return each row's error, or NaN if no fold tests it. A unit never codes its own rows."""
        units = np.arange(len(self.targets)) if units is None else units
        outputs = np.full(self.targets.shape, np.nan)
        for train, test in folds:
            outputs[test] = self._predict(train, test, units[train])
        return self.errors(outputs)

    def much_worse(self, easy: NDArray[Any], hard: NDArray[Any], units: Positions) -> bool:
        """Compare the errors of the same rows under two ways of holding out."""
        constant = self.constant_error()
        return (
            easy.mean() < (1 - _SHARE_WORSE) * constant
            and hard.mean() > max(_TIMES_WORSE * easy.mean(), easy.mean() + _SHARE_WORSE * constant)
            and surely_positive((hard - easy) / constant, units)
        )

    def _predict(self, train: Positions, test: Positions, units: Positions) -> NDArray[Any]:
        from sklearn.tree import ExtraTreeRegressor  # Slow, and most tables need no probe.

        known = self.targets[train]
        center = known.mean(axis=0)
        scale = np.abs(known - center).max() or 1.0
        known = (known - center) / scale
        X, Q = self._features(train, test, known, units)
        if not X.size:
            return np.tile(center, (len(test), 1))
        slopes = np.linalg.solve(X.T @ X + _RIDGE * np.eye(X.shape[1]), X.T @ known)
        outputs, residuals, rng = Q @ slopes, known - X @ slopes, np.random.RandomState(0)
        for _ in range(_TREES):
            tree = ExtraTreeRegressor(max_features=None, min_samples_leaf=3, random_state=rng)
            tree.fit(X, residuals, check_input=False)
            outputs += tree.predict(Q, check_input=False).reshape(outputs.shape) / _TREES
        return center + scale * outputs.clip(known.min(axis=0), known.max(axis=0))

    def _features(
        self, train: Positions, test: Positions, known: NDArray[Any], units: Positions
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Code each category by its targets, and keep the columns that follow the target best."""
        rows, inner = np.concatenate([train, test]), dense(units) % _CODING_FOLDS
        parts = [np.empty((len(rows), 0)), *(codes[rows, None] for codes in self.numbers.values())]
        coded = known[:, : min(3, max(1, known.shape[1] - 1))]
        for codes in self.categories.values():
            own, means = codes[train], np.zeros(coded.shape)
            for fold in range(inner.max() + 1 if inner.any() else 0):
                held = inner == fold
                means[held] = level_means(own[~held], coded[~held], own[held])
            parts.append(np.vstack([means, level_means(own, coded, codes[test])]))
        features = np.hstack(parts)
        seen = features[: len(train)]
        # Like a neighbor model, the probe does not carry a trend beyond what it has seen.
        features = features.clip(seen.min(axis=0), seen.max(axis=0))
        features = (features - seen.mean(axis=0)) / (seen.std(axis=0) + 1e-12)
        strength = np.abs(known.T @ features[: len(train)]).max(axis=0)
        features = features[:, np.argsort(-strength, kind="stable")[:_COLUMNS]]
        features = np.ascontiguousarray(features, np.float32)
        return features[: len(train)], features[len(train) :]
