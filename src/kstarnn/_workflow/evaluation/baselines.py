"""The baselines that `evaluate` compares with, each tuned and preprocessed as a user would.

They are k-NN, Nadaraya-Watson kernel regression, gradient boosting, and a constant: the mean target
or the class frequencies. All learn from the same weights, and with an exposure all learn the rate.
Gradient boosting also gets the same loss and the same monotonic constraints.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy import sparse
from sklearn import dummy, ensemble, neighbors

import kstarnn
from kstarnn._columns.standardize import Standardizer
from kstarnn._runtime.inner_fits import fit_untracked
from kstarnn._workflow.evaluation.baseline_features import baseline_features
from kstarnn._workflow.folds import Fold, StudyDesign
from kstarnn._workflow.training import TrainingTable

# The name of the mean or majority baseline. It is a key of the public results, so it cannot change.
CONSTANT_BASELINE = "ignoring all columns"

_MAX_K = 100
# k is chosen on at most this many rows. More would take longer and hardly change the choice.
_TUNING_ROWS = 2_000
_TUNING_FOLDS = 5


def baseline_predictions(
    training: TrainingTable, y: NDArray[Any], queries: pl.DataFrame, classes: Sequence[str]
) -> Iterator[tuple[str, NDArray[np.float64]]]:
    """Yield each baseline's name, with its predictions or class probabilities for `queries`.

    For classification, `y` holds indices into `classes`. For regression, `classes` is empty.
    """
    design = training.design
    n_classes = len(classes)
    weights = training.fit_arguments().get("sample_weight")
    kind = "Classifier" if n_classes else "Regressor"
    features, queries, directions = baseline_features(training, queries)
    encoder = Standardizer().fit(features)
    X = encoder.transform(features)
    X_test = encoder.transform(queries)
    yield "tuned k-NN", knn_predictions(X, y, weights, X_test, n_classes, design)
    smoother = getattr(kstarnn, f"NadarayaWatson{kind}")()
    smoother.fit(X, y, sample_weight=weights, **design.fit_arguments())
    yield "Nadaraya-Watson", _predict(smoother, X_test, n_classes)

    X = encoder.ordinal(features)
    X_test = encoder.ordinal(queries)
    # The trees cannot bin a column that is entirely missing.
    X[:, np.isnan(X).all(axis=0)] = 0
    # Early stopping uses a shuffled, stratified split. That would ignore groups and times, and
    # would fail on a class with one row.
    can_validate = not design.fit_arguments() and not (n_classes and 1 in np.bincount(y))
    boosting = getattr(ensemble, f"HistGradientBoosting{kind}")(
        categorical_features=["levels" in column for column in encoder.columns_],
        # The default of 20 would leave a small table without a single split.
        min_samples_leaf=int(np.clip(len(y) // 20, 1, 20)),
        early_stopping="auto" if can_validate else False,
        random_state=0,
    )
    if training.loss:
        boosting.set_params(loss=training.loss)
    if any(directions):
        # The trees constrain the probability of the second class, which may be the negative one.
        sign = -1 if training.decision.position(classes) == y.min() else 1
        boosting.set_params(monotonic_cst=[sign * direction for direction in directions])
    constant = fit_untracked(getattr(dummy, f"Dummy{kind}")(), X, y, weights)
    trees = fit_untracked(boosting, X, y, weights) if np.ptp(y) else constant
    yield "gradient boosting", _predict(trees, X_test, n_classes)
    yield CONSTANT_BASELINE, _predict(constant, X_test, n_classes)


def _predict(model: Any, X_test: NDArray[Any], n_classes: int) -> NDArray[np.float64]:
    if not n_classes:
        return model.predict(X_test)
    probabilities = np.zeros((len(X_test), n_classes))
    probabilities[:, model.classes_] = model.predict_proba(X_test)
    return probabilities


def knn_predictions(
    X: NDArray[Any],
    y: NDArray[Any],
    sample_weights: NDArray[Any] | None,
    X_test: NDArray[Any],
    n_classes: int,
    design: StudyDesign,
) -> NDArray[np.float64]:
    """Predict as scikit-learn's k-NN does, but with sample weights, which it does not take."""
    if sample_weights is None:
        sample_weights = np.ones(len(y))
    kept = np.flatnonzero(sample_weights)
    X, y, sample_weights = X[kept], y[kept], sample_weights[kept]
    tuned = tune_knn(X, y, n_classes, design.take(kept), sample_weights)
    search = fit_untracked(neighbors.NearestNeighbors(n_neighbors=tuned["n_neighbors"]), X)
    distances, indices = search.kneighbors(X_test)
    weights = _distance_weights(distances)[tuned["weights"]] * sample_weights[indices]
    weights /= weights.sum(axis=1, keepdims=True)
    if not n_classes:
        return (weights * y[indices]).sum(axis=1)
    queries = np.arange(len(X_test)).repeat(indices.shape[1])
    votes = (weights.ravel(), (queries, y[indices].ravel()))
    return sparse.coo_array(votes, shape=(len(X_test), n_classes)).toarray()


