"""Joining the stacked tree models into one forest, which bins a row once and stores compactly."""

from collections.abc import Sequence

import numpy as np

from kstarnn._auto.base_models.trees.binning import Bins
from kstarnn._auto.base_models.trees.forest import Forest, Trees


def merge_forests(forests: Sequence[Forest], coefficients: np.ndarray) -> Forest:
    """Return the sum of the forests, each times its row of `coefficients`.

    They must have the same bins. Leaf values are rounded to half precision, which halves the
    model file. Each moves by under 0.05%, and the errors of many trees cancel.
    """
    all_trees = []
    for forest, of_scores in zip(forests, coefficients, strict=True):
        for trees in forest.outputs:
            if len(trees.values) and (coefficient := of_scores[trees.first_score]):
                halves, unit = to_half_precision(trees.values * np.float32(coefficient))
                all_trees.append(trees._replace(values=from_half_precision(halves, unit)))
    intercept = (coefficients * [forest.intercept for forest in forests]).sum(axis=0)
    return Forest(intercept, *_without_unused_features(forests[0].bins, all_trees))


def to_half_precision(values: np.ndarray) -> tuple[np.ndarray, float]:
    """Return float16 values and their unit. It is a power of 2, so rounding twice is harmless."""
    unit = 2.0 ** int(np.frexp(np.abs(values).max(initial=1e-30))[1])
    return (values / unit).astype(np.float16), unit


def from_half_precision(halves: np.ndarray, unit: float) -> np.ndarray:
    return halves.astype(np.float32) * np.float32(unit)


def _without_unused_features(bins: Bins, all_trees: list[Trees]) -> tuple[Bins, list[Trees]]:
    is_used = np.zeros(len(bins.features), bool)
    for trees in all_trees:
        is_used[trees.features] = True
    positions = (np.cumsum(is_used) - 1).astype(np.int32)
    renumbered = [trees._replace(features=positions[trees.features]) for trees in all_trees]
    return bins.take(np.flatnonzero(is_used)), renumbered
