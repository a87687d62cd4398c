"""Tuning, latency, threads, growth, memory and start-up, most beside scikit-learn.

python -m benchmarks.costs [SECTION ...]
"""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor

from benchmarks.common.speed_cases import gaussian
from benchmarks.common.timing import in_turn, seconds
from kstarnn import KStarNeighborsRegressor

SCRIPT = """
import numpy as np
from {module} import {name} as Model
X = np.random.default_rng(0).standard_normal(({rows} + {queries}, {columns}), dtype=np.float32)
Model({arguments}).fit(X[:{rows}], X[:{rows}, 0]).predict(X[{rows}:])
"""
PEAK = "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"


def row(what, result):
    print(f"| {what} | {result} |", flush=True)


def fit_predict(X, Q, ratio, **options):
    KStarNeighborsRegressor(ratio, **options).fit(X, X[:, 0]).predict(Q)


def script(rows, columns, queries, arguments="", peer=False):
    names = {"module": "kstarnn", "name": "KStarNeighborsRegressor"}
    if peer:
        names = {"module": "sklearn.neighbors", "name": "KNeighborsRegressor"}
    return SCRIPT.format(rows=rows, columns=columns, queries=queries, arguments=arguments, **names)


def run_process(code, **variables):
    command = [sys.executable, "-c", code]
    return subprocess.check_output(command, env=os.environ | variables, text=True)


def tuning():
    X, _ = gaussian(20_000, 16, 0)
    y = np.sin(X[:, 0]) + X[:, 1] + np.random.default_rng(1).normal(size=len(X))
    grid = {"n_neighbors": [1, 2, 3, 5, 7, 10, 15, 20, 30, 50]}
    models = {"ours": KStarNeighborsRegressor(), "peer": GridSearchCV(KNeighborsRegressor(), grid)}
    ours, peer = in_turn({name: partial(m.fit, X, y) for name, m in models.items()}, 3).values()
    row("Tuned fit, 20,000 x 16", f"{ours:.2f} s, {peer / ours:.0f}x as fast as `GridSearchCV`")


def one_row():
    for rows, columns, ratio in [(100_000, 3, 6), (100_000, 32, 0.7), (100_000, 128, 0.7)]:
        X, Q = gaussian(rows, columns, 200)
        model = KStarNeighborsRegressor(ratio).fit(X, X[:, 0])
        other = KNeighborsRegressor(round(model.neighborhoods(Q).k.mean())).fit(X, X[:, 0])
        runs = {m: lambda m=m, Q=Q: [m.predict(q[None]) for q in Q] for m in (model, other)}
        ours, peer = (value / len(Q) for value in in_turn(runs, 3).values())
        result = f"{ours * 1e6:.0f} µs, {ours / peer:.2f} of scikit-learn's time"
        row(f"One query, {rows:,} x {columns}", result)


def threads():
    for shape, ratio in [((1_000_000, 3, 200_000), 12), ((100_000, 128, 10_000), 0.7)]:
        run = partial(fit_predict, *gaussian(*shape), ratio)
        one, two = in_turn({n: partial(run, n_jobs=n) for n in (1, 2)}, 15).values()
        row(f"Two threads, {shape[0]:,} x {shape[1]}", f"{one / two:.2f}x as fast as one")


def growth():
    """The ratio rises with the rows, so that k* stays about the same."""
    for columns, queries, ratio, denser in [(3, 100_000, 6, 10 ** (1 / 3)), (32, 2000, 0.7, 1)]:
        X, Q = gaussian(1_000_000, columns, 10 * queries)
        small = KStarNeighborsRegressor(ratio).fit(X[:100_000], X[:100_000, 0])
        large = KStarNeighborsRegressor(ratio * denser)
        runs = {
            "fit": partial(KStarNeighborsRegressor(ratio).fit, X[:100_000], X[:100_000, 0]),
            "larger fit": partial(large.fit, X, X[:, 0]),
            "predict": partial(small.predict, Q[:queries]),
            "more rows": partial(large.predict, Q[:queries]),
            "more queries": partial(small.predict, Q),
        }
        fit, larger, predict, rows, more = in_turn(runs, 3).values()
        result = f"fit {larger / fit:.1f}x, predict {rows / predict:.1f}x"
        row(f"Time at 10x the rows, from 100,000 x {columns}", result)
        row(f"Time at 10x the queries, 100,000 x {columns}", f"{more / predict:.1f}x")


def peak_memory(*setting):
    return int(run_process(script(*setting) + PEAK)) * 1024


def memory():
    """Peak resident memory, less the caller's arrays, the result, and an idle process's."""
    idle = peak_memory(10, 3, 1, 1)
    row("Memory of a process that has predicted from 10 rows", f"{idle / 1e6:.0f} MB")
    settings = [
        (1_000_000, 3, 200_000, 12),
        (1_000_000, 3, 10_000_000, 12),
        (1_000_000, 128, 2000, 0.7),
        (200_000, 3, 1000, 1e-6),
        (200_000, 32, 1000, 1e-6),
    ]
    for rows, columns, queries, ratio in settings:
        run_process(script(rows, columns, 1000 if ratio > 0.1 else 10, ratio))  # Compile first.
        size = rows * columns * 4
        used = (
            peak_memory(rows, columns, queries, ratio) - idle - size - queries * (4 * columns + 8)
        )
        every = ", k* = n" if ratio < 0.1 else ""
        result = f"{used / 1e6:.0f} MB; 2.5 x X + 300 MB is {2.5 * size / 1e6 + 300:.0f}"
        row(f"Further memory, {rows:,} x {columns}, {queries:,} queries{every}", result)


def start_up():
    """At 12 columns "auto" tries the tree and then takes the scan, so both are compiled."""
    for columns in (3, 12, 64):
        with tempfile.TemporaryDirectory() as empty:
            ours = partial(run_process, script(5000, columns, 1000), NUMBA_CACHE_DIR=empty)
            peer = partial(run_process, script(5000, columns, 1000, peer=True))
            row(f"First run ever, 5,000 x {columns}", f"{seconds(ours):.1f} s")
            later, theirs = in_turn({"ours": ours, "peer": peer}, 9).values()
        result = f"{later:.2f} s, {later / theirs:.2f} of scikit-learn's time"
        row(f"A later process, 5,000 x {columns}", result)


def main():
    sections = {f.__name__: f for f in (tuning, one_row, threads, growth, memory, start_up)}
    for columns in (3, 32):
        fit_predict(*gaussian(5000, columns, 1000), "auto")
    print("| measure | result |\n| --- | --- |")
    for name in sys.argv[1:] or sections:
        sections[name]()


if __name__ == "__main__":
    main()
