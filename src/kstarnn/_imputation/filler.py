"""Imputing a matrix of floats, in which a category is its level's number and NaN is missing.

Let linear(x) be the Gaussian's estimate of the target column for a row x. If its nearest donors
z_i have the values y_i and the k*-NN weights w_i, the estimate is

    linear(x) + a * sum_i w_i (y_i - linear(x)) + b * sum_i w_i (y_i - linear(z_i)),

with a, b >= 0 and a + b <= 1. So a = 1 gives the donors' weighted mean, b = 1 gives the linear
estimate plus their mean residual, and a = b = 0 gives the linear estimate alone. The coefficients
and the metric are fitted for each column, in `metric_learning`.
"""

import threading
from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from kstarnn._imputation.donors import CompletedColumns, DonorIndex, encode, kstar_margins
from kstarnn._imputation.encoders import CategoryEncoder, CodeEncoder, Encoder, NumericEncoder
from kstarnn._imputation.gaussian import Gaussian
from kstarnn._imputation.metric_learning import FittedParameters, fit_parameters
from kstarnn._runtime.progress import counted
from kstarnn._runtime.threads import run_tasks, single_threaded_blas

Value = TypeVar("Value")

# The roles of a column. An identifier, or free text, is imputed but predicts no other column.
NUMERIC = "numeric"
CATEGORICAL = "categorical"
IDENTIFIER = "identifier"
CODE = "code"
_ENCODERS: dict[str, type[Encoder]] = {NUMERIC: NumericEncoder, CODE: CodeEncoder}

# A table of up to this many coordinates has one Gaussian. In a wider one that would be slow and
# noisy, so each column gets a Gaussian over the coordinates most correlated with it.
_MAX_SHARED_COORDINATES = 96
_MAX_SELECTED_COORDINATES = 40
# A Gaussian is fitted to a sample of this size, which is topped up until each column has this many
# observed values. Larger samples would slow the fit.
_SAMPLE_SIZE = 3000
_MIN_OBSERVED_PER_COLUMN = 200
_CHUNK_SIZE = 1024  # Queries at a time, which bounds the memory of their shortlists.
# Completed columns and indexes of this many cells are kept, so later calls need not rebuild them.
_CACHED_CELLS = 1 << 25


class ColumnModel(NamedTuple):
    """All that was fitted for imputing one column."""

    columns: tuple[int, ...]  # The column itself and its predictors, in increasing order.
    gaussian: Gaussian
    parameters: FittedParameters


