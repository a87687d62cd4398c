"""The grid of Nadaraya-Watson bandwidths to try, chosen from the distances of pilot rows.

A kernel of bounded support reaches as far as its bandwidth h. Under the Gaussian kernel, a row at
distance d has exp(-c) of the weight of the nearest row, at d_1, when

    h = sqrt((d^2 - d_1^2) / (2 * c)).
"""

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
    nearest = np.array([row.distances[0] for row in pilot])
    narrow = np.array([second_distance(row.distances) for row in pilot])
    wide = np.array([row.edge for row in pilot])
    if kernel == "gaussian":
        narrow, wide = (
            _gaussian_bandwidth(nearest, narrow, decay=4.0),
            _gaussian_bandwidth(nearest, wide, decay=2.0),
        )
    wide *= [_PAST_ALL if row.is_everything else 1 for row in pilot]
    low, high = np.clip([np.quantile(narrow, _NARROW_SHARE), np.median(wide)], 1e-300, 1e300)
    return np.geomspace(low, high, GRID_SIZE)


def _gaussian_bandwidth(nearest: np.ndarray, far: np.ndarray, decay: float) -> np.ndarray:
    """Return the bandwidth at which a row at `far` has exp(-decay) of the weight at `nearest`."""
    return np.sqrt(far - nearest) * np.sqrt((far + nearest) / (2 * decay))
