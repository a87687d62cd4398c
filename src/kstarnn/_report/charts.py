"""The report's plots, in HTML and inline SVG, so that a base install can draw them."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from kstarnn._report.markup import clip, scrolling, tag
from kstarnn._workflow.evaluation.results import Coverage, Reliability

_WIDTH = 420
_HEIGHT = 320
_LEFT = 62.0
_RIGHT = 400.0
_TOP = 10.0
_BOTTOM = 274.0
_MAX_POINTS = 2_000
_MAX_CLASSES = 15
# A longer header would not fit on a phone, so its labels are rotated.
_HEADER_CHARACTERS = 24


def _tick_label(value: float) -> str:
    for size, letter in ((1e15, ""), (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:.6g}{letter}" if letter else f"{value:.3g}"
    return f"{value + 0.0:.6g}"


@dataclass(frozen=True)
class _Axis:
    label: str
    low: float
    high: float
    text: Callable[[float], str] = _tick_label
    smallest_step: float = 0.0

    def share(self, value: float) -> float:
        """Return how far along the axis a value lies, from 0 to 1."""
        return float((value - self.low) / (self.high - self.low))

    def ticks(self) -> list[float]:
        """Return about six ticks, at multiples of 1, 2 or 5 times a power of ten."""
        rough_step = (self.high - self.low) / 6
        power = 10.0 ** math.floor(math.log10(rough_step))
        step = max(
            self.smallest_step, next(m * power for m in (1, 2, 5, 10) if m * power >= rough_step)
        )
        last = math.floor(self.high / step + 1e-9)
        return [at * step for at in range(math.ceil(self.low / step - 1e-9), last + 1)]


@dataclass(frozen=True)
class _Plot:
    """Two axes, which map data to the coordinates of an SVG image."""

    x_axis: _Axis
    y_axis: _Axis

    def x(self, value: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * self.x_axis.share(value)

    def y(self, value: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * self.y_axis.share(value)

    def diagonal(self) -> Element:
        return tag("line", x1=_LEFT, y1=_BOTTOM, x2=_RIGHT, y2=_TOP, class_="ideal")

    def draw(self, *marks: Element) -> Element:
        parts = []
        for tick in self.x_axis.ticks():
            x = self.x(tick)
            parts.append(tag("line", x1=x, x2=x, y1=_TOP, y2=_BOTTOM, class_="grid"))
            parts.append(tag("text", self.x_axis.text(tick), x=x, y=_BOTTOM + 18))
        for tick in self.y_axis.ticks():
            y = self.y(tick)
            parts.append(tag("line", x1=_LEFT, x2=_RIGHT, y1=y, y2=y, class_="grid"))
            parts.append(tag("text", self.y_axis.text(tick), x=_LEFT - 6, y=y + 4, class_="end"))
        parts.append(tag("text", self.x_axis.label, x=(_LEFT + _RIGHT) / 2, y=_HEIGHT - 6))
        turn = f"translate(13 {(_TOP + _BOTTOM) / 2}) rotate(-90)"
        parts.append(tag("text", self.y_axis.label, transform=turn))
        label = f"{self.y_axis.label} against {self.x_axis.label}"
        box = f"0 0 {_WIDTH} {_HEIGHT}"
        return tag("svg", *parts, *marks, viewBox=box, role="img", aria_label=label)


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
    low = min(actual.min(), predicted.min())
    high = max(actual.max(), predicted.max())
    margin = max(0.04 * (high - low), 1e-9 * abs(high)) or 1.0
    span = low - margin, high + margin
    plot = _Plot(_Axis("actual", *span), _Axis("predicted", *span))
    shown = np.random.default_rng(0).permutation(len(actual))[:_MAX_POINTS]
    dots = (tag("circle", cx=plot.x(actual[i]), cy=plot.y(predicted[i]), r=2.6) for i in shown)
    return plot.draw(plot.diagonal(), tag("g", *dots, class_="dots"))


def coverage_curve(coverage: Sequence[Coverage]) -> Element:
    lowest = min(min(point.confidence, point.covered) for point in coverage)
    low = max(0.0, math.floor(10 * lowest - 0.5) / 10)
    percent = "{:.0%}".format
    plot = _Plot(_Axis("confidence asked for", low, 1, percent), _Axis("covered", low, 1, percent))
    return _curve(plot, [(point.confidence, point.covered) for point in coverage])


def calibration_curve(bins: Reliability) -> Element:
    high = min(1.0, math.ceil(10 * max(*bins.given, *bins.observed) + 0.5) / 10)
    axes = (_Axis(name, 0, high, "{:.0%}".format) for name in ("probability given", "observed"))
    return _curve(_Plot(*axes), list(zip(bins.given, bins.observed, strict=True)))


def _curve(plot: _Plot, values: list[tuple[float, float]]) -> Element:
    points = [(plot.x(x), plot.y(y)) for x, y in values]
    line = tag("polyline", points=" ".join(f"{x:.1f},{y:.1f}" for x, y in points))
    return plot.draw(plot.diagonal(), line, *(tag("circle", cx=x, cy=y, r=4) for x, y in points))


def whole_number_bins(values: NDArray[Any], max_bins: int) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the counts and edges of at most `max_bins` bins of equal integer width."""
    step = math.ceil((values.max() - values.min() + 1) / max_bins)
    return np.histogram(values, np.arange(values.min(), values.max() + step + 1, step))


def histogram(values: NDArray[Any], label: str) -> Element:
    counts, edges = whole_number_bins(values, 30)
    edges = edges - 0.5
    plot = _Plot(
        _Axis(label, edges[0] - 1, edges[-1] + 1, smallest_step=1),
        _Axis("rows", 0, 1.05 * counts.max(), smallest_step=1),
    )
    width = plot.x(edges[1]) - plot.x(edges[0]) - 1
    return plot.draw(
        *(
            tag("rect", x=plot.x(edge), y=plot.y(rows), width=width, height=_BOTTOM - plot.y(rows))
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
