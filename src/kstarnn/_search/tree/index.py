"""The back end for points of low intrinsic dimension."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, NO_INTEGERS, read_only
from kstarnn._runtime.threads import run_ranges
from kstarnn._search.contract import BLOCK_ENTRIES, Criteria, Index, Points, fill_blocks
from kstarnn._search.geometry import HAVERSINE, Geometry
from kstarnn._search.tree.build import FANOUT, LEAF, build_tree
from kstarnn._search.tree.walk import STACK, Buffers, locate, walk
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import Rule


class TreeIndex(Index):
    """A k-d tree, whose leaves are the only copy of the points."""

    algorithm = "tree"

    def __init__(self, points: np.ndarray, geometry: Geometry, n_jobs: int | None) -> None:
        self.shape = points.shape
        self.batch_limits = (max(16, 768 // points.shape[1]), 4096)
        self._geometry = geometry
        self._tree = build_tree(*geometry.embed(points, n_jobs), n_jobs)
        self.is_scaled = bool(self._tree.scales.size)
        self._angles = points.copy() if geometry.form == HAVERSINE else None

    def take(self, rows: np.ndarray) -> np.ndarray:
        if self._angles is not None:
            return self._angles[rows]
        leaves, slots = np.divmod(self._positions[rows], LEAF)
        return self._tree.leaves[leaves, :, slots]

    def work(self, points: np.ndarray, rule: Rule) -> float:
        """Return how many nodes and leaves a search reads for a typical one of `points`."""
        criteria = Criteria(rule, read_only(NO_FLOATS), read_only(NO_INTEGERS), NO_INTEGERS)
        indptr, size = np.zeros(len(points) + 1, np.int64), BLOCK_ENTRIES
        out = (indptr, np.empty(size, np.int32), np.empty(size), NO_FLOATS)
        bounds = np.full(len(points), np.inf)
        done, work = self._walk(self._geometry.place(points), criteria, 0, bounds, out)
        return work / max(done, 1)

    @cached_property
    def _positions(self) -> np.ndarray:
        positions = np.empty(self.shape[0], np.int32)
        positions[self._tree.order[: self.shape[0]]] = np.arange(self.shape[0], dtype=np.int32)
        return positions

    def _plan(self, points: Points, n_jobs: int | None) -> np.ndarray:
        """Take the queries leaf by leaf, so that each finds the last one's rows in the cache."""
        keys = np.zeros(points.shape[0], np.int64)

        def work(start: int, stop: int) -> None:
            locate(self._tree, self._geometry.place(points[start:stop]), keys[start:stop])

        run_ranges(work, len(keys), max(64, self.shape[1]), n_jobs)
        keys = keys << 32 | np.arange(len(keys))
        keys.sort()
        return keys & 0xFFFFFFFF

    def _find(
        self, points: Points, queries: np.ndarray, criteria: Criteria, limits: np.ndarray
    ) -> Iterator[Block]:
        placed = self._geometry.place(points)
        return fill_blocks(lambda *rest: self._walk(placed, criteria, *rest)[0], queries, limits)

    def _walk(
        self, placed: np.ndarray, criteria: Criteria, first: int, bounds: np.ndarray, out: Buffers
    ) -> tuple[int, int]:
        geometry, stack = self._geometry, (np.empty(STACK, np.int64), np.empty(STACK + FANOUT))
        norms = (geometry.screen_p, geometry.general_p)
        return walk(self._tree, geometry, *norms, placed, criteria, stack, first, bounds, out)
