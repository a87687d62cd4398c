"""`kstarnn explain`: the columns and the training rows behind one prediction."""

from dataclasses import asdict
from pathlib import Path

from kstarnn._cli import console
from kstarnn._cli.options import Reading
from kstarnn._columns.messages import count
from kstarnn._report import explanation as words
from kstarnn._report.markup import clip
from kstarnn._workflow.explanation import Explanation, explain_row, find_row
from kstarnn._workflow.model import TableModel, load_model

_BAR, _CELL = 20, 24  # In characters. A longer cell, of free text, would crowd out the others.


def run(
    path: Path, table: str, reading: Reading, row: int, top: int, confidence: float, as_json: bool
) -> None:
    model = load_model(path)
    found = explain_row(model, find_row(model, reading.source(table), row), top, confidence)
    if as_json:
        console.print_json(asdict(found))
        return
    show_explanation(model, found)
    if not model.typed_rows:
        console.note("The model was saved from Python, so its rows are positions, counted from 0.")


def show_explanation(model: TableModel, found: Explanation) -> None:
    target = model.schema.target.name if model.schema.target else "target"
    width, names = console.screen_width(), words.ordered(found, model.shown_names())
    # A column takes at least three characters.
    for shown in range(min(len(names), width // 3), -1, -1):
        similar = words.similar(found, target, names[:shown])
        lines = _similar_lines(similar)
        if shown <= 1 or max(map(len, lines)) <= width:
            break
    notes = ["* differs from this row."] if similar.marked else []
    notes += [words.similar_note(found, target), words.CAUTION]
    if shown < len(names):
        notes.append(f"No room for {count(len(names) - shown, 'more column')}; --json has all.")
    paragraphs = [
        [words.headline(found)],
        [words.effects_title(found, target)],
        _effect_lines(words.effects(found), width),
        [words.similar_title(found)],
        lines,
        notes,
    ]
    console.show("\n\n".join(map("\n".join, paragraphs)))


def _effect_lines(effects: list[words.SumLine], width: int) -> list[str]:
    rows = [(clip(one.name, _CELL), clip(one.cell, _CELL), one.amount) for one in effects]
    header, *lines = console.table_lines(["column", "this row", "effect"], rows)
    # Bars grow both ways from one axis.
    down, up = (max(side * one.share for one in effects) for side in (-1, 1))
    size = int(max(0, min(_BAR, (width - max(map(len, lines)) - 4) / (down + up or 1))))
    left = len(console.bar(down, size))
    bars = (
        f"{console.bar(-one.share, size):>{left}}|{console.bar(one.share, size)}" for one in effects
    )
    return [header, *(f"{line}  {bar}" for line, bar in zip(lines, bars, strict=True))]


def _similar_lines(similar: words.Similar) -> list[str]:
    rows = [[clip(cell, _CELL) for cell in row] for row in similar.rows]
    for row, column in similar.marked:
        rows[row][column] = f"*{rows[row][column]}"
    return console.table_lines(similar.header, rows)
