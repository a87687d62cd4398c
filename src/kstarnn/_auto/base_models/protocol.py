"""What a base model must offer. To add one, implement `BaseModel` and list it in `config.py`."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from kstarnn._auto.dataset import Dataset
from kstarnn._auto.features import Inputs


class Scorer(Protocol):
    """A fitted model for new rows."""

    def scores(self, features: np.ndarray) -> np.ndarray:
        """Return an array of shape (rows, scores)."""


class CrossFit(NamedTuple):
    """A base model that has been fitted on each fold."""

    scorers: Sequence[Scorer]  # A new row's score is the sum of theirs.
    fold_scores: np.ndarray  # (rows, folds, scores): every training row, by each fold's model.
    inputs: Inputs  # Those that it was given, and any features that it adds for later models.


class BaseModel(Protocol):
    """The settings of a base model."""

    def fit(
        self,
        data: Dataset,
        inputs: Inputs,
        earlier: Sequence[CrossFit],
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> CrossFit | None:
        """Fit on each of `data.folds`. Return None if there is nothing to learn from.

        `earlier` has the base models before this one in the list, on which it may build.
        """
