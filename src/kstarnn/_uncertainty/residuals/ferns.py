"""Random ferns, which tell from a row's covariates how likely each of some ordered bins is.

A fern is a tree that asks the same question of all the nodes at one depth. Each leaf's shares
are drawn towards its parent's, so a leaf with few rows says little of its own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

_FERNS, _DEEPEST = 32, 6  # The answers of one fern must fit in a byte.
_ROWS_PER_LEAF = 48
_PARENT = 40.0  # A parent's shares are worth so many rows.
_TRIES = 12  # Random questions, of which the best is asked. More would fit the noise.


class Ferns(NamedTuple):
    columns: np.ndarray  # (ferns, depth) int64: the covariate of each question.
    cuts: np.ndarray  # (ferns, depth): the answer is 1 above this.
    leaves: np.ndarray  # (ferns, 2 ** depth, bins + 1) float32: the shares below each edge.

    def __call__(self, covariates: np.ndarray) -> np.ndarray:
        """Return (rows, bins + 1): the shares below each edge of the bins, from 0 to 1."""
        ferns, count = len(self.leaves), len(covariates)
        by_column = np.ascontiguousarray(covariates.T)
        answers = np.zeros((ferns, count), np.uint8)
        for columns, cuts in zip(self.columns.T, self.cuts.T, strict=True):
            answers += answers + (by_column[columns] > cuts[:, None])
        firsts = np.arange(ferns, dtype=np.int32) * self.leaves.shape[1]
        places = (np.ascontiguousarray(answers.T) + firsts).ravel()
        starts = np.arange(count + 1, dtype=np.int32) * ferns
        entries = np.ones(len(places), np.float32), places, starts
        leaves = self.leaves.reshape(-1, self.leaves.shape[2])
        sums = sparse.csr_array(entries, (count, len(leaves))) @ leaves
        return (sums / sums[:, -1:]).astype(np.float64)


class Binned(NamedTuple):
    """The rows to learn from."""

    covariates: np.ndarray
    bins: np.ndarray
    masses: np.ndarray


def grow_ferns(
    rows: Binned, overall: np.ndarray, units: np.ndarray, favored: int
) -> tuple[Ferns, np.ndarray]:
    """Return ferns that refine the shares `overall`, and each row's shares by those without it.

    Each fern sees half of the `units`, which are codes from 0. Every question tries the first
    `favored` covariates.
    """
    rng, count = np.random.default_rng(0), units.max(initial=0) + 1
    depth = int(np.log2(np.clip(rows.masses.sum() / _ROWS_PER_LEAF, 1, 2**_DEEPEST)))
    ferns, unseen = [], np.zeros((len(units), len(overall) + 1))
    for _ in range(_FERNS // 2 if depth else 1):
        half = (rng.permutation(count) % 2 == 0)[units]
        for seen in (half, ~half):
            own = Binned(*(part[seen] for part in rows))
            ferns.append(_grow(own, overall, depth if seen.any() else 0, favored, rng))
            unseen[~seen] += ferns[-1](rows.covariates[~seen])
    return Ferns(*map(np.concatenate, zip(*ferns, strict=True))), unseen / unseen[:, -1:]


def _grow(
    rows: Binned, overall: np.ndarray, depth: int, favored: int, rng: np.random.Generator
) -> Ferns:
    columns, cuts = np.zeros((1, depth), np.int64), np.zeros((1, depth))
    shares, leaves = overall[None], np.zeros(len(rows.bins), np.intp)
    for level in range(depth):
        tried = [*range(favored), *rng.integers(rows.covariates.shape[1], size=_TRIES)]
        values = rows.covariates[rng.integers(len(leaves), size=len(tried)), tried]
        children = 2 * leaves + (rows.covariates[:, tried] > values).T
        parents = shares.repeat(2, axis=0)
        cells = children * len(overall) + rows.bins
        counts = np.array([np.bincount(own, rows.masses, parents.size) for own in cells])
        counts = counts.reshape(-1, *parents.shape)
        best = _gains(counts, parents, overall).argmax()
        columns[0, level], cuts[0, level], leaves = tried[best], values[best], children[best]
        shares = counts[best] + _PARENT * parents
        shares /= shares.sum(axis=1, keepdims=True)
    below = np.pad(shares, ((0, 0), (1, 0))).cumsum(axis=1, dtype=np.float32)
    return Ferns(columns, cuts, below[None])


def _gains(counts: np.ndarray, parents: np.ndarray, overall: np.ndarray) -> np.ndarray:
    """Measure how far each question's leaves are from their parents, as Anderson and Darling do."""
    totals, levels = counts.sum(axis=2, keepdims=True), overall.cumsum()
    surprises = (counts - totals * parents).cumsum(axis=2)
    return (surprises**2 / (totals + _PARENT) / (levels * (1 - levels) + 0.02)).sum(axis=(1, 2))
