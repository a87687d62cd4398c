"""The families of all the outputs of one model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from scipy import sparse

from kstarnn._auto.families.classes import Multinomial
from kstarnn._auto.families.numbers import NUMERIC_FAMILIES, Gaussian
from kstarnn._auto.families.protocol import Family
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet
from kstarnn._weights.blocks import Targets

_MOST_DENSE_SCORES = 128  # With more classes, the one-hot responses stay sparse.


@dataclass(frozen=True)
class Outputs:
    """The family of each output. Their scores stand side by side in one matrix."""

    families: Sequence[Family]

    @classmethod
    def of(cls, training: TrainingSet, weights: np.ndarray, loss: str = Gaussian.name) -> Self:
        """Describe the targets of the rows that have a positive weight. `loss` is for numbers."""
        rows = np.flatnonzero(weights)
        targets = training.winsorized.targets[rows]
        if not isinstance(targets, np.ndarray):
            return cls.of_classes(np.unique(targets.indices).astype(np.int64), training.coding)
        shares = weights[rows] / weights.sum()
        family = NUMERIC_FAMILIES[loss]
        return cls([family.of(column, values, shares) for column, values in enumerate(targets.T)])

    @classmethod
    def of_classes(cls, columns: np.ndarray, coding: ClassCoding) -> Self:
        """Divide the target columns of the classes that have rows among the outputs."""
        starts = np.searchsorted(columns, coding.starts)
        return cls([Multinomial(columns[start:stop]) for start, stop in pairwise(starts)])

    def __iter__(self) -> Iterator[tuple[Family, slice]]:
        """Yield each family that has scores, with their place in the matrix."""
        pairs = zip(self.families, self._spans, strict=True)
        return ((family, span) for family, span in pairs if family.n_scores)

    @property
    def n_scores(self) -> int:
        return self._spans[-1].stop

    @property
    def columns(self) -> np.ndarray:
        """The target columns that some family predicts."""
        return np.concatenate([family.columns for family in self.families])

    def response(self, targets: Targets) -> Targets:
        parts = [family.response(targets) for family in self.families]
        if not sparse.issparse(targets):
            return np.hstack(parts)
        response = sparse.csr_array(sparse.hstack(parts, format="csr"))
        return response.toarray() if self.n_scores <= _MOST_DENSE_SCORES else response

    def predict(self, scores: np.ndarray, n_columns: int) -> np.ndarray:
        """Return the expected targets. A class that `fit` did not see gets 0."""
        expected = np.zeros((len(scores), n_columns))
        for family, span in zip(self.families, self._spans, strict=True):
            expected[:, family.columns] = family.predict(scores[:, span])
        return expected

    def link(self, mean_response: np.ndarray) -> np.ndarray:
        scores = np.empty_like(mean_response)
        for family, span in self:
            scores[:, span] = family.link(mean_response[:, span])
        return scores

    def residuals(self, scores: np.ndarray, response: np.ndarray) -> np.ndarray:
        residuals = np.empty(scores.shape)
        for family, span in self:
            residuals[:, span] = family.residuals(scores[:, span], response[:, span])
        return residuals

    def correction(self, mean_residual: np.ndarray) -> np.ndarray:
        corrections = np.empty_like(mean_residual)
        for family, span in self:
            corrections[:, span] = family.correction(mean_residual[:, span])
        return corrections

    def with_new_classes(self, before: ClassCoding, after: ClassCoding) -> Self:
        """Follow the known classes to their columns in a coding that has more."""
        outputs = zip(after.starts, after.classes, before.classes, strict=False)
        moved = np.concatenate([start + np.searchsorted(new, old) for start, new, old in outputs])
        return replace(self, families=[Multinomial(moved[one.columns]) for one in self.families])

    @cached_property
    def _spans(self) -> list[slice]:
        ends = np.cumsum([0, *(family.n_scores for family in self.families)]).tolist()
        return [slice(start, stop) for start, stop in pairwise(ends)]


def dense(values: Targets) -> np.ndarray:
    return values if isinstance(values, np.ndarray) else values.toarray()
