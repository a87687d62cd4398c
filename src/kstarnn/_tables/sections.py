"""Find where a table ends: at another table below or beside it, or at closing notes."""

from collections.abc import Iterator

import polars as pl

from kstarnn._columns.messages import count, quote
from kstarnn._tables.sample import RawRow, Sample
from kstarnn._tables.table import Request

# Notes are looked for in this many rows at the end. A batch that is no longer than this is joined
# to the previous one, so that it is not judged without the rows above it.
_MAX_FOOTER_ROWS = 500
# A single cell more than this many lines below the previous row is not data, whatever it holds.
_ISOLATED_CELL_GAP = 20


def raw_rows(records: pl.DataFrame) -> list[RawRow]:
    return [RawRow(*row) for row in records.rows()]


def describe(row: RawRow) -> str:
    return f"line {row.line} ({quote(' '.join(row.filled))})"


def first_table_batches(
    frames: Iterator[pl.DataFrame], sample: Sample, request: Request
) -> Iterator[tuple[pl.DataFrame, bool]]:
    """Yield each batch of records of the first table, and whether it is the last batch."""
    pending = next(frames)
    while True:
        frame = next(frames, None)
        if frame is not None and len(frame) <= _MAX_FOOTER_ROWS:
            pending = pl.concat([pending, frame])
            continue
        with_lookahead = (
            pending if frame is None else pl.concat([pending, frame.head(6)], rechunk=False)
        )
        if (end := _next_table(with_lookahead, len(pending), sample, request)) is not None:
            yield _without_notes(with_lookahead.head(end), sample, request), True
            return
        if frame is None:
            yield _without_notes(pending, sample, request), True
            return
        yield pending, False
        pending = frame


def _next_table(records: pl.DataFrame, stop: int, sample: Sample, request: Request) -> int | None:
    """Return the index, at most `stop`, of the record at which a second table starts, if any."""
    if not len(records) or records["line"][-1] - records["line"][0] < len(records):
        return None
    after_gaps = records.with_row_index().filter(pl.col("line").diff() > 1, pl.col("index") <= stop)
    # A file may have a blank line after every row, so filter cheaply first: a header has no plain
    # numbers other than years.
    number = pl.element().cast(pl.Float64, strict=False)
    has_number = pl.col("cells").list.eval(number.is_not_null() & ~number.is_between(1800, 2100))
    for index in after_gaps.filter(~has_number.list.any())["index"]:
        above, *rows = raw_rows(records.slice(index - 1, 6))
        if rows[0].follows_gap(above) and sample.starts_new_table(rows):
            header = next(row for row in rows if len(row.filled) > 1 and not row.is_comment)
            request.note(
                f"Read the first table only. Another starts on {describe(header)}; to read it, "
                f"use --header {header.line}."
            )
            return index
    return None


def _without_notes(records: pl.DataFrame, sample: Sample, request: Request) -> pl.DataFrame:
    """Drop the last rows if they are set apart from the data and none of them looks like data."""
    n_notes = 0
    footer = list[RawRow]()
    for n_from_end in range(1, min(_MAX_FOOTER_ROWS, len(records) - 1) + 1):
        above, row = raw_rows(records.slice(len(records) - n_from_end - 1, 2))
        is_single_cell = len(row.filled) == 1
        if sample.width < 2 or not (sample.is_note(row) or is_single_cell):
            break
        footer.insert(0, row)
        is_set_apart = row.follows_gap(above) and sample.is_note(row) and not row.is_comment
        is_isolated = is_single_cell and (
            row.is_comment or row.line > above.line + _ISOLATED_CELL_GAP
        )
        if is_set_apart or is_isolated or row.is_footnote:
            n_notes = n_from_end
    if footer := [row for row in footer[len(footer) - n_notes :] if not row.is_comment]:
        request.note(
            f"Skipped {count(len(footer), 'line')} of notes below the data, from "
            f"{describe(footer[0])}."
        )
    return records.head(len(records) - n_notes)


def right_edge(
    header: RawRow, records: pl.DataFrame, sample: Sample, request: Request
) -> int | None:
    """Return the position of an empty column that separates this table from one to its right.

    An empty column is not enough evidence: the two sides must also differ in length or share a
    column name. If the only other sign is that each side starts with a text column, they are read
    as one table and the user is told.
    """
    if not len(records):
        return None
    named_columns = [column for column, label in enumerate(header.cells) if label]
    for column in (column + 1 for column in named_columns[1:-2] if not header.cells[column + 1]):
        sides = (
            pl.col("cells").list.head(column),
            pl.col("cells").list.slice(column, 1),
            pl.col("cells").list.slice(column),
        )
        filled = [(side.list.join("") != "").alias(str(index)) for index, side in enumerate(sides)]
        left, between, right = records.select(filled).to_numpy().T
        both_contiguous = all(side.sum() > 1 and side[: side.sum()].all() for side in (left, right))
        shared_names = set(header.cells[:column]).intersection(header.cells[column:]) - {""}
        if between.any() or not both_contiguous:
            continue
        names = quote(" ".join(filter(None, header.cells[column:])))
        if shared_names or left.sum() != right.sum():
            request.note(
                f"Read the first table only. Another stands to its right ({names}); to read them "
                f"as one, use --header {header.line}."
            )
            return column
        if sample.numeric and not sample.numeric & {
            named_columns[0],
            named_columns[named_columns.index(column - 1) + 1],
        }:
            request.note(f"The columns past an empty one ({names}) are read as part of this table.")
    return None
