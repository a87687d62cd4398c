"""Fitting AutoKStar, from top to bottom: split, encode, base models, local processes, stack."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kstarnn._auto.base_models.ensemble import fit_ensemble
from kstarnn._auto.base_models.protocol import CrossFit
from kstarnn._auto.config import Config
from kstarnn._auto.dataset import Dataset, subsample
from kstarnn._auto.encoding.fitting import fit_encoding
from kstarnn._auto.exact_match import ExactMatch
from kstarnn._auto.features import FeatureMap, Inputs
from kstarnn._auto.local.fitting import LocalFitter, can_train_kernel
from kstarnn._auto.model import BaseScores, StackedModel, pool_rows
from kstarnn._auto.predictor import BASE, LOCAL_MEAN
from kstarnn._auto.progress import FitProgress
from kstarnn._auto.row_levels import RowLevels
from kstarnn._auto.selection import Validation, select
from kstarnn._auto.source import AutoSource
from kstarnn._columns.column import Column
from kstarnn._runtime.progress import Progress
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints


def fit(
    columns: Sequence[Column],
    training: TrainingSet,
    config: Config,
    rng: np.random.Generator,
    n_jobs: int | None,
    report: Progress,
) -> StackedModel:
    """Learn a model of the `training` targets from the `columns` of their rows."""
    progress = FitProgress(config, report)

    # Split the rows into folds, so that every row can be scored by models that never saw it.
    data = Dataset.split(training, config.loss, config.n_folds, rng)
    validation_rows = subsample(data.validation, config.most_validation_rows, rng)

    # Encode the columns as numbers.
    progress.begin("encoding", f"encoding {len(training):,} rows of {len(columns):,} columns")
    encoding, features = fit_encoding(columns, data, config.monotone, rng)
    inputs = Inputs(columns, FeatureMap(encoding), features)

    # Fit each base model on every fold, and stack them into the base score.
    fits: list[CrossFit] = []
    if data.standardized.varies and data.folds:
        for position, base_model in enumerate(config.base_models):
            progress.begin_base_model(position)
            if cross_fit := base_model.fit(data, inputs, fits, rng, n_jobs):
                fits.append(cross_fit)
                inputs = cross_fit.inputs
    ensemble = base_scores = kernel_start = None
    if fits:
        ensemble, fold_scores = fit_ensemble(fits, data, data.validation)
        base_scores = BaseScores(fold_scores, data.first_final_fold)
        # A kernel starts from the features that matter to the base models. Extra models read none.
        readers = [one for one in fits if one.inputs.feature_map.store is None]
        kernel_start = ensemble
        if len(readers) < len(fits):
            kernel_start = fit_ensemble(readers, data, data.validation)[0] if readers else None
    del fits, features

    # Pool equal rows into points, and train the kernels of the local Gaussian processes.
    progress.begin("kernel", "training the kernels")
    kernel_features = inputs.features[:, : inputs.feature_map.n_kernel_features]
    first_rows, point_of_row = pool_rows(kernel_features, training, np.arange(len(training)))
    can_train = can_train_kernel(data, point_of_row, kernel_features.shape[1])
    unique = UniquePoints(point_of_row, training, _weight_unit(training, can_train))
    point_features = inputs.features[first_rows]
    fitter = LocalFitter(
        data,
        inputs,
        unique,
        point_features,
        config.n_kernel_folds,
        config.n_neighbors[0],
        config.n_residual_neighbors,
        config.least_importance,
        rng,
        n_jobs,
    )
    local = fitter.on_response(kernel_start, config.kernel_optimizer if can_train else None)
    residual_candidate = None
    if base_scores is not None and config.residual_optimizer and can_train:
        progress.begin("residual kernel", "training the kernel of the residuals")
        residual_candidate = fitter.on_residuals(base_scores.values, config.residual_optimizer)

    # So far the model is its base score, or without one the local mean. The next step adds the
    # other terms of the stack, where validation rows show that they pay.
    model = StackedModel(
        feature_map=inputs.feature_map,
        outputs=data.outputs,
        unique=unique,
        point_features=point_features,
        fold_of_row=data.fold_of_row,
        n_fitted_rows=len(training),
        ensemble=ensemble,
        base_scores=base_scores,
        local=local,
        residual_process=None,
        coefficients={LOCAL_MEAN if ensemble is None else BASE: np.ones(data.outputs.n_scores)},
        added_coefficients=None,
        exact_match=None,
        row_levels=RowLevels.read(columns, encoding),
    )
    if config.kernel_optimizer is not None and can_train:
        progress.begin("stacking", "stacking")
        validation = Validation(model, validation_rows, n_jobs)
        model = select(model, residual_candidate, validation, config)

    # If rows repeat, learn how far a query that equals one should take its target.
    if not (config.exact_match and can_train):
        return model
    held_out = AutoSource(model, n_jobs).find_held_out
    exact_match = ExactMatch.learn(
        columns, data, lambda rows: held_out(rows).predict(training.targets)
    )
    return replace(model, exact_match=exact_match)


def _weight_unit(training: TrainingSet, fits_nugget: bool) -> float:
    """Return the row weight that counts as 1 in the kernel's noise.

    That is the mean weight. If the nugget is not fitted it is the least, so that whole numbers
    count as so many copies of a row.
    """
    if training.weights is None:
        return 1.0
    weights = training.weights[training.usable]
    return float(weights.max() * (weights / weights.max()).mean() if fits_nugget else weights.min())
