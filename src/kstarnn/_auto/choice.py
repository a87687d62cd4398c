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
from kstarnn._auto.guides.shares import LARGEST_SHARE, fit_shares
from kstarnn._auto.inquiry import held_out
from kstarnn._auto.steering.helm import Helm
from kstarnn._auto.steering.state import Shares, Steering
from kstarnn._auto.view import Setting, View
from kstarnn._runtime.threads import map_tasks

# Each is two short of a whole number of vectors. Doubling costs three or four times as much.
SIZES = (30, 62, 126)
UNTUNED = Setting(size=62, ratio=2.0, kstar_share=0.2)
_KRIGED = Setting(size=SIZES[0], ratio=2.0, kstar_share=0.0)
# Where the guide alone gives the estimate, the neighbours are only evidence. For that k* serves
# better than kriging: its weights are positive, and cost less.
_AS_EVIDENCE = Setting(size=SIZES[0], ratio=1.0, kstar_share=1.0)
MOST_JUDGES = 8000

_GUIDED, _UNGUIDED = Shares(0.5, 0.5), Shares(0, 1)
_AVERAGING = 1.4  # About how much more a mean of the folds is worth.
_WIDE = 32  # With more coordinates, a longer shortlist costs more.


class _Prices(NamedTuple):
    """The share by which each thing must lower the error."""

    doubling: float
    residual_view: float
    searching: float  # In place of a classifier's guide alone, which needs no search.


_FEW_ROWS, _MANY_ROWS = _Prices(0.004, 0, -np.inf), _Prices(0.012, 0.004, 0.003)


class _Outcome(NamedTuple):
    setting: Setting
    shares: Shares
    error: float  # A logarithm.


def choose(
    blend: Blend, residual: View | None, steering: Steering, judges: Examples, few: bool
) -> tuple[Blend, Steering]:
    """Settle a blend by `judges`, each heard through a view that has not learned from it."""
    jury, prices = _Jury(blend, steering, judges), _FEW_ROWS if few else _MANY_ROWS
    best = jury.hear(_KRIGED)
    for size in SIZES[1:]:
        longer = jury.hear(best.setting._replace(size=size))
        price = prices.doubling * max(1, blend.views[0].points.shape[1] / _WIDE) ** 0.5
        if longer.error > best.error - price:
            break
        best = longer
    if residual is not None:
        both = jury.add(best, residual)
        best = both if both.error < best.error - prices.residual_view else best
    if steering.guide and isinstance(steering.link, ClassLink):
        alone = jury.judge(_AS_EVIDENCE, [steering.scores[judges.rows]], [1.0])
        best = alone if best.error > alone.error - prices.searching else best
    lens = residual.lens if residual and best.shares.residual else None
    lone = isinstance(steering.link, ClassLink) and not (few or judges.forward)
    shares = _for_new_rows(best.shares) if lone else best.shares
    steering = replace(steering, shares=shares, residual_lens=lens)
    return replace(blend, setting=best.setting), steering


def _for_new_rows(shares: Shares) -> Shares:
    """They get the mean of the folds' guides, whose odds are surer than those judged."""
    guide, neighbors = _AVERAGING * shares.guide, shares.neighbors
    scale = (shares.guide + neighbors) / (guide + neighbors or 1)
    return shares._replace(guide=min(scale * guide, LARGEST_SHARE), neighbors=scale * neighbors)


class _Jury:
    """Some training rows, each predicted without itself."""

    def __init__(self, blend: Blend, steering: Steering, judges: Examples) -> None:
        self.blend, self.link, self.weights = blend, steering.link, judges.weights
        self.outcomes = self.link.outcomes(judges.targets[judges.rows])
        self.prior = _GUIDED if steering.guide else _UNGUIDED
        self.helm = Helm(steering, blend.unique.without(judges.rows), blend.features)
        self.tasks = held_out(self.helm.unique, blend.folds, blend.n_jobs)
        self.order = np.argsort(np.concatenate([np.asarray(one.chosen) for _, one in self.tasks]))

    def hear(self, setting: Setting) -> _Outcome:
        return self.judge(setting, self._signals(setting, None), self.prior[:-1])

    def add(self, outcome: _Outcome, residual: View) -> _Outcome:
        """Keep the other shares in proportion, since a far query has only those."""
        *signals, errors = self._signals(outcome.setting, residual)
        others = np.array(outcome.shares[:-1])
        both = self.judge(outcome.setting, [np.tensordot(others, signals, 1), errors], [1, 0.5])
        scaled = np.minimum(others * both.shares[0], LARGEST_SHARE)
        # Kriging's own share is 1. A judge shows less, since its neighbours' guides have seen it.
        share = (both.shares[1] + 1) / 2
        return both._replace(shares=Shares(*np.append(scaled, share).tolist()))

    def judge(
        self, setting: Setting, signals: list[np.ndarray], prior: Sequence[float]
    ) -> _Outcome:
        shares, loss = fit_shares(self.link, signals, prior, self.outcomes, self.weights)
        return _Outcome(setting, Shares(*shares.tolist()), self.link.log_error(loss))

    def _signals(self, setting: Setting, residual: View | None) -> list[np.ndarray]:
        steering = self.helm.steering
        trial = replace(self.blend, setting=setting, steering=steering, residual_view=residual)
        parts = map_tasks(
            lambda task: self.helm.signals(trial.consult_held_out(*task)), self.tasks, trial.n_jobs
        )
        return [np.vstack(part)[self.order] for part in zip(*parts, strict=True)]
