"""`kstarnn fill`: predict the blank cells of a column from the rows that have a value."""

from pathlib import Path

from kstarnn._cli import console
from kstarnn._cli.options import Learning, Reading
from kstarnn._cli.predict import AnswerSheet
from kstarnn._tables.write import write_table, writer_for
from kstarnn._workflow.fill import fill_target


def run(
    table: str, learning: Learning, reading: Reading, output: Path | None, confidence: float
) -> None:
    if output:
        writer_for(output)
    training = learning.read(reading.source(table))
    console.say("\n".join(training.overview()))
    with console.busy("Learning"):
        cells, answers = fill_target(training, confidence, console.note)
    sheet = AnswerSheet()
    write_table([sheet.join(cells, answers)], output)
    sheet.report("cell", output)
