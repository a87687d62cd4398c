"""Axes that map data to an inline SVG image, so that a base install can draw the report's plots."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any
from xml.etree.ElementTree import Element

from numpy.typing import NDArray

from kstarnn._report.markup import tag

_WIDTH = 420
_HEIGHT = 320
_LEFT = 62.0
_RIGHT = 392.0
_TOP = 10.0
_BOTTOM = 274.0


def _tick_label(value: float) -> str:
    for size, letter in ((1e15, ""), (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= max(size, 1e4):
            return f"{value / size:.6g}{letter}" if letter else f"{value:.3g}"
    return f"{value + 0.0:.6g}"


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    text: Callable[[float], str] = _tick_label
    smallest_step: float = 0.0
    given_ticks: list[float] | None = None

    @classmethod
    def around(cls, label: str, values: NDArray[Any], margin: float = 0.04) -> "Axis":
        """Return an axis that spans the values, and a further share `margin` on each side."""
        low = float(values.min())
        high = float(values.max())
        padding = max(margin * (high - low), 1e-9 * abs(high)) or 1.0
        return cls(label, low - padding, high + padding)

    def share(self, value: float) -> float:
        """Return how far along the axis a value lies, from 0 to 1."""
        return float((value - self.low) / (self.high - self.low))

    def ticks(self) -> list[float]:
        """Return about six ticks, at multiples of 1, 2 or 5 times a power of ten."""
        if self.given_ticks is not None:
            return self.given_ticks
        rough_step = (self.high - self.low) / 6
        power = 10.0 ** math.floor(math.log10(rough_step))
        step = max(
            self.smallest_step, next(m * power for m in (1, 2, 5, 10) if m * power >= rough_step)
        )
        last = math.floor(self.high / step + 1e-9)
        return [at * step for at in range(math.ceil(self.low / step - 1e-9), last + 1)]


@dataclass(frozen=True)
class Plot:
    """Two axes, which map data to the coordinates of an SVG image."""

    x_axis: Axis
    y_axis: Axis

    def x(self, value: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * self.x_axis.share(value)

    def y(self, value: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * self.y_axis.share(value)

    def diagonal(self) -> Element:
        return tag("line", x1=_LEFT, y1=_BOTTOM, x2=_RIGHT, y2=_TOP, class_="ideal")

    def line(self, xs: Iterable[float], ys: Iterable[float], class_: str = "") -> Element:
        return tag("polyline", points=self._points(xs, ys), class_=class_)

    def dot(self, x: float, y: float) -> Element:
        return tag("circle", cx=self.x(x), cy=self.y(y), r=4)

    def band(self, xs: NDArray[Any], lower: NDArray[Any], upper: NDArray[Any]) -> Element:
        outline = self._points([*xs, *xs[::-1]], [*lower, *upper[::-1]])
        return tag("polygon", points=outline, class_="band")

    def _points(self, xs: Iterable[float], ys: Iterable[float]) -> str:
        return " ".join(f"{self.x(x):.1f},{self.y(y):.1f}" for x, y in zip(xs, ys, strict=True))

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
