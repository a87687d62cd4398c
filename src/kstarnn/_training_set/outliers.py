"""Find outliers: targets so far beyond all the others that they are most likely mistakes.

A heavy tail has huge values too, but the next largest values lead up to them. So a value is an
outlier only if it lies beyond a gap that the rest of the tail does not explain. Let x_1 >= x_2 >=
... be the largest values, measured from the lowest decile. In a Pareto tail the scaled log spacings

    s_i = i * log(x_i / x_(i+1))

are independent and exponential with a common mean, as in the Hill estimator. The i largest values
are outliers if x_i / x_(i+1) is large and s_i is many times the mean of the spacings that follow
it. The lower tail is treated in the same way.
"""

import numpy as np

# If more rows than both this number and this share lie beyond a gap, they are a subpopulation and
# not mistakes.
_MAX_OUTLIERS = 3
_MAX_OUTLIER_SHARE = 0.002
# A gap is compared with this many spacings. More steady the mean, but reach out of the tail.
_MIN_SPACINGS = 8
_MAX_SPACINGS = 30
_MIN_GAP_RATIO = 3.0  # An outlier is at least this many times as far out as the next value.
_CRITICAL_VALUE = 7.0  # An exponential variable exceeds 7 times its mean about once in 1,000 draws.
_SAMPLE = 2048  # The most values that are sorted to estimate quantiles.


def inlier_range(values: np.ndarray) -> tuple[float, float]:
    """Return the least and the greatest of `values` that are not outliers."""
    sample = np.sort(values[:: 1 + len(values) // _SAMPLE])
    return -_greatest_inlier(-values, -sample[::-1]), _greatest_inlier(values, sample)


def _greatest_inlier(values: np.ndarray, sample: np.ndarray) -> float:
    """Return the greatest value that is not an outlier. `sample` is a sorted subsample."""
    max_outliers = max(_MAX_OUTLIERS, int(_MAX_OUTLIER_SHARE * len(values)))
    greatest = float(values.max())
    origin = sample[len(sample) // 10]
    high = sample[max(len(sample) - 1 - _MAX_OUTLIERS - len(sample) // 50, 0)]
    # Most targets have no gap at all. Halving keeps the differences from overflowing.
    if greatest / 2 - origin / 2 <= (high / 2 - origin / 2) * _MIN_GAP_RATIO:
        return greatest
    count = min(max_outliers + _MAX_SPACINGS, _MIN_SPACINGS + len(values) // 5, len(values))
    top = np.sort(np.partition(values, -count)[-count:])[::-1]
    spacings = -np.diff(np.log(top[top > origin] / 2 - origin / 2))
    scaled = spacings * np.arange(1, len(spacings) + 1)
    for at in np.flatnonzero(spacings[:max_outliers] > np.log(_MIN_GAP_RATIO))[::-1]:
        following = scaled[at + 1 : at + 1 + _MAX_SPACINGS]
        if len(following) >= _MIN_SPACINGS and scaled[at] > _CRITICAL_VALUE * following.mean():
            return float(top[at + 1])
    return greatest
