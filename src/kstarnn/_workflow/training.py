"""A table that is understood: its features, its target, and how its rows were collected."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import CATEGORY, ColumnSpec
from kstarnn._columns.messages import count, quote
from kstarnn._model_file.table import Schema
from kstarnn._tables.table import Batch
from kstarnn._workflow.folds import StudyDesign, as_copies, as_groups, as_times

IGNORED = "--ignore"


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
    # "accurate" or "fast" for AutoKStar, or "plain" for the paper's method.
    preset: str
    group: str | None
    time: str | None
    # The columns of `values` that are neither features nor the target.
    unused: list[ColumnSpec]

    def column(self, name: str) -> pl.Series:
        """Return a column's values in the rows that have a target."""
        return self.values[name].filter(self.labeled)

    def sample(self, rows: NDArray[np.intp], names: Iterable[str]) -> pl.DataFrame:
        """Return some columns in some of the rows that have a target."""
        return self.values[list(names)][self.labeled.arg_true()[rows]]

    @cached_property
    def design(self) -> StudyDesign:
        groups = as_groups(self.column(self.group)) if self.group else None
        times = as_times(self.column(self.time)) if self.time else None
        if not (self.group or self.time):
            features = self.values.select(c.name for c in self.columns).filter(self.labeled)
            groups = as_copies(features, self.column(self.target.name))
        return StudyDesign(int(self.labeled.sum()), groups, times)

    def fit_arguments(self) -> dict[str, NDArray[Any]]:
        """Return the estimator's `groups` and `times`, with groups by name unless it is private."""
        # The estimator finds copies by itself.
        arguments = self.design.fit_arguments() if self.group or self.time else {}
        if "groups" in arguments and self.group and self.left_out[self.group] != IGNORED:
            names = self.column(self.group)
            arguments["groups"] = arguments["groups"] if names.has_nulls() else _labels(names)
        return arguments

    @property
    def schema(self) -> Schema:
        complete = tuple(values.name for values in self.features if not values.has_nulls())
        return Schema(
            self.columns, self.target, self.layout, self.has_header, complete, self.group, self.time
        )

    @property
    def features(self) -> pl.DataFrame:
        """Categories have a type of their own, or the estimator would parse those like 12."""
        values = self.values.select(column.name for column in self.columns).filter(self.labeled)
        return values.cast({c.name: pl.Categorical for c in self.columns if c.kind == CATEGORY})

    @property
    def y(self) -> NDArray[Any]:
        values = self.column(self.target.name)
        return values.to_numpy() if self.task == "regression" else _labels(values)

    @property
    def kept_cells(self) -> Batch:
        """The training rows as typed. A column that the user ignored may be private."""
        ignored = [name for name, why in self.left_out.items() if why == IGNORED]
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
            "group": self.group,
            "time": self.time,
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
        if self.group:
            groups = count(len(np.unique(self.design.units())), "group")
            lines.append(f"The rows of each {quote(self.group)} are held out together ({groups}).")
        elif self.design.groups is not None:
            copies = self.design.size - len(np.unique(self.design.groups))
            lines.append(f"{copies:,} rows are copies of others, and are held out with them.")
        if self.time:
            lines.append(f"Rows are predicted from those with an earlier {quote(self.time)}.")
        return lines


def _labels(values: pl.Series) -> NDArray[Any]:
    labels = as_text(values)
    codes = labels.cast(pl.Int64, strict=False)
    # Whole-number labels stay numbers, for those who open the model in Python.
    return (codes if codes.cast(pl.String).eq_missing(labels).all() else labels).to_numpy()
