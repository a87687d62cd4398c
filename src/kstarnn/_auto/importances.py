"""How much each input column counts in the learned metrics."""

from collections.abc import Sequence

import numpy as np

from kstarnn._auto.blend import Blend
from kstarnn._auto.encoding import Encoder

_SAMPLE = 20_000


def column_importances(encoders: Sequence[Encoder], blend: Blend) -> np.ndarray:
    """Return each column's share of the squared distance between two rows, averaged over views."""
    owners = np.repeat(np.arange(len(encoders)), [encoder.width for encoder in encoders])
    if not owners.size:
        return np.full(len(encoders), 1 / len(encoders))
    usable = blend.sites.of_row[blend.sites.weights > 0]
    sample, shares = usable[:: 1 + len(usable) // _SAMPLE], np.zeros(len(encoders))
    for view in blend.views:
        mixed = 1 + (view.lens.metric.mixtures**2).sum(axis=1)
        spread = view.points[sample, : len(owners)].var(axis=0) * mixed + 1e-300
        shares += np.bincount(owners, spread / spread.sum(), len(encoders))
    return shares / shares.sum()
