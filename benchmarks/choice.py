"""How much slower `algorithm="auto"` is than the better back end, where the two are close.

python -m benchmarks.choice
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

from benchmarks.common.speed_cases import Case, clustered, gaussian, surface, table
from benchmarks.common.timing import in_turn
from kstarnn import KStarNeighborsRegressor

GAUSSIAN = {20_000: (6, 8, 10, 16), 200_000: (6, 8, 9, 10, 12)}
TABLES = ("protein", "kin40k", "elevators", "pol", "parkinsons")


def cases(suite):
    """Each has a fifth as many queries as rows, or near it."""
    for rows, widths in GAUSSIAN.items():
        for columns in widths:
            yield Case(f"{rows:,} x {columns}", partial(gaussian, rows, columns, rows // 5), None)
    for columns in (16, 64, 128):
        yield Case(f"clustered x {columns}", partial(clustered, 50_000, columns, 10_000), None)
    for rows in (10_000, 100_000):
        yield Case(f"surface, {rows:,}", partial(surface, rows, rows // 5), None)
    for metric, columns in [("cityblock", 7), ("cityblock", 9), ("chebyshev", 12), ("cosine", 9)]:
        yield Case(
            f"{metric} x {columns}", partial(gaussian, 50_000, columns, 10_000), None, metric
        )
    for name in TABLES:
        if (path := suite / "regression" / f"{name}.csv.gz").exists():
            yield Case(name, partial(table, path), None)


def measure(case):
    X, Q, *_ = case.make()
    nearest = np.sort(cdist(Q[:30], X, case.metric))[:, :21]
    ratio = 1 / np.median(np.linalg.norm(nearest[:, -1:] - nearest, axis=1))  # k* of about 20

    def run(algorithm):
        model = KStarNeighborsRegressor(ratio, metric=case.metric, algorithm=algorithm)
        model.fit(X, X[:, 0]).predict(Q)
        return model.algorithm_

    return run("auto"), in_turn({name: partial(run, name) for name in ("auto", "tree", "brute")}, 9)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", type=Path, default=Path("../shared/data/suite"))
    print("| data | chosen | auto | tree | brute | auto / best |\n" + "| --- " * 6 + "|")
    for case in cases(parser.parse_args().suite):
        chosen, times = measure(case)
        cells = " | ".join(f"{value:.3f}" for value in times.values())
        excess = times["auto"] / min(times["tree"], times["brute"])
        print(f"| {case.name} | {chosen} | {cells} | {excess:.2f} |", flush=True)


if __name__ == "__main__":
    main()
