"""Metrics that are a rising function of a p-norm, and their exact evaluation.

Tree and scan both work in a space where distance is a p-norm: the *length*. Cosine and
haversine put the points on the unit sphere, where the length is the chord. A training point
lies at `points[row] * scales[row]`, so float32 rows stay float32 and lose nothing.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kstarnn._runtime import lanes
from kstarnn._runtime.compiled import NO_FLOATS, kernel, read_only, step
from kstarnn._runtime.threads import run_ranges

PLAIN, COSINE, HAVERSINE = range(3)

LARGEST_SUM = 1e308
"""Sums saturate here, so that the farthest query still has finite distances."""

_SAFE_MAGNITUDES = (1e-60, 1e60)  # Beyond these, squares come near float64's limits.
_ROUNDING = 1 + 1e-14


class Geometry(NamedTuple):
    """A metric in the form that kernels take."""

    form: int
    p: float
    unit: float = 1.0  # A power of two: the distance that has length 1.

    @property
    def screen_p(self) -> float:
        """The p, of 1, 2 and infinity, whose norm best bounds this one from below."""
        return 1.0 if self.p <= 1 else 2.0 if self.p <= 2 else math.inf

    @property
    def general_p(self) -> float | None:
        """The p of a norm that has no vector form. Given None, Numba leaves that code out."""
        return None if self.p == self.screen_p else self.p

    def fitted_to(self, points: np.ndarray) -> "Geometry":
        """Choose a unit in which the squares of these points neither overflow nor vanish."""
        if self.form != PLAIN or points.dtype == np.float32:
            return self
        peaks = np.abs(points[:: max(1, len(points) // 64)]).max(axis=1)
        typical = float(np.median(peaks[peaks > 0])) if peaks.any() else 1.0
        if _SAFE_MAGNITUDES[0] < typical < _SAFE_MAGNITUDES[1]:
            return self
        return self._replace(unit=2.0 ** min(max(math.frexp(typical)[1], -1000), 1000))

    def embed(self, points: np.ndarray, n_jobs: int | None = 1) -> tuple[np.ndarray, np.ndarray]:
        """Return read-only coordinates and their scales, which are empty if all are 1."""
        points = read_only(_on_sphere(points) if self.form == HAVERSINE else points)
        if self.form == COSINE:
            (count, width), scales = points.shape, np.empty(len(points))
            run_ranges(lambda a, b: _inverse_norms(points[a:b], scales[a:b]), count, width, n_jobs)
            return points, scales
        return points, NO_FLOATS if self.unit == 1 else np.full(len(points), 1 / self.unit)

    def place(self, points: np.ndarray | sparse.csr_array) -> np.ndarray:
        """Return a batch of queries as read-only float64 coordinates, with the scales applied."""
        points = points if isinstance(points, np.ndarray) else points.toarray()
        coordinates, scales = self.embed(np.asarray(points, np.float64))
        if not scales.size:
            return coordinates
        with np.errstate(over="ignore"):
            return read_only(np.clip(coordinates * scales[:, None], -LARGEST_SUM, LARGEST_SUM))


def _on_sphere(angles: np.ndarray) -> np.ndarray:
    latitude, longitude = np.ascontiguousarray(angles.T, np.float64)
    ring = np.cos(latitude)
    return np.column_stack([ring * np.cos(longitude), ring * np.sin(longitude), np.sin(latitude)])


@kernel
def _inverse_norms(points: np.ndarray, out: np.ndarray) -> None:
    """Write 1 / norm for each row, or 0 for a zero vector."""
    width = points.shape[1]
    for row in range(points.shape[0]):
        peaks = squares = lanes.splat(0.0)
        stop = (row + 1) * width
        for at in range(row * width, stop, lanes.WIDTH):
            peaks = lanes.maximum(peaks, lanes.absolute(lanes.load_until(points, at, stop, 0.0)))
        shrink = 1.0 / lanes.highest(peaks)
        for at in range(row * width, stop, lanes.WIDTH):
            values = lanes.load_until(points, at, stop, 0.0) * shrink
            squares = lanes.multiply_add(values, values, squares)
        out[row] = shrink / math.sqrt(lanes.total(squares)) if shrink < np.inf else 0.0


@step
def to_distance(geometry: Geometry, length: float) -> float:
    """Convert a length to the metric's value."""
    if geometry.form == COSINE:
        return length * length / 2
    if geometry.form == HAVERSINE:
        return 2 * math.asin(min(length / 2, 1.0))
    return min(length * geometry.unit, LARGEST_SUM)


