"""AutoKStar's error, time and memory as generated rows grow to a million.

    python -m benchmarks.auto.million [ROWS ...]

The table is Friedman's first: 20 columns, 15 of them idle, and noise 1, which is the least error.
"""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from sklearn.datasets import make_friedman1

import kstarnn
from benchmarks.accuracy import header, row
from benchmarks.common.accuracy_peers import squared_error

QUERIES = 20_000


def measure(count):
    """Return one row of the table. It runs in a process of its own, for the peak of memory."""
    X, y = make_friedman1(QUERIES + count, 20, noise=1.0, random_state=0)
    model = kstarnn.AutoKStarRegressor()
    model.fit(X[:300], y[:300]).predict(X[:10])  # Compile, or load what is compiled.
    start = time.perf_counter()
    model.fit(X[QUERIES:], y[QUERIES:])
    fitted = time.perf_counter()
    error = squared_error(model, X[:QUERIES], y[:QUERIES]) ** 0.5
    speed = QUERIES / (time.perf_counter() - fitted)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    return (
        f"{count:,}",
        f"{error:.4f}",
        f"{fitted - start:.1f}",
        f"{speed:,.0f}",
        f"{gigabytes:.2f}",
    )


if __name__ == "__main__":
    header("training rows", "RMSE", "fit, s", "rows predicted a second", "GB")
    for count in map(int, sys.argv[1:] or (10_000, 100_000, 1_000_000)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            row(*process.submit(measure, count).result())
