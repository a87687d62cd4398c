"""The grid of ratios to try, chosen from the distances of a few held-out *pilot* rows.

The k* neighbourhood of a query with distances d_i and row weights w_i has the radius r at

    ratio = 1 / sqrt(sum(w_i * max(r - d_i, 0)^2)).

The grid is geometric. It runs from the ratio that gives the median pilot row a wide neighbourhood
to one that leaves it only its nearest neighbour.
"""

from typing import NamedTuple

import numpy as np

from kstarnn._tuning.held_out import HeldOut
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import nearest_rule

MOST_NEIGHBORS = 500
"""The grid ends where the median row has this many neighbours. Averaging so many labels leaves
0.2% of their noise, so little is lost, and pure noise cannot drive k* to the number of rows."""

GRID_SIZE = 32
PILOT = 128  # The number of pilot rows. More steady the ends of the grid, and cost more searches.
# How far the grid reaches past the ratio that gives one neighbour, or every row.
_PAST_NEAREST, _PAST_ALL = 4.0, 8.0


class PilotNeighbors(NamedTuple):
    """One pilot row's neighbours, nearest first: MOST_NEIGHBORS + 1, if there are so many."""

    distances: np.ndarray
    weights: np.ndarray
    edge: float  # The distance of the last of them, which never ties with the nearest.
    is_everything: bool  # Whether these are all the rows that the pilot row can use.


def look_around(held_out: HeldOut) -> list[PilotNeighbors]:
    """Return the nearest neighbours of the pilot rows.

    A row whose neighbours all tie says nothing about scale. It is searched again with more
    neighbours, and is dropped if all the training rows tie.
    """
    by_row: dict[int, PilotNeighbors] = {}
    waiting = np.arange(min(PILOT, held_out.count))
    count = MOST_NEIGHBORS + 1
    while waiting.size:

        def consume(block: Block, rows: np.ndarray = waiting) -> None:
            for at, row in enumerate(rows[block.queries]):
                if (neighbors := _pilot_neighbors(held_out, block, at)) is not None:
                    by_row[row] = neighbors

        held_out.search(waiting, nearest_rule(count), consume)
        if count >= held_out.targets.shape[0]:
            break
        waiting = np.setdiff1d(waiting, list(by_row))
        count *= 8
    return list(by_row.values())


def _pilot_neighbors(held_out: HeldOut, block: Block, at: int) -> PilotNeighbors | None:
    """Sort and trim the neighbours of the block's query `at`. Return None if they all tie."""
    entries = slice(block.indptr[at], block.indptr[at + 1])
    order = np.argsort(block.distances[entries])
    rows, distances = block.rows[entries][order], block.distances[entries][order]
    # Rounding must not turn a tie into a tiny gap, and so a huge ratio.
    beyond = np.searchsorted(distances, distances[:1] * (1 + 1e-6), side="right")
    if not len(rows) or beyond[0] == len(rows):
        return None
    cumulative_rows = np.cumsum(
        np.ones(len(rows)) if held_out.sizes is None else held_out.sizes[rows]
    )
    last = min(max(np.searchsorted(cumulative_rows, MOST_NEIGHBORS + 1), beyond[0]), len(rows) - 1)
    weights = np.ones(len(rows)) if held_out.weights is None else held_out.weights[rows]
    kept = slice(last + 1)
    return PilotNeighbors(
        distances[kept], weights[kept], distances[last], cumulative_rows[-1] <= MOST_NEIGHBORS
    )


def ratio_grid(held_out: HeldOut) -> np.ndarray:
    """Return rising ratios, from a wide neighbourhood to the nearest row alone."""
    pilot = look_around(held_out)
    if not pilot:
        return np.ones(1)
    wide = [
        _ratio_reaching(row, row.edge) / (_PAST_ALL if row.is_everything else 1) for row in pilot
    ]
    narrow = [_ratio_reaching(row, second_distance(row.distances)) * _PAST_NEAREST for row in pilot]
    low, high = np.clip([np.median(wide), np.median(narrow)], 1e-300, 1e300)
    return np.geomspace(low, high, GRID_SIZE)


def second_distance(distances: np.ndarray) -> float:
    """Return the first of the sorted distances that does not tie with the nearest."""
    return distances[np.searchsorted(distances, distances[0] * (1 + 1e-6), side="right")]


def _ratio_reaching(neighbors: PilotNeighbors, radius: float) -> float:
    """Solve sum(w * max(ratio * (radius - d), 0)^2) = 1 for the ratio."""
    gaps = np.maximum(radius - neighbors.distances, 0)
    with np.errstate(over="ignore"):
        return 1 / gaps[0] / np.sqrt(neighbors.weights @ (gaps / gaps[0]) ** 2)
