"""Describe an evaluation in sentences and tables, for the terminal, the report and notebooks."""

import math
from collections import Counter

import numpy as np

from kstarnn._report.figures import METRIC_NAMES, figure, metric_text
from kstarnn._report.terminal import table_lines
from kstarnn._workflow.evaluation.results import EvaluationResults

Grid = tuple[list[str], list[list[str]]]
"""A header and rows."""

_STANDINGS = {
    "better": "is better than",
    "alike": "cannot be told apart from",
    "worse": "is worse than",
}
_MAX_CLASSES = 15


def as_text(results: EvaluationResults) -> str:
    """Return the summary that the terminal shows."""
    lines = [results.method, "", *table_lines(*score_table(results)), "", *verdict(results), ""]
    if results.recall:
        lines += [*table_lines(*recall_table(results)), ""]
    return "\n".join([*lines, coverage(results), neighbor_counts(results)])


def score_table(results: EvaluationResults) -> Grid:
    """Return each model's scores, with the standard deviation of the first over any folds."""
    first, *others = next(iter(results.scores.values()))
    rows = []
    for model, row in results.scores.items():
        first_score, *rest = map(metric_text, row, row.values())
        spread = [metric_text(first, results.spread[model][first])] if results.spread else []
        rows.append([model, first_score, *spread, *rest])
    names = [METRIC_NAMES[first], *["±"] * bool(results.spread), *map(METRIC_NAMES.get, others)]
    return ["model", *map(str, names)], rows


def verdict(results: EvaluationResults) -> list[str]:
    """Return sentences that say which baselines our model beats, ties with, or loses to."""
    sentences = ["± is the standard deviation over the folds."] * bool(results.spread)
    for metric, standings in results.standing.items():
        subject = f"By {METRIC_NAMES[metric]}, {next(iter(results.scores))}"
        for standing, words in _STANDINGS.items():
            if baselines := [
                baseline for baseline, outcome in standings.items() if outcome == standing
            ]:
                others = (
                    "any of the others"
                    if len(baselines) == len(standings) > 1
                    else _listed(baselines)
                )
                sentences.append(f"{subject} {words} {others}.")
                subject = "It"
    return sentences


def recall_table(results: EvaluationResults) -> Grid:
    """Return our model's recall of the most frequent classes, and of the rest together."""
    our_recall = next(iter(results.recall.values()))
    sizes = Counter(results.actual)
    rows = [
        [name, f"{n:,}", f"{our_recall[name]:.1%}"] for name, n in sizes.most_common(_MAX_CLASSES)
    ]
    if rest := sizes.most_common()[_MAX_CLASSES:]:
        total = sum(n for _, n in rest)
        correct = sum(n * our_recall[name] for name, n in rest)
        rows.append([f"({len(rest):,} others)", f"{total:,}", f"{correct / total:.1%}"])
    return ["class", "rows", "recall"], rows


def coverage(results: EvaluationResults) -> str:
    """Return sentences on the coverage and the size of the intervals or sets."""
    point = results.requested_coverage
    if not math.isfinite(point.size):
        what = "intervals"
        size = "The rows are too few for that confidence, so they are infinite"
    elif results.task == "regression":
        what = "intervals"
        size = f"Their mean width is {figure(point.size)}"
    else:
        what = "sets"
        size = f"They have {point.size:.2f} classes on average"
    statement = f"{100 * point.confidence:g}% {what} held the true value in {point.covered:.1%}"
    return f"The {statement} of rows. {size}."


def neighbor_counts(results: EvaluationResults) -> str:
    """Return a sentence on how many training rows the predictions used."""
    k = results.neighbors
    which = "A prediction" if len(k) == len(results.actual) else "In one fold, a prediction"
    if k.min() == k.max():
        return f"{which} rested on {k.min():,} rows."
    return (
        f"{which} rested on {k.min():,} to {k.max():,} rows, with a median of {np.median(k):,.0f}."
    )


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
