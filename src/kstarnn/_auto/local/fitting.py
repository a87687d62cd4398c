"""Fitting the two local processes: where their kernels start, and what they learn from.

One kernel is trained on the response. The other is trained on the base models' residuals, and
finds what is local to a week or a street. Each is trained once for each of a few folds. New rows
get the mean of those parameters, which removes much of the noise of training.
"""

from dataclasses import dataclass, replace

import numpy as np

from kstarnn._auto.base_models.ensemble import Ensemble
from kstarnn._auto.dataset import Dataset, StandardizedResponse
from kstarnn._auto.features import FeatureMap, Inputs
from kstarnn._auto.local.covariance import Kernel
from kstarnn._auto.local.index import KernelIndex
from kstarnn._auto.local.leave_out import LeaveOut
from kstarnn._auto.local.parameters import average, to_kernel, untrained_kernel
from kstarnn._auto.local.process import LocalProcess
from kstarnn._auto.local.training import KernelData, Optimizer, train_kernel
from kstarnn._auto.local.warp import Warp
from kstarnn._runtime.threads import map_tasks
from kstarnn._training_set.unique_points import UniquePoints

_POINTS_TO_STANDARDIZE = 30_000
_PROBES = 256  # Rows on which importances and typical distances are measured.
_TYPICAL_NEIGHBORS = 126
_FEWEST_ROWS = 6
_ALWAYS_ENOUGH_POINTS = 20
# In mean absolute residuals. Beyond it, a few rows would decide what the kernel learns.
_LARGEST_RESIDUAL = 2.0
_TIME_BLOCKS = 20


@dataclass(frozen=True)
class LocalFitter:
    """What both processes are fitted from."""

    data: Dataset
    inputs: Inputs
    unique: UniquePoints
    point_features: np.ndarray
    n_kernel_folds: int
    n_neighbors: int
    n_residual_neighbors: int
    least_importance: float
    rng: np.random.Generator
    n_jobs: int | None

    def on_response(self, ensemble: Ensemble | None, optimizer: Optimizer | None) -> LocalProcess:
        """Start from the features that the base models rely on. With no optimizer, stay there."""
        initial = self._standardizing_warp()
        if ensemble is not None and ensemble.scorers:
            # A number has its own place in the metric, so its target encoding is left out, for
            # the reason that `is_free_text` gives. A category's stays, since it has no other.
            encoding = self.inputs.feature_map.encoding
            ignored = np.flatnonzero(encoding.is_target_encoded & ~encoding.is_categorical)
            importances = self._base_importances(ensemble)
            importances[list(encoding.directions)] = 0
            importances /= importances.mean() + 1e-300
            initial = initial.scaled(importances + self.least_importance, ignored)
        if optimizer is None:
            return self._process([untrained_kernel(initial)], [])
        return self._train(initial, self.data.standardized, optimizer)

    def on_residuals(self, fold_scores: np.ndarray, optimizer: Optimizer) -> LocalProcess:
        """Learn from the out-of-fold residuals. All features start equal."""
        data = self.data
        residuals = data.outputs.residuals(data.out_of_fold(fold_scores), data.response)
        limit = _LARGEST_RESIDUAL * np.abs(residuals[data.rows]).mean() + 1e-12
        residuals = np.tanh(residuals / limit)
        scale = np.sqrt(np.mean(data.weights @ residuals**2) / len(data.rows)) + 1e-12
        n_scores = residuals.shape[1]
        response = StandardizedResponse(residuals, np.zeros(n_scores), np.full(n_scores, scale))
        ignored = np.flatnonzero(self.inputs.feature_map.encoding.is_target_encoded)
        initial = self._standardizing_warp()
        initial = initial.scaled(np.ones(len(initial.knots)), ignored)
        process = self._train(initial, response, optimizer)
        return replace(process, n_neighbors=self.n_residual_neighbors)

    def _train(
        self, initial: Warp, response: StandardizedResponse, optimizer: Optimizer
    ) -> LocalProcess:
        data = self.data
        kernel_data = KernelData(self.inputs.features, response, data.weights, self._groups())
        if data.is_ordered:  # New rows follow the latest ones, so their kernel learns from all.
            training_rows = [np.setdiff1d(data.rows, data.validation), data.rows]
        else:
            count = min(self.n_kernel_folds, len(data.folds))
            folds = data.fold_of_row[data.rows] % count
            training_rows = [data.rows[folds != fold] for fold in range(count)]
        seeds = self.rng.integers(2**63, size=len(training_rows))
        runs = map_tasks(
            lambda run: train_kernel(
                kernel_data, run[0], initial, optimizer, np.random.default_rng(run[1])
            ),
            list(zip(training_rows, seeds, strict=True)),
            self.n_jobs,
        )
        final = runs.pop() if data.is_ordered else average(runs)
        return self._process([to_kernel(initial, final)], [to_kernel(initial, run) for run in runs])

    def _process(self, kernels: list[Kernel], fold_kernels: list[Kernel]) -> LocalProcess:
        indexes = map_tasks(
            lambda kernel: index_kernel(kernel, self.unique, self.point_features),
            kernels + fold_kernels,
            self.n_jobs,
        )
        return LocalProcess(indexes[: len(kernels)], indexes[len(kernels) :], self.n_neighbors)

    def _standardizing_warp(self) -> Warp:
        return standardizing_warp(self.inputs.feature_map, self.unique, self.point_features)

    def _groups(self) -> np.ndarray | None:
        """Return what a batch leaves out together. A forecast leaves out blocks of time."""
        training = self.data.training
        if training.times is None or training.groups is not None or not self.data.is_ordered:
            return training.holdout_groups
        times = training.times.values
        return np.searchsorted(np.sort(times), times) * _TIME_BLOCKS // len(times)

    def _base_importances(self, ensemble: Ensemble) -> np.ndarray:
        """Return the mean squared change in base score when one feature is permuted."""
        feature_map = self.inputs.feature_map
        probes, donors = self.inputs.features[self.rng.choice(self.data.rows, (2, _PROBES))]
        before = ensemble.scores(probes)
        importances = np.zeros(feature_map.n_features)
        for feature in feature_map.base_model_features:
            original = probes[:, feature].copy()
            probes[:, feature] = donors[:, feature]
            importances[feature] = np.mean((ensemble.scores(probes) - before) ** 2)
            probes[:, feature] = original
        # Base models use a column's effect where the kernel uses its target encoding.
        of_columns = np.bincount(feature_map.column_of_feature, importances)
        encoded = np.flatnonzero(feature_map.encoding.is_target_encoded)
        importances[encoded] = of_columns[feature_map.column_of_feature[encoded]]
        return importances[: feature_map.n_kernel_features]


