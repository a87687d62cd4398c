"""The training set: targets, weights and groups, and which rows can be held out."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike

from kstarnn._search.contract import Points
from kstarnn._training_set.alignment import warn_if_misaligned
from kstarnn._training_set.coding import ClassCoding, Coding
from kstarnn._training_set.duplicates import find_duplicates
from kstarnn._training_set.labels import code_groups
from kstarnn._training_set.outliers import inlier_range
from kstarnn._training_set.row_hashes import RowHashes
from kstarnn._training_set.times import Times, cut_periods, read_times
from kstarnn._weights.blocks import Targets
from kstarnn._weights.checks import check_row_weights


class FitArguments(NamedTuple):
    """The arguments of `fit` other than X, as the user gave them."""

    y: Any
    sample_weight: ArrayLike | None = None
    groups: ArrayLike | None = None
    times: Any = None
    classes: list[np.ndarray] | None = None  # Each output's classes, even those in no row.

    def check_alignment(self, X: Any) -> None:
        """Warn if an argument has the index of X in another order."""
        warn_if_misaligned(X, **self._asdict())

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
    """Everything about the training rows except their coordinates.

    Arrays have one entry for each row. Weights of None stand for ones, and any other None for
    something that was not given.
    """

    coding: Any  # A `Coding`: the kind that the estimator asks for.
    targets: Targets
    weights: np.ndarray | None = None  # `sample_weight` times any class weight.
    groups: np.ndarray | None = None  # int32 codes from 0
    names: Any = None  # The index of a pandas frame.
    sample_weights: np.ndarray | None = None  # As the user gave them.
    group_labels: np.ndarray | None = None  # The user's label for each group code.
    times: Times | None = None
    row_hashes: RowHashes | None = None  # Without them, no rows count as duplicates.
    # Whether the weights are exposures. A huge rate is then a short exposure, and no outlier.
    are_rates: bool = False

    @classmethod
    def read(
        cls, X: Any, points: Points, given: FitArguments, coding: Any, class_weight: Any
    ) -> Self:
        """Validate the arguments of `fit`. `points` holds X as numbers, and is used for hashing."""
        count = points.shape[0]
        given.check_alignment(X)
        if given.classes is not None:
            coding = coding.including(given.classes, "classes")
        targets = given.targets(coding, count)
        weights = sample_weights = check_row_weights(given.sample_weight, count)
        labels, codes = code_groups(given.groups, count)
        if isinstance(coding, ClassCoding):
            weights = coding.weigh(class_weight, targets, sample_weights)
        names = X.index if nw.dependencies.is_pandas_like_dataframe(X) else None
        times = None if given.times is None else read_times(given.times, count)
        row_hashes = RowHashes.of(points) if codes is None else None
        return cls(
            coding, targets, weights, codes, names, sample_weights, labels, times, row_hashes
        )

    def __len__(self) -> int:
        return self.targets.shape[0]

    def __getstate__(self) -> dict[str, Any]:
        """Store the row names as an array, because skops cannot store a pandas index."""
        return vars(self) | {"names": None if self.names is None else np.asarray(self.names)}

    @property
    def width(self) -> int:
        """The number of target columns: one for each output, or for each class."""
        return self.targets.shape[1]

    @property
    def usable(self) -> np.ndarray:
        """The positions of the rows that have a positive weight."""
        return np.arange(len(self)) if self.weights is None else np.flatnonzero(self.weights)

    @property
    def can_hold_out(self) -> bool:
        """Whether leaving out any row, with its group, leaves something to predict from."""
        groups = self.usable if self.groups is None else self.groups[self.usable]
        return bool((groups != groups[0]).any())

    @cached_property
    def duplicates(self) -> np.ndarray | None:
        """An int32 code that each row shares with its duplicates, or None if there are none."""
        if self.row_hashes is None or not self.row_hashes.may_repeat:
            return None
        return find_duplicates(self.row_hashes, self.coding.compact(self.targets), self.usable)

    @property
    def holdout_groups(self) -> np.ndarray | None:
        """An int32 code shared by rows that are held out together: groups, or else duplicates."""
        return self.duplicates if self.groups is None else self.groups

    @cached_property
    def periods(self) -> np.ndarray | None:
        """Each row's period in time, from 0, if there are several."""
        return None if self.times is None else cut_periods(self.times.values, self.usable)

    def visible(self, period: int) -> np.ndarray:
        """Return row weights that are zero except for the rows that may predict those of `period`.

        Those are the rows of earlier periods. If that would leave some row with nothing to be
        predicted from, as in the first period, the later periods are used too, and failing that all
        rows. The caller must still exclude each row's own hold-out group.
        """
        assert self.periods is not None
        weights = np.ones(len(self)) if self.weights is None else self.weights
        groups = self.holdout_groups
        for shown in (self.periods < period, self.periods != period):
            shown_groups = (self.periods if groups is None else groups)[shown & (weights > 0)]
            own_groups = period if groups is None else groups[self.periods == period]
            if len(shown_groups) and (
                shown_groups.min() < shown_groups.max() or not np.any(own_groups == shown_groups[0])
            ):
                return weights * shown
        return weights

    def recent(self, rows: np.ndarray) -> np.ndarray:
        """Keep those of `rows` in the later periods, whose errors are most like the future's."""
        if self.periods is None:
            return rows
        return rows[self.periods[rows] > self.periods.max() // 2]

    @property
    def validation_rows(self) -> np.ndarray:
        """The rows whose held-out errors are scored. Class weights do not affect the choice."""
        given = self.sample_weights
        rows = np.arange(len(self)) if given is None else np.flatnonzero(given)
        return self.recent(rows) if self.can_hold_out else rows[:0]

    @property
    def winsorized(self) -> Self:
        """This training set with outlying targets clipped to the range of the others.

        Use it to fit parameters, which one mistaken target could ruin. Weighted sums of neighbours'
        targets use the original values.
        """
        if (limits := self.inlier_limits) is None:
            return self
        return replace(self, targets=self.targets.clip(*limits))

    @cached_property
    def inlier_limits(self) -> np.ndarray | None:
        """The least and the greatest inlier of each output, or None if there are no outliers."""
        if self.are_rates or not isinstance(self.targets, np.ndarray):
            return None
        targets = self.targets if self.weights is None else self.targets[self.usable]
        limits = np.array(list(map(inlier_range, targets.T))).T
        return limits if (limits != [targets.min(axis=0), targets.max(axis=0)]).any() else None

    def check_can_hold_out(self) -> None:
        if not self.can_hold_out:
            unit = "row" if self.groups is None else "group"
            raise ValueError(f"The model has one training {unit}, so none can be left out.")

    def sample_weights_of(self, rows: np.ndarray) -> np.ndarray:
        return np.ones(len(rows)) if self.sample_weights is None else self.sample_weights[rows]
