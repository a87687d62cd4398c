"""The report's plots of scores, predictions, coverage and calibration, in HTML and inline SVG."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from kstarnn._report.axes import Axis, Plot
from kstarnn._report.markup import clip, scrolling, tag
from kstarnn._workflow.evaluation.results import Coverage, Reliability
from kstarnn._workflow.scores import Scoring

_MAX_POINTS = 2_000
_MAX_CLASSES = 15
# A longer header would not fit on a phone, so its labels are rotated.
_HEADER_CHARACTERS = 24


def bars(values: dict[str, float], text: Callable[[float], str], highlighted: str = "") -> Element:
    """Draw labelled bars from zero. If one is `highlighted`, the others are grey."""
    longest = max((v for v in values.values() if math.isfinite(v)), default=0) or 1.0
    cells = []
    for name, value in values.items():
        width = f"width:{100 * min(1, max(0, value / longest)):.1f}%"
        bar = tag(
            "i", style=width, class_="baseline" if highlighted and name != highlighted else ""
        )
        cells += [tag("span", clip(name, 60)), tag("span", bar), tag("span", text(value))]
    return tag("div", *cells, class_="bars")


def scatter(actual: NDArray[Any], predicted: NDArray[Any]) -> Element:
    axis = Axis.around("actual", np.concatenate([actual, predicted]))
    plot = Plot(axis, replace(axis, label="predicted"))
    shown = np.random.default_rng(0).permutation(len(actual))[:_MAX_POINTS]
    dots = (tag("circle", cx=plot.x(actual[i]), cy=plot.y(predicted[i]), r=2.6) for i in shown)
    return plot.draw(plot.diagonal(), tag("g", *dots, class_="dots"))


def binned_means(actual: NDArray[Any], predicted: NDArray[Any], scoring: Scoring) -> Element:
    """Plot the mean actual value against the mean prediction, for each tenth of the predictions."""
    weights = scoring.relative_weights(len(actual))
    bins = np.searchsorted(np.quantile(predicted, np.arange(1, 10) / 10), predicted)
    totals = np.bincount(bins, weights)
    x, y = (
        np.bincount(bins, weights * v)[totals > 0] / totals[totals > 0] for v in (predicted, actual)
    )
    axis = replace(Axis.around("mean predicted", np.r_[0, x, y]), low=0)
    return _curve(Plot(axis, replace(axis, label="mean actual")), list(zip(x, y, strict=True)))


def coverage_curve(coverage: Sequence[Coverage]) -> Element:
    lowest = min(min(point.confidence, point.covered) for point in coverage)
    low = max(0.0, math.floor(10 * lowest - 0.5) / 10)
    percent = "{:.0%}".format
    plot = Plot(Axis("confidence asked for", low, 1, percent), Axis("covered", low, 1, percent))
    return _curve(plot, [(point.confidence, point.covered) for point in coverage])


def calibration_curve(bins: Reliability) -> Element:
    high = min(1.0, 1.1 * max(*bins.given, *bins.observed)) or 1.0
    axes = (
        Axis(name, 0, high, lambda share: f"{100 * share:.3g}%")
        for name in ("probability given", "observed")
    )
    return _curve(Plot(*axes), list(zip(bins.given, bins.observed, strict=True)))


def _curve(plot: Plot, values: list[tuple[float, float]]) -> Element:
    line = plot.line((x for x, _ in values), (y for _, y in values))
    return plot.draw(plot.diagonal(), line, *(plot.dot(x, y) for x, y in values))


def whole_number_bins(values: NDArray[Any], max_bins: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the counts and edges of at most `max_bins` bins of equal integer width."""
    step = math.ceil((values.max() - values.min() + 1) / max_bins)
    return np.histogram(values, np.arange(values.min(), values.max() + step + 1, step))


def histogram(values: NDArray[Any], label: str) -> Element:
    counts, edges = whole_number_bins(values, 30)
    edges = edges - 0.5
    plot = Plot(
        Axis(label, edges[0] - 1, edges[-1] + 1, smallest_step=1),
        Axis("rows", 0, 1.05 * counts.max(), smallest_step=1),
    )
    width = plot.x(edges[1]) - plot.x(edges[0]) - 1
    return plot.draw(
        *(
            tag(
                "rect", x=plot.x(edge), y=plot.y(rows), width=width, height=plot.y(0) - plot.y(rows)
            )
            for edge, rows in zip(edges, counts, strict=False)
        )
    )


def confusion(actual: NDArray[Any], predicted: NDArray[Any]) -> Element:
    """Draw the confusion matrix. With many classes, the rarest are merged into one."""
    frequent = Counter([*actual, *predicted]).most_common(_MAX_CLASSES)
    classes: list[Any] = sorted(
        (label for label, _ in frequent), key=lambda x: (len(x) * x.isdecimal(), x)
    )
    shown = set(classes)
    pairs = Counter(
        (a if a in shown else None, p if p in shown else None)
        for a, p in zip(actual, predicted, strict=True)
    )
    classes += [None] if any(None in pair for pair in pairs) else []
    names = ["(others)" if label is None else clip(label, 20) for label in classes]
    rows = [
        tag("tr", tag("td", "actual ↓\npredicted →"), *(tag("th", n, scope="col") for n in names))
    ]
    for label, name in zip(classes, names, strict=True):
        counts = [pairs[label, other] for other in classes]
        shades = (
            f"background:rgb(56 132 222 / {0.6 * n / max(1, sum(counts)):.2f})" for n in counts
        )
        cells = (tag("td", f"{n:,}", style=shade) for n, shade in zip(counts, shades, strict=True))
        rows.append(tag("tr", tag("th", name, scope="row"), *cells))
    crowded = sum(len(name) + 2 for name in names) > _HEADER_CHARACTERS
    return scrolling(tag("table", *rows, class_="confusion crowded" if crowded else "confusion"))
