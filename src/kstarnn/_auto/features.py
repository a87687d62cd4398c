"""The feature matrix: each column's encoding, followed by the effects that base models learned.

An *effect* is what one column of categories or text adds to the GAM's scores. As features, the
effects let trees and kernels use thousands of levels and words at the cost of a few dimensions.
They also make every score a function of the features alone.

With `extra_models`, each column's *reference* comes last. See `given_tables/store.py`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from kstarnn._auto.encoding.encoders import Encoding
from kstarnn._auto.given_tables.store import NumberedRows, TableStore
from kstarnn._columns.column import Column


class Effect(Protocol):
    """Features that a base model derives from one column."""

    @property
    def column(self) -> int: ...

    @property
    def n_features(self) -> int: ...

    @property
    def reads_words(self) -> bool: ...

    def __call__(self, columns: Sequence[Column]) -> np.ndarray: ...


@dataclass(frozen=True)
class FeatureMap:
    """Turns columns into features."""

    encoding: Encoding
    effects: Sequence[Effect] = ()
    store: TableStore | None = None  # Only with `extra_models`.

    def __call__(self, columns: Sequence[Column], given: NumberedRows | None = None) -> np.ndarray:
        """If there is a `store`, `given` must be the same rows in it."""
        parts = [self.encoding.encode(columns), *(effect(columns) for effect in self.effects)]
        if self.store is not None:
            assert given is not None
            parts.append(self.store.references(given.numbers))
        return np.hstack(parts) if len(parts) > 1 else parts[0]

    @property
    def n_features(self) -> int:
        return len(self.column_of_feature)

    @cached_property
    def column_of_feature(self) -> np.ndarray:
        of_effects = [np.full(effect.n_features, effect.column) for effect in self.effects]
        of_references = np.arange(0 if self.store is None else self.store.width)
        return np.concatenate([self.encoding.column_of_feature, *of_effects, of_references])

    @property
    def n_quantities(self) -> int:
        """How many of the first features are quantities. The rest are references."""
        return self.n_features - (0 if self.store is None else self.store.width)

    @property
    def n_kernel_features(self) -> int:
        """How many of the first features a kernel uses: the encoding, and effects of free text."""
        texts = [effect for effect in self.effects if is_free_text(effect, self.encoding)]
        return self.encoding.n_features + sum(effect.n_features for effect in texts)

    @property
    def base_model_features(self) -> np.ndarray:
        """All features but the categories' target encodings, which the effects improve on."""
        encoding = self.encoding
        replaced = np.flatnonzero(encoding.is_target_encoded & encoding.is_categorical)
        return np.setdiff1d(np.arange(self.n_quantities), replaced)


class Inputs(NamedTuple):
    """The training rows' columns and features. Features learned from targets are cross-fitted."""

    columns: Sequence[Column]
    feature_map: FeatureMap
    features: np.ndarray

    def with_effects(self, effects: Sequence[Effect], values: np.ndarray) -> "Inputs":
        if not effects:
            return self
        feature_map = replace(self.feature_map, effects=[*self.feature_map.effects, *effects])
        return Inputs(self.columns, feature_map, np.hstack([self.features, values]))

    def with_references(self, store: TableStore) -> "Inputs":
        if self.feature_map.store is store:
            return self
        features = np.hstack([self.features, store.references(np.arange(len(self.features)))])
        return Inputs(self.columns, replace(self.feature_map, store=store), features)


def is_free_text(effect: Effect, encoding: Encoding) -> bool:
    """Whether a column has words, and values too rare for a target encoding.

    Only such an effect enters the kernel. Where values recur, a level's cross-fitted effect has
    one value in each fold. A held-out row would then lie nearest to the rows of its own fold, which
    its base models have not seen either, and the neighbors would look more useful than they are.
    """
    return effect.reads_words and not encoding.encoders[effect.column].target_encoding.size
