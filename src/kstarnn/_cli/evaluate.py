"""`kstarnn evaluate`: compare the model with baselines on held-out rows, and write the report."""

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from kstarnn._cli import console
from kstarnn._cli.options import LearningOptions, ReadingOptions
from kstarnn._cli.progress import time_left
from kstarnn._report import wording
from kstarnn._report.answer import TOP_SHARE, all_warnings, answer
from kstarnn._report.evaluation import Evaluation
from kstarnn._tables.write import write_table, writer_for
from kstarnn._workflow.evaluation.compare import compare
from kstarnn._workflow.evaluation.results import EvaluationResults, PositiveClass
from kstarnn._workflow.model import TableModel


def run(
    table: str,
    learning: LearningOptions,
    reading: ReadingOptions,
    test: str | None,
    folds: int,
    report: Path | None,
    confidence: float,
    as_json: bool,
    fitted: TableModel | None = None,
    *,
    by: Sequence[str] = (),
    predictions: Path | None = None,
) -> EvaluationResults:
    if predictions:
        writer_for(predictions)
    source = reading.source(table)
    training = learning.read(source)
    if not as_json:
        console.show("\n".join(training.overview()))
    test_source = reading.source(test) if test else None
    with time_left() as progress:
        comparison = compare(training, test_source, folds, confidence, by, progress, fitted)
    results = comparison.results
    if as_json:
        console.print_json(training.summary() | _as_json(results))
    else:
        console.show(wording.as_text(results))
        console.warn(all_warnings(results))
    if predictions:
        held_out = comparison.table
        write_table(
            [held_out.frame], predictions, held_out.as_read, (test_source or source).appearance
        )
        console.say(f"Wrote {predictions}.")
    if report:
        with console.busy("Making the report"):
            Evaluation(comparison).to_html(report)
        console.say(f"Wrote {report}.")
    return results


def _as_json(results: EvaluationResults) -> dict[str, Any]:
    k = results.neighbors
    return {
        "method": results.method,
        "scored_rows": len(results.actual),
        "warnings": all_warnings(results),
        "scores": results.scores,
        "spread": results.spread,
        "standing": results.standing,
        "recall": results.recall,
        "calibration": results.reliability and asdict(results.reliability),
        "coverage": asdict(results.requested_coverage),
        "neighbors": {"min": k.min(), "median": np.median(k), "max": k.max()},
        "summary": answer(results),
        "positive_class": results.positive and _positive_as_json(results.positive),
        "season": results.timeline and results.timeline.season,
        "segments": {name: list(map(asdict, x)) for name, x in results.segments.items()},
    }


def _positive_as_json(positive: PositiveClass) -> dict[str, Any]:
    gains = positive.our_gains
    return {
        "label": positive.label,
        "share": gains.mean,
        "average_precision": gains.average_precision,
        "recall_in_top_tenth": gains.captured_by(TOP_SHARE),
        "in_use": asdict(positive.in_use),
        "thresholds": list(map(asdict, positive.thresholds)),
    }
