"""Adding rows to a fitted model."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

from numpy.typing import ArrayLike
from sklearn.utils.metaestimators import available_if

from kstarnn._estimators import more_rows
from kstarnn._estimators.assessed import warn
from kstarnn._estimators.base import Classifier, Model, Queries, Regressor
from kstarnn._estimators.plain import PlainModel
from kstarnn._estimators.rows import Rows
from kstarnn._estimators.targets import Classes, label_columns
from kstarnn._search.contract import Points
from kstarnn._search.growing import stack
from kstarnn._search.metrics import resolve_metric
from kstarnn._weights.checks import check_row_weights


def _can_grow(model: Any) -> bool:
    if getattr(model, "metric", None) == "precomputed":
        raise AttributeError(
            "partial_fit cannot add rows to metric='precomputed', as each would add a column "
            "too. Call fit with the larger matrix, and ratio=model.ratio_ to skip the tuning."
        )
    return True


class Growing(Model):
    """The part of `partial_fit` that is the same for every model."""

    fit: Callable[..., Self]

    @abstractmethod
    def _add_points(self, queries: Queries) -> None:
        """Take in the last rows of `self._rows`. It may rebind attributes, but not alter them."""

    def _add_rows(
        self, X: Any, y: Any, sample_weight: ArrayLike | None, groups: ArrayLike | None
    ) -> None:
        queries = self._queries(X)
        count = queries.shape[0]
        self._admit(y)
        old, targets = self._rows, self._coding.encode(y)
        if targets.shape[0] != count:
            raise ValueError(
                f"Found inconsistent numbers of samples: X has {count} rows and y has "
                f"{targets.shape[0]}."
            )
        if targets.shape[1] != old.targets.shape[1]:
            raise ValueError(
                f"y has {targets.shape[1]} outputs, but the model has {old.targets.shape[1]}."
            )
        given = check_row_weights(sample_weight, count, allow_all_zero=True)
        self._rows = self._weighted(old, more_rows.extend(old, targets, given, groups, X))
        calibrated, self._derived = "calibration" in self._derived, {}
        self._add_points(queries)
        if calibrated:
            warn("partial_fit has discarded the calibration. Call calibrate again to renew it.")

    def _admit(self, y: Any) -> None:
        """Make room for labels that are new."""

    def _weighted(self, old: Rows, new: Rows) -> Rows:
        return new


class GrowingRegressor(Regressor, Growing):
    """A regressor with `partial_fit`."""

    @available_if(_can_grow)
    def partial_fit(
        self,
        X: Any,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Add training rows, and keep all that `fit` tuned. On a new model, this is `fit`.

        A batch that is refused leaves the model as it was. Intervals are next calibrated on
        all the training rows; to calibrate on other rows, call `calibrate` again.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.
        groups : array-like of shape (rows,), optional
            Needed if `fit` had groups. New rows may join old groups.

        Returns
        -------
        self
        """
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y, sample_weight=sample_weight, groups=groups)
        with self._all_or_nothing():
            self._add_rows(X, y, sample_weight, groups)
        return self


class GrowingClassifier(Classifier, Growing):
    """A classifier with `partial_fit`."""

    _declared: Any = None  # `classes`, while the first `partial_fit` runs.

    @available_if(_can_grow)
    def partial_fit(
        self,
        X: Any,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Add training rows, and keep all that `fit` tuned. On a new model, this is `fit`.

        A batch that is refused leaves the model as it was. Sets are next calibrated on all
        the training rows; to calibrate on other rows, call `calibrate` again.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`. y may have new classes, which take their sorted place in `classes_`.
        classes : array-like, or a list with one for each output, optional
            Classes to list in `classes_` before any row has them. It is never required.
        groups : array-like of shape (rows,), optional
            Needed if `fit` had groups. New rows may join old groups.

        Returns
        -------
        self
        """
        with self._all_or_nothing():
            self._declared = None if classes is None else more_rows.declared_labels(classes)
            if self.__sklearn_is_fitted__():
                self._add_rows(X, y, sample_weight, groups)
            else:
                self.fit(X, y, sample_weight=sample_weight, groups=groups)
            del self._declared
        return self

    def _set_coding(self, coding: Classes) -> None:
        if self._declared is not None:
            coding = more_rows.classes_with(coding, self._declared, "classes")
        super()._set_coding(coding)

    def _admit(self, y: Any) -> None:
        before = self._coding
        self._set_coding(more_rows.classes_with(before, label_columns(y), "y"))
        targets = more_rows.recode(self._rows.targets, before, self._coding)
        self._rows = replace(self._rows, targets=targets)

    def _weighted(self, old: Rows, new: Rows) -> Rows:
        choices = self.class_weight if isinstance(self.class_weight, list) else [self.class_weight]
        if self.class_weight is None:
            return new
        if choices == ["balanced"] and self._coding.flat:
            return replace(new, weights=more_rows.balanced_weights(new, self._coding))
        if "balanced" in choices:  # A new row changes the weight of every old one.
            return replace(new, weights=self._row_weights(new.targets, new.sample_weights))
        return replace(new, weights=more_rows.more_class_weights(old, new, self._row_weights))


class Growth(PlainModel, Growing):
    """Growth for the models that take their points as given."""

    def _add_points(self, queries: Points) -> None:
        training = self._training
        training.metric.check(queries)
        if training.metric.name in ("seuclidean", "mahalanobis") and not self.metric_params:
            # These estimate their scales from the rows, so every distance changes.
            points = stack([training.points, queries])
            metric = resolve_metric(training.metric.name, self.p, None, points)
            self._training = training.build(points, self._rows, metric, self.algorithm, self.n_jobs)
        else:
            self._training = training.grown(queries, self._rows, self.algorithm, self.n_jobs)
        self._settle(getattr(self, f"{self._setting}_"))
