"""Choose the ratio by leave-one-out loss on a sample of the rows, all of it on the workers."""

from dataclasses import replace
from typing import Any, NamedTuple

import dask
import numpy as np
from scipy import sparse

from kstarnn._search.contract import Points
from kstarnn._search.growing import stack
from kstarnn._training_set.coding import Coding
from kstarnn._training_set.duplicates import record_keys
from kstarnn._training_set.row_hashes import hash_rows
from kstarnn._tuning.choice import LossCurve, score_grid
from kstarnn._tuning.grid import MOST_NEIGHBORS, PILOT, look_around, ratio_grid
from kstarnn._tuning.held_out import draw, extents, first_targets
from kstarnn._tuning.scoring import make_loss
from kstarnn._weights.blocks import Targets
from kstarnn._weights.rules import kstar_rule, nearest_rule
from kstarnn._weights.weighting import KStar
from kstarnn.distributed._candidates import SearchResult
from kstarnn.distributed._graph import Graph, Key
from kstarnn.distributed._review import review
from kstarnn.distributed._search import QueryBatch, Shards
from kstarnn.distributed._shard import Shard

# The tuning sample is drawn from a pool of at most about this many rows. Up to that size, it is the
# same sample that a local fit would draw, however the rows are partitioned.
_MAX_POOL_ROWS = 1 << 20
# To choose the grid, a pilot search needs a neighbour that is farther than the nearest one. It
# gives up after this many tied neighbours.
_MAX_TIES = 1 << 16


class PoolRows(NamedTuple):
    """A shard's rows in the sampling pool, with the two numbers by which `draw` sorts them."""

    rows: np.ndarray
    labels: np.ndarray
    extents: np.ndarray


class SampleLocations(NamedTuple):
    """The shard of each sampled row, and its position in that shard."""

    shards: np.ndarray
    rows: np.ndarray


class TuningRows(NamedTuple):
    points: Points
    targets: Targets
    weights: np.ndarray


def tune(
    shards: Shards, n_usable: int, choices: np.ndarray | None, scoring: Any
) -> tuple[np.ndarray, LossCurve]:
    """Return the candidate ratios in increasing order, and their leave-one-out losses."""
    has_duplicates, limits = review(shards, n_usable)
    graph = Graph()
    locations, sample = dask.persist(*graph.delayed(_add_sample(graph, shards, n_usable)))

    leave_out_options = {"coding": shards.coding, "has_duplicates": has_duplicates}

    def run(task: Any, rule: Any, size: int | None, **constants: Any) -> Any:
        graph = Graph()
        queries = graph.add(
            _as_queries, graph.use(locations), graph.use(sample), size=size, **leave_out_options
        )
        key = graph.add(task, shards.search(graph, queries, rule), graph.use(sample), **constants)
        return graph.delayed([key])[0].compute()

    count = MOST_NEIGHBORS + 1
    while choices is None:
        last = count >= min(n_usable, _MAX_TIES)
        choices = run(_make_grid, nearest_rule(count), PILOT, last=last)
        count *= 8
    ratios = np.unique(choices)
    options = {"ratios": ratios, "scoring": scoring, "coding": shards.coding, "limits": limits}
    return ratios, run(_score, kstar_rule(ratios[0]), None, **options)


def _add_sample(graph: Graph, shards: Shards, n_usable: int) -> list[Key]:
    keys = [graph.use(shard) for shard in shards.shards]
    coding = shards.coding
    fraction = min(1.0, _MAX_POOL_ROWS / n_usable)
    minimum = graph.add(
        _overall_minimum, [graph.add(_shard_minimum, key, fraction=fraction) for key in keys]
    )
    pools = [graph.add(_pool_rows, key, minimum, fraction=fraction, coding=coding) for key in keys]
    locations = graph.add(_draw, pools)
    parts = [
        graph.add(_take, key, locations, number=at, coding=coding) for at, key in enumerate(keys)
    ]
    return [locations, graph.add(_assemble, locations, parts)]


def _pool_positions(shard: Shard, fraction: float) -> np.ndarray:
    usable = shard.indexed.rows.usable
    return usable[np.random.default_rng(len(usable)).random(len(usable)) < fraction]


def _shard_minimum(shard: Shard, *, fraction: float) -> np.ndarray | None:
    points = shard.indexed.index.take(_pool_positions(shard, fraction))
    return None if sparse.issparse(points) else np.min(points, axis=0, initial=np.inf)


def _overall_minimum(minima: list[Any]) -> np.ndarray | None:
    return None if minima[0] is None else np.min(minima, axis=0)


def _pool_rows(
    shard: Shard, minimum: np.ndarray | None, *, fraction: float, coding: Coding
) -> PoolRows:
    rows = _pool_positions(shard, fraction)
    points = shard.indexed.index.take(rows)
    targets = shard.widen(shard.indexed.rows.targets[rows], coding)
    return PoolRows(rows, first_targets(targets), extents(points, minimum))


def _draw(pools: list[PoolRows]) -> SampleLocations:
    rows, labels, lengths = map(np.concatenate, zip(*pools, strict=True))
    shards = np.arange(len(pools)).repeat([len(pool.rows) for pool in pools])
    chosen = draw(labels, lengths)
    return SampleLocations(shards[chosen], rows[chosen])


def _take(shard: Shard, locations: SampleLocations, *, number: int, coding: Coding) -> TuningRows:
    positions = locations.rows[locations.shards == number]
    rows = shard.indexed.rows
    weights = np.ones(len(positions)) if rows.weights is None else rows.weights[positions]
    return TuningRows(
        shard.indexed.index.take(positions), shard.widen(rows.targets[positions], coding), weights
    )


def _assemble(locations: SampleLocations, parts: list[TuningRows]) -> TuningRows:
    order = np.argsort(np.argsort(locations.shards, kind="stable"))
    return TuningRows(*(stack(list(column))[order] for column in zip(*parts, strict=True)))


def _as_queries(
    locations: SampleLocations,
    sample: TuningRows,
    *,
    size: int | None,
    coding: Coding,
    has_duplicates: bool,
) -> QueryBatch:
    if has_duplicates:
        records = record_keys(hash_rows(sample.points), coding.compact(sample.targets))
        return QueryBatch(sample.points[:size], records=records[:size])
    return QueryBatch(sample.points[:size], locations.shards[:size], locations.rows[:size])


def _make_grid(result: SearchResult, sample: TuningRows, *, last: bool) -> np.ndarray | None:
    """Return the grid of ratios, or None if some row's neighbours all tie and more are needed."""
    held_out = result.held_out()
    return ratio_grid(held_out) if last or len(look_around(held_out)) == held_out.count else None


def _score(
    result: SearchResult,
    sample: TuningRows,
    *,
    ratios: np.ndarray,
    scoring: Any,
    coding: Coding,
    limits: np.ndarray | None,
) -> LossCurve:
    weights = None if (sample.weights == 1).all() else sample.weights
    held_out = result.held_out()
    truth = sample.targets
    if limits is not None:
        # Outlying targets are winsorised, so that a few of them cannot decide the ratio.
        held_out = replace(held_out, targets=held_out.targets.clip(*limits))
        truth = truth.clip(*limits)
    loss = make_loss(scoring, coding, truth, weights)
    return score_grid(held_out, [KStar(float(ratio)) for ratio in ratios], loss)
