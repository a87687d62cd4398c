"""Find test rows, or test groups, that also occur in the training table."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._workflow.folds import code_matrix
from kstarnn._workflow.leakage.problem import Problem, ProblemKind
from kstarnn._workflow.scores import UNWEIGHTED, Scoring, scores
from kstarnn._workflow.training import TrainingTable

# An overlap in a smaller share of the test rows is too small to change a score.
_MIN_SHARE = 0.01


def find_overlap(
    training: TrainingTable,
    test: pl.DataFrame,
    actual: NDArray[Any],
    outputs: NDArray[Any],
    scoring: Scoring = UNWEIGHTED,
) -> list[Problem]:
    """Report any overlap, with the error on the overlapping test rows and on the others."""

    def report(kind: ProblemKind, column: str, seen: NDArray[np.bool_]) -> list[Problem]:
        metric = next(iter(scores(actual, outputs)))
        parts = (seen, ~seen)
        seen_error, unseen_error = (
            scores(actual[p], outputs[p], scoring.take(p))[metric] if p.any() else np.nan
            for p in parts
        )
        facts = {"seen": int(seen.sum()), "rows": len(seen)}
        return [Problem(kind, column, metric, (seen_error, unseen_error), facts)]

    names = [*(column.name for column in training.columns), training.target.name]
    train_rows = training.values.filter(training.labeled).select(names)
    test_rows = test.select(names)
    repeated = _is_among(test_rows, train_rows)
    # Rows of a few discrete columns repeat by chance. Shuffling each training column separately
    # estimates how often, and the real overlap must be well above that.
    shuffled = pl.DataFrame([values.shuffle(seed) for seed, values in enumerate(train_rows)])
    if repeated.mean() >= _MIN_SHARE + 3 * _is_among(test_rows, shuffled).mean():
        return report("repeated_rows", training.target.name, repeated)
    if (group := training.group) and group in test.columns:
        shared = test[group].is_in(training.column(group).unique().to_list())
        if (seen := shared.fill_null(False).to_numpy()).mean() >= _MIN_SHARE:
            return report("shared_groups", group, seen)
    return []


def _is_among(rows: pl.DataFrame, others: pl.DataFrame) -> NDArray[np.bool_]:
    """Return, for each of `rows`, whether `others` has an equal row."""
    from kstarnn._training_set.row_hashes import hash_rows  # Importing this loads Numba.

    hashes = hash_rows(code_matrix(pl.concat([rows, others], how="vertical_relaxed")))
    return np.isin(hashes[: len(rows)], hashes[len(rows) :])
