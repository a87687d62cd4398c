"""The models that `evaluate` compares with, each given a fair chance on a raw table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn import dummy, ensemble, neighbors

import kstarnn
from kstarnn._columns.standardize import Standardizer
from kstarnn._workflow.evaluation.peer_columns import peer_columns
from kstarnn._workflow.folds import Fold, StudyDesign
from kstarnn._workflow.training import TrainingTable

CONSTANT = "ignoring all columns"

_MAX_K = 100
# Rows on which k is chosen. More would cost time and hardly change the choice.
_TUNING_ROWS = 2_000
_TUNING_FOLDS = 5


def peer_outputs(
    training: TrainingTable, y: NDArray[Any], queries: pl.DataFrame, n_classes: int
) -> Iterator[tuple[str, NDArray[np.float64]]]:
    """Yield each model's name, and its predictions or its probabilities.

    For classification `y` holds class positions below `n_classes`; for regression that is 0.
    """
    design, kind = training.design, "Classifier" if n_classes else "Regressor"
    features, queries = peer_columns(training, queries)
    encoder = Standardizer().fit(features)
    X, Q = encoder.transform(features), encoder.transform(queries)
    knn = getattr(neighbors, f"KNeighbors{kind}")(**tune_knn(X, y, n_classes, design))
    yield "tuned k-NN", _outputs(knn.fit(X, y), Q, n_classes)
    smoother = getattr(kstarnn, f"NadarayaWatson{kind}")().fit(X, y, **design.fit_arguments())
    yield "Nadaraya-Watson", _outputs(smoother, Q, n_classes)

    X, Q = encoder.ordinal(features), encoder.ordinal(queries)
    X[:, np.isnan(X).all(axis=0)] = 0  # The trees cannot bin a column without a value.
    # The validation split is shuffled, and would refuse a class with one row.
    can_validate = not design.fit_arguments() and not (n_classes and 1 in np.bincount(y))
    boosting = getattr(ensemble, f"HistGradientBoosting{kind}")(
        categorical_features=["levels" in column for column in encoder.columns_],
        # The default of 20 would leave a small table without a single split.
        min_samples_leaf=int(np.clip(len(y) // 20, 1, 20)),
        early_stopping="auto" if can_validate else False,
        random_state=0,
    )
    constant = getattr(dummy, f"Dummy{kind}")().fit(X, y)
    yield "gradient boosting", _outputs(boosting.fit(X, y) if np.ptp(y) else constant, Q, n_classes)
    yield CONSTANT, _outputs(constant, Q, n_classes)


def _outputs(model: Any, Q: NDArray[Any], n_classes: int) -> NDArray[np.float64]:
    if not n_classes:
        return model.predict(Q)
    probabilities = np.zeros((len(Q), n_classes))
    probabilities[:, model.classes_] = model.predict_proba(Q)
    return probabilities


def tune_knn(
    X: NDArray[Any], y: NDArray[Any], n_classes: int, design: StudyDesign
) -> dict[str, Any]:
    """Choose k, and equal or inverse-distance weights, by held-out squared error."""
    folds = list(design.folds(_TUNING_FOLDS)) if design.fit_arguments() else []
    rows, distances, found = _neighbors_in_folds(X, folds) if folds else _neighbors_left_out(X)
    targets = [y == label for label in np.unique(y)] if n_classes else [y / (np.ptp(y) or 1)]
    inverse = np.where(distances[:, :1] == 0, distances == 0, 1 / np.maximum(distances, 1e-150))
    best = []
    for name, weights in (("uniform", np.ones_like(distances)), ("distance", inverse)):
        totals = weights.cumsum(axis=1)
        errors = ((weights * t[found]).cumsum(axis=1) / totals - t[rows, None] for t in targets)
        losses = np.sum([np.square(error).sum(axis=0) for error in errors], axis=0)
        best.append((losses.min(), int(losses.argmin()) + 1, name))
    _, k, name = min(best)
    return {"n_neighbors": k, "weights": name}


def _neighbors_left_out(X: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    rows = np.random.default_rng(0).permutation(len(X))[:_TUNING_ROWS]
    search = neighbors.NearestNeighbors(n_neighbors=min(_MAX_K + 1, len(X))).fit(X)
    distances, found = search.kneighbors(X[rows])
    # Each row drops itself, or its last neighbor if it was lost among its own copies.
    others = np.argsort(found == rows[:, None], axis=1, kind="stable")[:, :-1]
    return rows, *(np.take_along_axis(part, others, axis=1) for part in (distances, found))


def _neighbors_in_folds(X: NDArray[Any], folds: list[Fold]) -> tuple[NDArray[Any], ...]:
    k, parts = min(_MAX_K, *(len(train) for train, _ in folds)), []
    for train, test in folds:
        rows = np.random.default_rng(0).permutation(test)[: _TUNING_ROWS // len(folds)]
        search = neighbors.NearestNeighbors(n_neighbors=k).fit(X[train])
        distances, found = search.kneighbors(X[rows])
        parts.append((rows, distances, train[found]))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))
