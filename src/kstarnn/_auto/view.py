"""One view of the training rows: a metric, an index in it, and the weights that it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kstarnn._auto.kriging.guard import guard
from kstarnn._auto.kriging.solve import krige
from kstarnn._auto.metric.lens import Lens
from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._search.appending import append
from kstarnn._search.choose import build_index
from kstarnn._search.contract import Index
from kstarnn._search.growing import grow_index
from kstarnn._search.metrics import Metric
from kstarnn._training_set.sites import Sites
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
    sites: Sites

    def where(self, mask: np.ndarray) -> "Shortlist":
        return self._replace(block=self.block.where(mask), places=self.places[mask])

    def kstar(self, ratio: float) -> np.ndarray:
        """Return each entry's k* weight, which is zero for many."""
        count = len(self.places)
        numbered = self.block._replace(rows=np.arange(count, dtype=np.int32))
        found = KStar(ratio).weigh(numbered, self.sites.masses[self.block.rows])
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

    def shortlist(self, features: np.ndarray, size: int, sites: Sites) -> Shortlist:
        """Find the nearest sites to new rows."""
        queries = self.lens.metric.transform(features)
        block = self._search(queries, size, sites)
        return Shortlist(block, block.rows, queries, sites)

    def shortlist_held_out(self, chosen: np.ndarray, size: int, sites: Sites) -> Shortlist:
        """Do so for the rows `sites.apart[chosen]`, each without itself or its group."""
        own, remainders = sites.of_row[sites.apart[chosen]], sites.count + chosen
        queries = self.points[own]
        if sites.labels is not None:
            block = self._search(queries, size, sites, sites.labels[own])
        else:
            block = self._search(queries, size, sites, np.where(sites.sizes[remainders], -1, own))
        owners = block.owners
        rows = np.where(block.rows == own[owners], remainders[owners], block.rows)
        return Shortlist(block._replace(rows=rows.astype(np.int32)), block.rows, queries, sites)

    def weigh(self, shortlist: Shortlist, setting: Setting) -> Block:
        """Mix the kriged weights with the k* ones."""
        weights, share = shortlist.kstar(setting.ratio), setting.kstar_share
        if share < 1:
            weights = share * weights + (1 - share) * self.kriged(shortlist, weights)
        return shortlist.block._replace(weights=weights)

    def kriged(self, shortlist: Shortlist, convex: np.ndarray) -> np.ndarray:
        """Return each entry's guarded kriging weight, given its k* weight."""
        block, sites, covariance = shortlist.block, shortlist.sites, self.lens.covariance
        small: np.ndarray | slice = slice(None)
        if block.counts.max() > MOST_KRIGED:
            small = np.repeat(block.counts <= MOST_KRIGED, block.counts)
            shortlist = shortlist.where(small)
        noise = covariance.label_noise(sites.masses[shortlist.block.rows])
        placed = shortlist.block._replace(rows=shortlist.places)
        weights = convex.copy()
        weights[small] = krige(placed, shortlist.queries, self.points, covariance, noise)
        return guard(block._replace(weights=weights), convex, sites)

    def _search(
        self, queries: np.ndarray, size: int, sites: Sites, skip: np.ndarray | None = None
    ) -> Block:
        blocks: list[Block] = []
        hidden = {"weights": sites.search_weights, "labels": sites.labels, "skip": skip}
        self.index.search(queries, nearest_rule(size), blocks.append, n_jobs=1, **hidden)
        return _in_order(blocks, self.lens.unit)


def _in_order(blocks: list[Block], unit: float) -> Block:
    """Sort by query and then by site, so that rounding depends on neither batch nor index."""
    keys = np.concatenate([(np.repeat(b.queries, b.counts) << 32) | b.rows for b in blocks])
    order, queries = np.argsort(keys), np.arange(sum(len(block.queries) for block in blocks))
    keys, distances = keys[order], np.concatenate([b.distances for b in blocks])[order] / unit
    indptr = np.append(np.searchsorted(keys, queries << 32), len(keys))
    radius = np.maximum.reduceat(distances, indptr[:-1])
    return Block(queries, indptr, keys.astype(np.int32), distances, NO_FLOATS, radius)