class Filler:
    """Holds the training rows, and fits each column's model when it is first needed."""

    def __init__(self, values: np.ndarray, roles: Sequence[str]) -> None:
        self.values = values
        self.roles = roles
        self.models: dict[int, ColumnModel] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what can be rebuilt, since a search index suits only one kind of CPU."""
        return {"values": self.values, "roles": self.roles, "models": self.models}

    @cached_property
    def encoders(self) -> list[Encoder]:
        return [
            _ENCODERS.get(role, CategoryEncoder)(column[~np.isnan(column)])
            for role, column in zip(self.roles, self.values.T, strict=True)
        ]

    def fit_columns(self, columns: Iterable[int], n_jobs: int | None) -> None:
        """Fit a model for each of these columns that needs one and has none yet."""
        unfitted = [
            column for column in columns if column not in self.models and self.needs_model(column)
        ]
        with single_threaded_blas():
            run_tasks(counted(self._fit_column, len(unfitted), "learning"), unfitted, n_jobs)

    def fill(self, values: np.ndarray, missing: np.ndarray, n_jobs: int | None) -> np.ndarray:
        """Return a copy of `values` with an estimate wherever `missing` is true."""
        filled = values.copy()
        columns = np.flatnonzero(missing.any(axis=0)).tolist()
        self.fit_columns(columns, n_jobs)

        def fill_column(column: int) -> None:
            rows = missing[:, column]
            filled[rows, column] = self._estimate(column, values[rows])

        with single_threaded_blas():
            run_tasks(counted(fill_column, len(columns), "filling"), columns, n_jobs)
        return filled

    def needs_model(self, column: int) -> bool:
        """Say whether a column varies and has a predictor. If not, it gets its mean or mode."""
        has_predictor = any(other != column for other in self._predictors)
        return self.encoders[column].varies and has_predictor

    def _estimate(self, target: int, values: np.ndarray) -> np.ndarray:
        encoder = self.encoders[target]
        estimates = np.full(len(values), encoder.default)
        if target not in self.models:
            return estimates
        columns, gaussian, (relevance, coefficients) = self.models[target]

        def build_donor_index() -> DonorIndex:
            return DonorIndex(self._completed(columns, gaussian), columns.index(target), relevance)

        donors = self._cache.get(target, build_donor_index)
        values = values[:, columns]
        nonempty = np.flatnonzero(~np.isnan(values).all(axis=1))
        for start in range(0, len(nonempty), _CHUNK_SIZE):
            rows = nonempty[start : start + _CHUNK_SIZE]
            shortlist = donors.shortlist(values[rows])
            weights = kstar_margins(shortlist.distances(donors.term_relevances))
            weights /= weights.sum(axis=1, keepdims=True)
            correction = np.tensordot(coefficients, shortlist.corrections(weights), 1)
            encoded = shortlist.linear_estimates + correction
            estimates[rows] = encoder.decode(encoded, self.values[shortlist.rows, target], weights)
        return estimates

    def _fit_column(self, target: int) -> None:
        columns = tuple(sorted({target, *self._select_predictors(target)}))
        table = self._completed(columns)
        parameters = fit_parameters(table, columns.index(target))
        self.models[target] = ColumnModel(columns, table.gaussian, parameters)

    def _completed(
        self, columns: tuple[int, ...], gaussian: Gaussian | None = None
    ) -> CompletedColumns:
        """Return these columns completed by a Gaussian, which is fitted unless it is given."""

        def build() -> CompletedColumns:
            encoders = [self.encoders[column] for column in columns]
            values = self.values[:, columns]
            fitted = gaussian
            if fitted is None:
                fitted = Gaussian.fit(encode(encoders, values[_sample_rows(~np.isnan(values))]))
            return CompletedColumns(encoders, np.ascontiguousarray(values), fitted)

        return self._cache.get(columns, build)

    def _select_predictors(self, target: int) -> list[int]:
        """Return all the predictors, or in a wide table those most correlated with the target."""
        widths = np.array([self.encoders[column].width for column in self._predictors])
        if widths.sum() <= _MAX_SHARED_COORDINATES:
            return self._predictors
        rows = _sample_rows(~np.isnan(self.values[:, [target]]))
        encoded = self.encoders[target].encode(self.values[rows, target])
        encoded = np.nan_to_num(encoded).astype(np.float32)
        by_coordinate = np.abs(encoded.T @ self._predictor_coordinates[rows]).max(axis=0)
        by_column = np.maximum.reduceat(by_coordinate, np.cumsum(widths) - widths)
        order = np.argsort(-by_column, kind="stable")
        selected = order[np.cumsum(widths[order]) <= _MAX_SELECTED_COORDINATES]
        return [self._predictors[position] for position in selected]

    @cached_property
    def _predictors(self) -> list[int]:
        """The columns that may serve to predict others."""
        return [
            column
            for column, role in enumerate(self.roles)
            if role != IDENTIFIER and self.encoders[column].varies
        ]

    @cached_property
    def _predictor_coordinates(self) -> np.ndarray:
        encoders = [self.encoders[column] for column in self._predictors]
        return np.nan_to_num(encode(encoders, self.values[:, self._predictors])).astype(np.float32)

    @cached_property
    def _cache(self) -> "_Cache":
        width = min(sum(encoder.width for encoder in self.encoders), _MAX_SHARED_COORDINATES)
        return _Cache(max(2, _CACHED_CELLS // (len(self.values) * width)))


def _sample_rows(observed: np.ndarray) -> np.ndarray:
    """Sample the rows that have any value, with enough of them for each mostly missing column."""
    order = np.random.default_rng(0).permutation(np.flatnonzero(observed.any(axis=1)))
    shuffled = observed[order]
    selected = (shuffled & (shuffled.cumsum(axis=0) <= _MIN_OBSERVED_PER_COLUMN)).any(axis=1)
    selected[:_SAMPLE_SIZE] = True
    return np.sort(order[selected])


class _Cache:
    """Keeps the first `capacity` values that it builds. Two threads never build one at once."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._values: dict[Hashable, Any] = {}
        self._locks: dict[Hashable, threading.Lock] = {}

    def get(self, key: Hashable, build: Callable[[], Value]) -> Value:
        with self._locks.setdefault(key, threading.Lock()):
            if key in self._values:
                return self._values[key]
            value = build()
            if len(self._values) < self._capacity:
                self._values[key] = value
            return value
