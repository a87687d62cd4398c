"""Targets so far beyond all the others that they are most likely mistakes.

A heavy tail has huge values too, but its next largest lead up to them. So a value is wild only
beyond a gap that the tail's own steps do not explain. Sizes are measured from the far decile.
"""

import numpy as np

# More rows than this beyond a gap are a kind of row, and no slip.
_MOST_WILD, _MOST_WILD_SHARE = 3, 0.002
_FEWEST_STEPS, _STEPS = 8, 30  # Of the tail, to judge a gap by.
_LEAST_GAP = 3.0
# In a Pareto tail, rank times the log of a step is exponential: so many means are 1 in 1,000.
_SURPRISE = 7.0
_SAMPLE = 2048


def inlier_range(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of `values` that are not wild."""
    sample = np.sort(values[:: 1 + len(values) // _SAMPLE])
    return -_greatest_tame(-values, -sample[::-1]), _greatest_tame(values, sample)


def _greatest_tame(values: np.ndarray, sample: np.ndarray) -> float:
    """`sample` has some of the values, in rising order."""
    most = max(_MOST_WILD, int(_MOST_WILD_SHARE * len(values)))
    greatest, origin = float(values.max()), sample[len(sample) // 10]
    high = sample[max(len(sample) - 1 - _MOST_WILD - len(sample) // 50, 0)]
    if greatest / 2 - origin / 2 <= (high / 2 - origin / 2) * _LEAST_GAP:  # Halves cannot overflow.
        return greatest
    count = min(most + _STEPS, _FEWEST_STEPS + len(values) // 5, len(values))
    top = np.sort(np.partition(values, -count)[-count:])[::-1]
    steps = -np.diff(np.log(top[top > origin] / 2 - origin / 2))
    scaled = steps * np.arange(1, len(steps) + 1)
    for at in np.flatnonzero(steps[:most] > np.log(_LEAST_GAP))[::-1]:
        below = scaled[at + 1 : at + 1 + _STEPS]
        if len(below) >= _FEWEST_STEPS and scaled[at] > _SURPRISE * below.mean():
            return float(top[at + 1])
    return greatest
