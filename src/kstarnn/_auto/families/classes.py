"""A classifier's family."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kstarnn._auto.families.protocol import HessianProduct
from kstarnn._weights.blocks import Targets

# Added to a class's share among the neighbors, since its absence from a few rows proves little.
_SHARE_SMOOTHING = 0.01
_LARGEST_LOG_ODDS = 700.0  # Beyond it, the odds would overflow.


@dataclass(frozen=True)
class Multinomial:
    """Log loss. Two classes have one score, the log-odds of the second, and one class has none."""

    name: ClassVar[str] = "log_loss"
    has_dispersion: ClassVar[bool] = False
    has_log_link: ClassVar[bool] = False

    columns: np.ndarray  # One for each class that had training rows in `fit`.

    @property
    def n_scores(self) -> int:
        n_classes = len(self.columns)
        return n_classes if n_classes > 2 else n_classes - 1

    def response(self, targets: Targets) -> Targets:
        return targets[:, self.columns[len(self.columns) - self.n_scores :]]

    def predict(self, scores: np.ndarray) -> np.ndarray:
        if self.n_scores == 0:
            return np.ones((len(scores), 1))
        if self.n_scores > 1:
            return self._mean(scores)
        # This is several times as quick as `expit`, and as exact for the smaller probability.
        odds = np.exp(scores[:, 0].clip(-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS))
        probabilities = np.empty((len(scores), 2))
        probabilities[:, 0] = 1 / (1 + odds)
        probabilities[:, 1] = 1 / (1 + 1 / odds)
        return probabilities

    def link(self, mean_response: np.ndarray) -> np.ndarray:
        return self._log_odds(mean_response.clip(0, 1), _SHARE_SMOOTHING)

    def intercept(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each class gets half a row more, since a fold may lack a rare one."""
        return self._log_odds(np.average(response, axis=0, weights=weights), 0.5 / len(weights))

    def residuals(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        """At even odds, the log-odds change four times as fast as the probability."""
        return 4 * (response - self._mean(scores))

    def correction(self, mean_residual: np.ndarray) -> np.ndarray:
        return mean_residual

    def loss(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        if self.n_scores == 1:
            log_partition = np.maximum(scores, 0) + np.log1p(np.exp(-np.abs(scores)))
            return (log_partition - scores * response)[:, 0]
        return -np.log(np.einsum("ij,ij->i", self._mean(scores), response) + 1e-300)

    def derivatives(
        self, scores: np.ndarray, response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        probabilities = self._mean(scores)
        return probabilities - response, probabilities * (1 - probabilities)

    def hessian_product(self, scores: np.ndarray, response: np.ndarray) -> HessianProduct:
        """A row's Hessian is diag(p) - p p'."""
        p = self._mean(scores)
        return lambda direction: p * (direction - np.einsum("ij,ij->i", p, direction)[:, None])

    def _mean(self, scores: np.ndarray) -> np.ndarray:
        """Return the probability of each class that has a score."""
        if self.n_scores == 1:
            return 1 / (1 + np.exp(np.minimum(-scores, 700)))
        by_class = np.array(scores.T, np.float64, order="C")  # NumPy is slow along a short axis.
        by_class -= by_class.max(axis=0)
        np.exp(by_class, out=by_class)
        by_class /= by_class.sum(axis=0)
        return np.ascontiguousarray(by_class.T)

    def _log_odds(self, shares: np.ndarray, smoothing: float) -> np.ndarray:
        logs = np.log(shares + smoothing)
        return logs - np.log(1 - shares + smoothing) if self.n_scores == 1 else logs
