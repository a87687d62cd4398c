"""Score a grid of weightings, and choose one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._tuning.held_out import HeldOut, predict_grid
from kstarnn._weights.blocks import Targets
from kstarnn._weights.weighting import Weighting

Loss = Callable[[np.ndarray], float]
"""From the held-out rows' weighted sums of targets to a number: lower is better."""


class LossCurve(NamedTuple):
    """The result for each weighting of a grid."""

    losses: np.ndarray
    mean_k: np.ndarray

    @property
    def best(self) -> int:
        """The position of the least loss. Ties within rounding go to the first, the widest."""
        if np.isnan(self.losses).all():
            raise ValueError("The scoring is NaN for every candidate, so none can be chosen.")
        least = np.nanmin(self.losses)
        tolerance = 1e-10 * abs(least) if np.isfinite(least) else 0.0
        return int(np.argmax(self.losses <= least + tolerance))


def score_grid(held_out: HeldOut, grid: Sequence[Weighting], loss: Loss) -> LossCurve:
    """Score every weighting, widest first, from one search."""
    results = [
        (loss(predicted), counts.mean()) for predicted, counts in predict_grid(held_out, grid)
    ]
    return LossCurve(*np.array(results, np.float64).T)


def squared_loss(truth: Targets, weights: np.ndarray | None) -> Loss:
    """Return the mean over rows of the summed squared error: for classes, the Brier score."""
    dense = truth if isinstance(truth, np.ndarray) else truth.toarray()
    shares = np.full(len(dense), 1 / len(dense)) if weights is None else weights / weights.sum()
    # An error this small is rounding, as it is everywhere when the target is constant.
    rounding = 1e-14 * np.abs(dense)

    def loss(predicted: np.ndarray) -> float:
        errors = predicted - dense
        errors[np.abs(errors) <= rounding] = 0
        return float(np.einsum("ij,ij,i->", errors, errors, shares))

    return loss
