"""In a table with copies, a query may be one more copy of a training row.

Copies are held out together, so no held-out error shows what an exact match is worth.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._training_set.row_hashes import hash_rows
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints
from kstarnn._weights.blocks import Targets

# If more than this share of the distinct rows match another, a match may well be chance.
_MOST_DISPUTED = 0.005
_MOST_TRUST = 0.98


class Twins(NamedTuple):
    """What makes two rows equal, and how far the equal rows overrule an estimate."""

    features: np.ndarray  # int64 positions of those that no target has shaped
    share: float

    @classmethod
    def learn(cls, values: np.ndarray, features: np.ndarray, rows: TrainingSet) -> "Twins | None":
        if rows.duplicates is None:
            return None
        distinct = np.unique(rows.duplicates, return_index=True)[1]
        disputed = len(distinct) - len(np.unique(hash_rows(values[np.ix_(distinct, features)])))
        copied = len(rows) - len(distinct)
        if disputed > _MOST_DISPUTED * len(distinct):
            return None
        return cls(features, min(copied / (copied + disputed + 1), _MOST_TRUST))


class TwinTable(NamedTuple):
    """The mean targets of each set of equal training rows."""

    twins: Twins
    keys: np.ndarray  # Rising.
    means: Targets

    @classmethod
    def of(cls, twins: Twins, values: np.ndarray, unique: UniquePoints) -> "TwinTable":
        """`values` has the features of each site."""
        used = np.flatnonzero(unique.total_weights[: unique.count])
        keys, found = np.unique(
            hash_rows(values[np.ix_(used, twins.features)]), return_inverse=True
        )
        shares = unique.total_weights[used] / np.bincount(found, unique.total_weights[used])[found]
        members = sparse.csr_array((shares, (found, used)), (len(keys), len(unique.total_weights)))
        return cls(twins, keys, members @ unique.mean_targets)

    def match(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the positions of the rows of `values` that have twins, and the twins' means."""
        keys = hash_rows(values.take(self.twins.features, axis=1))
        places = np.searchsorted(self.keys, keys).clip(0, len(self.keys) - 1)
        matched = np.flatnonzero(self.keys[places] == keys)
        means = self.means[places[matched]]
        return matched, means if isinstance(means, np.ndarray) else means.toarray()
