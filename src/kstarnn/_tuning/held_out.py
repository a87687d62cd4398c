"""Leave-one-out predictions for a sample of training rows, under a whole grid of weightings."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._search.contract import Consumer, Points
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block, Targets
from kstarnn._weights.rules import Rule
from kstarnn._weights.weighting import Weighting

SAMPLE = 4096
"""The most rows that tuning scores. The loss of so many is known to about 2%, and neighbouring
settings err alike, so more rows would cost time and seldom change the choice."""

_PREDICTED_CELLS = 1 << 23  # With very many classes, a grid takes several searches.
_CELLS_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class HeldOut:
    """A search for the held-out rows' neighbours, and the targets and weights of all rows."""

    search: Callable[[np.ndarray, Rule, Consumer], None]
    """Takes positions among the held-out rows. `Block.queries` then indexes those positions."""

    count: int
    targets: Targets
    weights: np.ndarray | None
    sizes: np.ndarray | None = None  # If points are pooled, the number of rows at each.


def hold_out(whole: IndexedRows, rows: np.ndarray, pools: bool, n_jobs: int | None) -> HeldOut:
    """Prepare to predict each of `rows` from the others. `pools` allows pooling equal points."""
    # With groups or periods, a unique point is held out whole. Otherwise only one of its rows is,
    # and the others are added back as a leave-out point.
    holds_out_whole_points = whole.rows.groups is not None or whole.rows.periods is not None
    pool = None
    if pools:
        pool = (
            whole.pool_around(rows, n_jobs)
            if holds_out_whole_points
            else whole.pool(len(rows), n_jobs)
        )
    indexed, unique = pool or (whole, None)
    indexed_rows = rows if unique is None else unique.of_row[rows]
    if unique is not None and not holds_out_whole_points:
        unique = unique.without(rows)

    def search(chosen: np.ndarray, rule: Rule, consume: Consumer) -> None:
        def restore(block: Block) -> None:
            consume(block if unique is None else _with_leave_out_points(block, chosen, unique))

        indexed.search_held_out(indexed_rows[chosen], rule, restore, n_jobs)

    if unique is None:
        return HeldOut(search, len(rows), whole.rows.targets, whole.rows.weights)
    return HeldOut(search, len(rows), unique.mean_targets, unique.total_weights, unique.sizes)


def _with_leave_out_points(block: Block, chosen: np.ndarray, unique: UniquePoints) -> Block:
    """Add each query's leave-out point to its candidates, at distance zero.

    The search skipped the query's whole unique point, but the other rows at that point are valid
    neighbours.
    """
    if not len(unique.held_out):
        return block
    leave_out_points = unique.count + chosen[block.queries]
    has_rows = unique.sizes[leave_out_points] > 0
    places = block.indptr[:-1][has_rows]
    return block._replace(
        indptr=block.indptr + np.concatenate([[0], np.cumsum(has_rows)]),
        rows=np.insert(block.rows, places, leave_out_points[has_rows]),
        distances=np.insert(block.distances, places, 0.0),
    )


def predict_grid(
    held_out: HeldOut, grid: Sequence[Weighting]
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each weighting's predictions and neighbour counts. The widest must come first."""
    size = max(1, _PREDICTED_CELLS // (held_out.count * held_out.targets.shape[1]))
    for start in range(0, len(grid), size):
        yield from zip(*_predict(held_out, grid[start : start + size]), strict=True)


def _predict(held_out: HeldOut, grid: Sequence[Weighting]) -> tuple[np.ndarray, np.ndarray]:
    predictions = np.empty((len(grid), held_out.count, held_out.targets.shape[1]))
    counts = np.empty((len(grid), held_out.count))

    def consume(block: Block) -> None:
        # Each neighbourhood contains the next, so it serves as the next one's candidates.
        for at, weighting in enumerate(grid):
            weighted = weighting.weigh(block, held_out.weights)
            predictions[at, block.queries] = weighted.average(held_out.targets)
            counts[at, block.queries] = weighted.count_rows(held_out.sizes)
            block = weighted if weighting.nests else block

    held_out.search(np.arange(held_out.count), grid[0].rule, consume)
    return predictions, counts


def sample_rows(points: Points, targets: Targets, rows: np.ndarray) -> np.ndarray:
    """Choose up to SAMPLE of `rows`, in an order that is as good as random.

    The seeded draw is made on rows ranked by their content, so that it picks the same rows
    however the table is ordered or scaled.
    """
    corner = None if sparse.issparse(points) else points.min(axis=0)
    return rows[draw(first_targets(targets)[rows], extents(points, corner)[rows])]


def draw(labels: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Return the positions that `sample_rows` takes, given each row's first target and extent."""
    with np.errstate(invalid="ignore"):
        ranked = np.lexsort((np.round(lengths / (lengths.max() or 1.0), 9), labels))
    return ranked[np.random.default_rng(0).choice(len(ranked), min(SAMPLE, len(ranked)), False)]


def first_targets(targets: Targets) -> np.ndarray:
    """Return each row's first output: its value, or the column of its class."""
    return (
        targets[:, 0] if isinstance(targets, np.ndarray) else targets.indices[targets.indptr[:-1]]
    )


def extents(points: Points, corner: np.ndarray | None) -> np.ndarray:
    """Return each row's Manhattan distance from `corner`, or from zero if that is None."""
    if corner is None:
        return np.asarray(abs(points).sum(axis=1), np.float64).ravel()
    out, size = np.empty(len(points)), max(1, _CELLS_AT_ONCE // points.shape[1])
    with np.errstate(over="ignore"):
        for at in range(0, len(points), size):
            out[at : at + size] = (points[at : at + size] - corner).sum(axis=1, dtype=np.float64)
    return out
