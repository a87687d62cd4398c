"""One view of the training rows: a metric, an index in it, and the weights that it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kstarnn._auto.inquiry import Inquiry
from kstarnn._auto.kriging.guard import guard
from kstarnn._auto.kriging.solve import krige
from kstarnn._auto.metric.lens import Lens
from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import NO_FLOATS, kernel, read_only
from kstarnn._search.appending import append
from kstarnn._search.choose import build_index
from kstarnn._search.contract import Index
from kstarnn._search.growing import grow_index
from kstarnn._search.metrics import Metric
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import nearest_rule
from kstarnn._weights.weighting import KStar

# Only a vast tie makes a shortlist longer than this. It gets the k* weights alone.
MOST_KRIGED = 256


class Setting(NamedTuple):
    """What turns distances into weights. All views share it."""

    size: int  # Of the shortlist: the nearest sites, with any that tie with the last.
    ratio: float  # Of the k* weights within the shortlist.
    kstar_share: float  # Kriging has the rest.


class Shortlist(NamedTuple):
    """The candidates of some queries, in order."""

    block: Block  # Its rows may name remainders.
    places: np.ndarray  # For each entry, the real site at which it lies.
    queries: np.ndarray  # Their points.
    unique: UniquePoints

    def where(self, mask: np.ndarray) -> "Shortlist":
        return self._replace(block=self.block.where(mask), places=self.places[mask])

    def kstar(self, ratio: float) -> np.ndarray:
        """Return each entry's k* weight, which is zero for many."""
        count = len(self.places)
        numbered = self.block._replace(rows=np.arange(count, dtype=np.int32))
        found = KStar(ratio).weigh(numbered, self.unique.total_weights[self.block.rows])
        return np.bincount(found.rows, found.weights, count)


@dataclass(frozen=True)
class View:
    """The sites as one lens shows them."""

    lens: Lens
    points: np.ndarray
    index: Index

    @classmethod
    def build(cls, lens: Lens, features: np.ndarray, n_jobs: int | None) -> "View":
        points = lens.metric.transform(features)
        return cls(lens, points, build_index(points, n_jobs=n_jobs))

    def grown(self, features: np.ndarray, n_jobs: int | None) -> "View":
        """Return a view with more sites. This one stays as it is."""
        points = self.lens.metric.transform(features)
        index = grow_index(self.index, points, Metric(), "auto", n_jobs)
        return View(self.lens, append(self.points, points), index)

    def shortlist(self, features: np.ndarray, size: int, inquiry: Inquiry) -> Shortlist:
        """Find the nearest sites to the rows of `features`."""
        unique, chosen, visible = inquiry
        queries, blocks = self.lens.metric.transform(features), list[Block]()
        hidden = {"weights": visible, "labels": unique.labels, "skip": inquiry.skipped()}
        self.index.search(queries, nearest_rule(size), blocks.append, n_jobs=1, **hidden)
        block = _in_order(blocks, self.lens.unit)
        found = block if chosen is None else inquiry.with_remainders(block)
        return Shortlist(found, block.rows, queries, unique)

    def weigh(self, shortlist: Shortlist, setting: Setting, *, guarded: bool = False) -> Block:
        """Mix the kriged weights with the k* ones."""
        block, share = shortlist.block, setting.kstar_share
        if not (share or guarded or block.counts.max() > MOST_KRIGED):
            return block._replace(weights=self._krige(shortlist))
        weights = convex = shortlist.kstar(setting.ratio)
        if share < 1:
            kriged = self._kriged(shortlist, convex)
            if guarded:
                kriged = guard(block._replace(weights=kriged), convex, shortlist.unique)
            weights = share * convex + (1 - share) * kriged
        return block._replace(weights=weights)

    def _kriged(self, shortlist: Shortlist, convex: np.ndarray) -> np.ndarray:
        """Return each entry's kriging weight, or in a vast tie its `convex` one."""
        counts, weights = shortlist.block.counts, convex.copy()
        if counts.max() <= MOST_KRIGED:
            return self._krige(shortlist)
        small = np.repeat(counts <= MOST_KRIGED, counts)
        weights[small] = self._krige(shortlist.where(small))
        return weights

    def measure(self, queries: np.ndarray, block: Block, places: np.ndarray) -> Block:
        """Give another view's entries, which lie at `places[rows]`, their distances in this one."""
        distances, places = np.empty(len(block.rows)), places.take(block.rows)
        queries, points, indptr = map(read_only, (queries, self.points, block.indptr))
        _measure(queries, points, indptr, read_only(places), distances)
        return block._replace(distances=distances / self.lens.unit)

    def _krige(self, shortlist: Shortlist) -> np.ndarray:
        block, covariance = shortlist.block, self.lens.covariance
        noise = covariance.label_noise(shortlist.unique.total_weights[block.rows])
        placed = block._replace(rows=shortlist.places)
        return krige(placed, shortlist.queries, self.points, covariance, noise)


def _in_order(blocks: list[Block], unit: float) -> Block:
    """Sort by query and then by site, so that rounding depends on neither batch nor index."""
    keys = np.concatenate([(np.repeat(b.queries, b.counts) << 32) | b.rows for b in blocks])
    order, queries = np.argsort(keys), np.arange(sum(len(block.queries) for block in blocks))
    keys, distances = keys[order], np.concatenate([b.distances for b in blocks])[order] / unit
    indptr = np.append(np.searchsorted(keys, queries << 32), len(keys))
    radius = np.maximum.reduceat(distances, indptr[:-1])
    return Block(queries, indptr, keys.astype(np.int32), distances, NO_FLOATS, radius)


@kernel
def _measure(
    queries: np.ndarray, points: np.ndarray, indptr: np.ndarray, places: np.ndarray, out: np.ndarray
) -> None:
    width = points.shape[1]
    for query in range(len(queries)):
        for at in range(indptr[query], indptr[query + 1]):
            own, other, squares = query * width, places[at] * width, lanes.splat(0.0)
            for axis in range(0, width, lanes.WIDTH):
                gap = lanes.load_until(queries, own + axis, own + width, 0.0)
                gap = gap - lanes.load_until(points, other + axis, other + width, 0.0)
                squares = lanes.multiply_add(gap, gap, squares)
            out[at] = np.sqrt(lanes.total(squares))
