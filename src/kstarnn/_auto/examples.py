"""The training rows that learning may use, with their targets in comparable units."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Targets

FOLDS = 4
_TRAIN, _TEST = 1, 2
_STRETCHES = 20


class Split(NamedTuple):
    """Masks over the examples."""

    train: np.ndarray
    test: np.ndarray

    @classmethod
    def of_all(cls, count: int) -> "Split":
        return cls(np.ones(count, bool), np.zeros(count, bool))


@dataclass(frozen=True)
class Examples:
    """Some of the training rows. Every array but `targets` has one entry for each of them."""

    rows: np.ndarray  # Positions among the training rows.
    weights: np.ndarray  # Positive, with a mean of about 1.
    groups: np.ndarray | None
    targets: Targets  # Of all the training rows.
    center: np.ndarray
    spread: np.ndarray
    roles: np.ndarray  # (examples, splits): each example is tested in one split.
    judges: np.ndarray  # Whether its held-out error counts in a choice.
    forward: bool = False  # Whether the splits follow time, the latest first.

    @classmethod
    def dealt(cls, rows: TrainingSet, rng: np.random.Generator) -> "Examples":
        """Take a training set's usable rows, and split them by time, or else at random."""
        examples = cls.of(rows.winsorized.targets, rows.weights, rows.holdout_groups)
        if rows.periods is None:
            tested = examples.split(FOLDS, rng)[:, None] == np.arange(FOLDS)
            return replace(examples, roles=np.where(tested, _TEST, _TRAIN).astype(np.int8))
        periods = rows.periods[examples.rows]
        roles = [
            examples._roles(periods == at, rows.visible(at)) for at in np.unique(periods)[::-1]
        ]
        judges = np.isin(examples.rows, rows.recent(examples.rows))
        # Without groups, what is learned in batches leaves out stretches of time.
        groups = _stretches(rows, examples.rows) if rows.groups is None else examples.groups
        roles_of = np.column_stack(roles)
        return replace(examples, groups=groups, roles=roles_of, judges=judges, forward=True)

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
        roles, judges = np.empty((len(rows), 0), np.int8), np.ones(len(rows), bool)
        return cls(rows, shares * len(rows), groups, targets, center, spread, roles, judges)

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
        own = {name: getattr(self, name)[chosen] for name in ("rows", "weights", "roles", "judges")}
        return replace(self, groups=groups, **own)

    def with_targets(self, targets: np.ndarray) -> "Examples":
        """Learn other numbers, which lie about zero and share one scale."""
        size = np.sqrt(np.mean(self.weights @ targets[self.rows] ** 2) / len(self)) + 1e-12
        width = targets.shape[1]
        return replace(self, targets=targets, center=np.zeros(width), spread=np.full(width, size))

    def splits(self) -> list[Split]:
        """Return those that have rows on both sides."""
        splits = (Split(roles == _TRAIN, roles == _TEST) for roles in self.roles.T)
        return [split for split in splits if split.train.any() and split.test.any()]

    def set_aside(
        self, count: int, most: int, rng: np.random.Generator
    ) -> list[tuple["Examples", "Examples"]]:
        """Return `count` pairs: examples to learn from, and up to `most` others to judge by.

        A forecast's judges are learned from as well: they are the latest rows, and most needed.
        """
        if self.forward or not self.splits():
            return [(self, self.take(self.judges).sample(most, rng))] * count
        pairs, units = [], self.rows if self.groups is None else self.groups
        for split in self.splits()[:count]:
            judges = self.take(split.test).sample(most, rng)
            judged = judges.rows if judges.groups is None else judges.groups
            pairs.append((self.take(~np.isin(units, judged)), judges))
        return pairs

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

    def _roles(self, test: np.ndarray, visible: np.ndarray) -> np.ndarray:
        train = (visible[self.rows] > 0) & ~test
        if self.groups is not None:
            apart = train & ~np.isin(self.groups, self.groups[test])
            # Groups that last through time leave too little, and are known to later rows too.
            train = apart if 2 * apart.sum() >= train.sum() else train
        return (_TRAIN * train + _TEST * test).astype(np.int8)


def _stretches(rows: TrainingSet, chosen: np.ndarray) -> np.ndarray:
    assert rows.times is not None
    times = rows.times.values[chosen]
    return np.searchsorted(np.sort(times), times) * _STRETCHES // len(times)
