"""Exact neighbour search over the shards, with little data sent between workers.

A query's k* radius can only shrink as more rows are considered. So the radius from the shards
searched so far is an upper bound, and later shards need return only the rows within it.

Each query first searches its home shard: the one that holds its nearest landmark, where the
landmarks are a small random sample of every shard. The other shards are then searched in rounds.
Each round has as many shards as all earlier rounds together, so it adds about one neighbourhood's
worth of candidates, and a distant shard adds none.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from dask.delayed import Delayed

from kstarnn._search.choose import build_index
from kstarnn._search.contract import Points
from kstarnn._search.growing import as_kind, stack
from kstarnn._search.metrics import Metric
from kstarnn._training_set.coding import Coding
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import Rule, nearest_rule
from kstarnn.distributed._candidates import Candidates, SearchResult, merge, radii
from kstarnn.distributed._graph import Graph, Key
from kstarnn.distributed._shard import Shard

# The number of landmarks from a shard of average size. More would choose better home shards, but
# would take longer to search.
_LANDMARKS_PER_SHARD = 64
_FIRST_ROUND_SIZE = 2


class Landmarks(NamedTuple):
    """A random sample of points, with the shard of each. It stays on the workers."""

    points: Points
    shards: np.ndarray
    metric: Metric


class QueryBatch(NamedTuple):
    """A batch of queries, and the training rows that each must leave out.

    A query that is a training row is identified by `shards` and `rows`: its shard and its position
    there. If its duplicates must be left out too, `records` has the key that it shares with them.
    """

    points: Points
    shards: np.ndarray | None = None
    rows: np.ndarray | None = None
    records: np.ndarray | None = None


@dataclass(frozen=True)
class Shards:
    """Handles to the shards that have usable rows, and to their landmarks."""

    shards: list[Delayed]
    landmarks: Delayed
    coding: Coding
    starts: list[int]  # The position of each shard's first row among all the rows.

    def search(self, graph: Graph, queries: Key, rule: Rule) -> Key:
        """Add the tasks that search for a `QueryBatch`, and return the key of their result."""
        shards = [graph.use(shard) for shard in self.shards]
        homes = graph.add(_find_homes, graph.use(self.landmarks), queries)
        result = graph.add(_empty_result, homes)
        for round_number, round_shards in enumerate(_rounds(len(shards))):
            limits = graph.add(radii, result)
            options = {"rule": rule, "coding": self.coding, "at_home": round_number == 0}
            candidates = [
                graph.add(_search_shard, shards[at], queries, homes, limits, number=at, **options)
                for at in round_shards
            ]
            result = graph.add(merge, result, candidates, rule=rule)
        return result


def make_landmarks(shards: list[Delayed], sizes: list[int], metric: Metric) -> Delayed:
    graph = Graph()
    fraction = _LANDMARKS_PER_SHARD * len(sizes) / sum(sizes)
    samples = [graph.add(_sample, graph.use(shard), fraction=fraction) for shard in shards]
    return graph.delayed([graph.add(_gather_landmarks, samples, metric=metric)])[0]


def _rounds(count: int) -> list[list[int]]:
    """Return the shards to search in each round.

    The first round has every shard, each searched only by the queries whose home it is. The later
    rounds cover every shard again, for the other queries. The order is shuffled, because with
    sorted data each round could be nearer than the last, and the bound would prune nothing.
    """
    order = np.random.default_rng(0).permutation(count).tolist()
    rounds = [order]
    start, stop = 0, _FIRST_ROUND_SIZE
    while start < count > 1:
        rounds.append(order[start:stop])
        start, stop = stop, 2 * stop
    return rounds


def _sample(shard: Shard, *, fraction: float) -> Points:
    usable = shard.indexed.rows.usable
    size = min(len(usable), max(1, round(fraction * len(usable))))
    return shard.indexed.index.take(np.random.default_rng(0).choice(usable, size, replace=False))


def _gather_landmarks(samples: list[Points], *, metric: Metric) -> Landmarks:
    shards = np.arange(len(samples), dtype=np.int32).repeat([part.shape[0] for part in samples])
    return Landmarks(stack(samples), shards, metric)


def _find_homes(landmarks: Landmarks, queries: QueryBatch) -> np.ndarray:
    homes = np.zeros(queries.points.shape[0], np.int32)

    def consume(block: Block) -> None:
        homes[block.queries] = landmarks.shards[block.rows[block.indptr[:-1]]]

    if len(homes) and landmarks.shards[-1] > 0:
        points = as_kind(queries.points, landmarks.points)
        build_index(landmarks.points, landmarks.metric).search(points, nearest_rule(1), consume)
    return homes


def _empty_result(homes: np.ndarray) -> SearchResult:
    return SearchResult(None, np.full(len(homes), np.inf))


def _search_shard(
    shard: Shard,
    queries: QueryBatch,
    homes: np.ndarray,
    limits: np.ndarray,
    *,
    number: int,
    at_home: bool,
    rule: Rule,
    coding: Coding,
) -> Candidates | None:
    chosen = np.flatnonzero((homes == number) == at_home)
    if not len(chosen):
        return None
    excluded = np.full(len(chosen), -1)
    if queries.shards is not None and queries.rows is not None:
        excluded = np.where(queries.shards[chosen] == number, queries.rows[chosen], excluded)
    points = queries.points[chosen]
    duplicate_labels = None
    if queries.records is not None:
        duplicate_labels, excluded = shard.label_duplicates(queries.records[chosen], coding)
    candidates = shard.find(points, rule, limits[chosen], excluded, coding, duplicate_labels)
    return candidates and candidates._replace(queries=chosen[candidates.queries].astype(np.int32))
