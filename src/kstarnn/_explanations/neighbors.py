"""The table that `explain` returns: one line for each neighbour of each query."""

from typing import NamedTuple

import numpy as np

from kstarnn._explanations.frames import Columns, row_columns
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Block

REMAINDER = -1  # The `row` of a line that combines the neighbours beyond `top`.


class _Listing(NamedTuple):
    """The columns of the table. Each array has one entry for each line."""

    queries: np.ndarray
    rows: np.ndarray
    distances: np.ndarray
    weights: np.ndarray
    targets: np.ndarray  # (lines, outputs) floats, or integer codes of classes

    def take(self, lines: np.ndarray) -> "_Listing":
        return _Listing(*(column[lines] for column in self))


def list_neighbors(training: TrainingSet, lookup: Lookup, top: int | None) -> Columns:
    """Return the columns of `explain`. Each block is cut to `top` as it arrives, to save memory."""
    parts: list[_Listing] = []
    targets = training.coding.compact(training.targets)
    lookup.visit(lambda block: parts.append(_lines(block, targets, top)))
    unsorted = _join(parts)
    listing = unsorted.take(np.argsort(unsorted.queries, kind="stable"))
    return {
        "query": listing.queries,
        **row_columns(training, listing.rows),
        "distance": listing.distances,
        "weight": listing.weights,
        "target": training.coding.spell(listing.targets),
    }


def _join(parts: list[_Listing]) -> _Listing:
    return _Listing(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _lines(block: Block, targets: np.ndarray, top: int | None) -> _Listing:
    owners = block.owners
    order = np.lexsort((block.rows, block.distances, -np.abs(block.weights), owners))
    rows = block.rows[order].astype(np.int64)
    queries = block.queries[owners].astype(np.int64)
    lines = _Listing(queries, rows, block.distances[order], block.weights[order], targets[rows])
    if top is None or top >= len(rows):
        return lines
    listed = np.arange(len(rows)) - block.indptr[owners] < top
    return _join([lines.take(listed), _combine(lines.take(~listed))])


def _combine(rest: _Listing) -> _Listing:
    """Combine lines into one for each query, or for each query and class.

    The sum of the weights, and the sum of weight times target, stay the same.
    """
    if not len(rest.rows):
        return rest
    numeric = rest.targets.dtype.kind == "f"
    lines = rest.queries
    for codes in () if numeric else rest.targets.T:
        lines = np.unique(lines * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
    _, firsts, lines = np.unique(lines, return_index=True, return_inverse=True)
    weights = np.bincount(lines, rest.weights)
    targets = rest.targets[firsts]
    if numeric:
        sums = np.column_stack([np.bincount(lines, rest.weights * y) for y in rest.targets.T])
        # Positive and negative weights may cancel while their weighted targets do not. A tiny
        # weight then keeps weight times target equal to that sum.
        weights[weights == 0] = np.finfo(np.float64).eps
        targets = sums / weights[:, None]
    blanks = np.full(len(weights), REMAINDER), np.full(len(weights), np.nan)
    combined = _Listing(rest.queries[firsts], *blanks, weights, targets)
    return combined.take(np.argsort(-np.abs(weights), kind="stable"))
