"""Build the back end that suits the points."""

import math

import numpy as np
from scipy import sparse

from kstarnn._search.codes import count_words
from kstarnn._search.contract import Index, Points
from kstarnn._search.geometry import Geometry
from kstarnn._search.metrics import Metric
from kstarnn._search.rowwise import PairwiseIndex, PrecomputedIndex
from kstarnn._search.scan import ScanIndex
from kstarnn._search.sparse import SparseIndex
from kstarnn._search.survey import Survey
from kstarnn._search.tile import TARGET
from kstarnn._search.tree import TreeIndex
from kstarnn._solver.rules import nearest_rule

ALGORITHMS = ("auto", "tree", "brute", "approximate")

_ALWAYS_TREE = 5  # Columns up to which the tree wins on any data.
_TYPICAL_K = 24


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
        from kstarnn._search.approximate import build_approximate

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
    if algorithm == "tree" or (algorithm == "auto" and width <= _ALWAYS_TREE):
        return TreeIndex(points, geometry, n_jobs)
    survey = Survey(points, geometry)
    # A tree prunes nothing unless it has more levels than the points have dimensions.
    if algorithm == "auto" and survey.intrinsic_dimension() < math.log2(n_rows + 1):
        tree = TreeIndex(points, geometry, n_jobs)
        if _tree_cycles(tree, survey) < _scan_cycles(n_rows, survey):
            return tree
        del tree
    return ScanIndex(points, geometry, survey.grid, n_jobs)


def _tree_cycles(tree: TreeIndex, survey: Survey) -> float:
    return tree.work(survey.probes, nearest_rule(_TYPICAL_K)) * (60 + 10 * tree.shape[1])


def _scan_cycles(n_rows: int, survey: Survey) -> float:
    tiles = n_rows * (count_words(survey.grid) + 2) / TARGET.width
    return tiles + 60 * _TYPICAL_K * math.log(2 + n_rows / _TYPICAL_K)
