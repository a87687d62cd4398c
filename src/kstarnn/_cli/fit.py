"""`kstarnn fit`: report how a table was read, fit a model to it, and save the model."""

from pathlib import Path
from typing import Any

from kstarnn._cli import console
from kstarnn._cli.options import LearningOptions, ReadingOptions
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import count, some
from kstarnn._report.figures import in_words
from kstarnn._report.leakage import describe
from kstarnn._workflow.leakage.checks import check_skill, check_table
from kstarnn._workflow.model import fit_model, save_model
from kstarnn._workflow.scores import scores
from kstarnn._workflow.training import TrainingTable

# A table with more columns is summarised by kind of column. --json always lists them all.
_LISTED_COLUMNS = 40
_TOP_COLUMNS = 8


def run(
    table: str, learning: LearningOptions, reading: ReadingOptions, output: Path, as_json: bool
) -> None:
    training = learning.read(reading.source(table))
    summary = training.summary()
    if not as_json:
        console.show("\n".join(training.overview()) + "\n")
        _show_columns(training.columns, summary["columns"])
    with console.busy("Learning"):
        model = fit_model(training)
        held_out = model.held_out_answers(training.design)
        importance = model.importance()
        problems = check_table(training) + check_skill(training.target.name, held_out)
    save_model(model, output)
    scored = len(held_out.actual)
    warnings = [describe(problem) for problem in problems]
    error, baseline_error = (
        scores(held_out.actual, x) for x in (held_out.outputs, held_out.constant)
    )
    if as_json:
        summary |= {"scored_rows": scored, "warnings": warnings}
        summary |= {"held_out_error": error, "error_ignoring_all_columns": baseline_error}
        console.print_json(summary | {"importance": importance, "model": str(output)})
        return
    sample = f", on {scored:,} of the rows" if scored < summary["rows"] else ""
    console.show(f"\n{_method(training)}{sample}: {in_words(error)}.")
    baseline = "mean" if training.task == "regression" else "majority"
    console.show(
        f"The {baseline} baseline, ignoring all columns, gives {in_words(baseline_error, 1)}."
    )
    _show_importance(importance)
    console.show(f"\nSaved {output}, which contains the training rows.")
    console.warn(warnings)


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
