"""How often `error_bound` holds, and how loose it is, on simulations with a known function.

python -m benchmarks.theory.bound [--draws 2000]
"""

import argparse
from typing import NamedTuple

import numpy as np

from kstarnn import KStarNeighborsRegressor, ratio_from_bounds

ROWS, QUERIES, DELTA = 1000, 100, 0.05


class Case(NamedTuple):
    """The function changes by at most `lipschitz` a unit, and noise is +1 or -1 times `noise`."""

    shape: str = "wave"
    columns: int = 2
    lipschitz: float = 4.0
    noise: float = 0.5
    uniform: bool = False  # Noise anywhere between those two.
    weighted: bool = False  # Each label is the mean of 1 to 9, which is its row weight.
    correlation: float = 0.0  # Within groups of 20 rows at one point.
    told: bool = True  # Whether the model is given the correlation.


CASES = {
    "wave, 1 feature": Case(columns=1),
    "wave, 2 features": Case(),
    "wave, 2 features, uniform noise": Case(uniform=True),
    "wave, 10 features": Case(columns=10),
    "cone, 2 features, query at its tip": Case("cone"),
    "cone, rows are means of 1 to 9 labels": Case("cone", weighted=True),
    "cone, groups with correlation 0.5": Case("cone", correlation=0.5),
    "the same, `group_correlation` left at 0": Case("cone", correlation=0.5, told=False),
}


def simulate(case: Case, draws: int, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Return each query's bound, and its error (queries, draws) under fresh draws of the noise."""
    rng = np.random.default_rng(seed)
    groups = np.arange(ROWS) // (20 if case.correlation else 1)
    X = rng.random((ROWS, case.columns))[groups]
    Q = rng.random((QUERIES, case.columns))
    counts = rng.integers(1, 10, ROWS) if case.weighted else np.ones(ROWS, int)
    size = (ROWS, draws)
    own = 2 * rng.binomial(counts[:, None], 0.5, size) / counts[:, None] - 1
    own = rng.uniform(-1, 1, size) if case.uniform else own
    shared = rng.choice([-1, 1], size)[groups]
    noise = case.noise * (case.correlation**0.5 * shared + (1 - case.correlation) ** 0.5 * own)

    ratio = ratio_from_bounds(case.lipschitz, case.noise, DELTA)
    model = KStarNeighborsRegressor(ratio, group_correlation=case.correlation * case.told)
    # A prediction is linear in the labels, so the function and each draw can be outputs of one fit.
    values, truth = _functions(case, X, Q)
    predicted = model.fit(X, np.hstack([values, noise]), counts, groups).predict(Q)
    bias = predicted[:, :QUERIES].diagonal() - truth
    bounds = model.error_bound(Q, lipschitz=case.lipschitz, noise=case.noise, delta=DELTA)
    return bounds, np.abs(bias[:, None] + predicted[:, QUERIES:])


def _functions(case: Case, X: np.ndarray, Q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each query's function at the rows, and at that query. A cone is the worst case."""
    if case.shape == "cone":
        return case.lipschitz * np.linalg.norm(X[:, None] - Q, axis=2), np.zeros(len(Q))
    return np.tile(np.sin(case.lipschitz * X[:, :1]), len(Q)), np.sin(case.lipschitz * Q[:, 0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=2000)
    draws = parser.parse_args().draws
    print("| simulation | holds | at the worst query | median bound | looseness |")
    print("| --- | ---: | ---: | ---: | ---: |")
    for name, case in CASES.items():
        bounds, errors = simulate(case, draws)
        held = (errors <= bounds[:, None]).mean(axis=1)
        looseness = np.median(bounds / np.quantile(errors, 1 - DELTA, axis=1))
        cells = f"{held.mean():.2%} | {held.min():.2%} | {np.median(bounds):.2f} | {looseness:.1f}"
        print(f"| {name} | {cells} |")


if __name__ == "__main__":
    main()
