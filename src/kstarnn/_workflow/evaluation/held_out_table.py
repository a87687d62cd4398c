"""The table of held-out predictions, to which users can apply a measure of their own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from kstarnn._columns.kinds import ColumnSpec
from kstarnn._tables.names import unique_names
from kstarnn._tables.table import Batch
from kstarnn._workflow.evaluation.predictions import SplitPredictions
from kstarnn._workflow.evaluation.splits import EvaluationPlan
from kstarnn._workflow.model import sets_as_text


@dataclass(frozen=True)
class HeldOutTable:
    """The scored rows as typed, in their table's order, and the columns that are added to them."""

    typed: Batch
    added: pl.DataFrame
    as_read: Sequence[ColumnSpec]

    @property
    def frame(self) -> pl.DataFrame:
        return self.typed.cells.hstack(self.added)


def held_out_table(plan: EvaluationPlan, pooled: SplitPredictions, level: int) -> HeldOutTable:
    """Tabulate our model's predictions, with its intervals or sets at confidence number `level`.

    An added column is renamed if the table already has its name.
    """
    typed = plan.scored.typed
    training = plan.splits[0].training
    as_read = plan.scored.as_read or [*training.columns, training.target, *training.unused]
    fold_sizes = [len(split.test) for split in plan.splits]
    columns: dict[str, Any] = {
        "line": typed.lines.cast(pl.Int64),
        "fold": np.repeat(np.arange(1, len(fold_sizes) + 1), fold_sizes),
    }
    outputs = pooled.our_outputs
    regions = pooled.regions[:, level]
    if labels := pooled.scoring.labels:
        names = pl.Series(labels)
        classes = _as_natural_type(names)
        chosen = pooled.scoring.choose(outputs)
        columns |= {
            "actual": classes.gather(pooled.actual),
            "prediction": classes.gather(chosen),
            "probability": outputs[np.arange(len(chosen)), chosen],
            "set": sets_as_text(regions, names),
            **{f"probability_{label}": outputs[:, at] for at, label in enumerate(labels)},
        }
    else:
        columns |= {"actual": pooled.actual, "prediction": outputs}
        columns |= {"lower": regions[:, 0], "upper": regions[:, 1]}
    free_names = unique_names(list(columns), taken=typed.cells.columns)
    added = pl.DataFrame(dict(zip(free_names, columns.values(), strict=True)))
    order = typed.lines.arg_sort()
    return HeldOutTable(Batch(typed.lines[order], typed.cells[order]), added[order], as_read)


def _as_natural_type(labels: pl.Series) -> pl.Series:
    """Return labels as integers or Booleans if that is what they spell, as a frame's column has."""
    if set(labels) <= {"true", "false"}:
        return labels == "true"
    integers = labels.cast(pl.Int64, strict=False)
    return integers if integers.cast(pl.String).eq_missing(labels).all() else labels
