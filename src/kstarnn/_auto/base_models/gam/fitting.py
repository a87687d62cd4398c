"""Fitting the GAM on each fold, with its penalties chosen on held-out rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kstarnn._auto.base_models.gam.design import HAT, LEVEL, LINEAR, WORD, Design, learn_terms
from kstarnn._auto.base_models.gam.model import ColumnEffect, Term
from kstarnn._auto.base_models.gam.solver import RidgeProblem
from kstarnn._auto.base_models.protocol import CrossFit
from kstarnn._auto.dataset import Dataset, Fold, subsample
from kstarnn._auto.encoding.encoders import CategoryEncoder, Encoding
from kstarnn._auto.encoding.fitting import FEW_LEVELS
from kstarnn._auto.families import Family
from kstarnn._auto.features import Inputs, is_free_text
from kstarnn._columns.column import Column
from kstarnn._runtime.threads import map_tasks

# The search for each kind of coefficient's prior standard deviation starts here.
_FIRST_SDS = {LINEAR: 1.0, HAT: 0.3, LEVEL: 0.4, WORD: 1.0}
_SEARCH_FACTOR = 2.5
_MOST_SEARCH_STEPS = 3
_LEAST_IMPROVEMENT = 3e-4  # In log-likelihood for each row.
_MOST_CELLS = 4_000_000  # Of the features that the GAM learns from. It bounds the memory.


@dataclass(frozen=True)
class AdditiveModel:
    """A `BaseModel`. It adds each column's effect to the features."""

    tuning_rows: int = 1000  # The penalties are chosen on as many folds as test so many rows.
    tolerance: float = 1e-4

    def fit(
        self,
        data: Dataset,
        inputs: Inputs,
        earlier: Sequence[CrossFit],
        rng: np.random.Generator,
        n_jobs: int | None,
    ) -> CrossFit | None:
        sample = subsample(data.rows, max(_MOST_CELLS // inputs.features.shape[1], 10_000), rng)
        design = _make_design(inputs, sample, data.outputs.n_scores)
        # From here on, folds hold positions in the sample.
        folds = [
            Fold(*(np.flatnonzero(np.isin(sample, rows)) for rows in fold)) for fold in data.folds
        ]
        if not design.kinds.size or not all(len(fold.train) for fold in folds):
            return None
        coefficients = np.zeros((len(folds), len(design.kinds) + 1, data.outputs.n_scores))
        for family, span in data.outputs:
            output = _Output(design, family, data.response[sample, span], data.weights[sample])
            coefficients[:, :, span] = self._fit_output(output, folds, n_jobs)
        return _cross_fit(design, coefficients, data, inputs)

    def _fit_output(
        self, output: "_Output", folds: Sequence[Fold], n_jobs: int | None
    ) -> list[np.ndarray]:
        n_tested = np.cumsum([len(fold.test) for fold in folds])
        tuning_folds = folds[: 1 + int(np.searchsorted(n_tested, self.tuning_rows))]
        sds = _choose_sds(output, [fold for fold in tuning_folds if len(fold.test)], self.tolerance)
        # Each fold starts from zero: another fold's solution has seen its test rows.
        return map_tasks(lambda fold: self._solve(output, fold, sds), folds, n_jobs)

    def _solve(self, output: "_Output", fold: Fold, sds: np.ndarray) -> np.ndarray:
        """Fit freely. Then make any constrained splines monotone, and refit the rest."""
        problem = output.problem(fold)
        coefficients = problem.solve(sds, self.tolerance)
        is_constrained, monotone = output.design.monotone_part(coefficients)
        if not is_constrained.any():
            return coefficients
        return problem.solve(sds * ~is_constrained, self.tolerance, prior_means=monotone)


@dataclass(frozen=True)
class _Output:
    """One output of the rows that the design was made from."""

    design: Design
    family: Family
    response: np.ndarray
    weights: np.ndarray

    def problem(self, fold: Fold) -> RidgeProblem:
        rows = fold.train
        matrix = self.design.matrix[rows]
        return RidgeProblem(matrix, self.family, self.response[rows], self.weights[rows])


def _make_design(inputs: Inputs, rows: np.ndarray, n_scores: int) -> Design:
    encoding = inputs.feature_map.encoding
    columns = [column.take(rows) for column in inputs.columns]
    terms = _learn_terms(columns, encoding, n_scores)
    # A column with an effect needs no splines of its one-hot features.
    usable = inputs.feature_map.base_model_features
    numeric = usable[~np.isin(inputs.feature_map.column_of_feature[usable], list(terms))]
    return Design(inputs.features[rows], numeric, columns, terms, encoding.directions)


def _learn_terms(
    columns: Sequence[Column], encoding: Encoding, n_scores: int
) -> dict[int, list[Term]]:
    """Return the terms of each column that gets an effect.

    Free text comes first, so that the kernel's features are the first ones.
    """
    terms = {}
    for number, (column, encoder) in enumerate(zip(columns, encoding.encoders, strict=True)):
        # Coordinates get splines, as numbers do.
        has_levels = isinstance(encoder, CategoryEncoder) and not encoder.center
        if has_levels and np.count_nonzero(column.counts()) > FEW_LEVELS:
            terms[number] = learn_terms(column, n_scores)
    order = sorted(
        terms, key=lambda one: not is_free_text(ColumnEffect(one, terms[one], []), encoding)
    )
    return {number: terms[number] for number in order if terms[number]}


def _choose_sds(output: _Output, folds: Sequence[Fold], tolerance: float) -> np.ndarray:
    """Return each coefficient's prior standard deviation, by a coordinate search over the kinds."""
    kinds = output.design.kinds
    sds = np.array([_FIRST_SDS[kind] for kind in sorted(_FIRST_SDS)])
    sds[LINEAR] /= np.sqrt(max(int(np.count_nonzero(kinds == LINEAR)), 1))
    if not folds:
        return sds[kinds]
    problems = [output.problem(fold) for fold in folds]
    test_matrices = [output.design.matrix[fold.test] for fold in folds]
    tested = np.concatenate([fold.test for fold in folds])
    solutions: list[np.ndarray | None] = [None] * len(folds)

    def held_out_loss(trial: np.ndarray) -> float:
        scores = []
        for number, problem in enumerate(problems):
            solution = solutions[number] = problem.solve(trial[kinds], tolerance, solutions[number])
            scores.append(test_matrices[number] @ solution[:-1] + solution[-1])
        losses = output.family.loss(np.vstack(scores), output.response[tested])
        mean = np.average(losses, weights=output.weights[tested])
        return float(np.log(mean + 1e-12) / 2 if output.family.has_dispersion else mean)

    best = held_out_loss(sds)
    for kind in np.unique(kinds)[::-1]:
        factors = np.where(np.arange(len(sds)) == kind, _SEARCH_FACTOR, 1.0)
        sds, best = _line_search(held_out_loss, sds, best, factors, _MOST_SEARCH_STEPS)
    sds, _ = _line_search(held_out_loss, sds, best, np.sqrt([_SEARCH_FACTOR]), 1)
    return sds[kinds]


def _line_search(
    loss: Callable[[np.ndarray], float],
    start: np.ndarray,
    best: float,
    factors: np.ndarray,
    most_steps: int,
) -> tuple[np.ndarray, float]:
    """Divide by `factors` for as long as the loss falls, or if it never does, multiply."""
    point = start
    for step in (1 / factors, factors):
        for _ in range(most_steps):
            if (trial := loss(point * step)) > best - _LEAST_IMPROVEMENT:
                break
            point = point * step
            best = trial
        if point is not start:
            break
    return point, best


def _cross_fit(design: Design, coefficients: np.ndarray, data: Dataset, inputs: Inputs) -> CrossFit:
    """Score every row with each fold's GAM, and give each row the effects of its own fold."""
    n_rows = len(inputs.features)
    gam, effects = design.model(coefficients[data.first_final_fold :].mean(axis=0))
    cross_fitted = _effect_values(effects, inputs.columns)
    fold_scores = np.empty((n_rows, len(data.folds), data.outputs.n_scores), np.float32)
    for number, fold in enumerate(data.folds):
        fold_gam, fold_effects = design.model(coefficients[number])
        values = _effect_values(fold_effects, inputs.columns)
        fold_scores[:, number] = fold_gam.scores(np.hstack([inputs.features, values]))
        cross_fitted[fold.test] = values[fold.test]
    if (periods := data.training.periods) is not None:
        # An effect is a target encoding, and the first period has no earlier labels to use.
        cross_fitted[periods == periods[data.rows].min()] = 0
    return CrossFit([gam], fold_scores, inputs.with_effects(effects, cross_fitted))


def _effect_values(effects: Sequence[ColumnEffect], columns: Sequence[Column]) -> np.ndarray:
    empty = np.empty((len(columns[0].values), 0))
    return np.hstack([empty, *(effect(columns) for effect in effects)])
