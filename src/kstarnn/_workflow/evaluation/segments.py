"""Error, bias and coverage for each level of a column, with tests for differences beyond chance.

A level's error and coverage are compared with those of all other rows, and its bias with zero. Each
test is a t-test of a weighted mean, whose observations are the design's independent units: groups,
periods or rows. Holm's method then corrects for the number of tests, so that the chance of marking
anything at all in a column that makes no difference is at most 5%.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.stats import t as student

from kstarnn._columns.cells import as_text
from kstarnn._workflow.folds import Positions, dense_codes

_ALPHA = 0.05
# A level with fewer independent units is not tested. Its test would have almost no power, and would
# make the correction stricter for all the others.
_MIN_UNITS = 5
# Numbers and dates with more distinct values than this are put in bins. It leaves the hours of a
# day and the days of a month as they are.
_MAX_LEVELS = 31
_N_BINS = 5
_DATE_FORMATS = ("%Y-%m-%d", "%Y-%m", "%Y-Q%q", "%Y")
_BLANK = "(blank)"


@dataclass(frozen=True)
class Segment:
    """The held-out results for one level. The fields are the keys of `--json`.

    `actual` and `predicted` are means, and `bias` is the second less the first. `marked` maps each
    of "error", "bias" and "coverage" that is beyond chance to "higher" or "lower".
    """

    level: str
    rows: int
    actual: float
    predicted: float
    error: float
    bias: float
    coverage: float
    tested: bool
    marked: dict[str, str]


@dataclass(frozen=True)
class RowResults:
    """What a segment averages, with one entry for each held-out row."""

    actual: NDArray[np.float64]
    predicted: NDArray[np.float64]
    errors: NDArray[np.float64]
    covered: NDArray[np.bool_]
    weights: NDArray[np.float64]


def find_segments(values: pl.Series, rows: RowResults, units: Positions) -> list[Segment]:
    """Return the results for each level of `values`, in the levels' own order."""
    names, level_of_row = _levels(values)
    weights = rows.weights
    measures = {
        "error": rows.errors,
        "bias": rows.predicted - rows.actual,
        "coverage": rows.covered.astype(np.float64),
    }
    totals = np.bincount(level_of_row, weights, len(names))
    means = {
        name: np.bincount(level_of_row, weights * row_values) / np.where(totals, totals, np.nan)
        for name, row_values in {
            "actual": rows.actual,
            "predicted": rows.predicted,
            **measures,
        }.items()
    }
    tests = {
        (level, measure): (difference, p_value)
        for measure, row_values in measures.items()
        for level, difference, p_value in level_tests(
            row_values, weights, level_of_row, units, against_zero=measure == "bias"
        )
    }
    marked: list[dict[str, str]] = [{} for _ in names]
    is_rejected = holm(np.array([p_value for _, p_value in tests.values()]), _ALPHA)
    for ((level, measure), (difference, _)), rejected in zip(
        tests.items(), is_rejected, strict=True
    ):
        if rejected:
            marked[level][measure] = "higher" if difference > 0 else "lower"
    counts = np.bincount(level_of_row)
    return [
        Segment(
            level=name,
            rows=int(counts[level]),
            **{field: float(by_level[level]) for field, by_level in means.items()},
            tested=(level, "bias") in tests,
            marked=marked[level],
        )
        for level, name in enumerate(names)
    ]


def holm(p_values: NDArray[np.float64], alpha: float) -> NDArray[np.bool_]:
    """Return which hypotheses Holm's method rejects, at a family-wise level of `alpha`."""
    order = np.argsort(p_values)
    passes = p_values[order] <= alpha / np.arange(len(order), 0, -1)
    rejected = np.zeros(len(order), bool)
    rejected[order] = np.logical_and.accumulate(passes)
    return rejected


