"""How much each input column moves the predictions.

The metrics' own scales would mislead: a strong, straight trend needs no near neighbours.
"""

from dataclasses import replace

import numpy as np

from kstarnn._auto.blend import Blend
from kstarnn._auto.choice import SIZES
from kstarnn._auto.examples import Examples

# Each column costs a prediction of every probe, so a wide table gets fewer.
_PREDICTIONS, _FEWEST_PROBES, _MOST_PROBES = 16_384, 16, 512


def column_importances(owners: np.ndarray, n_columns: int, blend: Blend) -> np.ndarray:
    """Return each column's share of the squared change in prediction when it is shuffled.

    `owners` has the column of each feature.
    """
    rows = blend.unique.rows
    examples = Examples.of(rows.targets, rows.weights, None)
    chances = examples.weights / examples.weights.sum()
    shape = (2, min(max(_PREDICTIONS // n_columns, _FEWEST_PROBES), _MOST_PROBES))
    pairs = blend.unique.of_row[np.random.default_rng(0).choice(examples.rows, shape, p=chances)]
    own, other = blend.features[pairs]
    cheap = replace(blend, views=blend.views[:1], setting=blend.setting._replace(size=min(SIZES)))
    before, changes = cheap.find(own).predict(rows.targets), np.zeros(n_columns)
    for column in np.unique(owners):
        after = cheap.find(np.where(owners == column, other, own)).predict(rows.targets)
        changes[column] = np.square((after - before) / examples.spread).sum()
    return changes / changes.sum() if changes.any() else np.full(n_columns, 1 / n_columns)
