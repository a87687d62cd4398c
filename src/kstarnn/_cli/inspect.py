"""`kstarnn inspect`: say what a model file is, and how a table differs from its training rows."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

from kstarnn._cli import console
from kstarnn._cli.options import ReadingOptions
from kstarnn._cli.progress import time_left
from kstarnn._columns.messages import count, quote, some
from kstarnn._report.figures import in_words
from kstarnn._workflow.batch_scores import CONFIDENCE
from kstarnn._workflow.inspection import inspect_file

# Only so many columns are listed, the most important first. --json always lists them all.
_LISTED_COLUMNS = 40
_ROLES = ("group", "time", "id", "weight", "exposure", "positive", "threshold", "miss_cost")
# These say how the work is run, and do not affect the model.
_UNLISTED_PARAMETERS = ("n_jobs", "verbose", "copy")


def run(
    path: Path, table: str | None, reading: ReadingOptions, target: str | None, as_json: bool
) -> None:
    if target is not None and table is None:
        raise ValueError("--target names a column of a table. Give the table after the model.")
    with time_left("Inspecting"):
        report = inspect_file(path, None if table is None else reading.source(table), target)
    if as_json:
        console.print_json(report)
        return
    _show_model(report)
    _show_columns(report["columns"])
    if report["table"]:
        _show_drift(report["table"])
        _show_error(report)


def _show_model(report: dict[str, Any]) -> None:
    release = f"kstarnn {report['written_by']}" if report["written_by"] else "an unknown release"
    console.show(
        f"{report['model']}: {report['estimator']}, written by {release} "
        f"(file format {report['format']})."
    )
    size = count(report["rows"], "training row")
    if report["columns"]:
        size += f" of {count(len(report['columns']), 'column')}"
    console.show(f"{_purpose(report)}, from {size}.")
    options = {
        name: value
        for name, value in report["parameters"].items()
        if name not in _UNLISTED_PARAMETERS
    }
    options |= report.get("fitted_parameters", {}) | {role: report.get(role) for role in _ROLES}
    listed = [f"{name} {_as_text(value)}" for name, value in options.items() if value is not None]
    console.show(f"Options: {', '.join(listed)}.")
    if report.get("held_out_error"):
        console.show(
            f"Held out, on {count(report['scored_rows'], 'training row')}: "
            f"{in_words(report['held_out_error'])}."
        )
        console.show(f"Ignoring all columns: {in_words(report['error_ignoring_all_columns'], 1)}.")


def _purpose(report: dict[str, Any]) -> str:
    if report["task"] == "imputation":
        return "It fills blank cells"
    target = "several targets" if report["several_targets"] else "an unnamed target"
    target = quote(report["target"]) if report["target"] else target
    classes = f": {some(map(quote, report['classes']))}" if report["classes"] else ""
    return f"It predicts {target} ({report['task']}{classes})"


def _as_text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else " ".join(str(value).split())


def _show_columns(columns: list[dict[str, Any]]) -> None:
    if not columns:
        return
    ranked = sorted(columns, key=lambda column: -(_importance(column) or 0))
    header = ["column", "kind", "importance"][: 2 if _importance(columns[0]) is None else 3]
    rows = [[c["name"], c["kind"], f"{_importance(c) or 0:.0%}"] for c in ranked[:_LISTED_COLUMNS]]
    console.show()
    console.print_table(header, [row[: len(header)] for row in rows])
    if rest := Counter(column["kind"] for column in ranked[_LISTED_COLUMNS:]):
        console.show(f"  and {', '.join(count(n, f'more {k} column') for k, n in rest.items())}")


def _importance(column: dict[str, Any]) -> float | None:
    share = column["importance"]
    return None if share is None or math.isnan(share) else share


def _show_drift(table: dict[str, Any]) -> None:
    drifted = [line for line in table["drift"] if line["drifted"]]
    subject = f"\n{table['name']} has {count(table['rows'], 'row')}"
    if not drifted:
        console.show(f"{subject}. No column differs from training by more than chance.")
        return
    console.show(
        f"{subject}. It differs from training in {len(drifted):,} of "
        f"{count(len(table['drift']), 'column')}:"
    )
    for line in drifted[:_LISTED_COLUMNS]:
        share = _importance(line)
        importance = "" if share is None else f"importance {share:.0%}, "
        p_value = "p < 0.001" if line["p_value"] < 0.001 else f"p = {line['p_value']:.3f}"
        figures = f"{importance}size {line['size']:.2f}, {p_value}"
        console.show(f"  {quote(line['column'])} ({figures})\n      {line['change']}")
    if len(drifted) > _LISTED_COLUMNS:
        console.show(f"  and {len(drifted) - _LISTED_COLUMNS:,} more, which --json lists")


def _show_error(report: dict[str, Any]) -> None:
    table = report["table"]
    if report["task"] == "imputation":
        return
    if not table["error"]:
        reason = "To score the model too, name the column of true values with --target."
        if report["target"]:
            reason = f"It has no value of {quote(report['target'])}, so the model is not scored."
        console.show(f"\n{reason}")
        return
    console.show(f"\nOn {count(table['scored_rows'], 'row')} of it: {in_words(table['error'])}.")
    if held_out := report["held_out_error"]:
        console.show(f"In training, held out: {in_words(held_out)}.")
    regions = "sets" if report["classes"] else "intervals"
    console.show(
        f"The {CONFIDENCE:.0%} {regions} hold the target in {table['coverage']:.0%} of rows."
    )
