"""Find neighbourhoods among the shards exactly, and move few more candidates than they hold.

Each query first searches its *home*: the shard that a small sample of the rows suggests is
nearest. The rest follow in waves, each within the radius that all before it have led to. A
wave is as large as all the earlier ones together, so it adds about as many candidates as one
neighbourhood has, and a far shard adds none.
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
from kstarnn.distributed._candidates import Candidates, Found, merge, radii
from kstarnn.distributed._graph import Graph, Key
from kstarnn.distributed._shard import Shard

_GUIDE_ROWS = 64  # From a shard of average size. More find better homes, and take longer to ask.
_FIRST_WAVE = 2


class Landmarks(NamedTuple):
    """A few points of every shard. It stays on the workers."""

    points: Points
    shards: np.ndarray
    metric: Metric


class Asked(NamedTuple):
    """Queries. If they are training rows, each has its shard and its position there."""

    points: Points
    shards: np.ndarray | None = None
    rows: np.ndarray | None = None
    records: np.ndarray | None = None  # Or else the key that it shares with its copies.


@dataclass(frozen=True)
class Shards:
    """Handles to the shards that have usable rows, and to their landmarks."""

    shards: list[Delayed]
    landmarks: Delayed
    coding: Coding
    starts: list[int]  # The position of each shard's first row among all the rows.

    def search(self, graph: Graph, asked: Key, rule: Rule) -> Key:
        """Add the tasks that give `Found` for `Asked`."""
        shards = [graph.use(shard) for shard in self.shards]
        homes = graph.add(_find_homes, graph.use(self.landmarks), asked)
        found = graph.add(_find_nothing, homes)
        for turn, wave in enumerate(_waves(len(shards))):
            limits = graph.add(radii, found)
            how = {"rule": rule, "coding": self.coding, "at_home": turn == 0}
            more = [
                graph.add(_search_shard, shards[at], asked, homes, limits, number=at, **how)
                for at in wave
            ]
            found = graph.add(merge, found, more, rule=rule)
        return found


def make_landmarks(shards: list[Delayed], sizes: list[int], metric: Metric) -> Delayed:
    graph = Graph()
    share = _GUIDE_ROWS * len(sizes) / sum(sizes)
    samples = [graph.add(_sample, graph.use(shard), share=share) for shard in shards]
    return graph.delayed([graph.add(_gather_landmarks, samples, metric=metric)])[0]


def _waves(count: int) -> list[list[int]]:
    """Every shard, for the queries at home in it; then every shard once more, for the others.

    The order is shuffled, so that sorted data does not come nearer with every wave.
    """
    order = np.random.default_rng(0).permutation(count).tolist()
    waves, start, stop = [order], 0, _FIRST_WAVE
    while start < count > 1:
        waves.append(order[start:stop])
        start, stop = stop, 2 * stop
    return waves


def _sample(shard: Shard, *, share: float) -> Points:
    usable = shard.indexed.rows.usable
    size = min(len(usable), max(1, round(share * len(usable))))
    return shard.indexed.index.take(np.random.default_rng(0).choice(usable, size, replace=False))


def _gather_landmarks(samples: list[Points], *, metric: Metric) -> Landmarks:
    shards = np.arange(len(samples), dtype=np.int32).repeat([part.shape[0] for part in samples])
    return Landmarks(stack(samples), shards, metric)


def _find_homes(landmarks: Landmarks, asked: Asked) -> np.ndarray:
    homes = np.zeros(asked.points.shape[0], np.int32)

    def consume(block: Block) -> None:
        homes[block.queries] = landmarks.shards[block.rows[block.indptr[:-1]]]

    if len(homes) and landmarks.shards[-1] > 0:
        points = as_kind(asked.points, landmarks.points)
        build_index(landmarks.points, landmarks.metric).search(points, nearest_rule(1), consume)
    return homes


def _find_nothing(homes: np.ndarray) -> Found:
    return Found(None, np.full(len(homes), np.inf))


def _search_shard(
    shard: Shard,
    asked: Asked,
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
    own = np.full(len(chosen), -1)
    if asked.shards is not None and asked.rows is not None:
        own = np.where(asked.shards[chosen] == number, asked.rows[chosen], own)
    points, twins = asked.points[chosen], None
    if asked.records is not None:
        twins, own = shard.label_twins(asked.records[chosen], coding)
    found = shard.find(points, rule, limits[chosen], own, coding, twins)
    return found and found._replace(queries=chosen[found.queries].astype(np.int32))
