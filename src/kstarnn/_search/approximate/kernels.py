"""The scan's screen, over the cells near each query instead of over every row."""

from typing import NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import kernel
from kstarnn._search.candidates import admit
from kstarnn._search.contract import Criteria
from kstarnn._search.geometry import Geometry, to_length
from kstarnn._search.scan.codes import Grid
from kstarnn._search.scan.kernels import (
    CLOSED,
    OVERFLOWED,
    SETTLED,
    Panels,
    QueryBatch,
    append_hits,
    prune,
    set_limit,
)
from kstarnn._search.scan.tile import GROUP, PANEL, screen_tile
from kstarnn._weights.solver import nearest_of

# Each round opens the cells within this share of a query's reach. The nearest cells go first,
# because what they hold shrinks the radius and so spares many of the rest.
_ROUNDS = (0.0, 0.25, 0.5, 1.0)
_FARTHEST = 1e30


class CellSlots(NamedTuple):
    """Where the cells lie among the panels. Each cell starts a new panel."""

    starts: np.ndarray  # The first slot of each cell,
    stops: np.ndarray  # and the slot after its last row.
    rows: np.ndarray  # The training row in each slot.


class Reach(NamedTuple):
    """A query opens a cell whose wall is within `radius * min(share * radius / gap, 1)`.

    The gap lies between the cell's centre and that of the query's own.
    """

    shares: np.ndarray  # Indexed by the number of candidates. The last serves all larger numbers.
    # A high quantile of the distance to the nearest row, in steps. A query that lies farther from
    # the rows opens more cells, and at twice this distance it opens all within its radius.
    usual: float


class Walls(NamedTuple):
    """How the cells lie around each query, in steps."""

    distances: np.ndarray  # (queries, cells). Infinite once the cell has been opened.
    homes: np.ndarray  # Each query's own cell.
    closeness: np.ndarray  # (cells, cells): one over the gap between centres.


class Opening(NamedTuple):
    """Which queries open which cells."""

    walls: Walls
    reach: Reach
    wanted: np.ndarray  # (groups, cells): a bit for each member that opens the cell this round.
    active: np.ndarray  # Whether each query opens any cell this round.


class MixedGroup(NamedTuple):
    """Queries of several groups, screened together. Each keeps its position within a group."""

    queries: np.ndarray
    codes: np.ndarray
    limits: np.ndarray


def make_scratch(batch: QueryBatch, walls: Walls, reach: Reach) -> tuple[Opening, MixedGroup]:
    wanted = np.empty((len(batch.codes), len(walls.closeness)), np.uint8)
    mixed = MixedGroup(np.empty(GROUP, np.int64), batch.codes[:1].copy(), np.empty(GROUP, np.int32))
    return Opening(walls, reach, wanted, np.empty(len(walls.homes), bool)), mixed


@kernel
def total_centers(kind: int, centers: Panels, batch: QueryBatch, out: np.ndarray) -> None:
    """Write half of each squared distance to a centre, less a constant for each query."""
    batch.limits[:] = 2**31 - 1
    for group in range(batch.codes.shape[0]):
        for panel in range(centers.codes.shape[0]):
            screen_tile(
                kind, centers.codes, centers.bias, panel,
                batch.codes, batch.limits, group, batch.tile,
            )  # fmt: skip
            for member in range(min(GROUP, out.shape[0] - group * GROUP)):
                line = out[group * GROUP + member, panel * PANEL :]
                for slot in range(PANEL):
                    line[slot] = batch.tile[member, slot]


@kernel
def fill_walls(
    totals: np.ndarray, homes: np.ndarray, closeness: np.ndarray, out: np.ndarray
) -> None:
    """Write each query's distance to the plane halfway between its own centre and each other."""
    for query in range(homes.size):
        line, scales, least = totals[query], closeness[homes[query]], totals[query, homes[query]]
        for cell in range(scales.size):
            out[query, cell] = np.float32(line[cell] - least) * scales[cell]


