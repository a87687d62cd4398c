"""The fitted model: a few views, whose weights are averaged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.view import Setting, View
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._runtime.compiled import kernel
from kstarnn._runtime.threads import run_tasks, thread_count
from kstarnn._search.appending import append
from kstarnn._search.contract import Consumer
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.sites import Sites, find_sites
from kstarnn._weights.blocks import Block

# Queries in one task. More share the cost of the calls, fewer stay in the cache.
_FEWEST, _MOST = 32, 768


@dataclass(frozen=True)
class Blend:
    """A `NeighborSource` that finds neighbourhoods among the sites."""

    features: np.ndarray  # For each site.
    sites: Sites
    folds: np.ndarray  # For each training row, the view that stands in when it is held out.
    views: Sequence[View]
    setting: Setting
    n_jobs: int | None = None

    @classmethod
    def build(
        cls,
        features: np.ndarray,
        sites: Sites,
        folds: np.ndarray,
        lenses: Sequence[Lens],
        setting: Setting,
        n_jobs: int | None = None,
    ) -> "Blend":
        views = [View.build(lens, features, n_jobs) for lens in lenses]
        return cls(features, sites, folds, views, setting)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the indexes, whose layout suits one kind of CPU."""
        return self.build, (self.features, self.sites, self.folds, self.lenses, self.setting)

    @property
    def lenses(self) -> list[Lens]:
        return [view.lens for view in self.views]

    def grown(self, features: np.ndarray, rows: TrainingSet) -> "Blend":
        """Return a blend of `rows`, the last of which are new and have `features`."""
        count = len(features)
        firsts, of_row = find_sites(features, None if rows.groups is None else rows.groups[-count:])
        distinct = features[firsts]
        of_row = append(self.sites.of_row, len(self.features) + of_row)
        folds = np.arange(len(rows) - count, len(rows)) % len(self.views)
        return Blend(
            append(self.features, distinct),
            Sites(of_row, rows, self.sites.unit),
            append(self.folds, folds.astype(np.int8)),
            [view.grown(distinct, self.n_jobs) for view in self.views],
            self.setting,
        )

    def find(self, queries: np.ndarray) -> Lookup:
        return Lookup(partial(self._search, queries), len(queries), self.sites, queries)

    def find_held_out(self, rows: np.ndarray) -> Lookup:
        sites, features = self.sites.without(rows), self.features[self.sites.of_row[rows]]
        return Lookup(partial(self._search_held_out, sites), len(rows), sites, features)

    def objective(self, block: Block) -> np.ndarray:
        return self.setting.ratio * block.radius

    def with_jobs(self, n_jobs: int | None) -> "Blend":
        return self if n_jobs == self.n_jobs else replace(self, n_jobs=n_jobs)

    def _search(self, features: np.ndarray, consume: Consumer) -> None:
        """Hand over the neighbourhood of each row of `features`, from several threads."""

        def work(chosen: np.ndarray) -> None:
            own, size = features[chosen], self.setting.size
            blocks = [
                view.weigh(view.shortlist(own, size, self.sites), self.setting)
                for view in self.views
            ]
            consume(merge(blocks, self.sites.count)._replace(queries=chosen))

        in_tasks(work, np.arange(len(features)), self.n_jobs)

    def _search_held_out(self, sites: Sites, consume: Consumer) -> None:
        """Do so for the rows `sites.apart`, each in the view that did not learn from it."""
        for fold, view in enumerate(self.views):

            def work(chosen: np.ndarray, view: View = view) -> None:
                shortlist = view.shortlist_held_out(chosen, self.setting.size, sites)
                consume(merge([view.weigh(shortlist, self.setting)], 0)._replace(queries=chosen))

            in_tasks(work, np.flatnonzero(self.folds[sites.apart] == fold), self.n_jobs)


def in_tasks(work: Callable[[np.ndarray], object], queries: np.ndarray, n_jobs: int | None) -> None:
    """Call `work` on parts of `queries`, in threads."""
    size = min(max(-(-len(queries) // thread_count(n_jobs)), _FEWEST), _MOST)
    run_tasks(work, [queries[at : at + size] for at in range(0, len(queries), size)], n_jobs)


def merge(blocks: Sequence[Block], n_sites: int) -> Block:
    """Average the weights of blocks of the same queries, and drop those that are zero.

    A site's distance is its mean over the blocks that have it.
    """
    merged = blocks[0]
    if len(blocks) > 1:
        _, indptrs, *parts, radii = zip(*blocks, strict=True)
        offsets = np.cumsum([0, *map(len, parts[0])])
        entries = tuple(np.concatenate(part) for part in parts)
        indptr, radius = np.zeros_like(merged.indptr), np.mean(radii, axis=0)
        out = (indptr, *map(np.zeros_like, entries), radius)
        scratch = (np.zeros(n_sites, np.int64), np.zeros(offsets[-1]))
        _merge(np.stack(indptrs) + offsets[:-1, None], entries, scratch, out)
        rows, distances, weights = (part[: indptr[-1]] for part in out[1:4])
        merged = Block(merged.queries, indptr, rows, distances, weights, radius)
    return merged if merged.weights.all() else merged.where(merged.weights != 0)


@kernel
def _merge(
    indptrs: np.ndarray,
    entries: tuple[np.ndarray, ...],
    scratch: tuple[np.ndarray, np.ndarray],
    out: tuple[np.ndarray, ...],
) -> None:
    rows, distances, weights = entries
    ends, seen = scratch  # One past where each site was last written; times each was met.
    indptr, out_rows, out_distances, out_weights, radius = out
    end = 0
    for query in range(len(radius)):
        for view in range(len(indptrs)):
            for at in range(indptrs[view, query], indptrs[view, query + 1]):
                if ends[rows[at]] <= indptr[query]:
                    out_rows[end] = rows[at]
                    end += 1
                    ends[rows[at]] = end
                slot = ends[rows[at]] - 1
                seen[slot] += 1
                out_distances[slot] += distances[at]
                out_weights[slot] += weights[at] / len(indptrs)
        for slot in range(indptr[query], end):
            out_distances[slot] /= seen[slot]
            radius[query] = max(radius[query], out_distances[slot])
        indptr[query + 1] = end
