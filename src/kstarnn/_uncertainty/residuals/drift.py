"""How much wider ranges must be after the last training row, for a target that drifts.

The latest periods may have been calm by chance. So drift is measured in all of them, as the bias
that a period's held-out errors share, and is taken to go on in either direction, as fast as in the
worst. All later rows share one future, so a pace that is right on average often fails them all.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

_LEAST_CORRELATION = 0.95  # Of a feature's ranks with the times', if it is to tell the time.
_USUAL, _WILD = 0.9, 3.0  # The quantile of errors that is one unit, and the most that one counts.
_DOUBT = 4.0  # So many of its variances are taken from a squared bias, as the work of chance.
# A period's rows are on average half a period ahead. Without a clock, a query is a whole one.
_UNKNOWN_LEAD = 2.0


class Drift(NamedTuple):
    """The factor 1 + pace * lead, where the lead is how far a query's clock is past `latest`."""

    pace: float = 0.0
    clock: int | None = None  # The feature that tells the time. Without one, the lead is 1.
    latest: float = 0.0

    def __call__(self, features: np.ndarray) -> np.ndarray | float:
        if self.clock is None:
            return 1 + self.pace
        with np.errstate(over="ignore"):
            return 1 + np.clip(self.pace * (features[:, self.clock] - self.latest), 0, 1e100)


class History(NamedTuple):
    """Held-out rows of every period."""

    times: np.ndarray
    periods: np.ndarray  # Codes from 0, each of which has a row.
    features: np.ndarray
    masses: np.ndarray


def fit_drift(history: History, errors: np.ndarray) -> Drift:
    """`errors` have their signs, and are in units of their rows' widths."""
    _, periods, features, masses = history
    unit = np.quantile(np.abs(errors), _USUAL)
    if not (unit and periods.any()):
        return Drift()
    errors, totals = np.clip(errors / unit, -_WILD, _WILD), np.bincount(periods, masses)
    biases = np.bincount(periods, masses * errors) / totals
    chance = np.bincount(periods, (masses * (errors - biases[periods])) ** 2) / totals**2
    bias = max(float(np.max(biases**2 - _DOUBT * chance)), 0.0) ** 0.5
    if bias and (found := _find_clock(history)) is not None:
        clock, sign = found
        clocks = [sign * features[periods == at, clock].astype(float) for at in range(len(totals))]
        lead = np.mean([now.mean() - np.quantile(past, 0.99) for past, now in pairwise(clocks)])
        if lead > 0:
            return Drift(sign * bias / float(lead), clock, sign * float(clocks[-1].max()))
    return Drift(_UNKNOWN_LEAD * bias)


def _find_clock(history: History) -> tuple[int, float] | None:
    """Return the feature that follows the times, and -1 if it counts down, as an age does."""
    times = _ranks(history.times)
    matches = np.array([times @ _ranks(values) for values in history.features.T])
    if np.abs(matches).max(initial=0) <= _LEAST_CORRELATION:
        return None
    best = int(np.abs(matches).argmax())
    return best, float(np.sign(matches[best]))


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return mean ranks, centred and of length 1, or zeros if the values are all equal."""
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (counts.cumsum() - (counts + len(values)) / 2)[places]
    return ranks / (np.linalg.norm(ranks) or 1)
