"""A fitted model's held-out predictions of its own training rows, beside a constant baseline's."""

import numpy as np
from numpy.typing import NDArray

from kstarnn._estimators.fitted_state import FittedState
from kstarnn._training_set.rows import TrainingSet
from kstarnn._workflow.folds import StudyDesign
from kstarnn._workflow.scores import HeldOutAnswers, Scoring


def held_out_answers(state: FittedState, design: StudyDesign, scoring: Scoring) -> HeldOutAnswers:
    """Return the answers for a sample of the rows. `design` and `scoring` describe all of them."""
    held_out = state.uncertainty.held_out()
    rows = held_out.rows
    training = state.training
    scoring = scoring.take(rows)
    constant = _constant_predictions(training, rows)
    if scoring.labels:
        classes = training.coding.compact(training.targets)[rows, 0]
        [probabilities] = training.coding.probabilities(held_out.sums)
        return HeldOutAnswers(classes, probabilities, constant, design.take(rows), scoring)
    exposures = 1.0 if scoring.exposures is None else scoring.exposures
    actual, predicted, baseline = (
        exposures * rates[:, 0] for rates in (training.targets[rows], held_out.sums, constant)
    )
    return HeldOutAnswers(actual, predicted, baseline, design.take(rows), scoring)


def _constant_predictions(training: TrainingSet, rows: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the weighted mean target for each row. With exposures, that is the overall rate."""
    weights = training.sample_weights_of(np.arange(len(training)))
    weights = weights / weights.max()

    def mean_of(included: NDArray[np.bool_] | bool) -> NDArray[np.float64]:
        included_weights = weights * included
        return training.targets.T @ (included_weights / included_weights.sum())

    constant = np.tile(mean_of(included=True), (len(rows), 1))
    if (periods := training.periods) is not None:
        # Like the model, the baseline may use only earlier periods.
        for period in np.unique(periods[rows]):
            constant[periods[rows] == period] = mean_of(periods < max(period, 1))
    return constant
