"""The whole distribution of one output at each query, learned from held-out errors.

An error over its width is *standard*. Standard errors are put in bins, and ferns say how likely
each bin is at a query. The first and last bins are for targets exactly at a limit, such as an
amount of zero, so that such a lump stays one.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from kstarnn._neighborhoods.source import parts
from kstarnn._uncertainty.residuals.ferns import Binned, Ferns, grow_ferns
from kstarnn._uncertainty.residuals.scale import typical_size
from kstarnn._uncertainty.residuals.widths import ROUNDING, Clues

OWN_COVARIATES = 2
"""The prediction and the width come before the features."""

_LEVELS = special.ndtr(np.linspace(-3.1, 3.1, 29))  # Of the inner edges of the bins.
# Among copies of a point, a held-out prediction differs by nothing but the row's own target. So
# that no fern can read it there, both covariates move in steps: of typical errors, and of logs.
_STEP, _LOG_STEP = 0.3, 0.2
_NEARLY = 1 - 1e-9  # The most of its room that an error counts as using.
_ROWS_AT_ONCE = 2048  # Their curves stay in the cache.


@dataclass(frozen=True)
class Shape:
    edges: np.ndarray  # Of the bins, in standard errors. They never fall.
    limits: np.ndarray  # The least and the most that the target can be.
    lumps: np.ndarray  # Whether any target is at each.
    step: float  # In which ferns see the prediction.
    ferns: Ferns

    def quantiles(self, clues: Clues, widths: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Return (queries, levels). A level may lie beyond 0 or 1."""
        out = np.empty((len(widths), len(levels)))
        for part, curves in self._in_parts(clues, widths):
            out[part] = np.column_stack([curves.quantile(level) for level in levels])
        return out

    def scores(self, clues: Clues, widths: np.ndarray, truth: np.ndarray) -> np.ndarray:
        found = self._in_parts(clues, widths)
        return np.concatenate([curves.scores(truth[part]) for part, curves in found])

    def _in_parts(
        self, clues: Clues, widths: np.ndarray
    ) -> Iterator[tuple[slice, "QuantileCurves"]]:
        for part in parts(len(widths), 1, _ROWS_AT_ONCE):
            centers = clues.predictions[part]
            covariates = _covariates(centers, widths[part], clues.features[part], self.step)
            yield part, QuantileCurves(self, centers, widths[part], self.ferns(covariates))


class QuantileCurves(NamedTuple):
    """For each query, a line through the edges of its bins. Beyond them it rises by `widths`."""

    shape: Shape
    centers: np.ndarray
    widths: np.ndarray
    levels: np.ndarray  # (queries, edges): the share below each edge, from 0 to 1.

    def quantile(self, level: float) -> np.ndarray:
        at = _around(self.levels, level)
        return _along(_pick(self.levels, at), self._values(at), level, self.widths)

    def scores(self, truth: np.ndarray) -> np.ndarray:
        """Return the least s at which the center and the quantiles 1 - s and s enclose `truth`."""
        values = self._values(np.arange(len(self.shape.edges))[:, None]).T
        sides = (values, self.levels, truth), (-values[:, ::-1], 1 - self.levels[:, ::-1], -truth)
        found = []
        for xs, ys, x in sides:
            at = _around(xs, x[:, None])
            found.append(_along(_pick(xs, at), _pick(ys, at), x, 1 / self.widths))
        missed = np.abs(truth - self.centers) > ROUNDING * np.abs(self.centers)
        return np.maximum(np.where(truth > self.centers, *found), 0) * missed

    def _values(self, at: np.ndarray) -> np.ndarray:
        """Return the targets at the edges `at`, whose last axis is that of the queries."""
        edges, limits = self.shape.edges, self.shape.limits
        values = _from_standard(edges[at], self.centers, self.widths, limits)
        for side in np.flatnonzero(self.shape.lumps):
            np.copyto(values, limits[side], where=at >= len(edges) - 2 if side else at < 2)
        return values


class Errors(NamedTuple):
    """What held-out rows show of one output."""

    clues: Clues
    widths: np.ndarray  # Each fitted without its own row.
    truth: np.ndarray
    masses: np.ndarray
    units: np.ndarray  # Codes from 0 of the rows that go out together.


