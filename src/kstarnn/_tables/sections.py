"""Where a table ends: at another table below or beside it, or at the notes that close the file."""

from collections.abc import Iterator

import polars as pl

from kstarnn._columns.messages import count, quote
from kstarnn._tables.sample import RawRow, Sample
from kstarnn._tables.table import Request

# So many rows are kept in hand, to be judged with what follows them.
_TAIL = 500
# A lone cell so many lines below the rest is a stray, whatever it holds.
_FAR = 20


def raw_rows(records: pl.DataFrame) -> list[RawRow]:
    return [RawRow(*row) for row in records.rows()]


def describe(row: RawRow) -> str:
    return f"line {row.line} ({quote(' '.join(row.filled))})"


def until_the_end(
    frames: Iterator[pl.DataFrame], sample: Sample, request: Request
) -> Iterator[tuple[pl.DataFrame, bool]]:
    """Yield the records of the first table, and whether they are its last."""
    held = next(frames)
    while True:
        frame = next(frames, None)
        if frame is not None and len(frame) <= _TAIL:
            held = pl.concat([held, frame])
            continue
        ahead = held if frame is None else pl.concat([held, frame.head(6)], rechunk=False)
        if (end := _next_table(ahead, len(held), sample, request)) is not None:
            yield _without_notes(ahead.head(end), sample, request), True
            return
        if frame is None:
            yield _without_notes(held, sample, request), True
            return
        yield held, False
        held = frame


def _next_table(records: pl.DataFrame, stop: int, sample: Sample, request: Request) -> int | None:
    if not len(records) or records["line"][-1] - records["line"][0] < len(records):
        return None
    jumps = records.with_row_index().filter(pl.col("line").diff() > 1, pl.col("index") <= stop)
    # A quick sieve, since a file may have a gap after every row: a header has no plain number.
    number = pl.element().cast(pl.Float64, strict=False)
    has_number = pl.col("cells").list.eval(number.is_not_null() & ~number.is_between(1800, 2100))
    for at in jumps.filter(~has_number.list.any())["index"]:
        above, *rows = raw_rows(records.slice(at - 1, 6))
        if rows[0].follows_gap(above) and sample.starts_table(rows):
            header = next(row for row in rows if len(row.filled) > 1 and not row.is_comment)
            request.note(
                f"Read the first table only. Another starts on {describe(header)}; to read it, "
                f"use --header {header.line}."
            )
            return at
    return None


def _without_notes(records: pl.DataFrame, sample: Sample, request: Request) -> pl.DataFrame:
    """Drop the last rows, if they are set apart from the data and none of them is like it."""
    notes, footer = 0, list[RawRow]()
    for seen in range(1, min(_TAIL, len(records) - 1) + 1):
        above, row = raw_rows(records.slice(len(records) - seen - 1, 2))
        is_lone = len(row.filled) == 1
        if sample.width < 2 or not (sample.is_note(row) or is_lone):
            break
        footer.insert(0, row)
        apart = row.follows_gap(above) and sample.is_note(row) and not row.is_comment
        stray = is_lone and (row.is_comment or row.line > above.line + _FAR)
        if apart or stray or row.is_footnote:
            notes = seen
    if footer := [row for row in footer[len(footer) - notes :] if not row.is_comment]:
        request.note(
            f"Skipped {count(len(footer), 'line')} of notes below the data, from "
            f"{describe(footer[0])}."
        )
    return records.head(len(records) - notes)


def beside(header: RawRow, records: pl.DataFrame, sample: Sample, request: Request) -> int | None:
    """Return the position of the empty column that has another table to its right.

    An empty column alone proves nothing. The two sides must differ in length, or share a name.
    If each merely starts with a column of names, that is worth a note.
    """
    if not len(records):
        return None
    used = [at for at, label in enumerate(header.cells) if label]
    for at in (at + 1 for at in used[1:-2] if not header.cells[at + 1]):
        sides = (
            pl.col("cells").list.head(at),
            pl.col("cells").list.slice(at, 1),
            pl.col("cells").list.slice(at),
        )
        filled = [(side.list.join("") != "").alias(str(n)) for n, side in enumerate(sides)]
        left, between, right = records.select(filled).to_numpy().T
        whole = all(side.sum() > 1 and side[: side.sum()].all() for side in (left, right))
        shared = set(header.cells[:at]).intersection(header.cells[at:]) - {""}
        if between.any() or not whole:
            continue
        names = quote(" ".join(filter(None, header.cells[at:])))
        if shared or left.sum() != right.sum():
            request.note(
                f"Read the first table only. Another stands to its right ({names}); to read them "
                f"as one, use --header {header.line}."
            )
            return at
        if sample.numeric and not sample.numeric & {used[0], used[used.index(at - 1) + 1]}:
            request.note(f"The columns past an empty one ({names}) are read as part of this table.")
    return None
