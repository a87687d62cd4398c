"""k* weights under any noise covariance S: minimise sqrt(a'Sa) + b'a over the simplex.

Write S = R'R. Some weights do better than a trial value t exactly if (t - b)'a > |Ra|, and the
weights that maximise (t - b)'a / |Ra| are the answer to one non-negative least-squares problem.
Their value is the next trial. That is Newton's method for the optimum, as in `solver`, and it
never inverts S, which may be singular.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kstarnn._weights.blocks import Block

_TOLERANCE = 1e-8  # On correlations: what rounding may do to a valid float64 matrix.
_SINGLE_TOLERANCE = 1e-5  # The same for float32.
_WARM_UP = 64  # Solving for so many of the nearest rows first rules most of the others out.
_ROUNDING, _PROBE = 1e-14, 1e-9
_MOST_STEPS = 200


class Noise(NamedTuple):
    """A covariance in the form that the solver takes."""

    root: np.ndarray  # R, with a column for each training row.
    deviations: np.ndarray
    # How far a row's b can exceed the optimum while the row still has weight. It is zero unless the
    # row is negatively correlated with another, whose noise it can then cancel.
    allowances: np.ndarray


def factor_covariance(covariance: ArrayLike, n_rows: int, row_weights: np.ndarray | None) -> Noise:
    """Check a user's covariance. A row's weight divides its variance and keeps its correlations."""
    given = sparse.csr_array(covariance).toarray() if sparse.issparse(covariance) else covariance
    tolerance = _SINGLE_TOLERANCE if np.asarray(given).dtype == np.float32 else _TOLERANCE
    matrix = np.asarray(given, np.float64)
    _check_entries(matrix, n_rows, tolerance)
    deviations = np.sqrt(matrix.diagonal())
    # Correlations, so that a row of small variance is judged and solved as precisely as any.
    units = np.where(deviations > 0, deviations, math.sqrt(np.abs(matrix).max()) or 1.0)
    values, vectors = np.linalg.eigh(matrix / units / units[:, None])
    if values[0] < -tolerance * max(values[-1], 1.0):
        raise ValueError(
            "covariance is not positive semi-definite: its correlation matrix has the eigenvalue "
            f"{values[0]:.3g}, so some weighted mean would have a negative variance."
        )
    if row_weights is not None:
        deviations = deviations / np.sqrt(np.where(row_weights > 0, row_weights, 1.0))
    real = values > n_rows * np.finfo(float).eps * values[-1]
    root = (vectors[:, real] * np.sqrt(values[real])).T * deviations
    return Noise(root, deviations, deviations * (matrix < 0).any(axis=1))


def _check_entries(matrix: np.ndarray, n_rows: int, tolerance: float) -> None:
    if matrix.shape != (n_rows, n_rows):
        raise ValueError(
            f"covariance has shape {matrix.shape}, but there are {n_rows} training rows. "
            "Give a square matrix with a row and a column for each."
        )
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ValueError(f"covariance is {matrix[row, column]} at row {row}, column {column}.")
    if matrix.diagonal().min() < 0:
        row = matrix.diagonal().argmin()
        raise ValueError(
            f"covariance is not positive semi-definite: row {row} has the negative variance "
            f"{matrix[row, row]}."
        )
    deviations = np.sqrt(matrix.diagonal())
    uneven = np.abs(matrix - matrix.T) > tolerance * np.outer(deviations, deviations)
    if uneven.any():
        row, column = np.argwhere(uneven)[0]
        raise ValueError(
            f"covariance is not symmetric: [{row}, {column}] is {matrix[row, column]}, but "
            f"[{column}, {row}] is {matrix[column, row]}."
        )


def weigh_correlated(distances: np.ndarray, ratio: float, noise: Noise) -> Block:
    """Solve each row of a matrix of distances, in which infinity rules a training row out."""
    nearest = distances.min(axis=1)
    with np.errstate(over="ignore"):
        costs = (distances - nearest[:, None]) * ratio
    weights, levels = zip(*(_solve(query_costs, noise) for query_costs in costs), strict=True)
    matrix = sparse.csr_array(np.array(weights))
    entries = (matrix.indices.astype(np.int32), distances[matrix.nonzero()], matrix.data)
    radius = nearest + np.array(levels) / ratio
    return Block(np.arange(len(distances)), matrix.indptr.astype(np.int64), *entries, radius)


def _solve(costs: np.ndarray, noise: Noise) -> tuple[np.ndarray, float]:
    """Start from the best single row, and descend."""
    alone = costs + noise.deviations
    weights = (alone == alone.min()) / np.count_nonzero(alone == alone.min())
    best = weights, float(alone.min())
    order = np.argsort(alone, kind="stable")
    if len(order) > _WARM_UP:
        best = _descend(best, order[:_WARM_UP], costs, noise)
    return _descend(best, order, costs, noise)


def _descend(
    best: tuple[np.ndarray, float], rows: np.ndarray, costs: np.ndarray, noise: Noise
) -> tuple[np.ndarray, float]:
    """Improve `best`, a pair of weights and their objective, using only `rows`."""
    for _ in range(_MOST_STEPS):
        level = best[1]
        proposal = _step(level, rows, costs, noise)
        if proposal[1] <= level * (1 + _ROUNDING):
            best = proposal
        if proposal[1] < level * (1 - _PROBE):
            continue
        # Weights with no variance can hold Newton's method at their own value. A trial just
        # below it either escapes them, or proves that nothing does better.
        proposal = _step(level * (1 - 2 * _PROBE), rows, costs, noise)
        if proposal[1] >= level * (1 - 2 * _PROBE):
            return best
        best = proposal
    raise RuntimeError("The weights for this covariance did not converge.")


def _step(
    trial: float, rows: np.ndarray, costs: np.ndarray, noise: Noise
) -> tuple[np.ndarray, float]:
    """Return weights on `rows`, and their value, which is below `trial` if any is."""
    from scipy.optimize import nnls

    weights = np.zeros(len(costs))
    rows = rows[costs[rows] < trial + noise.allowances[rows]]
    if trial <= 0 or not rows.size:
        return weights, np.inf
    system = np.vstack([noise.root[:, rows], trial - costs[rows]])
    sizes = np.abs(system).max(axis=0)
    target = np.append(np.zeros(len(noise.root)), 1.0)
    amounts = nnls(system / sizes, target, maxiter=100 * len(rows))[0] / sizes
    if not amounts.any():
        return weights, np.inf
    amounts[amounts < _ROUNDING * amounts.max()] = 0
    weights[rows] = shares = amounts / amounts.sum()
    return weights, float(np.linalg.norm(system[:-1] @ shares) + costs[rows] @ shares)
