"""Plot the actual and predicted values over time, with the range and the naive forecasts."""

from dataclasses import replace
from datetime import datetime, timedelta
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from kstarnn._columns.messages import quote
from kstarnn._report.answer import NAIVE_MODELS
from kstarnn._report.axes import Axis, Plot
from kstarnn._report.figures import METRIC_NAMES, metric_text
from kstarnn._report.markup import Grid, clip, section, table, tag
from kstarnn._workflow.evaluation.forecasts import LAST_SEASON, LAST_VALUE
from kstarnn._workflow.evaluation.results import EvaluationResults, Timeline

# More points than this cannot be told apart on a phone, so times are averaged in bins.
_MAX_POINTS = 120
_CLOSE_UP_TIMES = 56
# A share of rows in a class is mostly noise in a smaller bin.
_MIN_ROWS_FOR_SHARE = 100
_DAY = 86_400
_BIN_LENGTHS = {"minute": 60, "hour": 3_600, "day": _DAY, "week": 7 * _DAY, "four weeks": 28 * _DAY}
_STYLES = {LAST_VALUE: "last", LAST_SEASON: "season", "actual": "actual", "predicted": "predicted"}
# Ticks on a date axis: NumPy's unit, the multiples of it to try, and the label's format.
_TICK_UNITS = (
    ("s", (1, 5, 15, 30), "%H:%M:%S"),
    ("m", (1, 5, 15, 30), "%H:%M"),
    ("h", (1, 3, 6, 12), "%a %H:%M"),
    ("D", (1, 2, 7, 14), "%d %b"),
    ("M", (1, 2, 3, 6), "%b %Y"),
    ("Y", (1, 2, 5, 10, 20, 50, 100, 500, 2000), "%Y"),
)
_MAX_TICKS = 5


