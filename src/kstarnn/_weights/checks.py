"""Checks of the numbers that every layer hands to the solver."""

import math
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike


def check_positive(value: object, name: str) -> float:
    """Return `value` as a float, if it is a positive finite number."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a positive finite number; got {value!r}.")
    return float(value)


def check_row_weights(
    sample_weight: ArrayLike | None, n_rows: int, *, allow_all_zero: bool = False
) -> np.ndarray | None:
    """Return a float64 copy of the weights. None stays None, and stands for ones."""
    if sample_weight is None:
        return None
    weights = np.array(np.asarray(sample_weight), dtype=np.float64)
    if weights.ndim == 0:
        weights = np.full(n_rows, weights)
    if weights.shape != (n_rows,):
        raise ValueError(
            f"sample_weight has shape {weights.shape}, but there are {n_rows} training rows. "
            "Give one weight for each row."
        )
    bad = np.flatnonzero(~np.isfinite(weights) | (weights < 0))
    if bad.size:
        raise ValueError(
            f"sample_weight is {weights[bad[0]]} at row {bad[0]}. "
            "Weights must be finite and not negative."
        )
    if not allow_all_zero and not weights.any():
        raise ValueError("Every sample_weight is zero. At least one weight must be positive.")
    return weights


def check_distances(distances: np.ndarray, source: str, queries: np.ndarray | None = None) -> None:
    """Refuse a matrix with a negative or NaN entry, or with a row that is all infinite."""
    least = distances.min(axis=1)
    if ((least >= 0) & (least < np.inf)).all():
        return
    at = np.flatnonzero(~((least >= 0) & (least < np.inf)))[0]
    row, column = at if queries is None else queries[at], np.argmin(distances[at])
    if least[at] == np.inf:
        raise ValueError(f"Every distance in row {row} of {source} is infinite.")
    problem = "Negative values in data" if least[at] < 0 else "NaN"
    raise ValueError(
        f"{problem} from {source}: row {row}, column {column} is {least[at]}. "
        "A distance must be zero or positive."
    )
