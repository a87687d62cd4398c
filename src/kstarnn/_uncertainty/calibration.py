"""The scores of held-out rows, and their quantiles for each output or each class."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kstarnn._uncertainty.ranking import Ranking, row_masses, rows_needed


@dataclass(frozen=True)
class Calibration:
    """One entry for each held-out row of positive weight."""

    scores: np.ndarray  # (rows, outputs)
    weights: np.ndarray
    groups: np.ndarray | None  # Codes from 0.
    classes: np.ndarray | None  # (rows, outputs) codes, if the scores are of classes.
    drawn: int  # The first so many rows are a fair sample. The rest fill out rare classes.
    split: bool  # Whether the model was fitted without these rows.

    @cached_property
    def rankings(self) -> list[Ranking]:
        """For each output."""
        return [self._rank(np.arange(self.drawn), at) for at in range(self.scores.shape[1])]

    @cached_property
    def class_rankings(self) -> list[dict[int, Ranking]]:
        """For each output, and each of its classes that has a row."""
        assert self.classes is not None
        outputs = []
        for output, codes in enumerate(self.classes.T):
            order = np.argsort(codes, kind="stable")
            present, starts = np.unique(codes[order], return_index=True)
            pairs = zip(present.tolist(), np.split(order, starts)[1:], strict=True)
            outputs.append({code: self._rank(rows, output) for code, rows in pairs})
        return outputs

    def class_quantiles(self, output: int, n_classes: int, confidence: float) -> np.ndarray:
        quantiles = np.full(n_classes, math.inf)
        for code, ranking in self.class_rankings[output].items():
            quantiles[code] = ranking.quantile(confidence)
        return quantiles

    def shortage(self, confidence: float, total: float | None = None, of: str = "") -> str:
        """Say how many rows a confidence needs, and how many there are."""
        total = self.rankings[0].total if total is None else total
        unit = "rows" if self.groups is None else "groups"
        source = "calibration" if self.split else "held-out training"
        weighted = "" if (self.weights == 1).all() else ", counted by weight"
        return (
            f"confidence={confidence} needs at least {rows_needed(confidence):,} {source} "
            f"{unit}{of}, but has {math.floor(total + 1e-9):,}{weighted}"
        )

    def _rank(self, rows: np.ndarray, output: int) -> Ranking:
        groups = None
        if self.groups is not None:
            groups = np.unique(self.groups[rows], return_inverse=True)[1]
        # A training row is left out with its whole weight, so that weight is no count of scores.
        masses = row_masses(self.weights[rows], groups, counts=self.split)
        return Ranking.of(self.scores[rows, output], masses)
