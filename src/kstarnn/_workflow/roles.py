"""Judgments about columns: the task that a target sets, and which cannot serve their role."""

import re
from collections.abc import Callable

import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import ColumnSpec
from kstarnn._columns.labels import are_identifiers
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.table import Batch

# Whole numbers with more values than this are counts or scores, not class codes.
_MAX_CODED_CLASSES = 10
_MAX_CLASSES = 1_000
_IDENTIFIER_NAME = re.compile(
    r"(?i:(.*[\W_])?(id|uuid|key)|id[\W_].*|no\.?|nr\.?|#|index|row|unnamed.*)|.*[a-z](Id|ID)"
)


def words_of(name: str) -> list[str]:
    """Split a column's name, in any style, into lower-case words."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def choose_task(values: pl.Series, asked: str | None) -> tuple[str, str]:
    """Return the task and the reason for it, given the target's values without blanks."""
    name, distinct = quote(values.name), values.n_unique()
    if values.dtype == pl.Datetime:
        raise TableError(f"The target {name} holds dates. Predict a number of days instead.")
    task, reason = (str(asked), "you asked for it") if asked else _natural_task(values, distinct)
    # With --task the user has vouched for many small classes, but the output must still fit.
    too_many = distinct > _MAX_CLASSES or (not asked and distinct > max(20, 0.8 * len(values)))
    if task == "classification" and too_many:
        raise TableError(
            f"The target {name} has {distinct:,} different values in {len(values):,} rows, such as "
            f"{quote(values[0])}: too many for classes. For amounts, use --task regression."
        )
    return task, reason


def _natural_task(values: pl.Series, distinct: int) -> tuple[str, str]:
    if values.dtype == pl.String:
        return "classification", f"it holds {count(distinct, 'different label')}"
    whole = (values == values.round()).all()
    # Class codes are small or close together; a few prices that recur are still amounts.
    coded = distinct == 2 or (values.abs() <= 2 * _MAX_CODED_CLASSES).all()
    if whole and coded and 2 <= distinct <= min(_MAX_CODED_CLASSES, len(values) / 3):
        return "classification", f"it holds only {distinct} different whole numbers"
    return "regression", f"it holds {count(distinct, 'different number')}"


def why_useless(column: ColumnSpec, values: pl.Series, *, vouched_for: bool) -> str | None:
    """Say why a column should be left out, or return None if it should be used."""
    known = values.drop_nulls()
    if not len(known):
        return "empty"
    if values.n_unique() == 1:
        return "the same in every row"
    if vouched_for or not are_identifiers(known.n_unique(), len(known)):
        return None
    if column.kind == "category":
        return "looks like an identifier"
    if column.kind != "number" or (known != known.round()).any():
        return None
    # Rows may have been shuffled, or some removed, since they were numbered.
    numbered = known.min() in (0, 1) and known.n_unique() == len(known)
    numbered = numbered and (known <= 1.25 * len(known)).all()
    if numbered or _IDENTIFIER_NAME.fullmatch(column.name):
        return "looks like an identifier"
    return None


def check_groups(groups: pl.Series, note: Callable[[str], None]) -> None:
    name, distinct = quote(groups.name), groups.drop_nulls().n_unique()
    if distinct < 2:
        raise TableError(
            f"The group column {name} has {count(distinct, 'different value')}, "
            "and holding out whole groups needs at least 2."
        )
    if blanks := groups.null_count():
        note(f"{name} is blank in {count(blanks, 'row')}; each counts as a group of its own.")


def check_times(times: pl.Series, typed: Batch) -> None:
    name, readable = quote(times.name), times.dtype.is_temporal() or times.dtype.is_numeric()
    if not readable or times.has_nulls():
        row = (times.is_null() if readable else times.is_not_null()).arg_max() or 0
        cell = as_text(typed.cells[times.name])[row]
        raise TableError(
            f"The time column {name} needs a date or a number in every row, but line "
            f"{typed.lines[row]} has {quote(cell) if cell else 'a blank'}. "
            "Write times like 2024-03-31 or 2024-03-31 14:30."
        )
    if times.n_unique() < 2:
        raise TableError(f"The time column {name} has one value, so no row is later than another.")
