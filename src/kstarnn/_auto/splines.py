"""Where a linear spline of one feature has its knots. The GAM and the kernel's warp share this."""

import numpy as np

PIECES = 12
"""More pieces follow a step more closely, and give noise more to fit."""


def choose_knots(values: np.ndarray) -> np.ndarray:
    """Return up to `PIECES + 1` of the sorted `values`, at their quantiles."""
    distinct = np.unique(values)
    if len(distinct) <= PIECES + 1:
        return distinct
    knots = np.unique(_quantiles(values, PIECES + 1))
    # Where one value fills most quantiles, the spare knots go among the other values.
    return np.union1d(knots, _quantiles(distinct, PIECES + 3 - len(knots)))


def _quantiles(ordered: np.ndarray, count: int) -> np.ndarray:
    return ordered[np.linspace(0, len(ordered) - 1, count).round().astype(int)]
