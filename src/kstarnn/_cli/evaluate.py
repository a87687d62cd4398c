"""`kstarnn evaluate`: errors on unseen rows, beside other models, and the report."""

import math
from dataclasses import asdict
from functools import partial
from pathlib import Path

import numpy as np

from kstarnn._cli import console
from kstarnn._cli.options import Learning, Reading
from kstarnn._report.figures import figure, score_table
from kstarnn._report.page import k_spread, render
from kstarnn._tables.atomic import atomic_write
from kstarnn._workflow.evaluation.compare import compare
from kstarnn._workflow.evaluation.findings import Coverage, Findings

_CURVE = (0.5, 0.7, 0.8, 0.9, 0.95)
_track = partial(console.track, description="Evaluating")


def run(
    table: str,
    learning: Learning,
    reading: Reading,
    test: str | None,
    folds: int,
    report: Path | None,
    confidence: float,
    as_json: bool,
) -> Findings:
    training = learning.read(reading.source(table))
    if not as_json:
        console.show("\n".join(training.overview()))
    confidences = sorted({confidence, *(_CURVE if report else ())})
    held_out = reading.source(test) if test else None
    found, details = compare(training, learning.plain, held_out, folds, confidences, _track)
    coverage = found.coverage[confidences.index(confidence)]
    if as_json:
        k = found.neighbors
        console.print_json(
            training.summary()
            | {"method": found.method, "scored_rows": len(found.actual), "scores": found.scores}
            | {"coverage": asdict(coverage)}
            | {"neighbors": {"min": k.min(), "median": np.median(k), "max": k.max()}}
        )
    else:
        _show_comparison(found, coverage)
    if report:
        with console.busy("Making the report"):
            page = render(found, details(confidence))
        with atomic_write(report) as stream:
            stream.write(page.encode(errors="replace"))
        console.say(f"Wrote {report}.")
    return found


def _show_comparison(found: Findings, coverage: Coverage) -> None:
    console.show(found.method + "\n")
    console.print_table(*score_table(found.scores))
    if not math.isfinite(coverage.size):
        what, size = "intervals", "The rows are too few for that confidence, so they are infinite"
    elif found.task == "regression":
        what, size = "intervals", f"Their mean width is {figure(coverage.size)}"
    else:
        what, size = "sets", f"They have {coverage.size:.2f} classes on average"
    held = f"{100 * coverage.confidence:g}% {what} held the true value in {coverage.covered:.1%}"
    console.show(f"\nThe {held} of rows. {size}.")
    console.show(k_spread(found))
