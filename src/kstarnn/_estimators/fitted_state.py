"""The one way for code outside the estimators to reach what `fit` has learned.

Model files, the commands, the plots and Dask all need more than the public methods give. They
call `fitted_state(model)` and use the result, so that an estimator's private attributes are known
only to this package and to the estimator's own subclasses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, cast, overload

import numpy as np

from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._drift.two_sample import Finding
from kstarnn._estimators.model import Model
from kstarnn._estimators.plain import PlainModel
from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._neighborhoods.lookup import Lookup
from kstarnn._neighborhoods.source import NeighborSource, Queries
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.conformal import Assessment, Conformal, DerivedState


@dataclass(frozen=True)
class FittedState:
    """A view of an estimator's fitted state. It copies nothing, so it follows a later `fit`."""

    _model: Model

    @property
    def training(self) -> TrainingSet:
        """The targets, weights, groups and times of the training rows."""
        return self._model._training

    @property
    def source(self) -> NeighborSource:
        """The source of neighbourhoods, set to use the estimator's current `n_jobs`."""
        return self._model._neighbors()

    @property
    def derived(self) -> DerivedState:
        """The results that are computed after `fit` and cached, such as the calibration."""
        return self._model._derived

    @property
    def schema(self) -> FrameSchema | None:
        """The type of each input column, or None for an estimator that takes only numbers."""
        return getattr(self._model, "_schema", None)

    @property
    def uncertainty(self) -> Conformal:
        """The conformal predictor: intervals for a regressor, and sets for a classifier."""
        return self._model._uncertainty()

    def encode(self, X: Any) -> Queries:
        """Validate the user's rows, and convert them to the form that `source` takes."""
        return self._model._check_queries(X)

    def find(self, X: Any) -> Lookup:
        """Look up the neighbours of X, or with None, those of each training row left out."""
        return self._model._find(X)

    def assess(
        self, X: Any, confidences: Sequence[float], *, sample_weight: Any = None
    ) -> Assessment:
        """Return predictions, k, novelty, and an interval or a set at each confidence level.

        `sample_weight` is the exposure of each row, as in a regressor's `predict_interval`.
        """
        return self._model._assess(X, confidences, sample_weight)

    def shapley_values(
        self, X: Any, n_columns: int, feature_owners: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return Shapley values of shape (queries, n_columns, outputs), and their base values.

        If X was itself encoded from a table, `feature_owners` gives the table column that each
        feature came from, and the values are then for the table's columns.
        """
        if feature_owners is None:
            feature_owners = self._model._feature_owners()
        return self._model._attribution().shapley_values(self.encode(X), feature_owners, n_columns)

    def compare(self, X: Any) -> list[list[Finding]]:
        """Test each column of X for drift from the training rows."""
        return self._model._compare(X)

    def importances(self) -> np.ndarray:
        """Return each column's permutation importance, or NaN where that would cost too much."""
        return self._model._importances()

    def restore_auto(self, schema: FrameSchema, source: NeighborSource) -> None:
        """Finish what `restore` began, for an estimator that reads raw tables."""
        self._model.__dict__.update(_schema=schema, _source=source)

    def restore(self, training: TrainingSet, derived: DerivedState) -> None:
        """Give an unfitted estimator its stored state. The caller must then restore the source."""
        self._model._adopt(training)
        self._model._derived = derived


@dataclass(frozen=True)
class PlainFittedState(FittedState):
    """The state of a KStarNeighbors or NadarayaWatson estimator, which searches X as given."""

    _model: PlainModel

    @property
    def indexed(self) -> IndexedRows:
        """The training points, with their metric and search index."""
        return self._model._source.indexed

    @property
    def parameter_name(self) -> str:
        """The name of the parameter that can be tuned: "ratio" or "bandwidth"."""
        return self._model._tuned_parameter

    @property
    def parameter_value(self) -> float:
        """The value of that parameter that the fitted model uses."""
        return getattr(self._model, f"{self.parameter_name}_")

    @property
    def column_labels(self) -> list[str] | None:
        """The columns' names, for input from which scikit-learn records no `feature_names_in_`."""
        return self._model._other_names

    def label_columns(self, labels: list[str] | None) -> None:
        """Set `column_labels`, which warnings use to name a column."""
        self._model._other_names = labels

    def parameters_match_fit(self) -> bool:
        """Return whether the current parameters still give the weighting that `fit` built."""
        fitted = self._model._source.weighting
        current = self._model._weighting_at(self.parameter_value)
        return type(fitted) is type(current) and all(
            np.array_equal(getattr(fitted, field.name), getattr(current, field.name))
            for field in fields(cast(Any, fitted))
        )

    def restore_source(self, indexed: IndexedRows, parameter_value: float) -> None:
        """Finish what `restore` began, by building the source of neighbourhoods."""
        self._model._finish_fit(indexed, parameter_value)


@overload
def fitted_state(model: PlainModel) -> PlainFittedState: ...
@overload
def fitted_state(model: Model) -> FittedState: ...
def fitted_state(model: Model) -> FittedState:
    """Return a view of the estimator's state. It must be fitted, or about to be restored."""
    return PlainFittedState(model) if isinstance(model, PlainModel) else FittedState(model)
