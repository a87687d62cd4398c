"""`kstarnn evaluate`: errors on unseen rows, beside other models, and the report."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from kstarnn._cli import console
from kstarnn._cli.options import Learning, Reading
from kstarnn._report import wording
from kstarnn._report.evaluation import Evaluation
from kstarnn._report.traps import describe
from kstarnn._workflow.evaluation.compare import compare
from kstarnn._workflow.evaluation.findings import Findings
from kstarnn._workflow.model import TableModel


def run(
    table: str,
    learning: Learning,
    reading: Reading,
    test: str | None,
    folds: int,
    report: Path | None,
    confidence: float,
    as_json: bool,
    fitted: TableModel | None = None,
) -> Findings:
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
    found = comparison.found
    if as_json:
        console.print_json(training.summary() | _as_json(found))
    else:
        console.show(wording.as_text(found))
        console.warn(map(describe, found.traps))
    if report:
        with console.busy("Making the report"):
            Evaluation(comparison).to_html(report)
        console.say(f"Wrote {report}.")
    return found


def _as_json(found: Findings) -> dict[str, Any]:
    k = found.neighbors
    return {
        "method": found.method,
        "scored_rows": len(found.actual),
        "warnings": list(map(describe, found.traps)),
        "scores": found.scores,
        "spread": found.spread,
        "standing": found.standing,
        "recall": found.recall,
        "calibration": found.reliability and asdict(found.reliability),
        "coverage": asdict(found.asked_coverage),
        "neighbors": {"min": k.min(), "median": np.median(k), "max": k.max()},
    }
