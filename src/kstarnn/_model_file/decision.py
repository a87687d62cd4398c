"""The rule that turns a classifier's probabilities into one predicted class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class DecisionRule:
    """The class of interest, as text, and the probability from which it is predicted.

    Without a `threshold`, the most probable class is predicted. `miss_cost` is set only if the
    threshold was derived from it.
    """

    positive: str | None = None
    threshold: float | None = None
    miss_cost: float | None = None

    def __post_init__(self) -> None:
        if self.threshold is not None and not (self.positive and 0 < self.threshold < 1):
            raise ValueError("a threshold needs a positive class, and must lie between 0 and 1")

    def position(self, labels: Sequence[str]) -> int | None:
        """Return the position of the positive class among `labels`, if it is there."""
        return labels.index(self.positive) if self.positive in labels else None

    def choose(self, probabilities: NDArray[np.float64], labels: Sequence[str]) -> NDArray[np.intp]:
        """Return each row's predicted class, as a position in `labels`, which name the columns.

        A row below the threshold gets the most probable of the other classes.
        """
        positive = self.position(labels)
        if self.threshold is None or positive is None:
            return probabilities.argmax(axis=1)
        others = np.where(np.arange(len(labels)) == positive, -1.0, probabilities)
        reaches_threshold = probabilities[:, positive] >= self.threshold
        return np.where(reaches_threshold, positive, others.argmax(axis=1))
