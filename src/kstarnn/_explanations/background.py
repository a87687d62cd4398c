"""A few training rows that stand for them all, for contributions to be measured from."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._neighborhoods.source import NeighborSource
from kstarnn._search.contract import Points
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.residuals.widths import usable_features

_RIVALS = 32  # For each place in the sample. More would balance it better, but less at random.
_MOST_CLASSES = 64


class Background(NamedTuple):
    features: Points
    shares: np.ndarray  # They add up to 1.


def draw_background(training: TrainingSet, source: NeighborSource, size: int) -> Background:
    """Return `size` rows. A training set with fewer is repeated, and so counts exactly."""
    rows = training.usable
    weights = np.ones(len(rows)) if training.weights is None else training.weights[rows]
    chances = weights / weights.max()
    chances /= chances.sum()
    if len(rows) <= size:
        chosen = np.arange(size) % len(rows)
        shares = (chances / np.bincount(chosen))[chosen]
    else:
        drawn = np.random.default_rng(0).choice(rows, size * _RIVALS, p=chances)
        rows, places = np.unique(drawn, return_inverse=True)
        chosen, shares = places, np.full(size, 1 / size)
    features = source.find_held_out(rows).features
    if features is None:
        raise ValueError(
            "A model with metric='precomputed' has no columns to credit. Use explain, which "
            "lists the training rows behind a prediction."
        )
    if len(chosen) > size:
        traits = _traits(usable_features(features, len(rows))[chosen], training, rows[chosen])
        chosen = chosen[_balanced(traits, size)]
    return Background(features[chosen], shares)


def _traits(features: np.ndarray, training: TrainingSet, rows: np.ndarray) -> np.ndarray:
    """Return centred values whose means a good sample shares with the whole."""
    targets = training.targets[rows][:, :_MOST_CLASSES]
    targets = targets.toarray() if sparse.issparse(targets) else targets
    targets = targets / np.maximum(np.abs(targets).max(axis=0), np.finfo(np.float64).tiny)
    ranks = [_ranks(column) for column in features.T]
    traits = np.column_stack([targets, *ranks, *np.square(ranks)])
    traits -= traits.mean(axis=0)
    traits /= np.maximum(traits.std(axis=0), 1e-9)
    traits[:, : targets.shape[1]] *= 3  # The base value is what a reader can check.
    return traits


def _ranks(column: np.ndarray) -> np.ndarray:
    """Return ranks from -1 to 1. Ties share one."""
    ordered = np.sort(column)
    return (ordered.searchsorted(column) + ordered.searchsorted(column, "right")) / len(column) - 1


def _balanced(traits: np.ndarray, size: int) -> np.ndarray:
    """Start from a random sample, and swap each row for the rival that best centres the sum.

    A random sample alone would shift every contribution by a tenth of its spread.
    """
    rivals = np.arange(len(traits)).reshape(size, -1)
    chosen = rivals[:, 0].copy()
    total = traits[chosen].sum(axis=0)
    for place in np.tile(np.arange(size), 3):
        totals = total - traits[chosen[place]] + traits[rivals[place]]
        best = np.square(totals).sum(axis=1).argmin()
        chosen[place], total = rivals[place, best], totals[best]
    return chosen
