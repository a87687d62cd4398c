"""What intervals, sets and novelty share: training rows held out, and calibration on others."""

import math
import sys
import warnings
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from kstarnn._estimators.base import Model, Queries
from kstarnn._estimators.rows import code_groups
from kstarnn._estimators.summary import Summary
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.intervals import Widths
from kstarnn._uncertainty.ranking import Ranking, row_masses, rows_needed
from kstarnn._uncertainty.sampling import draw_rows
from kstarnn._weights.blocks import Targets
from kstarnn._weights.checks import check_row_weights

Value = TypeVar("Value")

_CELLS_AT_ONCE = 1 << 22
_SAME_DISTANCE = 1 - 1e-6  # On a grid, distances that differ by less differ by rounding.


class Assessment(NamedTuple):
    """All that one search says of some queries."""

    prediction: np.ndarray
    probabilities: Any  # As `predict_proba` gives them. None for a regressor.
    k: np.ndarray
    novelty: np.ndarray
    regions: list[Any]  # The intervals or sets, at each confidence.


@dataclass(frozen=True)
class Rehearsal:
    """A fair sample of the training rows, each predicted without itself or its group."""

    rows: np.ndarray
    sums: np.ndarray  # The weighted sums of the targets.
    nearest: np.ndarray  # The distance to the nearest neighbour.
    calibration: Calibration
    widths: list[Widths]  # For each output of a regressor.

    @cached_property
    def _distances(self) -> Ranking:
        weights = self.calibration.weights[: len(self.rows)]
        return Ranking.of(self.nearest, row_masses(weights, None, counts=False))

    def novelty(self, nearest: np.ndarray) -> np.ndarray:
        if not len(self.rows):
            return (nearest > 0).astype(np.float64)
        return self._distances.share_below(nearest * _SAME_DISTANCE)


class Assessed(Model):
    """A model that knows how well it predicts. It finds out on first use, and not in `fit`."""

    @abstractmethod
    def _rehearse(self, rows: np.ndarray) -> Rehearsal:
        """Hold out the training rows `rows`, of which there may be none."""

    @abstractmethod
    def _score(self, queries: Queries, targets: Targets) -> tuple[np.ndarray, np.ndarray | None]:
        """Return `Calibration.scores` and `Calibration.classes` for labelled queries."""

    @abstractmethod
    def _doubt(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return held-out predictions for training rows, and how far each label is from them."""

    @abstractmethod
    def _assess(self, X: Any, confidences: Sequence[float]) -> Assessment:
        """Return the predictions with all that qualifies them."""

    @abstractmethod
    def _training_features(self, rows: np.ndarray) -> Queries | None:
        """Return training rows as `_check_queries` would, if their columns are features."""

    def calibrate(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Base the intervals or sets on rows that `fit` has not seen.

        This is split conformal prediction. If these rows and a new one come from the same
        source, the new target is covered with at least the confidence asked for, whatever
        the data. Predictions do not change. `fit` and `partial_fit` discard the calibration.

        Parameters
        ----------
        X : array-like or frame of shape (rows, features)
        y : array-like of shape (rows,) or (rows, outputs)
        sample_weight : array-like of shape (rows,), optional
            Whole numbers count as so many copies of the row. Of other weights, only the
            proportions matter.
        groups : array-like of shape (rows,), optional
            Rows that belong together. Each group then counts as one row, and the guarantee is
            for a row of a new group.

        Returns
        -------
        self
        """
        queries = self._queries(X)
        count, targets = queries.shape[0], self._coding.encode(y)
        if targets.shape[0] != count:
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {count} rows and y has "
                f"{targets.shape[0]}."
            )
        if targets.shape[1] != (outputs := self._rows.targets.shape[1]):
            raise ValueError(f"y has {targets.shape[1]} columns, but had {outputs} in fit.")
        for name, given in (("sample_weight", sample_weight), ("groups", groups)):
            if (shape := np.asarray(given).shape) not in ((), (count,)):
                raise ValueError(f"{name} has shape {shape}, but X has {count} rows.")
        weights = check_row_weights(1 if sample_weight is None else sample_weight, count)
        assert weights is not None
        labels, codes = code_groups(groups, count)
        self._warn_of_shared_groups(labels)
        scores, classes = self._score(queries, targets)
        kept = np.flatnonzero(weights)
        codes, classes = (None if part is None else part[kept] for part in (codes, classes))
        calibration = Calibration(scores[kept], weights[kept], codes, classes, len(kept), True)
        self._derived = {**self._derived, "calibration": calibration}
        return self

    def _derive(self, name: str, compute: Callable[[], Value]) -> Value:
        """Compute a value once. Threads that race compute the same, and all use the first."""
        derived = self._derived
        return derived[name] if name in derived else derived.setdefault(name, compute())

    def _rehearsal(self) -> Rehearsal:
        return self._derive("rehearsal", self._rehearse_a_sample)

    def _rehearse_a_sample(self) -> Rehearsal:
        return self._rehearse(draw_rows(self._testable_rows(), self._rows.targets.shape[1]))

    def _calibration(self) -> Calibration:
        return self._derived.get("calibration") or self._rehearsal().calibration

    def _held_out_predictions(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a fair sample of the training rows, and their held-out sums of targets."""
        check_is_fitted(self)
        return self._rehearsal().rows, self._rehearsal().sums

    def _testable_rows(self) -> np.ndarray:
        """Return the rows whose coverage counts. A class weight has no say in that."""
        given = self._rows.sample_weights
        rows = np.arange(len(self._rows)) if given is None else np.flatnonzero(given)
        return rows if self._rows.can_hold_out else rows[:0]

    def _sample_weights(self, rows: np.ndarray) -> np.ndarray:
        given = self._rows.sample_weights
        return np.ones(len(rows)) if given is None else given[rows]

    def _hold_out(self, rows: np.ndarray, values: Targets) -> Summary:
        if not len(rows):
            return Summary.empty(0, values)
        return self._summarize_held_out(rows, values)

    def _parts(self, count: int, most: int = _CELLS_AT_ONCE) -> Iterator[slice]:
        """Divide queries so that their sums of targets stay small, however many the classes."""
        size = min(most, max(1, _CELLS_AT_ONCE // self._rows.targets.shape[1]))
        return (slice(start, start + size) for start in range(0, count, size))

    def _held_out_parts(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Divide rows to hold out.

        Among copies of a point, a part costs the square of its size, since its rows cannot
        pool, and a pass over all rows to pool the others. This size balances the two.
        """
        size = max(512, 4 * math.isqrt(len(self._rows)))
        return (rows[part] for part in self._parts(len(rows), size))

    def _warn_of_shared_groups(self, labels: np.ndarray | None) -> None:
        if labels is None or self._rows.group_labels is None:
            return
        seen = set(self._rows.group_labels.tolist())
        if shared := [label for label in labels.tolist() if label in seen]:
            warn(
                f"Group {shared[0]!r} is in both fit and calibrate, so coverage may fall short "
                "for new groups. Hold out whole groups."
            )


def warn(message: str) -> None:
    """Warn, and point at the line that called into this package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("kstarnn."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def shortage(calibration: Calibration, total: float, confidence: float, of: str = "") -> str:
    """Say how many rows a confidence needs, and how many there are."""
    unit = "rows" if calibration.groups is None else "groups"
    source = "calibration" if calibration.split else "held-out training"
    weighted = "" if (calibration.weights == 1).all() else ", counted by weight"
    return (
        f"confidence={confidence} needs at least {rows_needed(confidence):,} {source} {unit}{of}, "
        f"but has {math.floor(total + 1e-9):,}{weighted}"
    )
