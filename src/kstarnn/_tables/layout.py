"""From records to a table: names, rows of equal length, and nothing that is not data."""

import re
from collections.abc import Iterator
from itertools import chain

import polars as pl

from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.header import RawRow, find_header
from kstarnn._tables.names import unique_names
from kstarnn._tables.table import Batch, Request, Table

# The header is looked for in this many records, or fewer if they hold this many cells.
_HEAD_RECORDS = 200
_HEAD_CELLS = 100_000
_FOOTER_RECORDS = 12
_TOTAL = re.compile(
    r"(?i)((grand )?totals?|sum|summe|gesamt|totale|totaal|somme|итого|合計|合计)\s*:?"
)


def arrange(records: Iterator[pl.DataFrame], request: Request, aligned: bool = False) -> Table:
    """Make a table of frames of records. In `aligned` text a blank cell leaves no trace."""
    first = _first_records(records)
    size = max(20, min(_HEAD_RECORDS, _HEAD_CELLS // _longest(first)))
    head = [RawRow(*row) for row in first.head(max(size, request.options.header or 0)).rows()]
    header, start = find_header(head, request)
    _note_skipped(head, header, start, request)
    first = first.filter(pl.col("line") >= start)
    labels = _labels(header, first, aligned)
    names, unnamed = name_columns(list(labels.values()), list(labels))
    columns = dict(zip(labels, names, strict=True))
    body = _without_footer(chain([first], records), len(names), request)
    return Table(names, _batches(body, columns, aligned, request), unnamed)


def name_columns(labels: list[str], positions: list[int]) -> tuple[list[str], frozenset[str]]:
    """Return unique names, and those among them that had to be made up."""
    labels = [" ".join(label.split()) for label in labels]
    # Polars would take these names for patterns that select columns.
    labels = [f"[{x}]" if re.fullmatch(r"\*|\^.*\$", x) else x for x in labels]
    names = unique_names([x or f"column_{at + 1}" for x, at in zip(labels, positions, strict=True)])
    return names, frozenset(name for name, x in zip(names, labels, strict=True) if not x)


def _first_records(records: Iterator[pl.DataFrame]) -> pl.DataFrame:
    frames: list[pl.DataFrame] = []
    while sum(map(len, frames)) < _HEAD_RECORDS and (frame := next(records, None)) is not None:
        frames.append(frame)
    if not sum(map(len, frames)):
        raise TableError("The file is empty.")
    return pl.concat(frames)


def _longest(records: pl.DataFrame) -> int:
    return records.select(pl.col("cells").list.len().max()).item() or 0


def _note_skipped(head: list[RawRow], header: RawRow | None, start: int, request: Request) -> None:
    skipped = [r for r in head if r.line < start and not (header and r.line == header.line)]
    if skipped := [r for r in skipped if not r.is_comment and not r.cells[0].startswith("sep=")]:
        request.note(
            f"Skipped {count(len(skipped), 'line')} above the data, from line {skipped[0].line} "
            f"({quote(' '.join(skipped[0].filled))}). If that is wrong, use --header LINE."
        )


def _labels(header: RawRow | None, body: pl.DataFrame, aligned: bool) -> dict[int, str]:
    """Return each column's label by its position in a record."""
    usual = body.select(pl.col("cells").list.len().mode().max()).item() or 0
    if header is None:
        return dict.fromkeys(range(usual), "")
    labels = header.cells
    if usual == len(labels) + 1 and _starts_with_row_names(body, aligned):
        labels = ["", *labels]
    return {
        at: label
        for at, label in enumerate(labels)
        if label or (body["cells"].list.get(at, null_on_oob=True) != "").any()
    }


def _starts_with_row_names(body: pl.DataFrame, aligned: bool) -> bool:
    """R and pandas print row names with no label above them."""
    first = body["cells"].list.first()
    if (body["cells"].list.last() == "").any() or not first.n_unique() == len(body) > 1:
        return False
    # In delimited text a decimal comma also adds a cell, so only 1, 2, 3 ... is proof.
    return aligned or first.to_list() == [str(row + 1) for row in range(len(body))]


def _without_footer(
    frames: Iterator[pl.DataFrame], width: int, request: Request
) -> Iterator[pl.DataFrame]:
    """Keep one frame in hand, so that the last rows of the file are known to be the last."""
    held = next(frames)
    for frame in frames:
        if len(frame) > _FOOTER_RECORDS:
            yield held
            held = frame
        else:
            held = pl.concat([held, frame])
    tail = [RawRow(*row) for row in held.tail(_FOOTER_RECORDS + 1).rows()]
    notes = _count_notes(tail, width)
    rows = held.head(len(held) - notes)
    rows = rows.head(len(rows) - _ends_in_total(rows))
    if footer := [r for r in tail[len(tail) - len(held) + len(rows) :] if not r.is_comment]:
        request.note(
            f"Skipped {count(len(footer), 'line')} of totals or notes below the data, from line "
            f"{footer[0].line} ({quote(' '.join(footer[0].filled))})."
        )
    yield rows


def _count_notes(tail: list[RawRow], width: int) -> int:
    """Count the last lines that hold one cell of text each, and are set apart from the data."""
    notes = 0
    for at in range(len(tail) - 1, 0, -1):
        record = tail[at]
        if width < 2 or len(record.filled) > 1:
            break
        is_prose = " " in record.filled[0] and record.line > tail[at - 1].line + 1
        if is_prose or (record.is_comment and len(record.cells) == 1):
            notes = len(tail) - at
    return notes


def _ends_in_total(rows: pl.DataFrame) -> bool:
    if len(rows) < 3:
        return False
    cells = rows["cells"][-1].to_list()
    at, label = next((at, cell) for at, cell in enumerate(cells) if cell)
    if not _TOTAL.fullmatch(label):
        return False
    # "Total" is also a brand of fuel: a value that other rows have too is a category.
    return (rows["cells"].list.get(at, null_on_oob=True) == label).sum() == 1


def _batches(
    frames: Iterator[pl.DataFrame], columns: dict[int, str], aligned: bool, request: Request
) -> Iterator[Batch]:
    width = max(columns, default=0) + 1
    length, first = pl.col("cells").list.len(), pl.col("cells").list.first()
    noted = False
    for frame in frames:
        frame = frame.filter(~((length < width) & first.str.contains(r"^(#|%|//|```)")))
        _refuse_surplus(frame, columns)
        short = frame.filter(length < width)
        if len(short) and (aligned or not noted):
            line, cells = short.row(0)
            problem = f"Line {line} has {count(len(cells), 'cell')}, not {width}"
            if aligned:
                raise TableError(
                    f"{problem}. In aligned text, write ? for a blank and quote text with spaces."
                )
            request.note(f"{problem}. Short lines are read as ending in blanks.")
            noted = True
        yield Batch(frame["line"], spread(frame["cells"], columns))


def _refuse_surplus(frame: pl.DataFrame, columns: dict[int, str]) -> None:
    suspects = frame.filter(pl.col("cells").list.len() > len(columns))
    cells = suspects["cells"]
    for at in range(_longest(suspects)):
        if at not in columns and (extra := cells.list.get(at, null_on_oob=True) != "").any():
            line, values = suspects.filter(extra).row(0)
            raise TableError(
                f"Line {line} has a value outside the table's {count(len(columns), 'column')}: "
                f"{quote(values[at])}. Put quotes around cells that contain the separator, or "
                "use --separator or --header."
            )


def spread(cells: pl.Series, columns: dict[int, str]) -> pl.DataFrame:
    """Turn lists of cells into named columns, with null for a blank."""
    blanked = cells.list.eval(pl.when(pl.element() != "").then(pl.element()))
    return blanked.to_frame("cells").select(
        pl.col("cells").list.get(at, null_on_oob=True).alias(name) for at, name in columns.items()
    )
