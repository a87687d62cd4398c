"""How a target's spread depends on its mean m and its exposure w, under a log link.

    variance is proportional to m^p / w + b * m^2,    p = 1 for Poisson and 2 for gamma.

The first term is sampling noise, which a larger exposure averages away. The second is the
variation between rows that no exposure reduces, as in the negative binomial distribution. This
function multiplies the scale model, which then has only the remaining patterns to find.
"""

from typing import Any, NamedTuple

import numpy as np

from kstarnn._uncertainty.residuals.log_scale import typical_size

VARIANCE_POWERS = {"poisson": 1, "gamma": 2}

_OVERDISPERSIONS = np.append(0, np.geomspace(0.01, 100, 17))  # The values of b that are tried.
_LARGEST_RATIO = 1e30  # To a typical mean or exposure. It keeps the variance finite and positive.
_COUNT_TOLERANCE = 1e-6  # A rate may have been stored in single precision.


class VarianceFunction(NamedTuple):
    """The equation above, with m and w as multiples of their typical values."""

    power: int
    overdispersion: float
    typical_mean: float
    typical_exposure: float

    @classmethod
    def fit(
        cls, power: int, means: np.ndarray, exposures: np.ndarray, errors: np.ndarray
    ) -> "VarianceFunction":
        """Choose b by the Gaussian pseudo-likelihood of the absolute `errors`."""
        typical = typical_size(means), typical_size(exposures)
        candidates = [cls(power, float(b), *typical) for b in _OVERDISPERSIONS]
        if not errors.any():
            return candidates[0]

        def profile_loss(candidate: VarianceFunction) -> float:
            deviations = candidate.deviations(means, exposures)
            pearson = errors / errors.max() / deviations
            return float(np.log(np.mean(pearson**2)) / 2 + np.log(deviations).mean())

        return min(candidates, key=profile_loss)

    def deviations(self, means: np.ndarray, exposures: np.ndarray) -> np.ndarray:
        """Return each row's standard deviation, as a multiple of a typical row's."""
        with np.errstate(over="ignore"):
            ratios = [means / self.typical_mean, exposures / self.typical_exposure]
        means, exposures = np.clip(ratios, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
        b = self.overdispersion
        return np.sqrt((means**self.power / exposures + b * means**2) / (1 + b))


def are_counts(rates: np.ndarray, exposures: np.ndarray) -> bool:
    """Whether every rate is a whole number of events over its exposure."""
    counts = rates * exposures
    return bool(np.allclose(counts, counts.round(), rtol=_COUNT_TOLERANCE, atol=0))


def round_to_counts(rates: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Move each rate, of shape (queries, any), to that of the nearest whole number of events."""
    return np.rint(rates * exposures[:, None]) / exposures[:, None]


def check_exposures(sample_weight: Any, count: int) -> np.ndarray:
    """Return one positive exposure for each of `count` queries. A single number serves them all."""
    try:
        exposures = np.asarray(sample_weight, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"sample_weight must hold numbers: {error}") from None
    if exposures.shape not in ((), (count,)):
        raise ValueError(f"sample_weight has shape {exposures.shape}, but X has {count} rows.")
    exposures = np.broadcast_to(exposures, count)
    if not (is_valid := np.isfinite(exposures) & (exposures > 0)).all():
        row = int(is_valid.argmin())
        raise ValueError(
            f"sample_weight is {exposures[row]:g} at row {row}, but a rate has a range only over "
            "a positive, finite exposure. Correct that row, or leave it out."
        )
    return exposures
