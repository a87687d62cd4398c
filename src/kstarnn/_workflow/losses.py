"""Check a target against its loss, check weights and exposures, and suggest a loss."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.table import Batch
from kstarnn._training_set.outliers import inlier_range

# Fewer rows do not show the shape of a distribution.
_MIN_ROWS_TO_SUGGEST = 30
# Counts start no higher than this. Whole numbers that start higher, such as prices, are amounts.
_MAX_LEAST_COUNT = 1
# Class codes often start at 1, and counts seldom do. So a target with no 0 needs this many values.
_MIN_DISTINCT_FROM_ONE = 6
# The least skewness at which counts, and amounts, draw a suggestion. Poisson counts have skewness
# 1 / sqrt(mean), and an exponential amount has 2. Nearer to symmetry, the loss matters little.
_MIN_COUNT_SKEWNESS = 0.3
_MIN_AMOUNT_SKEWNESS = 1.0
# Counts have a variance near their mean or above it, unlike ratings. This allows for chance.
_MIN_DISPERSION = 0.6
# The greatest count is rare, unlike the last of several class codes. It may have this share of the
# rows that the commonest value has, which allows for counts that were capped.
_MAX_LAST_SHARE = 0.25


def suggest_loss(values: NDArray[np.float64]) -> str | None:
    """Return "poisson" or "gamma" if a target is plainly counts or a skewed amount."""
    if len(values) < _MIN_ROWS_TO_SUGGEST or values.min() < 0:
        return None
    # A few mistaken values would make any target look skewed.
    values = values.clip(*inlier_range(values))
    distinct, frequencies = np.unique(values, return_counts=True)
    if len(distinct) < 3:
        return None
    scaled = values / distinct[-1]
    skewness = np.mean((scaled - scaled.mean()) ** 3) / scaled.std() ** 3
    if distinct[0] <= _MAX_LEAST_COUNT and (distinct == distinct.round()).all():
        if distinct[0] > 0 and len(distinct) < _MIN_DISTINCT_FROM_ONE:
            return None
        dispersion = scaled.var() / (scaled - scaled.min()).mean() * distinct[-1]
        has_tail = frequencies[-1] <= max(1, _MAX_LAST_SHARE * frequencies.max())
        are_counts = has_tail and dispersion >= _MIN_DISPERSION and skewness >= _MIN_COUNT_SKEWNESS
        return "poisson" if are_counts else None
    if skewness < _MIN_AMOUNT_SKEWNESS:
        return None
    return "gamma" if distinct[0] > 0 else "poisson"


def check_target(values: pl.Series, typed: Batch, loss: str) -> None:
    """Refuse a target that the loss cannot learn from. `values` has no blanks."""
    check_support(values, typed, loss)
    if loss == "poisson" and not (values > 0).any():
        raise TableError(
            f"The Poisson loss needs the target {quote(values.name)} to be above 0 in some row."
        )


def check_support(values: pl.Series, typed: Batch, loss: str) -> None:
    """Refuse a target that lies outside the support of the loss."""
    subject = f"the target {quote(values.name)}"
    if loss == "poisson":
        need = f"The Poisson loss needs {subject} to be 0 or more"
        _refuse_rows(values < 0, typed, need, "Correct it, or use --loss squared_error.")
    elif loss == "gamma":
        need = f"The gamma loss needs {subject} to be above 0"
        other_loss = "squared_error" if (values < 0).any() else "poisson, which allows 0"
        _refuse_rows(values <= 0, typed, need, f"Correct it, or use --loss {other_loss}.")


def check_weights(values: pl.Series, typed: Batch) -> None:
    need = f"The weight {quote(values.name)} must be a number of 0 or more"
    remedy = "Correct it, or give the row a weight of 0 to leave it out."
    _refuse_rows(~_is_at_least_zero(values), typed, need, remedy)


def check_exposures(values: pl.Series, typed: Batch, *, allow_zero: bool = False) -> None:
    """Refuse bad exposures. A rate cannot be learned from an exposure of 0, but can be applied."""
    is_valid = _is_at_least_zero(values) & (allow_zero | (values != 0))
    least = "of 0 or more" if allow_zero else "above 0"
    need = f"The exposure {quote(values.name)} must be a number {least}"
    _refuse_rows(~is_valid, typed, need, "Correct it, or remove the row.")


def _is_at_least_zero(values: pl.Series) -> pl.Series:
    return (values.is_finite() & (values >= 0)).fill_null(False)


def _refuse_rows(is_bad: pl.Series, typed: Batch, need: str, remedy: str) -> None:
    """Name the first bad row's line and cell. `is_bad` has the name of its column in `typed`."""
    if not len(rows := is_bad.arg_true()):
        return
    cell = as_text(typed.cells[is_bad.name])[rows[0]]
    others = f" (and {count(len(rows) - 1, 'more row')} cannot be used)" if len(rows) > 1 else ""
    raise TableError(
        f"{need}, but line {typed.lines[rows[0]]} has {quote(cell) if cell else 'a blank'}"
        f"{others}. {remedy}"
    )
