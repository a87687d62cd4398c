"""The ratios worth trying, read off the data's own distances."""

from typing import NamedTuple

import numpy as np

from kstarnn._tuning.held_out import HeldOut
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import nearest_rule

MOST_NEIGHBORS = 500
"""The grid ends where the median row has this many neighbours. Averaging so many labels leaves
0.2% of their noise, so little is lost, and pure noise cannot drive k* to the number of rows."""

GRID_SIZE = 32
PILOT = 128
# How far the grid reaches past the ratio that gives one neighbour, or every row.
_PAST_NEAREST, _PAST_ALL = 4.0, 8.0


class Surroundings(NamedTuple):
    """One row's neighbours, nearest first: MOST_NEIGHBORS and one more, if there are so many."""

    distances: np.ndarray
    weights: np.ndarray
    edge: float  # The distance of that one more row, or the first beyond a tie that includes it.
    is_everything: bool


def look_around(held_out: HeldOut) -> list[Surroundings]:
    """Look around a few rows. Those that have all other rows at one distance say nothing."""
    found: dict[int, Surroundings] = {}
    waiting, count = np.arange(min(PILOT, held_out.count)), MOST_NEIGHBORS + 1
    while waiting.size:

        def consume(block: Block, rows: np.ndarray = waiting) -> None:
            for at, row in enumerate(rows[block.queries]):
                if (around := _surroundings(held_out, block, at)) is not None:
                    found[row] = around

        held_out.search(waiting, nearest_rule(count), consume)
        if count >= held_out.targets.shape[0]:
            break
        waiting, count = np.setdiff1d(waiting, list(found)), 8 * count
    return list(found.values())


def _surroundings(held_out: HeldOut, block: Block, at: int) -> Surroundings | None:
    own = slice(block.indptr[at], block.indptr[at + 1])
    order = np.argsort(block.distances[own])
    rows, distances = block.rows[own][order], block.distances[own][order]
    # Rounding must not turn a tie into a tiny gap, and so a huge ratio.
    beyond = np.searchsorted(distances, distances[:1] * (1 + 1e-6), side="right")
    if not len(rows) or beyond[0] == len(rows):
        return None
    seen = np.cumsum(np.ones(len(rows)) if held_out.sizes is None else held_out.sizes[rows])
    last = min(max(np.searchsorted(seen, MOST_NEIGHBORS + 1), beyond[0]), len(rows) - 1)
    weights = np.ones(len(rows)) if held_out.weights is None else held_out.weights[rows]
    kept = slice(last + 1)
    return Surroundings(distances[kept], weights[kept], distances[last], seen[-1] <= MOST_NEIGHBORS)


def ratio_grid(held_out: HeldOut) -> np.ndarray:
    """Return rising ratios, from a wide neighbourhood to the nearest row alone."""
    pilot = look_around(held_out)
    if not pilot:
        return np.ones(1)
    wide = [
        _ratio_reaching(one, one.edge) / (_PAST_ALL if one.is_everything else 1) for one in pilot
    ]
    narrow = [_ratio_reaching(one, second_distance(one.distances)) * _PAST_NEAREST for one in pilot]
    low, high = np.clip([np.median(wide), np.median(narrow)], 1e-300, 1e300)
    return np.geomspace(low, high, GRID_SIZE)


def second_distance(distances: np.ndarray) -> float:
    """Return the first of the sorted distances that does not tie with the nearest."""
    return distances[np.searchsorted(distances, distances[0] * (1 + 1e-6), side="right")]


def _ratio_reaching(around: Surroundings, radius: float) -> float:
    """Solve sum(w * max(ratio * (radius - d), 0)^2) = 1 for the ratio."""
    gaps = np.maximum(radius - around.distances, 0)
    with np.errstate(over="ignore"):
        return 1 / gaps[0] / np.sqrt(around.weights @ (gaps / gaps[0]) ** 2)
