"""What intervals, sets and novelty share: training rows held out, and calibration on others."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kstarnn._neighborhoods.lookup import Summary
from kstarnn._neighborhoods.source import NeighborSource, Queries, parts
from kstarnn._training_set.labels import code_groups
from kstarnn._training_set.rows import FitArguments, TrainingSet
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.ranking import Ranking, row_masses
from kstarnn._uncertainty.residuals.shape import Shape
from kstarnn._uncertainty.residuals.widths import Widths
from kstarnn._uncertainty.sampling import draw_rows
from kstarnn._warnings import CoverageWarning, warn
from kstarnn._weights.blocks import Targets
from kstarnn._weights.checks import check_row_weights

Value = TypeVar("Value")

_SAME_DISTANCE = 1 - 1e-6  # On a grid, distances that differ by less differ by rounding.


class DerivedState(dict[str, Any]):
    """What is worked out after `fit`, on first use. A fit starts a new one."""

    def once(self, name: str, compute: Callable[[], Value]) -> Value:
        """Threads that race compute the same, and all use the first."""
        return self[name] if name in self else self.setdefault(name, compute())

    def for_more_rows(self) -> "DerivedState":
        """Keep only the style of intervals that a model file asked for."""
        return DerivedState({name: self[name] for name in {"style"} & set(self)})


class Assessment(NamedTuple):
    """All that one search says of some queries."""

    prediction: np.ndarray
    probabilities: Any  # As `predict_proba` gives them. None for a regressor.
    k: np.ndarray
    novelty: np.ndarray
    regions: list[Any]  # The intervals or sets, at each confidence.


@dataclass(frozen=True)
class HeldOutSample:
    """A fair sample of the training rows, each predicted without itself or its group."""

    rows: np.ndarray
    sums: np.ndarray  # The weighted sums of the targets.
    nearest: np.ndarray  # The distance to the nearest neighbour.
    calibration: Calibration
    # The rest is for each output of a regressor.
    widths: list[Widths] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)  # Empty for centred intervals.
    limits: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @cached_property
    def _distances(self) -> Ranking:
        weights = self.calibration.weights[: len(self.rows)]
        return Ranking.of(self.nearest, row_masses(weights, None, counts=False))

    def novelty(self, nearest: np.ndarray) -> np.ndarray:
        if not len(self.rows):
            return (nearest > 0).astype(np.float64)
        return self._distances.share_below(nearest * _SAME_DISTANCE)


@dataclass(frozen=True)
class Conformal(ABC):
    """How well a source of neighbourhoods predicts its training set."""

    training: TrainingSet
    source: NeighborSource
    derived: DerivedState

    @abstractmethod
    def assess(self, queries: Queries, confidences: Sequence[float]) -> Assessment:
        """Return the predictions with all that qualifies them."""

    @abstractmethod
    def doubt(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return held-out predictions for training rows, and how far each label is from them."""

    @abstractmethod
    def _hold_out(self, rows: np.ndarray) -> HeldOutSample:
        """Predict the training rows `rows`, of which there may be none."""

    @abstractmethod
    def _score(self, queries: Queries, targets: Targets) -> tuple[np.ndarray, np.ndarray | None]:
        """Return `Calibration.scores` and `Calibration.classes` for labelled queries."""

    def held_out(self) -> HeldOutSample:
        def compute() -> HeldOutSample:
            return self._hold_out(draw_rows(self.training.validation_rows, self.training.width))

        return self.derived.once("held_out", compute)

    def calibration(self) -> Calibration:
        return self.derived.get("calibration") or self.held_out().calibration

    def novelty(self, queries: Queries) -> np.ndarray:
        summary = self.source.find(queries).summarize(np.empty((len(self.training), 0)))
        return self.held_out().novelty(summary.nearest)

    def calibrated(self, queries: Queries, given: FitArguments) -> DerivedState:
        """Return what is derived so far, with a calibration on rows that training lacks."""
        count = queries.shape[0]
        targets = given.targets(self.training.coding, count)
        if targets.shape[1] != (outputs := self.training.width):
            raise ValueError(f"y has {targets.shape[1]} columns, but had {outputs} in fit.")
        for name in ("sample_weight", "groups"):
            if (shape := np.asarray(getattr(given, name)).shape) not in ((), (count,)):
                raise ValueError(f"{name} has shape {shape}, but X has {count} rows.")
        weights = check_row_weights(given.sample_weight, count)
        weights = np.ones(count) if weights is None else weights
        labels, codes = code_groups(given.groups, count)
        self._warn_of_shared_groups(labels)
        scores, classes = self._score(queries, targets)
        kept = np.flatnonzero(weights)
        codes, classes = (None if part is None else part[kept] for part in (codes, classes))
        calibration = Calibration(scores[kept], weights[kept], codes, classes, len(kept), True)
        return DerivedState(self.derived, calibration=calibration)

    def held_out_parts(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Divide rows to hold out.

        Among copies of a point, a part costs the square of its size, since its rows cannot
        pool, and a pass over all rows to pool the others. This size balances the two.
        """
        size = max(512, 4 * math.isqrt(len(self.training)))
        return (rows[part] for part in parts(len(rows), self.training.width, size))

    def _summarize_held_out(self, rows: np.ndarray, values: Targets) -> tuple[Summary, Any]:
        """Return the rows' features too."""
        if not len(rows):
            return Summary.empty(0, values), None
        lookup = self.source.find_held_out(rows)
        return lookup.summarize(values), lookup.features

    def _warn_of_shared_groups(self, labels: np.ndarray | None) -> None:
        if labels is None or self.training.group_labels is None:
            return
        seen = set(self.training.group_labels.tolist())
        if shared := [label for label in labels.tolist() if label in seen]:
            warn(
                f"Group {shared[0]!r} is in both fit and calibrate, so coverage may fall short "
                "for new groups. Hold out whole groups.",
                CoverageWarning,
            )
