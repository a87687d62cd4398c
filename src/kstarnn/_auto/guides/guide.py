"""The guides together: one score for each row, from its features."""

from typing import NamedTuple

import numpy as np

from kstarnn._auto.guides.additive import Additive
from kstarnn._auto.guides.forest import Forest


class Guide(NamedTuple):
    """Each part is the mean of its fits to the folds. The trees' values include their share."""

    additive: Additive
    additive_share: float
    forest: Forest | None

    def scores(self, features: np.ndarray) -> np.ndarray:
        scores = self.additive_share * self.additive.scores(features)
        if self.forest is not None:
            scores += self.forest.trees(self.forest.bins(features), scores.shape[1])
        return scores
