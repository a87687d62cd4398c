"""Round the figures of a table to common decimals, so that they add up as they are printed."""

import math
from collections.abc import Iterable

import numpy as np

PROBABILITY_DECIMALS = 3


def decimals_for(prediction: float, base_value: float, effects: Iterable[float]) -> int:
    """Return enough decimals for four digits of the prediction and two of the largest effect."""
    size = max(abs(prediction), abs(base_value))
    largest_effect = max(map(abs, effects))
    finest = min(size / 1000, largest_effect / 10 if largest_effect > 1e-9 * size else math.inf)
    return max(0, -math.floor(math.log10(finest))) if finest else 0


def fixed(value: float, decimals: int, sign: str = "") -> str:
    if decimals > 12 or abs(value) >= 1e15:
        return f"{value:{sign}.5g}"
    return f"{value:{sign}z,.{decimals}f}"


def round_to_total(parts: list[float], total: float, decimals: int) -> list[float]:
    """Round `parts` so that they add up to the rounded `total`, by the largest remainder method.

    A part that is exactly 0 stays so, unless the others are too few to make up the total.
    """
    step = 10.0**-decimals
    exact = np.array(parts) / step
    steps = exact.round()
    shortfall = round(round(total, decimals) / step) - steps.sum()
    closest = np.lexsort((np.sign(shortfall) * (steps - exact), exact == 0))
    steps[closest[: int(abs(shortfall))]] += np.sign(shortfall)
    return (steps * step).tolist()
