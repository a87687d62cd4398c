"""`kstarnn fill`: impute the blank cells of every column, or of the target alone."""

from pathlib import Path

from kstarnn._cli import console
from kstarnn._cli.options import FillOptions, ReadingOptions
from kstarnn._cli.predict import PredictionColumns
from kstarnn._cli.progress import time_left
from kstarnn._columns.messages import count, quote, some
from kstarnn._tables.formats.workbook.write import hold_codes
from kstarnn._tables.names import unique_names
from kstarnn._tables.write import write_table, writer_for
from kstarnn._workflow.fill import fill_target
from kstarnn._workflow.imputation import fill_all

_OPTIONS_NEEDING_TARGET = ("task", "group", "time", "fast", "plain")


def run(
    table: str,
    learning: FillOptions,
    reading: ReadingOptions,
    output: Path | None,
    confidence: float,
) -> None:
    if output:
        writer_for(output)
    if learning.target is None:
        given = [name for name in _OPTIONS_NEEDING_TARGET if getattr(learning, name)]
        if given := given + ["confidence"] * (confidence != 0.9):
            raise ValueError(f"--{given[0]} needs --target. Leave it out to fill every column.")
        _fill_every_column(table, learning, reading, output)
        return
    source = reading.source(table)
    training = learning.read(source)
    console.say("\n".join(training.overview()))
    with time_left("Learning"):
        cells, answers = fill_target(training, confidence, console.note)
    added_columns = PredictionColumns()
    completed = added_columns.join(cells, answers)
    unused = [column for column in training.unused if not hold_codes(cells[column.name])]
    as_read = [*training.columns, *unused, *added_columns.as_read(training.target)]
    write_table([completed], output, as_read, source.appearance)
    added_columns.report("cell", output)


def _fill_every_column(
    table: str, learning: FillOptions, reading: ReadingOptions, output: Path | None
) -> None:
    source = reading.source(table)
    with time_left("Reading"):
        completion = fill_all(source, learning.ignore, learning.number, learning.category)
    cells = completion.typed.cells
    lines = completion.typed.lines
    [added] = unique_names(["filled"], taken=cells.columns)
    completed = cells.with_columns(completion.names().alias(added))
    write_table([completed], output, completion.as_read, source.appearance)
    for name, rows in completion.filled.items():
        filled_lines = lines.filter(rows)
        where = f"line{'s' * (len(filled_lines) > 1)} {some(map(str, filled_lines))}"
        console.say(f"{quote(name)}: {count(len(filled_lines), 'cell')}, on {where}.")
    total = sum(int(rows.sum()) for rows in completion.filled.values())
    listed = f" The column {quote(added)} names them in each row." if total else ""
    console.say(f"Filled {count(total, 'cell')}.{listed}{f' Wrote {output}.' if output else ''}")
