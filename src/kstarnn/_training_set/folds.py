"""Assigning rows to cross-validation folds, and to periods of time. Nothing here is compiled."""

import numpy as np


def assign_folds(
    groups: np.ndarray, n_folds: int, rng: np.random.Generator, classes: np.ndarray | None = None
) -> np.ndarray:
    """Return each row's fold, with every group kept whole.

    `groups` numbers the groups from 0. Groups are shuffled, ordered by class and then by falling
    size, and given to the folds in turn. That stratifies the folds and evens out their sizes.
    """
    sizes = np.bincount(groups)
    order = rng.permutation(len(sizes))
    strata = np.zeros(len(sizes))
    if classes is not None:
        strata = np.round(np.bincount(groups, classes) / sizes)
    order = order[np.lexsort((-sizes[order], strata[order]))]
    return (np.argsort(order) % n_folds)[groups]
