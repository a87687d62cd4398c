"""A regressor's families.

Beside the `Family` protocol, each has the fields `columns`, `center` and `scale`, which a model
file stores, a constructor `of`, and `refusal`. To add a loss, list its class in `NUMERIC_FAMILIES`.
"""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import xlogy

from kstarnn._auto.families.protocol import HessianProduct
from kstarnn._weights.blocks import Targets

# Added to a Poisson mean among the neighbors, which may all be 0, as a share of the overall mean.
_RATE_SMOOTHING = 0.3
_LARGEST_LOG = 60.0  # Under a log link, scores are held within it, so that means stay finite.


@dataclass(frozen=True)
class Gaussian:
    """Squared error, on a standardized target."""

    name: ClassVar[str] = "squared_error"
    has_dispersion: ClassVar[bool] = True
    has_log_link: ClassVar[bool] = False
    n_scores: ClassVar[int] = 1

    columns: np.ndarray
    center: float
    scale: float

    @staticmethod
    def refusal(values: np.ndarray) -> tuple[np.ndarray, str]:
        """Mark the targets that this loss cannot take, and say what it needs."""
        return np.zeros(values.shape, bool), "a number"

    @classmethod
    def of(cls, column: int, values: np.ndarray, shares: np.ndarray) -> Self:
        """Standardize `values`, whose weights `shares` sum to 1."""
        if values.min() == values.max():
            return cls(np.array([column]), float(values[0]), 1.0)
        center = float(shares @ values)
        largest = max(np.abs(values - center).max(), 1e-300)  # So that no square overflows.
        scale = largest * np.sqrt(shares @ ((values - center) / largest) ** 2)
        return cls(np.array([column]), center, max(float(scale), 1e-300))

    def response(self, targets: Targets) -> np.ndarray:
        return (targets[:, self.columns] - self.center) / self.scale

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return scores * self.scale + self.center

    def link(self, mean_response: np.ndarray) -> np.ndarray:
        return mean_response

    def intercept(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.average(response, axis=0, weights=weights)

    def residuals(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        return response - scores

    def correction(self, mean_residual: np.ndarray) -> np.ndarray:
        return mean_residual

    def loss(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        return np.square(scores - response)[:, 0] / 2

    def derivatives(
        self, scores: np.ndarray, response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        return scores - response, np.ones_like(scores)

    def hessian_product(self, scores: np.ndarray, response: np.ndarray) -> HessianProduct:
        return lambda direction: direction


@dataclass(frozen=True)
class _LogLink:
    """A family with a log link: the expected target is center * exp(score)."""

    has_dispersion: ClassVar[bool] = True
    has_log_link: ClassVar[bool] = True
    n_scores: ClassVar[int] = 1

    columns: np.ndarray
    center: float  # The mean target.
    scale: float  # The mean deviance of that constant.

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.center * _exp(scores)


@dataclass(frozen=True)
class Poisson(_LogLink):
    """The Poisson deviance, for counts, and for rates whose weights are their exposures."""

    name: ClassVar[str] = "poisson"

    @staticmethod
    def refusal(values: np.ndarray) -> tuple[np.ndarray, str]:
        return values < 0, "0 or more"

    @classmethod
    def of(cls, column: int, values: np.ndarray, shares: np.ndarray) -> Self:
        if not (center := float(shares @ values)):
            raise ValueError("loss='poisson' needs a positive target, but every one is 0.")
        deviance = 2 * shares @ xlogy(values / center, values / center)
        return cls(np.array([column]), center, max(float(deviance), 1e-12))

    def response(self, targets: Targets) -> np.ndarray:
        return targets[:, self.columns] / self.center

    def link(self, mean_response: np.ndarray) -> np.ndarray:
        smoothing = _RATE_SMOOTHING * min(self.scale, 1)
        return np.log((mean_response.clip(0) + smoothing) / (1 + smoothing))

    def intercept(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the log of the mean, which is floored because a fold may have only zeros."""
        return np.log(np.average(response, axis=0, weights=weights).clip(0.5 / len(weights)))

    def residuals(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        means = _exp(scores)
        return (response - means) / (means + _RATE_SMOOTHING * min(self.scale, 1))

    def correction(self, mean_residual: np.ndarray) -> np.ndarray:
        """Damp the mean residual, so that one large count cannot inflate its neighbors' means."""
        return np.sign(mean_residual) * np.log1p(np.abs(mean_residual))

    def loss(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        halves = _exp(scores) - response * (scores + 1) + xlogy(response, response)
        return halves[:, 0].clip(0) / self.scale

    def derivatives(
        self, scores: np.ndarray, response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian is the mean. Averaging it with the response bounds a Newton step by 2."""
        means = _exp(scores)
        return (means - response) / self.scale, (means + response) / (2 * self.scale)

    def hessian_product(self, scores: np.ndarray, response: np.ndarray) -> HessianProduct:
        hessians = _exp(scores) / self.scale
        return lambda direction: hessians * direction


@dataclass(frozen=True)
class Gamma(_LogLink):
    """The gamma deviance, for positive targets whose errors grow in proportion to them."""

    name: ClassVar[str] = "gamma"

    @staticmethod
    def refusal(values: np.ndarray) -> tuple[np.ndarray, str]:
        return values <= 0, "greater than 0"

    @classmethod
    def of(cls, column: int, values: np.ndarray, shares: np.ndarray) -> Self:
        center = float(shares @ values)
        deviance = 2 * (np.log(center) - shares @ np.log(values))
        return cls(np.array([column]), center, max(float(deviance), 1e-12))

    def response(self, targets: Targets) -> np.ndarray:
        return np.log(targets[:, self.columns]) - np.log(self.center)

    def link(self, mean_response: np.ndarray) -> np.ndarray:
        return mean_response

    def intercept(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.log(np.average(_exp(response), axis=0, weights=weights))

    def residuals(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        return response - scores

    def correction(self, mean_residual: np.ndarray) -> np.ndarray:
        return mean_residual

    def loss(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        gaps = (response - scores)[:, 0]
        return (np.expm1(gaps.clip(max=_LARGEST_LOG)) - gaps) / self.scale

    def derivatives(
        self, scores: np.ndarray, response: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian is y / mean. Averaging it with its expectation bounds a Newton step by 2."""
        ratios = _exp(response - scores)
        return (1 - ratios) / self.scale, (1 + ratios) / (2 * self.scale)

    def hessian_product(self, scores: np.ndarray, response: np.ndarray) -> HessianProduct:
        hessians = _exp(response - scores) / self.scale
        return lambda direction: hessians * direction


NUMERIC_FAMILIES: dict[str, type[Gaussian | Poisson | Gamma]] = {
    family.name: family for family in (Gaussian, Poisson, Gamma)
}
"""A regressor's families, by the name of their loss."""


def check_targets(loss: str, targets: np.ndarray) -> None:
    """Refuse an unknown loss, or a target that it cannot take."""
    if not isinstance(loss, str) or loss not in NUMERIC_FAMILIES:
        raise ValueError(f"loss must be one of {tuple(NUMERIC_FAMILIES)}; got {loss!r}.")
    refused, needed = NUMERIC_FAMILIES[loss].refusal(targets)
    if refused.any():
        row, column = np.argwhere(refused)[0]
        raise ValueError(
            f"loss={loss!r} needs every target to be {needed}, but y is {targets[row, column]:g} "
            f"at row {row}, counted from 0. Correct that row, or choose another loss."
        )


def _exp(scores: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(np.maximum(scores, -_LARGEST_LOG), _LARGEST_LOG))
