"""The training rows that learning may use, with their targets in comparable units."""

from dataclasses import dataclass, replace

import numpy as np

from kstarnn._weights.blocks import Targets


@dataclass(frozen=True)
class Examples:
    """Some of the training rows. Every array but `targets` has one entry for each of them."""

    rows: np.ndarray  # Positions among the training rows.
    weights: np.ndarray  # Positive, with a mean of about 1.
    groups: np.ndarray | None
    targets: Targets  # Of all the training rows.
    center: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(
        cls, targets: Targets, row_weights: np.ndarray | None, groups: np.ndarray | None
    ) -> "Examples":
        """Take every row that has a positive weight."""
        weights = np.ones(targets.shape[0]) if row_weights is None else row_weights
        rows = np.flatnonzero(weights)
        weights = weights[rows] / weights.max()
        shares = weights / weights.sum()
        center = shares @ targets[rows]
        if isinstance(targets, np.ndarray):
            deviations = targets[rows] - center
            unit = np.abs(deviations).max(axis=0).clip(1e-300)
            spread = unit * np.sqrt(shares @ (deviations / unit) ** 2)
            spread[np.ptp(targets[rows], axis=0) == 0] = np.inf
        else:  # One scale for all classes, which makes the squared error a Brier score.
            spread = np.full(len(center), np.sqrt(np.mean(center * (1 - center)).clip(1e-12)))
        groups = None if groups is None else groups[rows]
        return cls(rows, shares * len(rows), groups, targets, center, spread)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def varies(self) -> bool:
        """Whether the targets are not all the same."""
        if isinstance(self.targets, np.ndarray):
            return bool(np.isfinite(self.spread).any())
        return bool(((self.center > 0) & (self.center < 1 - 1e-12)).any())

    def take(self, chosen: np.ndarray) -> "Examples":
        """Keep the examples at the positions, or under the mask, `chosen`."""
        groups = None if self.groups is None else self.groups[chosen]
        return replace(self, rows=self.rows[chosen], weights=self.weights[chosen], groups=groups)

    def sample(self, size: int, rng: np.random.Generator) -> "Examples":
        """Keep at most `size` examples, in order."""
        if len(self) <= size:
            return self
        return self.take(np.sort(rng.choice(len(self), size, replace=False)))

    def split(self, n_folds: int, rng: np.random.Generator) -> np.ndarray:
        """Deal the examples into folds, keeping each group whole."""
        units = np.arange(len(self))
        if self.groups is not None:
            units = np.unique(self.groups, return_inverse=True)[1]
        return rng.permutation(units.max() + 1)[units] % n_folds

    def standardized(self) -> np.ndarray:
        """Return the targets, dense, with mean 0 and a mean square of 1."""
        own = self.targets[self.rows]
        return ((own if isinstance(own, np.ndarray) else own.toarray()) - self.center) / self.spread

    def main_directions(self, count: int) -> np.ndarray:
        """Return the standardized targets along their first principal components."""
        sample = self.take(np.arange(0, len(self), 1 + len(self) // 2000)).standardized()
        _, sizes, axes = np.linalg.svd(sample, full_matrices=False)
        axes = axes[sizes > 1e-3 * sizes[0]][:count].T / self.spread[:, None]
        return self.targets[self.rows] @ axes - self.center @ axes
