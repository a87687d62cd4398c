"""The columns and the training rows behind one prediction."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from kstarnn._columns.cells import as_text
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
    adds: float  # Its weight times its target. For classes, its weight if it has the predicted one.
    differs: list[str]  # The model's columns in which it is not as the query.


@dataclass(frozen=True)
class Explanation:
    """One prediction, or the probability of the predicted class, as two sums.

    One is of `base_value` and `contributions`, and the other of what the rows add.
    """

    line: int
    cells: dict[str, str]
    answer: dict[str, Any]
    confidence: float
    base_value: float
    contributions: dict[str, float]  # Largest in size first.
    support: list[SupportingRow]
    other_rows: int
    other_weight: float
    other_adds: float
    support_share: float  # Of the weights' sizes.
    effective_k: float


def find_row(model: TableModel, source: TableSource, row: int) -> QueryRows:
    seen = 0
    with open_queries(source, model.schema, limit=row) as batches:
        for rows in batches:
            last, seen = rows, seen + len(rows)
        if seen < row:
            raise TableError(f"There is no row {row}: the table has {count(seen, 'row')} of data.")
    return last.slice(row - 1 - (seen - len(last)), 1)


def explain_row(model: TableModel, query: QueryRows, top: int, confidence: float) -> Explanation:
    answer, rows = model.answers(query, confidence).row(0, named=True), model.rows_behind(query)
    output, counted = 0, rows["target"]
    if model.classes is not None:
        output = model.classes.to_list().index(answer["prediction"])
        counted = counted == answer["prediction"]
    weights = rows["weight"].to_numpy()
    adds, sizes = weights * counted.to_numpy(), np.abs(weights)
    base_value, effects = model.effects(query, output)
    listed = zip(rows.head(top).rows(named=True), adds.tolist(), strict=False)
    return Explanation(
        line=query.typed.lines[0],
        cells=query.first_cells(),
        answer=answer,
        confidence=confidence,
        base_value=base_value,
        contributions=dict(sorted(effects.items(), key=lambda pair: -abs(pair[1]))),
        support=[_supporting_row(model, query, *pair) for pair in listed],
        other_rows=len(weights[top:]),
        other_weight=float(weights[top:].sum()),
        other_adds=float(adds[top:].sum()),
        support_share=float(sizes[:top].sum() / sizes.sum()),
        effective_k=float(sizes.sum() ** 2 / (sizes @ sizes)),
    )


def _supporting_row(
    model: TableModel, query: QueryRows, listed: dict[str, Any], adds: float
) -> SupportingRow:
    if not model.typed_rows:
        return SupportingRow(**listed, line=None, cells={}, adds=adds, differs=[])
    cells, typed = model.typed_rows.row(listed["row"]), query.first_cells()
    differs = [
        name
        for name in (column.name for column in model.schema.columns)
        # The two tables may spell one value differently, so the query's counts as read too.
        if _plain(cells[name]) not in map(_plain, (typed[name], as_text(query.values[name])[0]))
    ]
    line = int(model.typed_rows.lines[listed["row"]])
    return SupportingRow(**listed, line=line, cells=cells, adds=adds, differs=differs)


def _plain(cell: str | None) -> str:
    """Spell a cell so that 3.0 is 3, and TRUE is true."""
    text = (cell or "").strip().casefold()
    with suppress(ValueError):
        return repr(float(text)) if "." in text or text[:1] != "0" or text == "0" else text
    return text
