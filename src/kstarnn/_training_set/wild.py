"""Targets so far beyond all the others that they are most likely mistakes.

A heavy tail has huge values too, but its next largest lead up to them. So a value is wild only
beyond a gap that the tail's own steps do not explain. Sizes are measured from the far decile.
"""

import numpy as np

# More rows than this beyond a gap are a kind of row, and no slip.
_MOST_WILD, _MOST_WILD_SHARE = 3, 0.002
_FEWEST_STEPS, _STEPS = 8, 30  # Of the tail, to judge a gap by.
_LEAST_GAP = np.log(3.0)
# In a Pareto tail, rank times the log of a step is exponential: so many means are 1 in 3,000.
_SURPRISE = 8.0
_SAMPLE = 2048


def tame_range(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of `values` that are not wild."""
    sample = np.sort(values[:: 1 + len(values) // _SAMPLE])
    return -_greatest_tame(-values, -sample[::-1]), _greatest_tame(values, sample)


def _greatest_tame(values: np.ndarray, sample: np.ndarray) -> float:
    """`sample` has some of the values, in rising order."""
    most = max(_MOST_WILD, int(_MOST_WILD_SHARE * len(values)))
    greatest, origin = float(values.max()), sample[len(sample) // 10]
    high = sample[max(len(sample) - 1 - _MOST_WILD - len(sample) // 50, 0)]
    if greatest / 2 - origin / 2 <= (high / 2 - origin / 2) * 3:  # Halves cannot overflow.
        return greatest
    count = min(most + 10 * _STEPS, _FEWEST_STEPS + len(values) // 5, len(values))
    top = np.partition(values, -count)[-count:]
    distinct, rows = (part[::-1] for part in np.unique(top[top > origin], return_counts=True))
    steps = -np.diff(np.log(distinct / 2 - origin / 2))
    scaled = steps * np.arange(1, len(distinct))
    beyond = np.cumsum(rows)[:-1]
    for at in np.flatnonzero((steps > _LEAST_GAP) & (beyond <= most))[::-1]:
        below = scaled[at + 1 : at + 1 + _STEPS]
        if len(below) >= _FEWEST_STEPS and scaled[at] > _SURPRISE * below.mean():
            return float(distinct[at + 1])
    return greatest
