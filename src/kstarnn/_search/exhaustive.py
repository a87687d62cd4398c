"""A search for the nearest points in plain NumPy, for a few queries before anything is compiled."""

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._runtime.fallbacks import CompilationGate
from kstarnn._search.scan.kernels import screen
from kstarnn._search.tree.walk import walk
from kstarnn._weights.blocks import Block

# Distances within this ratio of one another could be ordered otherwise by another summation.
_ROUNDING = 1 + 1e-12

_GATE = CompilationGate(walk, screen)


def nearest_without_index(
    points: np.ndarray,
    queries: np.ndarray,
    count: int,
    weights: np.ndarray | None = None,
    labels: np.ndarray | None = None,
    skip: np.ndarray | None = None,
) -> Block | None:
    """Return what a Euclidean `Index.search` finds under `nearest_rule(count)`, in one block.

    Return None if an index should search instead: if it is compiled already, if the work is too
    much for NumPy, or if rounding decides which points are among the nearest.
    """
    if not _GATE.prefers_numpy(lambda: len(queries) * (points.size + 20 * len(points))):
        return None
    from scipy.spatial.distance import cdist

    is_visible = np.ones(len(points), bool) if weights is None else weights > 0
    labels = np.arange(len(points)) if labels is None else labels
    rows = []
    distances = []
    for at, query in enumerate(queries):
        allowed = np.flatnonzero(is_visible if skip is None else is_visible & (labels != skip[at]))
        lengths = cdist(query[None], points)[0, allowed]
        if len(allowed) > count:
            radius = np.partition(lengths, count - 1)[count - 1]
            is_near = lengths <= radius * _ROUNDING
            if is_near.sum() > count:
                # Only points with the same gaps to the query tie under every order of summation.
                gaps = np.abs(points[allowed[is_near & (lengths * _ROUNDING >= radius)]] - query)
                if (gaps != gaps[0]).any():
                    return None
            allowed = allowed[is_near]
            lengths = lengths[is_near]
        if not np.isfinite(lengths).all():  # An index scales such points, to avoid the overflow.
            return None
        rows.append(allowed.astype(np.int32))
        distances.append(lengths)
    return Block(
        np.arange(len(queries)),
        np.cumsum([0, *map(len, rows)]),
        np.concatenate(rows),
        np.concatenate(distances),
        NO_FLOATS,
        np.array([lengths.max(initial=0) for lengths in distances]),
    )
