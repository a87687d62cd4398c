"""What every part of AutoKStar may ask of a family."""

from collections.abc import Callable
from typing import ClassVar, Protocol

import numpy as np

from kstarnn._weights.blocks import Targets

HessianProduct = Callable[[np.ndarray], np.ndarray]


class Family(Protocol):
    """Scores and responses have one row for each data row, and `n_scores` columns."""

    name: ClassVar[str]

    has_dispersion: ClassVar[bool]
    """Whether the noise level is a free parameter, as it is for numbers and not for classes."""

    has_log_link: ClassVar[bool]
    """Whether a change of score multiplies the prediction."""

    @property
    def columns(self) -> np.ndarray:
        """The columns of the training targets that this family predicts."""

    @property
    def n_scores(self) -> int: ...

    def response(self, targets: Targets) -> Targets:
        """Convert rows of the training targets."""

    def predict(self, scores: np.ndarray) -> np.ndarray:
        """Apply the inverse link: return the expected value of each of `columns`."""

    def link(self, mean_response: np.ndarray) -> np.ndarray:
        """Return the score for a weighted mean of a few responses, smoothed to stay finite."""

    def intercept(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the best constant scores."""

    def residuals(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        """Return the errors of the scores, roughly on the scale of the scores."""

    def correction(self, mean_residual: np.ndarray) -> np.ndarray:
        """Return the change of score that a weighted mean of a few residuals calls for."""

    def loss(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        """Return each row's loss, which is half its deviance."""

    def derivatives(
        self, scores: np.ndarray, response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the loss's gradient in each row's scores, and a curvature for a Newton step.

        The curvature is the diagonal of the Hessian, at least in expectation.
        """

    def hessian_product(self, scores: np.ndarray, response: np.ndarray) -> HessianProduct:
        """Return a function that multiplies each row of an array by that row's Hessian."""
