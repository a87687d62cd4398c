"""Choose the positive class and its threshold, for classes that are not equally important."""

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.messages import TableError, quote, some
from kstarnn._model_file.decision import DecisionRule
from kstarnn._workflow.options import TrainingOptions

# A class is almost never predicted if it is predicted less than this share as often as it occurs.
_RARELY_PREDICTED = 0.2
# A class with fewer rows may go unpredicted by chance, and no threshold could be judged on it.
_MIN_CLASS_ROWS = 5


def decision_rule(target: pl.Series, options: TrainingOptions) -> DecisionRule:
    """Return the rule that the options ask for, given the class of each labelled row.

    If a miss costs c times as much as a false alarm, then predicting the positive class is the
    cheaper choice when p c >= 1 - p. So the threshold on its probability p is 1 / (1 + c).
    """
    classes = as_text(target).rename("label").value_counts().sort("label")
    labels = classes["label"].to_list()
    if options.positive is None:
        positive = rarer_of_two(labels, classes["count"].to_numpy())
    else:
        positive = _find_class(options.positive, labels, target.name)
    if positive is None and options.classification_flag:
        raise TableError(
            f"{options.classification_flag} needs --positive, because the target "
            f"{quote(target.name)} does not have two classes. It has {some(map(quote, labels))}."
        )
    if options.miss_cost is None:
        threshold = None if options.threshold is None else float(options.threshold)
        return DecisionRule(positive, threshold)
    miss_cost = float(options.miss_cost)
    # A tiny cost must not round the threshold up to 1.
    return DecisionRule(positive, min(1 / (1 + miss_cost), float(np.nextafter(1, 0))), miss_cost)


def rarer_of_two(labels: list[str], sizes: np.ndarray) -> str | None:
    """Return the default positive class. In a tie it is the second, such as 1 or yes."""
    return labels[int(sizes[1] <= sizes[0])] if len(labels) == 2 else None


def rarely_predicted(
    occurrences: Mapping[str, float], predictions: Mapping[str, float]
) -> list[str]:
    """Return the classes that are almost never predicted, given how often each occurs and is."""
    return [
        label
        for label, n_occurrences in occurrences.items()
        if n_occurrences >= _MIN_CLASS_ROWS
        and predictions.get(label, 0) < _RARELY_PREDICTED * n_occurrences
    ]


def threshold_advice(rare: Sequence[str], rule: DecisionRule) -> str:
    """Say which options would have the classes in `rare` predicted more often."""
    label = rule.positive if rule.positive in rare else rare[0]
    rank = f"To rank the rows, sort the output of predict by {quote(f'probability_{label}')}."
    if rule.threshold is not None and label == rule.positive:
        return f"To predict it more often, lower --threshold or raise --miss-cost. {rank}"
    if rule.threshold is not None:
        return (
            f"--threshold and --miss-cost favour {quote(str(rule.positive))}. Change them, or name "
            f"another class with --positive. {rank}"
        )
    return (
        "A class is predicted only where it is the most probable. To predict it more often, fit "
        "with --threshold, or with --miss-cost, the cost of a miss over that of a false alarm. "
        f"--positive names the class that they apply to. {rank}"
    )


def _find_class(wanted: str, labels: list[str], target: str) -> str:
    if wanted in labels:
        return wanted
    alike = [label for label in labels if _normalized(label) == _normalized(wanted)]
    if len(alike) != 1:
        raise TableError(
            f"--positive names {quote(wanted)}, which is not a class of {quote(target)}. "
            f"The classes are {some(map(quote, labels), 12)}."
        )
    return alike[0]


def _normalized(label: str) -> str | float:
    """Normalize a label for comparison, so that 1.0 equals 1 and TRUE equals true."""
    with suppress(ValueError):
        return float(label)
    return label.strip().casefold()
