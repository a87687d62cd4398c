"""A trap in words: the column, the two figures, and what to do."""

import shlex

from kstarnn._columns.messages import quote
from kstarnn._report.figures import METRIC_NAMES, metric_text
from kstarnn._workflow.traps.trap import Trap

_TEXTS = {
    "leak": (
        "{column} may give the target away: alone it gives {metric} {one}, where a quick model of "
        "the other columns gives {other}. If it is computed from the target, or is not yet known "
        "when you predict, add {option}."
    ),
    "subjects": (
        "{column} recurs across folds as subjects do ({values:,} values in {rows:,} rows), which "
        "flatters the score: a quick model gives {metric} {one} on shuffled rows, but {other} with "
        "each value's rows held out together. If you will predict for new ones, add {option}."
    ),
    "time": (
        "{column} orders the rows in time, and shuffling lets a model see the future: a quick "
        "model gives {metric} {one} on shuffled rows, but {other} from earlier rows alone. If you "
        "will predict later rows, add {option}."
    ),
    "repeated_rows": (
        "{seen:,} of the {rows:,} test rows are also in training, with the same features and the "
        "same {column}: they give {metric} {one}, and the rest {other}. Remove them from one table."
    ),
    "shared_groups": (
        "{seen:,} of the {rows:,} test rows have a {column} that is also in training: they give "
        "{metric} {one}, and the rest {other}. Keep each group in one table."
    ),
    "no_skill": (
        "The model predicts {column} no better than ignoring all columns does, beyond chance: "
        "{metric} {one} against {other}. Do not rely on it; find columns that bear on the target, "
        "or more rows."
    ),
}
_OPTIONS = {"leak": "ignore", "subjects": "group", "time": "time"}


def describe(trap: Trap, *, for_python: bool = False) -> str:
    name = _OPTIONS.get(trap.kind)
    option = f"--{name} {shlex.quote(trap.column)}"
    if for_python:
        option = f"{name}={trap.column!r} ({option} on the command line)"
    one, other = (metric_text(trap.metric, error) for error in trap.errors)
    text = _TEXTS[trap.kind]
    if trap.errors[1] != trap.errors[1]:
        text = text.replace(", and the rest {other}", "")
    words = {"column": quote(trap.column), "metric": METRIC_NAMES[trap.metric], "option": option}
    return text.format(one=one, other=other, **words, **trap.facts)
