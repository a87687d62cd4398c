"""The feature matrix: each column's encoding, followed by the effects that base models learned.

An *effect* is what one column of categories or text adds to the GAM's scores. As features, the
effects let trees and kernels use thousands of levels and words at the cost of a few dimensions.
They also make every score a function of the features alone.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from kstarnn._auto.encoding.encoders import Encoding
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

    def __call__(self, columns: Sequence[Column]) -> np.ndarray:
        encoded = self.encoding.encode(columns)
        if not self.effects:
            return encoded
        return np.hstack([encoded, *(effect(columns) for effect in self.effects)])

    @property
    def n_features(self) -> int:
        return len(self.column_of_feature)

    @cached_property
    def column_of_feature(self) -> np.ndarray:
        of_effects = [np.full(effect.n_features, effect.column) for effect in self.effects]
        return np.concatenate([self.encoding.column_of_feature, *of_effects])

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
        return np.setdiff1d(np.arange(self.n_features), replaced)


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


def is_free_text(effect: Effect, encoding: Encoding) -> bool:
    """Whether a column has words, and values too rare for a target encoding.

    Only such an effect enters the kernel. Where values recur, a level's cross-fitted effect has
    one value in each fold. A held-out row would then lie nearest to the rows of its own fold, which
    its base models have not seen either, and the neighbors would look more useful than they are.
    """
    return effect.reads_words and not encoding.encoders[effect.column].target_encoding.size
