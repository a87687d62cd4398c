"""The rows to train on and to score: the folds of cross-validation, or a test table."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import Dialect
from kstarnn._columns.messages import TableError, count, quote, some
from kstarnn._tables.table import Batch, join
from kstarnn._workflow.folds import Fold, StudyDesign, as_codes, as_groups, as_times
from kstarnn._workflow.queries import QueryRows, open_queries
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable
from kstarnn._workflow.understanding import read_quietly

_FEWEST_ROWS = 4


@dataclass(frozen=True)
class TableSplit:
    training: TrainingTable
    test: QueryRows
    is_fold: bool


@dataclass(frozen=True)
class Plan:
    """How a table is scored. `design` is that of the splits' test rows, one split after another."""

    splits: Iterable[TableSplit]
    count: int
    design: StudyDesign
    classes: list[str]
    method: str
    # The values of a test table.
    test: pl.DataFrame | None = None


def plan_test(training: TrainingTable, source: TableSource) -> Plan:
    rows = _read_test(source, training)
    values = rows.values.hstack(_unused_values(rows, training))
    group, time, times = training.group, training.time, None
    groups = as_groups(values[group]) if group and group in values.columns else None
    if time and time in values.columns and not values[time].has_nulls():
        times = as_times(values[time])
        if early := int((times < as_times(training.column(time)).max()).sum()):
            source.note(f"The training table goes on past {count(early, 'row')} of this one.")
    method = f"Scored on {count(len(rows), 'row')} of {source.name}."
    design, classes = StudyDesign(len(rows), groups, times), _class_names(training, rows)
    return Plan([TableSplit(training, rows, is_fold=False)], 1, design, classes, method, values)


def plan_folds(training: TrainingTable, wanted: int) -> Plan:
    design, target = training.design, training.column(training.target.name)
    _check_foldable(training, wanted)
    classes = as_codes(target) if training.task == "classification" else None
    folds = list(design.folds(wanted, classes))
    if not folds:
        raise ValueError("No fold is left with rows to learn from. Use fewer --folds, or --test.")
    tested = np.concatenate([test for _, test in folds])
    method = f"Scored by {len(folds)}-fold cross-validation on {count(len(tested), 'row')}."
    if training.time:
        later = count(len(folds), "later period")
        method = f"Scored on {count(len(tested), 'row')} in {later}, each from the rows before it."
    splits = (_split(training, fold) for fold in folds)
    return Plan(splits, len(folds), design.take(tested), _class_names(training), method)


def _check_foldable(training: TrainingTable, folds: int) -> None:
    size = training.design.size
    if size < _FEWEST_ROWS:
        raise ValueError(f"Cross-validation needs {_FEWEST_ROWS} rows with a target, not {size}.")
    # The first period is only learned from.
    for name, noun, spare in ((training.group, "group", 0), (training.time, "different time", 1)):
        if name and (found := training.column(name).n_unique()) < folds + spare:
            remedy = f"Use --folds {found - spare}" if found - spare > 1 else "Use --test"
            raise ValueError(
                f"{quote(name)} has {count(found, noun)}, and {folds} folds need at least "
                f"{folds + spare}. {remedy}."
            )


def _split(training: TrainingTable, fold: Fold) -> TableSplit:
    labeled, every = training.labeled.arg_true().to_numpy(), np.arange(len(training.labeled))
    train, test = (pl.Series(np.isin(every, labeled[rows])) for rows in fold)
    held_out = QueryRows.from_training(training, test)
    return TableSplit(replace(training, labeled=train), held_out, is_fold=True)


def _unused_values(rows: QueryRows, training: TrainingTable) -> list[pl.Series]:
    columns = [column for column in training.unused if column.name in rows.sources]
    cells = pl.DataFrame({c.name: rows.typed.cells[rows.sources[c.name]] for c in columns})
    return read_quietly(columns, Batch(rows.typed.lines, cells), Dialect())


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