@step
def to_distances(geometry: Geometry, lengths: np.ndarray, start: int, stop: int) -> None:
    """Apply `to_distance` to `lengths[start:stop]` in place, unless it would change nothing."""
    if geometry.form != PLAIN or geometry.unit != 1:
        for at in range(start, stop):
            lengths[at] = to_distance(geometry, lengths[at])


@step
def to_length(geometry: Geometry, distance: float) -> float:
    """Return a length that no point within `distance` exceeds."""
    if geometry.form == COSINE:
        return math.sqrt(2 * distance) * _ROUNDING
    if geometry.form == HAVERSINE:
        return 2 * math.sin(distance / 2) * _ROUNDING if distance < math.pi else np.inf
    return distance / geometry.unit * _ROUNDING if distance < LARGEST_SUM else np.inf


@step
def is_blank(geometry: Geometry, query: np.ndarray) -> bool:
    """Tell whether this is a zero vector under the cosine metric.

    Zero vectors share one extra direction, at right angles to all the others: their cosine
    distance is 1 to every other vector, and 0 to each other.
    """
    if geometry.form != COSINE:
        return False
    largest = 0.0
    for column in range(query.size):
        largest = max(largest, abs(query[column]))
    return largest == 0


@step
def accumulate(p: float, total: float, difference: float) -> float:
    """Add lanes of differences to a running norm, for p of 1, 2 or infinity."""
    if p == 2:
        return lanes.multiply_add(difference, difference, total)
    if p == 1:
        return total + lanes.absolute(difference)
    return lanes.maximum(total, lanes.absolute(difference))


@step
def general_length(
    p: float, points: np.ndarray, at: int, stride: int, scale: float, query: np.ndarray
) -> float:
    """Return any p-norm, dividing by the largest difference so that no power overflows."""
    peak = total = 0.0
    for column in range(query.size):
        peak = max(peak, abs(points[at + column * stride] * scale - query[column]))
    if peak == 0 or peak > LARGEST_SUM:
        return min(peak, LARGEST_SUM)
    for column in range(query.size):
        share = abs(points[at + column * stride] * scale - query[column]) / peak
        total += share * share * share if p == 3 else share**p
    return peak * total ** (1 / p)


@step
def row_length(p: float, points: np.ndarray, row: int, scale: float, query: np.ndarray) -> float:
    """Return the length to a row of the flattened `points`, for p of 1, 2 or infinity."""
    start = row * query.size
    even = odd = lanes.splat(0.0)  # Two sums, so that one need not wait for the other.
    whole = query.size - query.size % lanes.WIDTH
    for at in range(0, whole, lanes.WIDTH):
        point = lanes.load(points, start + at) * scale
        even, odd = odd, accumulate(p, even, point - lanes.load(query, at))
    if whole < query.size:
        point = lanes.load_until(points, start + whole, start + query.size, 0.0) * scale
        even, odd = (
            odd,
            accumulate(p, even, point - lanes.load_until(query, whole, query.size, 0.0)),
        )
    if p == np.inf:
        return min(lanes.highest(lanes.maximum(even, odd)), LARGEST_SUM)
    total = min(lanes.total(even + odd), LARGEST_SUM)
    return math.sqrt(total) if p == 2 else total
