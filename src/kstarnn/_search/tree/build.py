"""Build a balanced k-d tree that needs no node records.

Rows are ordered so that every aligned run of LEAF * 2^i rows is a subtree, split at its
median. Three binary levels then share one node, whose eight tight boxes are tested at once.
"""

from threading import Event
from typing import NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, step
from kstarnn._runtime.threads import run_ranges, run_tasks

LEAF = 32  # Larger leaves mean fewer boxes to test and more points to measure.
FANOUT = lanes.WIDTH

# The rows that one task orders. Fewer would not repay a thread, and more would leave its cache.
_SUBTREE_ROWS = (LEAF << 8, LEAF << 10)
_SPREAD_SAMPLE = 16  # The fewest rows that choose a split's column.
_ROW_BITS = 0xFFFFFFFF


class Tree(NamedTuple):
    """The arrays that a search reads."""

    order: np.ndarray  # The row at each position, padded to whole leaves.
    leaves: np.ndarray  # (leaves, columns, LEAF), in the input's precision.
    scales: np.ndarray  # For each position, or empty.
    boxes: np.ndarray  # (nodes, columns, low and high, FANOUT); the lowest level first.
    levels: np.ndarray  # (levels, 2): the first node, and the number of children in all.
    split_columns: np.ndarray  # For the split just before each leaf,
    split_values: np.ndarray  # and where it lies.
    n_rows: int


