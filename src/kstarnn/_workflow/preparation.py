"""Prepare a user's table for training, and record each decision so that it can be reported."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import polars as pl

from kstarnn._columns.convert import Converter
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import (
    BOOLEAN,
    CATEGORY,
    DURATION,
    TEXT,
    TIME_OF_DAY,
    ColumnSpec,
    Dialect,
)
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._tables.names import find_column
from kstarnn._tables.table import Batch, Table
from kstarnn._workflow.data_warnings import data_warnings
from kstarnn._workflow.roles import check_groups, check_times, choose_task, reason_to_exclude
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import IGNORED, TrainingTable

Note = Callable[[str], None]


@dataclass(frozen=True)
class TrainingOptions:
    """What to predict, from what, and how. The options of `kstarnn fit` describe each field."""

    target: str
    task: str | None = None
    ignore: list[str] | None = None
    number: list[str] | None = None
    category: list[str] | None = None
    plain: bool = False
    fast: bool = False
    group: str | None = None
    time: str | None = None

    @property
    def preset(self) -> str:
        if self.plain and self.fast:
            raise ValueError("--plain and --fast name different models. Choose one.")
        return "plain" if self.plain else "fast" if self.fast else "accurate"


def read_training(source: TableSource, options: TrainingOptions) -> TrainingTable:
    """Read and parse a table, choose the task, and decide which columns are features."""
    with source.open() as (table, request):
        typed = read_all_rows(table)
        dialect = table.dialect
        note = request.note
        target, group, time, ignored = _find_roles(options, typed)
        requested = requested_kinds(options.number, options.category, typed)
        if options.task:
            requested[target] = "number" if options.task == "regression" else "category"
        kinds = table.declared | requested | ({group: CATEGORY} if group else {})
        specs = [
            _describe(cells, kinds.get(cells.name), cells.name == target, dialect, note)
            for cells in typed.cells
            if cells.name not in ignored or cells.name in (group, time)
        ]
        converter = Converter(specs, dialect, note)
        values = converter.convert(typed.cells, typed.lines)
        converter.finish()
        labeled = values[target].is_not_null()
        _check_enough_rows(target, int(labeled.sum()))
        task, reason = choose_task(values[target].drop_nulls(), options.task)
        if values[target].drop_nulls().n_unique() == 1:
            note(f"The target {quote(target)} has one value, so there is nothing to learn.")
        if group:
            check_groups(values[group].filter(labeled), note)
        if time:
            check_times(values[time].filter(labeled), typed.filter(labeled))
        columns = {column.name: column for column in converter.columns}
        target_column = columns.pop(target)
        left_out = ({group: "names the groups"} if group else {}) | dict.fromkeys(ignored, IGNORED)
        candidates = {name: column for name, column in columns.items() if name not in left_out}
        left_out |= _exclusions(candidates, values.filter(labeled), set(requested), options.plain)
    # Ignored columns are parsed too, because the leakage checks look at them.
    unread = [
        infer_column(typed.cells[n], dialect, _discard_note) for n in ignored if n not in columns
    ]
    training = TrainingTable(
        source=source.name,
        typed=typed,
        values=values.hstack(read_quietly(unread, typed, dialect)),
        labeled=labeled,
        columns=[column for name, column in columns.items() if name not in left_out],
        target=target_column,
        task=task,
        reason=reason,
        left_out=left_out,
        layout=table.names,
        has_header=table.has_header,
        preset=options.preset,
        group=group,
        time=time,
        unused=[column for name, column in columns.items() if name in left_out] + unread,
    )
    for warning in data_warnings(training):
        note(warning)
    return training


def read_all_rows(table: Table) -> Batch:
    """Return the whole table as one batch, or refuse a table that has no rows."""
    typed = table.gather()
    if not len(typed):
        raise TableError("The table has a header but no rows.")
    return typed


def read_quietly(columns: list[ColumnSpec], typed: Batch, dialect: Dialect) -> list[pl.Series]:
    """Parse columns that are not features, without notes, skipping any that cannot be parsed."""
    values: list[pl.Series] = []
    for column in columns:
        with suppress(TableError):
            values.extend(
                Converter([column], dialect, _discard_note).convert(typed.cells, typed.lines)
            )
    return values


def _discard_note(note: str) -> None:
    pass


def _find_roles(
    options: TrainingOptions, typed: Batch
) -> tuple[str, str | None, str | None, list[str]]:
    """Return the table's names for the target, the group, the time and the ignored columns."""
    names = typed.cells.columns
    ignored = list(dict.fromkeys(find_columns(options.ignore, typed)))
    target = find_column(options.target, names)
    group, time = (
        None if x is None else find_column(x, names) for x in (options.group, options.time)
    )
    for role, others in (("ignored", ignored), ("the group", [group]), ("the time", [time])):
        if target in others:
            raise TableError(f"{quote(target)} cannot be both the target and {role}.")
    if group and group == time:
        raise TableError(f"{quote(group)} cannot be both the group and the time.")
    return target, group, time, ignored


def find_columns(wanted: list[str] | None, typed: Batch) -> list[str]:
    """Return the table's name for each wanted column. An entry may be a comma-separated list."""
    names = typed.cells.columns
    matches = []
    for name in wanted or []:
        try:
            matches.append(find_column(name, names))
        except TableError:
            if "," not in name:
                raise
            matches += [find_column(part.strip(), names) for part in name.split(",")]
    return matches


def requested_kinds(
    number: list[str] | None, category: list[str] | None, typed: Batch
) -> dict[str, str]:
    """Return the kind that --number or --category gives to each column that they name."""
    kinds = dict.fromkeys(find_columns(number, typed), "number")
    for name in find_columns(category, typed):
        if kinds.setdefault(name, "category") != "category":
            raise TableError(f"{quote(name)} cannot be both --number and --category.")
    return kinds


def _describe(
    cells: pl.Series, kind: str | None, is_target: bool, dialect: Dialect, note: Note
) -> ColumnSpec:
    column = infer_column(cells, dialect, note, kind)
    # A target is read as labels, so that predictions keep the user's spelling: TRUE, not true.
    is_label = is_target and column.kind in (BOOLEAN, TEXT, TIME_OF_DAY, DURATION)
    return infer_column(cells, dialect, note, CATEGORY) if is_label else column


def _check_enough_rows(target: str, rows: int) -> None:
    if rows < 2:
        raise TableError(
            f"The target {quote(target)} has a usable value in {count(rows, 'row')}; "
            "learning needs at least 2."
        )


def _exclusions(
    columns: dict[str, ColumnSpec], values: pl.DataFrame, requested: set[str], plain: bool
) -> dict[str, str]:
    """Return the columns that should not be features, each with the reason."""
    if plain:
        # The plain model has no text features, so free text is a category or an identifier to it.
        columns = {
            n: replace(c, kind=CATEGORY) if c.kind == TEXT else c for n, c in columns.items()
        }
    reasons = {
        name: reason
        for name, column in columns.items()
        if (reason := reason_to_exclude(column, values[name], kind_was_given=name in requested))
    }
    if len(reasons) < len(columns):
        return reasons
    # If no other feature is left, a column of 1, 2, 3 ... is taken for a real predictor, and not
    # for a row number.
    row_numbers = [
        n for n, reason in reasons.items() if "identifier" in reason and columns[n].kind == "number"
    ]
    if not row_numbers:
        detail = "".join(f" {quote(name)}: {reason}." for name, reason in list(reasons.items())[:3])
        hint = detail or " If the table has more than one, use --separator."
        raise TableError(f"No column is left to predict from.{hint}")
    return {name: reason for name, reason in reasons.items() if name not in row_numbers}
