"""Search the tree, nearest box first, in float64 throughout.

Boxes and points are compared by their *sum*: the length, squared if p is 2.
"""

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, step
from kstarnn._search.candidates import SLACK, admit, cut, lower_bound
from kstarnn._search.contract import Criteria
from kstarnn._search.geometry import (
    LARGEST_SUM,
    Geometry,
    accumulate,
    general_length,
    is_blank,
    to_distances,
    to_length,
)
from kstarnn._search.tree.build import FANOUT, LEAF, Tree

STACK = 16 * FANOUT  # Enough for 2^31 rows.
_LEVEL_BITS = 4  # A stack entry is a child's number, then its parent's level.

Buffers = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@step
def _push_children(
    tree: Tree,
    p: float,
    query: np.ndarray,
    level: int,
    parent: int,
    limit: float,
    stack: tuple[np.ndarray, np.ndarray],
    depth: int,
) -> int:
    """Stack the children whose boxes are within `limit`, the nearest on top."""
    entries, sums = stack
    total = lanes.splat(0.0)
    at = (tree.levels[level, 0] + parent) * query.size * 2 * FANOUT
    for column in range(query.size):
        under = lanes.load(tree.boxes, at) - query[column]
        over = query[column] - lanes.load(tree.boxes, at + FANOUT)
        total = accumulate(p, total, lanes.maximum(lanes.maximum(under, over), 0.0))
        at += 2 * FANOUT
    total = lanes.minimum(total, LARGEST_SUM)
    used = min(tree.levels[level, 1] - parent * FANOUT, FANOUT)
    near = lanes.at_most(total, limit) & ((1 << used) - 1)
    lanes.store(sums, STACK, total)
    bits = near
    while bits:
        child = lanes.first_bit(bits)
        bits &= bits - 1
        child_sum = sums[STACK + child]
        farther = lanes.below(child_sum, total) | (
            lanes.at_most(child_sum, total) & ((1 << child) - 1)
        )
        slot = depth + lanes.count_bits(farther & near)
        entries[slot], sums[slot] = ((parent * FANOUT + child) << _LEVEL_BITS) | level, child_sum
    return depth + lanes.count_bits(near)


@step
def _leaf_sums(tree: Tree, p: float, query: np.ndarray, leaf: int, blank: bool) -> tuple:
    """Return the sums of a leaf's points, as four sets of lanes."""
    a = b = c = d = lanes.splat(0.0)
    at = leaf * query.size * LEAF
    if tree.scales.size == 0:
        for column in range(query.size):
            a = accumulate(p, a, lanes.load(tree.leaves, at) - query[column])
            b = accumulate(p, b, lanes.load(tree.leaves, at + 8) - query[column])
            c = accumulate(p, c, lanes.load(tree.leaves, at + 16) - query[column])
            d = accumulate(p, d, lanes.load(tree.leaves, at + 24) - query[column])
            at += LEAF
        return a, b, c, d
    for slot in range(0, LEAF, lanes.WIDTH):
        scales = lanes.load(tree.scales, leaf * LEAF + slot)
        total = lanes.choose(lanes.at_most(scales, 0.0) ^ (-1 if blank else 0), 1.0, 0.0)
        for column in range(query.size):
            points = lanes.load(tree.leaves, at + column * LEAF + slot) * scales
            total = accumulate(p, total, points - query[column])
        a, b, c, d = b, c, d, total
    return a, b, c, d