@kernel
def screen_cells(
    grid: Grid,
    geometry: Geometry,
    panels: Panels,
    layout: CellSlots,
    criteria: Criteria,
    batch: QueryBatch,
    cushion: float,
    opening: Opening,
    mixed: MixedGroup,
) -> None:
    """List each query's survivors, opening cells until its reach meets no more walls.

    No query's result depends on the others in the batch.
    """
    for query in range(batch.bounds.size):
        set_limit(grid, geometry, batch, query, cushion)
    turn = 0
    while turn < len(_ROUNDS) or opening.active.any():
        _choose_cells(grid, geometry, batch, _ROUNDS[min(turn, len(_ROUNDS) - 1)], opening)
        for cell in range(opening.wanted.shape[1]):
            while _fill_group(opening.wanted, cell, batch, mixed):
                _screen_cell(grid, geometry, panels, layout, criteria, batch, cushion, mixed, cell)
        for query in range(batch.bounds.size):
            if opening.active[query] and batch.status[query] == SETTLED:
                prune(grid, geometry, criteria, batch, query, cushion)
        turn += 1


@kernel
def _choose_cells(
    grid: Grid, geometry: Geometry, batch: QueryBatch, part: float, opening: Opening
) -> None:
    (walls, homes, closeness), (shares, usual), wanted, active = opening
    wanted[:], active[:] = 0, False
    for query in range(batch.bounds.size):
        if batch.status[query] == OVERFLOWED:
            continue
        steps = min(to_length(geometry, batch.bounds[query]) / grid.step, _FARTHEST)
        nearest = min(
            nearest_of(batch.distances[query], 0, batch.counts[query]), batch.bounds[query]
        )
        excess_distance = max(to_length(geometry, nearest) / grid.step / usual - 1, 0.0)
        share = shares[min(batch.counts[query], shares.size - 1)]
        slope = np.float32(min(share * steps, _FARTHEST))
        least = np.float32(min(excess_distance, 1.0))
        whole, margin = np.float32(part * steps), np.float32(part * (batch.margins[query] + 1))
        line, bits, bit = walls[query], wanted[query // GROUP], np.uint8(1 << query % GROUP)
        count, scales = 0, closeness[homes[query]]
        for cell in range(line.size):
            near = line[cell] <= whole * min(slope * scales[cell] + least, np.float32(1)) + margin
            count += near
            bits[cell] |= bit if near else np.uint8(0)
            line[cell] = np.float32(np.inf) if near else line[cell]
        active[query] = count > 0


@kernel
def _fill_group(wanted: np.ndarray, cell: int, batch: QueryBatch, mixed: MixedGroup) -> bool:
    """Fill `mixed` with queries that have yet to search `cell`. Return whether there were any."""
    free = everyone = (1 << GROUP) - 1
    mixed.limits[:] = CLOSED
    for group in range(wanted.shape[0]):
        members = wanted[group, cell] & free
        if members:
            wanted[group, cell] ^= members
            free ^= members
        while members:
            member = lanes.first_bit(members)
            members &= members - 1
            mixed.queries[member] = group * GROUP + member
            mixed.limits[member] = batch.limits[group * GROUP + member]
            for word in range(batch.codes.shape[1]):
                mixed.codes[0, word, member] = batch.codes[group, word, member]
        if not free:
            break
    return free != everyone


@kernel
def _screen_cell(
    grid: Grid,
    geometry: Geometry,
    panels: Panels,
    layout: CellSlots,
    criteria: Criteria,
    batch: QueryBatch,
    cushion: float,
    mixed: MixedGroup,
    cell: int,
) -> None:
    for slot in range(layout.starts[cell], layout.stops[cell], PANEL):
        hit_members = screen_tile(
            grid.kind, panels.codes, panels.bias, slot // PANEL,
            mixed.codes, mixed.limits, 0, batch.tile,
        )  # fmt: skip
        while hit_members:
            member = lanes.first_bit(hit_members)
            hit_members &= hit_members - 1
            query = mixed.queries[member]
            rows, distances, start = batch.rows[query], batch.distances[query], batch.counts[query]
            end = append_hits(batch, query, slot, layout.stops[cell])
            for at in range(start, end):
                rows[at] = layout.rows[rows[at]]
            batch.counts[query] = admit(criteria, query, rows, distances, start, end)
            if batch.counts[query] >= batch.due[query]:
                prune(grid, geometry, criteria, batch, query, cushion)
                mixed.limits[member] = batch.limits[query]
