"""Where a table ends: at another table below or beside it, or at the notes that close the file."""

from collections.abc import Iterator

import polars as pl

from kstarnn._columns.messages import count, quote
from kstarnn._tables.sample import RawRow, Sample
from kstarnn._tables.table import Request

# So many rows are kept in hand, to be judged with what follows them.
_TAIL = 50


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
    tail, notes = raw_rows(records.tail(_TAIL + 1)), 0
    for at in range(len(tail) - 1, 0, -1):
        row = tail[at]
        if sample.width < 2 or not (sample.is_note(row) or len(row.filled) == 1):
            break
        apart = row.follows_gap(tail[at - 1]) and sample.is_note(row)
        if (apart and not row.is_comment) or (row.is_comment and len(row.filled) == 1):
            notes = len(tail) - at
    if footer := [row for row in tail[len(tail) - notes :] if not row.is_comment]:
        request.note(
            f"Skipped {count(len(footer), 'line')} of notes below the data, from "
            f"{describe(footer[0])}."
        )
    return records.head(len(records) - notes)


def beside(header: RawRow | None, records: pl.DataFrame, request: Request) -> int | None:
    """Return the position of the empty column that has another table to its right.

    An empty column alone proves nothing. The two sides must differ in length, or share a name.
    """
    if header is None or not len(records):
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
        if not between.any() and whole and (shared or left.sum() != right.sum()):
            names = " ".join(filter(None, header.cells[at:]))
            request.note(
                f"Read the first table only. Another stands to its right ({quote(names)}); to "
                f"read them as one, use --header {header.line}."
            )
            return at
    return None
