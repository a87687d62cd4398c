"""Joining the stacked tree models into one forest, which bins a row once and stores compactly."""

from collections.abc import Sequence

import numpy as np

from kstarnn._auto.base_models.trees.binning import Bins
from kstarnn._auto.base_models.trees.forest import Forest, Trees


def merge_forests(forests: Sequence[Forest], coefficients: np.ndarray) -> Forest:
    """Return the sum of the forests, each times its row of `coefficients`.

    They must have the same bins. Leaf values are rounded to eight bits, which keeps the
    model file small. Each moves by under 1% of its tree's largest, and the errors of trees cancel.
    """
    all_trees = []
    for forest, of_scores in zip(forests, coefficients, strict=True):
        for trees in forest.outputs:
            if len(trees.values) and (coefficient := of_scores[trees.first_score]):
                values = dequantize(*quantize(trees.values * np.float32(coefficient)))
                all_trees.append(trees._replace(values=values))
    intercept = (coefficients * [forest.intercept for forest in forests]).sum(axis=0)
    return Forest(intercept, *_without_unused_features(forests[0].bins, all_trees))


def quantize(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return int8 leaves, and each tree's exponent: a value is its leaf times 2^exponent.

    The order of a tree's leaves is kept, and quantizing a second time changes nothing.
    """
    largest = np.abs(values).max(axis=(1, 2), initial=2.0**-100).astype(np.float64)
    exponents = np.ceil(np.log2(largest / 127)).astype(np.int8)
    return np.ldexp(values, -exponents[:, None, None]).round().astype(np.int8), exponents


def dequantize(leaves: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    return np.ldexp(leaves.astype(np.float32), exponents[:, None, None])


def _without_unused_features(bins: Bins, all_trees: list[Trees]) -> tuple[Bins, list[Trees]]:
    is_used = np.zeros(len(bins.features), bool)
    for trees in all_trees:
        is_used[trees.features] = True
    positions = (np.cumsum(is_used) - 1).astype(np.int32)
    renumbered = [trees._replace(features=positions[trees.features]) for trees in all_trees]
    return bins.take(np.flatnonzero(is_used)), renumbered
