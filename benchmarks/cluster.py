"""Dask on one worker and on two, and the bytes that each query moves.

python -m benchmarks.cluster [--rows 1000000] [--queries 32000]
python -m benchmarks.cluster --traffic

The workers are processes of one thread each, on loopback. --traffic starts none: it counts
what the tasks hand to each other, as if every partition were on a machine of its own.
"""

import argparse
import pickle
from functools import cache, partial

import dask.array as da
import numpy as np
from dask.callbacks import Callback
from distributed import Client, LocalCluster, wait

from benchmarks.common.timing import seconds
from kstarnn import KStarNeighborsRegressor
from kstarnn.distributed import DaskKStarRegressor, predict

WIDTH, RATIO, PARTITIONS = 32, 2.0, 4


def points(rows, partitions, seed):
    chunks = (rows // partitions, WIDTH)
    return da.random.default_rng(seed).random((rows, WIDTH), dtype=np.float32, chunks=chunks)


def bytes_received(dask_worker):
    """Return the bytes that served queries, and those of partitions that the scheduler lent."""
    sizes = [item for one in dask_worker.transfer_incoming_log for item in one["keys"].items()]
    lent = sum(size for key, size in sizes if "build-shard" in str(key))
    return np.array([sum(size for _, size in sizes) - lent, lent])


def run_on(workers, rows, n_queries):
    """Return the seconds to fit, to predict, and twice to predict with a whole model; and bytes."""
    quiet = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "scheduler_kwargs": quiet}
    with LocalCluster(n_workers=workers, **options) as cluster, Client(cluster) as client:
        X, Q = points(rows, PARTITIONS, 0).persist(), points(n_queries, 8, 1).persist()
        wait([X, Q])
        warm = points(4000, 8, 2)  # Every worker loads its kernels.
        DaskKStarRegressor(RATIO).fit(warm, warm[:, 0]).predict(warm).compute()
        model = DaskKStarRegressor(RATIO)
        fit = seconds(partial(model.fit, X, X[:, 0]))
        before = sum(client.run(bytes_received).values())
        spread = seconds(lambda: model.predict(Q).compute())
        moved = sum(client.run(bytes_received).values()) - before
        whole = X.compute()
        single = KStarNeighborsRegressor(RATIO).fit(whole, whole[:, 0])
        lazy = cache(lambda: predict(single, Q))
        sent, again = (seconds(lambda: lazy().compute()) for _ in range(2))
    return fit, spread, sent, again, *moved


def scaling(rows, n_queries):
    runs = [[run_on(workers, rows, n_queries) for workers in (1, 2)] for _ in range(3)]
    one, two = np.median(runs, axis=0)
    print("| job | one worker | two workers | speed-up |")
    print("| --- " * 4 + "|")
    jobs = ["`DaskKStarRegressor.fit`", "`DaskKStarRegressor.predict`"]
    jobs += ["`predict(model, X)`, with sending the model", "the same result, computed again"]
    for job, slow, quick in zip(jobs, one, two, strict=False):
        print(f"| {job} | {slow:.2f} s | {quick:.2f} s | {slow / quick:.2f}x |")
    print(f"\nThe two workers exchanged {two[-2] / n_queries:,.0f} bytes for each query,")
    print(f"and Dask lent {two[-1] / 1e6:,.0f} MB of partitions to even out the load.")


class Traffic(Callback):
    """Counts the candidates that leave the partitions, and their pickled size."""

    candidates = size = 0

    def _posttask(self, key, result, *rest):
        if key[0].startswith("search-shard") and result is not None:
            self.candidates += len(result.distances)
            self.size += len(pickle.dumps(result))


def traffic(rows=200_000, n_queries=1000):
    X, Q = points(rows, 1, 0).compute(), points(n_queries, 1, 1).compute()
    k = KStarNeighborsRegressor(RATIO).fit(X, X[:, 0]).neighborhoods(Q).k.mean()
    print("| partitions | neighbours | candidates sent | bytes of candidates |")
    print("| --- " * 4 + "|")
    for partitions in (2, 8, 32, 128):
        lazy = da.from_array(X, (-(-rows // partitions), WIDTH))
        model = DaskKStarRegressor(RATIO).fit(lazy, lazy[:, 0])
        with Traffic() as sent:
            model.predict(Q)
        counts = f"{sent.candidates / n_queries:.0f} | {sent.size / n_queries:,.0f}"
        print(f"| {partitions} | {k:.0f} | {counts} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--queries", type=int, default=32_000)
    parser.add_argument("--traffic", action="store_true")
    options = parser.parse_args()
    if options.traffic:
        traffic()
    else:
        scaling(options.rows, options.queries)


if __name__ == "__main__":
    main()
