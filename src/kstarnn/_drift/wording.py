"""Say in a few words how a column of a batch differs from training."""

import numpy as np

from kstarnn._columns.kinds import DATE, NUMBER

_QUANTILES = (0.1, 0.5, 0.9)
# A change is called a rescaling if the quantiles' ratios lie within this share of the median's.
_RATIO_TOLERANCE = 0.1
_SECONDS_PER_DAY = 86_400


def shares_in_words(adjective: str, before: float, after: float) -> str:
    decimals = 0 if abs(after - before) >= 0.05 else 1
    return f"{after:.{decimals}%} are {adjective}, against {before:.{decimals}%} in training"


def describe_quantities(training: np.ndarray, batch: np.ndarray, kind: str) -> str:
    """Describe the change by the median, or by the outer deciles if they have moved far more."""
    before, after = (
        np.quantile(values, _QUANTILES, method="lower") for values in (training, batch)
    )
    old_low, old_median, old_high = (_as_text(value, kind) for value in before)
    low, median, high = (_as_text(value, kind) for value in after)
    with np.errstate(all="ignore"):
        ratios = after / before
        moves = np.abs(after - before)
        is_rescaled = (np.abs(ratios / ratios[1] - 1) < _RATIO_TOLERANCE).all()
    medians = f"median {median}, against {old_median} in training"
    if kind == NUMBER and is_rescaled and abs(ratios[1] - 1) > _RATIO_TOLERANCE:
        return f"about {ratios[1]:.3g} times as large: {medians}"
    if median != old_median and moves[1] >= moves.max() / 4:
        directions = ("lower", "higher") if kind == NUMBER else ("earlier", "later")
        return f"{directions[int(after[1] > before[1])]}: {medians}"
    if (low, high) == (old_low, old_high):
        return f"another shape, though most still lie from {low} to {high}"
    return f"most lie from {low} to {high}, against {old_low} to {old_high} in training"


def _as_text(value: float, kind: str) -> str:
    if kind == NUMBER:
        return f"{value:,.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    moment = str(np.datetime64(int(value), "s")).replace("T", " ")
    if kind != DATE:
        return moment[-8:-3]
    return moment[:-3] if value % _SECONDS_PER_DAY else moment[:-9]
