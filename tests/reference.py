"""k*-NN in plain NumPy: the paper's Algorithm 1, written for clarity and not for speed."""

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances


def solve(distances, ratio, row_weights=None):
    """Return one query's weights and its lambda."""
    distances = np.asarray(distances, np.float64)
    mass = np.ones(len(distances)) if row_weights is None else np.asarray(row_weights, np.float64)
    usable = np.flatnonzero((mass > 0) & np.isfinite(distances))
    order = usable[np.argsort(distances[usable])]
    nearest = distances[order[0]]
    b, w = ratio * (distances[order] - nearest), mass[order]
    level = np.inf
    for k in range(1, len(order) + 1):
        if level <= b[k - 1]:
            break
        mean = w[:k] @ b[:k] / w[:k].sum()
        level = mean + np.sqrt(max(1 - w[:k] @ (b[:k] - mean) ** 2, 0) / w[:k].sum())
    weights = np.zeros(len(distances))
    weights[order] = w * np.maximum(level - b, 0)
    return weights / weights.sum(), level + ratio * nearest


def weights(distances, ratio, row_weights=None):
    """Return the dense matrix of weights for a matrix of distances."""
    return np.array([solve(row, ratio, row_weights)[0] for row in distances])


def distances(Q, X, metric="euclidean", **options):
    """Return float64 distances, found by subtraction."""
    Q, X = np.asarray(Q, np.float64), np.asarray(X, np.float64)
    if metric == "haversine":
        return haversine_distances(Q, X)
    return cdist(Q, X, {"manhattan": "cityblock"}.get(metric, metric), **options)


def predict(X, y, Q, ratio, row_weights=None, metric="euclidean", **options):
    return weights(distances(Q, X, metric, **options), ratio, row_weights) @ y
