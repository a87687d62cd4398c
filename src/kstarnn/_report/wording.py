"""Describe an evaluation in sentences and tables, for the terminal, the report and notebooks."""

import math
from collections import Counter

import numpy as np

from kstarnn._columns.messages import quote
from kstarnn._report import ranking, segments, timeline
from kstarnn._report.answer import answer
from kstarnn._report.figures import METRIC_NAMES, figure, metric_text
from kstarnn._report.markup import Grid
from kstarnn._report.terminal import table_lines
from kstarnn._workflow.evaluation.results import EvaluationResults

_STANDINGS = {
    "better": "is better than",
    "alike": "cannot be told apart from",
    "worse": "is worse than",
}
_MAX_CLASSES = 15


def as_text(results: EvaluationResults) -> str:
    """Return the summary that the terminal shows."""
    lines = ["", *answer(results), "", results.method, ""]
    lines += [*table_lines(*score_table(results)), "", *score_notes(results), *verdict(results), ""]
    if results.timeline and len(results.timeline.periods) > 1:
        lines += [*table_lines(*timeline.period_table(results)), ""]
    if results.recall:
        lines += [*table_lines(*recall_table(results)), ""]
    if rare_event := results.rare_event:
        thresholds = table_lines(*ranking.threshold_table(rare_event))
        lines += [*thresholds, "", ranking.threshold_note(rare_event), ""]
    lines += [coverage(results), neighbor_counts(results)]
    for column in results.segments:
        lines += ["", *segments.as_lines(results, column)]
    return "\n".join(lines)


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


def score_notes(results: EvaluationResults) -> list[str]:
    """Return sentences that define what the table of scores holds."""
    measures = results.scores[results.our_name]
    notes = ["± is the standard deviation over the folds."] * bool(results.spread)
    if results.weight:
        notes.append(f"Scores and shares are weighted by {quote(results.weight)}; counts are not.")
    if "deviance" in measures:
        family = "Poisson" if results.scoring.loss == "poisson" else "gamma"
        notes.append(f"The deviance is the mean {family} deviance of a row.")
    if "mape" in measures:
        notes.append("MAPE is the mean absolute percentage error.")
    if "brier" in measures:
        twice = ", so with two it is twice scikit-learn's" * (len(results.scoring.labels) == 2)
        notes.append(f"The Brier score is summed over the classes{twice}.")
    if results.scoring.decision.threshold is not None:
        notes.append("All models use the same threshold, which does not aim at the fewest errors.")
    if "cost" in measures:
        miss_cost = results.scoring.decision.miss_cost
        notes.append(
            f"The cost is for an average row: 1 for a false alarm, {miss_cost:g} for a miss."
        )
    if results.timeline and results.task == "regression":
        notes.append(timeline.forecast_note(results.timeline))
    return notes


def verdict(results: EvaluationResults) -> list[str]:
    """Return sentences that say which baselines our model beats, ties with, or loses to."""
    sentences = []
    for metric, standings in results.standing.items():
        # For a rare event, the fewest errors come from never predicting it.
        if metric == "error_rate" and results.rare_event:
            continue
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
    """Return our model's recall and precision for the commonest classes, and the rest together."""
    weights = results.scoring.relative_weights(len(results.actual))
    is_correct = results.actual == results.predicted

    def row(name: str, labels: list[str]) -> list[str]:
        occurs, predicted = (np.isin(x, labels) for x in (results.actual, results.predicted))
        shares = (
            f"{np.average(is_correct[rows], weights=weights[rows]):.1%}"
            if weights[rows].any()
            else ""
            for rows in (occurs, predicted)
        )
        return [name, f"{occurs.sum():,}", *shares]

    labels = [label for label, _ in Counter(results.actual).most_common()]
    rows = [row(label, [label]) for label in labels[:_MAX_CLASSES]]
    if rest := labels[_MAX_CLASSES:]:
        rows.append(row(f"({len(rest):,} others)", rest))
    return ["class", "rows", "recall", "precision"], rows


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
    """Return a sentence on how many training rows a query's neighbourhood has."""
    k = results.neighbors
    subject = "In the model that fit gives, the neighbourhood of a query has"
    if k.min() == k.max():
        return f"{subject} {k.min():,} rows."
    return f"{subject} {k.min():,} to {k.max():,} rows, with a median of {np.median(k):,.0f}."


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
