"""From records to a table: names, rows of equal length, and nothing that is not data."""

import re
from collections.abc import Iterator
from itertools import chain

import polars as pl

from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.formats.text import as_records
from kstarnn._tables.header import find_header
from kstarnn._tables.names import unique_names
from kstarnn._tables.sample import RawRow, Sample
from kstarnn._tables.sections import beside, describe, raw_rows, until_the_end
from kstarnn._tables.table import Batch, Request, Table
from kstarnn._tables.totals import Totals

# The header is looked for in this many records, or fewer if they hold this many cells.
_HEAD_RECORDS = 200
_HEAD_CELLS = 100_000


def arrange(records: Iterator[pl.DataFrame], request: Request, aligned: bool = False) -> Table:
    """Make a table of frames of records. In `aligned` text a blank cell leaves no trace."""
    first = _first_records(records)
    size = max(20, min(_HEAD_RECORDS, _HEAD_CELLS // _longest(first)))
    head = raw_rows(first.head(size + (request.options.header or 0)))
    header, start, sample = find_header(head, request)
    _note_skipped(head, header, start, request)
    frames = until_the_end(chain([first.filter(pl.col("line") >= start)], records), sample, request)
    first, is_last = next(frames)
    may_split = is_last and not request.options.header
    if header and may_split and (edge := beside(header, first, sample, request)):
        header = RawRow(header.line, header.cells[:edge])
        first = as_records(first["line"], first["cells"].list.head(edge))
    labels = _labels(header, first, aligned)
    names, unnamed = name_columns(list(labels.values()), list(labels))
    columns = dict(zip(labels, names, strict=True))
    body = _only_data(
        chain([(first, is_last)], frames), header, sample, min(labels, default=0), request
    )
    return Table(names, _batches(body, columns, aligned, request), unnamed, positions=list(labels))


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
            f"Skipped {count(len(skipped), 'line')} above the data, from {describe(skipped[0])}. "
            "If that is wrong, use --header LINE."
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


def _only_data(
    frames: Iterator[tuple[pl.DataFrame, bool]],
    header: RawRow | None,
    sample: Sample,
    left: int,
    request: Request,
) -> Iterator[pl.DataFrame]:
    """Leave out the totals, and the header where joined files or pages repeat it."""
    totals, repeats = Totals(sample, left, request), list[int]()
    for frame, is_last in frames:
        if header and sample.numeric - header.numeric:
            first = pl.col("cells").list.get(left, null_on_oob=True) == "".join(
                header.cells[left : left + 1]
            )
            lines = [row.line for row in raw_rows(frame.filter(first)) if row.cells == header.cells]
            frame, repeats = (
                frame.filter(~pl.col("line").is_in(lines)) if lines else frame,
                repeats + lines,
            )
        yield totals.without(frame, is_last)
    totals.finish()
    if repeats:
        request.note(
            f"Skipped {count(len(repeats), 'repeat')} of the header, from line {repeats[0]}."
        )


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
