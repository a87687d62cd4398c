"""One run of the paper's protocol, which compares k-NN, Nadaraya-Watson and k*-NN.

The rows are split at random into two halves. Each method's one parameter is chosen on the first
half, by the mean absolute error of 5-fold cross-validation. The method is then scored by its
absolute errors |prediction - y| on the second half.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsRegressor, NearestNeighbors

from kstarnn._estimators.kstar import KStarNeighborsRegressor
from kstarnn._estimators.nadaraya_watson import NadarayaWatsonRegressor
from kstarnn._runtime.inner_fits import fit_untracked

FOLDS = 5
MAX_K = 10
# The candidates for Nadaraya-Watson's bandwidth sigma, and for k*-NN's ratio L/C.
GRID = (0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10)


class Run(NamedTuple):
    """The outcome of one split. `errors` and `choices` follow the order of `published.METHODS`."""

    # The absolute errors, with shape (methods, test rows).
    errors: np.ndarray
    # The chosen k, sigma and L/C.
    choices: tuple[float, float, float]
    # The smallest and largest k* among the test rows.
    k_range: tuple[int, int]


def split_rows(n_rows: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the training half, the fold of each of its rows, and the test half."""
    train, test = np.split(np.random.default_rng(seed).permutation(n_rows), [n_rows // 2])
    return train, np.arange(len(train)) % FOLDS, test


def run_split(X: np.ndarray, y: np.ndarray, seed: int) -> Run:
    """Run the three methods on one split. Labels of 0 and 1 are treated as numbers."""
    train, folds, test = split_rows(len(X), seed)
    X_train = X[train]
    y_train = y[train]
    distances = cdist(X_train, X_train)
    k = _choose_k(distances, y_train, folds)
    knn = fit_untracked(KNeighborsRegressor(k, metric="precomputed"), distances, y_train)
    # Passing the folds as groups turns the estimators' leave-one-group-out tuning into 5-fold
    # cross-validation. The tables are so small that threads would only slow it down.
    options: dict[str, Any] = {"scoring": "neg_mean_absolute_error", "n_jobs": 1}
    smoother = NadarayaWatsonRegressor("gaussian", GRID, **options)
    kstar = KStarNeighborsRegressor(GRID, **options)
    smoother.fit(X_train, y_train, groups=folds)
    neighborhoods = kstar.fit(X_train, y_train, groups=folds).neighborhoods(X[test])
    predictions = [
        knn.predict(cdist(X[test], X_train)),
        smoother.predict(X[test]),
        neighborhoods.weights @ y_train,
    ]
    return Run(
        np.abs(np.array(predictions) - y[test]),
        (k, smoother.bandwidth_, kstar.ratio_),
        (int(neighborhoods.k.min()), int(neighborhoods.k.max())),
    )


def _choose_k(distances: np.ndarray, y: np.ndarray, folds: np.ndarray) -> int:
    """Choose k by cross-validation, scoring every k from a single search.

    The distances within a fold are made larger than all others, so a row never finds its own fold.
    """
    masked = np.where(folds[:, None] == folds, 2 * distances.max() + 1, distances)
    search = fit_untracked(NearestNeighbors(n_neighbors=MAX_K, metric="precomputed"), masked)
    nearest = search.kneighbors(masked, return_distance=False)
    predictions = y[nearest].cumsum(axis=1) / np.arange(1, MAX_K + 1)
    return 1 + int(np.abs(predictions - y[:, None]).mean(axis=0).round(12).argmin())
