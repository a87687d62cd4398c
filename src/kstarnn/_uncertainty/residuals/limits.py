"""Bounds on a numeric target, inferred from its training values.

There are two kinds. An *observed* limit is one that the values show: zero, if they all have one
sign, or a floor or cap that many rows share exactly. Predictions may be clipped to these.

A *guessed* cap is 1 or 100, for a target that looks like a proportion or a percentage. The
evidence for it is weak, so it only shortens intervals and never changes a prediction. With
y(1) >= y(2) >= ... the values in falling order, and span = y(1) - y(10), the cap c is guessed if

    y(1) <= c <= y(1) + 2 * span    and    span <= 0.1 * c,

that is, if the upper tail is dense and would have passed c had it gone on as it began.
"""

import numpy as np

NO_LIMITS = (-np.inf, np.inf)

# An extreme is a limit if at least this many rows, and this fraction of all rows, equal it.
# Lower thresholds would take chance ties for limits, and higher ones would miss rare censoring.
_MIN_TIED_ROWS = 5
_MIN_TIED_FRACTION = 0.002

_GUESSED_CAPS = (1.0, 100.0)
# The number of values in the upper tail, and the largest fraction of a cap that they may span.
# A looser span would cap targets that only happen to end near 1 or 100.
_TAIL_SIZE = 10
_MAX_TAIL_SPAN = 0.1


def observed_limits(values: np.ndarray) -> tuple[float, float]:
    """Return the bounds that one output's sign, or a floor or cap shared by many rows, sets.

    A side that has neither is infinite.
    """
    # Adding zero turns -0.0 into 0.0.
    return -_observed_upper_limit(-values) + 0.0, _observed_upper_limit(values)


def find_limits(values: np.ndarray) -> tuple[float, float]:
    """Return the bounds for one output's intervals: the observed ones, or else a guessed cap."""
    lower, upper = observed_limits(values)
    if lower == -np.inf:
        lower = -_guessed_cap(-values)
    if upper == np.inf:
        upper = _guessed_cap(values)
    return lower, upper


def _observed_upper_limit(values: np.ndarray) -> float:
    largest = float(values.max())
    n_tied = np.count_nonzero(values == largest)
    if n_tied >= max(_MIN_TIED_ROWS, _MIN_TIED_FRACTION * len(values)):
        return largest
    return 0.0 if largest <= 0 else np.inf


def _guessed_cap(values: np.ndarray) -> float:
    """Return 1 or 100 if non-negative values crowd just below it, and otherwise infinity."""
    if values.min() < 0 or len(values) < 5 * _TAIL_SIZE:
        return np.inf
    largest = float(values.max())
    span = largest - np.partition(values, -_TAIL_SIZE)[-_TAIL_SIZE]
    for cap in _GUESSED_CAPS:
        if largest <= cap <= largest + 2 * span and span <= _MAX_TAIL_SPAN * cap:
            return cap
    return np.inf
