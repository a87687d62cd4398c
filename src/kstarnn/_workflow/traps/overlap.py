"""Find what a test table has in common with the training table."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._workflow.scores import scores
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.traps.trap import Trap, TrapKind

# Fewer rows than this share cannot move a score.
_LEAST_SHARE = 0.01


def find_overlap(
    training: TrainingTable, test: pl.DataFrame, actual: NDArray[Any], outputs: NDArray[Any]
) -> list[Trap]:
    """Compare the answers for test rows that training has seen with those for the others."""

    def trap(kind: TrapKind, column: str, seen: NDArray[np.bool_]) -> list[Trap]:
        metric, parts = next(iter(scores(actual, outputs))), (seen, ~seen)
        one, other = (scores(actual[p], outputs[p])[metric] if p.any() else np.nan for p in parts)
        facts = {"seen": int(seen.sum()), "rows": len(seen)}
        return [Trap(kind, column, metric, (one, other), facts)]

    names = [*(column.name for column in training.columns), training.target.name]
    known, asked = training.values.filter(training.labeled).select(names), test.select(names)
    repeated = _is_among(asked, known)
    # A few columns with a few values each repeat by chance, even with each column shuffled.
    mixed = pl.DataFrame([values.shuffle(seed) for seed, values in enumerate(known)])
    if repeated.mean() >= _LEAST_SHARE + 3 * _is_among(asked, mixed).mean():
        return trap("repeated_rows", training.target.name, repeated)
    if (group := training.group) and group in test.columns:
        shared = test[group].is_in(training.column(group).unique().to_list())
        if (seen := shared.fill_null(False).to_numpy()).mean() >= _LEAST_SHARE:
            return trap("shared_groups", group, seen)
    return []


def _is_among(rows: pl.DataFrame, others: pl.DataFrame) -> NDArray[np.bool_]:
    return np.isin(rows.hash_rows().to_numpy(), others.hash_rows().to_numpy())
