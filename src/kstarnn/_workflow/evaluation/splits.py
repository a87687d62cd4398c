"""Split the rows for an evaluation: by cross-validation, or with a separate test table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from kstarnn._columns.cells import as_text
from kstarnn._columns.kinds import Dialect
from kstarnn._columns.messages import TableError, count, quote, some
from kstarnn._tables.names import find_column
from kstarnn._tables.table import Batch, join
from kstarnn._workflow.evaluation.forecasts import SeriesLayout
from kstarnn._workflow.folds import Fold, StudyDesign, as_codes, as_groups, as_times
from kstarnn._workflow.losses import check_support
from kstarnn._workflow.preparation import read_quietly
from kstarnn._workflow.queries import QueryRows, open_queries
from kstarnn._workflow.source import TableSource
from kstarnn._workflow.training import TrainingTable

_MIN_ROWS = 4


@dataclass(frozen=True)
class TableSplit:
    """Rows to train on and rows to test. `is_fold` is true if both come from one table."""

    training: TrainingTable
    test: QueryRows
    is_fold: bool


@dataclass(frozen=True)
class EvaluationPlan:
    """The splits on which a table is scored.

    `scored` holds their test rows, concatenated in the order of the splits, and `design` describes
    those rows. `method` describes the plan in a sentence.
    """

    splits: list[TableSplit]
    scored: QueryRows
    design: StudyDesign
    classes: list[str]
    method: str
    # For a numeric target whose test rows have times, how the rows form series.
    series: SeriesLayout | None

    @property
    def test(self) -> pl.DataFrame | None:
        """The parsed values of the test table, if there is one."""
        return None if self.splits[0].is_fold else self.scored.values


def plan_test(training: TrainingTable, source: TableSource) -> EvaluationPlan:
    """Plan to train on the whole training table, and to test on the table in `source`."""
    rows = _read_test(source, training)
    values = rows.values.hstack(_unused_values(rows, training))
    group = training.group
    time = training.time
    times = None
    groups = as_groups(values[group]) if group and group in values.columns else None
    if time and time in values.columns and not values[time].has_nulls():
        times = as_times(values[time])
        if n_early := int((times < as_times(training.column(time)).max()).sum()):
            source.note(f"The training table has later times than {count(n_early, 'row')} here.")
    method = f"Scored on {count(len(rows), 'row')} of {source.name}."
    design = StudyDesign(len(rows), groups, times)
    classes = _class_names(training, rows)
    rows = replace(rows, values=values)
    split = TableSplit(training, rows, is_fold=False)
    return EvaluationPlan([split], rows, design, classes, method, _series(training, design))


def plan_folds(training: TrainingTable, n_folds: int) -> EvaluationPlan:
    """Plan a cross-validation that respects the table's groups and times."""
    design = training.design
    target = training.column(training.target.name)
    _check_foldable(training, n_folds)
    classes = as_codes(target) if training.task == "classification" else None
    folds = list(design.folds(n_folds, classes))
    if (weights := training.weights) is not None:
        folds = [fold for fold in folds if all(weights[rows].any() for rows in fold)]
    if not folds:
        raise ValueError("No fold is left with rows to learn from. Use fewer --folds, or --test.")
    tested = np.concatenate([test for _, test in folds])
    method = f"Scored by {len(folds)}-fold cross-validation on {count(len(tested), 'row')}."
    if training.time:
        later = count(len(folds), "later period")
        method = f"Scored on {count(len(tested), 'row')} in {later}, each from the rows before it."
    splits = [_split(training, fold) for fold in folds]
    tests = [split.test for split in splits]
    return EvaluationPlan(
        splits,
        _concatenate(tests),
        design.take(tested),
        _class_names(training),
        method,
        _series(training, design),
    )


def segment_columns(
    wanted: Sequence[str], training: TrainingTable, plan: EvaluationPlan
) -> list[pl.Series]:
    """Return the scored rows' values of each column that `--by` names."""
    scored = plan.scored
    training_names = {source: name for name, source in scored.sources.items()}
    columns = {}
    for one in wanted:
        try:
            source = find_column(one, scored.typed.cells.columns)
        except TableError as error:
            table = "the table" if plan.test is None else "the test table"
            raise ValueError(f"--by needs a column of {table}. {error}") from error
        name = training_names.get(source, source)
        if name == training.target.name:
            raise ValueError(
                f"--by cannot be the target, {quote(name)}: even the best model is biased among "
                "rows that are chosen by their outcome. Name another column."
            )
        is_parsed = name in scored.values.columns
        values = scored.values[name] if is_parsed else as_text(scored.typed.cells[source])
        columns[name] = values.alias(name)
    return list(columns.values())


