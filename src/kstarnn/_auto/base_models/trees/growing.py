"""Growing one symmetric tree from gradients, by histograms.

With G and H the sums of the gradients and Hessians in a leaf, each level takes the split that
maximizes the sum of G^2 / (H + l2) over the leaves, and a leaf's value is -G / (H + l2).

The search is randomized, which decorrelates the trees as in extremely randomized trees. It sees a
random sample of the rows, a few candidate features for each level, and at most 32 evenly spaced
thresholds of each, from a random start. The leaf values then use all the training rows.
"""

import numpy as np

from kstarnn._auto.base_models.trees.forest import find_leaves
from kstarnn._runtime.compiled import kernel, step

CANDIDATES_AT_ONCE = 4  # Filling several histograms in one pass hides the latency of each.
COARSE_SLOTS = 33  # The 32 thresholds of a coarse search make so many intervals.
FINE_SLOTS = 256
# A gradient and its Hessian are rounded and packed into one integer, so that one addition
# updates a histogram. They are scaled so that no sum exceeds this.
_LARGEST_SUM = float(1 << 30)


@kernel
def choose_splits(
    table: tuple[np.ndarray, np.ndarray],
    derivatives: tuple[np.ndarray, np.ndarray, np.ndarray],
    draws: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    l2: float,
    refine: bool,
    scratch: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    splits: tuple[np.ndarray, np.ndarray],
    feature_gains: np.ndarray,
) -> None:
    """Write each level's feature and threshold to `splits`, and add its gain to `feature_gains`.

    `table` has the bins, and each feature's number of edges. `derivatives` has the gradients,
    the Hessians and the row weights. `draws` has the sampled rows and scores, and for each level
    the candidate features and their random starts. With `refine`, the winning feature is
    searched again at every threshold.
    """
    bins, n_edges = table
    rows, scores, candidates, starts = draws
    packed, leaves, histograms, gains = scratch
    penalty, gain_unit = _pack(derivatives, rows, scores, l2, packed)
    for at in range(len(rows)):
        leaves[at] = 0
    before = 0.0
    for level in range(len(candidates)):
        n_leaves = 1 << level
        best_gain = -1.0
        best_feature = best_threshold = 0
        for first in range(0, candidates.shape[1], CANDIDATES_AT_ONCE):
            group = candidates[level, first : first + CANDIDATES_AT_ONCE]
            group_starts = starts[level, first : first + CANDIDATES_AT_ONCE]
            _clear(gains, CANDIDATES_AT_ONCE * COARSE_SLOTS)
            for score in range(len(scores)):
                _clear(histograms, n_leaves * CANDIDATES_AT_ONCE * COARSE_SLOTS)
                _fill_coarse(table, group, group_starts, rows, leaves, packed[score], histograms)
                for member in range(CANDIDATES_AT_ONCE):
                    shift, offset = _grid(n_edges[group[member]], group_starts[member])
                    n_slots = ((n_edges[group[member]] + offset) >> shift) + 1
                    for leaf in range(n_leaves):
                        at = (leaf * CANDIDATES_AT_ONCE + member) * COARSE_SLOTS
                        histogram = histograms[at : at + n_slots]
                        _add_gains(histogram, penalty, gains[member * COARSE_SLOTS :])
            for member in range(CANDIDATES_AT_ONCE):
                shift, offset = _grid(n_edges[group[member]], group_starts[member])
                for slot in range((n_edges[group[member]] + offset) >> shift):
                    if gains[member * COARSE_SLOTS + slot] > best_gain:
                        best_gain = gains[member * COARSE_SLOTS + slot]
                        best_feature = group[member]
                        best_threshold = ((slot + 1) << shift) - 1 - offset

        column = bins[best_feature]
        if refine and n_edges[best_feature] >= COARSE_SLOTS - 1:
            n_slots = n_edges[best_feature] + 1
            _clear(gains, n_slots)
            for score in range(len(scores)):
                _clear(histograms, n_leaves * n_slots)
                for at in range(len(rows)):
                    cell = np.uint64(leaves[at] * n_slots + column[rows[at]])
                    histograms[cell] += packed[score, at]
                for leaf in range(n_leaves):
                    _add_gains(histograms[leaf * n_slots : (leaf + 1) * n_slots], penalty, gains)
            for slot in range(n_slots - 1):
                if gains[slot] > best_gain:
                    best_gain = gains[slot]
                    best_threshold = slot

        splits[0][level] = best_feature
        splits[1][level] = best_threshold
        feature_gains[best_feature] += max(best_gain - before, 0.0) * gain_unit
        before = best_gain
        for at in range(len(rows)):
            leaves[at] |= (column[rows[at]] > best_threshold) << level


