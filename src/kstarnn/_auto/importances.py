"""How much each input column moves the predictions.

The metrics' own scales would mislead: a strong, straight trend needs no near neighbours.
"""

from collections.abc import Sequence

import numpy as np

from kstarnn._auto.blend import Blend
from kstarnn._auto.choice import SIZES
from kstarnn._auto.encoding.encoders import Encoder
from kstarnn._auto.examples import Examples
from kstarnn._runtime.threads import run_tasks

_PROBES, _WIDE_PROBES, _WIDE = 512, 96, 200  # A table of so many features gets fewer.
# Each column costs a prediction of every probe. The rest keep their share of the metrics.
_MOST_SHUFFLED = 64


def column_importances(encoders: Sequence[Encoder], blend: Blend, n_jobs: int | None) -> np.ndarray:
    """Return each column's share of the squared change in prediction when it is shuffled."""
    owners = np.repeat(np.arange(len(encoders)), [encoder.width for encoder in encoders])
    if not owners.size:
        return np.full(len(encoders), 1 / len(encoders))
    rows = blend.sites.rows
    examples = Examples.of(rows.targets, rows.weights, None)
    chances = examples.weights / examples.weights.sum()
    shape = (2, _PROBES if len(owners) < _WIDE else _WIDE_PROBES)
    pairs = blend.sites.of_row[np.random.default_rng(0).choice(examples.rows, shape, p=chances)]
    shares = np.bincount(owners, _distance_shares(blend, pairs)[: len(owners)], len(encoders))
    leading = np.argsort(-shares, kind="stable")[:_MOST_SHUFFLED]
    own, other = blend.features[pairs]
    before, changes = _predict(blend, own), np.zeros(len(leading))

    def shuffle(at: int) -> None:
        after = _predict(blend, np.where(owners == leading[at], other, own))
        changes[at] = np.square((after - before) / examples.spread).sum()

    run_tasks(shuffle, range(len(leading)), n_jobs)
    if changes.any():
        shares[leading] = changes / changes.sum() * shares[leading].sum()
    return shares / shares.sum()


def _distance_shares(blend: Blend, pairs: np.ndarray) -> np.ndarray:
    """Return each feature's part in the squared distance between pairs of sites."""
    shares = []
    for view in blend.views:
        mixed = 1 + np.square(view.lens.metric.mixtures).sum(axis=1)
        gaps = np.subtract(*view.points[pairs])[:, : len(mixed)]
        squares = np.square(gaps).sum(axis=0) * mixed + 1e-300
        shares.append(squares / squares.sum())
    return np.mean(shares, axis=0)


def _predict(blend: Blend, features: np.ndarray) -> np.ndarray:
    """Predict cheaply: from the shortest shortlist, with each view taking some of the rows."""
    sites, parts = blend.sites, np.array_split(features, len(blend.views))
    blocks = (
        view.weigh(view.shortlist(part, min(SIZES), sites), blend.setting)
        for view, part in zip(blend.views, parts, strict=True)
    )
    return np.vstack([block.average(sites.mean_targets) for block in blocks])
