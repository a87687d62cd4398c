"""Joining the stacked tree models into one forest, which bins a row once and stores compactly."""

from collections.abc import Sequence

import numpy as np

from kstarnn._auto.base_models.trees.binning import Bins
from kstarnn._auto.base_models.trees.forest import Forest, Trees, dequantize, quantize


def merge_forests(forests: Sequence[Forest], coefficients: np.ndarray) -> Forest:
    """Return the sum of the forests, each times its row of `coefficients`.

    They must have the same bins. Leaf values are rounded here, once, so that predictions, Shapley
    values and the model file all have the same trees.
    """
    all_trees = []
    for forest, of_scores in zip(forests, coefficients, strict=True):
        for trees in forest.outputs:
            if len(trees.values) and (coefficient := of_scores[trees.first_score]):
                values = dequantize(*quantize(trees.values * np.float32(coefficient)))
                all_trees.append(trees._replace(values=values))
    intercept = (coefficients * [forest.intercept for forest in forests]).sum(axis=0)
    return Forest(intercept, *_without_unused_features(forests[0].bins, all_trees))


def _without_unused_features(bins: Bins, all_trees: list[Trees]) -> tuple[Bins, list[Trees]]:
    is_used = np.zeros(len(bins.features), bool)
    for trees in all_trees:
        is_used[trees.features] = True
    positions = (np.cumsum(is_used) - 1).astype(np.int32)
    renumbered = [trees._replace(features=positions[trees.features]) for trees in all_trees]
    return bins.take(np.flatnonzero(is_used)), renumbered