def level_tests(
    values: NDArray[np.float64],
    weights: NDArray[np.float64],
    level_of_row: Positions,
    units: Positions,
    *,
    against_zero: bool,
) -> Iterator[tuple[int, float, float]]:
    """Yield each testable level, its mean less that of the other rows (or 0), and a p-value.

    Let W be a level's total weight, and r_g the weighted sum of its centred values in unit g. The
    cluster-robust variance of the level's mean is the sum of (r_g / W)^2. That is far too small
    when a level happens to have none of the rare large values, such as misses of an interval. So
    the variance used is the larger of that and of one that is pooled over all levels.
    """
    has_weight = weights > 0
    scale = np.abs(values[has_weight]).max() or 1.0
    # A cell holds the rows of one level in one unit. The cells are sorted by level.
    n_units = int(units.max()) + 1
    cells, cell_of_row = np.unique(
        (level_of_row * n_units + units)[has_weight], return_inverse=True
    )
    level_of_cell, unit_of_cell = np.divmod(cells, n_units)
    cell_weights = np.bincount(cell_of_row, weights[has_weight])
    cell_sums = np.bincount(cell_of_row, (weights * values / scale)[has_weight])
    unit_weights, unit_sums = (np.bincount(unit_of_cell, x) for x in (cell_weights, cell_sums))
    deviations = cell_sums - cell_weights * cell_sums.sum() / cell_weights.sum()
    pooled_variance = np.square(deviations).sum() / np.square(cell_weights).sum()

    levels, starts = np.unique(level_of_cell, return_index=True)
    for level, members in zip(levels, np.split(np.arange(len(cells)), starts[1:]), strict=True):
        sample_size = _effective_size(cell_weights[members])
        if sample_size < _MIN_UNITS:
            continue
        inside_weights, inside_sums = (
            np.bincount(unit_of_cell[members], x[members], len(unit_weights))
            for x in (cell_weights, cell_sums)
        )
        difference, influences = _mean_and_influences(inside_sums, inside_weights)
        least_variance = pooled_variance / sample_size
        if not against_zero:
            outside_weights = unit_weights - inside_weights
            outside_size = _effective_size(outside_weights)
            if outside_size < _MIN_UNITS:
                continue
            outside = _mean_and_influences(unit_sums - inside_sums, outside_weights)
            difference -= outside[0]
            influences = influences - outside[1]
            sample_size = min(sample_size, outside_size)
            least_variance = pooled_variance / sample_size
        variance = (
            max(np.square(influences).sum(), least_variance) * sample_size / (sample_size - 1)
        )
        # The small constant keeps rounding errors from counting as differences.
        statistic = abs(difference) / (np.sqrt(variance) + 1e-12)
        yield int(level), scale * difference, 2 * float(student.sf(statistic, sample_size - 1))


def _mean_and_influences(
    sums: NDArray[Any], weights: NDArray[Any]
) -> tuple[float, NDArray[np.float64]]:
    """Return a weighted mean from its units' totals, and each unit's share of its error."""
    mean = float(sums.sum() / weights.sum())
    return mean, (sums - mean * weights) / weights.sum()


def _effective_size(weights: NDArray[Any]) -> float:
    """Return Kish's effective sample size, rounded so that equal weights give their number."""
    return round(float(weights.sum() ** 2 / (weights @ weights)), 6) if weights.any() else 0.0


def _levels(values: pl.Series) -> tuple[list[str], Positions]:
    """Return the names of a column's levels in order, with blanks last, and each row's level."""
    keys = values
    names = as_text(values)
    if values.drop_nulls().n_unique() > _MAX_LEVELS:
        if values.dtype == pl.Datetime:
            keys = names = _calendar_periods(values)
        elif values.dtype.is_numeric():
            keys, names = _quantile_bins(values)
    ranks = keys.rank("dense").fill_null(len(keys) + 1).to_numpy()
    level_of_row = dense_codes(ranks)
    first_rows = np.unique(level_of_row, return_index=True)[1]
    return names.gather(first_rows).fill_null(_BLANK).to_list(), level_of_row


def _calendar_periods(dates: pl.Series) -> pl.Series:
    """Name each date's day, month, quarter or year: the shortest that gives few enough levels."""
    for date_format in _DATE_FORMATS:
        periods = dates.dt.to_string(date_format)
        if periods.drop_nulls().n_unique() <= _MAX_LEVELS:
            break
    return periods


def _quantile_bins(numbers: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Return each number's bin, among bins of about equally many rows, and the bin's range."""
    quantiles = np.arange(1, _N_BINS) / _N_BINS
    edges = np.quantile(numbers.drop_nulls().to_numpy(), quantiles, method="lower")
    bins = pl.Series(np.searchsorted(edges, numbers.to_numpy())).set(numbers.is_null(), None)
    ends = pl.DataFrame({"bin": bins, "number": numbers}).select(
        low=pl.col("number").min().over("bin"), high=pl.col("number").max().over("bin")
    )
    names = {pair: _range_name(*pair) for pair in ends.drop_nulls().unique().rows()}
    return bins, pl.Series([names.get(pair) for pair in ends.rows()], dtype=pl.String)


def _range_name(low: Any, high: Any) -> str:
    """Name a range, with as few digits as tell its ends apart."""
    for digits in range(4, 18):
        ends = [
            f"{end:,.0f}" if 10**digits <= abs(end) < 1e15 else f"{end:,.{digits}g}"
            for end in (low, high)
        ]
        if ends[0] != ends[1]:
            return " to ".join(ends)
    return f"{low:,.10g}"
