"""`kstarnn predict`: add predictions to a table, a batch of rows at a time."""

import re
import sys
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, nullcontext
from dataclasses import replace
from pathlib import Path

import polars as pl

from kstarnn._cli import console
from kstarnn._cli.options import ReadingOptions
from kstarnn._cli.progress import time_left
from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import LABELED, ColumnSpec
from kstarnn._columns.messages import count, quote, some
from kstarnn._report.evidence_columns import evidence_columns
from kstarnn._runtime.progress import listener, portion
from kstarnn._tables.names import unique_names
from kstarnn._tables.size import estimate_rows, is_workbook
from kstarnn._tables.write import write_table, writer_for
from kstarnn._workflow.decisions import rarely_predicted, threshold_advice
from kstarnn._workflow.drift import RowSample, drift_warnings
from kstarnn._workflow.model import TableModel, load_model
from kstarnn._workflow.queries import QueryRows, open_queries

# Reasons and comparables are slow, so progress is reported after so many rows of them.
_EVIDENCE_ROWS_AT_ONCE = 512
# Drift is tested on a sample of this size. A larger one would find smaller changes, but slowly.
_ROWS_TESTED_FOR_DRIFT = 2000


def run(
    path: Path,
    table: str,
    reading: ReadingOptions,
    output: Path | None,
    confidence: float,
    levels: Sequence[float] = (),
    n_reasons: int = 0,
    n_comparables: int = 0,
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
    if n_reasons > len(model.feature_names):
        n_reasons = len(model.feature_names)
        console.note(f"The model uses {count(n_reasons, 'column')}, so there are no more reasons.")
    if len(model.reported_classes) < len(model.labels) and model.decision.positive is None:
        console.note(
            f"The model has {len(model.labels):,} classes, too many for a column of probabilities "
            "each. To get those of one class, fit with --positive."
        )
    as_read: list[ColumnSpec] = []
    class_totals = _ClassTotals()
    sample = RowSample(_ROWS_TESTED_FOR_DRIFT)

    def with_predictions(rows: QueryRows) -> pl.DataFrame:
        answers, probabilities = model.answers_and_probabilities(rows, confidence, levels)
        sample.add(rows)
        class_totals.add(answers["prediction"], probabilities)
        extras = probabilities.rename(lambda label: f"probability_{label}").get_columns()
        if n_reasons or n_comparables:
            extras += _evidence(model, rows, answers["prediction"], n_reasons, n_comparables)
        return added_columns.join(rows.typed.cells, answers, extras)

    def predicted_batches() -> Generator[pl.DataFrame]:
        """Yield each batch with its predictions, and close the input after the last one.

        On Windows, the output could not replace an input file that is still open.
        """
        with open_queries(source, model.schema) as batches:
            for rows, start, end in _with_shares(batches, table if shows_progress else None):
                with portion(start, end):
                    predicted = with_predictions(rows)
                listener()(f"Predicted {count(sample.n_rows, 'row')}", end)
                as_read[:] = [*rows.as_read, *added_columns.as_read(model.schema.target)]
                yield predicted

    # If rows are printed to the terminal, a progress bar would be drawn among them.
    shows_progress = sys.stderr.isatty() and bool(output or not sys.stdout.isatty())
    with (
        time_left("Predicting") if shows_progress else nullcontext(),
        closing(predicted_batches()) as predicted,
    ):
        write_table(predicted, output, as_read, source.appearance)
    added_columns.report("row", output)
    console.warn(class_totals.warnings(model) + drift_warnings(model, sample))


def _with_shares(
    batches: Iterator[QueryRows], table: str | None
) -> Iterator[tuple[QueryRows, float, float]]:
    """Yield each batch with the share of the `table` that is done before it, and after it.

    The shares are 0 if the table's length is not known, as in a pipe.
    """
    n_rows = None if table is None else estimate_rows(table)
    if table is not None and is_workbook(table):  # It is held in memory whole anyway.
        listed = list(batches)
        n_rows = sum(map(len, listed))
        batches = iter(listed)
    n_done = 0
    for rows in batches:
        start, end = (min(n / n_rows, 1.0) if n_rows else 0.0 for n in (n_done, n_done + len(rows)))
        yield rows, start, end
        n_done += len(rows)


def _evidence(
    model: TableModel, rows: QueryRows, predictions: pl.Series, n_reasons: int, n_comparables: int
) -> list[pl.Series]:
    """Return `evidence_columns`, and report progress on the way."""
    parts = []
    for start in range(0, max(len(rows), 1), _EVIDENCE_ROWS_AT_ONCE):
        listener()("Explaining", start / max(len(rows), 1))
        part = rows.slice(start, _EVIDENCE_ROWS_AT_ONCE)
        predicted = predictions.slice(start, len(part))
        parts.append(
            pl.DataFrame(evidence_columns(model, part, predicted, n_reasons, n_comparables))
        )
    return pl.concat(parts).get_columns()


class _ClassTotals:
    """Counts how often each class is predicted, and how often its probabilities expect it."""

    def __init__(self) -> None:
        self._predicted: Counter[str] = Counter()
        self._expected: defaultdict[str, float] = defaultdict(float)

    def add(self, predictions: pl.Series, probabilities: pl.DataFrame) -> None:
        for column in probabilities:
            self._predicted[column.name] += int((as_text(predictions) == column.name).sum())
            self._expected[column.name] += float(column.sum())

    def warnings(self, model: TableModel) -> list[str]:
        if not (rare := rarely_predicted(self._expected, self._predicted)):
            return []
        totals = some(
            f"{quote(label)} for {count(self._predicted[label], 'row')}, though about "
            f"{self._expected[label]:,.0f} are expected"
            for label in rare
        )
        advice = threshold_advice(rare, model.decision)
        if len(model.labels) > 2 and all(label.isdecimal() for label in model.labels):
            advice += " If the target is a count, fit with --loss poisson instead."
        return [f"The model predicts {totals}. {advice}"]


class PredictionColumns:
    """Adds prediction columns to a user's table without clashes of names, and counts the rows."""

    def __init__(self) -> None:
        self._rows = self._unfamiliar = 0
        self._renamed: dict[str, str] = {}

    def join(
        self, cells: pl.DataFrame, answers: pl.DataFrame, extras: Sequence[pl.Series] = ()
    ) -> pl.DataFrame:
        """Append `answers` and then `extras`. The names of the first never depend on the second."""
        self._rows += answers["prediction"].count()
        self._unfamiliar += int(answers["unfamiliar"].sum())
        for columns in (answers.get_columns(), extras):
            names = unique_names([column.name for column in columns], taken=cells.columns)
            pairs = list(zip(columns, names, strict=True))
            self._renamed |= {column.name: name for column, name in pairs if column.name != name}
            cells = cells.hstack([column.alias(name) for column, name in pairs])
        return cells

    def as_read(self, target: ColumnSpec | None) -> list[ColumnSpec]:
        """Describe the target and its predictions, so that a workbook keeps codes as text."""
        if target is None:
            return []
        if target.kind not in LABELED:
            return [target]
        if all(re.fullmatch(r"0|-?[1-9]\d*", level) for level in target.levels):
            return []  # Classes such as 0 and 1 lose nothing as numbers, and can then be added up.
        return [target, replace(target, name=self._renamed.get("prediction", "prediction"))]

    def report(self, noun: str, output: Path | None) -> None:
        if self._renamed:
            console.note(
                f"The table already has {', '.join(map(quote, self._renamed))}; "
                f"the results are in {', '.join(map(quote, self._renamed.values()))}."
            )
        flagged = f", {self._unfamiliar:,} of them unfamiliar" if self._unfamiliar else ""
        wrote = f" Wrote {output}." if output else ""
        console.say(f"Predicted {count(self._rows, noun)}{flagged}.{wrote}")
