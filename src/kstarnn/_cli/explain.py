"""`kstarnn explain`: the columns and the training rows behind one prediction."""

from dataclasses import asdict
from pathlib import Path

from kstarnn._cli import console
from kstarnn._cli.options import ReadingOptions
from kstarnn._columns.messages import count
from kstarnn._report import explanation as wording
from kstarnn._report.markup import clip
from kstarnn._workflow.explanation import Explanation, explain_row, find_row
from kstarnn._workflow.model import TableModel, load_model

# Both widths are in characters. A longer cell of free text would crowd out the other columns.
_BAR_WIDTH = 20
_CELL_WIDTH = 24


def run(
    path: Path,
    table: str,
    reading: ReadingOptions,
    row: int,
    top: int,
    confidence: float,
    as_json: bool,
) -> None:
    model = load_model(path)
    explanation = explain_row(model, find_row(model, reading.source(table), row), top, confidence)
    if as_json:
        console.print_json(asdict(explanation))
        return
    show_explanation(model, explanation)
    if not model.typed_rows:
        console.note("The model was saved from Python, so its rows are positions, counted from 0.")


def show_explanation(model: TableModel, explanation: Explanation) -> None:
    target = model.schema.target.name if model.schema.target else "target"
    width = console.screen_width()
    names = wording.ordered(explanation, model.shown_names())
    # Drop columns until the table fits the screen. Each takes at least three characters.
    for shown in range(min(len(names), width // 3), -1, -1):
        neighbors = wording.neighbor_table(explanation, target, names[:shown])
        lines = _neighbor_lines(neighbors)
        if shown <= 1 or max(map(len, lines)) <= width:
            break
    notes = ["* marks a value that differs from this row."] if neighbors.marked else []
    notes += [wording.neighbors_note(explanation, target), wording.CAUTION]
    if shown < len(names):
        notes.append(f"No room for {count(len(names) - shown, 'more column')}; --json has all.")
    paragraphs = [
        [wording.headline(explanation)],
        [wording.effects_title(explanation, target)],
        _effect_lines(wording.effects(explanation), width),
        [wording.neighbors_title(explanation)],
        lines,
        notes,
    ]
    console.show("\n\n".join(map("\n".join, paragraphs)))


def _effect_lines(effects: list[wording.EffectRow], width: int) -> list[str]:
    rows = [
        (clip(effect.name, _CELL_WIDTH), clip(effect.cell, _CELL_WIDTH), effect.text)
        for effect in effects
    ]
    header, *lines = console.table_lines(["column", "this row", "effect"], rows)
    # Negative bars extend to the left of a shared axis, and positive ones to the right.
    most_negative, most_positive = (
        max(side * effect.share for effect in effects) for side in (-1, 1)
    )
    size = int(
        max(
            0,
            min(
                _BAR_WIDTH,
                (width - max(map(len, lines)) - 4) / (most_negative + most_positive or 1),
            ),
        )
    )
    left = len(console.bar(most_negative, size))
    bars = (
        f"{console.bar(-effect.share, size):>{left}}|{console.bar(effect.share, size)}"
        for effect in effects
    )
    return [header, *(f"{line}  {bar}" for line, bar in zip(lines, bars, strict=True))]


def _neighbor_lines(neighbors: wording.NeighborTable) -> list[str]:
    rows = [[clip(cell, _CELL_WIDTH) for cell in row] for row in neighbors.rows]
    for row, column in neighbors.marked:
        rows[row][column] = f"*{rows[row][column]}"
    return console.table_lines(neighbors.header, rows)
