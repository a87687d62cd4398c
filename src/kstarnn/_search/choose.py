"""Build the back end that suits the points."""

import math

import numpy as np
from scipy import sparse

from kstarnn._search import costs
from kstarnn._search.contract import Index, Points
from kstarnn._search.geometry import Geometry
from kstarnn._search.metrics import Metric
from kstarnn._search.rowwise import PairwiseIndex, PrecomputedIndex
from kstarnn._search.scan.index import ScanIndex
from kstarnn._search.sparse import SparseIndex
from kstarnn._search.survey import Survey
from kstarnn._search.tree.index import TreeIndex

ALGORITHMS = ("auto", "tree", "brute", "approximate")

# The tree wins on any data with up to so many columns, or one more if the rows are few.
_ALWAYS_TREE, _FEW_ROWS = 7, 50_000
_TRIAL_STRIDE, _FEWEST_TRIAL_ROWS = 16, 1024
_TRIAL_DOUBT = 1.7  # A part of clustered data can overstate the time by this much.
_BUILT_ALREADY = 1.1  # A tree that is nearly as quick is worth keeping.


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
    survey = Survey(points, geometry)
    # A tree prunes nothing unless it has more levels than the points have dimensions.
    if algorithm == "auto" and survey.intrinsic_dimension() < math.log2(n_rows + 1):
        tree = _tree_if_quicker(points, geometry, survey, n_jobs)
        if tree is not None:
            return tree
    return ScanIndex(points, geometry, survey.grid, n_jobs)


def _tree_if_quicker(
    points: np.ndarray, geometry: Geometry, survey: Survey, n_jobs: int | None
) -> TreeIndex | None:
    """Try a tree on a part of the rows first, so that little is spent on one that loses."""
    scan_time = costs.scan_time(len(points), survey)
    if len(points) > _TRIAL_STRIDE * _FEWEST_TRIAL_ROWS // 2:
        size = max(_FEWEST_TRIAL_ROWS, len(points) // _TRIAL_STRIDE)
        part = points[np.random.default_rng(0).integers(len(points), size=size)]
        trial = TreeIndex(part, geometry, n_jobs)
        if costs.tree_time(trial, points, survey) > _TRIAL_DOUBT * scan_time:
            return None
    tree = TreeIndex(points, geometry, n_jobs)
    return tree if costs.tree_time(tree, points, survey) < _BUILT_ALREADY * scan_time else None