def _distance_weights(distances: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Return the neighbours' weights under each of scikit-learn's two rules."""
    inverse_distances = np.where(
        distances[:, :1] == 0, distances == 0, 1 / np.maximum(distances, 1e-150)
    )
    return {"uniform": np.ones_like(distances), "distance": inverse_distances}


def tune_knn(
    X: NDArray[Any],
    y: NDArray[Any],
    n_classes: int,
    design: StudyDesign,
    sample_weights: NDArray[Any] | None = None,
) -> dict[str, Any]:
    """Choose k, and equal or inverse-distance weights, by held-out squared error."""
    folds = list(design.folds(_TUNING_FOLDS)) if design.fit_arguments() else []
    rows, distances, indices = _neighbors_in_folds(X, folds) if folds else _neighbors_left_out(X)
    targets = [y == label for label in np.unique(y)] if n_classes else [y / (np.ptp(y) or 1)]
    row_weights = (
        np.ones(len(y)) if sample_weights is None else sample_weights / sample_weights.max()
    )
    candidates = []
    for name, distance_weights in _distance_weights(distances).items():
        weights = distance_weights * row_weights[indices]
        totals = weights.cumsum(axis=1)
        errors = ((weights * t[indices]).cumsum(axis=1) / totals - t[rows, None] for t in targets)
        losses = np.sum([row_weights[rows] @ np.square(error) for error in errors], axis=0)
        candidates.append((losses.min(), int(losses.argmin()) + 1, name))
    _, k, name = min(candidates)
    return {"n_neighbors": k, "weights": name}


def _neighbors_left_out(X: NDArray[Any]) -> tuple[NDArray[Any], ...]:
    """Return sampled rows, and the distances and indices of their leave-one-out neighbours."""
    rows = np.random.default_rng(0).permutation(len(X))[:_TUNING_ROWS]
    search = fit_untracked(neighbors.NearestNeighbors(n_neighbors=min(_MAX_K + 1, len(X))), X)
    distances, indices = search.kneighbors(X[rows])
    # Drop each row from its own neighbours. If duplicates crowded it out, drop the last one
    # instead.
    others = np.argsort(indices == rows[:, None], axis=1, kind="stable")[:, :-1]
    return rows, *(np.take_along_axis(part, others, axis=1) for part in (distances, indices))


def _neighbors_in_folds(X: NDArray[Any], folds: list[Fold]) -> tuple[NDArray[Any], ...]:
    """Return sampled test rows, and the distances and indices of their training neighbours."""
    k = min(_MAX_K, *(len(train) for train, _ in folds))
    parts = []
    for train, test in folds:
        rows = np.random.default_rng(0).permutation(test)[: _TUNING_ROWS // len(folds)]
        search = fit_untracked(neighbors.NearestNeighbors(n_neighbors=k), X[train])
        distances, indices = search.kneighbors(X[rows])
        parts.append((rows, distances, train[indices]))
    return tuple(map(np.concatenate, zip(*parts, strict=True)))
