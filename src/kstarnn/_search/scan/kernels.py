"""The scan's two passes: screen on the integer grid, then measure the survivors in float64.

The screen estimates each distance from rounded coordinates, in *steps* of the grid. The *survivors*
are the rows whose estimate passes

    estimate <= bound + cushion + margin.

`margin` is the most that rounding can add to a distance, so every row whose true distance is within
bound + cushion survives. That distance is the query's *cover*. `bound` is the radius of the
estimated distances, which may be a little below the true radius, and `cushion` allows for that.

A query is SETTLED if its true radius lies within its cover. Otherwise it is UNPROVEN, and is
screened again with the true radius as its bound. It has OVERFLOWED if its list was too short for
its survivors, and is then screened again with a longer one.
"""

import math
from typing import NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel, step
from kstarnn._search.candidates import SLACK, admit, cut, lower_bound
from kstarnn._search.contract import Criteria
from kstarnn._search.geometry import (
    LARGEST_SUM,
    Geometry,
    general_length,
    is_blank,
    row_length,
    to_distance,
    to_distances,
    to_length,
)
from kstarnn._search.scan.codes import Grid
from kstarnn._search.scan.cpu import TILE
from kstarnn._search.scan.tile import GROUP, PANEL, passing, prefetch, screen_tile

SETTLED, OVERFLOWED, UNPROVEN = range(3)
HEADROOM = PANEL + SLACK
CLOSED = -(2**31)  # A limit that no total passes.

# So many words of codes stay in the level-2 cache while every group of queries is screened against
# them. CPUs with wider vectors tend to have a larger cache.
_CHUNK_WORDS = TILE.width << 12
_PREFETCHED_BYTES = 4096  # Rows are asked for this far ahead of their use, or at least two rows.
_SOLVING_ROUNDS = 4  # One leaves the radius about 1% high, which on a fine grid is past the cover.


class Panels(NamedTuple):
    """The training rows, as the tile reads them."""

    codes: np.ndarray
    bias: np.ndarray
    n_rows: int


class QueryBatch(NamedTuple):
    """The queries being screened together, and the state of each."""

    codes: np.ndarray
    squares: np.ndarray  # This field and the next two are as in `RoundedPoints`.
    errors: np.ndarray
    error_products: np.ndarray
    margins: np.ndarray  # In steps: the most that rounding can have lengthened a gap.
    bounds: np.ndarray  # The estimated radius.
    limits: np.ndarray  # The same, as the largest total that passes.
    counts: np.ndarray
    n_estimated: np.ndarray  # How many entries have a distance. The later ones have a total.
    due: np.ndarray  # The count at which the list is next re-solved.
    status: np.ndarray
    rows: np.ndarray  # (queries, capacity)
    distances: np.ndarray
    scratch: np.ndarray
    tile: np.ndarray


@step
def set_limit(
    grid: Grid, geometry: Geometry, batch: QueryBatch, query: int, cushion: float
) -> float:
    """Set the query's limit from its bound, and return the largest estimate that will pass."""
    steps = to_length(geometry, batch.bounds[query]) / grid.step + cushion + batch.margins[query]
    total = (steps * steps - batch.squares[query]) / 2 if grid.p == 2 else steps
    batch.limits[query] = math.floor(min(total, 2.0**31 - 1))
    return to_distance(geometry, steps * grid.step)


@step
def append_hits(batch: QueryBatch, query: int, first_row: int, n_rows: int) -> int:
    """Append the tile's rows that pass the query's limit to its list, and return the new end.

    They are listed with their totals, which the next `prune` turns into distances.
    """
    rows, totals = batch.rows[query], batch.distances[query]
    member, end = query % GROUP, batch.counts[query]
    bits = passing(batch.tile, member, batch.limits[query])
    if n_rows - first_row < PANEL:
        bits &= (1 << n_rows - first_row) - 1
    while bits:
        slot = lanes.first_bit(bits)
        bits &= bits - 1
        rows[np.uint64(end)] = first_row + slot
        totals[np.uint64(end)] = batch.tile[member, slot]
        end += 1
    return end


@step
def _to_estimates(grid: Grid, geometry: Geometry, batch: QueryBatch, query: int) -> None:
    """Turn the totals at the end of a query's list into distances, a vector at a time."""
    start, stop = batch.n_estimated[query], batch.counts[query]
    distances = batch.distances[query]
    for at in range(start, stop, lanes.WIDTH):
        steps = lanes.load_until(distances, at, stop, 0.0)
        if grid.p == 2:
            steps = lanes.sqrt(lanes.maximum(steps * 2.0 + batch.squares[query], 0.0))
        lanes.store(distances, at, lanes.minimum(steps * grid.step, LARGEST_SUM))
    to_distances(geometry, distances, start, stop)


