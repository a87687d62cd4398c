"""Word the warning for a failed check: the column, the evidence, and what to do."""

import math
import shlex

from kstarnn._columns.messages import quote
from kstarnn._report.figures import METRIC_NAMES, metric_text
from kstarnn._workflow.leakage.problem import Problem

_TEXTS = {
    "leak": (
        "{column} may give the target away: alone it gives {metric} {error}, while a quick model "
        "of the other columns gives {reference}. This suggests target leakage. If the column is "
        "computed from the target, or is not yet known when you predict, add {option}."
    ),
    "subjects": (
        "{column} recurs across folds as a subject's identifier would ({values:,} values in "
        "{rows:,} rows), which makes the score too optimistic. A quick model gives {metric} "
        "{error} on shuffled rows, but {reference} with each value's rows held out together. If "
        "you will predict for new subjects, add {option}."
    ),
    "time": (
        "{column} orders the rows in time, and shuffling lets a model see the future: a quick "
        "model gives {metric} {error} on shuffled rows, but {reference} from earlier rows alone. "
        "If you will predict later rows, add {option}."
    ),
    "repeated_rows": (
        "{seen:,} of the {rows:,} test rows are also in training, with the same features and the "
        "same {column}: they give {metric} {error}, and the rest {reference}. Remove them from "
        "one of the tables."
    ),
    "shared_groups": (
        "{seen:,} of the {rows:,} test rows have a {column} that is also in training: they give "
        "{metric} {error}, and the rest {reference}. Keep each group in one table."
    ),
    "no_skill": (
        "The model predicts {column} no better than ignoring all columns does (the mean or "
        "majority baseline), allowing for chance: {metric} {error} against {reference}. Do not "
        "rely on it. Add columns that are related to the target, or more rows."
    ),
}
# The option that cures each kind of problem.
_OPTIONS = {"leak": "ignore", "subjects": "group", "time": "time"}


def describe(problem: Problem, *, for_python: bool = False) -> str:
    """Return the warning's text. With `for_python`, its advice names the keyword argument too."""
    name = _OPTIONS.get(problem.kind)
    option = f"--{name} {shlex.quote(problem.column)}"
    if for_python:
        option = f"{name}={problem.column!r} ({option} on the command line)"
    error, reference = (metric_text(problem.metric, value) for value in problem.errors)
    text = _TEXTS[problem.kind]
    # If every test row overlaps with training, there is no other error to compare with.
    if math.isnan(problem.errors[1]):
        text = text.replace(", and the rest {reference}", "")
    return text.format(
        column=quote(problem.column),
        metric=METRIC_NAMES[problem.metric],
        option=option,
        error=error,
        reference=reference,
        **problem.facts,
    )
