"""The fitted model: views that find neighbours, and steering that settles their weights."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from kstarnn._auto.guides.additive import Additive
from kstarnn._auto.inquiry import Inquiry, divide, held_out
from kstarnn._auto.merging import merge
from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.steering.helm import Consultation, Helm
from kstarnn._auto.steering.state import Steering
from kstarnn._auto.view import Setting, Shortlist, View
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._runtime.threads import map_tasks, run_tasks
from kstarnn._search.appending import append
from kstarnn._search.contract import Consumer
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints, find_unique_points
from kstarnn._weights.blocks import Block

_SCORE_SIZE = 8  # The shortlist of the score view.
_RESIDUAL = Setting(size=30, ratio=2.0, kstar_share=0.0)


@dataclass(frozen=True)
class Blend:
    """A `NeighborSource` that finds neighbourhoods among the sites.

    Without steering, it averages the weights of its learned views. The fast preset has none,
    and its neighbours are those of the score view.
    """

    features: np.ndarray  # For each site.
    unique: UniquePoints
    folds: np.ndarray  # For each training row, the view that stands in when it is held out.
    views: Sequence[View]
    setting: Setting
    steering: Steering | None = None
    score_view: View | None = None
    residual_view: View | None = None
    n_jobs: int | None = None

    @classmethod
    def build(
        cls,
        features: np.ndarray,
        unique: UniquePoints,
        folds: np.ndarray,
        lenses: Sequence[Lens],
        setting: Setting,
        steering: Steering | None = None,
        n_jobs: int | None = None,
    ) -> "Blend":
        views = [View.build(lens, features, n_jobs) for lens in lenses]
        return cls(features, unique, folds, views, setting, n_jobs=n_jobs).steered(steering)

    def steered(self, steering: Steering | None) -> "Blend":
        """Return the blend of the same learned views, under `steering`."""
        by_score = residual = None
        if steering and steering.score_lens:
            firsts = np.unique(self.unique.of_row, return_index=True)[1]
            by_score = View.build(steering.score_lens, steering.scores[firsts], self.n_jobs)
        if steering and steering.residual_lens:
            residual = View.build(steering.residual_lens, self.features, self.n_jobs)
        return replace(self, steering=steering, score_view=by_score, residual_view=residual)

    def __reduce__(self) -> tuple[Any, ...]:
        """Leave out the indexes, whose layout suits one kind of CPU."""
        learned = (self.lenses, self.setting, self.steering)
        return self.build, (self.features, self.unique, self.folds, *learned)

    @property
    def lenses(self) -> list[Lens]:
        return [view.lens for view in self.views]

    @property
    def additive(self) -> Additive | None:
        """What makes the last features of a row, if the encoding does not make them all."""
        return self.steering.guide.additive if self.steering and self.steering.guide else None

    def grown(self, features: np.ndarray, rows: TrainingSet) -> "Blend":
        """Return a blend of `rows`, the last of which are new and have `features`."""
        added, steering = np.arange(len(rows) - len(features), len(rows)), self.steering
        firsts, of_row = pool(features, rows, added, by_class=steering is not None)
        distinct, by_score = features[firsts], self.score_view
        if steering is not None:
            scores = steering.scores_of(features)
            steering = steering.grown(scores, self.unique.rows, rows)
            by_score = by_score and by_score.grown(scores[firsts], self.n_jobs)
        return Blend(
            append(self.features, distinct),
            UniquePoints(
                append(self.unique.of_row, len(self.features) + of_row), rows, self.unique.unit
            ),
            append(self.folds, (added % max(len(self.views), 1)).astype(np.int8)),
            [view.grown(distinct, self.n_jobs) for view in self.views],
            self.setting,
            steering,
            by_score,
            self.residual_view and self.residual_view.grown(distinct, self.n_jobs),
        )

    def find(self, queries: np.ndarray) -> Lookup:
        search = partial(self._search, queries)
        return Lookup(search, len(queries), self.unique, queries)

    def find_held_out(self, rows: np.ndarray) -> Lookup:
        unique, features = self.unique.without(rows), self.features[self.unique.of_row[rows]]
        return Lookup(partial(self._search_held_out, unique), len(rows), unique, features)

    def objective(self, block: Block) -> np.ndarray:
        return self.setting.ratio * block.radius

    def with_jobs(self, n_jobs: int | None) -> "Blend":
        if n_jobs == self.n_jobs:
            return self
        other = replace(self, n_jobs=n_jobs)
        vars(other)["_helm"] = self._helm  # What it has worked out takes a pass over all rows.
        return other

    def consult_held_out(self, fold: int, inquiry: Inquiry) -> Consultation:
        """Ask of training rows, through the guide and the view that did not learn from them."""
        features = self.features[inquiry.own]
        scores = features[:, :0] if self.steering is None else self.steering.scores[inquiry.rows]
        return self._consult(features, scores, self.views[fold : fold + 1], inquiry)

    @cached_property
    def _helm(self) -> Helm | None:
        return self._helm_among(self.unique)

    def _helm_among(self, unique: UniquePoints) -> Helm | None:
        return None if self.steering is None else Helm(self.steering, unique, self.features)

    def _search(self, features: np.ndarray, consume: Consumer) -> None:
        """Hand over the neighbourhood of each row of `features`, from several threads."""
        inquiry, helm = Inquiry.of_new_rows(self.unique), self._helm

        def work(chosen: np.ndarray) -> None:
            own = features[chosen[0] : chosen[-1] + 1]
            scores = own[:, :0] if helm is None else helm.steering.scores_of(own)
            found = self._consult(own, scores, self.views, inquiry)
            consume(self._settle(found, helm, inquiry)._replace(queries=chosen))

        run_tasks(work, divide(np.arange(len(features)), self.n_jobs), self.n_jobs)

    def _search_held_out(self, unique: UniquePoints, consume: Consumer) -> None:
        helm = self._helm_among(unique)

        def work(task: tuple[int, Inquiry]) -> None:
            block = self._settle(self.consult_held_out(*task), helm, task[1])
            consume(block._replace(queries=np.asarray(task[1].chosen)))

        run_tasks(work, held_out(unique, self.folds, self.n_jobs), self.n_jobs)

    def _probabilities(self, helm: Helm, features: np.ndarray) -> np.ndarray:
        """Give what the weights would, and search only as far as the estimate needs."""
        inquiry = Inquiry.of_new_rows(self.unique)

        def work(chosen: np.ndarray) -> np.ndarray:
            own = features[chosen[0] : chosen[-1] + 1]
            scores = helm.steering.scores_of(own)
            found = (
                self._consult(own, scores, self.views, inquiry) if helm.needs_neighbors else None
            )
            return helm.probabilities(helm.estimate(own, scores, found))

        tasks = divide(np.arange(len(features)), self.n_jobs)
        return np.vstack(map_tasks(work, tasks, self.n_jobs))

    def _consult(
        self, features: np.ndarray, scores: np.ndarray, views: Sequence[View], inquiry: Inquiry
    ) -> Consultation:
        new, guarded = features if inquiry.chosen is None else None, self.steering is None
        if not views:
            assert self.score_view is not None
            alike = self.score_view.shortlist(scores, _SCORE_SIZE, inquiry)
            return Consultation(new, scores, _evenly(alike), self.score_view, alike.queries)
        shortlists = [view.shortlist(features, self.setting.size, inquiry) for view in views]
        pairs = zip(views, shortlists, strict=True)
        blocks = [view.weigh(shortlist, self.setting, guarded=guarded) for view, shortlist in pairs]
        near, residual = merge(blocks, len(inquiry.unique.total_weights)), None
        if (view := self.residual_view) is not None:
            residual = view.weigh(view.shortlist(features, _RESIDUAL.size, inquiry), _RESIDUAL)
        return Consultation(new, scores, near, views[0], shortlists[0].queries, residual)

    def _settle(self, found: Consultation, helm: Helm | None, inquiry: Inquiry) -> Block:
        if helm is None:
            return found.near
        like = None
        if self.score_view is not None and self.views:
            like = _evenly(self.score_view.shortlist(found.scores, _SCORE_SIZE, inquiry))
        return helm.steer(found, like, inquiry)


def pool(
    features: np.ndarray, rows: TrainingSet, chosen: np.ndarray, *, by_class: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return a row of each site and each row's site, for the rows `chosen` that have `features`.

    A site lies in one group and one period. Steering rescales each class, so it has one class too.
    """
    marks = [codes[chosen] for codes in (rows.groups, rows.periods) if codes is not None]
    if by_class and not isinstance(rows.targets, np.ndarray):
        marks.append(rows.targets.indices.reshape(len(rows), -1)[chosen])
    if len(marks) == 1 and marks[0].ndim == 1:
        return find_unique_points(features, marks[0])
    return find_unique_points(np.column_stack([features, *marks]) if marks else features, None)


def _evenly(shortlist: Shortlist) -> Block:
    """Weigh each site as its rows weigh."""
    block = shortlist.block
    masses = shortlist.unique.total_weights[block.rows]
    return block._replace(weights=masses / np.repeat(block.sums(masses), block.counts))
