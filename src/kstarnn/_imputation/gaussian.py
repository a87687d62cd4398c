"""The imputer's linear model: a multivariate normal distribution, fitted to incomplete rows.

Let mu be the mean and P the precision matrix, and let m and o be the missing and the observed
coordinates of a row x. Given the observed ones, the missing ones are normal, with

    covariance = inv(P[m, m]),    mean = mu[m] - inv(P[m, m]) @ P[m, o] @ (x[o] - mu[o]).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

# The fit stops after this many iterations, or once no covariance changes by more than the
# tolerance. The coordinates are standardised, so the tolerance needs no unit.
_MAX_ITERATIONS = 30
_TOLERANCE = 3e-3
_CHUNK_CELLS = 1 << 21  # Bounds the memory that the rows' covariance matrices take at once.


class Conditional(NamedTuple):
    """The distribution of each row's missing coordinates, given its observed ones."""

    means: np.ndarray  # (rows, coordinates), equal to the row itself where that is observed.
    variances: np.ndarray
    slopes: np.ndarray  # (rows, coordinates, targets): the targets' regression coefficients.


class Gaussian(NamedTuple):
    mean: np.ndarray
    precision: np.ndarray

    @classmethod
    def fit(cls, rows: np.ndarray) -> "Gaussian":
        """Fit by expectation-maximisation (EM), which is valid for values missing at random."""
        n_rows, width = rows.shape
        # The covariance is shrunk toward the identity, as if by this many extra rows.
        prior_rows = 1 + width**2 / n_rows
        mean = np.zeros(width)
        covariance = np.eye(width)
        for _ in range(_MAX_ITERATIONS):
            # E step: complete the rows, and add up the covariances of the completed values.
            current = cls(mean, np.linalg.inv(covariance))
            completed = rows.copy()
            scatter = prior_rows * np.eye(width).ravel()
            for chunk, missing, means, covariances in current._condition_in_chunks(rows):
                completed[chunk, missing] = means
                cells = missing[:, :, None] * width + missing[:, None, :]
                scatter += np.bincount(cells.ravel(), covariances.ravel(), width**2)
            # M step.
            mean = completed.mean(axis=0)
            completed -= mean
            previous = covariance
            total_scatter = completed.T @ completed + scatter.reshape(width, width)
            covariance = total_scatter / (n_rows + prior_rows)
            if np.abs(covariance - previous).max() < _TOLERANCE:
                break
        return cls(mean, np.linalg.inv(covariance))

    def condition(self, rows: np.ndarray, targets: np.ndarray | None = None) -> Conditional:
        """Complete the rows. Slopes are given for `targets`: coordinates that every row lacks."""
        targets = np.empty(0, np.intp) if targets is None else targets
        completed = rows.copy()
        variances = np.zeros(rows.shape)
        target_covariances = np.zeros((*rows.shape, len(targets)))
        for chunk, missing, means, covariances in self._condition_in_chunks(rows):
            completed[chunk, missing] = means
            variances[chunk, missing] = covariances.diagonal(axis1=1, axis2=2)
            target_covariances[chunk, missing] = covariances @ (missing[:, :, None] == targets)
        slopes = -(self.precision @ target_covariances) * ~np.isnan(rows)[:, :, None]
        return Conditional(completed, variances, slopes)

    def regression_slopes(self, targets: np.ndarray) -> np.ndarray:
        """Return the coefficients of the regression of `targets` on all the other coordinates."""
        row = self.mean[None].copy()
        row[:, targets] = np.nan
        return self.condition(row, targets).slopes[0]

    def _condition_in_chunks(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        """Apply the equation above to chunks of rows that lack equally many coordinates.

        Yield the rows' indices as a column, their missing coordinates, and the conditional means
        and covariances of those.
        """
        is_missing = np.isnan(rows)
        n_missing = is_missing.sum(axis=1)
        # At a row's missing coordinates, this is P[m, o] @ (x[o] - mu[o]).
        products = np.where(is_missing, 0, rows - self.mean) @ self.precision
        for count in np.unique(n_missing[n_missing > 0]):
            selected = np.flatnonzero(n_missing == count)
            for chunk in np.array_split(selected, 1 + len(selected) * count**2 // _CHUNK_CELLS):
                missing = np.nonzero(is_missing[chunk])[1].reshape(-1, count)
                precisions = self.precision[missing[:, :, None], missing[:, None, :]]
                covariances = np.linalg.inv(precisions)
                shifts = np.einsum("rij,rj->ri", covariances, products[chunk[:, None], missing])
                yield chunk[:, None], missing, self.mean[missing] - shifts, covariances
