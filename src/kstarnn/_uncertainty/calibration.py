"""The nonconformity scores of the calibration rows, ranked for each output or each class."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kstarnn._uncertainty.ranking import Ranking, effective_weights, rows_needed


@dataclass(frozen=True)
class Calibration:
    """The arrays have one entry for each calibration row of positive weight."""

    scores: np.ndarray  # (rows, outputs)
    weights: np.ndarray
    groups: np.ndarray | None  # Codes from 0.
    classes: np.ndarray | None  # For a classifier, the (rows, outputs) codes of the true classes.
    # This many rows come first and are a random sample. The others were added for rare classes,
    # and serve only class-conditional calibration.
    n_random: int
    # True for split conformal prediction, where the rows are not in the training set. False where
    # they are training rows, each left out in turn.
    is_split: bool

    @cached_property
    def rankings(self) -> list[Ranking]:
        """The ranked scores of each output."""
        rows = np.arange(self.n_random)
        return [self._rank(rows, output) for output in range(self.scores.shape[1])]

    @cached_property
    def class_rankings(self) -> list[dict[int, Ranking]]:
        """For each output, the ranked scores of each class that has a row, by its code."""
        assert self.classes is not None
        rankings = []
        for output, codes in enumerate(self.classes.T):
            order = np.argsort(codes, kind="stable")
            present, starts = np.unique(codes[order], return_index=True)
            rows_by_class = zip(present.tolist(), np.split(order, starts)[1:], strict=True)
            rankings.append({code: self._rank(rows, output) for code, rows in rows_by_class})
        return rankings

    def class_quantiles(self, output: int, n_classes: int, confidence: float) -> np.ndarray:
        """Return the conformal quantile of each class, which is infinite if it has too few rows."""
        quantiles = np.full(n_classes, math.inf)
        for code, ranking in self.class_rankings[output].items():
            quantiles[code] = ranking.quantile(confidence)
        return quantiles

    def describe_shortage(
        self, confidence: float, total: float | None = None, qualifier: str = ""
    ) -> str:
        """Say, for a warning, how many rows a confidence needs and how many there are."""
        total = self.rankings[0].total if total is None else total
        unit = "rows" if self.groups is None else "groups"
        source = "calibration" if self.is_split else "held-out training"
        weighted = "" if (self.weights == 1).all() else ", counted by weight"
        return (
            f"confidence={confidence} needs at least {rows_needed(confidence):,} {source} "
            f"{unit}{qualifier}, but has {math.floor(total + 1e-9):,}{weighted}"
        )

    def _rank(self, rows: np.ndarray, output: int) -> Ranking:
        groups = None
        if self.groups is not None:
            groups = np.unique(self.groups[rows], return_inverse=True)[1]
        # A training row of weight 3 is left out whole, and so gives one score and not three.
        weights = effective_weights(self.weights[rows], groups, as_counts=self.is_split)
        return Ranking.of(self.scores[rows, output], weights)
