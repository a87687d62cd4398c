"""Where a linear spline of one feature has its knots. The GAM and the kernel's warp share this."""

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import step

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


def count_pieces(knots: np.ndarray) -> np.ndarray:
    """Count the pieces of each row of `knots`, whose last knot may repeat as padding."""
    return (knots < knots[:, -1:]).sum(axis=1)


@step
def find_piece(knots: np.ndarray, n_pieces: int, value: float) -> tuple[int, float]:
    """Return the piece nearest to `value`, and the share of that piece that lies below it."""
    piece = 0
    for first in range(1, n_pieces, lanes.WIDTH):
        piece += lanes.count_bits(
            lanes.at_most(lanes.load_until(knots, first, n_pieces, np.nan), value)
        )
    start = knots[piece]
    end = knots[piece + 1]
    return piece, (min(max(value, start), end) - start) / (end - start)


def _quantiles(ordered: np.ndarray, count: int) -> np.ndarray:
    return ordered[np.linspace(0, len(ordered) - 1, count).round().astype(int)]
