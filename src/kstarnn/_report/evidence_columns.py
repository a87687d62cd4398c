"""Write reasons and comparables as columns of text, with one short phrase in each cell."""

import warnings
from collections.abc import Iterable, Sequence

import polars as pl

from kstarnn._report.figures import figure
from kstarnn._report.markup import clip
from kstarnn._warnings import QueryWarning
from kstarnn._workflow.comparables import Comparable, top_comparables
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows
from kstarnn._workflow.reasons import Reason, top_reasons

# A longer value, in characters, is cut short. The row itself has the whole text.
_VALUE_WIDTH = 60


def evidence_columns(
    model: TableModel, rows: QueryRows, predictions: pl.Series, n_reasons: int, n_comparables: int
) -> list[pl.Series]:
    """Return `reason_1`, `comparable_1` and so on. A row with fewer has blanks in the rest."""
    reasons: list[list[str]] = []
    comparables: list[list[str]] = []
    start = 0
    # Predicting these rows has already given any warning about them.
    with warnings.catch_warnings(action="ignore", category=QueryWarning):
        for part in model.parts(rows, values_per_row=_values_per_row(model, n_comparables)):
            if n_reasons:
                part_predictions = predictions.slice(start, len(part))
                for listed in top_reasons(model, part, part_predictions, n_reasons):
                    reasons.append([reason_text(reason) for reason in listed])
            if n_comparables:
                for similar in top_comparables(model, part, n_comparables):
                    comparables.append([comparable_text(model, row) for row in similar])
            start += len(part)
    return [
        *_numbered_columns("reason", reasons, n_reasons),
        *_numbered_columns("comparable", comparables, n_comparables),
    ]


def reason_text(reason: Reason) -> str:
    """Return a phrase such as "area = 120: +31,400"."""
    value = "is missing" if reason.is_missing else f"= {clip(reason.cell, _VALUE_WIDTH)}"
    sign = "+" if reason.effect > 0 else "-"
    if reason.label is None:
        return f"{reason.column} {value}: {sign}{figure(abs(reason.effect), 3)}"
    size = figure(abs(reason.effect), 2)
    return f"{reason.column} {value}: {sign}{size} to the probability of {reason.label}"


def comparable_text(model: TableModel, comparable: Comparable) -> str:
    """Return a phrase such as "12 Elm Road: price 210000, adjusted 221,300, weight 0.24"."""
    target = comparable.target
    outcome = figure(target) if isinstance(target, float) else str(target)
    parts = [f"{model.schema.target.name if model.schema.target else 'target'} {outcome}"]
    if model.schema.exposure:
        parts.append(f"{model.schema.exposure.name} {comparable.exposure:g}")
    if comparable.adjusted is not None:
        parts.append(f"adjusted {figure(comparable.adjusted)}")
    parts.append(f"weight {figure(comparable.weight, 2)}")
    return f"{comparable.name}: {', '.join(parts)}"


def _values_per_row(model: TableModel, n_comparables: int) -> int:
    """Return the number of Shapley values of one row, or of its comparables if that is larger."""
    return max(len(model.feature_names) * max(1, len(model.labels)), n_comparables)


def _numbered_columns(name: str, rows: Sequence[list[str]], width: int) -> Iterable[pl.Series]:
    for rank in range(width):
        cells = [texts[rank] if rank < len(texts) else None for texts in rows]
        yield pl.Series(f"{name}_{rank + 1}", cells, dtype=pl.String)
