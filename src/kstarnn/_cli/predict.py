"""`kstarnn predict`: add predictions to a table, a batch of rows at a time."""

import sys
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path

import polars as pl

from kstarnn._cli import console
from kstarnn._cli.options import Reading
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.messages import count, quote
from kstarnn._tables.names import unique_names
from kstarnn._tables.write import write_table, writer_for
from kstarnn._workflow.model import load_model
from kstarnn._workflow.queries import open_queries


def run(
    path: Path,
    table: str,
    reading: Reading,
    output: Path | None,
    confidence: float,
    levels: Sequence[float] = (),
) -> None:
    if output:
        writer_for(output)
    model, sheet = load_model(path), AnswerSheet()
    if levels and model.classes is not None:
        raise ValueError(f"--quantiles is for amounts, and the model in {path} predicts classes.")
    as_read: list[ColumnSpec] = []

    def answer() -> Generator[pl.DataFrame]:
        """Close the input with its last row: on Windows, no output can replace an open file."""
        with open_queries(reading.source(table), model.schema) as batches:
            # A bar would be drawn among the rows that are printed.
            if output or not sys.stdout.isatty():
                batches = console.track(batches, "Predicting")
            for rows in batches:
                as_read[:] = rows.as_read
                yield sheet.join(rows.typed.cells, model.answers(rows, confidence, levels))

    with closing(answer()) as answered:
        write_table(answered, output, as_read)
    sheet.report("row", output)


class AnswerSheet:
    """Puts answers beside a user's columns, and counts them."""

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
