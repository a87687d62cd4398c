"""`kstarnn fit`: report how a table was read, fit a model to it, and save the model."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from kstarnn._cli import console
from kstarnn._cli.options import LearningOptions, ReadingOptions
from kstarnn._cli.progress import time_left
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import count, quote, some
from kstarnn._report.figures import figure, in_words
from kstarnn._report.leakage import describe
from kstarnn._runtime.progress import portion
from kstarnn._workflow.decisions import rarely_predicted, threshold_advice
from kstarnn._workflow.leakage.checks import check_skill, check_table
from kstarnn._workflow.model import fit_model, save_model
from kstarnn._workflow.scores import HeldOutAnswers, scores
from kstarnn._workflow.training import TrainingTable

# A table with more columns is summarised by kind of column. --json always lists them all.
_LISTED_COLUMNS = 40
_TOP_COLUMNS = 8
# The typical share of the command's time that has passed after learning, and after scoring.
_LEARNED = 0.8
_SCORED = 0.9


def run(
    table: str, learning: LearningOptions, reading: ReadingOptions, output: Path, as_json: bool
) -> None:
    training = learning.read(reading.source(table))
    summary = training.summary()
    if not as_json:
        console.show("\n".join(training.overview()) + "\n")
        _show_columns(training.columns, summary["columns"])
    with time_left("Learning") as progress:
        with portion(0, _LEARNED):
            model = fit_model(training)
        progress("Scoring held-out rows", _LEARNED)
        held_out = model.held_out_answers(training.design)
        progress("Checking the columns", _SCORED)
        importance = model.importance()
        problems = check_table(training) + check_skill(training.target.name, held_out)
    save_model(model, output)
    scored = len(held_out.actual)
    warnings = [describe(problem) for problem in problems] + _class_warnings(training, held_out)
    error, baseline_error = (
        scores(held_out.actual, outputs, held_out.scoring)
        for outputs in (held_out.outputs, held_out.constant)
    )
    detection = _detection(held_out)
    if as_json:
        summary |= {"scored_rows": scored, "warnings": warnings}
        summary |= {"held_out_error": error, "error_ignoring_all_columns": baseline_error}
        summary |= {"positive_class_scores": detection}
        console.print_json(summary | {"importance": importance, "model": str(output)})
        return
    sample = f", on {scored:,} of the rows" if scored < summary["rows"] else ""
    weighted = f", weighted by {quote(training.weight.name)}" if training.weight else ""
    console.show(f"\n{_method(training)}{sample}{weighted}: {in_words(error)}.")
    if detection:
        console.show(_detection_in_words(detection, str(training.decision.positive)))
    console.show(_baseline_in_words(training, baseline_error))
    if detection and "cost" in detection:
        console.show(
            f"Counting a false alarm as 1 and a miss as {training.decision.miss_cost:g}, errors "
            f"cost {figure(detection['cost'], 3)} a row, against the baseline's "
            f"{figure(detection['baseline_cost'], 3)}."
        )
    _show_importance(importance)
    console.show(f"\nSaved {output}, which contains the training rows.")
    console.warn(warnings)


def _baseline_in_words(training: TrainingTable, error: dict[str, float]) -> str:
    if training.exposure:
        baseline = "The overall rate, ignoring all other columns,"
    elif training.decision.threshold is not None:
        baseline = "The baseline, with one answer for every row,"
    else:
        name = "mean" if training.task == "regression" else "majority"
        baseline = f"The {name} baseline, ignoring all columns,"
    first = next(iter(error))
    shown = {metric: value for metric, value in error.items() if metric in (first, "deviance")}
    return f"{baseline} gives {in_words(shown)}."


def _detection(held_out: HeldOutAnswers) -> dict[str, float] | None:
    """Return the recall and the precision of the positive class, if there is one.

    With a cost for misses, add the mean cost of a row's errors, in units of one false alarm.
    """
    scoring = held_out.scoring
    if (positive := scoring.positive) is None:
        return None
    is_positive = held_out.actual == positive
    is_flagged = scoring.choose(held_out.outputs) == positive
    hits = scoring.mean(is_positive & is_flagged)
    detection = {
        "recall": hits / (scoring.mean(is_positive) or math.nan),
        "precision": hits / (scoring.mean(is_flagged) or math.nan),
    }
    if (miss_cost := scoring.decision.miss_cost) is not None:
        for name, outputs in (("cost", held_out.outputs), ("baseline_cost", held_out.constant)):
            is_wrong = (scoring.choose(outputs) == positive) != is_positive
            detection[name] = scoring.mean(is_wrong * np.where(is_positive, miss_cost, 1.0))
    return detection


def _detection_in_words(detection: dict[str, float], positive: str) -> str:
    recall = detection["recall"]
    precision = detection["precision"]
    if math.isnan(recall):
        return f"None of these rows is {quote(positive)}."
    if math.isnan(precision):
        return f"It finds none of the {quote(positive)} rows."
    return (
        f"It finds {recall:.0%} of the {quote(positive)} rows (recall), and {precision:.0%} of "
        f"those it calls {quote(positive)} are so (precision)."
    )


def _class_warnings(training: TrainingTable, held_out: HeldOutAnswers) -> list[str]:
    """Warn of classes that are almost never predicted, and say what to do about it."""
    scoring = held_out.scoring
    if not scoring.labels:
        return []
    n_rows = len(held_out.actual)
    weights = scoring.relative_weights(n_rows)
    occurrences, predictions = (
        dict(zip(scoring.labels, np.bincount(classes, weights, len(scoring.labels)), strict=True))
        for classes in (held_out.actual, scoring.choose(held_out.outputs))
    )
    if not (rare := rarely_predicted(occurrences, predictions)):
        return []
    shares = some(
        (
            f"{quote(label)} ({occurrences[label] / n_rows:.1%} of the rows, predicted for "
            f"{predictions[label] / n_rows:.1%})"
            for label in rare
        ),
        3,
    )
    advice = threshold_advice(rare, training.decision)
    if training.suggested_loss:
        flag = "--task regression" if training.preset == "plain" else "--loss poisson"
        advice = (
            f"If the target is a count, add {flag}. Otherwise, see --threshold and --miss-cost."
        )
    return [f"The model almost never predicts {shares}. {advice}"]


def _method(training: TrainingTable) -> str:
    """Name the kind of validation that gave the held-out error."""
    if training.time:
        return "Looking forward in time"
    if training.group:
        return "With each group held out"
    return "Leave-one-out" if training.preset == "plain" else "Out-of-fold"


def _show_columns(columns: list[ColumnSpec], summaries: list[dict[str, Any]]) -> None:
    rows = [
        [column.name, _kind(column), f"{summary['missing']:,}"]
        for column, summary in zip(columns, summaries, strict=True)
    ]
    if len(rows) <= _LISTED_COLUMNS:
        console.print_table(["column", "read as", "missing"], rows)
        return
    for kind in dict.fromkeys(column.kind for column in columns):
        names = [column.name for column in columns if column.kind == kind]
        console.show(f"  {count(len(names), f'{kind} column')}: {some(names, 6)}")


def _kind(column: ColumnSpec) -> str:
    if column.kind == "category":
        return f"category ({count(len(column.levels), 'value')})"
    details = [column.unit, "decimal comma" if column.style == "comma" else ""]
    details += [{"dmy": "day first", "mdy": "month first"}.get(column.style or "", "")]
    return column.kind + "".join(f", {detail}" for detail in details if detail)


def _show_importance(importance: dict[str, float]) -> None:
    if not importance:
        console.show("With --plain, every column counts the same.")
        return
    top = [pair for pair in importance.items() if pair[1] >= 0.005][:_TOP_COLUMNS]
    console.show()
    console.print_table(
        ["columns that matter", "share", ""],
        ([name, f"{share:.0%}", console.bar(share)] for name, share in top),
    )
