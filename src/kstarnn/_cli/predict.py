"""`kstarnn predict`: add predictions to a table, a batch of rows at a time."""

import sys
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

import polars as pl

from kstarnn._cli import console
from kstarnn._cli.options import ReadingOptions
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import count, quote
from kstarnn._tables.names import unique_names
from kstarnn._tables.write import write_table, writer_for
from kstarnn._workflow.model import load_model
from kstarnn._workflow.queries import open_queries


def run(
    path: Path,
    table: str,
    reading: ReadingOptions,
    output: Path | None,
    confidence: float,
    levels: Sequence[float] = (),
) -> None:
    if output:
        writer_for(output)
    model = load_model(path)
    added_columns = PredictionColumns()
    if levels and model.classes is not None:
        raise ValueError(
            f"--quantiles is for regression, but the model in {path} predicts classes."
        )
    source = reading.source(table)
    as_read: list[ColumnSpec] = []

    def predicted_batches() -> Generator[pl.DataFrame]:
        """Yield each batch with its predictions, and close the input after the last one.

        On Windows, the output could not replace an input file that is still open.
        """
        with open_queries(source, model.schema) as batches:
            # If rows are printed to the terminal, a progress bar would be drawn among them.
            if output or not sys.stdout.isatty():
                batches = console.track(batches, "Predicting")
            for rows in batches:
                as_read[:] = rows.as_read
                yield added_columns.join(rows.typed.cells, model.answers(rows, confidence, levels))

    with closing(predicted_batches()) as predicted:
        write_table(predicted, output, as_read, source.appearance)
    added_columns.report("row", output)


class PredictionColumns:
    """Adds prediction columns to a user's table without clashes of names, and counts the rows."""

    def __init__(self) -> None:
        self._rows = self._unfamiliar = 0
        self._renamed: dict[str, str] = {}

    def join(self, cells: pl.DataFrame, answers: pl.DataFrame) -> pl.DataFrame:
        self._rows += answers["prediction"].count()
        self._unfamiliar += int(answers["unfamiliar"].sum())
        names = unique_names(answers.columns, taken=cells.columns)
        self._renamed = {a: b for a, b in zip(answers.columns, names, strict=True) if a != b}
        return cells.hstack(answers.rename(self._renamed))

    def report(self, noun: str, output: Path | None) -> None:
        if self._renamed:
            console.note(
                f"The table already has {', '.join(map(quote, self._renamed))}; "
                f"the results are in {', '.join(map(quote, self._renamed.values()))}."
            )
        flagged = f", {self._unfamiliar:,} of them unfamiliar" if self._unfamiliar else ""
        wrote = f" Wrote {output}." if output else ""
        console.say(f"Predicted {count(self._rows, noun)}{flagged}.{wrote}")
