"""The values that a target never passes: zero, a floor or cap that many rows share, or 100%."""

import numpy as np

NO_LIMITS = (-np.inf, np.inf)

# An extreme is a limit if so many rows, and such a share of them, have exactly that value.
_FEWEST_ROWS, _LEAST_SHARE = 5, 0.002
_WHOLES = (1.0, 100.0)
# So many of the largest values crowd a whole only if they span at most this share of it.
_TAIL, _DENSE = 10, 0.1


def find_limits(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the most that one output can be. Either may be infinite."""
    return -_upper_limit(-values) + 0.0, _upper_limit(values)


def _upper_limit(values: np.ndarray) -> float:
    top = float(values.max())
    if np.count_nonzero(values == top) >= max(_FEWEST_ROWS, _LEAST_SHARE * len(values)):
        return top
    if top <= 0:
        return 0.0
    if values.min() < 0 or len(values) < 5 * _TAIL:
        return np.inf
    # A share or a percentage: a tail that went on as it began would have passed the whole.
    span = top - np.partition(values, -_TAIL)[-_TAIL]
    near = (whole for whole in _WHOLES if top <= whole <= top + 2 * span)
    return next((whole for whole in near if span <= _DENSE * whole), np.inf)
