"""Build the back end that suits the points, by estimates of the time that a query takes.

The constants were fitted on one CPU, over the data of `benchmarks/choice.py`. Only the ratio of
the two estimates matters. They count work and time nothing, so the same data gets the same choice.
"""

import math

import numpy as np
from scipy import sparse

from kstarnn._search.contract import Index, Points
from kstarnn._search.geometry import Geometry
from kstarnn._search.metrics import Metric
from kstarnn._search.rowwise import PairwiseIndex, PrecomputedIndex
from kstarnn._search.sample import PointSample
from kstarnn._search.scan.coarse import CoarseScanIndex
from kstarnn._search.scan.codes import count_words
from kstarnn._search.scan.cpu import TILE
from kstarnn._search.scan.index import ScanIndex
from kstarnn._search.scan.tile import DOT_BYTES
from kstarnn._search.sparse import SparseIndex
from kstarnn._search.tree.build import FANOUT, LEAF
from kstarnn._search.tree.index import TreeIndex
from kstarnn._weights.rules import nearest_rule

_SCIKIT_LEARN_TREES = ("kd_tree", "ball_tree")  # These use the tree if it can search the input.
ALGORITHMS = ("auto", "tree", "brute", "approximate", *_SCIKIT_LEARN_TREES)

# The tree wins on any data with up to so many columns, or one more if the rows are few.
_ALWAYS_TREE, _FEW_ROWS = 7, 50_000
_TRIAL_STRIDE, _FEWEST_TRIAL_ROWS = 16, 1024
_TRIAL_TOLERANCE = 1.2  # A sample of clustered data can overstate the time by this much.
_BUILT_ALREADY = 1.3  # A tree that is nearly as quick is worth keeping.
_TYPICAL_K, _CACHE_BYTES = 24, 4 << 20


def build_index(
    points: Points, metric: Metric | None = None, algorithm: str = "auto", n_jobs: int | None = None
) -> Index:
    """Index finite float32 or float64 points. The metric is Euclidean unless given."""
    metric = metric or Metric()
    if algorithm not in ALGORITHMS:
        raise ValueError(f"algorithm must be one of {ALGORITHMS}; got {algorithm!r}.")
    if points.shape[0] >= 2**31:
        raise ValueError("One index holds fewer than 2^31 rows. Use kstarnn.distributed.")
    if algorithm == "approximate":
        from kstarnn._search.approximate.index import build_approximate

        return build_approximate(points, metric, n_jobs)
    geometry = metric.geometry
    if geometry is not None and not sparse.issparse(points):
        algorithm = "tree" if algorithm in _SCIKIT_LEARN_TREES else algorithm
        return _dense_index(points, geometry.fitted_to(points), algorithm, n_jobs)
    if algorithm == "tree":
        cause = "sparse input" if geometry is not None else f"metric={metric.name!r}"
        raise ValueError(f"algorithm='tree' cannot search {cause}. Use 'auto' or 'brute'.")
    if geometry is not None:
        return SparseIndex(points, geometry)
    if metric.name == "precomputed":
        return PrecomputedIndex(points)
    return PairwiseIndex(points, metric.name, metric.options)


def _dense_index(
    points: np.ndarray, geometry: Geometry, algorithm: str, n_jobs: int | None
) -> Index:
    n_rows, width = points.shape
    few_columns = width <= _ALWAYS_TREE + (n_rows <= _FEW_ROWS)
    if algorithm == "tree" or (algorithm == "auto" and few_columns):
        return TreeIndex(points, geometry, n_jobs)
    sample = PointSample(points, geometry)
    # A tree prunes nothing unless it has more levels than the points have dimensions.
    if algorithm == "auto" and sample.intrinsic_dimension() < math.log2(n_rows + 1):
        tree = _tree_if_quicker(points, geometry, sample, n_jobs)
        if tree is not None:
            return tree
    if sample.grid.kind == DOT_BYTES:
        return CoarseScanIndex(points, geometry, sample.grid, sample.fine_grid, n_jobs)
    return ScanIndex(points, geometry, sample.grid, n_jobs)


def _tree_if_quicker(
    points: np.ndarray, geometry: Geometry, sample: PointSample, n_jobs: int | None
) -> TreeIndex | None:
    """Try a tree on a part of the rows first, so that little is spent on one that loses."""
    scan_time = _scan_time(len(points), sample)
    if len(points) > _TRIAL_STRIDE * _FEWEST_TRIAL_ROWS // 2:
        size = max(_FEWEST_TRIAL_ROWS, len(points) // _TRIAL_STRIDE)
        part = points[np.random.default_rng(0).integers(len(points), size=size)]
        trial = TreeIndex(part, geometry, n_jobs)
        if _tree_time(trial, points, sample) > _TRIAL_TOLERANCE * scan_time:
            return None
    tree = TreeIndex(points, geometry, n_jobs)
    return tree if _tree_time(tree, points, sample) < _BUILT_ALREADY * scan_time else None


def _tree_time(tree: TreeIndex, points: np.ndarray, sample: PointSample) -> float:
    """Estimate the time on a tree of all `points`, from one that may hold only some."""
    reads, size = tree.work(sample.probes, nearest_rule(_TYPICAL_K)), tree.shape[0]
    # The more of itself a tree reads, the nearer to linear is its growth with the rows.
    share = min(1.0, reads / (size / LEAF * FANOUT / (FANOUT - 1)))
    while size < len(points):
        factor = min(2.0, len(points) / size)
        growth = factor ** (0.1 + 0.8 * share)
        reads, share, size = reads * growth, share * growth / factor, math.ceil(size * factor)
    uncached = 1.2 if points.nbytes > _CACHE_BYTES else 1.0
    each = (25 + 3.3 * points.shape[1]) * (1.25 if tree.is_scaled else 1.0)
    return 1500 + reads * uncached * each * (16 / TILE.width) ** 0.5


def _scan_time(n_rows: int, sample: PointSample) -> float:
    """Estimate a scan's time: screening, updating the radius, and measuring the survivors."""
    grid = sample.grid
    instructions = 2 + count_words(grid) * (1 if grid.p == 2 and TILE.vnni else 1.5)
    tiles = 0.225 * n_rows * instructions / TILE.width
    survivors = n_rows * sample.passed(grid) * (22 + 1.1 * len(grid.center))
    return tiles + 1050 * math.log(2 + n_rows / _TYPICAL_K) + survivors