def _series(training: TrainingTable, design: StudyDesign) -> SeriesLayout | None:
    is_series = design.times is not None and training.task == "regression"
    return SeriesLayout.of(training) if is_series else None


def _concatenate(parts: list[QueryRows]) -> QueryRows:
    values = pl.concat([part.values for part in parts])
    return replace(parts[-1], typed=join([part.typed for part in parts]), values=values)


def _check_foldable(training: TrainingTable, folds: int) -> None:
    size = training.design.size
    if size < _MIN_ROWS:
        raise ValueError(f"Cross-validation needs {_MIN_ROWS} rows with a target, not {size}.")
    # Times need one value more than there are folds, since the first period is never tested.
    for name, noun, extra in ((training.group, "group", 0), (training.time, "different time", 1)):
        if name and (n_distinct := training.column(name).n_unique()) < folds + extra:
            remedy = f"Use --folds {n_distinct - extra}" if n_distinct - extra > 1 else "Use --test"
            raise ValueError(
                f"{quote(name)} has {count(n_distinct, noun)}, and {folds} folds need at least "
                f"{folds + extra}. {remedy}."
            )


def _split(training: TrainingTable, fold: Fold) -> TableSplit:
    """Turn a fold's positions among the labelled rows into a training table and test rows."""
    labeled, all_rows = training.labeled.arg_true().to_numpy(), np.arange(len(training.labeled))
    train, test = (pl.Series(np.isin(all_rows, labeled[rows])) for rows in fold)
    held_out = QueryRows.from_training(training, test)
    return TableSplit(replace(training, labeled=train), held_out, is_fold=True)


def _unused_values(rows: QueryRows, training: TrainingTable) -> list[pl.Series]:
    """Parse the test table's columns that are not features, for the leakage checks."""
    columns = [column for column in training.unused if column.name in rows.sources]
    cells = pl.DataFrame({c.name: rows.typed.cells[rows.sources[c.name]] for c in columns})
    return read_quietly(columns, Batch(rows.typed.lines, cells), Dialect())


def _class_names(training: TrainingTable, *others: QueryRows) -> list[str]:
    """Return the sorted class labels of all the rows, or an empty list for regression."""
    if training.task == "regression":
        return []
    frames = [training.values, *(rows.values for rows in others)]
    labels = pl.concat([as_text(frame[training.target.name]) for frame in frames])
    return labels.drop_nulls().unique().sort().to_list()


def _read_test(source: TableSource, training: TrainingTable) -> QueryRows:
    """Read the test table, and return those of its rows that have a target."""
    target = training.target
    with open_queries(source, training.schema, with_target=True) as batches:
        rows = _concatenate(list(batches))
        values = rows.values
        known = values[target.name].is_not_null()
        if not known.any():
            raise TableError(f"No row has a usable value of {quote(target.name)} to score against.")
        if not known.all():
            source.note(f"Not scoring {count(int((~known).sum()), 'row')} with no target.")
        if target.kind == "category":
            _check_labels(values[target.name].drop_nulls(), target.levels, source)
        if training.exposure:
            known = _with_exposure(known, values[training.exposure.name], source)
        scored = replace(rows, typed=rows.typed.filter(known), values=values.filter(known))
        if (weights := scored.numbers(training.weight)) is not None and not weights.any():
            raise TableError("Every row with a target has a weight of 0, so none can be scored.")
        if training.loss:
            check_support(scored.values[target.name], scored.typed, training.loss)
    return scored


def _with_exposure(known: pl.Series, exposures: pl.Series, source: TableSource) -> pl.Series:
    """Leave out the rows with no exposure, for which every model predicts 0."""
    scored = known & (exposures > 0)
    if not scored.any():
        raise TableError(f"No row with a target has {quote(exposures.name)} above 0.")
    if n_left_out := int((known & ~scored).sum()):
        source.note(f"Not scoring {count(n_left_out, 'row')} with no exposure.")
    return scored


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
