"""An exact search under the distance

    d(a, b) = sum over axes k of min(gain_k * g_k, cap_k + leak_k * g_k),    g_k = |a_k - b_k|.

With a huge gain and no leak, an axis measures only whether two coordinates are equal. No term falls
as its gap grows, so the gaps to a box bound the distance to its points, and a k-d tree can prune.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import NO_FLOATS, kernel, read_only, step
from kstarnn._search.candidates import SLACK, admit, cut, lower_bound
from kstarnn._search.contract import Criteria, Index, Points, fill_blocks
from kstarnn._search.tree.build import FANOUT, LEAF, Tree, build_tree
from kstarnn._search.tree.walk import STACK, Buffers
from kstarnn._weights.blocks import Block

MISMATCH_GAIN = 1e200
OUT_OF_REACH = 1e150
"""A point at this distance is never found. As a cap, it makes an axis one that must match."""


class Terms(NamedTuple):
    """One value for each axis."""

    gains: np.ndarray
    caps: np.ndarray
    leaks: np.ndarray

    def between(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """Return the distance from each point to the one beside it."""
        gaps = np.abs(left - right)
        return np.minimum(self.gains * gaps, self.caps + self.leaks * gaps).sum(axis=-1)


class _Stack(NamedTuple):
    """The boxes that are yet to be opened, the nearest of each parent's last."""

    levels: np.ndarray  # 0 for a leaf.
    nodes: np.ndarray
    distances: np.ndarray  # Beyond `STACK` it has room for those of one node's children.


class CappedIndex(Index):
    algorithm = "tree"
    batch_limits = (64, 1024)

    def __init__(self, points: np.ndarray, terms: Terms, n_jobs: int | None) -> None:
        self.shape = points.shape
        self._terms = terms
        self._tree = build_tree(read_only(points), NO_FLOATS, n_jobs)

    def take(self, rows: np.ndarray) -> np.ndarray:
        positions = np.argsort(self._tree.order[: self.shape[0]])[rows]
        return self._tree.leaves[positions // LEAF, :, positions % LEAF]

    def _find(
        self, points: Points, queries: np.ndarray, criteria: Criteria, limits: np.ndarray
    ) -> Iterator[Block]:
        stack = _Stack(np.empty(STACK, int), np.empty(STACK, int), np.empty(STACK + FANOUT))
        fill = partial(_walk, self._tree, self._terms, read_only(points), criteria, stack)
        return fill_blocks(fill, queries, np.minimum(limits, OUT_OF_REACH / 2))


@step
def _term(terms: Terms, axis: int, gaps: Any) -> Any:
    sizes = lanes.absolute(gaps)
    capped = lanes.multiply_add(sizes, terms.leaks[axis], terms.caps[axis])
    return lanes.minimum(sizes * terms.gains[axis], capped)


@step
def _open_node(
    tree: Tree, terms: Terms, query: np.ndarray, bound: float, stack: _Stack, depth: int
) -> int:
    """Replace the node at `depth` by those of its children within `bound`. Return the new depth."""
    level = stack.levels[depth] - 1
    first_child = stack.nodes[depth] * FANOUT
    at = (tree.levels[level, 0] + stack.nodes[depth]) * query.size * 2 * FANOUT
    total = lanes.splat(0.0)
    for axis in range(query.size):
        low = lanes.load(tree.boxes, at + 2 * axis * FANOUT)
        high = lanes.load(tree.boxes, at + (2 * axis + 1) * FANOUT)
        nearest = lanes.minimum(lanes.maximum(low, query[axis]), high)
        total = total + _term(terms, axis, nearest - query[axis])
    lanes.store(stack.distances, STACK, total)
    top = depth
    for child in range(min(tree.levels[level, 1] - first_child, FANOUT)):
        distance = stack.distances[STACK + child]
        if distance <= bound:
            slot = top
            while slot > depth and stack.distances[slot - 1] < distance:
                stack.nodes[slot] = stack.nodes[slot - 1]
                stack.distances[slot] = stack.distances[slot - 1]
                slot -= 1
            stack.nodes[slot] = first_child + child
            stack.distances[slot] = distance
            stack.levels[top] = level
            top += 1
    return top


@step
def _append_leaf(
    tree: Tree, terms: Terms, query: np.ndarray, leaf: int, bound: float, out: Buffers, end: int
) -> int:
    """Append the leaf's rows that lie within `bound`, and return the new end."""
    # A leaf is four sets of lanes, whose sums do not wait for one another.
    a = b = c = d = lanes.splat(0.0)
    for axis in range(query.size):
        at = (leaf * query.size + axis) * LEAF
        a = a + _term(terms, axis, lanes.load(tree.leaves, at) - query[axis])
        b = b + _term(terms, axis, lanes.load(tree.leaves, at + 8) - query[axis])
        c = c + _term(terms, axis, lanes.load(tree.leaves, at + 16) - query[axis])
        d = d + _term(terms, axis, lanes.load(tree.leaves, at + 24) - query[axis])
    position = leaf * LEAF
    for distances in (a, b, c, d):
        n_rows = min(max(tree.n_rows - position, 0), lanes.WIDTH)
        bits = lanes.at_most(distances, bound) & ((1 << n_rows) - 1)
        if bits:
            lanes.pack(out[2], end, distances, bits)
            lanes.pack_integers(out[1], end, tree.order, position, bits)
            end += lanes.count_bits(bits)
        position += lanes.WIDTH
    return end


@kernel
def _walk(
    tree: Tree,
    terms: Terms,
    queries: np.ndarray,
    criteria: Criteria,
    stack: _Stack,
    first: int,
    bounds: np.ndarray,
    out: Buffers,
) -> int:
    """Answer queries until `out` is full, and return how many."""
    indptr, rows, distances, scratch = out
    for done in range(bounds.size):
        query = queries[first + done]
        bound = bounds[done]
        start = end = due = indptr[done]
        stack.levels[0] = len(tree.levels)
        stack.nodes[0] = 0
        depth = _open_node(tree, terms, query, bound, stack, 0)
        while depth:
            depth -= 1
            if stack.distances[depth] > bound:
                continue
            if stack.levels[depth]:
                depth = _open_node(tree, terms, query, bound, stack, depth)
                continue
            if end + LEAF + SLACK > rows.size:
                return done
            stop = _append_leaf(tree, terms, query, stack.nodes[depth], bound, out, end)
            end = admit(criteria, first + done, rows, distances, end, stop)
            if end > due:
                bound = lower_bound(criteria, rows, distances, scratch, start, end, bound)
                end = cut(rows, distances, start, end, bound)
                due = end + (end - start) // 2
        bounds[done] = lower_bound(criteria, rows, distances, scratch, start, end, bound)
        indptr[done + 1] = cut(rows, distances, start, end, bounds[done])
    return bounds.size
