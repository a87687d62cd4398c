"""Numbers, dates and times that a frame holds as text, read by the rules of a file."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.frames.read import Frame
from kstarnn._columns.kinds import DATE, LABELED, NUMBER, TIME_OF_DAY, ColumnSpec, Dialect
from kstarnn._columns.messages import TableError, quote

Warn = Callable[[str], None]

NOUNS = {NUMBER: "numbers", DATE: "times", TIME_OF_DAY: "times of day"}
_DIALECT = Dialect(in_frame=True)
_SAMPLE = 2000
_VALUE = re.compile(r"(?i)(?=\D*\d).{1,50}|true|false")
# Labels such as B4, term_36 and <100, for which the full rules would take long to say no.
_GRADE = re.compile(
    r"(?i)(?!jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z][\w-]*\d\w*|.*[<>].*"
)
_ISO_DATES = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\0)+")
# Digits that recur in this many rows each were most likely made text to mark them as codes.
_ROWS_PER_CODE = 10
_FEWEST_AMOUNTS = 30


def learn_text(column: Column, name: str, warn: Warn) -> tuple[ColumnSpec, Column] | None:
    """Return how the labels are written and their values, or None if they are words."""
    some = column.labels[:: 1 + len(column.labels) // 100]
    codes, hopeful = column.values[column.values >= 0], list(filter(_VALUE.fullmatch, some))
    if recur := _ROWS_PER_CODE * len(column.labels) <= len(codes):
        hopeful = [label for label in hopeful if not _GRADE.fullmatch(label)]
    if 4 * len(hopeful) <= len(some):
        return None
    if recur and "".join(column.labels).isdecimal():
        if not any(label[:1] == "0" != label for label in column.labels):
            warn(
                f"Column {quote(name)} holds whole numbers as text, so they are read as "
                "categories. Convert it to numbers if they are amounts, and else to categories."
            )
        return None
    import polars as pl

    from kstarnn._columns.infer import infer_column

    if len(codes) > _SAMPLE:
        codes = np.random.default_rng(0).choice(codes, _SAMPLE, replace=False)
    sample = pl.Series(name, [column.labels[code] for code in codes], pl.String)
    spec = infer_column(sample, _DIALECT, warn)
    try:
        return None if spec.kind in LABELED else _convert(column, spec, warn, strict=False)
    except TableError as error:
        warn(f"{error} Until then it is read as categories.")
        return None


def doubt_categories(column: Column, name: str, warn: Warn) -> None:
    """Name a column of declared categories that are amounts or dates, too many to learn from."""
    if len(column.labels) < max(_FEWEST_AMOUNTS, len(column.values) / _ROWS_PER_CODE):
        return
    found = learn_text(column, name, lambda _: None)
    if found and (found[1].kind != NUMBER or np.nansum(found[1].values % 1)):
        warn(
            f"Column {quote(name)} has the type of categories, so the order of its "
            f"{NOUNS[found[1].kind]} is not used. Convert it, or make it plain text."
        )


def read_text(column: Column, spec: ColumnSpec, warn: Warn, *, strict: bool) -> Column:
    """Parse the labels. One that does not fit is an error if `strict`, and else missing."""
    if (values := _as_programs_write(column, spec)) is not None:
        return Column(spec.kind, np.append(values, np.nan)[column.values])
    return _convert(column, spec, warn, strict=strict)[1]


def _as_programs_write(column: Column, spec: ColumnSpec) -> np.ndarray | None:
    """Spare the commonest spellings the fixed cost of the full rules, which tells for one row."""
    with suppress(ValueError):
        if spec.kind == NUMBER and not spec.unit and spec.style != "comma":
            values = np.array(column.labels, object).astype(np.float64)
            return None if np.isinf(values).any() else values
        if spec.kind == DATE and _ISO_DATES.fullmatch("\0".join(column.labels) + "\0"):
            return np.array(column.labels, "datetime64[us]").astype(np.int64) / 1e6
    return None


def _convert(
    column: Column, spec: ColumnSpec, warn: Warn, *, strict: bool
) -> tuple[ColumnSpec, Column]:
    import polars as pl

    from kstarnn._columns.cells import NO_NUMBER, tidy
    from kstarnn._columns.convert import Converter

    first_rows = np.zeros(len(column.labels) + 1, np.int64)
    first_rows[column.values[::-1]] = np.arange(len(column.values))[::-1]
    cells, converter = (
        pl.Series(spec.name, column.labels, pl.String),
        Converter([spec], _DIALECT, warn),
    )
    values = converter.convert(cells.to_frame(), pl.Series(first_rows[:-1]))
    if (
        strict
        and (strays := values[spec.name].is_null() & tidy(cells, NO_NUMBER).is_not_null()).any()
    ):
        at = strays.arg_true()[0]
        raise ValueError(
            f"Column {quote(spec.name)} held {NOUNS[spec.kind]} in training, but row "
            f"{first_rows[at]} holds the text {quote(cells[at])}. Correct that cell, or make it a "
            "missing value."
        )
    converter.finish()
    found = Frame(values).column(0)
    return converter.columns[0], found._replace(
        values=np.append(found.values, np.nan)[column.values]
    )
