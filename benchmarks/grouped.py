"""What `group_correlation` adds to the time of a prediction.

python -m benchmarks.grouped [--rows 20000] [--queries 20000]

Both models are given the groups, and each tunes its own ratio. The last column compares instead
with no correlation at the same ratio, which gives fewer neighbours.
"""

import argparse
from functools import partial

import numpy as np

from benchmarks.common.timing import in_turn
from benchmarks.theory.repeated import JITTER, NOISE, function
from kstarnn import KStarNeighborsRegressor

CORRELATION = 0.5

# Columns, the mean size of a group, whether sizes differ, and whether a group's rows lie together.
CASES = [
    (2, 8, False, True),
    (2, 8, True, True),
    (6, 8, True, True),
    (2, 8, True, False),
    (2, 200, True, False),
]


def problem(rows, queries, columns, size, uneven, together):
    rng, count = np.random.default_rng(0), rows // size
    groups = np.repeat(np.arange(count), rng.geometric(1 / size, count) if uneven else size)
    X = rng.random((len(groups), columns))
    if together:
        X = X[groups] + rng.normal(0, JITTER / 10, X.shape)
    shared, own = rng.normal(size=count)[groups], rng.normal(size=len(groups))
    y = function(X) + NOISE * (CORRELATION**0.5 * shared + (1 - CORRELATION) ** 0.5 * own)
    return X, y, groups, rng.random((queries, columns))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000)
    parser.add_argument("--queries", type=int, default=20_000)
    options = parser.parse_args()
    print("| columns | groups | k without | k with | without | with | slower by | at one ratio |")
    print("| --- " * 8 + "|")
    for columns, size, uneven, together in CASES:
        X, y, groups, Q = problem(options.rows, options.queries, columns, size, uneven, together)
        models = {
            given: KStarNeighborsRegressor(group_correlation=given).fit(X, y, groups=groups)
            for given in (0, CORRELATION)
        }
        models["same"] = KStarNeighborsRegressor(models[CORRELATION].ratio_).fit(X, y)
        plain, slow, same = in_turn(
            {key: partial(m.predict, Q) for key, m in models.items()}, 3
        ).values()
        ks = " | ".join(
            f"{m.neighborhoods(Q[:500]).k.mean():.0f}" for m in list(models.values())[:2]
        )
        kind = f"{'about ' * uneven}{size} rows, {'together' if together else 'scattered'}"
        print(
            f"| {columns} | {kind} | {ks} | {plain:.3f} s | {slow:.3f} s | {slow / plain:.1f}x "
            f"| {slow / same:.1f}x |",
            flush=True,
        )


if __name__ == "__main__":
    main()