def fit_shape(errors: Errors, limits: np.ndarray) -> tuple[Shape, np.ndarray]:
    """Return the shape, and the score of each row by the ferns that did not see it."""
    clues, widths, truth, masses, units = errors
    centers, lumped = clues.predictions, truth[:, None] == limits
    standard, free = _to_standard(truth, centers, widths, limits), ~lumped.any(axis=1)
    edges = _edges(standard[free], masses[free])
    # Where many errors are equal, so are two edges, and the bin between them takes those errors.
    between = (edges.searchsorted(standard) + edges.searchsorted(standard, "right") - 1) // 2
    bins = np.select(lumped.T, [0, len(edges) - 2], between.clip(1, len(edges) - 3))
    overall = np.bincount(bins, masses, len(edges) - 1).astype(np.float64)
    overall[1] += 1  # So n rows make n + 1 equal parts, as they do for a new one.
    step = _STEP * typical_size(np.abs(truth - centers))
    rows = Binned(_covariates(centers, widths, clues.features, step), bins, masses)
    ferns, unseen = grow_ferns(rows, overall / overall.sum(), units, OWN_COVARIATES)
    shape = Shape(edges, limits, lumped.any(axis=0), step, ferns)
    return shape, QuantileCurves(shape, centers, widths, unseen).scores(truth)


def _to_standard(
    truth: np.ndarray, centers: np.ndarray, widths: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    """Toward a limit an error counts as a ratio: as the logarithm of the room that it leaves."""
    errors = truth - centers
    rooms = np.where(errors < 0, *limits) - centers
    used = np.divide(errors, rooms, out=np.zeros(len(errors)), where=rooms != 0).clip(max=_NEARLY)
    bends = np.divide(-np.log1p(-used), used, out=np.ones(len(errors)), where=used > 0)
    return errors * bends / widths


def _from_standard(
    standard: np.ndarray, centers: np.ndarray, widths: np.ndarray, limits: np.ndarray
) -> np.ndarray:
    errors = widths * standard
    for limit, toward in zip(limits, (standard < 0, standard > 0), strict=True):
        if np.isfinite(limit):
            rooms = limit - centers
            with np.errstate(all="ignore"):
                errors = np.where(
                    toward, -rooms * np.expm1(-np.fmin(abs(errors / rooms), 99)), errors
                )
    return np.clip(centers + errors, *limits)


def _edges(standard: np.ndarray, masses: np.ndarray) -> np.ndarray:
    """Return quantiles, and on each side two edges beyond all, which bound a lump's bin."""
    if not len(standard):
        return np.zeros(4)
    order = np.argsort(standard)
    ranks = np.unique(np.cumsum(masses[order]).searchsorted(_LEVELS * masses.sum()))
    gap = np.abs(standard).mean()
    ends = standard.min() - gap, standard.max() + gap
    return np.pad(standard[order[ranks]], 2, constant_values=ends)


def _covariates(
    centers: np.ndarray, widths: np.ndarray, features: np.ndarray, step: float
) -> np.ndarray:
    with np.errstate(over="ignore"):
        sizes = np.rint(np.log(widths / step) / _LOG_STEP)
        return np.column_stack([np.rint(centers / step), sizes, features])


def _around(xs: np.ndarray, x: np.ndarray | float) -> np.ndarray:
    """Return (2, rows): in each rising row, the last place below `x` and the next, if there."""
    after = np.count_nonzero(xs < x, axis=1)
    return np.clip([after - 1, after], 0, xs.shape[1] - 1)


def _pick(rows: np.ndarray, at: np.ndarray) -> np.ndarray:
    return rows[np.arange(len(rows)), at]


def _along(xs: np.ndarray, ys: np.ndarray, x: np.ndarray | float, slopes: np.ndarray) -> np.ndarray:
    """Interpolate between pairs of points, and go on by `slopes` beyond them."""
    (x0, x1), (y0, y1), inside = xs, ys, np.clip(x, *xs)
    shares = np.divide(inside - x0, x1 - x0, out=np.zeros(len(x0)), where=x1 > x0)
    with np.errstate(over="ignore"):
        return np.minimum(y0 + shares * (y1 - y0), y1) + (x - inside) * slopes
