"""KStarImputer beside KNNImputer and IterativeImputer.

    python -m benchmarks.imputation accuracy FOLDER [NAME ...]    on the tables under FOLDER
    python -m benchmarks.imputation speed [--part ROWS]           at 50,000 x 20

Errors are RMSEs on hidden cells of standardised columns, as ratios to KNNImputer's.
"""

import argparse
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from kstarnn import KStarImputer

SHARE = 0.15


def at_random(X, rng):
    return rng.random(X.shape) < SHARE


def by_another_column(X, rng):
    """A cell is likelier to be hidden where the column before it is large."""
    return by_own_value(np.roll(X, 1, axis=1), rng)


def by_own_value(X, rng):
    """The chance rises from nothing at a column's least value to twice the share at its largest."""
    return rng.random(X.shape) < 2 * SHARE * pd.DataFrame(X).rank(pct=True).to_numpy()


GAPS = {"random": at_random, "other": by_another_column, "own": by_own_value}


def standardized(path, rows, rng):
    read = pd.read_parquet if path.suffix == ".parquet" else pd.read_csv
    table = read(path).drop(columns="target", errors="ignore").select_dtypes("number")
    X = table.loc[:, table.notna().mean() > 0.5].dropna().to_numpy(float)
    X = X[rng.permutation(len(X))[:rows]]
    X = X[:, np.ptp(X, axis=0) > 0] if len(X) else X
    return (X - X.mean(axis=0)) / X.std(axis=0)


def error(imputer, X, hidden):
    filled = imputer.fit_transform(np.where(hidden, np.nan, X))
    return np.sqrt(np.mean((filled - X)[hidden] ** 2))


def accuracy(arguments):
    warnings.simplefilter("ignore", ConvergenceWarning)
    results = []
    for path in sorted([*arguments.folder.rglob("*.csv*"), *arguments.folder.rglob("*.parquet")]):
        name, rng = path.name.partition(".")[0], np.random.default_rng(1)
        if arguments.names and name not in arguments.names:
            continue
        if (X := standardized(path, arguments.rows, rng)).shape[1] < 2:
            continue
        for gaps in arguments.gaps:
            hidden = GAPS[gaps](X, rng)
            imputers = KNNImputer(), IterativeImputer(), KStarImputer()
            knn, iterative, ours = (error(imputer, X, hidden) for imputer in imputers)
            results.append((name, gaps, ours / knn, iterative / knn))
    ratios = pd.DataFrame(results, columns=["table", "gaps", "KStarImputer", "IterativeImputer"])
    ratios = ratios.pivot(index="table", columns="gaps")
    print(pd.concat([ratios, ratios.agg(["mean", "median", "max"])]).round(3).to_string())


def curved_table(rows, rng):
    """Twenty noisy columns that depend on six hidden ones."""
    X = np.tanh(rng.normal(size=(rows, 6)) @ rng.normal(size=(6, 20)) / 2)
    X += 0.1 * rng.normal(size=X.shape)
    return np.where(at_random(X, rng), np.nan, X)


def speed(arguments):
    rng = np.random.default_rng(0)
    X = curved_table(50_000, rng)
    KStarImputer().fit_transform(X[:9000])  # Compiles.
    our_times = timed(lambda: KStarImputer().fit_transform(X))
    part = X[: arguments.part]
    their_times = timed(lambda: KNNImputer().fit(X).transform(part)) * len(X) / len(part)
    for clock, ours, theirs in zip(("wall", "CPU"), our_times, their_times, strict=True):
        speedup = theirs / ours
        print(f"{clock}: KStarImputer {ours:.1f} s, KNNImputer {theirs:.1f} s, {speedup:.1f}x")
    for rows in arguments.memory:
        X = curved_table(rows, rng)
        tracemalloc.start()
        KStarImputer().fit_transform(X)
        print(f"{rows:,} rows: peak {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()


def timed(work):
    start = np.array([time.perf_counter(), time.process_time()])
    work()
    return np.array([time.perf_counter(), time.process_time()]) - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True)
    one = commands.add_parser("accuracy")
    one.add_argument("folder", type=Path)
    one.add_argument("names", nargs="*")
    one.add_argument("--rows", type=int, default=2000, help="the most to take from a table")
    one.add_argument("--gaps", nargs="+", choices=GAPS, default=list(GAPS))
    one.set_defaults(run=accuracy)
    one = commands.add_parser("speed")
    one.add_argument("--part", type=int, help="time KNNImputer on so many rows, and scale it up")
    one.add_argument("--memory", type=int, nargs="*", default=[12_500, 25_000, 50_000])
    one.set_defaults(run=speed)
    arguments = parser.parse_args()
    arguments.run(arguments)


if __name__ == "__main__":
    main()
