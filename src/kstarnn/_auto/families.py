"""Distribution families: how a score stands for a target, and the loss that fits it.

Every part of AutoKStar predicts a *score*, the linear predictor of a generalized linear model.
The family's inverse link turns a score into a prediction:

    family        response r           loss of a score s            prediction
    Gaussian      (y - mean) / sd      (r - s)^2 / 2                mean + sd * s
    Poisson       y / mean             e^s - r s + constant         mean * e^s
    gamma         log(y / mean)        e^(r - s) - (r - s) - 1      mean * e^s
    multinomial   one-hot class        -log softmax(s)[class]       softmax(s)

The *response* is the target in the units that the loss uses. The Poisson and gamma losses are
divided by the deviance of the best constant, so that one set of penalties suits every family.
A family describes one output, and `Outputs` holds the families of all of them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar, Protocol, Self

import numpy as np
from scipy import sparse
from scipy.special import expit, xlogy

from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Targets

HessianProduct = Callable[[np.ndarray], np.ndarray]

# Added to a class's share among the neighbors, since its absence from a few rows proves little.
_SHARE_SMOOTHING = 0.01
# The same for a Poisson mean among the neighbors, as a share of the overall mean.
_RATE_SMOOTHING = 0.3
_LARGEST_LOG = 60.0  # Under a log link, scores are held within it, so that means stay finite.
_MOST_DENSE_SCORES = 128  # With more classes, the one-hot responses stay sparse.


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
class Poisson:
    """The Poisson deviance, for counts, and for rates whose weights are their exposures."""

    name: ClassVar[str] = "poisson"
    has_dispersion: ClassVar[bool] = True
    has_log_link: ClassVar[bool] = True
    n_scores: ClassVar[int] = 1

    columns: np.ndarray
    center: float  # The mean target.
    scale: float  # The mean deviance of that constant.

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

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.center * _exp(scores)

    def link(self, mean_response: np.ndarray) -> np.ndarray:
        smoothing = _RATE_SMOOTHING * min(self.scale, 1)
        return np.log((mean_response.clip(0) + smoothing) / (1 + smoothing))

    def intercept(self, response: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """A fold may have only zeros."""
        return np.log(np.average(response, axis=0, weights=weights).clip(0.5 / len(weights)))

    def residuals(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        means = _exp(scores)
        return (response - means) / (means + _RATE_SMOOTHING * min(self.scale, 1))

    def correction(self, mean_residual: np.ndarray) -> np.ndarray:
        """One large count must not multiply its neighbors' means many times over."""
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
class Gamma:
    """The gamma deviance, for positive targets whose errors grow in proportion to them."""

    name: ClassVar[str] = "gamma"
    has_dispersion: ClassVar[bool] = True
    has_log_link: ClassVar[bool] = True
    n_scores: ClassVar[int] = 1

    columns: np.ndarray
    center: float  # The mean target.
    scale: float  # The mean deviance of that constant.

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

    def predict(self, scores: np.ndarray) -> np.ndarray:
        return self.center * _exp(scores)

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
        return expit(scores * [-1, 1]) if self.n_scores == 1 else self._mean(scores)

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


@dataclass(frozen=True)
class Outputs:
    """The family of each output. Their scores stand side by side in one matrix."""

    families: Sequence[Family]

    @classmethod
    def of(cls, training: TrainingSet, weights: np.ndarray, loss: str = Gaussian.name) -> Self:
        """Describe the targets of the rows that have a positive weight. `loss` is for numbers."""
        rows = np.flatnonzero(weights)
        targets = training.winsorized.targets[rows]
        if not isinstance(targets, np.ndarray):
            return cls.of_classes(np.unique(targets.indices).astype(np.int64), training.coding)
        shares = weights[rows] / weights.sum()
        family = NUMERIC_FAMILIES[loss]
        return cls([family.of(column, values, shares) for column, values in enumerate(targets.T)])

    @classmethod
    def of_classes(cls, columns: np.ndarray, coding: ClassCoding) -> Self:
        """Divide the target columns of the classes that have rows among the outputs."""
        starts = np.searchsorted(columns, coding.starts)
        return cls([Multinomial(columns[start:stop]) for start, stop in pairwise(starts)])

    def __iter__(self) -> Iterator[tuple[Family, slice]]:
        """Yield each family that has scores, with their place in the matrix."""
        pairs = zip(self.families, self._spans, strict=True)
        return ((family, span) for family, span in pairs if family.n_scores)

    @property
    def n_scores(self) -> int:
        return self._spans[-1].stop

    @property
    def columns(self) -> np.ndarray:
        """The target columns that some family predicts."""
        return np.concatenate([family.columns for family in self.families])

    def response(self, targets: Targets) -> Targets:
        parts = [family.response(targets) for family in self.families]
        if not sparse.issparse(targets):
            return np.hstack(parts)
        response = sparse.csr_array(sparse.hstack(parts, format="csr"))
        return response.toarray() if self.n_scores <= _MOST_DENSE_SCORES else response

    def predict(self, scores: np.ndarray, n_columns: int) -> np.ndarray:
        """Return the expected targets. A class that `fit` did not see gets 0."""
        expected = np.zeros((len(scores), n_columns))
        for family, span in zip(self.families, self._spans, strict=True):
            expected[:, family.columns] = family.predict(scores[:, span])
        return expected

    def link(self, mean_response: np.ndarray) -> np.ndarray:
        scores = np.empty_like(mean_response)
        for family, span in self:
            scores[:, span] = family.link(mean_response[:, span])
        return scores

    def residuals(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        residuals = np.empty(scores.shape)
        for family, span in self:
            residuals[:, span] = family.residuals(scores[:, span], response[:, span])
        return residuals

    def correction(self, mean_residual: np.ndarray) -> np.ndarray:
        corrections = np.empty_like(mean_residual)
        for family, span in self:
            corrections[:, span] = family.correction(mean_residual[:, span])
        return corrections

    def with_new_classes(self, before: ClassCoding, after: ClassCoding) -> Self:
        """Follow the known classes to their columns in a coding that has more."""
        outputs = zip(after.starts, after.classes, before.classes, strict=False)
        moved = np.concatenate([start + np.searchsorted(new, old) for start, new, old in outputs])
        return replace(self, families=[Multinomial(moved[one.columns]) for one in self.families])

    @cached_property
    def _spans(self) -> list[slice]:
        ends = np.cumsum([0, *(family.n_scores for family in self.families)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]


def _exp(scores: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(np.maximum(scores, -_LARGEST_LOG), _LARGEST_LOG))


def dense(values: Targets) -> np.ndarray:
    return values if isinstance(values, np.ndarray) else values.toarray()
