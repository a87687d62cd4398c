"""`kstarnn evaluate`: compare the model with baselines on held-out rows, and write the report."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from kstarnn._cli import console
from kstarnn._cli.options import LearningOptions, ReadingOptions
from kstarnn._report import wording
from kstarnn._report.evaluation import Evaluation
from kstarnn._report.leakage import describe
from kstarnn._workflow.evaluation.compare import compare
from kstarnn._workflow.evaluation.results import EvaluationResults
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
) -> EvaluationResults:
    training = learning.read(reading.source(table))
    if not as_json:
        console.show("\n".join(training.overview()))
    comparison = compare(
        training,
        reading.source(test) if test else None,
        folds,
        confidence,
        lambda splits, total: console.track(splits, "Evaluating", total),
        fitted,
    )
    results = comparison.results
    if as_json:
        console.print_json(training.summary() | _as_json(results))
    else:
        console.show(wording.as_text(results))
        console.warn(map(describe, results.problems))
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
        "warnings": list(map(describe, results.problems)),
        "scores": results.scores,
        "spread": results.spread,
        "standing": results.standing,
        "recall": results.recall,
        "calibration": results.reliability and asdict(results.reliability),
        "coverage": asdict(results.requested_coverage),
        "neighbors": {"min": k.min(), "median": np.median(k), "max": k.max()},
    }