def build_tree(points: np.ndarray, scales: np.ndarray, n_jobs: int | None) -> Tree:
    """Arrange `points * scales` as a tree."""
    n_rows, width = points.shape
    n_leaves = -(-n_rows // LEAF)
    keys = np.arange(n_rows, dtype=np.int64)
    splits = (np.zeros(n_leaves, np.int32), np.zeros(n_leaves))
    _order_rows(points, scales, keys, splits, n_jobs)

    order, leaves = (
        np.empty(n_leaves * LEAF, np.int32),
        np.empty((n_leaves, width, LEAF), points.dtype),
    )
    levels, n_nodes = _levels(n_leaves)
    boxes = np.zeros((n_nodes, width, 2, FANOUT))
    placed = np.empty(len(order) if scales.size else 0)
    tree = Tree(order, leaves, placed, boxes, levels, *splits, n_rows)
    run_ranges(
        lambda a, b: _fill_leaves(points, scales, keys, tree, a, b), n_leaves, width * LEAF, n_jobs
    )
    _merge_boxes(boxes, levels)
    return tree


def _levels(children: int) -> tuple[np.ndarray, int]:
    levels, first = [], 0
    while True:
        levels.append((first, children))
        children = -(-children // FANOUT)
        first += children
        if children == 1:
            return np.array(levels, np.int64), first


def _order_rows(
    points: np.ndarray,
    scales: np.ndarray,
    keys: np.ndarray,
    splits: tuple[np.ndarray, np.ndarray],
    n_jobs: int | None,
) -> None:
    """Split the top nodes one at a time, then each subtree to its leaves.

    A node waits for its parent alone. Starting threads anew for each level would cost about as
    much as they save there.
    """

    top_span = LEAF << ((len(keys) - 1) // LEAF).bit_length()
    subtree = min(max(top_span // 4, _SUBTREE_ROWS[0]), _SUBTREE_ROWS[1])

    def split(start: int, stop: int, span: int) -> None:
        _write_keys(points, scales, keys, start, stop, span, splits[0])
        whole = stop - (stop - start) % span
        # NumPy's selection is vectorized, and releases the GIL.
        keys[start:whole].reshape(-1, span).partition(span // 2, axis=1)
        if stop - whole > span // 2:
            keys[whole:stop].partition(span // 2)
        _note_splits(points, scales, keys, start, stop, span, *splits)

    def descend(task: tuple[int, int]) -> None:
        start, span = task
        stop, last = min(start + span, len(keys)), span // 2 if span > subtree else LEAF
        try:
            if parent := done.get((start - start % (2 * span), 2 * span)):
                parent.wait()  # Tasks start in order, so it is under way.
            while span > last:
                split(start, stop, span)
                span //= 2
        finally:
            done[task].set()

    spans = [top_span]
    while spans[-1] > subtree:
        spans.append(spans[-1] // 2)
    done = {(start, span): Event() for span in spans for start in range(0, len(keys), span)}
    run_tasks(descend, list(done), n_jobs)


@step
def _coordinate(points: np.ndarray, scales: np.ndarray, key: int, column: int) -> float:
    row = np.uint32(key)
    return points[row, np.uint32(column)] * (scales[row] if scales.size else 1.0)


@step
def _widest_column(
    points: np.ndarray, scales: np.ndarray, keys: np.ndarray, start: int, stop: int
) -> int:
    """Return the column of most variance in a sample of the rows."""
    width = points.shape[1]
    count = _SPREAD_SAMPLE + min((stop - start) >> 6, 256)
    stride = (stop - start) // count
    best, most = 0, -1.0
    for column in range(0, width, lanes.WIDTH):
        origin = sums = squares = lanes.splat(0.0)
        for sample in range(count):
            row = keys[start + sample * stride] & _ROW_BITS
            values = lanes.load_until(points, row * width + column, (row + 1) * width, 0.0)
            values = values * (scales[row] if scales.size else 1.0)
            origin = values if sample == 0 else origin
            sums = sums + (values - origin)
            squares = lanes.multiply_add(values - origin, values - origin, squares)
        spread = lanes.maximum(squares - sums * sums * (1.0 / count), 0.0)
        if lanes.highest(spread) > most:
            most = lanes.highest(spread)
            best = column + lanes.first_bit(lanes.at_most(most, spread))
    return best


@kernel
def _write_keys(
    points: np.ndarray,
    scales: np.ndarray,
    keys: np.ndarray,
    start: int,
    stop: int,
    span: int,
    columns: np.ndarray,
) -> None:
    """Put above each row number 32 bits that sort as its coordinate does.

    Rounding the coordinate can only make a split less even: the boxes decide what is pruned.
    """
    for first in range(start, stop - span // 2, span):
        last = min(first + span, stop)
        column = _widest_column(points, scales, keys, first, last)
        columns[(first + span // 2) // LEAF] = column
        origin = _coordinate(points, scales, keys[(first + last) // 2], column)
        node = keys[first:last]
        for at in range(node.size):
            bits = np.float64(_coordinate(points, scales, node[at], column) - origin).view(np.int64)
            ordered = bits ^ ((bits >> 63) & 0x7FFFFFFFFFFFFFFF)
            node[at] = (ordered & ~_ROW_BITS) | (node[at] & _ROW_BITS)


@kernel
def _note_splits(
    points: np.ndarray,
    scales: np.ndarray,
    keys: np.ndarray,
    start: int,
    stop: int,
    span: int,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    for middle in range(start + span // 2, stop, span):
        values[middle // LEAF] = _coordinate(points, scales, keys[middle], columns[middle // LEAF])


@kernel
def _fill_leaves(
    points: np.ndarray, scales: np.ndarray, keys: np.ndarray, tree: Tree, start: int, stop: int
) -> None:
    """Copy the points, and box each leaf. The last row pads the last leaf."""
    width = points.shape[1]
    for leaf in range(start, stop):
        for slot in range(LEAF):
            position = leaf * LEAF + slot
            row = tree.order[position] = keys[min(position, keys.size - 1)] & _ROW_BITS
            if scales.size:
                tree.scales[position] = scales[row]
            for column in range(width):
                tree.leaves[leaf, column, slot] = points[row, column]
        for column in range(width):
            low, high = lanes.splat(np.inf), lanes.splat(-np.inf)
            for slot in range(0, LEAF, lanes.WIDTH):
                values = lanes.load(tree.leaves, (leaf * width + column) * LEAF + slot)
                if scales.size:
                    values = values * lanes.load(tree.scales, leaf * LEAF + slot)
                low, high = lanes.minimum(low, values), lanes.maximum(high, values)
            tree.boxes[leaf // FANOUT, column, 0, leaf % FANOUT] = lanes.lowest(low)
            tree.boxes[leaf // FANOUT, column, 1, leaf % FANOUT] = lanes.highest(high)


@kernel
def _merge_boxes(boxes: np.ndarray, levels: np.ndarray) -> None:
    width = boxes.shape[1]
    for level in range(1, levels.shape[0]):
        for child in range(levels[level, 1]):
            used = min(levels[level - 1, 1] - child * FANOUT, FANOUT)
            parent = levels[level, 0] + child // FANOUT
            for column in range(width):
                at = ((levels[level - 1, 0] + child) * width + column) * 2 * FANOUT
                low = lanes.load_until(boxes, at, at + used, np.inf)
                high = lanes.load_until(boxes, at + FANOUT, at + FANOUT + used, -np.inf)
                boxes[parent, column, 0, child % FANOUT] = lanes.lowest(low)
                boxes[parent, column, 1, child % FANOUT] = lanes.highest(high)
