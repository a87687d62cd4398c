"""Adding rows to a fitted model, for `partial_fit`.

The base models and the kernels stay as they are. The new rows become neighbors, and get stacking
coefficients of their own, c'. With a the share of a query's weight that lies on added rows,

    score = (1 - a) * (sum of c_k t_k) + a * (sum of c'_k t_k).

c' is fitted on the added rows, each held out, and starts from c. So rows from the same source
change little, and rows that the base models get wrong correct them where they lie.
"""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from kstarnn._auto.dataset import NO_FOLD, subsample
from kstarnn._auto.model import StackedModel, pool_rows
from kstarnn._auto.predictor import LOCAL_MEAN, LOCAL_RESIDUAL
from kstarnn._auto.queries import EncodedRows
from kstarnn._auto.row_levels import RowLevels
from kstarnn._auto.selection import ADDED_SHARE, Validation
from kstarnn._auto.stacking import Coefficients, combine
from kstarnn._search.appending import append
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints

Model = TypeVar("Model", bound=StackedModel)

_MOST_VALIDATION_ROWS = 1000  # More would slow every call, and there are only a few coefficients.


def add_rows(model: Model, rows: EncodedRows, training: TrainingSet, n_jobs: int | None) -> Model:
    """Return a model of `training`, whose last rows are `rows`, with its old coefficients."""
    added = np.arange(len(model.training), len(training))
    if model.feature_map.store is not None and rows.given is not None:
        model.feature_map.store.keep(rows.given)
    quantities = rows.features[:, : model.feature_map.n_quantities]
    first_rows, point_of_row = pool_rows(quantities, training, added)
    point_features = append(model.point_features, rows.features[first_rows])
    point_of_row = append(model.unique.of_row, len(model.point_features) + point_of_row)

    outputs = model.outputs
    if training.width != model.training.width:
        outputs = outputs.with_new_classes(model.training.coding, training.coding)

    base_scores = model.base_scores
    if base_scores is not None and model.ensemble is not None:
        # No fold has seen these rows, so the final model's scores serve in all of them.
        scores = model.ensemble.scores(rows.features).astype(base_scores.values.dtype)
        in_every_fold = np.repeat(scores[:, None], base_scores.values.shape[1], axis=1)
        base_scores = base_scores._replace(values=append(base_scores.values, in_every_fold))

    exact_match = model.exact_match
    if exact_match is not None and rows.keys is not None:
        exact_match = exact_match.grown(rows.keys)

    row_levels = model.row_levels
    if row_levels is not None:
        row_levels = row_levels.grown(RowLevels.read(rows.columns, model.feature_map.encoding))

    residual_process = model.residual_process
    return replace(
        model,
        outputs=outputs,
        unique=UniquePoints(point_of_row, training, model.unique.unit),
        point_features=point_features,
        fold_of_row=append(model.fold_of_row, np.full(len(added), NO_FOLD, np.int8)),
        base_scores=base_scores,
        local=model.local.grown(point_features, n_jobs),
        residual_process=residual_process and residual_process.grown(point_features, n_jobs),
        exact_match=exact_match,
        row_levels=row_levels,
        validation_scores=None,
    )


def fit_added_coefficients(model: StackedModel, n_jobs: int | None) -> Coefficients:
    """Return c', for a model that has added rows."""
    training = model.training
    prior = dict(model.coefficients)
    if model.ensemble is not None:
        for name in (LOCAL_MEAN, LOCAL_RESIDUAL):
            prior.setdefault(name, np.zeros(model.outputs.n_scores))

    rows = training.usable[training.usable >= model.n_fitted_rows]
    if len(unknown := np.setdiff1d(np.arange(training.width), model.outputs.columns)):
        rows = rows[
            training.targets[rows][:, unknown].sum(axis=1) == 0
        ]  # New classes have no score.
    if not (len(rows) and training.can_hold_out and model.outputs.n_scores):
        return prior
    rows = subsample(rows, _MOST_VALIDATION_ROWS, np.random.default_rng(0))
    validation = Validation(model, rows, n_jobs)
    terms = validation.terms(model, [*prior, ADDED_SHARE])
    share = terms[ADDED_SHARE]
    offset = (1 - share) * combine(model.coefficients, terms)
    return validation.stack({name: share * terms[name] for name in prior}, prior, offset)[0]
