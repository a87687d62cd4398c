"""`kneighbors` beside `predict` at the same mean number of neighbours, and beside scikit-learn's.

python -m benchmarks.kneighbors
"""

from functools import partial

import numpy as np
from sklearn.neighbors import NearestNeighbors

from benchmarks.common.timing import in_turn
from kstarnn import KStarNeighborsRegressor

SHAPES = [(200_000, 3, 50_000), (50_000, 8, 10_000), (20_000, 64, 4_000)]  # rows, columns, queries
COUNTS = (5, 30, 200)


def model_with_mean_k(X, Q, count):
    """Bisect on the logarithm of the ratio."""
    low, high = -6.0, 10.0
    for _ in range(12):
        model = KStarNeighborsRegressor(ratio=np.exp((low + high) / 2)).fit(X, X[:, 0])
        if model.neighborhoods(Q[:300]).k.mean() > count:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    return model


def main():
    rng = np.random.default_rng(0)
    print("rows x columns      k  predict  kneighbors  ratio  scikit-learn")
    for rows, columns, queries in SHAPES:
        X, Q = rng.normal(size=(rows, columns)), rng.normal(size=(queries, columns))
        peer = NearestNeighbors(n_jobs=-1).fit(X)
        for count in COUNTS:
            model = model_with_mean_k(X, Q, count)
            runs = {
                "predict": partial(model.predict, Q),
                "ours": partial(model.kneighbors, Q, count),
            }
            runs["ours"]()  # Compiles.
            predict, ours = in_turn(runs, 5).values()
            [theirs] = in_turn({"peer": partial(peer.kneighbors, Q, count)}, 1).values()
            times = f"{predict:7.3f} s {ours:9.3f} s {ours / predict:6.2f} {theirs:11.3f} s"
            print(f"{rows:>9,} x {columns:<3} {count:5}{times}")


if __name__ == "__main__":
    main()
