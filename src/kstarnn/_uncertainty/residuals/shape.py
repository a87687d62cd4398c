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


class QuantileCurves(NamedTuple):
    """For each query, points of its quantile function. Beyond them it rises by `widths`."""

    levels: np.ndarray  # (queries, points), from 0 to 1
    values: np.ndarray
    widths: np.ndarray

    def quantile(self, level: float) -> np.ndarray:
        levels = np.full(len(self.widths), level)
        return _along(self.levels, self.values, levels, self.widths)

    def scores(self, centers: np.ndarray, truth: np.ndarray) -> np.ndarray:
        """Return the least s at which the center and the quantiles 1 - s and s enclose `truth`."""
        above = _along(self.values, self.levels, truth, 1 / self.widths)
        below = _along(-self.values[:, ::-1], 1 - self.levels[:, ::-1], -truth, 1 / self.widths)
        missed = np.abs(truth - centers) > ROUNDING * np.abs(centers)
        return np.maximum(np.where(truth > centers, above, below), 0) * missed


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
        return np.concatenate([c.scores(clues.predictions[at], truth[at]) for at, c in found])

    def curves(self, centers: np.ndarray, widths: np.ndarray, shares: np.ndarray) -> QuantileCurves:
        values = _from_standard(self.edges, centers[:, None], widths[:, None], self.limits)
        for side in np.flatnonzero(self.lumps):
            values[:, (slice(2), slice(-2, None))[side]] = self.limits[side]
        return QuantileCurves(np.hstack([np.zeros((len(shares), 1)), shares]), values, widths)

    def _in_parts(self, clues: Clues, widths: np.ndarray) -> Iterator[tuple[slice, QuantileCurves]]:
        for part in parts(len(widths), 1, _ROWS_AT_ONCE):
            centers = clues.predictions[part]
            covariates = _covariates(centers, widths[part], clues.features[part], self.step)
            yield part, self.curves(centers, widths[part], self.ferns(covariates))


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
    return shape, shape.curves(centers, widths, unseen).scores(centers, truth)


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
    """Undo `_to_standard`, for rising errors and for columns of centers and widths."""
    errors, middle = widths * standard, standard.searchsorted(0)
    for limit, own in zip(limits, np.hsplit(errors, [middle]), strict=True):
        if np.isfinite(limit):
            rooms = limit - centers
            with np.errstate(over="ignore"):
                np.divide(own, rooms, out=own, where=rooms != 0)
            own[:] = -rooms * np.expm1(-np.abs(own))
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


def _along(xs: np.ndarray, ys: np.ndarray, x: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Interpolate each row's rising curve, at its lowest where it jumps, and by `slopes` beyond."""
    inside = np.clip(x, xs[:, 0], xs[:, -1])
    rows, after = np.arange(len(x)), np.count_nonzero(xs < x[:, None], axis=1)
    before, after = np.maximum(after - 1, 0), np.minimum(after, xs.shape[1] - 1)
    x0, x1, y0, y1 = xs[rows, before], xs[rows, after], ys[rows, before], ys[rows, after]
    shares = np.divide(inside - x0, x1 - x0, out=np.zeros(len(x)), where=x1 > x0)
    with np.errstate(over="ignore"):
        return np.minimum(y0 + shares * (y1 - y0), y1) + (x - inside) * slopes
