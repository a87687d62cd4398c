"""From features to a fitted blend: the guide, the views, and their shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kstarnn._auto import choice
from kstarnn._auto.blend import Blend, pool
from kstarnn._auto.encoding.encoders import Encoding
from kstarnn._auto.examples import Examples
from kstarnn._auto.guides.additive import reads_words
from kstarnn._auto.guides.fitting import Guided, fit_guide
from kstarnn._auto.guides.link import ClassLink, Link, link_for
from kstarnn._auto.inquiry import Inquiry
from kstarnn._auto.metric.learning import learn, unlearned
from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.metric.warp import Warp, plain_metric
from kstarnn._auto.sharing import choose_shares
from kstarnn._auto.steering.state import Shares, Steering
from kstarnn._auto.view import View
from kstarnn._columns.column import Column
from kstarnn._runtime.threads import map_tasks, single_threaded_blas
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.sites import Sites

Report = Callable[[str], None]

# Up to so many rows, a plain view is learned without each fold, and their average removes the
# noise of learning. With more rows one is enough, and they can tell a residual view's worth.
FEW_ROWS = 2000
_FEWEST_EXAMPLES = 6
_ALWAYS_ENOUGH_SITES = 20
_SITES_TO_SCALE, _SITES_TO_MEASURE = 30_000, 256


@dataclass(frozen=True)
class Fitting:
    """One run of `fit`."""

    rows: TrainingSet
    examples: Examples
    rng: np.random.Generator
    n_jobs: int | None
    report: Report

    def blend(
        self, columns: Sequence[Column], encoding: Encoding, features: np.ndarray, *, fast: bool
    ) -> Blend:
        rows, examples, link = self.rows, self.examples, link_for(self.rows.coding, self.examples)
        with single_threaded_blas():
            self.report("fitting the guides")
            guided = fit_guide(columns, encoding, features, examples, link, self.rng, self.n_jobs)
            steering = self._steering(link, guided)
            width = features.shape[1]
            if guided is not None:
                # Categories have codes, but only an effect can tell the metric of words.
                effects = guided.guide.additive.effects
                width += link.width * sum(reads_words(effect.terms) for effect in effects)
                features = guided.features
            alone = fast and guided is not None
            known = features[:, : None if alone else width]
            firsts, of_row = pool(known, rows, np.arange(len(rows)), by_class=steering is not None)
            unit = 1.0 if rows.weights is None else float(rows.weights[examples.rows].mean())
            folds = np.zeros(len(rows), np.int8)
            blend = Blend(features[firsts], Sites(of_row, rows, unit), folds, [], choice.UNTUNED)
            blend = blend.with_jobs(self.n_jobs)
            if alone:
                return blend.steered(steering)
            return self._with_views(blend, features, width, steering)

    def _steering(self, link: Link, guided: Guided | None) -> Steering | None:
        """Return steering that trusts the guide alone, or without one the neighbours."""
        count = len(self.rows)
        if guided is not None:
            scores = guided.scores[self.examples.rows]
            lens = unlearned(plain_metric(scores[:: 1 + len(scores) // _SITES_TO_SCALE]))
            return Steering(link, guided.guide, guided.scores, Shares(1, 0, 0, 0), count, lens)
        if isinstance(link, ClassLink) and self.examples.varies:
            return Steering(link, None, np.empty((count, 0)), Shares(0, 1, 0, 0), count)
        return None

    def _with_views(
        self, blend: Blend, features: np.ndarray, width: int, steering: Steering | None
    ) -> Blend:
        """Learn the metrics of the first `width` features, and choose how to weigh them."""
        examples, sites = self.examples, blend.sites
        usable = np.unique(sites.of_row[examples.rows])
        plain = plain_metric(blend.features[usable[:: 1 + len(usable) // _SITES_TO_SCALE], :width])
        if not _can_learn(examples, len(usable), width):
            self.report("too few rows to learn a metric from")
            if (weights := self.rows.weights) is not None:
                sites = replace(sites, unit=float(weights[examples.rows].min()))
            view = View.build(unlearned(plain), blend.features, self.n_jobs)
            return replace(blend, sites=sites, views=[view]).steered(steering)

        folds, lessons = blend.folds.copy(), [examples]
        if len(examples) <= FEW_ROWS and not examples.forward:
            lessons = [examples.take(split.train) for split in examples.splits()]
            for fold, split in enumerate(examples.splits()):
                folds[examples.rows[split.test]] = fold
        count = len(lessons)
        if steering and steering.guide and len(examples) > FEW_ROWS:
            link = steering.link
            errors = link.outcomes(examples.targets) - link.expected(steering.scores)
            lessons.append(examples.with_targets(errors))
        self.report(f"learning {len(lessons)} metric{'s' * (len(lessons) > 1)}")
        lenses = self._learn(plain, features, lessons)
        self.report("choosing the blend")
        views = [self._view(lens, blend, usable) for lens in lenses]
        tame, judges = replace(sites, rows=self.rows.tamed), examples.take(examples.judges)
        sample = judges.sample(choice.SAMPLE, self.rng)
        setting = choice.choose(views[:count], blend.features, tame, folds, sample, self.n_jobs)
        blend = replace(blend, folds=folds, views=views[:count], setting=setting)
        if steering is None:
            return blend
        return choose_shares(blend.steered(steering), views[count:], judges, self.rng)

    def _learn(self, plain: Warp, features: np.ndarray, lessons: list[Examples]) -> list[Lens]:
        seeds = map(np.random.default_rng, self.rng.integers(2**63, size=len(lessons)))
        tasks = list(zip(lessons, seeds, strict=True))
        return map_tasks(lambda task: learn(plain, features, *task), tasks, self.n_jobs)

    def _view(self, lens: Lens, blend: Blend, usable: np.ndarray) -> View:
        """Index the sites, and take a typical distance to a neighbour as the unit."""
        view = View.build(lens, blend.features, self.n_jobs)
        probes = blend.features[usable[:: 1 + len(usable) // _SITES_TO_MEASURE]]
        block = view.shortlist(probes, max(choice.SIZES), Inquiry.of_new_rows(blend.sites)).block
        unit = float(np.median(block.sums(block.distances) / block.counts)) or 1.0
        return replace(view, lens=replace(lens, unit=unit))


def _can_learn(examples: Examples, n_sites: int, width: int) -> bool:
    """A handful of points cannot tell apart more features than there are points."""
    enough_sites = n_sites >= max(2, min(width, _ALWAYS_ENOUGH_SITES))
    return enough_sites and len(examples) >= _FEWEST_EXAMPLES and examples.varies
