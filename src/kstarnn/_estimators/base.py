"""What every estimator shares: predictions are weighted sums over neighbourhoods."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from kstarnn._estimators.rows import Rows, code_groups
from kstarnn._estimators.summary import Summary, average, summarize
from kstarnn._estimators.targets import Classes, Numbers
from kstarnn._search.contract import Consumer
from kstarnn._weights.blocks import Block, Targets, concatenate
from kstarnn._weights.checks import check_row_weights
from kstarnn._weights.neighborhoods import Neighborhoods, as_neighborhoods

Queries = Any
"""Whatever `_check_queries` returns. It has `shape[0]`, and slices by row."""

_PROBABILITIES_AT_ONCE = 1 << 22


class Model(BaseEstimator, ABC):
    """A subclass says how neighbourhoods are found. The rest follows from them."""

    _coding_type: ClassVar[Any]
    n_jobs: int | None

    _coding: Any
    _rows: Rows
    _derived: dict[str, Any]
    """What is worked out after `fit`, such as residuals or a calibration. A fit empties it."""

    @abstractmethod
    def _check_queries(self, X: Any) -> Queries:
        """Check the user's input against what `fit` saw."""

    @abstractmethod
    def _visit(self, queries: Queries, consume: Consumer) -> None:
        """Hand every query's neighbourhood to `consume`, perhaps from several threads."""

    @abstractmethod
    def _visit_held_out(self, rows: np.ndarray, consume: Consumer) -> None:
        """Like `_visit` for training rows, each without itself and its group."""

    @abstractmethod
    def _objective(self, block: Block) -> np.ndarray:
        """Return the value that `Neighborhoods.objective` reports."""

    def _average(self, queries: Queries, values: Targets) -> np.ndarray:
        return average(partial(self._visit, queries), queries.shape[0], values)

    def _summarize(self, queries: Queries, values: Targets) -> Summary:
        return summarize(partial(self._visit, queries), queries.shape[0], values)

    def _summarize_held_out(self, rows: np.ndarray, values: Targets) -> Summary:
        return summarize(partial(self._visit_held_out, rows), len(rows), values)

    def neighborhoods(self, X: Any = None) -> Neighborhoods:
        """Return the neighbours and weights behind each prediction.

        Parameters
        ----------
        X : array-like of shape (queries, features), optional
            Without it, the queries are the training rows. Each is left out of its own
            neighbourhood, and so is the rest of its group if `fit` was given groups.

        Returns
        -------
        Neighborhoods
        """
        blocks: list[Block] = []
        if X is not None:
            self._visit(self._queries(X), blocks.append)
        else:
            self._check_can_hold_out()
            self._visit_held_out(np.arange(len(self._rows)), blocks.append)
        block = concatenate(blocks)
        return as_neighborhoods(block, self._objective(block), len(self._rows))

    def __sklearn_is_fitted__(self) -> bool:
        return "_derived" in vars(self)

    def _queries(self, X: Any) -> Queries:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)
        self._check_n_jobs()
        return self._check_queries(X)

    def _check_can_hold_out(self) -> None:
        check_is_fitted(self)
        if not self._rows.can_hold_out:
            unit = "row" if self._rows.groups is None else "group"
            raise ValueError(f"The model has one training {unit}, so none can be left out.")

    def _check_n_jobs(self) -> None:
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise ValueError(f"n_jobs must be None or a whole number but 0; got {self.n_jobs!r}.")

    @contextmanager
    def _all_or_nothing(self) -> Iterator[None]:
        """Put the attributes back if the block fails. It may rebind them, but not alter them."""
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def _read_rows(
        self, X: Any, n_rows: int, y: Any, sample_weight: ArrayLike | None, groups: ArrayLike | None
    ) -> None:
        """Start a fit: check all but the points, and forget what the last fit led to."""
        self._check_n_jobs()
        self._set_coding(self._coding_type.of(y))
        targets = self._coding.encode(y)
        if targets.shape[0] != n_rows:
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {n_rows} rows and y has "
                f"{targets.shape[0]}."
            )
        given = check_row_weights(sample_weight, n_rows)
        group_labels, codes = code_groups(groups, n_rows)
        names = X.index if nw.dependencies.is_pandas_like_dataframe(X) else None
        weights = self._row_weights(targets, given)
        self._rows, self._derived = Rows(targets, weights, codes, names, given, group_labels), {}

    def _set_coding(self, coding: Any) -> None:
        self._coding = coding

    def _row_weights(self, targets: Targets, given: np.ndarray | None) -> np.ndarray | None:
        return given

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags


class Regressor(RegressorMixin, Model):
    """The weighted mean of the neighbours' targets."""

    _coding_type = Numbers
    _coding: Numbers

    def predict(self, X: Any) -> np.ndarray:
        """Predict the target of each row of X, in the shape that y had."""
        sums = self._average(self._queries(X), self._rows.targets)
        return self._coding.decode(sums)


class Classifier(ClassifierMixin, Model):
    """Each class's share of the neighbours' weight."""

    _coding_type = Classes
    _coding: Classes
    class_weight: Any

    def predict_proba(self, X: Any) -> np.ndarray | list[np.ndarray]:
        """Return (queries, classes) probabilities; with several outputs, a list of them."""
        sums = self._average(self._queries(X), self._rows.targets)
        outputs = self._coding.probabilities(sums)
        return outputs[0] if self._coding.flat else outputs

    def predict(self, X: Any) -> np.ndarray:
        """Predict the most probable class of each row of X. A tie goes to the first."""
        queries, targets = self._queries(X), self._rows.targets
        size = max(1, _PROBABILITIES_AT_ONCE // targets.shape[1])
        parts = (queries[at : at + size] for at in range(0, queries.shape[0], size))
        return np.concatenate([self._coding.decode(self._average(part, targets)) for part in parts])

    def _set_coding(self, coding: Classes) -> None:
        self._coding = coding
        self.classes_ = coding.classes[0] if coding.flat else list(coding.classes)

    def _row_weights(self, targets: Targets, given: np.ndarray | None) -> np.ndarray | None:
        return self._coding.weigh(self.class_weight, targets, given)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_label = True
        return tags
