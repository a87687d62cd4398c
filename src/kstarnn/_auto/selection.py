"""Fitting the second level of the stack, and choosing its terms, on validation rows.

Each validation row is predicted by base models and kernels that were trained without it. A few
settings, such as the number of trees, are shared by all folds and were chosen on the same rows.
Whatever costs time in each prediction must bring the minimum improvement that the `Config` asks.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from kstarnn._auto.config import Config
from kstarnn._auto.dataset import relative_weights
from kstarnn._auto.families import dense
from kstarnn._auto.local.process import LocalProcess
from kstarnn._auto.model import StackedModel, ValidationScores
from kstarnn._auto.predictor import (
    BASE,
    LOCAL_MEAN,
    LOCAL_RESIDUAL,
    SHORT_RANGE_RESIDUAL,
    Predictor,
)
from kstarnn._auto.queries import Batch, held_out_batches
from kstarnn._auto.stacking import INTERCEPT, LARGEST_COEFFICIENT, Stack, Terms, combine, fit_stack
from kstarnn._runtime.threads import map_tasks

ADDED_SHARE = "added_share"

_PRIOR_WITH_BASE = {INTERCEPT: 0.0, BASE: 0.8, LOCAL_MEAN: 0.2, LOCAL_RESIDUAL: 0.3}
_PRIOR_WITHOUT_BASE = {LOCAL_MEAN: 1.0}
_WIDE = 32  # With more coordinates than this, more neighbors must gain more.


class Validation:
    """Some training rows, each predicted without itself."""

    def __init__(self, model: StackedModel, rows: np.ndarray, n_jobs: int | None) -> None:
        training = model.training
        self.rows = rows
        self._outputs = model.outputs
        self._response = dense(model.outputs.response(training.winsorized.targets[rows]))
        self._weights = relative_weights(training)[rows]
        self._unique = model.unique.without(rows)
        self._n_jobs = n_jobs
        self._is_forecast = training.periods is not None
        self._batches = held_out_batches(
            self._unique, model.point_features, model.fold_of_row, n_jobs
        )
        self._order = np.argsort(np.concatenate([batch.positions for batch in self._batches]))

    def terms(self, model: StackedModel, names: Collection[str]) -> Terms:
        """Return the named terms of `model`. The name `ADDED_SHARE` is allowed too."""
        predictor = Predictor(model, self._unique)
        searches = not {INTERCEPT, BASE}.issuperset(names)

        def of_batch(batch: Batch) -> Terms:
            search = predictor.search(batch) if searches else None
            terms = dict(predictor.terms(batch, search, names))
            if search is not None and ADDED_SHARE in names:
                terms[ADDED_SHARE] = predictor.added_share(search)
            return terms

        parts = map_tasks(of_batch, self._batches, self._n_jobs)
        return {name: np.vstack([part[name] for part in parts])[self._order] for name in parts[0]}

    def stack(
        self,
        terms: Terms,
        prior: Mapping[str, float | np.ndarray],
        offset: np.ndarray | None = None,
    ) -> Stack:
        return fit_stack(
            self._outputs,
            terms,
            prior,
            self._response,
            self._weights,
            offset,
            is_forecast=self._is_forecast,
        )


def select(
    model: StackedModel,
    residual_process: LocalProcess | None,
    validation: Validation,
    config: Config,
) -> StackedModel:
    """Return the model with its number of neighbors, its terms and their coefficients."""
    prior = _PRIOR_WITHOUT_BASE if model.ensemble is None else _PRIOR_WITH_BASE
    terms = validation.terms(model, prior)
    stack = validation.stack(terms, prior)
    chosen = model

    if residual_process is not None:
        candidate = replace(model, residual_process=residual_process)
        with_residual = {**terms, **validation.terms(candidate, [SHORT_RANGE_RESIDUAL])}
        both = _add_short_range(stack, with_residual, validation)
        if both.log_error < stack.log_error - config.least_gain_of_residual_process:
            chosen, terms, stack = candidate, with_residual, both

    # Double the neighbors for as long as that pays. The residual process is chosen first, because
    # it often brings the same gain as more neighbors would, in less time.
    n_coordinates = len(model.local.kernels[0].kernel.covariance.matern_scales)
    least_gain = config.least_gain_of_doubling * max(1, n_coordinates / _WIDE) ** 0.5
    for n_neighbors in config.n_neighbors[1:]:
        local = replace(model.local, n_neighbors=n_neighbors)
        wider_terms = {**terms, **validation.terms(replace(model, local=local), prior)}
        wider = validation.stack(wider_terms, prior)
        if chosen.residual_process is not None:
            wider = _add_short_range(wider, wider_terms, validation)
        if wider.log_error > stack.log_error - least_gain:
            break
        chosen, terms, stack = replace(chosen, local=local), wider_terms, wider
    chosen = replace(chosen, coefficients=stack.coefficients)

    if model.ensemble is not None:
        base_alone = validation.stack(terms, {INTERCEPT: 0.0, BASE: 1.0})
        if stack.log_error > base_alone.log_error - config.least_gain_of_search:
            chosen = model  # The first level of the stack has calibrated its base score already.
    if not isinstance(model.training.targets, np.ndarray):
        return chosen
    # A regressor's comparables need these scores, which would cost a search for each row again.
    scores = ValidationScores(validation.rows.astype(np.int64), combine(chosen.coefficients, terms))
    return replace(chosen, validation_scores=scores)


def _add_short_range(stack: Stack, terms: Terms, validation: Validation) -> Stack:
    """Add the last term. The others keep their proportions, since a far query has only those."""
    trial = {**terms, "others": combine(stack.coefficients, terms)}
    both = validation.stack(trial, {"others": 1.0, SHORT_RANGE_RESIDUAL: 0.5})
    coefficients = {
        name: np.minimum(both.coefficients["others"] * value, LARGEST_COEFFICIENT)
        for name, value in stack.coefficients.items()
    }
    coefficients[SHORT_RANGE_RESIDUAL] = both.coefficients[SHORT_RANGE_RESIDUAL]
    return Stack(coefficients, both.log_error)
