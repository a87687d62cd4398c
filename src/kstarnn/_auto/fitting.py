"""From features to a fitted blend."""

from collections.abc import Callable
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from kstarnn._auto import choice
from kstarnn._auto.blend import Blend
from kstarnn._auto.examples import Examples
from kstarnn._auto.metric.learning import POOL, learn, unlearned
from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.metric.warp import Warp, plain_metric
from kstarnn._auto.view import View
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.sites import Sites, find_sites

Report = Callable[[str], None]

# Averaging views removes the noise of learning, which more rows remove too, and each view costs
# a search. So: (up to this many rows, this many views), and beyond them one.
VIEWS = ((20_000, 4), (100_000, 2))
_FEWEST_EXAMPLES = 6
_ALWAYS_ENOUGH_SITES = 20


def fit_blend(
    features: np.ndarray,
    rows: TrainingSet,
    examples: Examples,
    rng: np.random.Generator,
    n_jobs: int | None,
    report: Report,
) -> Blend:
    """Learn the lenses, index the rows in each, and choose how to weigh them."""
    firsts, of_row = find_sites(features, rows.groups)
    distinct = features[firsts]
    usable = np.unique(of_row[examples.rows])
    plain = plain_metric(distinct[usable[:: 1 + len(usable) // POOL]])
    folds = np.zeros(len(rows), np.int8)
    if not _can_learn(examples, len(usable), features.shape[1]):
        report("too few rows to learn a metric from")
        unit = 1.0 if rows.weights is None else float(rows.weights[examples.rows].min())
        sites = Sites(of_row, rows, unit)
        return Blend.build(distinct, sites, folds, [unlearned(plain)], choice.UNTUNED)

    count = next((count for most, count in VIEWS if len(examples) <= most), 1)
    folds[examples.rows] = examples.split(count, rng)
    lenses = _learn_lenses(plain, features, examples, folds[examples.rows], rng, report)
    report("indexing the rows")
    views = [View.build(lens, distinct, n_jobs) for lens in lenses]
    unit = 1.0 if rows.weights is None else float(rows.weights[examples.rows].mean())
    sites = Sites(of_row, rows, unit)
    report("choosing the blend")
    sample = examples.sample(choice.SAMPLE, rng)
    views, setting = choice.choose(views, Sites(of_row, rows.tamed, unit), folds, sample, n_jobs)
    return Blend(distinct, sites, folds, views, setting)


def _can_learn(examples: Examples, n_sites: int, width: int) -> bool:
    """A handful of points cannot tell apart more features than there are points."""
    enough_sites = n_sites >= max(2, min(width, _ALWAYS_ENOUGH_SITES))
    return enough_sites and len(examples) >= _FEWEST_EXAMPLES and examples.varies


def _learn_lenses(
    plain: Warp,
    features: np.ndarray,
    examples: Examples,
    folds: np.ndarray,
    rng: np.random.Generator,
    report: Report,
) -> list[Lens]:
    """Learn one lens without each fold. A lone one sees too many rows to fit their noise."""
    count, lenses = int(folds.max()) + 1, []
    # The matrices are too small for threads to pay, and rounding must not depend on them.
    with _thread_pools().limit(limits=1, user_api="blas"):
        for fold in range(count):
            report(f"learning metric {fold + 1} of {count}")
            seen = examples.take(folds != fold) if count > 1 else examples
            lenses.append(learn(plain, features, seen, rng))
    return lenses


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()
