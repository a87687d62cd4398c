"""From a user's table to features and a target, with a record of every decision."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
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
from kstarnn._model_file.table import Schema
from kstarnn._tables.names import find_column
from kstarnn._tables.table import Batch
from kstarnn._workflow.roles import choose_task, why_useless
from kstarnn._workflow.source import TableSource

_IGNORED = "--ignore"


@dataclass(frozen=True)
class Goal:
    """What to predict, from what, and how. The options of `kstarnn fit` describe each field."""

    target: str
    task: str | None = None
    ignore: list[str] | None = None
    number: list[str] | None = None
    category: list[str] | None = None
    plain: bool = False


@dataclass(frozen=True)
class TrainingTable:
    """A whole table, understood. `values` and `labeled` have a row for each row of `typed`."""

    source: str
    typed: Batch
    values: pl.DataFrame
    labeled: pl.Series
    columns: list[ColumnSpec]
    target: ColumnSpec
    task: str
    reason: str
    left_out: dict[str, str]
    layout: list[str]
    has_header: bool

    @property
    def schema(self) -> Schema:
        complete = tuple(values.name for values in self.features if not values.has_nulls())
        return Schema(self.columns, self.target, self.layout, self.has_header, complete)

    @property
    def features(self) -> pl.DataFrame:
        """Categories have a type of their own, or the estimator would parse those like 12."""
        values = self.values.select(column.name for column in self.columns).filter(self.labeled)
        return values.cast({c.name: pl.Categorical for c in self.columns if c.kind == CATEGORY})

    @property
    def y(self) -> NDArray[Any]:
        values = self.values[self.target.name].filter(self.labeled)
        if self.task == "regression":
            return values.to_numpy()
        labels = as_text(values)
        codes = labels.cast(pl.Int64, strict=False)
        # Whole-number labels stay numbers, for those who open the model in Python.
        if codes.cast(pl.String).eq_missing(labels).all():
            return codes.to_numpy()
        return labels.to_numpy()

    @property
    def kept_cells(self) -> Batch:
        """The training rows as typed. A column that the user ignored may be private."""
        ignored = [name for name, why in self.left_out.items() if why == _IGNORED]
        return Batch(self.typed.lines, self.typed.cells.drop(ignored)).filter(self.labeled)

    def summary(self) -> dict[str, Any]:
        features = self.features
        return {
            "table": self.source,
            "rows": len(features),
            "rows_without_target": len(self.typed) - len(features),
            "target": self.target.name,
            "task": self.task,
            "task_reason": self.reason,
            "columns": [
                {"name": c.name, "kind": c.kind, "missing": features[c.name].null_count()}
                for c in self.columns
            ],
            "left_out": [{"name": name, "reason": why} for name, why in self.left_out.items()],
        }

    def overview(self) -> list[str]:
        """Say in a few sentences what was understood."""
        skipped = len(self.typed) - int(self.labeled.sum())
        header = "" if self.has_header else ", no header"
        size = f"{count(len(self.typed), 'row')}, {count(self.typed.cells.width, 'column')}"
        lines = [
            f"Read {self.source}: {size}{header}.",
            f"Target {quote(self.target.name)}: {self.task}, because {self.reason}.",
        ]
        if skipped:
            lines.append(f"Not learning from {count(skipped, 'row')} with a blank target.")
        for why in dict.fromkeys(self.left_out.values()):
            names = ", ".join(quote(name) for name, x in self.left_out.items() if x == why)
            hint = " To use it, add --number or --category." if "identifier" in why else ""
            lines.append(f"Left out {names} ({why}).{hint}")
        return lines


def read_training(source: TableSource, goal: Goal) -> TrainingTable:
    with source.open() as (table, request):
        typed = table.gather()
        if not len(typed):
            raise TableError("The table has a header but no rows.")
        target = find_column(goal.target, typed.cells.columns)
        ignored = _find_all(goal.ignore, typed)
        if target in ignored:
            raise TableError(f"{quote(target)} cannot be both the target and ignored.")
        asked = _asked_kinds(goal, typed, target)
        kinds = table.declared | asked
        described = [
            _describe(
                cells, kinds.get(cells.name), cells.name == target, table.dialect, request.note
            )
            for cells in typed.cells
            if cells.name not in ignored
        ]
        converter = Converter(described, table.dialect, request.note)
        values = converter.convert(typed.cells, typed.lines)
        converter.finish()
        labeled = values[target].is_not_null()
        _check_enough(target, int(labeled.sum()))
        task, reason = choose_task(values[target].drop_nulls(), goal.task)
        if values[target].drop_nulls().n_unique() == 1:
            request.note(f"The target {quote(target)} has one value, so there is nothing to learn.")
        columns = {column.name: column for column in converter.columns}
        target_column = columns.pop(target)
        left_out = _useless(columns, values.filter(labeled), set(asked))
    return TrainingTable(
        source=source.name,
        typed=typed,
        values=values,
        labeled=labeled,
        columns=[column for name, column in columns.items() if name not in left_out],
        target=target_column,
        task=task,
        reason=reason,
        left_out=dict.fromkeys(ignored, _IGNORED) | left_out,
        layout=table.names,
        has_header=table.has_header,
    )


def _find_all(wanted: list[str] | None, typed: Batch) -> list[str]:
    names, found = typed.cells.columns, []
    for name in wanted or []:
        try:
            found.append(find_column(name, names))
        except TableError:
            if "," not in name:
                raise
            found += [find_column(part.strip(), names) for part in name.split(",")]
    return found


def _asked_kinds(goal: Goal, typed: Batch, target: str) -> dict[str, str]:
    kinds = dict.fromkeys(_find_all(goal.number, typed), "number")
    for name in _find_all(goal.category, typed):
        if kinds.setdefault(name, "category") != "category":
            raise TableError(f"{quote(name)} cannot be both --number and --category.")
    if goal.task:
        kinds[target] = "number" if goal.task == "regression" else "category"
    return kinds


def _describe(
    cells: pl.Series,
    kind: str | None,
    is_target: bool,
    dialect: Dialect,
    note: Callable[[str], None],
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
    columns: dict[str, ColumnSpec], values: pl.DataFrame, asked: set[str]
) -> dict[str, str]:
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
