"""`kstarnn fit`: learn from a table, say what was understood, and save the model."""

from pathlib import Path
from typing import Any

from kstarnn._cli import console
from kstarnn._cli.options import Learning, Reading
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import count, some
from kstarnn._report.figures import in_words
from kstarnn._report.traps import describe
from kstarnn._workflow.model import fit_model, save_model
from kstarnn._workflow.scores import scores
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.traps.checks import check_skill, check_table

# Wider tables are summed up; --json has every column.
_LISTED_COLUMNS = 40
_TOP_COLUMNS = 8


def run(table: str, learning: Learning, reading: Reading, output: Path, as_json: bool) -> None:
    training = learning.read(reading.source(table))
    summary = training.summary()
    if not as_json:
        console.show("\n".join(training.overview()) + "\n")
        _show_columns(training.columns, summary["columns"])
    with console.busy("Learning"):
        model = fit_model(training)
        held, importance = model.held_out_answers(training.design), model.importance()
        traps = check_table(training) + check_skill(training.target.name, held)
    save_model(model, output)
    scored, warnings = len(held.actual), [describe(trap) for trap in traps]
    error, error_without_columns = (scores(held.actual, x) for x in (held.outputs, held.constant))
    if as_json:
        summary |= {"scored_rows": scored, "warnings": warnings}
        summary |= {"held_out_error": error, "error_ignoring_all_columns": error_without_columns}
        console.print_json(summary | {"importance": importance, "model": str(output)})
        return
    sample = f", on {scored:,} of the rows" if scored < summary["rows"] else ""
    console.show(f"\n{_method(training)}{sample}: {in_words(error)}.")
    console.show(f"Ignoring all columns would give {in_words(error_without_columns, 1)}.")
    _show_importance(importance)
    console.show(f"\nSaved {output}, which contains the training rows.")
    console.warn(warnings)


def _method(training: TrainingTable) -> str:
    if training.time:
        return "Looking forward in time"
    if training.group:
        return "With each group held out"
    return "Leave-one-out" if training.preset == "plain" else "Out-of-fold"


def _show_columns(columns: list[ColumnSpec], facts: list[dict[str, Any]]) -> None:
    rows = [
        [column.name, _kind(column), f"{fact['missing']:,}"]
        for column, fact in zip(columns, facts, strict=True)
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
