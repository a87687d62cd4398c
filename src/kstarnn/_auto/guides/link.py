"""How scores stand for targets, so that numbers and classes share one path.

A score is a standardized number, or the logarithm of a class's odds. An *outcome* is what a score
predicts: the standardized number again, or 1 for the row's class. Two classes need one of each.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import numpy as np

from kstarnn._auto.examples import Examples
from kstarnn._training_set.coding import ClassCoding, Coding
from kstarnn._weights.blocks import Targets

# Added to the neighbours' share of a class, whose absence among so few rows proves little.
_UNSEEN_SHARE = 0.01


@dataclass(frozen=True)
class NumberLink:
    """One score for each output."""

    error_scale: ClassVar[float] = 1.0

    center: np.ndarray
    spread: np.ndarray

    @property
    def width(self) -> int:
        return len(self.center)

    @property
    def spans(self) -> list[slice]:
        """The scores of each output."""
        return [slice(at, at + 1) for at in range(self.width)]

    def outcomes(self, targets: Targets) -> np.ndarray:
        """Convert rows of targets, or their weighted means."""
        return (targets - self.center) / self.spread

    def expected(self, scores: np.ndarray) -> np.ndarray:
        return scores

    def scores(self, outcomes: np.ndarray) -> np.ndarray:
        return outcomes

    def targets(self, scores: np.ndarray, width: int) -> np.ndarray:
        """Return the expected value of each of the `width` columns of the targets."""
        return scores * self.spread + self.center

    def log_error(self, loss: float) -> float:
        """Convert the mean loss of a row, so that a difference is a share of the error."""
        return loss / self.width

    def loss(
        self, scores: np.ndarray, outcomes: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the negative log-likelihood, at the best noise level, and its gradient."""
        errors, total = scores - outcomes, weights.sum()
        variance = weights @ errors**2 / total + 1e-12
        return total / 2 * np.log(variance).sum(), weights[:, None] * errors / variance


@dataclass(frozen=True)
class ClassLink:
    """Scores for the classes that had rows in `fit`."""

    error_scale: ClassVar[float] = 4.0  # From a probability to a score, at even odds.

    columns: np.ndarray  # Of the targets: those classes, output by output.
    sizes: tuple[int, ...]  # How many of them each output has.

    @classmethod
    def of(cls, columns: np.ndarray, coding: ClassCoding) -> "ClassLink":
        return cls(columns, tuple(np.diff(np.searchsorted(columns, coding.starts)).tolist()))

    @property
    def width(self) -> int:
        return self.spans[-1].stop

    @cached_property
    def spans(self) -> list[slice]:
        """The scores of each output."""
        widths = [size if size > 2 else size - 1 for size in self.sizes]
        return [slice(*ends) for ends in pairwise(np.cumsum([0, *widths]).tolist())]

    def outcomes(self, targets: Targets) -> np.ndarray:
        """Convert rows of targets, or their weighted means."""
        chosen = targets[:, self._scored]
        return chosen if isinstance(chosen, np.ndarray) else chosen.toarray()

    def expected(self, scores: np.ndarray) -> np.ndarray:
        pairs = zip(self.probabilities(scores), self.spans, strict=True)
        return np.hstack(
            [part[:, part.shape[1] - span.stop + span.start :] for part, span in pairs]
        )

    def scores(self, outcomes: np.ndarray) -> np.ndarray:
        shares = outcomes.clip(0, 1)
        scores = np.log(shares + _UNSEEN_SHARE)
        pairs = [span.start for span in self.spans if span.stop - span.start == 1]
        scores[:, pairs] -= np.log(1 - shares[:, pairs] + _UNSEEN_SHARE)
        return scores

    def targets(self, scores: np.ndarray, width: int) -> np.ndarray:
        """Return the expected value of each of the `width` columns of the targets."""
        found = np.zeros((len(scores), width))
        found[:, self.columns] = np.hstack(self.probabilities(scores))
        return found

    def log_error(self, loss: float) -> float:
        """Convert the mean loss of a row, so that a difference is a share of the error."""
        return float(np.log(loss + 1e-12))

    def probabilities(self, scores: np.ndarray) -> list[np.ndarray]:
        """Return (rows, classes) for each output."""
        return [_softmax(scores[:, span]) for span in self.spans]

    def loss(
        self, scores: np.ndarray, outcomes: np.ndarray, weights: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the negative log-likelihood and its gradient."""
        rows, loss = np.arange(len(scores)), 0.0
        for part, span in zip(self.probabilities(scores), self.spans, strict=True):
            loss -= weights @ np.log(part[rows, class_codes(outcomes[:, span])] + 1e-300)
        return loss, weights[:, None] * (self.expected(scores) - outcomes)

    @cached_property
    def _scored(self) -> np.ndarray:
        parts = np.split(self.columns, np.cumsum(self.sizes)[:-1])
        return np.concatenate([part[len(part) <= 2 :] for part in parts])


Link = NumberLink | ClassLink


def link_for(coding: Coding, examples: Examples) -> Link:
    if not isinstance(coding, ClassCoding):
        return NumberLink(examples.center, np.where(examples.spread < np.inf, examples.spread, 1))
    return ClassLink.of(np.unique(examples.targets[examples.rows].indices).astype(np.int64), coding)


def class_codes(outcomes: np.ndarray) -> np.ndarray:
    """Return each row's class, given the outcomes of one output."""
    return outcomes.argmax(axis=1) if outcomes.shape[1] > 1 else outcomes.sum(axis=1).astype(int)


def _softmax(scores: np.ndarray) -> np.ndarray:
    """A first class without a score has a score of 0."""
    by_class = scores.T if scores.shape[1] > 1 else np.vstack([np.zeros(len(scores)), scores.T])
    odds = np.exp(by_class - by_class.max(axis=0), order="C")
    return (odds / odds.sum(axis=0)).T
