"""Choosing each signal's share of the estimate, and dropping a view that does not pay."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kstarnn._auto.blend import Blend
from kstarnn._auto.examples import Examples
from kstarnn._auto.guides.shares import fit_shares
from kstarnn._auto.inquiry import held_out
from kstarnn._auto.steering.helm import Helm
from kstarnn._auto.steering.state import Shares
from kstarnn._auto.view import View
from kstarnn._runtime.threads import map_tasks

_SAMPLE = 12_000
_GUIDED, _UNGUIDED = Shares(0.5, 0.5, 0, 0), Shares(0, 1, 0, 0)
# The residual view nearly doubles the time of a prediction. It must gain this much in each row's
# log-likelihood, which for a regressor is the share by which the error falls.
_WORTHWHILE = 0.004


def choose_shares(
    blend: Blend, residual: Sequence[View], judges: Examples, rng: np.random.Generator
) -> Blend:
    """Return `blend` with the shares that predict `judges` best, and perhaps the residual view."""
    steering, sample = blend.steering, judges.sample(_SAMPLE, rng)
    assert steering is not None
    trial = replace(blend, residual_view=residual[0] if residual else None)
    sites = blend.sites.without(sample.rows)
    helm, tasks = Helm(steering, sites), held_out(sites, blend.folds, blend.n_jobs)
    parts = map_tasks(lambda task: helm.signals(trial.consult_held_out(*task)), tasks, blend.n_jobs)
    order = np.argsort(np.concatenate([np.asarray(inquiry.chosen) for _, inquiry in tasks]))
    signals = [np.vstack(part)[order] for part in zip(*parts, strict=True)]
    truth = steering.link.outcomes(sample.targets[sample.rows]), sample.weights
    prior = _GUIDED if steering.guide else _UNGUIDED
    without = fit_shares(steering.link, signals[:-1], prior[:-1], *truth)
    if residual:
        best = fit_shares(steering.link, signals, prior, *truth)
        if best.loss < without.loss - _WORTHWHILE:
            shares, lens = Shares(*best.shares.tolist()), residual[0].lens
            return replace(trial, steering=replace(steering, shares=shares, residual_lens=lens))
    shares = Shares(*np.append(without.shares, 0).tolist())
    return replace(blend, steering=replace(steering, shares=shares))
