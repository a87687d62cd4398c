"""`kstarnn evaluate`: errors on unseen rows, beside other models, and the report."""

import math
from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path

import numpy as np

from kstarnn._cli import console
from kstarnn._cli.explain import explain_row
from kstarnn._cli.holdout import read_holdout
from kstarnn._cli.model import TableModel, fit_model
from kstarnn._cli.options import Learning, Reading
from kstarnn._cli.training import Training, read_training, source_name
from kstarnn._cli.trials import Split, Trial, class_names, cross_splits, run_trial
from kstarnn._report.figures import METRIC_NAMES, figure, metric_text
from kstarnn._report.findings import Coverage, Details, Evaluation, Explanation
from kstarnn._report.page import render
from kstarnn._tables.atomic import atomic_write
from kstarnn._tables.table import count

_CURVE = (0.5, 0.7, 0.8, 0.9, 0.95)
_FEWEST_ROWS = 4
_SUSPECTS = 8
_SUPPORT = 5


def run(
    table: str,
    learning: Learning,
    reading: Reading,
    test: str | None,
    folds: int,
    report: Path | None,
    confidence: float,
    as_json: bool,
) -> Evaluation:
    training = read_training(table, learning, reading)
    if not as_json:
        console.show("\n".join(training.overview()))
    splits, folds, classes, method = _plan(training, reading, test, folds)
    confidences = sorted({confidence, *(_CURVE if report else ())})
    trials = []
    for split in console.track(splits, "Evaluating", folds):
        model, trial = run_trial(split, classes, learning.plain, confidences)
        trials.append(trial)
    found = _summarize(training, Trial.joined(trials), classes, method, confidences)
    coverage = found.coverage[confidences.index(confidence)]
    if as_json:
        k = found.neighbors
        console.print_json(
            training.summary()
            | {"method": method, "scored_rows": len(found.actual), "scores": found.scores}
            | {"coverage": asdict(coverage)}
            | {"neighbors": {"min": k.min(), "median": np.median(k), "max": k.max()}}
        )
    else:
        _show_comparison(found, coverage)
    if report:
        with console.busy("Making the report"):
            examples = _examples(model, split, trial, confidence)
            whole = model if test else fit_model(training, learning.plain)
            facts = whole.importance(), whole.shown_names(), whole.suspects(_SUSPECTS)
            page = render(found, Details(*facts, examples))
        with atomic_write(report) as stream:
            stream.write(page.encode(errors="replace"))
        console.say(f"Wrote {report}.")
    return found


def _plan(
    training: Training, reading: Reading, test: str | None, folds: int
) -> tuple[Iterable[Split], int, list[str], str]:
    """Return the splits, their number, the classes, and the method in words."""
    if test:
        rows = read_holdout(test, reading, training)
        method = f"Scored on {count(len(rows), 'row')} of {source_name(test)}."
        return [Split(training, rows)], 1, class_names(training, rows), method
    size = int(training.labeled.sum())
    if size < _FEWEST_ROWS:
        raise ValueError(f"Cross-validation needs {_FEWEST_ROWS} rows with a target, not {size}.")
    folds = min(folds, size)
    method = f"Scored by {folds}-fold cross-validation on {count(size, 'row')}."
    return cross_splits(training, folds), folds, class_names(training), method


def _summarize(
    training: Training, trial: Trial, classes: list[str], method: str, confidences: list[float]
) -> Evaluation:
    actual, predicted, names = trial.actual, trial.ours, np.array(classes, dtype=object)
    if classes:
        actual, predicted = names[actual], names[predicted.argmax(axis=1)]
    return Evaluation(
        source=training.source,
        target=training.target.name,
        task=training.task,
        method=method,
        overview=training.overview(),
        scores=trial.scores(),
        coverage=trial.coverage(confidences),
        actual=actual,
        predicted=predicted,
        neighbors=trial.neighbors,
    )


def _show_comparison(found: Evaluation, coverage: Coverage) -> None:
    metrics = next(iter(found.scores.values()))
    console.show(found.method + "\n")
    console.print_table(
        ["model", *(METRIC_NAMES[metric] for metric in metrics)],
        ([name, *map(metric_text, row, row.values())] for name, row in found.scores.items()),
    )
    if not math.isfinite(coverage.size):
        what, size = "intervals", "The rows are too few for that confidence, so they are infinite"
    elif found.task == "regression":
        what, size = "intervals", f"Their mean width is {figure(coverage.size)}"
    else:
        what, size = "sets", f"They have {coverage.size:.2f} classes on average"
    held = f"{100 * coverage.confidence:g}% {what} held the true value in {coverage.covered:.1%}"
    console.show(f"\nThe {held} of rows. {size}.")
    console.show(found.spread())


def _examples(
    model: TableModel, split: Split, trial: Trial, confidence: float
) -> list[Explanation]:
    """Explain a held-out row that went well, a typical one, and the worst."""
    order = np.argsort(trial.losses(), kind="stable").tolist()
    rows = dict.fromkeys([order[len(order) // 10], order[len(order) // 2], order[-1]])
    return [explain_row(model, split.test.slice(row, 1), _SUPPORT, confidence) for row in rows]
