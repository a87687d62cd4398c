"""The columns that moved each prediction most, by their Shapley values."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._workflow.model import TableModel
from kstarnn._workflow.queries import QueryRows

# An effect below this share of the prediction's size is taken for rounding error.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Reason:
    """A column, its cell as the user typed it, and how far it moved the prediction.

    The effect is in the target's units, or for a classifier in the probability of class `label`.
    """

    column: str
    cell: str
    effect: float
    label: str | None
    # Whether the model took the cell as missing, as it does a word among numbers.
    is_missing: bool


def explained_outputs(model: TableModel, predictions: pl.Series) -> NDArray[np.intp]:
    """Return the output that each row's reasons speak of.

    For a classifier it is the positive class or, if there is none, the row's predicted class.
    """
    labels = model.labels
    positive = model.decision.position(labels)
    if not labels or positive is not None:
        return np.full(len(predictions), positive or 0)
    return as_text(predictions).cast(pl.Enum(labels)).to_physical().to_numpy().astype(np.intp)


def top_reasons(
    model: TableModel, rows: QueryRows, predictions: pl.Series, most: int
) -> list[list[Reason]]:
    """Return up to `most` reasons for each row, largest first. A column with no effect is none."""
    outputs = explained_outputs(model, predictions)
    base_values, effects = model.shapley_values(rows, outputs)
    magnitudes = np.abs(effects)
    floors = _NEGLIGIBLE * (np.abs(base_values) + magnitudes.sum(axis=1))
    largest = np.argsort(-magnitudes, axis=1, kind="stable")[:, :most]
    names = model.feature_names
    cells = {at: rows.cells(names[at]).to_list() for at in np.unique(largest)}
    is_missing = {at: rows.values[names[at]].is_null().to_list() for at in cells}
    labels = model.labels
    reasons = []
    for row, columns in enumerate(largest):
        label = labels[outputs[row]] if labels else None
        reasons.append(
            [
                Reason(
                    names[at], cells[at][row], float(effects[row, at]), label, is_missing[at][row]
                )
                for at in columns
                if magnitudes[row, at] > floors[row]
            ]
        )
    return reasons
