"""`kstarnn explain`: the training rows behind one prediction."""

from dataclasses import asdict
from pathlib import Path

from kstarnn._cli import console
from kstarnn._cli.model import TableModel
from kstarnn._cli.modelfile import load_model
from kstarnn._cli.options import Reading
from kstarnn._cli.queries import Rows, open_queries
from kstarnn._report.findings import Explanation, Support
from kstarnn._tables.table import TableError, count


def run(
    path: Path, table: str, reading: Reading, row: int, top: int, confidence: float, as_json: bool
) -> None:
    model = load_model(path)
    found = explain_row(model, _find_row(model, table, reading, row), top, confidence)
    if as_json:
        console.print_json(asdict(found))
        return
    show_explanation(model, found)
    if not model.evidence:
        console.note("The model was saved from Python, so its rows are positions, counted from 0.")


def show_explanation(model: TableModel, found: Explanation) -> None:
    target = model.schema.target.name if model.schema.target else "target"
    names, width = model.shown_names(), console.screen_width()
    # A column takes at least three characters.
    for shown in range(min(len(names), width // 3), -1, -1):
        lines = console.table_lines(*found.table(target, names[:shown]))
        if shown <= 1 or max(map(len, lines)) <= width:
            break
    console.show("\n".join([found.headline(), "", *lines, "", found.remainder()]))
    if shown < len(names):
        console.show(f"No room for {count(len(names) - shown, 'more column')}; --json has all.")


def _find_row(model: TableModel, table: str, reading: Reading, row: int) -> Rows:
    seen = 0
    with open_queries(table, reading, model.schema, limit=row) as batches:
        for rows in batches:
            last, seen = rows, seen + len(rows)
        if seen < row:
            raise TableError(f"There is no row {row}: the table has {count(seen, 'row')} of data.")
    return last.slice(row - 1 - (seen - len(last)), 1)


def explain_row(model: TableModel, query: Rows, top: int, confidence: float) -> Explanation:
    answer = model.answers(query, confidence).row(0, named=True)
    rows, evidence = model.support(query), model.evidence
    support = [
        Support(
            row=position,
            line=int(evidence.lines[position]) if evidence else None,
            weight=weight,
            distance=distance,
            target=target,
            cells=evidence.row(position) if evidence else {},
        )
        for position, weight, distance, target in rows.head(top).rows()
    ]
    line, rest = query.typed.lines[0], rows["weight"].slice(top)
    return Explanation(
        line, query.first_cells(), answer, confidence, support, len(rest), float(rest.sum())
    )
