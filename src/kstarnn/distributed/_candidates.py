"""Candidate neighbours, as sent between workers: their distances and targets, not points."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, NO_INTEGERS, read_only
from kstarnn._search.contract import Consumer, Criteria
from kstarnn._search.growing import stack
from kstarnn._search.joining import join
from kstarnn._tuning.held_out import HeldOut
from kstarnn._weights.blocks import Block, Targets
from kstarnn._weights.rules import Rule


class Candidates(NamedTuple):
    """The queries that have any candidates, and those candidates, query by query."""

    queries: np.ndarray  # int32
    counts: np.ndarray  # int32
    distances: np.ndarray
    targets: Targets
    weights: np.ndarray | None  # None stands for ones.
    sizes: np.ndarray | None  # The number of duplicate rows in each. None stands for ones.


class SearchResult(NamedTuple):
    """Each query's radius, and the candidates within it from the shards searched so far."""

    candidates: Candidates | None
    radius: np.ndarray

    def block(self) -> Block:
        """Return the candidates as a block, whose rows are their positions."""
        assert self.candidates is not None
        queries, counts, distances = self.candidates[:3]
        return _block(queries.repeat(counts), distances, self.radius)

    def held_out(self) -> HeldOut:
        """Return the candidates as input for tuning. Its search returns them all, for any rule."""
        assert self.candidates is not None
        block = self.block()

        def search(chosen: np.ndarray, rule: Rule, consume: Consumer) -> None:
            consume(block.select(chosen)._replace(queries=np.arange(len(chosen))))

        return HeldOut(search, len(self.radius), *self.candidates[3:])


def merge(before: SearchResult, more: list[Candidates | None], *, rule: Rule) -> SearchResult:
    """Add candidates, and keep those within the smaller radius that they lead to."""
    parts = [part for part in (before.candidates, *more) if part is not None]
    if not parts:
        return before
    owners = np.concatenate([part.queries.repeat(part.counts) for part in parts])
    distances = np.concatenate([part.distances for part in parts])
    weights = _concatenate_or_ones(parts, [part.weights for part in parts])
    sizes = _concatenate_or_ones(parts, [part.sizes for part in parts])
    row_weights = read_only(NO_FLOATS if weights is None else weights)
    criteria = Criteria(rule, row_weights, read_only(NO_INTEGERS), NO_INTEGERS)
    empty = _block(owners[:0], distances[:0], before.radius)
    kept = join(empty, _block(owners, distances, before.radius), 0, criteria)
    targets = stack([part.targets for part in parts])
    return SearchResult(pack(kept, targets, weights, sizes), kept.radius)


def pack(
    block: Block, targets: Targets, weights: np.ndarray | None, sizes: np.ndarray | None
) -> Candidates | None:
    """Attach to each entry of a block the target, weight and size of its row."""
    if not len(block.rows):
        return None
    has_candidates = block.counts > 0
    rows = block.rows
    return Candidates(
        block.queries[has_candidates].astype(np.int32),
        block.counts[has_candidates].astype(np.int32),
        block.distances.copy(),
        targets[rows],
        None if weights is None else weights[rows],
        None if sizes is None else sizes[rows],
    )


def radii(result: SearchResult) -> np.ndarray:
    return result.radius


def _block(owners: np.ndarray, distances: np.ndarray, radius: np.ndarray) -> Block:
    order = np.argsort(owners, kind="stable").astype(np.int32)
    indptr = np.concatenate([[0], np.bincount(owners, minlength=len(radius)).cumsum()])
    return Block(np.arange(len(radius)), indptr, order, distances[order], NO_FLOATS, radius)


def _concatenate_or_ones(
    parts: Sequence[Candidates], columns: list[np.ndarray | None]
) -> np.ndarray | None:
    if all(column is None for column in columns):
        return None
    pairs = zip(parts, columns, strict=True)
    return np.concatenate([np.ones(len(p.distances)) if c is None else c for p, c in pairs])
