"""Parse numbers, dates and times that a data frame holds as text, by the rules used for files."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from kstarnn._columns.column import Column
from kstarnn._columns.compact_dates import are_compact_dates
from kstarnn._columns.frames.read import Frame
from kstarnn._columns.kinds import DATE, DURATION, LABELED, NUMBER, TIME_OF_DAY, ColumnSpec, Dialect
from kstarnn._columns.messages import TableError, quote
from kstarnn._runtime.polars_guard import uses_polars

Warn = Callable[[str], None]

NOUNS = {NUMBER: "numbers", DURATION: "durations", DATE: "times", TIME_OF_DAY: "times of day"}
_DIALECT = Dialect(in_frame=True)
_SAMPLE = 2000
_BOOLEANS = dict.fromkeys(["True", "true", "TRUE"], 1.0) | dict.fromkeys(
    ["False", "false", "FALSE"], 0.0
)
_VALUE = re.compile(r"(?i)(?=\D*\d).{1,50}|true|false")
# This quickly rules out labels such as B4, term_36 and <100, which the full parser is slow to
# reject. Months, quarters and ISO durations also start with a letter, but are quantities.
_GRADE = re.compile(
    r"(?i)(?!jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec|[qh]\d-|fy\d+-?q|pt?\d+[ymwdhs])"
    r"[a-z][\w-]*\d\w*|.*[<>].*"
)
_ISO_DATES = re.compile(r"(?:\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?\0)+")
# Whole numbers stored as text are taken as category codes if each occurs in this many rows on
# average.
_ROWS_PER_CODE = 10
_MIN_DISTINCT_QUANTITIES = 30


def learn_text(column: Column, name: str, warn: Warn) -> tuple[ColumnSpec, Column] | None:
    """Infer a format for the labels and parse them, or return None if they are not quantities."""
    sampled_labels = column.labels[:: 1 + len(column.labels) // 100]
    codes = column.values[column.values >= 0]
    parsable = list(filter(_VALUE.fullmatch, sampled_labels))
    if labels_recur := _ROWS_PER_CODE * len(column.labels) <= len(codes):
        parsable = [label for label in parsable if not _GRADE.fullmatch(label)]
    if 4 * len(parsable) <= len(sampled_labels):
        return None
    if labels_recur and "".join(column.labels).isdecimal() and not _are_dates(column, name):
        if not any(label[:1] == "0" != label for label in column.labels):
            warn(
                f"Column {quote(name)} holds whole numbers as text, so they are read as "
                "categories. Convert it to numbers if they are quantities, and else to categories."
            )
        return None
    return _infer_and_convert(column, name, warn)


@uses_polars
def _infer_and_convert(column: Column, name: str, warn: Warn) -> tuple[ColumnSpec, Column] | None:
    import polars as pl

    from kstarnn._columns.infer import infer_column

    codes = column.values[column.values >= 0]
    if len(codes) > _SAMPLE:
        codes = np.random.default_rng(0).choice(codes, _SAMPLE, replace=False)
    sample = pl.Series(name, [column.labels[code] for code in codes], pl.String)
    spec = infer_column(sample, _DIALECT, warn)
    try:
        return None if spec.kind in LABELED else _convert(column, spec, warn, strict=False)
    except TableError as error:
        warn(f"{error} Until then it is read as categories.")
        return None


def _are_dates(column: Column, name: str) -> bool:
    return are_compact_dates(name, np.array([float(label or "nan") for label in column.labels]))


def warn_if_quantities(column: Column, name: str, warn: Warn) -> None:
    """Warn if a column of categorical type holds many distinct decimals, dates or times."""
    if len(column.labels) < max(_MIN_DISTINCT_QUANTITIES, len(column.values) / _ROWS_PER_CODE):
        return
    if not (learned := learn_text(column, name, lambda _: None)):
        return
    _, parsed = learned
    if parsed.kind != NUMBER or np.nansum(parsed.values % 1):
        warn(
            f"Column {quote(name)} has the type of categories, so the order of its "
            f"{NOUNS[parsed.kind]} is not used. Convert it, or make it plain text."
        )


def read_text(column: Column, spec: ColumnSpec, warn: Warn, *, strict: bool) -> Column:
    """Parse the labels. An invalid label is an error if `strict`, and otherwise missing."""
    if (values := _parse_standard_formats(column, spec, strict)) is not None:
        return Column(spec.kind, np.append(values, np.nan)[column.values])
    return _convert(column, spec, warn, strict=strict)[1]


def _parse_standard_formats(column: Column, spec: ColumnSpec, strict: bool) -> np.ndarray | None:
    """Parse booleans, plain numbers and ISO dates with NumPy, or return None for other formats.

    This avoids the overhead of the full parser, which dominates when predicting a single row.
    """
    # Dask turns booleans with gaps into text. Older rules read that as missing unless `strict`.
    takes_booleans = spec.kind == NUMBER and not spec.unit and (strict or spec.has_current_rules)
    if takes_booleans and all(map(_BOOLEANS.__contains__, column.labels)):
        return np.array([_BOOLEANS[label] for label in column.labels])
    with suppress(ValueError):
        if spec.kind == NUMBER and not spec.unit and spec.style != "comma":
            values = np.array(column.labels, object).astype(np.float64)
            return None if np.isinf(values).any() else values
        if spec.kind == DATE and _ISO_DATES.fullmatch("\0".join(column.labels) + "\0"):
            return np.array(column.labels, "datetime64[us]").astype(np.int64) / 1e6
    return None


@uses_polars
def _convert(
    column: Column, spec: ColumnSpec, warn: Warn, *, strict: bool
) -> tuple[ColumnSpec, Column]:
    import polars as pl

    from kstarnn._columns.cells import NO_NUMBER, tidy
    from kstarnn._columns.convert import Converter

    first_rows = np.zeros(len(column.labels) + 1, np.int64)
    first_rows[column.values[::-1]] = np.arange(len(column.values))[::-1]
    cells = pl.Series(spec.name, column.labels, pl.String)
    converter = Converter([spec], _DIALECT, warn)
    values = converter.convert(cells.to_frame(), pl.Series(first_rows[:-1]))
    if (
        strict
        and (is_invalid := values[spec.name].is_null() & tidy(cells, NO_NUMBER).is_not_null()).any()
    ):
        index = is_invalid.arg_true()[0]
        raise ValueError(
            f"Column {quote(spec.name)} held {NOUNS[spec.kind]} in training, but row "
            f"{first_rows[index]} holds the text {quote(cells[index])}. Correct that cell, or "
            "make it a missing value."
        )
    converter.finish()
    by_label = Frame(values).column(0)
    return converter.columns[0], by_label._replace(
        values=np.append(by_label.values, np.nan)[column.values]
    )
