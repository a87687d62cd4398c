"""From features to a fitted blend: the guide, the views, and their shares."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from kstarnn._auto import choice
from kstarnn._auto.blend import Blend, pool
from kstarnn._auto.encoding.encoders import Encoding, Numbers
from kstarnn._auto.examples import FOLDS, Examples
from kstarnn._auto.guides.fitting import Guided, fit_guide
from kstarnn._auto.guides.link import ClassLink, Link, link_for
from kstarnn._auto.inquiry import Inquiry
from kstarnn._auto.metric.learning import GUIDED, LOCAL, SMALL, Assignment, learn, unlearned
from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.metric.warp import Warp, emphasize, plain_metric
from kstarnn._auto.steering.state import Shares, Steering
from kstarnn._auto.steering.twins import Twins
from kstarnn._auto.view import View
from kstarnn._columns.column import Column
from kstarnn._runtime.threads import map_tasks, single_threaded_blas
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints

Report = Callable[[str], None]

# Averaging metrics that were learned without different folds removes the noise of learning. Up to
# `FEW_ROWS` there is one for each fold. With more rows a second gained nothing.
FEW_ROWS = 2500
_FEWEST_EXAMPLES = 6
_DATE_STRENGTH = 100.0  # What no column records, such as a storm or a strike, acts on one date.
_LARGEST_ERROR = 2.0  # In mean errors. Beyond it, a few rows would decide what a metric learns.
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
            twins = Twins.learn(features, np.flatnonzero(~encoding.is_code), rows)
            steering, width = self._steering(link, guided, twins), features.shape[1]
            if guided is not None:
                features, width = guided.features, guided.width
            alone = fast and guided is not None
            steered = guided is not None or (isinstance(link, ClassLink) and examples.varies)
            known = features[:, : None if alone else width]
            firsts, of_row = pool(known, rows, np.arange(len(rows)), by_class=steered)
            unit = 1.0 if rows.weights is None else float(rows.weights[examples.rows].mean())
            folds = np.zeros(len(rows), np.int8)
            blend = Blend(
                features[firsts], UniquePoints(of_row, rows, unit), folds, [], choice.UNTUNED
            )
            blend = replace(blend, n_jobs=self.n_jobs)
            if not alone:
                blend, steering = self._with_views(blend, features, encoding, guided, steering)
            return blend.steered(steering if steered else None)

    def _steering(self, link: Link, guided: Guided | None, twins: Twins | None) -> Steering:
        """Return steering that trusts the guide alone, or without one the neighbours."""
        count = len(self.rows)
        if guided is None:
            return Steering(link, None, np.empty((count, 0)), Shares(0, 1), count, None, twins)
        scores = guided.scores[self.examples.rows]
        lens = unlearned(plain_metric(scores[:: 1 + len(scores) // _SITES_TO_SCALE]))
        return Steering(link, guided.guide, guided.scores, Shares(1), count, lens, twins)

    def _with_views(
        self,
        blend: Blend,
        features: np.ndarray,
        encoding: Encoding,
        guided: Guided | None,
        steering: Steering,
    ) -> tuple[Blend, Steering]:
        """Learn the metrics, and choose how to use them."""
        examples, unique = self.examples, blend.unique
        width = features.shape[1] if guided is None else guided.width
        usable = np.unique(unique.of_row[examples.rows])
        plain = plain_metric(blend.features[usable[:: 1 + len(usable) // _SITES_TO_SCALE], :width])
        if not _can_learn(examples, len(usable), width):
            self.report("too few rows to learn a metric from")
            if (weights := self.rows.weights) is not None:
                unique = replace(unique, unit=float(weights[examples.rows].min()))
            view = View.build(unlearned(plain), blend.features, self.n_jobs)
            return replace(blend, unique=unique, views=[view]), steering

        few = len(examples) <= FEW_ROWS and not examples.forward
        count = FOLDS if few else 1
        pairs = examples.set_aside(count, choice.MOST_JUDGES // count, self.rng)
        folds = blend.folds.copy()
        for fold, (_, own) in enumerate(pairs):
            folds[own.rows] = fold
        judges = examples.take(np.isin(examples.rows, np.hstack([own.rows for _, own in pairs])))
        start, of_errors = plain, []
        if guided is not None and not few:
            start, local = _starts(plain, encoding, guided.strengths(encoding))
            errors = pairs[0][0].with_targets(_errors(steering, examples))
            of_errors = [Assignment(local, errors, LOCAL)]
        assignments = [Assignment(start, own, SMALL if few else GUIDED) for own, _ in pairs]
        assignments += of_errors
        self.report(f"learning {len(assignments)} metric{'s' * (len(assignments) > 1)}")
        views = [self._view(lens, blend, usable) for lens in self._learn(features, assignments)]
        self.report("choosing the blend")
        residual = views.pop() if of_errors else None
        return choice.choose(
            replace(blend, folds=folds, views=views), residual, steering, judges, few
        )

    def _learn(self, features: np.ndarray, assignments: list[Assignment]) -> list[Lens]:
        seeds = map(np.random.default_rng, self.rng.integers(2**63, size=len(assignments)))
        tasks = list(zip(assignments, seeds, strict=True))
        return map_tasks(lambda task: learn(features, *task), tasks, self.n_jobs)

    def _view(self, lens: Lens, blend: Blend, usable: np.ndarray) -> View:
        """Index the sites, and take a typical distance to a neighbour as the unit."""
        view = View.build(lens, blend.features, self.n_jobs)
        probes = blend.features[usable[:: 1 + len(usable) // _SITES_TO_MEASURE]]
        block = view.shortlist(probes, max(choice.SIZES), Inquiry.of_new_rows(blend.unique)).block
        unit = float(np.median(block.sums(block.distances) / block.counts)) or 1.0
        return replace(view, lens=replace(lens, unit=unit))


def _starts(plain: Warp, encoding: Encoding, strengths: np.ndarray) -> tuple[Warp, Warp]:
    """Return where to start a metric of the targets, and one of the guide's errors.

    A code is equal within a fold, so it leads a held-out row to the very rows that the code has
    not seen, and flatters the neighbours. It stays only where a category needs it for a place.
    """
    codes, of_errors = np.flatnonzero(encoding.is_code).tolist(), np.ones(len(strengths))
    of_numbers = [at for at in codes if isinstance(encoding.encoders[encoding.owners[at]], Numbers)]
    of_errors[encoding.dates] = _DATE_STRENGTH
    return emphasize(plain, strengths, of_numbers), emphasize(plain, of_errors, codes)


def _errors(steering: Steering, examples: Examples) -> np.ndarray:
    errors = steering.link.outcomes(examples.targets) - steering.link.expected(steering.scores)
    limit = _LARGEST_ERROR * np.abs(errors[examples.rows]).mean() + 1e-12
    return limit * np.tanh(errors / limit)


def _can_learn(examples: Examples, n_sites: int, width: int) -> bool:
    """A handful of points cannot tell apart more features than there are points."""
    enough_sites = n_sites >= max(2, min(width, _ALWAYS_ENOUGH_SITES))
    return enough_sites and len(examples) >= _FEWEST_EXAMPLES and examples.varies
