"""The first level of the stack, which joins the base models into one *base score*:

b(x) = intercept + sum of a_m * (score of base model m at x).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kstarnn._auto.base_models.protocol import CrossFit, Scorer
from kstarnn._auto.base_models.trees.forest import Forest
from kstarnn._auto.base_models.trees.merging import merge_forests
from kstarnn._auto.dataset import Dataset
from kstarnn._auto.stacking import INTERCEPT, Coefficients, combine, fit_stack

# A model with a smaller coefficient is not worth its time in each prediction.
_LEAST_COEFFICIENT = 0.02


class Ensemble(NamedTuple):
    intercept: np.ndarray  # (scores,)
    scorers: Sequence[Scorer]
    coefficients: np.ndarray  # (scorers, scores)

    def scores(self, features: np.ndarray) -> np.ndarray:
        scores = np.tile(self.intercept, (len(features), 1))
        for scorer, coefficient in zip(self.scorers, self.coefficients, strict=True):
            scores += coefficient * scorer.scores(features)
        return scores


def fit_ensemble(
    fits: Sequence[CrossFit], data: Dataset, validation: np.ndarray
) -> tuple[Ensemble, np.ndarray]:
    """Stack the base models. Also return the base score of every row in every fold."""
    by_name = {str(number): fit for number, fit in enumerate(fits)}
    terms = {name: data.out_of_fold(fit.fold_scores)[validation] for name, fit in by_name.items()}
    terms[INTERCEPT] = np.ones((len(validation), data.outputs.n_scores))

    def stack(names: Sequence[str]) -> Coefficients:
        prior = {INTERCEPT: 0.0} | {name: 1 / len(names) for name in names}
        response = data.response[validation]
        weights = data.weights[validation]
        return fit_stack(
            data.outputs, terms, prior, response, weights, is_forecast=data.is_ordered
        )[0]

    coefficients = stack(list(by_name))
    kept = [name for name in by_name if coefficients[name].max() >= _LEAST_COEFFICIENT]
    if len(kept) < len(by_name):
        coefficients = stack(kept)

    # One model may build on another. Their common scorer is then evaluated once.
    scorers = {id(scorer): scorer for name in kept for scorer in by_name[name].scorers}
    totals = np.zeros((len(scorers), data.outputs.n_scores))
    for name in kept:
        for scorer in by_name[name].scorers:
            totals[list(scorers).index(id(scorer))] += coefficients[name]

    every_fold = {name: by_name[name].fold_scores for name in kept}
    every_fold[INTERCEPT] = np.ones(fits[0].fold_scores.shape, np.float32)
    fold_scores = combine(coefficients, every_fold).astype(np.float32)
    ensemble = Ensemble(coefficients[INTERCEPT], list(scorers.values()), totals)
    return _with_one_forest(ensemble), fold_scores


def _with_one_forest(ensemble: Ensemble) -> Ensemble:
    is_forest = np.array([isinstance(scorer, Forest) for scorer in ensemble.scorers], bool)
    if not is_forest.any():
        return ensemble
    forests = [scorer for scorer in ensemble.scorers if isinstance(scorer, Forest)]
    others = [scorer for scorer in ensemble.scorers if not isinstance(scorer, Forest)]
    forest = merge_forests(forests, ensemble.coefficients[is_forest])
    coefficients = np.vstack([ensemble.coefficients[~is_forest], np.ones_like(ensemble.intercept)])
    return ensemble._replace(scorers=[*others, forest], coefficients=coefficients)
