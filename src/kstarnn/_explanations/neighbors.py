"""Neighbourhoods as one long table, heaviest first, with the light rows folded together."""

from typing import NamedTuple

import numpy as np

from kstarnn._explanations.frames import Columns, naming
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Block

REMAINDER = -1


class _Listing(NamedTuple):
    """One entry for each line of the table."""

    queries: np.ndarray
    rows: np.ndarray
    distances: np.ndarray
    weights: np.ndarray
    targets: np.ndarray  # (lines, outputs) floats, or integer codes of classes

    def take(self, lines: np.ndarray) -> "_Listing":
        return _Listing(*(column[lines] for column in self))


def list_neighbors(training: TrainingSet, lookup: Lookup, top: int | None) -> Columns:
    """Return the columns of `explain`. Memory grows with the result alone."""
    parts: list[_Listing] = []
    targets = training.coding.compact(training.targets)
    lookup.visit(lambda block: parts.append(_lines(block, targets, top)))
    whole = _join(parts)
    found = whole.take(np.argsort(whole.queries, kind="stable"))
    return {
        "query": found.queries,
        **naming(training, found.rows),
        "distance": found.distances,
        "weight": found.weights,
        "target": training.coding.spell(found.targets),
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
    return _join([lines.take(listed), _fold(lines.take(~listed))])


def _fold(rest: _Listing) -> _Listing:
    """Return one line for each query, or for each query and class, with the same sums."""
    if not len(rest.rows):
        return rest
    numeric, lines = rest.targets.dtype.kind == "f", rest.queries
    for codes in () if numeric else rest.targets.T:
        lines = np.unique(lines * (int(codes.max()) + 1) + codes, return_inverse=True)[1]
    _, firsts, lines = np.unique(lines, return_index=True, return_inverse=True)
    weights, targets = np.bincount(lines, rest.weights), rest.targets[firsts]
    if numeric:
        sums = np.column_stack([np.bincount(lines, rest.weights * y) for y in rest.targets.T])
        # Signed weights may cancel exactly, and leave a sum that no weight of zero could carry.
        weights[weights == 0] = np.finfo(np.float64).eps
        targets = sums / weights[:, None]
    blanks = np.full(len(weights), REMAINDER), np.full(len(weights), np.nan)
    folded = _Listing(rest.queries[firsts], *blanks, weights, targets)
    return folded.take(np.argsort(-np.abs(weights), kind="stable"))
