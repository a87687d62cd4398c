"""The training set: targets, weights and groups, and which rows can be held out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike

from kstarnn._search.contract import Points
from kstarnn._training_set.coding import ClassCoding, Coding
from kstarnn._training_set.duplicates import find_duplicates
from kstarnn._training_set.labels import code_groups
from kstarnn._training_set.outliers import inlier_range
from kstarnn._training_set.row_hashes import RowHashes
from kstarnn._training_set.times import Times, cut_periods, read_times
from kstarnn._weights.blocks import Targets
from kstarnn._weights.checks import check_row_weights


class FitArguments(NamedTuple):
    """What comes beside X, as the user gave it."""

    y: Any
    sample_weight: ArrayLike | None = None
    groups: ArrayLike | None = None
    times: Any = None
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
    """One entry for each training row. None stands for ones, or for what was not given."""

    coding: Any  # A `Coding`: the kind that the estimator asks for.
    targets: Targets
    weights: np.ndarray | None = None  # `sample_weight` times any class weight.
    groups: np.ndarray | None = None  # int32 codes from 0
    names: Any = None  # The index of a pandas frame.
    sample_weights: np.ndarray | None = None  # As the user gave them.
    group_labels: np.ndarray | None = None  # For each code.
    times: Times | None = None
    row_hashes: RowHashes | None = None  # Without them, no rows count as copies.

    @classmethod
    def read(
        cls, X: Any, points: Points, given: FitArguments, coding: Any, class_weight: Any
    ) -> Self:
        """Check what came with X. `points` has its rows as numbers, equal where they are."""
        count = points.shape[0]
        if given.classes is not None:
            coding = coding.including(given.classes, "classes")
        targets = given.targets(coding, count)
        weights = own = check_row_weights(given.sample_weight, count)
        labels, codes = code_groups(given.groups, count)
        if isinstance(coding, ClassCoding):
            weights = coding.weigh(class_weight, targets, own)
        names = X.index if nw.dependencies.is_pandas_like_dataframe(X) else None
        times = None if given.times is None else read_times(given.times, count)
        prints = RowHashes.of(points) if codes is None else None
        return cls(coding, targets, weights, codes, names, own, labels, times, prints)

    def __len__(self) -> int:
        return self.targets.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        """skops cannot store a pandas index."""
        return vars(self) | {"names": None if self.names is None else np.asarray(self.names)}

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

    @cached_property
    def duplicates(self) -> np.ndarray | None:
        """An int32 code that each row shares with its copies, if the table has any."""
        if self.row_hashes is None or not self.row_hashes.may_repeat:
            return None
        return find_duplicates(self.row_hashes, self.coding.compact(self.targets), self.usable)

    @property
    def holdout_groups(self) -> np.ndarray | None:
        """An int32 code for the rows that go out together: groups, or else copies."""
        return self.duplicates if self.groups is None else self.groups

    @cached_property
    def periods(self) -> np.ndarray | None:
        """Each row's period in time, from 0, if there are several."""
        return None if self.times is None else cut_periods(self.times.values, self.usable)

    def visible(self, period: int) -> np.ndarray:
        """Return the weights of the rows from which those of `period` are predicted.

        Those are the earlier rows. If that would leave some row of the period with none, as in
        the first, the later rows join them. A row's own unit is still for the caller to hide.
        """
        assert self.periods is not None
        weights, units = (
            np.ones(len(self)) if self.weights is None else self.weights,
            self.holdout_groups,
        )
        for shown in (self.periods < period, self.periods != period):
            seen = (self.periods if units is None else units)[shown & (weights > 0)]
            own = period if units is None else units[self.periods == period]
            if len(seen) and (seen.min() < seen.max() or not np.any(own == seen[0])):
                return weights * shown
        return weights

    def recent(self, rows: np.ndarray) -> np.ndarray:
        """Keep those of `rows` in the later periods, whose errors are most like the future's."""
        if self.periods is None:
            return rows
        return rows[self.periods[rows] > self.periods.max() // 2]

    @property
    def validation_rows(self) -> np.ndarray:
        """The rows whose held-out errors count. A class weight has no say in that."""
        given = self.sample_weights
        rows = np.arange(len(self)) if given is None else np.flatnonzero(given)
        return self.recent(rows) if self.can_hold_out else rows[:0]

    @property
    def winsorized(self) -> Self:
        """This set with wild targets drawn in to the others. Learn from it, but never predict."""
        if (tame := self.inlier_limits) is None:
            return self
        return replace(self, targets=self.targets.clip(*tame))

    @cached_property
    def inlier_limits(self) -> np.ndarray | None:
        """The least and the greatest tame value of each output, if any target is wild."""
        if not isinstance(self.targets, np.ndarray):
            return None
        own = self.targets if self.weights is None else self.targets[self.usable]
        tame = np.array(list(map(inlier_range, own.T))).T
        return tame if (tame != [own.min(axis=0), own.max(axis=0)]).any() else None

    def check_can_hold_out(self) -> None:
        if not self.can_hold_out:
            unit = "row" if self.groups is None else "group"
            raise ValueError(f"The model has one training {unit}, so none can be left out.")

    def sample_weights_of(self, rows: np.ndarray) -> np.ndarray:
        return np.ones(len(rows)) if self.sample_weights is None else self.sample_weights[rows]
