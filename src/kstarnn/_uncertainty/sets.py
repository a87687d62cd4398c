"""Sets of the classes that are probable enough, for one output.

A row's score is minus the probability of its own class. Of all scores, that gives the smallest
sets on average (Sadinle, Lei and Wasserman, 2019). One minus it would round small ones away.
"""

import numpy as np

# Probabilities this close, relative to their size, differ by the order of their sums alone.
_TIE = 1 - 1e-11


def class_scores(probabilities: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return -probabilities[np.arange(len(codes)), codes]


def choose_sets(probabilities: np.ndarray, quantiles: float | np.ndarray) -> np.ndarray:
    """Admit each class that scores within the quantile, or its own one, and the likeliest."""
    chosen = probabilities >= -_TIE * quantiles
    chosen[np.arange(len(chosen)), probabilities.argmax(axis=1)] = True
    return chosen


def contradiction(probabilities: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return, from 0 to 1, how far another class leads each row's own. A tie is 0.5."""
    own = -class_scores(probabilities, codes)
    others = np.where(np.arange(probabilities.shape[1]) == codes[:, None], 0.0, probabilities)
    return (1 + others.max(axis=1) - own) / 2
