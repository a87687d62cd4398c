"""Learning how much each column tells of one, by gradient descent on the leave-one-out error."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from kstarnn._imputation.donors import Donors, NearestDonors, Panel, full_slopes, margins

_PILOT, _MOST_PILOT, _DONORS_PER_PILOT = 600, 2000, 25
_SEARCHES, _STEPS, _RATE = 2, 8, 0.6
# The prior's standard deviations for the logarithm of one relevance, and of their common size.
_OWN_WIDTH, _COMMON_WIDTH = 1.2, 3.0
_LEAST_TRUST = 0.3  # While learning. With none on the neighbours, the gradient would vanish.


class Lesson(NamedTuple):
    """The estimate is the guide plus `shares` of the two corrections of a `NearestDonors`."""

    relevance: np.ndarray  # For each column of the panel, and then the guide.
    shares: np.ndarray


def learn(panel: Panel, target: int) -> Lesson:
    """Hide the target in some of its donors, and find the metric that best brings it back."""
    start = _prior(panel, target)
    at, optimizer = start, _SlowingAdam(len(start))
    owners = np.append(panel.owners, len(start) - 1)
    for _ in range(_SEARCHES):
        shortlist, errors = _pilot(Donors(panel, target, np.exp(at)))
        for _ in range(_STEPS):
            slope = np.bincount(owners, _gradient(shortlist, errors, np.exp(at)[owners]))
            common = (at - start).mean()
            slope += (at - start - common) / _OWN_WIDTH**2 + common / _COMMON_WIDTH**2 / len(at)
            at = at - optimizer.step(slope)
    inside = margins(shortlist.distances(np.exp(at)[owners]))
    corrections = shortlist.corrections(inside / inside.sum(axis=1, keepdims=True))
    return Lesson(np.exp(at), _shares(corrections, errors))


def _prior(panel: Panel, target: int) -> np.ndarray:
    """Start from each column's correlation with the target, and its slope beside the others."""
    own = np.flatnonzero(panel.owners == target)
    linked = np.linalg.inv(panel.gaussian.precision)[:, own], full_slopes(panel.gaussian, own)
    sizes = 0.05 + sum(np.sqrt(np.bincount(panel.owners, (one**2).sum(axis=1))) for one in linked)
    return np.log(np.append(sizes / np.delete(sizes, target).sum(), 0.5))


def _pilot(donors: Donors) -> tuple[NearestDonors, np.ndarray]:
    """Return the shortlists of some donors, and what the guide leaves of their targets."""
    count, panel = len(donors.rows), donors.panel
    size = np.clip(count // _DONORS_PER_PILOT, _PILOT, _MOST_PILOT)
    own = np.random.default_rng(0).permutation(count)[:size]
    values = panel.values[donors.rows[own]]
    shortlist = donors.shortlist(values, own)
    return shortlist, panel.axes[donors.target].encode(values[:, donors.target]) - shortlist.guide


def _shares(corrections: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Least squares over shares that are not negative, and add up to 1 with the guide's own."""
    design = np.column_stack([*corrections.reshape(2, -1), np.zeros(errors.size)])
    firm = 1e3 * (1 + np.linalg.norm(errors))
    return nnls(np.vstack([design, np.full(3, firm)]), np.append(errors, firm))[0][:2].clip(0, 1)


def _gradient(shortlist: NearestDonors, errors: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Differentiate half the rows times the log of the mean squared error, in the log scales.

    The squared margins of a query add up to 1, so a donor that moves out moves the radius by its
    own weight times as much.
    """
    distances = shortlist.distances(scales)
    inside = margins(distances)
    totals = inside.sum(axis=1, keepdims=True)
    weights = inside / totals
    corrections = shortlist.corrections(weights)
    shares = _shares(corrections, errors)
    shares += max(0.0, _LEAST_TRUST - shares.sum()) / 2
    estimates, offers = (np.tensordot(shares, one, 1) for one in (corrections, shortlist.offers))
    misses = estimates - errors
    pulls = misses / ((misses**2).sum(axis=1).mean() + 1e-6)
    by_margin = np.einsum("qka,qa->qk", offers - estimates[:, None], pulls) * (inside > 0) / totals
    by_distance = weights * by_margin.sum(axis=1, keepdims=True) - by_margin
    by_square = (by_distance / (2 * distances)).astype(np.float32).ravel()
    return scales * (by_square @ shortlist.squares.reshape(-1, len(scales)))


class _SlowingAdam:
    """Adam with short memories, which slows to a stop over the second half of its steps."""

    _FIRST, _SECOND = 0.6, 0.9

    def __init__(self, size: int) -> None:
        self.mean, self.square, self.count = np.zeros(size), np.zeros(size), 0

    def step(self, slope: np.ndarray) -> np.ndarray:
        pace = _RATE * min(1, 2 * (1 - self.count / (_SEARCHES * _STEPS)))
        self.count += 1
        self.mean += (1 - self._FIRST) * (slope - self.mean)
        self.square += (1 - self._SECOND) * (slope**2 - self.square)
        size = np.sqrt(self.square / (1 - self._SECOND**self.count)) + 1e-8
        return pace * self.mean / (1 - self._FIRST**self.count) / size
