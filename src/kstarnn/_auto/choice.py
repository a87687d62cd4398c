"""Choosing the shortlist's size, the k* ratio and the k* share, by out-of-fold loss."""

from collections.abc import Sequence

import numpy as np

from kstarnn._auto.examples import Examples
from kstarnn._auto.inquiry import Inquiry, held_out
from kstarnn._auto.view import Setting, Shortlist, View
from kstarnn._runtime.threads import map_tasks
from kstarnn._training_set.sites import Sites

# Each is two short of a whole number of vectors. Doubling costs three or four times as much,
# so it must lower the squared error by `_WORTHWHILE`: on a small table, and on a larger one.
SIZES = (30, 62, 126)
_WORTHWHILE = (0.01, 0.1)
# Distances are about 1, so these go from nearly equal weights to the nearest site alone.
RATIOS = 2.0 ** np.arange(-2, 8)
SHARES = np.arange(11) / 10
SAMPLE = 2048

UNTUNED = Setting(size=62, ratio=2.0, kstar_share=0.2)


def choose(
    views: Sequence[View],
    features: np.ndarray,
    sites: Sites,
    folds: np.ndarray,
    sample: Examples,
    n_jobs: int | None,
) -> Setting:
    """Return the setting that predicts `sample` best. `features` are those of the sites."""

    def start(task: tuple[int, Inquiry]) -> _Trial:
        view, inquiry = views[task[0]], task[1]
        found = view.shortlist(features[inquiry.own], max(SIZES), inquiry)
        return _Trial(view, found, sample.take(np.asarray(inquiry.chosen)))

    trials = map_tasks(start, held_out(sites.without(sample.rows), folds, n_jobs), n_jobs)
    size, kriged = _choose_size(trials, _WORTHWHILE[len(views) == 1], n_jobs)
    losses = np.array([_mixed_losses(trials, kriged, size, ratio) for ratio in RATIOS])
    # A vast tie needs good k* weights even when they have no share, so those break ties.
    ratio, share = np.unravel_index(np.argmin(losses + 1e-6 * losses[:, -1:]), losses.shape)
    return Setting(size, float(RATIOS[ratio]), float(SHARES[share]))


class _Trial:
    """One view, and rows that it has not learned from."""

    def __init__(self, view: View, longest: Shortlist, examples: Examples) -> None:
        self.view, self.shortlists = view, _nested(longest)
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


def _choose_size(
    trials: Sequence[_Trial], worthwhile: float, n_jobs: int | None
) -> tuple[int, np.ndarray]:
    """Lengthen the shortlist for as long as that pays. Return the size and its residuals."""
    best = SIZES[0], _kriged_residuals(trials, SIZES[0], n_jobs)
    for size in SIZES[1:]:
        residuals = _kriged_residuals(trials, size, n_jobs)
        gain = 1 - residuals @ residuals / (best[1] @ best[1] + 1e-300)
        if gain > worthwhile:
            best = size, residuals
        elif gain < worthwhile / 2:
            break
    return best


def _kriged_residuals(trials: Sequence[_Trial], size: int, n_jobs: int | None) -> np.ndarray:
    return np.concatenate(map_tasks(lambda trial: trial.kriged_residuals(size), trials, n_jobs))


def _mixed_losses(
    trials: Sequence[_Trial], kriged: np.ndarray, size: int, ratio: float
) -> np.ndarray:
    change = np.concatenate([trial.kstar_residuals(size, ratio) for trial in trials]) - kriged
    return kriged @ kriged + 2 * SHARES * (kriged @ change) + SHARES**2 * (change @ change)
