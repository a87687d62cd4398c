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
from kstarnn.distributed._candidates import Found
from kstarnn.distributed._graph import Graph, Key
from kstarnn.distributed._review import review
from kstarnn.distributed._search import Asked, Shards
from kstarnn.distributed._shard import Shard

# The sample is drawn from at most so many rows. Up to that size, it is the very sample that
# one machine would draw, however the rows are partitioned.
_OFFERED = 1 << 20
_MOST_TIES = 1 << 16  # How far the pilot looks for a row that is farther than the nearest.


class Offer(NamedTuple):
    """Some of a shard's rows, each reduced to the two numbers by which the draw ranks it."""

    rows: np.ndarray
    labels: np.ndarray
    extents: np.ndarray


class Drawn(NamedTuple):
    """Where each row of the sample lies."""

    shards: np.ndarray
    rows: np.ndarray


class TuningRows(NamedTuple):
    points: Points
    targets: Targets
    weights: np.ndarray


def tune(
    shards: Shards, n_usable: int, choices: np.ndarray | None, scoring: Any
) -> tuple[np.ndarray, LossCurve]:
    """Return rising ratios and their curve."""
    graph, (has_copies, limits) = Graph(), review(shards, n_usable)
    drawn, sample = dask.persist(*graph.delayed(_add_sample(graph, shards, n_usable)))

    how_hidden = {"coding": shards.coding, "has_copies": has_copies}

    def run(task: Any, rule: Any, size: int | None, **constants: Any) -> Any:
        graph = Graph()
        asked = graph.add(_ask, graph.use(drawn), graph.use(sample), size=size, **how_hidden)
        key = graph.add(task, shards.search(graph, asked, rule), graph.use(sample), **constants)
        return graph.delayed([key])[0].compute()

    count = MOST_NEIGHBORS + 1
    while choices is None:
        last = count >= min(n_usable, _MOST_TIES)
        choices, count = run(_make_grid, nearest_rule(count), PILOT, last=last), 8 * count
    ratios = np.unique(choices)
    how = {"ratios": ratios, "scoring": scoring, "coding": shards.coding, "limits": limits}
    return ratios, run(_score, kstar_rule(ratios[0]), None, **how)


def _add_sample(graph: Graph, shards: Shards, n_usable: int) -> list[Key]:
    keys, coding = [graph.use(shard) for shard in shards.shards], shards.coding
    share = min(1.0, _OFFERED / n_usable)
    corner = graph.add(_lowest, [graph.add(_corner, key, share=share) for key in keys])
    offers = [graph.add(_offer, key, corner, share=share, coding=coding) for key in keys]
    drawn = graph.add(_draw, offers)
    parts = [graph.add(_take, key, drawn, number=at, coding=coding) for at, key in enumerate(keys)]
    return [drawn, graph.add(_assemble, drawn, parts)]


def _offered(shard: Shard, share: float) -> np.ndarray:
    usable = shard.indexed.rows.usable
    return usable[np.random.default_rng(len(usable)).random(len(usable)) < share]


def _corner(shard: Shard, *, share: float) -> np.ndarray | None:
    points = shard.indexed.index.take(_offered(shard, share))
    return None if sparse.issparse(points) else np.min(points, axis=0, initial=np.inf)


def _lowest(corners: list[Any]) -> np.ndarray | None:
    return None if corners[0] is None else np.min(corners, axis=0)


def _offer(shard: Shard, corner: np.ndarray | None, *, share: float, coding: Coding) -> Offer:
    rows = _offered(shard, share)
    points = shard.indexed.index.take(rows)
    targets = shard.widen(shard.indexed.rows.targets[rows], coding)
    return Offer(rows, first_targets(targets), extents(points, corner))


def _draw(offers: list[Offer]) -> Drawn:
    rows, labels, lengths = map(np.concatenate, zip(*offers, strict=True))
    shards = np.arange(len(offers)).repeat([len(offer.rows) for offer in offers])
    chosen = draw(labels, lengths)
    return Drawn(shards[chosen], rows[chosen])


def _take(shard: Shard, drawn: Drawn, *, number: int, coding: Coding) -> TuningRows:
    own, rows = drawn.rows[drawn.shards == number], shard.indexed.rows
    weights = np.ones(len(own)) if rows.weights is None else rows.weights[own]
    return TuningRows(
        shard.indexed.index.take(own), shard.widen(rows.targets[own], coding), weights
    )


def _assemble(drawn: Drawn, parts: list[TuningRows]) -> TuningRows:
    order = np.argsort(np.argsort(drawn.shards, kind="stable"))
    return TuningRows(*(stack(list(column))[order] for column in zip(*parts, strict=True)))


def _ask(
    drawn: Drawn, sample: TuningRows, *, size: int | None, coding: Coding, has_copies: bool
) -> Asked:
    if has_copies:
        records = record_keys(hash_rows(sample.points), coding.compact(sample.targets))
        return Asked(sample.points[:size], records=records[:size])
    return Asked(sample.points[:size], drawn.shards[:size], drawn.rows[:size])


def _make_grid(found: Found, sample: TuningRows, *, last: bool) -> np.ndarray | None:
    """Return None if some row has met only ties, and a longer search may get past them."""
    held_out = found.held_out()
    return ratio_grid(held_out) if last or len(look_around(held_out)) == held_out.count else None


def _score(
    found: Found,
    sample: TuningRows,
    *,
    ratios: np.ndarray,
    scoring: Any,
    coding: Coding,
    limits: np.ndarray | None,
) -> LossCurve:
    weights = None if (sample.weights == 1).all() else sample.weights
    held_out, truth = found.held_out(), sample.targets
    if limits is not None:
        held_out, truth = (
            replace(held_out, targets=held_out.targets.clip(*limits)),
            truth.clip(*limits),
        )
    loss = make_loss(scoring, coding, truth, weights)
    return score_grid(held_out, [KStar(float(ratio)) for ratio in ratios], loss)
