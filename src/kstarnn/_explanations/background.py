"""The background sample: a few training rows from which Shapley values are measured.

A small random sample has means that differ from those of the training set, which shifts every
contribution. So the sample is balanced. With z_i the standardised targets and feature ranks of row
i, a local search chooses, among random candidates, a sample S that makes this small:

    || sum of z_i over i in S ||^2
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._neighborhoods.source import NeighborSource
from kstarnn._search.contract import Points
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.residuals.widths import usable_features

# More candidates would balance the sample better, but would make it less random.
_CANDIDATES_PER_SLOT = 32
# Only this many target columns are balanced, which bounds the cost when there are many classes.
_MAX_TARGET_COLUMNS = 64


class Background(NamedTuple):
    features: Points
    weights: np.ndarray  # The weight of each row. They sum to 1.


def draw_background(training: TrainingSet, source: NeighborSource, size: int) -> Background:
    """Return `size` rows. A smaller training set is repeated and reweighted, so it is exact."""
    rows = training.usable
    probabilities = _probabilities(training)
    if len(rows) <= size:
        chosen = np.arange(size) % len(rows)
        sample_weights = (probabilities / np.bincount(chosen))[chosen]
    else:
        drawn = np.random.default_rng(0).choice(rows, size * _CANDIDATES_PER_SLOT, p=probabilities)
        rows, positions = np.unique(drawn, return_inverse=True)
        chosen, sample_weights = positions, np.full(size, 1 / size)
    features = source.find_held_out(rows).features
    if features is None:
        raise ValueError(
            "A model with metric='precomputed' or 'nan_euclidean' cannot attribute a prediction "
            "to columns. Use explain, which lists the training rows behind a prediction."
        )
    if len(chosen) > size:
        variables = _balancing_variables(
            usable_features(features, len(rows))[chosen], training, rows[chosen]
        )
        chosen = chosen[balanced_sample(variables, size)]
    return Background(features[chosen], sample_weights)


def systematic_background(training: TrainingSet, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Return up to `size` training rows, and weights for them that sum to 1.

    A larger training set is sorted by its first target, and sampled at even steps of weight.
    """
    rows = training.usable
    probabilities = _probabilities(training)
    if len(rows) <= size:
        return rows, probabilities
    # Ties are broken at random, in case the table's own order has a period.
    tie_breakers = np.random.default_rng(0).random(len(rows))
    order = np.lexsort((tie_breakers, training.coding.compact(training.targets[rows])[:, 0]))
    positions = probabilities[order].cumsum().searchsorted((np.arange(size) + 0.5) / size)
    chosen, counts = np.unique(order[positions], return_counts=True)
    return rows[chosen], counts / size


def _probabilities(training: TrainingSet) -> np.ndarray:
    """Return each usable row's share of the weight."""
    rows = training.usable
    weights = np.ones(len(rows)) if training.weights is None else training.weights[rows]
    scaled = weights / weights.max()
    return scaled / scaled.sum()


def _balancing_variables(
    features: np.ndarray, training: TrainingSet, rows: np.ndarray
) -> np.ndarray:
    """Return the standardised variables whose means the sample should match.

    They are the targets, and each feature's rank and squared rank.
    """
    targets = training.targets[rows][:, :_MAX_TARGET_COLUMNS]
    targets = targets.toarray() if sparse.issparse(targets) else targets
    targets = targets / np.maximum(np.abs(targets).max(axis=0), np.finfo(np.float64).tiny)
    ranks = [_ranks(column) for column in features.T]
    variables = np.column_stack([targets, *ranks, *np.square(ranks)])
    variables -= variables.mean(axis=0)
    variables /= np.maximum(variables.std(axis=0), 1e-9)
    # The targets count for more, because a user can compare the base value with their mean.
    variables[:, : targets.shape[1]] *= 3
    return variables


def _ranks(column: np.ndarray) -> np.ndarray:
    """Return ranks scaled to lie between -1 and 1. Equal values get their mean rank."""
    ordered = np.sort(column)
    return (ordered.searchsorted(column) + ordered.searchsorted(column, "right")) / len(column) - 1


def balanced_sample(variables: np.ndarray, size: int) -> np.ndarray:
    """Return the positions of a balanced sample of `size` rows.

    Each slot in the sample has its own candidates. In three passes over the slots, each takes the
    candidate that brings the sample's sum closest to zero. Without this, sampling error would shift
    every contribution by about a tenth of its spread.
    """
    candidates = np.arange(len(variables)).reshape(size, -1)
    chosen = candidates[:, 0].copy()
    total = variables[chosen].sum(axis=0)
    for slot in np.tile(np.arange(size), 3):
        totals = total - variables[chosen[slot]] + variables[candidates[slot]]
        best = np.square(totals).sum(axis=1).argmin()
        chosen[slot], total = candidates[slot, best], totals[best]
    return chosen