@step
def _within(tree: Tree, sums: tuple, leaf: int, limit: float) -> int:
    """Return a bit for each of the leaf's rows whose sum is within `limit`."""
    limit = limit if limit < LARGEST_SUM else np.inf  # A sum may have overflowed.
    bits = 0
    for part in range(LEAF // lanes.WIDTH):
        bits |= lanes.at_most(sums[part], limit) << part * lanes.WIDTH
    return bits & ((1 << min(tree.n_rows - leaf * LEAF, LEAF)) - 1)


@step
def _append_sums(tree: Tree, sums: tuple, leaf: int, bits: int, out: Buffers, end: int) -> int:
    """Append the chosen rows with their sums."""
    for part in range(LEAF // lanes.WIDTH):
        part_bits = bits >> part * lanes.WIDTH & (1 << lanes.WIDTH) - 1
        lanes.pack(out[2], end, lanes.minimum(sums[part], LARGEST_SUM), part_bits)
        lanes.pack_integers(out[1], end, tree.order, leaf * LEAF + part * lanes.WIDTH, part_bits)
        end += lanes.count_bits(part_bits)
    return end


@step
def _append_general(
    tree: Tree, p: float, query: np.ndarray, leaf: int, bits: int, out: Buffers, end: int
) -> int:
    """Append the chosen rows with their lengths, under a norm that has no vector form."""
    flat = tree.leaves[leaf].reshape(query.size * LEAF)
    while bits:
        slot = lanes.first_bit(bits)
        bits &= bits - 1
        scale = tree.scales[leaf * LEAF + slot] if tree.scales.size else 1.0
        out[1][end] = tree.order[leaf * LEAF + slot]
        out[2][end] = general_length(p, flat, slot, LEAF, scale, query)
        end += 1
    return end


@step
def _sums_to_distances(geometry: Geometry, distances: np.ndarray, start: int, stop: int) -> None:
    if geometry.p == 2:
        for at in range(start, stop, lanes.WIDTH):
            lanes.store(distances, at, lanes.sqrt(lanes.load_until(distances, at, stop, 0.0)))
    to_distances(geometry, distances, start, stop)


@step
def _to_sum(geometry: Geometry, p: float, bound: float) -> float:
    length = to_length(geometry, bound)
    return length * length if p == 2 else length


@kernel
def walk(
    tree: Tree,
    geometry: Geometry,
    p: float,
    general_p: float | None,
    queries: np.ndarray,
    criteria: Criteria,
    stack: tuple[np.ndarray, np.ndarray],
    first: int,
    bounds: np.ndarray,
    out: Buffers,
) -> tuple[int, int]:
    """Answer queries until `out` is full. Return how many, and the boxes and leaves read.

    `p` is the norm that prunes: the geometry's own, or one that bounds it from below.
    """
    indptr, rows, distances, scratch = out
    end = work = 0
    for done in range(bounds.size):
        query, bound = queries[first + done], bounds[done]
        blank, limit = is_blank(geometry, query), _to_sum(geometry, p, bound)
        start, due, depth = end, end + 1, 1
        stack[0][0], stack[1][0] = tree.levels.shape[0], 0.0
        while depth:
            depth -= 1
            if stack[1][depth] > limit:
                continue
            work += 1
            node, level = stack[0][depth] >> _LEVEL_BITS, stack[0][depth] % (1 << _LEVEL_BITS)
            if level:
                depth = _push_children(tree, p, query, level - 1, node, limit, stack, depth)
                continue
            if end + LEAF + SLACK > rows.size:
                return done, work
            # With a constant norm, the compiler takes the test of `p` out of the innermost loop.
            if p == 2:
                sums = _leaf_sums(tree, 2.0, query, node, blank)
            else:
                sums = _leaf_sums(tree, p, query, node, blank)
            bits = _within(tree, sums, node, limit)
            if bits == 0:
                continue
            if general_p is None:
                stop = _append_sums(tree, sums, node, bits, out, end)
            else:
                stop = _append_general(tree, general_p, query, node, bits, out, end)
            _sums_to_distances(geometry, distances, end, stop)
            end = admit(criteria, first + done, rows, distances, end, stop)
            if end >= due:
                bound = lower_bound(criteria, rows, distances, scratch, start, end, bound)
                end, limit = cut(rows, distances, start, end, bound), _to_sum(geometry, p, bound)
                due = end + 1 + (end - start) // 2
        bounds[done] = lower_bound(criteria, rows, distances, scratch, start, end, bound)
        end = indptr[done + 1] = cut(rows, distances, start, end, bounds[done])
    return bounds.size, work


@kernel
def locate(tree: Tree, queries: np.ndarray, out: np.ndarray) -> None:
    """Write the leaf that each query falls in. Level by level, so that the reads overlap."""
    n_leaves, half = tree.split_values.size, 1
    while 2 * half < n_leaves:
        half *= 2
    while half:
        for query in range(out.size):
            right = min(out[query] + half, n_leaves - 1)
            beyond = queries[query, tree.split_columns[right]] >= tree.split_values[right]
            out[query] += half * (beyond & (out[query] + half < n_leaves))
        half //= 2
