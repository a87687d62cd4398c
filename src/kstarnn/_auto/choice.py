"""Choosing the views, their weighting and the shares, by the error of the whole estimate.

Whatever costs time in each prediction must lower the held-out error by enough to pay for it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kstarnn._auto.blend import Blend
from kstarnn._auto.examples import Examples
from kstarnn._auto.guides.link import ClassLink
from kstarnn._auto.guides.shares import fit_shares
from kstarnn._auto.inquiry import held_out
from kstarnn._auto.steering.helm import Helm
from kstarnn._auto.steering.state import Shares, Steering
from kstarnn._auto.view import Setting, View
from kstarnn._runtime.threads import map_tasks

# Each is two short of a whole number of vectors. Doubling costs three or four times as much.
SIZES = (30, 62, 126)
# Distances are about 1, so these go from nearly equal weights to a few sites.
RATIOS = (0.5, 4.0)
UNTUNED = Setting(size=62, ratio=2.0, kstar_share=0.2)
MOST_JUDGES = 8000

_GUIDED, _UNGUIDED = Shares(0.5, 0.5, 0), Shares(0, 1, 0)
_WIDE = 32  # With more coordinates, a longer shortlist costs in proportion to them.


class _Prices(NamedTuple):
    """The share by which each thing must lower the error. Below zero, it is the safer bet."""

    doubling: float
    kriging: float  # In place of the k* weights.
    searching: float  # In place of a classifier's guide alone, which needs no search.


_FEW_ROWS, _MANY_ROWS = _Prices(0.004, -0.01, -np.inf), _Prices(0.02, 0.001, 0.003)


class _Outcome(NamedTuple):
    blend: Blend
    shares: Shares
    error: float  # A logarithm.


def choose(
    blend: Blend, options: Sequence[Sequence[View]], steering: Steering, judges: Examples
) -> tuple[Blend, Shares]:
    """Give `blend` the best of the `options` of views, which have not learned from `judges`."""
    jury, start = _Jury(blend, steering, judges), Setting(SIZES[0], UNTUNED.ratio, 0.0)
    best = _least([jury.hear(views, start) for views in options])
    views, prices = best.blend.views, _FEW_ROWS if len(options[0]) > 1 else _MANY_ROWS
    price = prices.doubling * max(1, views[0].points.shape[1] / _WIDE)
    plain = _least([jury.hear(views, Setting(SIZES[0], ratio, 1.0)) for ratio in RATIOS])
    for size in SIZES[1:]:
        longer = jury.hear(views, start._replace(size=size))
        if longer.error > best.error - price:
            break
        best = longer
    if best.error > plain.error - prices.kriging:
        best = plain
    if steering.guide and isinstance(steering.link, ClassLink):
        alone = jury.judge(plain.blend, [steering.scores[judges.rows]], [1.0])
        best = alone if best.error > alone.error - prices.searching else best
    return best.blend, best.shares


def _least(outcomes: Sequence[_Outcome]) -> _Outcome:
    return min(outcomes, key=lambda outcome: outcome.error)


class _Jury:
    """Some training rows, each predicted without itself."""

    def __init__(self, blend: Blend, steering: Steering, judges: Examples) -> None:
        self.blend, self.link, self.weights = blend, steering.link, judges.weights
        self.outcomes = self.link.outcomes(judges.targets[judges.rows])
        self.prior = _GUIDED if steering.guide else _UNGUIDED
        self.helm = Helm(steering, blend.sites.without(judges.rows), blend.features)
        self.tasks = held_out(self.helm.sites, blend.folds, blend.n_jobs)
        self.order = np.argsort(np.concatenate([np.asarray(one.chosen) for _, one in self.tasks]))

    def hear(self, views: Sequence[View], setting: Setting) -> _Outcome:
        trial = replace(self.blend, views=views, setting=setting, steering=self.helm.steering)
        parts = map_tasks(
            lambda task: self.helm.signals(trial.consult_held_out(*task)), self.tasks, trial.n_jobs
        )
        signals = [np.vstack(part)[self.order] for part in zip(*parts, strict=True)]
        return self.judge(trial, signals, self.prior)

    def judge(
        self, blend: Blend, signals: Sequence[np.ndarray], prior: Sequence[float]
    ) -> _Outcome:
        shares, loss = fit_shares(self.link, signals, prior, self.outcomes, self.weights)
        return _Outcome(blend, Shares(*shares.tolist()), self.link.log_error(loss))
