"""Choose the training rows that the commands list as suspect labels.

Nearly every row of a rare class is predicted to be of another class, so a wrong prediction alone
says little. Let p be the held-out probability of a row's own class, and s that class's share of
all rows. By Bayes' rule, the row's columns are

    B = (s / (1 - s)) / (p / (1 - p))

times as likely among the other classes as in its own, whatever the sizes of the classes. A row is
suspect if another class is predicted, this Bayes factor is large, and its p is among the lowest of
its class.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from kstarnn._estimators.fitted_state import FittedState
from kstarnn._explanations.suspects import suspects

# If the probabilities are calibrated, at most one correct label in this many reaches this factor,
# by Markov's inequality, and usually far fewer do. A lower value finds more wrong labels, among
# more correct ones.
_MIN_BAYES_FACTOR = 10
# Probabilities from few neighbours are often exactly 0, which makes the factor infinite. Such a
# row is still ordinary if more than this share of its class fit no better.
_MAX_SHARE_OF_CLASS = 0.1


def suspect_targets(state: FittedState) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Return a regressor's rows, largest standardized residual first, with their predictions."""
    ranked = suspects(state.uncertainty)
    rows, targets, predictions = (ranked[name].ravel() for name in ("row", "target", "prediction"))
    is_wrong = (predictions != targets) & (state.training.sample_weights_of(rows) > 0)
    return rows[is_wrong], predictions[is_wrong]


def suspect_classes(state: FittedState) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return a classifier's suspect rows, worst first, with the most probable class of each."""
    training = state.training
    training.check_can_hold_out()
    coding = training.coding
    classes = coding.compact(training.targets)[:, 0]
    rows = training.usable
    label_probabilities = []
    most_probable = []
    for part in state.uncertainty.held_out_parts(rows):
        [probabilities] = coding.probabilities(
            state.source.find_held_out(part).predict(training.targets)
        )
        label_probabilities.append(probabilities[np.arange(len(part)), classes[part]])
        most_probable.append(probabilities.argmax(axis=1))
    predicted = np.concatenate(most_probable)
    surprising = surprising_for_class(
        classes[rows], np.concatenate(label_probabilities), training.sample_weights_of(rows)
    )
    surprising = surprising[predicted[surprising] != classes[rows[surprising]]]
    return rows[surprising], predicted[surprising]


def surprising_for_class(
    classes: NDArray[np.intp],
    label_probabilities: NDArray[np.float64],
    weights: NDArray[np.float64],
) -> NDArray[np.intp]:
    """Return the positions of the rows that fit their class far worse than is usual for it.

    They are in order of falling Bayes factor.
    """
    shares = (np.bincount(classes, weights) / weights.sum())[classes]
    with np.errstate(divide="ignore", invalid="ignore"):
        factors = shares * (1 - label_probabilities) / ((1 - shares) * label_probabilities)
    is_surprising = factors >= _MIN_BAYES_FACTOR
    for code in np.unique(classes[is_surprising]):
        members = np.flatnonzero(classes == code)
        ranks = rankdata(label_probabilities[members], method="max")
        is_surprising[members] &= ranks <= max(1, _MAX_SHARE_OF_CLASS * len(members))
    rows = np.flatnonzero(is_surprising)
    return rows[np.argsort(-factors[rows], kind="stable")]
