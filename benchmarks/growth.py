"""The cost of `partial_fit` against a refit, and of queries afterwards against a fresh fit.

python -m benchmarks.growth [--rows 1000000] [--cpu]

It fits `rows` rows, and then doubles them in 1,000 equal batches.
"""

import argparse
import time
from functools import partial

import numpy as np

from kstarnn import KStarNeighborsClassifier, KStarNeighborsRegressor

BATCHES = 1000

# Name, model, columns and queries. Each ratio gives a few dozen neighbours.
CASES = [
    ("2 columns", partial(KStarNeighborsRegressor, 200.0), 2, 200_000),
    ("8 columns, classes", partial(KStarNeighborsClassifier, 6.0), 8, 20_000),
    ("64 columns", partial(KStarNeighborsRegressor, 2.0), 64, 500),
]


def measure(make, width, rows, n_queries, clock):
    def seconds(run):
        start = clock()
        run()
        return clock() - start

    def slowdown(run):
        times = [[seconds(partial(run, model)) for model in (grown, fresh)] for _ in range(4)]
        return np.divide(*np.min(times, axis=0))

    def add():
        for start in range(rows, 2 * rows, size):
            grown.partial_fit(X[start : start + size], y[start : start + size])

    rng, size = np.random.default_rng(0), rows // BATCHES
    X, Q = rng.random((2 * rows, width), "f4"), rng.random((n_queries, width), "f4")
    y, grown = (10 * X[:, 0]).astype(int), make()
    refit = min(seconds(lambda: grown.fit(X[:rows], y[:rows])) for _ in range(3))
    batch, fresh = seconds(add) / BATCHES, make().fit(X, y)
    together = slowdown(lambda model: model.predict(Q))
    alone = slowdown(lambda model: [model.predict(row[None]) for row in Q[:40]])
    return f"{1e3 * batch:.1f} ms | {batch / refit:.1%} | {together:.2f}x | {alone:.2f}x"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--cpu", action="store_true", help="count CPU time, not wall time")
    options = parser.parse_args()
    clock = time.process_time if options.cpu else time.perf_counter
    print("| data | one batch | share of a refit | time of many queries | time of one query |")
    print("| --- " * 5 + "|")
    for name, make, width, n_queries in CASES:
        print(f"| {name} | {measure(make, width, options.rows, n_queries, clock)} |", flush=True)


if __name__ == "__main__":
    main()
