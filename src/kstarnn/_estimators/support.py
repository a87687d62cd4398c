"""Neighbourhoods as one long table, heaviest first, with the light rows folded together."""

from typing import NamedTuple

import numpy as np

from kstarnn._estimators.summary import Visit
from kstarnn._weights.blocks import Block

REMAINDER = -1


class Support(NamedTuple):
    """One entry for each line of the table."""

    queries: np.ndarray
    rows: np.ndarray
    distances: np.ndarray
    weights: np.ndarray
    targets: np.ndarray  # (lines, outputs)

    def take(self, lines: np.ndarray) -> "Support":
        return Support(*(column[lines] for column in self))


def gather_support(visit: Visit, targets: np.ndarray, top: int | None) -> Support:
    """`targets` has floats, or integer codes of classes. Memory grows with the result alone."""
    parts: list[Support] = []
    visit(lambda block: parts.append(_lines(block, targets, top)))
    whole = _join(parts)
    return whole.take(np.argsort(whole.queries, kind="stable"))


def _join(parts: list[Support]) -> Support:
    return Support(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _lines(block: Block, targets: np.ndarray, top: int | None) -> Support:
    owners = block.owners
    order = np.lexsort((block.rows, block.distances, -np.abs(block.weights), owners))
    rows = block.rows[order].astype(np.int64)
    queries = block.queries[owners].astype(np.int64)
    lines = Support(queries, rows, block.distances[order], block.weights[order], targets[rows])
    if top is None or top >= len(rows):
        return lines
    listed = np.arange(len(rows)) - block.indptr[owners] < top
    return _join([lines.take(listed), _fold(lines.take(~listed))])


def _fold(rest: Support) -> Support:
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
    folded = Support(rest.queries[firsts], *blanks, weights, targets)
    return folded.take(np.argsort(-np.abs(weights), kind="stable"))