def as_section(results: EvaluationResults) -> Element | None:
    """Return a chart of all the held-out times, and for a long series one of its end."""
    timeline = results.timeline
    if timeline is None:
        return None
    timeline = _rows(timeline, timeline.weights > 0)
    if len(distinct := np.unique(timeline.times)) < 2:
        return None
    is_regression = timeline.bounds is not None
    max_points = _MAX_POINTS
    label = clip(results.target, 30)
    if not is_regression:
        max_points = int(np.clip(len(timeline.times) // _MIN_ROWS_FOR_SHARE, 4, _MAX_POINTS))
        label = f"share of {quote(str(results.scoring.decision.positive), 20)}"
    bins, averaging = _bins(timeline, max_points)
    charts = [_chart(timeline, bins, label, f"All held-out times{averaging}")]
    if is_regression and len(distinct) > _MAX_POINTS:
        recent = _rows(timeline, timeline.times >= distinct[-_CLOSE_UP_TIMES])
        bins, averaging = _bins(recent, _CLOSE_UP_TIMES)
        charts.append(_chart(recent, bins, label, f"The last {_CLOSE_UP_TIMES} times{averaging}"))
    keys = [tag("span", tag("i", class_=_STYLES[name]), name) for name in timeline.lines]
    if is_regression:
        keys.insert(2, tag("span", tag("i", class_="band"), f"{100 * results.confidence:g}% range"))
    text = "These rows were predicted from the training table."
    if len(timeline.periods) > 1:
        text = "Each period, between upright dashed lines, was predicted from the rows before it."
    if is_regression:
        text += " Where rows are averaged, so are their ranges."
    return section(
        "Over time",
        text,
        tag("div", *keys, class_="legend"),
        tag("div", *charts, class_="charts"),
        table(*period_table(results), "figures below") if len(timeline.periods) > 1 else None,
        tag("p", forecast_note(timeline), class_="note") if is_regression else None,
        wide=True,
    )


def period_table(results: EvaluationResults) -> Grid:
    """Return each period's error, for our model and for the naive rules."""
    timeline = results.timeline
    assert timeline
    metric = results.main_metric
    models = [results.our_name, *(name for name in results.scores if name in NAIVE_MODELS)]
    rows = [
        [
            _time_text(timeline, period.start),
            f"{period.training_rows:,}",
            *(metric_text(metric, period.scores[name][metric]) for name in models),
        ]
        for period in timeline.periods
    ]
    return [f"{METRIC_NAMES[metric]} from", "earlier rows", *models], rows


def _time_text(timeline: Timeline, time: float) -> str:
    if timeline.is_date:
        return _date(time).isoformat(" ", "seconds").removesuffix(" 00:00:00")
    return f"{time:.10g}"


def forecast_note(timeline: Timeline) -> str:
    """Say what the naive forecasts are."""
    series = f" of each {' and '.join(map(quote, timeline.keys))}" if timeline.keys else ""
    season = f', and "{LAST_SEASON}" repeats the last {timeline.season}' if timeline.season else ""
    return (
        f'"{LAST_VALUE}" repeats the last known value{series}{season}. Like the models, '
        f"{'they see' if season else 'it sees'} nothing of the period that is predicted."
    )


def _rows(timeline: Timeline, keep: NDArray[np.bool_]) -> Timeline:
    return replace(
        timeline,
        times=timeline.times[keep],
        weights=timeline.weights[keep],
        lines={name: values[keep] for name, values in timeline.lines.items()},
        bounds=None if timeline.bounds is None else timeline.bounds[keep],
    )


def _bins(timeline: Timeline, max_points: int) -> tuple[NDArray[np.intp], str]:
    """Return each row's bin in time, and words that say how rows were averaged, if they were."""
    times = timeline.times
    distinct, bins = np.unique(times, return_inverse=True)
    if len(distinct) <= max_points:
        return bins, ", averaged at each time" * (len(distinct) < len(times))
    # Bins are counted back from the end, and in whole weeks where that keeps weekdays from showing.
    ages = times.max() - times
    for name, length in _BIN_LENGTHS.items() if timeline.is_date else ():
        if ages.max() < length * max_points:
            return np.unique(-(ages // length), return_inverse=True)[1], f", averaged by {name}"
    return bins * max_points // len(distinct), f", averaged in {max_points} periods"


def _chart(timeline: Timeline, bins: NDArray[np.intp], label: str, caption: str) -> Element:
    totals = np.bincount(bins, timeline.weights)

    def means(values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.bincount(bins, timeline.weights * values) / totals

    times = means(timeline.times)
    x_axis = _time_axis(timeline, times[0], times[-1])
    lines = {name: means(timeline.lines[name]) for name in _STYLES if name in timeline.lines}
    bounds = [] if timeline.bounds is None else list(map(means, timeline.bounds.T))
    plotted = np.concatenate([*lines.values(), *bounds])
    y_axis = Axis.around(label, plotted[np.isfinite(plotted)])
    # An infinite range fills the height of the chart.
    bounds = [bound.clip(y_axis.low, y_axis.high) for bound in bounds]
    if timeline.bounds is None:
        y_axis = replace(y_axis, low=0, text=lambda share: f"{100 * share:.3g}%")
    plot = Plot(x_axis, y_axis)
    marks = [plot.band(times, *bounds)] if bounds else []
    marks += [
        plot.line([period.start] * 2, [y_axis.low, y_axis.high], "ideal")
        for period in timeline.periods[1:]
        if x_axis.low < period.start < x_axis.high
    ]
    marks += [plot.line(times, values, _STYLES[name]) for name, values in lines.items()]
    return tag("figure", tag("figcaption", caption), plot.draw(*marks))


def _time_axis(timeline: Timeline, first: float, last: float) -> Axis:
    """Return an axis whose ticks, for dates, fall on whole hours, days, months or years."""
    axis = Axis.around(clip(timeline.column, 30), np.array([first, last]), margin=0.0)
    if not timeline.is_date:
        return axis
    ends = np.array([axis.low, axis.high]).astype("datetime64[s]")
    unit, step, date_format = next(
        (unit, step, date_format)
        for unit, steps, date_format in _TICK_UNITS
        for step in steps
        if np.ptp(ends.astype(f"datetime64[{unit}]").astype(np.int64)) <= _MAX_TICKS * step
    )
    start, stop = ends.astype(f"datetime64[{unit}]").astype(np.int64)
    ticks = np.arange(start - start % step, stop + 1, step).astype(f"datetime64[{unit}]")
    seconds = ticks.astype("datetime64[s]").astype(np.float64).tolist()
    years = " to ".join(dict.fromkeys(str(_date(end).year) for end in (first, last)))
    return replace(
        axis,
        label=axis.label if "%Y" in date_format else f"{axis.label} ({years})",
        text=lambda tick: _date(tick).strftime(date_format),
        given_ticks=[tick for tick in seconds if axis.low <= tick <= axis.high],
    )


def _date(seconds: float) -> datetime:
    return datetime(1970, 1, 1) + timedelta(seconds=seconds)
