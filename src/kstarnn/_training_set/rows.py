"""The training set: targets, weights and groups, and which rows can be held out."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike

from kstarnn._training_set.coding import ClassCoding, Coding
from kstarnn._training_set.labels import code_groups
from kstarnn._weights.blocks import Targets
from kstarnn._weights.checks import check_row_weights


class Given(NamedTuple):
    """What comes beside X, as the user gave it."""

    y: Any
    sample_weight: ArrayLike | None = None
    groups: ArrayLike | None = None
    classes: list[np.ndarray] | None = None  # To list for each output, though no row has them.

    def targets(self, coding: Coding, count: int) -> Targets:
        """Encode y, which must have `count` rows."""
        targets = coding.encode(self.y)
        if targets.shape[0] != count:
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {count} rows and y has "
                f"{targets.shape[0]}."
            )
        return targets


@dataclass(frozen=True)
class TrainingSet:
    """One entry for each training row. None stands for ones, or for no groups or names."""

    coding: Any  # A `Coding`: the kind that the estimator asks for.
    targets: Targets
    weights: np.ndarray | None = None  # `sample_weight` times any class weight.
    groups: np.ndarray | None = None  # int32 codes from 0
    names: Any = None  # The index of a pandas frame.
    sample_weights: np.ndarray | None = None  # As the user gave them.
    group_labels: np.ndarray | None = None  # For each code.

    @classmethod
    def read(cls, X: Any, count: int, given: Given, coding: Any, class_weight: Any) -> Self:
        """Check what came with the `count` rows of X."""
        if given.classes is not None:
            coding = coding.including(given.classes, "classes")
        targets = given.targets(coding, count)
        weights = own = check_row_weights(given.sample_weight, count)
        labels, codes = code_groups(given.groups, count)
        if isinstance(coding, ClassCoding):
            weights = coding.weigh(class_weight, targets, own)
        names = X.index if nw.dependencies.is_pandas_like_dataframe(X) else None
        return cls(coding, targets, weights, codes, names, own, labels)

    def __len__(self) -> int:
        return self.targets.shape[0]

    @property
    def width(self) -> int:
        """The columns of the targets: one for each output, or for each class."""
        return self.targets.shape[1]

    @property
    def usable(self) -> np.ndarray:
        """The positions of the rows that have a positive weight."""
        return np.arange(len(self)) if self.weights is None else np.flatnonzero(self.weights)

    @property
    def can_hold_out(self) -> bool:
        """Whether leaving out any row, with its group, leaves something to predict from."""
        units = self.usable if self.groups is None else self.groups[self.usable]
        return bool((units != units[0]).any())

    @property
    def testable(self) -> np.ndarray:
        """The rows whose held-out errors count. A class weight has no say in that."""
        given = self.sample_weights
        rows = np.arange(len(self)) if given is None else np.flatnonzero(given)
        return rows if self.can_hold_out else rows[:0]

    def check_can_hold_out(self) -> None:
        if not self.can_hold_out:
            unit = "row" if self.groups is None else "group"
            raise ValueError(f"The model has one training {unit}, so none can be left out.")

    def sample_weights_of(self, rows: np.ndarray) -> np.ndarray:
        return np.ones(len(rows)) if self.sample_weights is None else self.sample_weights[rows]
