"""Predict the blank cells of the target column from the rows in which it has a value."""

from collections.abc import Callable

import polars as pl

from kstarnn._columns.cells import MISSING, NO_NUMBER, as_text, tidy
from kstarnn._columns.messages import count, quote
from kstarnn._runtime.progress import listener, portion
from kstarnn._workflow.imputation import structural_blanks
from kstarnn._workflow.model import fit_model
from kstarnn._workflow.queries import QueryRows
from kstarnn._workflow.training import TrainingTable

_LEARNED = 0.8  # The typical share of the time that passes before any cell is predicted.


def fill_target(
    training: TrainingTable, confidence: float, note: Callable[[str], None]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Return the table with its target filled in, and the prediction columns for each row."""
    unknown = ~training.labeled
    # The user has asked for these blanks, and a column such as "test" may merely mark them.
    for name, (rows, condition) in structural_blanks(
        training.values, {training.target.name: unknown}
    ).items():
        note(
            f"{quote(name)} is blank where {condition} ({count(int(rows.sum()), 'row')}). Those "
            "rows are predicted from other kinds of row. Check that they can have a value."
        )
    with portion(0, _LEARNED):
        model = fit_model(training)
    listener()("Predicting", _LEARNED)
    answers = model.answers(QueryRows.from_training(training, unknown), confidence)
    # Gathering at a null position gives a row of nulls, so labelled rows get no prediction.
    answers = answers.select(pl.all().gather((unknown.cum_sum() - 1).set(~unknown, None)))
    completed = _completed(training, answers["prediction"], note)
    return training.typed.cells.with_columns(completed), answers


def _completed(
    training: TrainingTable, predictions: pl.Series, note: Callable[[str], None]
) -> pl.Series:
    """Write the predictions into the blank cells, formatted like the rest of the column."""
    target = training.target
    cells = training.typed.cells[target.name]
    # A word such as NA is not blank if it was read as a class label.
    blank = tidy(cells, NO_NUMBER if target.kind == "number" else MISSING).is_null()
    blank &= ~training.labeled
    if n_text_cells := int((~training.labeled & ~blank).sum()):
        note(
            f"Kept the text in {count(n_text_cells, 'cell')} of {quote(target.name)}; "
            "their predictions are in the added columns."
        )
    if cells.dtype.is_numeric() and predictions.dtype.is_numeric():
        dtype = cells.dtype if predictions.dtype.is_integer() else pl.Float64
        return predictions.cast(dtype).zip_with(blank, cells.cast(dtype)).alias(target.name)
    text = as_text(predictions)
    if target.kind == "number":
        text = text.str.replace(".", ",", literal=True) if target.style == "comma" else text
        text += "%" if target.unit == "%" else ""
    return text.zip_with(blank, as_text(cells)).alias(target.name)
