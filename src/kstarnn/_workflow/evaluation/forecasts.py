"""The naive forecasts that a series in time is compared with: its last value, and last season's.

Like the models, they may use only the training rows. So the last value stays the same throughout a
test period, and the seasonal forecast repeats the last season that training holds.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._workflow.folds import as_times
from kstarnn._workflow.training import TrainingTable

# These names are keys of the public results.
LAST_VALUE = "last value"
LAST_SEASON = "last season"

_DAY = 86_400.0
# A time that is a plain number has no calendar, so the usual numbers of steps are tried.
_STEPS_PER_SEASON = (4, 7, 12, 24, 52)
# Columns identify a series if, with the time, they tell apart this share of the rows.
_MIN_DISTINCT_SHARE = 0.95
# Only so many columns are tried in pairs, which bounds the time of the search.
_MAX_KEY_CANDIDATES = 12


@dataclass(frozen=True)
class SeriesLayout:
    """How a table's rows form series.

    `keys` are the columns that tell apart the series that share a time, such as a shop. `step` is
    the usual gap between times, and `seasons` maps the name of each possible season to its length,
    shortest first.
    """

    keys: list[str]
    step: float
    seasons: dict[str, float]

    @classmethod
    def of(cls, training: TrainingTable) -> "SeriesLayout":
        assert training.time
        times = training.column(training.time)
        distinct = np.unique(as_times(times))
        step = float(np.median(np.diff(distinct)))
        if times.dtype == pl.Datetime:
            # A year of 52 weeks keeps the weekday, which matters unless the data are monthly.
            year = 364 * _DAY if step < 28 * _DAY else 365.2425 * _DAY
            lengths = {"day": _DAY, "week": 7 * _DAY, "year": year}
        else:
            lengths = {f"{steps} steps": steps * step for steps in _STEPS_PER_SEASON}
        span = np.ptp(distinct)
        seasons = {name: x for name, x in lengths.items() if 1.5 * step < x < span / 1.5}
        return cls(_series_keys(training, times), step, seasons)


def _series_keys(training: TrainingTable, times: pl.Series) -> list[str]:
    """Return one or two columns that leave one row for each time, if the times alone do not."""
    enough = _MIN_DISTINCT_SHARE * len(times)
    if times.n_unique() >= enough:
        return []
    # A key has no more values than there are series. A measurement would have many more.
    most_series = 2 * int(times.unique_counts().to_numpy().max())
    sizes = {c.name: training.column(c.name).n_unique() for c in training.columns}
    candidates = sorted(
        (name for name, size in sizes.items() if name != times.name and size <= most_series),
        key=sizes.__getitem__,
    )
    pairs = combinations(candidates[-_MAX_KEY_CANDIDATES:], 2)
    for keys in [*([name] for name in candidates), *map(list, pairs)]:
        table = pl.DataFrame([times, *map(training.column, keys)])
        if table.n_unique() >= enough and table.select(keys).n_unique() <= most_series:
            return keys
    return []


def naive_forecasts(
    training: TrainingTable, layout: SeriesLayout, queries: pl.DataFrame, times: NDArray[np.float64]
) -> dict[str, NDArray[np.float64]]:
    """Return the last value, and the forecast under each of the layout's seasons, by name.

    Rows of one series and time are averaged. A new series gets the mean of all series, and a season
    that is longer than the history gives way to the next shorter one.
    """
    training_times = training.design.times
    assert training_times is not None
    weights = training.fit_arguments().get("sample_weight", np.ones(len(training_times)))
    series = np.zeros(len(training_times) + len(times), np.uint64)
    if layout.keys:
        keys = [training.values.filter(training.labeled)[layout.keys], queries[layout.keys]]
        series = pl.concat(keys, how="vertical_relaxed").hash_rows().to_numpy()
    history = pl.DataFrame(
        {"series": series[: len(weights)], "time": training_times, "y": training.y, "w": weights}
    ).filter(pl.col("w") > 0)

    def value_near(wanted_times: NDArray[np.float64]) -> NDArray[np.float64]:
        wanted = pl.DataFrame({"series": series[len(weights) :], "time": wanted_times})
        of_series = _nearest_in_time(history, wanted, ["series"])
        return of_series.fill_null(_nearest_in_time(history, wanted, [])).to_numpy()

    last_time = training_times.max()
    forecast = value_near(np.minimum(times - layout.step, last_time))
    forecasts = {LAST_VALUE: forecast}
    for name, length in layout.seasons.items():
        n_seasons = np.ceil((times - last_time - layout.step / 2) / length).clip(1)
        earlier = times - n_seasons * length
        is_known = earlier >= training_times.min() - layout.step / 2
        forecast = forecasts[name] = np.where(is_known, value_near(earlier), forecast)
    return forecasts


def _nearest_in_time(history: pl.DataFrame, wanted: pl.DataFrame, by: list[str]) -> pl.Series:
    """Return the mean target at the time nearest to each wanted one, among rows equal in `by`."""
    mean = (pl.col("y") * pl.col("w")).sum() / pl.col("w").sum()
    means = history.group_by([*by, "time"]).agg(mean).sort("time")
    ordered = wanted.with_row_index().sort("time")
    joined = ordered.join_asof(
        means, on="time", by=by or None, strategy="nearest", check_sortedness=False
    )
    return joined.sort("index")["y"]
