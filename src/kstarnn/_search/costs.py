"""What one query would cost each back end, in nanoseconds.

The constants were fitted on one CPU, over the data of `benchmarks/choice.py`. Only the ratio of
the two estimates matters. They count work and time nothing, so the same data gets the same choice.
"""

import math

import numpy as np

from kstarnn._search.scan.codes import count_words
from kstarnn._search.scan.tile import TARGET
from kstarnn._search.survey import Survey
from kstarnn._search.tree.build import FANOUT, LEAF
from kstarnn._search.tree.index import TreeIndex
from kstarnn._weights.rules import nearest_rule

_TYPICAL_K = 24
_CACHE_BYTES = 4 << 20


def tree_time(tree: TreeIndex, points: np.ndarray, survey: Survey) -> float:
    """Estimate the time on a tree of all `points`, from one that may hold only some."""
    reads, size = tree.work(survey.probes, nearest_rule(_TYPICAL_K)), tree.shape[0]
    # The more of itself a tree reads, the nearer to linear is its growth with the rows.
    share = min(1.0, reads / (size / LEAF * FANOUT / (FANOUT - 1)))
    while size < len(points):
        factor = min(2.0, len(points) / size)
        growth = factor ** (0.1 + 0.8 * share)
        reads, share, size = reads * growth, share * growth / factor, math.ceil(size * factor)
    uncached = 1.2 if points.nbytes > _CACHE_BYTES else 1.0
    each = (25 + 3.3 * points.shape[1]) * (1.25 if tree.is_scaled else 1.0)
    return 1500 + reads * uncached * each * (16 / TARGET.width) ** 0.5


def scan_time(n_rows: int, survey: Survey) -> float:
    """Add up the tiles, the hits while the radius shrinks, and the survivors."""
    grid = survey.grid
    instructions = 2 + count_words(grid) * (1 if grid.p == 2 and TARGET.vnni else 1.5)
    tiles = 0.3 * n_rows * instructions / TARGET.width
    survivors = n_rows * survey.passed(grid) * (30 + 1.5 * len(grid.center))
    return tiles + 1400 * math.log(2 + n_rows / _TYPICAL_K) + survivors