def can_train_kernel(data: Dataset, point_of_row: np.ndarray, n_features: int) -> bool:
    """A handful of points cannot tell apart more features than there are points."""
    n_points = len(np.unique(point_of_row[data.rows]))
    has_points = n_points >= max(2, min(n_features, _ALWAYS_ENOUGH_POINTS))
    return has_points and len(data.rows) >= _FEWEST_ROWS and data.standardized.varies


def standardizing_warp(
    feature_map: FeatureMap, unique: UniquePoints, point_features: np.ndarray
) -> Warp:
    points = _some_points(unique, _POINTS_TO_STANDARDIZE)
    warp = Warp.standardizing(point_features[points, : feature_map.n_kernel_features])
    # A correction that depended on a constrained feature would not be monotone in it. Training
    # only multiplies the rises, so these stay zero.
    warp.rises[list(feature_map.encoding.directions)] = 0
    return warp


def index_kernel(kernel: Kernel, unique: UniquePoints, point_features: np.ndarray) -> KernelIndex:
    """Index the points, and take a typical distance to a neighbor as the kernel's unit."""
    index = KernelIndex(kernel, point_features)
    probes = index.points[_some_points(unique, _PROBES)]
    block = index.nearest(probes, _TYPICAL_NEIGHBORS, LeaveOut.nothing(unique))
    unit = float(np.median(block.sums(block.distances) / block.counts)) or 1.0
    index.kernel = replace(kernel, distance_unit=unit)
    return index


def _some_points(unique: UniquePoints, most: int) -> np.ndarray:
    points = np.flatnonzero(unique.total_weights)
    return points[:: 1 + len(points) // most]
