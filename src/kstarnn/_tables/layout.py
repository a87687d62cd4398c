"""Turn raw records into a table: name the columns, and keep only the rows of data."""

import re
from collections.abc import Iterator
from itertools import chain

import polars as pl

from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.formats.text import as_records
from kstarnn._tables.header import find_header
from kstarnn._tables.names import unique_names
from kstarnn._tables.sample import RawRow, Sample
from kstarnn._tables.sections import describe, first_table_batches, raw_rows, right_edge
from kstarnn._tables.table import Batch, Request, Table
from kstarnn._tables.totals import Totals

# The header is looked for in this many records, or fewer if they hold this many cells.
_HEAD_RECORDS = 200
_HEAD_CELLS = 100_000


def arrange(
    records: Iterator[pl.DataFrame],
    request: Request,
    aligned: bool = False,
    separator: str | None = None,
) -> Table:
    """Build a table from batches of records.

    `aligned` says that the cells were separated by whitespace. A blank cell cannot be located in
    such text, so a short row is an error. `separator` is that of delimited text.
    """
    first_batch = _first_records(records)
    head_size = max(20, min(_HEAD_RECORDS, _HEAD_CELLS // _max_cells(first_batch)))
    head = raw_rows(first_batch.head(head_size + (request.options.header or 0)))
    header, start, sample = find_header(head, request)
    _note_skipped(head, header, start, request)
    frames = first_table_batches(
        chain([first_batch.filter(pl.col("line") >= start)], records), sample, request
    )
    first_batch, is_last = next(frames)
    may_split = is_last and not request.options.header
    if header and may_split and (edge := right_edge(header, first_batch, sample, request)):
        header = RawRow(header.line, header.cells[:edge])
        first_batch = as_records(first_batch["line"], first_batch["cells"].list.head(edge))
    labels = _labels(header, first_batch, aligned)
    if header and separator == ",":
        _note_spilled_cells(labels, first_batch, request)
    names, unnamed = name_columns(list(labels.values()), list(labels))
    columns = dict(zip(labels, names, strict=True))
    body = _only_data(
        chain([(first_batch, is_last)], frames), header, sample, min(labels, default=0), request
    )
    return Table(names, _batches(body, columns, aligned, request), unnamed, positions=list(labels))


def name_columns(labels: list[str], positions: list[int]) -> tuple[list[str], frozenset[str]]:
    """Return unique column names, and the subset that was generated for blank labels."""
    labels = [" ".join(raw_label.split()) for raw_label in labels]
    # Polars would take these names for patterns that select columns.
    labels = [f"[{label}]" if re.fullmatch(r"\*|\^.*\$", label) else label for label in labels]
    names = unique_names(
        [
            label or f"column_{position + 1}"
            for label, position in zip(labels, positions, strict=True)
        ]
    )
    return names, frozenset(name for name, label in zip(names, labels, strict=True) if not label)


def _first_records(records: Iterator[pl.DataFrame]) -> pl.DataFrame:
    frames: list[pl.DataFrame] = []
    while sum(map(len, frames)) < _HEAD_RECORDS and (frame := next(records, None)) is not None:
        frames.append(frame)
    if not sum(map(len, frames)):
        raise TableError("The file is empty.")
    return pl.concat(frames)


def _max_cells(records: pl.DataFrame) -> int:
    return records.select(pl.col("cells").list.len().max()).item() or 0


def _note_skipped(head: list[RawRow], header: RawRow | None, start: int, request: Request) -> None:
    skipped = [row for row in head if row.line < start and not (header and row.line == header.line)]
    if skipped := [
        row for row in skipped if not row.is_comment and not row.cells[0].startswith("sep=")
    ]:
        request.note(
            f"Skipped {count(len(skipped), 'line')} above the data, from {describe(skipped[0])}. "
            "If that is wrong, use --header LINE."
        )


def _labels(header: RawRow | None, body: pl.DataFrame, aligned: bool) -> dict[int, str]:
    """Return each column's label by its position in a record."""
    typical_length = body.select(pl.col("cells").list.len().mode().max()).item() or 0
    if header is None:
        return dict.fromkeys(range(typical_length), "")
    labels = header.cells
    if typical_length == len(labels) + 1 and _starts_with_row_names(body, aligned):
        labels = ["", *labels]
    return {
        position: label
        for position, label in enumerate(labels)
        if label or (body["cells"].list.get(position, null_on_oob=True) != "").any()
    }


def _note_spilled_cells(labels: dict[int, str], body: pl.DataFrame, request: Request) -> None:
    """Report values past the last named column, where unquoted commas would have pushed them.

    A spreadsheet pads every line to the longest, the header too, so no line is too long.
    """
    first_unnamed = 1 + max((position for position, label in labels.items() if label), default=-1)
    if not first_unnamed or max(labels) < first_unnamed:
        return
    spilled = body.filter(pl.col("cells").list.slice(first_unnamed).list.join("") != "")
    request.note(
        f"Line {spilled['line'][0]} has values past the last named column. If cells hold commas "
        "without quotes, such as the decimal comma in 3,5, then the values are in the wrong "
        "columns: save the file with quotes or with semicolons. Otherwise name those columns."
    )


def _starts_with_row_names(body: pl.DataFrame, aligned: bool) -> bool:
    """Detect a first column of row names with no header cell, as R and pandas print it."""
    first = body["cells"].list.first()
    if (body["cells"].list.last() == "").any() or not first.n_unique() == len(body) > 1:
        return False
    # In delimited text an extra cell may also come from a decimal comma, so only the sequence 1, 2,
    # 3, ... is accepted as row names.
    return aligned or first.to_list() == [str(row + 1) for row in range(len(body))]


def _only_data(
    frames: Iterator[tuple[pl.DataFrame, bool]],
    header: RawRow | None,
    sample: Sample,
    first_column: int,
    request: Request,
) -> Iterator[pl.DataFrame]:
    """Remove summary rows, and the repeats of the header that joined files or pages have."""
    totals = Totals(sample, first_column, request)
    repeated_header_lines = list[int]()
    for frame, is_last in frames:
        if header and sample.numeric - header.numeric:
            first_name = "".join(header.cells[first_column : first_column + 1])
            first_cell = pl.col("cells").list.get(first_column, null_on_oob=True)
            candidates = raw_rows(frame.filter(first_cell == first_name))
            if lines := [row.line for row in candidates if row.cells == header.cells]:
                frame = frame.filter(~pl.col("line").is_in(lines))
                repeated_header_lines += lines
        yield totals.remove_from(frame, is_last)
    totals.finish()
    if repeated_header_lines:
        request.note(
            f"Skipped {count(len(repeated_header_lines), 'repeat')} of the header, "
            f"from line {repeated_header_lines[0]}."
        )


def _batches(
    frames: Iterator[pl.DataFrame], columns: dict[int, str], aligned: bool, request: Request
) -> Iterator[Batch]:
    width = max(columns, default=0) + 1
    length = pl.col("cells").list.len()
    first_cell = pl.col("cells").list.first()
    reported_short_row = False
    for frame in frames:
        frame = frame.filter(~((length < width) & first_cell.str.contains(r"^(#|%|//|```)")))
        _refuse_extra_cells(frame, columns)
        short_rows = frame.filter(length < width)
        if len(short_rows) and (aligned or not reported_short_row):
            line, cells = short_rows.row(0)
            problem = f"Line {line} has {count(len(cells), 'cell')}, not {width}"
            if aligned:
                raise TableError(
                    f"{problem}. In aligned text, write ? for a blank and quote text with spaces."
                )
            request.note(f"{problem}. Short lines are read as ending in blanks.")
            reported_short_row = True
        yield Batch(frame["line"], to_columns(frame["cells"], columns))


def _refuse_extra_cells(frame: pl.DataFrame, columns: dict[int, str]) -> None:
    long_rows = frame.filter(pl.col("cells").list.len() > len(columns))
    cells = long_rows["cells"]
    for position in range(_max_cells(long_rows)):
        if (
            position not in columns
            and (extra := cells.list.get(position, null_on_oob=True) != "").any()
        ):
            line, values = long_rows.filter(extra).row(0)
            raise TableError(
                f"Line {line} has a value outside the table's {count(len(columns), 'column')}: "
                f"{quote(values[position])}. Put quotes around cells that contain the separator, "
                "or use --separator or --header."
            )


def to_columns(cells: pl.Series, columns: dict[int, str]) -> pl.DataFrame:
    """Turn lists of cells into named columns, with null for a blank."""
    blanked = cells.list.eval(pl.when(pl.element() != "").then(pl.element()))
    return blanked.to_frame("cells").select(
        pl.col("cells").list.get(position, null_on_oob=True).alias(name)
        for position, name in columns.items()
    )
