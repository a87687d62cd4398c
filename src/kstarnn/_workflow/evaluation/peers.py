"""The models that `evaluate` compares with, each given a fair chance on a raw table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn import dummy, ensemble, neighbors

import kstarnn
from kstarnn._columns.standardize import Standardizer

TUNED_KNN = "tuned k-NN"

_MAX_K = 100
# Rows on which k is chosen. More would cost time and hardly change the choice.
_TUNING_ROWS = 2_000


def peer_outputs(
    features: pl.DataFrame, y: NDArray[Any], queries: pl.DataFrame, n_classes: int
) -> Iterator[tuple[str, NDArray[np.float64]]]:
    """Yield each model's name, and its predictions or its probabilities.

    For classification `y` holds class positions below `n_classes`; for regression that is 0.
    """
    encoder = Standardizer().fit(features)
    kind = "Classifier" if n_classes else "Regressor"
    X, Q = encoder.transform(features), encoder.transform(queries)
    knn = getattr(neighbors, f"KNeighbors{kind}")(**tune_knn(X, y, n_classes))
    yield TUNED_KNN, _outputs(knn, X, y, Q, n_classes)
    smoother = getattr(kstarnn, f"NadarayaWatson{kind}")()
    yield "Nadaraya-Watson", _outputs(smoother, X, y, Q, n_classes)

    X, Q = encoder.ordinal(features), encoder.ordinal(queries)
    X[:, np.isnan(X).all(axis=0)] = 0  # The trees cannot bin a column without a value.
    boosting = getattr(ensemble, f"HistGradientBoosting{kind}")(
        categorical_features=["levels" in column for column in encoder.columns_],
        # The default of 20 would leave a small table without a single split.
        min_samples_leaf=int(np.clip(len(y) // 20, 1, 20)),
        # Its validation split would refuse a class with one row.
        early_stopping=False if n_classes and 1 in np.bincount(y) else "auto",
        random_state=0,
    )
    constant = getattr(dummy, f"Dummy{kind}")()
    yield "gradient boosting", _outputs(boosting if np.ptp(y) else constant, X, y, Q, n_classes)
    yield "ignoring all columns", _outputs(constant, X, y, Q, n_classes)


def _outputs(
    model: Any, X: NDArray[Any], y: NDArray[Any], Q: NDArray[Any], n_classes: int
) -> NDArray[np.float64]:
    model.fit(X, y)
    if not n_classes:
        return model.predict(Q)
    probabilities = np.zeros((len(Q), n_classes))
    probabilities[:, model.classes_] = model.predict_proba(Q)
    return probabilities


def tune_knn(X: NDArray[Any], y: NDArray[Any], n_classes: int) -> dict[str, Any]:
    """Choose k, and equal or inverse-distance weights, by leave-one-out squared error."""
    rows = np.random.default_rng(0).permutation(len(X))[:_TUNING_ROWS]
    search = neighbors.NearestNeighbors(n_neighbors=min(_MAX_K + 1, len(X))).fit(X)
    distances, found = search.kneighbors(X[rows])
    # Each row drops itself, or its last neighbor if it was lost among its own copies.
    others = np.argsort(found == rows[:, None], axis=1, kind="stable")[:, :-1]
    distances, found = (np.take_along_axis(a, others, axis=1) for a in (distances, found))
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