@kernel
def sum_leaves(
    bins: np.ndarray,
    splits: tuple[np.ndarray, np.ndarray],
    derivatives: tuple[np.ndarray, np.ndarray, np.ndarray],
    leaves: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Write every row's leaf, and add up G and H in `sums`, of shape (2, leaves, scores)."""
    gradients, hessians, weights = derivatives
    find_leaves(bins, splits[0], splits[1], leaves)
    for row in range(len(leaves)):
        for score in range(gradients.shape[1]):
            sums[0, leaves[row], score] += weights[row] * gradients[row, score]
            sums[1, leaves[row], score] += weights[row] * hessians[row, score]


@step
def _pack(
    derivatives: tuple[np.ndarray, np.ndarray, np.ndarray],
    rows: np.ndarray,
    scores: np.ndarray,
    l2: float,
    packed: np.ndarray,
) -> tuple[float, float]:
    """Put each gradient in the high half of an integer, and its Hessian in the low half.

    Return `l2` in the units of the packed Hessians, and the unit of the gains that result.
    """
    gradients, hessians, weights = derivatives
    gradient_total = 1e-100
    hessian_total = 1e-6 * l2
    for score in scores:
        for row in rows:
            gradient_total += weights[row] * abs(gradients[row, score])
            hessian_total += weights[row] * hessians[row, score]
    gradient_scale = _LARGEST_SUM / gradient_total
    hessian_scale = _LARGEST_SUM / hessian_total
    for number, score in enumerate(scores):
        for at, row in enumerate(rows):
            gradient = np.int64(weights[row] * gradients[row, score] * gradient_scale)
            hessian = np.int64(weights[row] * hessians[row, score] * hessian_scale)
            packed[number, at] = (gradient << 32) + hessian
    return l2 * hessian_scale, hessian_scale / gradient_scale / gradient_scale


@step
def _grid(n_edges: int, start: int) -> tuple[int, int]:
    """Return the shift and offset with which `(bin + offset) >> shift` is a coarse slot."""
    shift = (n_edges >= 32) + (n_edges >= 64) + (n_edges >= 128)
    return shift, start & ((1 << shift) - 1)


@step
def _fill_coarse(
    table: tuple[np.ndarray, np.ndarray],
    features: np.ndarray,
    starts: np.ndarray,
    rows: np.ndarray,
    leaves: np.ndarray,
    packed: np.ndarray,
    histograms: np.ndarray,
) -> None:
    """Fill the histograms of four features, laid out as (leaves, features, slots)."""
    bins, n_edges = table
    a, b, c, d = bins[features[0]], bins[features[1]], bins[features[2]], bins[features[3]]
    shift_a, offset_a = _grid(n_edges[features[0]], starts[0])
    shift_b, offset_b = _grid(n_edges[features[1]], starts[1])
    shift_c, offset_c = _grid(n_edges[features[2]], starts[2])
    shift_d, offset_d = _grid(n_edges[features[3]], starts[3])
    offset_b += COARSE_SLOTS << shift_b
    offset_c += 2 * COARSE_SLOTS << shift_c
    offset_d += 3 * COARSE_SLOTS << shift_d
    for at in range(len(rows)):
        row = rows[at]
        value = packed[at]
        first = leaves[at] * (CANDIDATES_AT_ONCE * COARSE_SLOTS)
        # Unsigned positions spare Numba's test for a negative index.
        histograms[np.uint64(first + ((a[row] + offset_a) >> shift_a))] += value
        histograms[np.uint64(first + ((b[row] + offset_b) >> shift_b))] += value
        histograms[np.uint64(first + ((c[row] + offset_c) >> shift_c))] += value
        histograms[np.uint64(first + ((d[row] + offset_d) >> shift_d))] += value


@step
def _add_gains(histogram: np.ndarray, penalty: float, gains: np.ndarray) -> None:
    """Add one leaf's gain for a split after each slot. The histogram becomes cumulative."""
    total = 0
    for slot in range(len(histogram)):
        total += histogram[slot]
        histogram[slot] = total
    for slot in range(len(histogram) - 1):
        left = histogram[slot]
        gains[slot] += _gain(left, penalty) + _gain(total - left, penalty)


@step
def _gain(packed: int, penalty: float) -> np.float32:
    gradient = np.float32(np.int32(packed >> 32))
    return gradient * gradient / (np.float32(np.int32(packed)) + np.float32(penalty))


@step
def _clear(array: np.ndarray, size: int) -> None:
    for at in range(size):
        array[at] = 0
