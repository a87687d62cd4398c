"""Prepare a user's table for training, and record each decision so that it can be reported."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import polars as pl

from kstarnn._columns.compact_dates import COMPACT
from kstarnn._columns.convert import Converter
from kstarnn._columns.infer import infer_column
from kstarnn._columns.kinds import (
    BOOLEAN,
    CATEGORY,
    DATE,
    DURATION,
    NUMBER,
    TEXT,
    TIME_OF_DAY,
    ColumnSpec,
    Dialect,
)
from kstarnn._columns.messages import TableError, count, quote
from kstarnn._columns.parsing.dates import are_periods
from kstarnn._model_file.decision import DecisionRule
from kstarnn._tables.names import unique_names
from kstarnn._tables.table import Batch, Table
from kstarnn._workflow.data_warnings import data_warnings
from kstarnn._workflow.decisions import decision_rule
from kstarnn._workflow.losses import check_exposures, check_target, check_weights, suggest_loss
from kstarnn._workflow.options import TrainingOptions
from kstarnn._workflow.roles import (
    Roles,
    check_constraints,
    check_groups,
    check_ids,
    check_times,
    choose_task,
    find_columns,
    note_serial_numbers,
    reason_to_exclude,
)
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable

Note = Callable[[str], None]


def read_training(source: TableSource, options: TrainingOptions) -> TrainingTable:
    """Read and parse a table, choose the task, and decide which columns are features."""
    with source.open() as (table, request):
        training = _prepare(source.name, table, options, request.note)
        _check_roles(training, request.note)
    if training.id is None and source.row_names is not None:
        training = _with_row_names(training, source.row_names)
    for warning in data_warnings(training, options.has_loss_option and not options.plain):
        request.note(warning)
    return training


def _prepare(source: str, table: Table, options: TrainingOptions, note: Note) -> TrainingTable:
    typed = read_all_rows(table)
    dialect = table.dialect
    roles = Roles.find(options, typed)
    target = roles.target
    requested_task = "regression" if options.regression_flag else options.task
    requested = requested_kinds(options.number, options.category, typed)
    if requested_task:
        requested[target] = "number" if requested_task == "regression" else "category"
    role_kinds = [(roles.group, CATEGORY), (roles.weight, "number"), (roles.exposure, "number")]
    kinds = table.declared | requested | {name: kind for name, kind in role_kinds if name}
    left_out = roles.left_out()
    needed = (roles.group, roles.time, roles.weight, roles.exposure)
    specs = [
        _describe(cells, kinds.get(cells.name), cells.name == target, dialect, note)
        for cells in typed.cells
        if cells.name not in left_out or cells.name in needed
    ]
    converter = Converter(specs, dialect, note)
    values = converter.convert(typed.cells, typed.lines)
    converter.finish()
    labeled = values[target].is_not_null()
    _check_enough_rows(target, int(labeled.sum()))
    targets = values[target].drop_nulls()
    task, reason = _choose_task(targets, requested_task, options)
    columns = {column.name: column for column in converter.columns}
    target_column = columns.pop(target)
    candidates = {name: column for name, column in columns.items() if name not in left_out}
    # Ignored columns are parsed too, because the leakage checks look at them.
    unread = [
        infer_column(typed.cells[n], dialect, _discard_note) for n in left_out if n not in columns
    ]
    wanted = {*requested, *roles.monotonic}
    left_out |= _exclusions(candidates, values.filter(labeled), wanted, options.plain)
    note_serial_numbers((values[n] for n in candidates if n not in {*left_out, *wanted}), note)
    unused = [name for name in left_out if name not in (roles.weight, roles.exposure)]
    return TrainingTable(
        source=source,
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
        group=roles.group,
        time=roles.time,
        unused=[column for name, column in columns.items() if name in unused] + unread,
        id=roles.id,
        loss=options.chosen_loss if task == "regression" else None,
        weight=columns[roles.weight] if roles.weight else None,
        exposure=columns[roles.exposure] if roles.exposure else None,
        monotonic=roles.monotonic,
        decision=DecisionRule() if task == "regression" else decision_rule(targets, options),
        suggested_loss=_suggested_loss(targets, task, options),
    )


def _suggested_loss(targets: pl.Series, task: str, options: TrainingOptions) -> str | None:
    """Suggest a loss, unless the user has chosen one, or has said that the target is classes."""
    has_chosen = options.regression_flag or options.classification_flag
    if has_chosen or options.task == "classification" or not targets.dtype.is_numeric():
        return None
    # Without --loss, all that is left to say is that counts were taken for classes.
    if task == "regression" and (options.plain or not options.has_loss_option):
        return None
    return suggest_loss(targets.to_numpy())


def _with_row_names(training: TrainingTable, names: pl.Series) -> TrainingTable:
    """Keep a frame's index as the id. It is added last, so that columns keep their positions."""
    [name] = unique_names([names.name], taken=training.layout)
    cells = training.typed.cells.with_columns(names.alias(name))
    return replace(training, typed=Batch(training.typed.lines, cells), id=name)


def _choose_task(
    targets: pl.Series, requested_task: str | None, options: TrainingOptions
) -> tuple[str, str]:
    task, reason = choose_task(targets, requested_task)
    if task == "regression" and options.classification_flag:
        raise TableError(
            f"{options.classification_flag} is for classes, but the target {quote(targets.name)} "
            f"is taken for a quantity, because {reason}. If they are classes, add --task "
            "classification."
        )
    if options.regression_flag and not options.task:
        reason = f"you gave {options.regression_flag}"
    return task, reason


def _check_roles(training: TrainingTable, note: Note) -> None:
    """Check that each column with a role has, in the labelled rows, the values that it needs."""
    typed = training.typed.filter(training.labeled)
    targets = training.column(training.target.name)
    if targets.n_unique() == 1:
        note(f"The target {quote(targets.name)} has one value, so there is nothing to learn.")
    if training.group:
        check_groups(training.column(training.group), note)
    if training.time:
        check_times(training.column(training.time), typed)
    if training.id and training.id != training.group:
        check_ids(typed.cells[training.id], note)
    if training.loss:
        check_target(targets, typed, training.loss)
    if training.weight:
        weights = training.column(training.weight.name)
        check_weights(weights, typed)
        if (n_used := int((weights > 0).sum())) < 2:
            raise TableError(
                f"The weight {quote(weights.name)} is above 0 in {count(n_used, 'row')}; "
                "learning needs at least 2."
            )
    if training.exposure:
        check_exposures(training.column(training.exposure.name), typed)
    check_constraints(training)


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
    if not is_target:
        return infer_column(cells, dialect, note, kind)
    notes: list[str] = []
    column = infer_column(cells, dialect, notes.append, kind)
    # Dates cannot be predicted, so numbers such as 20240131 stay numbers, and quarters labels.
    if column.unit == COMPACT:
        return infer_column(cells, dialect, note, NUMBER)
    for text in notes:
        note(text)
    # A target is read as labels, so that predictions keep the user's spelling: TRUE, not true.
    is_label = column.kind in (BOOLEAN, TEXT, TIME_OF_DAY, DURATION)
    if is_label or (column.kind == DATE and are_periods(cells)):
        return infer_column(cells, dialect, note, CATEGORY)
    return column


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