@step
def prune(
    grid: Grid,
    geometry: Geometry,
    criteria: Criteria,
    batch: QueryBatch,
    query: int,
    cushion: float,
) -> None:
    """Lower the bound, unless the cushion is zero, and cut the list to it."""
    _to_estimates(grid, geometry, batch, query)
    rows, distances, count = batch.rows[query], batch.distances[query], batch.counts[query]
    if cushion:
        bound = batch.bounds[query]
        batch.bounds[query] = lower_bound(criteria, rows, distances, batch.scratch, 0, count, bound)
    count = cut(rows, distances, 0, count, set_limit(grid, geometry, batch, query, cushion))
    batch.n_estimated[query] = count
    room = rows.size - HEADROOM
    batch.counts[query], batch.due[query] = count, min(count + count // 2 + 8, room)
    if count > room - room // 4:
        batch.status[query], batch.limits[query] = OVERFLOWED, CLOSED


@step
def _take_hits(
    criteria: Criteria,
    batch: QueryBatch,
    query: int,
    first_row: int,
    n_rows: int,
) -> bool:
    """Move a query's hits from the tile to its list. Return whether the list needs pruning."""
    start, end = batch.counts[query], append_hits(batch, query, first_row, n_rows)
    batch.counts[query] = admit(
        criteria, query, batch.rows[query], batch.distances[query], start, end
    )
    return batch.counts[query] >= batch.due[query]


@kernel
def screen(
    grid: Grid,
    geometry: Geometry,
    panels: Panels,
    criteria: Criteria,
    batch: QueryBatch,
    cushion: float,
) -> None:
    """List each query's survivors. With no `cushion`, the bounds are taken as proven."""
    (codes, bias, n_rows), waiting = panels, batch.bounds.size
    for query in range(batch.bounds.size):
        set_limit(grid, geometry, batch, query, cushion)
    chunk = max(1, _CHUNK_WORDS // (codes.shape[1] * PANEL))
    for start in range(0, codes.shape[0], chunk):
        for group in range(batch.codes.shape[0]):
            for panel in range(start, min(start + chunk, codes.shape[0])):
                members = screen_tile(
                    grid.kind, codes, bias, panel, batch.codes, batch.limits, group, batch.tile
                )
                while members:
                    query = group * GROUP + lanes.first_bit(members)
                    members &= members - 1
                    if _take_hits(criteria, batch, query, panel * PANEL, n_rows):
                        prune(grid, geometry, criteria, batch, query, cushion)
                        waiting -= batch.status[query] == OVERFLOWED
        if waiting == 0:
            return
    for query in range(batch.bounds.size):
        if batch.status[query] == SETTLED:
            prune(grid, geometry, criteria, batch, query, cushion)


@kernel
def measure(
    geometry: Geometry,
    general_p: float | None,
    points: np.ndarray,
    scales: np.ndarray,
    queries: np.ndarray,
    criteria: Criteria,
    batch: QueryBatch,
    cushion: float,
    band: int,
    radii: np.ndarray,
) -> None:
    """Replace estimates with true distances, lower `radii`, and check them against the cover.

    `points` is flattened, and `cushion` is a length. Lists ascend, and all take their rows from one
    `band` of rows before the next, so that a row on several lists comes from memory once.
    """
    width, line = queries.shape[1], 64 // points.itemsize
    lead = max(2, _PREFETCHED_BYTES // (width * points.itemsize))
    done = batch.due
    for query in range(radii.size):
        done[query] = batch.counts[query] if batch.status[query] == OVERFLOWED else 0
    for stop in range(band, points.size // width + band, band):
        for query in range(radii.size):
            rows, count, at = batch.rows[query], batch.counts[query], done[query]
            point = queries[query]
            asked = at + lead if at else 0
            while at < count and rows[at] < stop:
                while asked < min(at + lead + 1, count):
                    for cell in range(rows[asked] * width, (rows[asked] + 1) * width, line):
                        prefetch(points, cell)
                    asked += 1
                scale = scales[rows[at]] if scales.size else 1.0
                if general_p is None:
                    length = row_length(geometry.p, points, rows[at], scale, point)
                else:
                    length = general_length(general_p, points, rows[at] * width, 1, scale, point)
                batch.distances[query, at] = to_distance(geometry, length)
                at += 1
            done[query] = at
    for query in range(radii.size):
        if batch.status[query] == OVERFLOWED:
            continue
        rows, distances, count = batch.rows[query], batch.distances[query], batch.counts[query]
        blank = is_blank(geometry, queries[query])
        for at in range(count if scales.size else 0):
            distances[at] = 1.0 if blank != (scales[rows[at]] == 0) else distances[at]
        cover, radius = to_length(geometry, batch.bounds[query]) + cushion, radii[query]
        for _ in range(_SOLVING_ROUNDS):
            radius = lower_bound(criteria, rows, distances, batch.scratch, 0, count, radius)
            if to_length(geometry, radius) <= cover:
                break
        else:
            batch.status[query] = UNPROVEN
        radii[query], batch.counts[query] = radius, cut(rows, distances, 0, count, radius)


@kernel
def gather(batch: QueryBatch, chosen: np.ndarray, rows: np.ndarray, distances: np.ndarray) -> None:
    """Copy the lists of the `chosen` queries end to end."""
    end = 0
    for query in chosen:
        for at in range(batch.counts[query]):
            rows[end + at], distances[end + at] = batch.rows[query, at], batch.distances[query, at]
        end += batch.counts[query]
