"""Nadaraya-Watson weights: a kernel of the distance, with one bandwidth h for every query.

A row with row weight w at distance d gets a weight in proportion to w * K(d / h), where

    gaussian:      K(u) = exp(-u^2 / 2)
    epanechnikov:  K(u) = max(1 - u^2, 0)
    triangular:    K(u) = max(1 - u, 0)

If the kernel is zero for every row, the nearest rows share the weight.
"""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from kstarnn._runtime.compiled import NO_FLOATS, kernel, read_only
from kstarnn._weights.blocks import Block
from kstarnn._weights.rules import Rule, within_rule
from kstarnn._weights.solver import ROUNDING, nearest_of

KERNELS = ("gaussian", "epanechnikov", "triangular")
_GAUSSIAN, _EPANECHNIKOV, _TRIANGULAR = range(3)

# A Gaussian weight below exp(-36) of the nearest row's is lost in rounding, so the search ends.
_NEGLIGIBLE = 36.0


@dataclass(frozen=True)
class Smoother:
    """One kernel at one bandwidth."""

    kernel: str
    bandwidth: float
    # The spread of the row weights on a log scale. A heavy row matters from farther away.
    log_spread: float = 0.0
    pools: ClassVar[bool] = True
    nests: ClassVar[bool] = True

    @property
    def rule(self) -> Rule:
        if self.kernel == "gaussian":
            return within_rule(margin=self._reach)
        return within_rule(radius=self._reach)

    @property
    def _reach(self) -> float:
        if self.kernel == "gaussian":
            return self.bandwidth * math.sqrt(2 * (_NEGLIGIBLE + self.log_spread))
        return self.bandwidth

    def weigh(self, candidates: Block, row_weights: np.ndarray | None) -> Block:
        queries, indptr, rows, distances, _, _ = candidates
        size, radius, kind = len(rows), np.empty(len(queries)), KERNELS.index(self.kernel)
        out = (np.empty_like(indptr), np.empty(size, np.int32), np.empty(size), np.empty(size))
        _select((indptr, rows, distances), kind, float(self.bandwidth), self._reach, out, radius)
        end = out[0][-1]
        block = Block(queries, out[0], out[1][:end], out[2][:end], out[3][:end], radius)
        if kind == _GAUSSIAN:
            np.exp(block.weights, out=block.weights)  # NumPy's is vectorized, and Numba's is not.
        weights_or_empty = read_only(NO_FLOATS if row_weights is None else row_weights)
        _normalize(block.indptr, block.rows, weights_or_empty, block.weights)
        return block

    def objective(self, block: Block) -> np.ndarray:
        return block.radius / self.bandwidth


@kernel
def _select(
    candidates: tuple[np.ndarray, np.ndarray, np.ndarray],
    kind: int,
    bandwidth: float,
    reach: float,
    out: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    radius: np.ndarray,
) -> None:
    """Write the rows in reach and their kernel values to `out`; for a Gaussian, the logarithms."""
    indptr, rows, distances = candidates
    out_indptr, out_rows, out_distances, out_values = out
    end = out_indptr[0] = 0
    for query in range(indptr.size - 1):
        nearest = nearest_of(distances, indptr[query], indptr[query + 1])
        if kind == _GAUSSIAN:
            radius[query] = limit = math.hypot(nearest, reach)
        else:
            radius[query] = max(nearest, reach)
            limit = np.nextafter(reach, 0.0) if nearest < reach else nearest * ROUNDING
        for at in range(indptr[query], indptr[query + 1]):
            distance = distances[at]
            if kind == _GAUSSIAN:
                # Relative to the nearest row, whose weight is then 1 however far away it lies.
                gap = (nearest - distance) / bandwidth
                value = gap * (nearest / bandwidth - gap / 2) if gap < 0 else 0.0
            elif nearest >= reach:
                value = 1.0
            else:
                value = (bandwidth - distance) / bandwidth
                value *= 2 - value if kind == _EPANECHNIKOV else 1.0
            out_rows[end], out_distances[end], out_values[end] = rows[at], distance, value
            end += distance <= limit
        out_indptr[query + 1] = end


@kernel
def _normalize(
    indptr: np.ndarray, rows: np.ndarray, row_weights: np.ndarray, weights: np.ndarray
) -> None:
    if row_weights.size:
        for at in range(weights.size):
            weights[at] *= row_weights[rows[at]]
    for query in range(indptr.size - 1):
        query_weights, total = weights[indptr[query] : indptr[query + 1]], 0.0
        for weight in query_weights:
            total += weight
        for at in range(query_weights.size):
            query_weights[at] /= total
