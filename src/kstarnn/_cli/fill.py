"""`kstarnn fill`: predict the blank cells of a column from the rows that have a value."""

from pathlib import Path

import polars as pl

from kstarnn._cli import console
from kstarnn._cli.model import fit_model
from kstarnn._cli.options import Learning, Reading
from kstarnn._cli.predict import AnswerSheet
from kstarnn._cli.queries import Rows
from kstarnn._cli.training import Training, read_training
from kstarnn._tables.cells import MISSING, NO_NUMBER, as_text, tidy
from kstarnn._tables.table import count, quote
from kstarnn._tables.write import write_table, writer_for


def run(
    table: str, learning: Learning, reading: Reading, output: Path | None, confidence: float
) -> None:
    if output:
        writer_for(output)
    training = read_training(table, learning, reading)
    console.say("\n".join(training.overview()))
    unknown = ~training.labeled
    with console.busy("Learning"):
        model = fit_model(training, learning.plain)
        answers = model.answers(Rows.from_training(training, unknown), confidence)
    # A null position gives a row of nulls: rows that have a value get no answer.
    answers = answers.select(pl.all().gather((unknown.cum_sum() - 1).set(~unknown, None)))
    cells = training.typed.cells.with_columns(_completed(training, answers["prediction"]))
    sheet = AnswerSheet()
    write_table([sheet.join(cells, answers)], output)
    sheet.report("cell", output)


def _completed(training: Training, predictions: pl.Series) -> pl.Series:
    """Put the predictions into the blank cells, in the column's own spelling."""
    target = training.target
    cells = training.typed.cells[target.name]
    blank = tidy(cells, NO_NUMBER if target.kind == "number" else MISSING).is_null()
    if words := int((~training.labeled & ~blank).sum()):
        console.note(
            f"Kept the text in {count(words, 'cell')} of {quote(target.name)}; "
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
