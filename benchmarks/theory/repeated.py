"""The error on new groups, when the training rows are repeated measurements.

python -m benchmarks.theory.repeated [--trials 30]
"""

import argparse

import numpy as np

from kstarnn import KStarNeighborsRegressor

GROUPS, MEAN_SIZE, NOISE, JITTER, QUERIES = 150, 8, 0.5, 0.01, 500

# The true correlation, the one that the model is given, and whether the groups' sizes differ.
CASES = [(0.8, 0.8, True), (0.8, 0.4, True), (0.3, 0.3, True), (0.8, 0.8, False), (0.0, 0.5, True)]


def function(X: np.ndarray) -> np.ndarray:
    return np.sin(4 * X[:, 0]) + X[:, 1]


def trial(true: float, given: float, uneven: bool, seed: int) -> list[float]:
    """Return the squared error without groups, with them, and with the correlation too."""
    rng = np.random.default_rng(seed)
    sizes = rng.geometric(1 / MEAN_SIZE, GROUPS) if uneven else MEAN_SIZE
    groups = np.repeat(np.arange(GROUPS), sizes)
    X = rng.random((GROUPS, 2))[groups] + rng.normal(0, JITTER, (len(groups), 2))
    shared, own = rng.normal(size=GROUPS)[groups], rng.normal(size=len(groups))
    y = function(X) + NOISE * (true**0.5 * shared + (1 - true) ** 0.5 * own)
    Q = rng.random((QUERIES, 2))
    models = [
        KStarNeighborsRegressor().fit(X, y),
        KStarNeighborsRegressor().fit(X, y, groups=groups),
        KStarNeighborsRegressor(group_correlation=given).fit(X, y, groups=groups),
    ]
    return [float(np.mean((model.predict(Q) - function(Q)) ** 2)) for model in models]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=30)
    trials = parser.parse_args().trials
    print("| correlation | given | sizes | no groups | `groups` | both | both is better in |")
    print("| ---: | ---: | --- | ---: | ---: | ---: | ---: |")
    for true, given, uneven in CASES:
        errors = np.array([trial(true, given, uneven, seed) for seed in range(trials)])
        cells = " | ".join(f"{error:.3f}" for error in np.sqrt(errors.mean(axis=0)))
        wins = f"{np.sum(errors[:, 2] < errors[:, 1])} of {trials}"
        print(f"| {true} | {given} | {'uneven' if uneven else 'equal'} | {cells} | {wins} |")


if __name__ == "__main__":
    main()
