"""`kstarnn fill`: estimate the blank cells of every column, or of the target."""

from pathlib import Path

from kstarnn._cli import console
from kstarnn._cli.options import Learning, Reading
from kstarnn._cli.predict import AnswerSheet
from kstarnn._columns.messages import count, quote, some
from kstarnn._tables.names import unique_names
from kstarnn._tables.write import write_table, writer_for
from kstarnn._workflow.fill import fill_target
from kstarnn._workflow.imputation import fill_all

_FOR_A_TARGET = ("task", "group", "time", "fast", "plain")


def run(
    table: str, learning: Learning, reading: Reading, output: Path | None, confidence: float
) -> None:
    if output:
        writer_for(output)
    if learning.target is None:
        given = [name for name in _FOR_A_TARGET if getattr(learning, name)]
        if given := given + ["confidence"] * (confidence != 0.9):
            raise ValueError(f"--{given[0]} needs --target. Leave it out to fill every column.")
        _fill_every_column(table, learning, reading, output)
        return
    training = learning.read(reading.source(table))
    console.say("\n".join(training.overview()))
    with console.busy("Learning"):
        cells, answers = fill_target(training, confidence, console.note)
    sheet = AnswerSheet()
    as_read = [*training.columns, *training.unused, training.target]
    write_table([sheet.join(cells, answers)], output, as_read)
    sheet.report("cell", output)


def _fill_every_column(table: str, asked: Learning, reading: Reading, output: Path | None) -> None:
    with console.busy("Learning"):
        filling = fill_all(reading.source(table), asked.ignore, asked.number, asked.category)
    cells, lines = filling.typed.cells, filling.typed.lines
    [added] = unique_names(["filled"], taken=cells.columns)
    write_table([cells.with_columns(filling.names().alias(added))], output, filling.as_read)
    for name, rows in filling.filled.items():
        places = lines.filter(rows)
        where = f"line{'s' * (len(places) > 1)} {some(map(str, places))}"
        console.say(f"{quote(name)}: {count(len(places), 'cell')}, on {where}.")
    total = sum(int(rows.sum()) for rows in filling.filled.values())
    listed = f" The column {quote(added)} names them in each row." if total else ""
    console.say(f"Filled {count(total, 'cell')}.{listed}{f' Wrote {output}.' if output else ''}")
