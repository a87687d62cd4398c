"""Training rows that stand in for queries, each hidden from its own search."""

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
    """A way to search for the held-out rows, and what is known of the rows that it finds."""

    search: Callable[[np.ndarray, Rule, Consumer], None]
    """Takes positions among the held-out rows; a block's queries count among those."""

    count: int
    targets: Targets
    weights: np.ndarray | None
    sizes: np.ndarray | None = None  # How many copies each found row stands for.


def hold_out(whole: IndexedRows, rows: np.ndarray, pools: bool, n_jobs: int | None) -> HeldOut:
    """Pose `rows` as a problem for tuning."""
    # A site goes out whole with its group or its period. Otherwise it must shrink.
    whole_sites = whole.rows.groups is not None or whole.rows.periods is not None
    pool = None
    if pools:
        pool = whole.pool_around(rows, n_jobs) if whole_sites else whole.pool(len(rows), n_jobs)
    indexed, unique = pool or (whole, None)
    own = rows if unique is None else unique.of_row[rows]
    if unique is not None and not whole_sites:
        unique = unique.without(rows)

    def search(chosen: np.ndarray, rule: Rule, consume: Consumer) -> None:
        def restore(block: Block) -> None:
            consume(block if unique is None else _with_remainders(block, chosen, unique))

        indexed.search_held_out(own[chosen], rule, restore, n_jobs)

    if unique is None:
        return HeldOut(search, len(rows), whole.rows.targets, whole.rows.weights)
    return HeldOut(search, len(rows), unique.mean_targets, unique.total_weights, unique.sizes)


def _with_remainders(block: Block, chosen: np.ndarray, unique: UniquePoints) -> Block:
    """Give each held-out row its other copies back, as one more site at distance zero."""
    if not len(unique.held_out):
        return block
    remainders = unique.count + chosen[block.queries]
    has = unique.sizes[remainders] > 0
    places = block.indptr[:-1][has]
    return block._replace(
        indptr=block.indptr + np.concatenate([[0], np.cumsum(has)]),
        rows=np.insert(block.rows, places, remainders[has]),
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
            found = weighting.weigh(block, held_out.weights)
            predictions[at, block.queries] = found.average(held_out.targets)
            counts[at, block.queries] = found.count_rows(held_out.sizes)
            block = found if weighting.nests else block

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
    """Return each row's city-block distance from the lowest corner, or if sparse from zero."""
    if corner is None:
        return np.asarray(abs(points).sum(axis=1), np.float64).ravel()
    out, size = np.empty(len(points)), max(1, _CELLS_AT_ONCE // points.shape[1])
    with np.errstate(over="ignore"):
        for at in range(0, len(points), size):
            out[at : at + size] = (points[at : at + size] - corner).sum(axis=1, dtype=np.float64)
    return out
