"""AutoKStar beside CatBoost on whole tables, and on a million generated rows.

    python -m benchmarks.large_tables FOLDER

FOLDER is laid out as for `benchmarks.accuracy`, and has adult, protein and kin40k.
"""

import argparse
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from sklearn.datasets import make_friedman1

import kstarnn
from benchmarks.accuracy import TASKS, header, read_table, row
from benchmarks.common.accuracy_peers import make_peer, squared_error

TABLES = ("classification/adult", "regression/protein", "regression/kin40k")
GENERATED_QUERIES = 20_000


def split(source):
    """Return the kind of estimator, X, y, and how many rows are for training."""
    if isinstance(source, int):
        X, y = make_friedman1(source + GENERATED_QUERIES, 20, noise=1.0, random_state=0)
        return "Regressor", X, y, source
    kind = TASKS[source.parent.name]
    X, y = read_table(source, kind)
    return kind, X, y, len(y) * 4 // 5


def measure(source, name):
    """Return one row of the table. It runs in a process of its own, for the peak of memory."""
    kind, X, y, count = split(source)
    model = getattr(kstarnn, name + kind)() if name == "AutoKStar" else make_peer("catboost", kind)
    if name == "CatBoost" and isinstance(source, int):
        model = model[-1]
    if name == "AutoKStar":  # Compile, or load what is compiled.
        model.fit(X[:300], y[:300]).predict(X[:10])
    start = time.perf_counter()
    model.fit(X[:count], y[:count])
    fitted = time.perf_counter()
    error = squared_error(model, X[count:], y[count:]) ** 0.5
    speed = (len(y) - count) / (time.perf_counter() - fitted)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024)
    figures = (f"{error:.4g}", f"{fitted - start:.1f}", f"{speed:,.0f}", f"{gigabytes:.2f}")
    return f"{count:,} x {X.shape[1]}", name, *figures


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rows", type=int, default=1_000_000, help="generated rows; 0 for none")
    parser.add_argument("--alone", action="store_true", help="leave out CatBoost")
    options = parser.parse_args()
    sources = {name.partition("/")[2]: options.folder / f"{name}.csv.gz" for name in TABLES}
    if options.rows:
        sources["Friedman 1"] = options.rows
    header("table", "training rows", "model", "error", "fit, s", "rows predicted a second", "GB")
    context = multiprocessing.get_context("spawn")
    for label, source in sources.items():
        for name in ("AutoKStar",) if options.alone else ("AutoKStar", "CatBoost"):
            with ProcessPoolExecutor(1, context) as process:
                row(label, *process.submit(measure, source, name).result())


if __name__ == "__main__":
    main()
