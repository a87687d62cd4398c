"""What prediction intervals, prediction sets and novelty scores have in common.

Conformal prediction compares a query with calibration rows that the model predicted without
seeing their labels. By default these are training rows, each left out in turn with its group.
After `calibrate` they are separate rows, which is split conformal prediction and has the exact
guarantee stated in `ranking`.

The novelty of a query is the fraction of held-out training rows whose nearest neighbour is closer
than the query's is. A query with an unknown cell scores at least the fraction of those rows that
had no such cell.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kstarnn._neighborhoods.lookup import Lookup, Summary
from kstarnn._neighborhoods.source import NeighborSource, Queries, parts
from kstarnn._training_set.labels import code_groups
from kstarnn._training_set.rows import FitArguments, TrainingSet
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.ranking import Ranking, effective_weights
from kstarnn._uncertainty.residuals.distribution import ResidualDistribution
from kstarnn._uncertainty.residuals.widths import ScaleModel
from kstarnn._uncertainty.sampling import draw_rows
from kstarnn._uncertainty.unknown import IncompletePoints, unknown_cells
from kstarnn._warnings import CoverageWarning, warn
from kstarnn._weights.blocks import Targets
from kstarnn._weights.checks import check_row_weights

Value = TypeVar("Value")

# Distances whose ratio is this close to 1 count as equal. On a grid they differ only by rounding.
_SAME_DISTANCE = 1 - 1e-6


class DerivedState(dict[str, Any]):
    """A cache of what is computed on first use after `fit`. Each fit starts an empty one."""

    def once(self, name: str, compute: Callable[[], Value]) -> Value:
        """Return a cached value. Racing threads may each compute it, but all get the same one."""
        return self[name] if name in self else self.setdefault(name, compute())

    def for_more_rows(self) -> "DerivedState":
        """Return the cache for after `partial_fit`: it keeps only a loaded interval style."""
        return DerivedState({name: self[name] for name in {"style"} & set(self)})


class Assessment(NamedTuple):
    """The predictions for some queries, with their uncertainty, from one neighbour search."""

    prediction: np.ndarray
    probabilities: Any  # As `predict_proba` gives them. None for a regressor.
    k: np.ndarray
    novelty: np.ndarray
    regions: list[Any]  # The intervals or sets, at each confidence.


@dataclass(frozen=True)
class HeldOutSample:
    """A random sample of the training rows, each predicted without itself or its group."""

    rows: np.ndarray
    sums: np.ndarray  # The predicted targets, or for a classifier the class probabilities.
    nearest: np.ndarray  # The distance to the nearest neighbour.
    calibration: Calibration
    # The remaining fields have an entry for each output of a regressor.
    scale_models: list[ScaleModel] = field(default_factory=list)
    # Only asymmetric intervals have residual distributions.
    distributions: list[ResidualDistribution] = field(default_factory=list)
    limits: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))

    @cached_property
    def _distances(self) -> Ranking:
        weights = self.calibration.weights[: len(self.rows)]
        return Ranking.of(self.nearest, effective_weights(weights, None, as_counts=False))

    def novelty(self, nearest: np.ndarray) -> np.ndarray:
        if not len(self.rows):
            return (nearest > 0).astype(np.float64)
        return self._distances.fraction_below(nearest * _SAME_DISTANCE)


@dataclass(frozen=True)
class Conformal(ABC):
    """The base class of `Intervals` and `Sets`: it holds rows out, and keeps their calibration."""

    training: TrainingSet
    source: NeighborSource
    derived: DerivedState

    @abstractmethod
    def assess(
        self, queries: Queries, confidences: Sequence[float], exposure: Any = None
    ) -> Assessment:
        """Return the predictions, their novelty, and an interval or set at each confidence."""

    @abstractmethod
    def outlier_scores(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return held-out predictions for training rows, and how suspect each row's label is."""

    @abstractmethod
    def _hold_out(self, rows: np.ndarray) -> HeldOutSample:
        """Predict and score some training rows, each without itself. `rows` may be empty."""

    @abstractmethod
    def _score(
        self, queries: Queries, targets: Targets, sample_weights: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """Return `Calibration.scores` and `Calibration.classes` for labelled queries."""

    def _calibration_weights(self, sample_weights: np.ndarray) -> np.ndarray:
        """Return how much each row of positive sample weight counts toward the coverage."""
        return sample_weights

    def held_out(self) -> HeldOutSample:
        def compute() -> HeldOutSample:
            return self._hold_out(draw_rows(self.training.validation_rows, self.training.width))

        return self.derived.once("held_out", compute)

    def calibration(self) -> Calibration:
        return self.derived.get("calibration") or self.held_out().calibration

    def novelty(self, queries: Queries) -> np.ndarray:
        summary = self._find(queries).summarize(np.empty((len(self.training), 0)))
        return self._novelty(queries, summary)

    def calibrated(self, queries: Queries, given: FitArguments) -> DerivedState:
        """Return a copy of the cache, with a split conformal calibration on these new rows."""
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
        scores, classes = self._score(
            queries, targets, None if given.sample_weight is None else weights
        )
        kept = np.flatnonzero(weights)
        calibration = Calibration(
            scores[kept],
            self._calibration_weights(weights[kept]),
            groups=None if codes is None else codes[kept],
            classes=None if classes is None else classes[kept],
            n_random=len(kept),
            is_split=True,
        )
        return DerivedState(self.derived, calibration=calibration)

    def held_out_parts(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """Split the rows that are to be held out into chunks.

        Duplicate rows are pooled for the search, but those in the chunk cannot be. So a chunk
        costs up to the square of its size, plus one pass over the training set to pool the other
        rows. A size near the square root of the training set's balances the two.
        """
        size = max(512, 4 * math.isqrt(len(self.training)))
        return (rows[part] for part in parts(len(rows), self.training.width, size))

    def _find(self, queries: Queries) -> Lookup:
        return self.source.find(
            queries.features if isinstance(queries, IncompletePoints) else queries
        )

    def _novelty(self, queries: Queries, summary: Summary) -> np.ndarray:
        scores = self.held_out().novelty(summary.nearest)
        unknown = unknown_cells(queries)
        return scores if unknown is None else np.maximum(scores, unknown.novelty)

    def _summarize_held_out(self, rows: np.ndarray, values: Targets) -> tuple[Summary, Any]:
        """Return the summary of the rows' held-out neighbourhoods, and the rows' features."""
        if not len(rows):
            return Summary.empty(0, values), None
        lookup = self.source.find_held_out(rows)
        return lookup.summarize(values), lookup.features

    def _warn_of_shared_groups(self, labels: np.ndarray | None) -> None:
        if labels is None or self.training.group_labels is None:
            return
        training_groups = set(self.training.group_labels.tolist())
        if shared := [label for label in labels.tolist() if label in training_groups]:
            warn(
                f"Group {shared[0]!r} is in both fit and calibrate, so coverage may fall short "
                "for new groups. Hold out whole groups.",
                CoverageWarning,
            )
