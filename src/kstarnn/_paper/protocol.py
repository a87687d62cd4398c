"""One run of the paper's protocol: tune on half the rows by 5 folds, and test on the rest."""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsRegressor, NearestNeighbors

from kstarnn._estimators.kstar import KStarNeighborsRegressor
from kstarnn._estimators.nadaraya_watson import NadarayaWatsonRegressor

FOLDS = 5
MOST_K = 10
GRID = (0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10)  # For sigma, and for L/C.


class Run(NamedTuple):
    """The first two fields follow the order of `published.METHODS`."""

    errors: np.ndarray  # Absolute, (methods, test rows).
    choices: tuple[float, float, float]  # k, sigma and L/C.
    k_range: tuple[int, int]  # Of k* over the test rows.


def split_rows(n_rows: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the training half, the fold of each of its rows, and the test half."""
    train, test = np.split(np.random.default_rng(seed).permutation(n_rows), [n_rows // 2])
    return train, np.arange(len(train)) % FOLDS, test


def run_split(X: np.ndarray, y: np.ndarray, seed: int) -> Run:
    """Run the three methods on one split. Labels of 0 and 1 are treated as numbers."""
    train, folds, test = split_rows(len(X), seed)
    X_train, y_train = X[train], y[train]
    distances = cdist(X_train, X_train)
    k = _choose_k(distances, y_train, folds)
    knn = KNeighborsRegressor(k, metric="precomputed").fit(distances, y_train)
    # With folds for groups, leaving out a group is cross-validation. Threads would only slow
    # tables so small.
    options: dict[str, Any] = {"scoring": "neg_mean_absolute_error", "n_jobs": 1}
    smoother = NadarayaWatsonRegressor("gaussian", GRID, **options)
    kstar = KStarNeighborsRegressor(GRID, **options)
    smoother.fit(X_train, y_train, groups=folds)
    found = kstar.fit(X_train, y_train, groups=folds).neighborhoods(X[test])
    predictions = [
        knn.predict(cdist(X[test], X_train)),
        smoother.predict(X[test]),
        found.weights @ y_train,
    ]
    return Run(
        np.abs(np.array(predictions) - y[test]),
        (k, smoother.bandwidth_, kstar.ratio_),
        (int(found.k.min()), int(found.k.max())),
    )


def _choose_k(distances: np.ndarray, y: np.ndarray, folds: np.ndarray) -> int:
    """Score every k from one search, in which a row's own fold lies beyond all the others."""
    hidden = np.where(folds[:, None] == folds, 2 * distances.max() + 1, distances)
    search = NearestNeighbors(n_neighbors=MOST_K, metric="precomputed").fit(hidden)
    nearest = search.kneighbors(hidden, return_distance=False)
    predictions = y[nearest].cumsum(axis=1) / np.arange(1, MOST_K + 1)
    return 1 + int(np.abs(predictions - y[:, None]).mean(axis=0).round(12).argmin())
