"""A parsed training table: its features, its target, and how its rows were collected."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import CATEGORY, ColumnSpec
from kstarnn._columns.messages import count, quote
from kstarnn._model_file.decision import DecisionRule
from kstarnn._model_file.table import Schema
from kstarnn._tables.table import Batch
from kstarnn._workflow.folds import StudyDesign, as_groups, as_times, duplicate_groups

# The reason that `left_out` gives for a column that the user excluded.
IGNORED = "--ignore"


@dataclass(frozen=True)
class TrainingTable:
    """A whole table after parsing, with the role of each column.

    `typed` has the cells as the user wrote them, `values` has the parsed values, and `labeled`
    marks the rows to train on. All three have one row for each row of the table. `columns` are the
    features, `reason` says why `task` was chosen, `left_out` maps each excluded column to the
    reason, and `layout` lists the names of all columns in their original order.
    """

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
    # The columns of `values` that are not features, the target, the weight or the exposure.
    unused: list[ColumnSpec]
    # The column that names the rows.
    id: str | None = None
    # "squared_error", "poisson" or "gamma". It is None for classification.
    loss: str | None = None
    # A table has at most one of these two.
    weight: ColumnSpec | None = None
    exposure: ColumnSpec | None = None
    # 1 for each column in which the prediction, or the probability of the positive class, must
    # not fall, and -1 for each in which it must not rise.
    monotonic: dict[str, int] = field(default_factory=dict)
    decision: DecisionRule = field(default_factory=DecisionRule)
    # A loss that would probably suit the target better than the default that is used.
    suggested_loss: str | None = None

    def column(self, name: str) -> pl.Series:
        """Return a column's values in the rows that have a target."""
        return self.values[name].filter(self.labeled)

    def sample(self, rows: NDArray[np.intp], names: Iterable[str]) -> pl.DataFrame:
        """Return the named columns at the positions `rows`, counted among the labelled rows."""
        return self.values[list(names)][self.labeled.arg_true()[rows]]

    @cached_property
    def design(self) -> StudyDesign:
        """The groups and times of the labelled rows.

        If there are neither, duplicates form groups.
        """
        groups = as_groups(self.column(self.group)) if self.group else None
        times = as_times(self.column(self.time)) if self.time else None
        if not (self.group or self.time):
            features = self.values.select(c.name for c in self.columns).filter(self.labeled)
            groups = duplicate_groups(features, self.response)
        return StudyDesign(int(self.labeled.sum()), groups, times)

    @property
    def weights(self) -> NDArray[np.float64] | None:
        """The weight of each labelled row, if a column gives them."""
        return self.column(self.weight.name).to_numpy() if self.weight else None

    @property
    def exposures(self) -> NDArray[np.float64] | None:
        """The exposure of each labelled row, if a column gives them."""
        return self.column(self.exposure.name).to_numpy() if self.exposure else None

    def fit_arguments(self) -> dict[str, NDArray[Any]]:
        """Return the `groups`, `times` and `sample_weight` to pass to the estimator's `fit`.

        Groups are passed by their labels, unless the user ignored that column, which may be
        private.
        """
        # Groups of duplicate rows are not passed, since the estimator finds those itself.
        arguments = self.design.fit_arguments() if self.group or self.time else {}
        if "groups" in arguments and self.group and self.left_out[self.group] != IGNORED:
            names = self.column(self.group)
            arguments["groups"] = arguments["groups"] if names.has_nulls() else _labels(names)
        if column := self.weight or self.exposure:
            arguments["sample_weight"] = self.column(column.name).to_numpy()
        return arguments

    @property
    def schema(self) -> Schema:
        complete = tuple(values.name for values in self.features if not values.has_nulls())
        return Schema(
            self.columns,
            self.target,
            self.layout,
            self.has_header,
            complete,
            self.group,
            self.time,
            self.id,
            self.weight,
            self.exposure,
        )

    @property
    def features(self) -> pl.DataFrame:
        """The feature columns of the labelled rows."""
        values = self.values.select(column.name for column in self.columns).filter(self.labeled)
        # Without the categorical type, the estimator would read a label such as 12 as a number.
        return values.cast({c.name: pl.Categorical for c in self.columns if c.kind == CATEGORY})

    @property
    def response(self) -> pl.Series:
        """What the estimator is fitted to: the target, or with an exposure, target / exposure."""
        values = self.column(self.target.name)
        return values / self.column(self.exposure.name) if self.exposure else values

    @property
    def y(self) -> NDArray[Any]:
        return self.response.to_numpy() if self.task == "regression" else _labels(self.response)

    def place(self, row: int) -> str:
        """Return a phrase such as "line 5 (A-17)" for a position among the labelled rows."""
        cell = self.typed.slice(self.labeled.arg_true()[row], 1)
        name = as_text(cell.cells[self.id])[0] if self.id else None
        return f"line {cell.lines[0]}" + (f" ({name})" if name else "")

    @property
    def kept_cells(self) -> Batch:
        """The training rows as typed, without the ignored columns, which may be private."""
        ignored = [name for name, reason in self.left_out.items() if reason == IGNORED]
        return Batch(self.typed.lines, self.typed.cells.drop(ignored)).filter(self.labeled)

    def summary(self) -> dict[str, Any]:
        """Return how the table was read, as `--json` prints it."""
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
            "id": self.id,
            "loss": self.loss,
            "suggested_loss": self.suggested_loss,
            "weight": self.weight and self.weight.name,
            "exposure": self.exposure and self.exposure.name,
            "increasing": self._constrained(1),
            "decreasing": self._constrained(-1),
            **asdict(self.decision),
            "columns": [
                {"name": c.name, "kind": c.kind, "missing": features[c.name].null_count()}
                for c in self.columns
            ],
            "left_out": [
                {"name": name, "reason": reason} for name, reason in self.left_out.items()
            ],
        }

    def overview(self) -> list[str]:
        """Return a few sentences that say how the table was read."""
        skipped = len(self.typed) - int(self.labeled.sum())
        header = "" if self.has_header else ", no header"
        size = f"{count(len(self.typed), 'row')}, {count(len(self.layout), 'column')}"
        lines = [
            f"Read {self.source}: {size}{header}.",
            f"Target {quote(self.target.name)}: {self.task}, because {self.reason}.",
        ]
        if skipped:
            lines.append(f"Not learning from {count(skipped, 'row')} with a blank target.")
        for reason in dict.fromkeys(self.left_out.values()):
            names = ", ".join(quote(name) for name, x in self.left_out.items() if x == reason)
            hint = " To use it, add --number or --category." if "identifier" in reason else ""
            lines.append(f"Left out {names} ({reason}).{hint}")
        if self.group:
            groups = count(len(np.unique(self.design.units())), "group")
            lines.append(f"The rows of each {quote(self.group)} are held out together ({groups}).")
        elif self.design.groups is not None:
            n_duplicates = self.design.size - len(np.unique(self.design.groups))
            lines.append(f"{n_duplicates:,} rows are duplicates, held out with their originals.")
        if self.time:
            lines.append(f"Rows are predicted from those with an earlier {quote(self.time)}.")
        return lines + self._model_sentences()

    def _model_sentences(self) -> list[str]:
        """Return a sentence for each choice of loss, threshold and constraint."""
        lines = []
        if self.exposure:
            lines.append(
                f"Learning the rate of {quote(self.target.name)} per {quote(self.exposure.name)}, "
                f"with the {self.loss} loss."
            )
            if self.loss == "squared_error":
                lines.append("Under that loss, ranges are too narrow where the exposure is small.")
        elif self.loss not in (None, "squared_error"):
            lines.append(f"Learning with the {self.loss} loss.")
        elif self.suggested_loss and self.task == "regression":
            is_whole = (self.response == self.response.round()).all()
            are_counts = self.suggested_loss == "poisson" and is_whole
            lines.append(
                f"The target looks like {'counts' if are_counts else 'a skewed amount'}, so "
                f"--loss {self.suggested_loss} may predict it better."
            )
        subject = "The prediction"
        if (positive := self.decision.positive) is not None:
            subject = f"The probability of {quote(positive)}"
            share = np.mean(as_text(self.column(self.target.name)).to_numpy() == positive)
            rule = ""
            if self.decision.threshold is not None:
                threshold = f"{self.decision.threshold:.3g}"
                rule = f" It is predicted where its probability is at least {threshold}."
            lines.append(f"The positive class is {quote(positive)}, in {share:.1%} of rows.{rule}")
        for sign, change in ((1, "falls"), (-1, "rises")):
            if names := self._constrained(sign):
                lines.append(f"{subject} never {change} as {' or '.join(map(quote, names))} rises.")
        return lines

    def _constrained(self, sign: int) -> list[str]:
        return [name for name, constraint in self.monotonic.items() if constraint == sign]


def _labels(values: pl.Series) -> NDArray[Any]:
    labels = as_text(values)
    codes = labels.cast(pl.Int64, strict=False)
    # Integer labels stay integers, for users who load the model in Python.
    return (codes if codes.cast(pl.String).eq_missing(labels).all() else labels).to_numpy()
