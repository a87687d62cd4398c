"""`kstarnn explain`: the reasons for a prediction, its comparables, and the rows behind it."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

from kstarnn._cli import console
from kstarnn._cli.options import ReadingOptions
from kstarnn._columns.messages import TableError, count
from kstarnn._report import appraisal_page
from kstarnn._report import explanation as wording
from kstarnn._report.appraisal import AppraisalText, Grid, class_text
from kstarnn._report.markup import clip
from kstarnn._report.terminal import table_lines
from kstarnn._tables.atomic import atomic_write
from kstarnn._workflow.appraisal import Appraisal, Appraiser
from kstarnn._workflow.explanation import Explanation, explain_row, find_row
from kstarnn._workflow.model import TableModel, load_model
from kstarnn._workflow.queries import QueryRows, open_queries
from kstarnn._workflow.source import TableSource

# The widths are in characters. A longer cell of free text would crowd out the other columns.
_BAR_WIDTH = 20
_CELL_WIDTH = 24
_GRID_CELL_WIDTH = 16
_MARK_NOTE = "* marks a value that differs from this row."


def run(
    path: Path,
    table: str,
    reading: ReadingOptions,
    row: int | None,
    top: int,
    confidence: float,
    as_json: bool,
    *,
    report: Path | None = None,
    same: list[str] | None = None,
    where: list[str] | None = None,
) -> None:
    """Without a `row`, a report has every row, and the terminal has the first."""
    model = load_model(path)
    source = reading.source(table)
    appraiser = Appraiser(model, confidence, same, where)
    table_name = "standard input" if table == "-" else Path(table).name
    if report and row is None:
        _write_report(report, appraiser, _all_rows(model, source), top, table_name)
    else:
        query = find_row(model, source, row or 1)
        explanation = explain_row(model, query, top, confidence)
        if as_json:
            [appraisal] = appraiser.appraise(query, top)
            console.print_json(asdict(explanation) | _as_json(appraisal))
        else:
            show_appraisal(appraiser, query, top)
            _show_support(model, explanation)
        if report:
            _write_report(report, appraiser, [query], top, table_name)
    if not model.typed_rows and not as_json:
        console.note(
            "The model was saved from Python, so its rows are positions, counted from 0, unless "
            "they had an index. Their values are recovered from the model, with ? for a lost one."
        )


def _all_rows(model: TableModel, source: TableSource) -> Iterator[QueryRows]:
    """Yield the table's batches, and close it before the report replaces any file."""
    with open_queries(source, model.schema) as batches:
        yield from batches


def _as_json(appraisal: Appraisal) -> dict[str, Any]:
    return {
        "probabilities": appraisal.probabilities or None,
        "reasons": {
            "class": appraisal.label,
            "base_value": appraisal.base_value,
            "effects": appraisal.effects,
        },
        "comparables": list(map(asdict, appraisal.comparables)),
        "other_comparables": appraisal.others and asdict(appraisal.others),
        "second_opinion": appraisal.second_opinion,
    }


def _write_report(
    path: Path, appraiser: Appraiser, batches: Iterable[QueryRows], top: int, table_name: str
) -> None:
    if top > appraisal_page.MAX_COMPARABLES:
        top = appraisal_page.MAX_COMPARABLES
        console.note(f"A page has room for {top} comparables. Any others share one column.")
    n_pages = 0
    n_without = 0

    def appraisals() -> Iterator[Appraisal]:
        nonlocal n_pages, n_without
        for rows in batches:
            for appraisal in appraiser.appraise(rows, top + 1):
                n_pages += 1
                n_without += not appraisal.comparables
                # A column for one other comparable takes as much room as that comparable itself.
                yield appraisal.listing_only(top) if appraisal.others else appraisal
        if not n_pages:
            raise TableError("The table has no rows of data, so there is nothing to explain.")

    with atomic_write(path) as stream:
        tracked = console.track(appraisals(), "Explaining")
        for piece in appraisal_page.render(appraiser, tracked, table_name):
            stream.write(piece.encode(errors="replace"))
    console.say(
        f"Wrote {path}, with {count(n_pages, 'page')}. It shows rows of the training table."
    )
    if n_without:
        console.warn(
            [f"No comparables are left for {count(n_without, 'row')}. Loosen --same or --where."]
        )


def show_appraisal(appraiser: Appraiser, query: QueryRows, top: int) -> None:
    """Print a row's prediction, its reasons, and as many comparables as fit the screen."""
    width = console.screen_width()
    [appraisal] = appraiser.appraise(query, top)
    text = AppraisalText(appraiser, appraisal)
    opening = [text.headline(), text.second_opinion(), text.disagreement()]
    model = appraiser.model
    if appraisal.label is not None and (
        model.decision.threshold is not None
        or appraisal.label != class_text(appraisal.answer["prediction"])
    ):
        opening.insert(1, text.probability())
    paragraphs = [
        list(filter(None, opening)),
        [f"{text.effects_title()}:"],
        _effect_lines(text.effects(), width),
    ]
    if appraisal.comparables:
        # Each comparable takes at least eight characters.
        for shown in range(max(1, min(len(appraisal.comparables), width // 8)), 0, -1):
            text = AppraisalText(appraiser, appraisal.listing_only(shown))
            lines = _grid_lines(text.grid())
            if max(map(len, lines)) <= width:
                break
        note = f"{_MARK_NOTE} {text.grid_note()}"
        paragraphs += [[f"{text.grid_title()}:"], lines, [note]]
    console.show("\n\n".join(map("\n".join, paragraphs)))


def _grid_lines(grid: Grid) -> list[str]:
    """Put the adjustments on lines of their own, under the targets to which they are added."""
    rows = []
    for line in (grid.targets, *grid.columns, *grid.totals, grid.mean):
        cells = ["*" * cell.differs + clip(cell.text, _GRID_CELL_WIDTH) for cell in line.cells]
        rows.append([clip(line.name, _CELL_WIDTH), *cells])
        if any(cell.adjustment for cell in line.cells):
            rows.append(["", *(cell.adjustment for cell in line.cells)])
    header = ["", *(clip(name, _GRID_CELL_WIDTH) for name in grid.header)]
    return table_lines(header, rows, right_from=1)


def _show_support(model: TableModel, explanation: Explanation) -> None:
    """Print the training rows whose weights reproduce the prediction exactly."""
    target = model.schema.target.name if model.schema.target else "target"
    width = console.screen_width()
    names = wording.ordered(explanation, model.shown_names())
    # Drop columns until the table fits the screen. Each takes at least three characters.
    for shown in range(min(len(names), width // 3), -1, -1):
        neighbors = wording.neighbor_table(explanation, target, names[:shown])
        lines = _neighbor_lines(neighbors)
        if shown <= 1 or max(map(len, lines)) <= width:
            break
    notes = [_MARK_NOTE] if neighbors.marked else []
    notes += [wording.neighbors_note(explanation, target), wording.CAUTION]
    if shown < len(names):
        notes.append(f"No room for {count(len(names) - shown, 'more column')}; --json has all.")
    title = ["The prediction itself is a weighted sum.", wording.neighbors_title(explanation)]
    console.show("\n" + "\n\n".join([" ".join(title), *map("\n".join, [lines, notes])]))


def _effect_lines(effects: list[wording.EffectRow], width: int) -> list[str]:
    rows = [
        (clip(effect.name, _CELL_WIDTH), clip(effect.cell, _CELL_WIDTH), effect.text)
        for effect in effects
    ]
    header, *lines = table_lines(["column", "this row", "effect"], rows)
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
    return table_lines(neighbors.header, rows)
