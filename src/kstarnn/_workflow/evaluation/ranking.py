"""How well a score puts the rows of interest first: gains, precision and recall, and thresholds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# The table of thresholds tries to flag these shares of the rows.
_FLAGGED_SHARES = (0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


@dataclass(frozen=True)
class OperatingPoint:
    """What happens if the positive class is predicted from a probability of `threshold`.

    `flagged` is the share of all rows that are predicted so. `threshold` is None for the rule that
    predicts the most probable class. `cost` is the mean cost of a row, with a false alarm costing
    1, if the cost of a miss was given.
    """

    threshold: float | None
    flagged: float
    precision: float
    recall: float
    cost: float | None

    @classmethod
    def of(
        cls,
        threshold: float | None,
        is_flagged: NDArray[np.bool_],
        is_positive: NDArray[np.bool_],
        weights: NDArray[np.float64],
        miss_cost: float | None,
    ) -> "OperatingPoint":
        flagged, positive, hits = (
            float(np.average(x, weights=weights))
            for x in (is_flagged, is_positive, is_flagged & is_positive)
        )
        cost = None if miss_cost is None else (flagged - hits) + miss_cost * (positive - hits)
        precision, recall = (hits / total if total else np.nan for total in (flagged, positive))
        return cls(threshold, flagged, precision, recall, cost)


@dataclass(frozen=True)
class Gains:
    """A cumulative gains curve, with a point for each distinct score from the highest down.

    `flagged` is the share of the rows that have at least that score, and `captured` is their share
    of the outcome's total. `mean` is the outcome's mean, such as the share of the positive class.
    """

    scores: NDArray[np.float64]
    flagged: NDArray[np.float64]
    captured: NDArray[np.float64]
    mean: float

    @classmethod
    def of(
        cls, scores: NDArray[np.float64], outcomes: NDArray[Any], weights: NDArray[np.float64]
    ) -> "Gains":
        """Rank the rows by `scores`. The outcomes must have a positive weighted sum."""
        has_weight = weights > 0
        negated, ranks = np.unique(-scores[has_weight], return_inverse=True)
        flagged, captured = (
            np.bincount(ranks, x[has_weight]).cumsum() for x in (weights, weights * outcomes)
        )
        mean = float(captured[-1] / flagged[-1])
        return cls(-negated, flagged / flagged[-1], captured / captured[-1], mean)

    def captured_by(self, share: Any) -> Any:
        """Return the share of the total in the top `share` of rows. Ties are split evenly."""
        return np.interp(share, np.r_[0, self.flagged], np.r_[0, self.captured])

    @property
    def precision(self) -> NDArray[np.float64]:
        return self.mean * self.captured / self.flagged

    @property
    def average_precision(self) -> float:
        """The mean of the precision over the positive rows, as in scikit-learn."""
        return float(np.diff(self.captured, prepend=0) @ self.precision)

    def round_thresholds(self) -> list[float]:
        """Return thresholds of two significant digits that flag from 1% to half of the rows."""
        scores = self.scores[np.searchsorted(self.flagged, _FLAGGED_SHARES)]
        rounded = {float(f"{score:.2g}") for score in scores}
        return sorted((threshold for threshold in rounded if 0 < threshold < 1), reverse=True)
