"""The bandwidths worth trying, read off the data's own distances."""

import numpy as np

from kstarnn._tuning.grid import GRID_SIZE, look_around, second_distance
from kstarnn._tuning.held_out import HeldOut

_PAST_ALL = 8.0  # How far the grid reaches past the bandwidth that takes in every row.
_NARROW_SHARE = 0.1  # The grid starts where only this share of rows has a second neighbour.


def bandwidth_grid(held_out: HeldOut, kernel: str) -> np.ndarray:
    """Return rising bandwidths, from the nearest row alone to a wide neighbourhood."""
    pilot = look_around(held_out)
    if not pilot:
        return np.ones(1)
    nearest = np.array([one.distances[0] for one in pilot])
    narrow = np.array([second_distance(one.distances) for one in pilot])
    wide = np.array([one.edge for one in pilot])
    if kernel == "gaussian":
        narrow, wide = _fading(nearest, narrow, by=4.0), _fading(nearest, wide, by=2.0)
    wide *= [_PAST_ALL if one.is_everything else 1 for one in pilot]
    low, high = np.clip([np.quantile(narrow, _NARROW_SHARE), np.median(wide)], 1e-300, 1e300)
    return np.geomspace(low, high, GRID_SIZE)


def _fading(nearest: np.ndarray, far: np.ndarray, by: float) -> np.ndarray:
    """Return the Gaussian bandwidth at which `far` weighs exp(-by) of `nearest`."""
    return np.sqrt(far - nearest) * np.sqrt((far + nearest) / (2 * by))
