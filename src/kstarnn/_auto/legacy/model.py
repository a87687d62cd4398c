"""What a model of format 1 or 2 holds beyond a `StackedModel`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kstarnn._auto.exact_match import ExactMatch
from kstarnn._auto.local.index import KernelIndex
from kstarnn._auto.model import StackedModel
from kstarnn._columns.column import Column
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._training_set.row_hashes import hash_rows, table_points


@dataclass(frozen=True)
class LegacyModel(StackedModel):
    """Its kriging weights are mixed with k*-NN weights.

    With no `coefficients`, as in every file of format 1, the prediction is their weighted sum.
    """

    ratio: float
    kstar_share: float
    score_index: KernelIndex | None  # Its points are the base scores. Format 2 alone has it.


@dataclass(frozen=True)
class LegacyExactMatch(ExactMatch):
    """Format 2 stored no hash of the whole row.

    It has a hash of all columns but the identifiers, and some features that cover numeric ones.
    A query must match both.
    """

    features: np.ndarray

    def keys_of(
        self, schema: FrameSchema, columns: Sequence[Column], features: np.ndarray
    ) -> np.ndarray:
        return join_keys(hash_rows(table_points(schema, columns)), features[:, self.features])


def join_keys(row_hashes: np.ndarray, features: np.ndarray) -> np.ndarray:
    return row_hashes * np.uint64(3) + hash_rows(features)
