"""The rows to train on and to score: the folds of cross-validation, or a test table."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.messages import TableError, count, quote, some
from kstarnn._tables.table import join
from kstarnn._workflow.queries import QueryRows, open_queries
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable

_FEWEST_ROWS = 4


@dataclass(frozen=True)
class Split:
    training: TrainingTable
    test: QueryRows


def plan_splits(
    training: TrainingTable, test: TableSource | None, folds: int
) -> tuple[Iterable[Split], int, list[str], str]:
    """Return the splits, their number, the classes, and the method in words."""
    if test:
        rows = _read_test(test, training)
        method = f"Scored on {count(len(rows), 'row')} of {test.name}."
        return [Split(training, rows)], 1, _class_names(training, rows), method
    size = int(training.labeled.sum())
    if size < _FEWEST_ROWS:
        raise ValueError(f"Cross-validation needs {_FEWEST_ROWS} rows with a target, not {size}.")
    folds = min(folds, size)
    method = f"Scored by {folds}-fold cross-validation on {count(size, 'row')}."
    return _cross_splits(training, folds), folds, _class_names(training), method


def _cross_splits(training: TrainingTable, folds: int) -> Iterator[Split]:
    """Deal the shuffled rows into folds; class by class, so that each fold gets its share."""
    rows = np.random.default_rng(0).permutation(training.labeled.arg_true().to_numpy())
    if training.task == "classification":
        ranks = training.values[training.target.name].rank("dense").to_numpy()
        rows = rows[np.argsort(ranks[rows], kind="stable")]
    for fold in range(folds):
        held = pl.Series(np.isin(np.arange(len(training.labeled)), rows[fold::folds]))
        rest = replace(training, labeled=training.labeled & ~held)
        yield Split(rest, QueryRows.from_training(training, held))


def _class_names(training: TrainingTable, *others: QueryRows) -> list[str]:
    """List the labels of all the rows. For regression there are none."""
    if training.task == "regression":
        return []
    frames = [training.values, *(rows.values for rows in others)]
    labels = pl.concat([as_text(frame[training.target.name]) for frame in frames])
    return labels.drop_nulls().unique().sort().to_list()


def _read_test(source: TableSource, training: TrainingTable) -> QueryRows:
    """Return the rows that have a target."""
    target = training.target
    with open_queries(source, training.schema, with_target=True) as batches:
        parts = list(batches)
        values = pl.concat([part.values for part in parts])
        known = values[target.name].is_not_null()
        if not known.any():
            raise TableError(f"No row has a usable value of {quote(target.name)} to score against.")
        if not known.all():
            source.note(f"Not scoring {count(int((~known).sum()), 'row')} with no target.")
        if target.kind == "category":
            _check_labels(values[target.name].drop_nulls(), target.levels, source)
    typed = join([part.typed for part in parts])
    return QueryRows(typed.filter(known), values.filter(known), parts[0].sources)


def _check_labels(labels: pl.Series, levels: tuple[str, ...], source: TableSource) -> None:
    known = labels.is_in(levels)
    unknown = some(map(quote, labels.filter(~known).unique().sort()))
    if not known.any():
        raise TableError(
            f"Its labels ({unknown}) are not those of training ({some(map(quote, levels))}). "
            "Spell them alike in both tables."
        )
    if unknown:
        source.note(f"Rows labeled {unknown} count as errors for every model.")
