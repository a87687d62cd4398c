"""From a user's table to features and a target, with a record of every decision."""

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
from kstarnn._tables.table import Batch
from kstarnn._workflow.doubts import table_doubts
from kstarnn._workflow.roles import check_groups, check_times, choose_task, why_useless
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import IGNORED, TrainingTable

Note = Callable[[str], None]


@dataclass(frozen=True)
class Goal:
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


def read_training(source: TableSource, goal: Goal) -> TrainingTable:
    with source.open() as (table, request):
        typed, dialect, note = table.gather(), table.dialect, request.note
        if not len(typed):
            raise TableError("The table has a header but no rows.")
        target, group, time, ignored = _find_roles(goal, typed)
        asked = asked_kinds(goal.number, goal.category, typed)
        if goal.task:
            asked[target] = "number" if goal.task == "regression" else "category"
        kinds = table.declared | asked | ({group: CATEGORY} if group else {})
        described = [
            _describe(cells, kinds.get(cells.name), cells.name == target, dialect, note)
            for cells in typed.cells
            if cells.name not in ignored or cells.name in (group, time)
        ]
        converter = Converter(described, dialect, note)
        values = converter.convert(typed.cells, typed.lines)
        converter.finish()
        labeled = values[target].is_not_null()
        _check_enough(target, int(labeled.sum()))
        task, reason = choose_task(values[target].drop_nulls(), goal.task)
        if values[target].drop_nulls().n_unique() == 1:
            note(f"The target {quote(target)} has one value, so there is nothing to learn.")
        if group:
            check_groups(values[group].filter(labeled), note)
        if time:
            check_times(values[time].filter(labeled), typed.filter(labeled))
        columns = {column.name: column for column in converter.columns}
        target_column = columns.pop(target)
        left_out = ({group: "names the groups"} if group else {}) | dict.fromkeys(ignored, IGNORED)
        offered = {name: column for name, column in columns.items() if name not in left_out}
        left_out |= _useless(offered, values.filter(labeled), set(asked), goal.plain)
    # The checks for traps look at ignored columns too.
    unread = [infer_column(typed.cells[n], dialect, _unheard) for n in ignored if n not in columns]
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
        preset=goal.preset,
        group=group,
        time=time,
        unused=[column for name, column in columns.items() if name in left_out] + unread,
    )
    for doubt in table_doubts(training):
        note(doubt)
    return training


def read_quietly(columns: list[ColumnSpec], typed: Batch, dialect: Dialect) -> list[pl.Series]:
    """Read columns that no model needs, and skip any that cannot be read."""
    values: list[pl.Series] = []
    for column in columns:
        with suppress(TableError):
            values.extend(Converter([column], dialect, _unheard).convert(typed.cells, typed.lines))
    return values


def _unheard(note: str) -> None:
    pass


def _find_roles(goal: Goal, typed: Batch) -> tuple[str, str | None, str | None, list[str]]:
    """Return the table's names for the target, the group, the time and the ignored columns."""
    names, ignored = typed.cells.columns, list(dict.fromkeys(find_all(goal.ignore, typed)))
    target = find_column(goal.target, names)
    group, time = (None if x is None else find_column(x, names) for x in (goal.group, goal.time))
    for role, others in (("ignored", ignored), ("the group", [group]), ("the time", [time])):
        if target in others:
            raise TableError(f"{quote(target)} cannot be both the target and {role}.")
    if group and group == time:
        raise TableError(f"{quote(group)} cannot be both the group and the time.")
    return target, group, time, ignored


def find_all(wanted: list[str] | None, typed: Batch) -> list[str]:
    names, found = typed.cells.columns, []
    for name in wanted or []:
        try:
            found.append(find_column(name, names))
        except TableError:
            if "," not in name:
                raise
            found += [find_column(part.strip(), names) for part in name.split(",")]
    return found


def asked_kinds(
    number: list[str] | None, category: list[str] | None, typed: Batch
) -> dict[str, str]:
    kinds = dict.fromkeys(find_all(number, typed), "number")
    for name in find_all(category, typed):
        if kinds.setdefault(name, "category") != "category":
            raise TableError(f"{quote(name)} cannot be both --number and --category.")
    return kinds


def _describe(
    cells: pl.Series, kind: str | None, is_target: bool, dialect: Dialect, note: Note
) -> ColumnSpec:
    column = infer_column(cells, dialect, note, kind)
    # Predictions should be spelled as the labels were: TRUE, not true.
    is_label = is_target and column.kind in (BOOLEAN, TEXT, TIME_OF_DAY, DURATION)
    return infer_column(cells, dialect, note, CATEGORY) if is_label else column


def _check_enough(target: str, rows: int) -> None:
    if rows < 2:
        raise TableError(
            f"The target {quote(target)} has a usable value in {count(rows, 'row')}; "
            "learning needs at least 2."
        )


def _useless(
    columns: dict[str, ColumnSpec], values: pl.DataFrame, asked: set[str], plain: bool
) -> dict[str, str]:
    if plain:  # It cannot read, so to it free text is a category, or an identifier.
        columns = {
            n: replace(c, kind=CATEGORY) if c.kind == TEXT else c for n, c in columns.items()
        }
    reasons = {
        name: why
        for name, column in columns.items()
        if (why := why_useless(column, values[name], vouched_for=name in asked))
    }
    if len(reasons) < len(columns):
        return reasons
    # With nothing else to go on, 1, 2, 3 ... is the x of a curve and not a row number.
    counters = [
        n for n, why in reasons.items() if "identifier" in why and columns[n].kind == "number"
    ]
    if not counters:
        detail = "".join(f" {quote(name)}: {why}." for name, why in list(reasons.items())[:3])
        hint = detail or " If the table has more than one, use --separator."
        raise TableError(f"No column is left to predict from.{hint}")
    return {name: why for name, why in reasons.items() if name not in counters}
