"""Train on rows that stay on Dask's workers, and send a small model to many queries."""

import dask.array as da
from dask.distributed import Client, LocalCluster

from kstarnn import KStarNeighborsRegressor
from kstarnn.distributed import DaskKStarRegressor, predict


def rows(count, seed):
    """Generate four partitions of points, with their true values and their noisy targets."""
    rng = da.random.default_rng(seed)
    X = rng.random((count, 2), chunks=(count // 4, 2))
    truth = da.sin(20 * X[:, 0]) * X[:, 1]
    return X, truth, truth + rng.normal(0, 0.1, count, chunks=count // 4)


def main():
    X, _, y = rows(40_000, seed=0)
    queries, truth, _ = rows(4000, seed=1)

    large = DaskKStarRegressor().fit(X, y)
    error = abs(large.predict(queries) - truth).mean().compute()
    print(f"Mean error from 40,000 rows on the workers: {error:.4f}")

    small = KStarNeighborsRegressor().fit(X[:1000].compute(), y[:1000].compute())
    error = abs(predict(small, queries) - truth).mean().compute()
    print(f"Mean error from 1,000 rows sent to the workers: {error:.4f}")


if __name__ == "__main__":  # Worker processes import this file.
    # For a cluster of your own, use Client(its_address) instead.
    options = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(n_workers=2, host="127.0.0.1", scheduler_kwargs=options) as cluster,
        Client(cluster),
    ):
        main()
