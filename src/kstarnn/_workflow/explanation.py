"""The training rows behind one prediction."""

from dataclasses import dataclass
from typing import Any

from kstarnn._columns.messages import TableError, count
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows, open_queries
from kstarnn._workflow.source import TableSource


@dataclass(frozen=True)
class SupportingRow:
    """A training row behind a prediction: its position, and its line if it came from a file."""

    row: int
    line: int | None
    weight: float
    distance: float
    target: Any
    cells: dict[str, str]


@dataclass(frozen=True)
class Explanation:
    """One prediction, with the heaviest of its training rows."""

    line: int
    cells: dict[str, str]
    answer: dict[str, Any]
    confidence: float
    support: list[SupportingRow]
    other_rows: int
    other_weight: float


def find_row(model: TableModel, source: TableSource, row: int) -> QueryRows:
    seen = 0
    with open_queries(source, model.schema, limit=row) as batches:
        for rows in batches:
            last, seen = rows, seen + len(rows)
        if seen < row:
            raise TableError(f"There is no row {row}: the table has {count(seen, 'row')} of data.")
    return last.slice(row - 1 - (seen - len(last)), 1)


def explain_row(model: TableModel, query: QueryRows, top: int, confidence: float) -> Explanation:
    answer = model.answers(query, confidence).row(0, named=True)
    rows, typed_rows = model.support(query), model.typed_rows
    support = [
        SupportingRow(
            row=position,
            line=int(typed_rows.lines[position]) if typed_rows else None,
            weight=weight,
            distance=distance,
            target=target,
            cells=typed_rows.row(position) if typed_rows else {},
        )
        for position, weight, distance, target in rows.head(top).rows()
    ]
    line, rest = query.typed.lines[0], rows["weight"].slice(top)
    return Explanation(
        line, query.first_cells(), answer, confidence, support, len(rest), float(rest.sum())
    )
