"""Choosing the shortlist's size, the k* ratio and the k* share, by out-of-fold loss."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kstarnn._auto.examples import Examples
from kstarnn._auto.view import Setting, Shortlist, View
from kstarnn._runtime.threads import run_tasks
from kstarnn._training_set.sites import Sites

# Each is two short of a whole number of vectors. Doubling costs three or four times as much,
# so it must lower the squared error by `_WORTHWHILE`.
SIZES = (30, 62, 126)
_WORTHWHILE = 0.01
# Distances are about 1, so these go from nearly equal weights to the nearest site alone.
RATIOS = 2.0 ** np.arange(-2, 8)
SHARES = np.arange(11) / 10
SAMPLE = 4096

UNTUNED = Setting(size=62, ratio=2.0, kstar_share=0.2)


def choose(
    views: Sequence[View], sites: Sites, folds: np.ndarray, sample: Examples, n_jobs: int | None
) -> tuple[list[View], Setting]:
    """Return the views with their units, and the setting that predicts `sample` best."""
    sites, trials = sites.without(sample.rows), {}

    def start(fold: int) -> None:
        chosen = np.flatnonzero(folds[sample.rows] == fold)
        if chosen.size:
            trials[fold] = _Trial(views[fold], sites, chosen, sample.take(chosen))

    run_tasks(start, range(len(views)), n_jobs)
    ordered = [trials[fold] for fold in sorted(trials)]
    size, kriged = _choose_size(ordered, n_jobs)
    losses = np.array([_mixed_losses(ordered, kriged, size, ratio) for ratio in RATIOS])
    # The guard needs good k* weights even when they have no share, so those break ties.
    ratio, share = np.unravel_index(np.argmin(losses + 1e-6 * losses[:, -1:]), losses.shape)
    scaled = [trials[fold].view if fold in trials else view for fold, view in enumerate(views)]
    return scaled, Setting(size, float(RATIOS[ratio]), float(SHARES[share]))


class _Trial:
    """One view, and rows that it has not learned from."""

    def __init__(self, view: View, sites: Sites, chosen: np.ndarray, examples: Examples) -> None:
        found = view.shortlist_held_out(chosen, max(SIZES), sites)
        block = found.block
        unit = float(np.median(block.sums(block.distances) / block.counts)) or 1.0
        self.view = replace(view, lens=replace(view.lens, unit=unit))
        block = block._replace(distances=block.distances / unit, radius=block.radius / unit)
        self.shortlists = _nested(found._replace(block=block))
        self.examples, self.truth = examples, examples.standardized()

    def kriged_residuals(self, size: int) -> np.ndarray:
        shortlist = self.shortlists[size]
        return self._residuals(size, self.view.kriged(shortlist, shortlist.kstar(UNTUNED.ratio)))

    def kstar_residuals(self, size: int, ratio: float) -> np.ndarray:
        return self._residuals(size, self.shortlists[size].kstar(ratio))

    def _residuals(self, size: int, weights: np.ndarray) -> np.ndarray:
        """Scaled so that their sum of squares is the loss."""
        shortlist, examples = self.shortlists[size], self.examples
        sums = shortlist.block._replace(weights=weights).average(shortlist.sites.mean_targets)
        errors = (sums - examples.center) / examples.spread - self.truth
        return (errors * np.sqrt(examples.weights)[:, None]).ravel()


def _nested(longest: Shortlist) -> dict[int, Shortlist]:
    block = longest.block
    lists = np.split(block.distances, block.indptr[1:-1])
    ranks = np.array(SIZES) - 1
    edges = np.array([np.sort(own)[np.minimum(ranks, len(own) - 1)] for own in lists])
    return {
        size: longest.where(block.distances <= np.repeat(edge, block.counts))
        for size, edge in zip(SIZES, edges.T, strict=True)
    }


def _choose_size(trials: Sequence[_Trial], n_jobs: int | None) -> tuple[int, np.ndarray]:
    """Lengthen the shortlist for as long as that pays. Return the size and its residuals."""
    best = SIZES[0], _kriged_residuals(trials, SIZES[0], n_jobs)
    for size in SIZES[1:]:
        residuals = _kriged_residuals(trials, size, n_jobs)
        gain = 1 - residuals @ residuals / (best[1] @ best[1] + 1e-300)
        if gain > _WORTHWHILE:
            best = size, residuals
        elif gain <= 0:
            break
    return best


def _kriged_residuals(trials: Sequence[_Trial], size: int, n_jobs: int | None) -> np.ndarray:
    found = [np.empty(0)] * len(trials)

    def work(at: int) -> None:
        found[at] = trials[at].kriged_residuals(size)

    run_tasks(work, range(len(trials)), n_jobs)
    return np.concatenate(found)


def _mixed_losses(
    trials: Sequence[_Trial], kriged: np.ndarray, size: int, ratio: float
) -> np.ndarray:
    change = np.concatenate([trial.kstar_residuals(size, ratio) for trial in trials]) - kriged
    return kriged @ kriged + 2 * SHARES * (kriged @ change) + SHARES**2 * (change @ change)
