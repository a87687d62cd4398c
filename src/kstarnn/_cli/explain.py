"""`kstarnn explain`: the training rows behind one prediction."""

from dataclasses import asdict
from pathlib import Path

from kstarnn._cli import console
from kstarnn._cli.options import Reading
from kstarnn._columns.messages import count
from kstarnn._report.explanation import headline, remainder, support_table
from kstarnn._workflow.explanation import Explanation, explain_row, find_row
from kstarnn._workflow.model import TableModel, load_model


def run(
    path: Path, table: str, reading: Reading, row: int, top: int, confidence: float, as_json: bool
) -> None:
    model = load_model(path)
    console.announce_compiling()
    found = explain_row(model, find_row(model, reading.source(table), row), top, confidence)
    if as_json:
        console.print_json(asdict(found))
        return
    show_explanation(model, found)
    if not model.typed_rows:
        console.note("The model was saved from Python, so its rows are positions, counted from 0.")


def show_explanation(model: TableModel, found: Explanation) -> None:
    target = model.schema.target.name if model.schema.target else "target"
    names, width = model.shown_names(), console.screen_width()
    # A column takes at least three characters.
    for shown in range(min(len(names), width // 3), -1, -1):
        lines = console.table_lines(*support_table(found, target, names[:shown]))
        if shown <= 1 or max(map(len, lines)) <= width:
            break
    console.show("\n".join([headline(found), "", *lines, "", remainder(found)]))
    if shown < len(names):
        console.show(f"No room for {count(len(names) - shown, 'more column')}; --json has all.")
