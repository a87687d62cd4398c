"""Explain one prediction by the contributions of its columns, and by its training rows.

The prediction is decomposed in two ways, with w_i the weight of training row i:

    prediction = base value + sum of the columns' contributions = sum of w_i y_i.

For a classifier the prediction is the probability of one class, and y_i is 1 for the rows
of that class and 0 for the others. With an exposure, y_i is row i's rate times the exposure of the
query.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kstarnn._columns.messages import TableError, count
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows, open_queries
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training_cells import differing_columns


@dataclass(frozen=True)
class SupportingRow:
    """A training row that has weight in a prediction.

    `row` is its position, and `line` is its line in the training file, if there was one.
    """

    row: int
    line: int | None
    weight: float
    distance: float
    target: Any
    cells: dict[str, str]
    # The row's term in the prediction, w_i y_i.
    adds: float
    # The features in which the row differs from the query.
    differs: list[str]
    # The row's id or index label, if it has one.
    id: str | None = None


@dataclass(frozen=True)
class Explanation:
    """One prediction with both of its decompositions. The fields are the keys of `--json`.

    `support` lists the rows with the largest weights, and the `other_` fields sum up the rest.
    """

    line: int
    cells: dict[str, str]
    answer: dict[str, Any]
    confidence: float
    base_value: float
    # These are sorted by falling absolute value.
    contributions: dict[str, float]
    support: list[SupportingRow]
    other_rows: int
    other_weight: float
    other_adds: float
    # The listed rows' share of the sum of the absolute weights.
    support_share: float
    # Kish's effective sample size: (sum of |w_i|)^2 / sum of w_i^2.
    effective_k: float
    id: str | None = None
    # The name of the exposure column, if the model has one.
    exposure: str | None = None
    # For a classifier, the class whose probability is decomposed.
    explained_class: Any = None


def find_row(model: TableModel, source: TableSource, row: int) -> QueryRows:
    """Return row number `row` of a table, counted from 1, without reading past its batch."""
    rows_read = 0
    with open_queries(source, model.schema, limit=row) as batches:
        for rows in batches:
            last_batch = rows
            rows_read = rows_read + len(rows)
        if rows_read < row:
            raise TableError(
                f"There is no row {row}: the table has {count(rows_read, 'row')} of data."
            )
    return last_batch.slice(row - 1 - (rows_read - len(last_batch)), 1)


def explain_row(
    model: TableModel, query: QueryRows, top: int, confidence: float, *, of_positive: bool = False
) -> Explanation:
    """Explain the prediction for a single row, listing its `top` training rows.

    With `of_positive`, a classifier explains its positive class, if it has one.
    """
    answer = model.answers(query, confidence).row(0, named=True)
    rows = model.rows_behind(query)
    output = 0
    label = None
    targets = rows["target"]
    if model.classes is not None:
        output = model.classes.to_list().index(answer["prediction"])
        if of_positive and (positive := model.decision.position(model.labels)) is not None:
            output = positive
        label = model.classes[output]
        targets = targets == label
    weights = rows["weight"].to_numpy()
    adds = weights * targets.to_numpy()
    if (exposures := query.numbers(model.schema.exposure)) is not None:
        adds *= exposures[0]
    magnitudes = np.abs(weights)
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
        support_share=float(magnitudes[:top].sum() / magnitudes.sum()),
        effective_k=float(magnitudes.sum() ** 2 / (magnitudes @ magnitudes)),
        id=query.first_cells().get(model.schema.id or "") or None,
        exposure=model.schema.exposure.name if model.schema.exposure else None,
        explained_class=label,
    )


def _supporting_row(
    model: TableModel, query: QueryRows, fields: dict[str, Any], adds: float
) -> SupportingRow:
    fields = fields | {"id": model.row_id(fields["row"])}
    if not model.typed_rows:
        return SupportingRow(**fields, line=None, cells={}, adds=adds, differs=[])
    cells = model.typed_rows.row(fields["row"])
    differs = differing_columns(query, cells, model.feature_names)
    line = int(model.typed_rows.lines[fields["row"]])
    return SupportingRow(**fields, line=line, cells=cells, adds=adds, differs=differs)
