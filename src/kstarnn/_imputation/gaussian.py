"""The linear part: a normal distribution, fitted to rows with gaps and conditioned on any of them.

With P the precision, and h and o a row's hidden and observed coordinates, the hidden ones have
covariance ``inv(P[h, h])`` and mean ``-inv(P[h, h]) @ P[h, o] @ x[o]``, measured from the centre.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

_MOST_ROUNDS, _SETTLED = 30, 3e-3
_CELLS_AT_ONCE = 1 << 21


class Conditional(NamedTuple):
    """What each row's observed coordinates say of its others."""

    means: np.ndarray  # (rows, coordinates), equal to the row where that is observed
    variances: np.ndarray
    slopes: np.ndarray  # (rows, coordinates, targets): of the targets' means in each coordinate


class Gaussian(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray) -> "Gaussian":
        """Maximise the likelihood by EM, which stays right where gaps depend on other columns."""
        count, width = rows.shape
        # The prior counts as so many rows of independent columns: more, the wider the table.
        prior = 1 + width**2 / count
        mean, covariance = np.zeros(width), np.eye(width)
        for _ in range(_MOST_ROUNDS):
            filled, scatter = rows.copy(), prior * np.eye(width).ravel()
            for own, hidden, means, spreads in cls(mean, np.linalg.inv(covariance))._solve(rows):
                filled[own, hidden] = means
                cells = hidden[:, :, None] * width + hidden[:, None, :]
                scatter += np.bincount(cells.ravel(), spreads.ravel(), width**2)
            mean, before = filled.mean(axis=0), covariance
            filled -= mean
            covariance = (filled.T @ filled + scatter.reshape(width, width)) / (count + prior)
            if np.abs(covariance - before).max() < _SETTLED:
                break
        return cls(mean, np.linalg.inv(covariance))

    def condition(self, rows: np.ndarray, targets: np.ndarray | None = None) -> Conditional:
        """Complete the rows. `targets` are coordinates that all of them lack."""
        targets = np.empty(0, np.intp) if targets is None else targets
        filled, variances = rows.copy(), np.zeros(rows.shape)
        shared = np.zeros((*rows.shape, len(targets)))
        for own, hidden, means, spreads in self._solve(rows):
            filled[own, hidden] = means
            variances[own, hidden] = spreads.diagonal(axis1=1, axis2=2)
            shared[own, hidden] = spreads @ (hidden[:, :, None] == targets)
        slopes = -(self.precision @ shared) * ~np.isnan(rows)[:, :, None]
        return Conditional(filled, variances, slopes)

    def _solve(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Yield rows with equally many gaps, the gaps' places, their means and covariances."""
        gaps = np.isnan(rows)
        counts, pulls = gaps.sum(axis=1), np.where(gaps, 0, rows - self.mean) @ self.precision
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            for own in np.array_split(alike, 1 + len(alike) * count**2 // _CELLS_AT_ONCE):
                hidden = np.nonzero(gaps[own])[1].reshape(-1, count)
                spreads = np.linalg.inv(self.precision[hidden[:, :, None], hidden[:, None, :]])
                shifts = np.einsum("rij,rj->ri", spreads, pulls[own[:, None], hidden])
                yield own[:, None], hidden, self.mean[hidden] - shifts, spreads
