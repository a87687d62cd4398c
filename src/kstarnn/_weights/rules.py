"""Rules for how far a search must look, given the distances it has met so far.

Under every rule the radius only shrinks as points are added, so the radius of the points met
so far is a safe pruning bound. Points at exactly the radius are kept: no rule cuts a tie.
"""

import math
from typing import NamedTuple

import numpy as np

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import step
from kstarnn._weights.solver import ROUNDING, first_level, moments, nearest_of

_KSTAR, _NEAREST, _WITHIN = range(3)

_NEWTON_ROUNDING = 1 + 1e-9  # Like ROUNDING, for a step that sums many terms.

# One Newton step from a sum below this lands within about 1% of the radius. A lower value
# spends more passes over the candidates to prune a little more.
_TIGHT_ENOUGH = 2.0
# An interpolated trial stays this share of the bracket away from either end. That bounds the number
# of steps when the distances are very skewed.
_LEAST_STEP = 0.05


class Rule(NamedTuple):
    """A rule in the form that kernels take. Make one with the functions below."""

    kind: int
    value: float
    margin: float = 0.0


def kstar_rule(ratio: float) -> Rule:
    """Reach at least the k* neighbourhood at `ratio`."""
    return Rule(_KSTAR, float(ratio))


def nearest_rule(count: int) -> Rule:
    """Reach exactly the `count` nearest rows, and any that tie with the last of them."""
    return Rule(_NEAREST, float(count))


def within_rule(radius: float = 0.0, margin: float = 0.0) -> Rule:
    """Reach max(radius, hypot(nearest distance, margin)), and so always the nearest rows."""
    return Rule(_WITHIN, float(radius), float(margin))


@step
def _kstar_bound(
    ratio: float,
    distances: np.ndarray,
    row_weights: np.ndarray,
    start: int,
    stop: int,
    bound: float,
) -> float:
    """Return an upper bound on the k* radius, from a few of the Newton steps in `solver`."""
    nearest = nearest_of(distances, start, stop)
    level = first_level(distances, row_weights, start, stop, nearest, ratio)
    level, second = min(level, (bound - nearest) * ratio), np.inf
    while second > _TIGHT_ENOUGH:
        first, second = moments(distances, row_weights, start, stop, nearest, ratio, level)
        if second > 1.0:
            level = level * _NEWTON_ROUNDING - (second - math.sqrt(second)) / first
            second = second if second - math.sqrt(second) > 1e-6 * level * first else 0.0
    return (nearest + level / ratio) * ROUNDING


@step
def _nearest_bound(
    count: float, distances: np.ndarray, start: int, stop: int, bound: float
) -> float:
    """Find the `count`-th least distance by interpolation search.

    Both ends of the bracket are distances in the list. Each trial interpolates between them by
    their ranks, which takes fewer steps than bisection.
    """
    low, high, trial = nearest_of(distances, start, stop), np.inf, min(bound, 1e308)
    low_rank, high_rank = 1, stop - start
    while low < high:
        inside, under, over = 0, lanes.splat(0.0), lanes.splat(np.inf)
        for at in range(start, stop, lanes.WIDTH):
            values = lanes.load_until(distances, at, stop, np.inf)
            bits = lanes.at_most(values, trial)
            inside += lanes.count_bits(bits)
            under = lanes.maximum(under, lanes.choose(bits, values, 0.0))
            over = lanes.minimum(over, lanes.choose(bits, np.inf, values))
        if inside == count:
            return lanes.highest(under)
        if inside > count:
            high, high_rank = lanes.highest(under), inside
        elif high == np.inf:
            break
        else:
            low, low_rank = lanes.lowest(over), inside + 1
        share = (count + 0.5 - low_rank) / max(high_rank - low_rank, 1)
        trial = low + (high - low) * min(max(share, _LEAST_STEP), 1 - _LEAST_STEP)
        trial = trial if trial < high else low
    return high


@step
def tighten(
    rule: Rule, distances: np.ndarray, row_weights: np.ndarray, start: int, stop: int, bound: float
) -> float:
    """Return `bound`, lowered as far as `distances[start:stop]` allow."""
    if stop == start:
        return bound
    if rule.kind == _KSTAR:
        reach = _kstar_bound(rule.value, distances, row_weights, start, stop, bound)
    elif rule.kind == _NEAREST:
        reach = _nearest_bound(rule.value, distances, start, stop, bound)
    else:
        nearest = nearest_of(distances, start, stop)
        reach = max(rule.value, math.hypot(nearest, rule.margin) * ROUNDING)
    return min(bound, reach)
