"""Find group leakage: a column that identifies subjects, such as patients, with several rows each.

Shuffled folds put rows of one subject on both sides of a split, so the score overstates how well
the model predicts new subjects. Candidate columns are ranked by the intraclass correlation of the
target. For n rows in g groups it is estimated as

    ICC = 1 - (sum of (y_i - mean of y in the group of i)^2 / (n - g)) / var(y).

The best candidates are then tested: the surrogate model must do much worse on folds that keep each
group whole than on shuffled folds.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from kstarnn._columns.identifiers import words_of
from kstarnn._training_set.target_encoding import encode_levels
from kstarnn._workflow.folds import Positions, StudyDesign, as_groups, dense_codes
from kstarnn._workflow.leakage.problem import Problem
from kstarnn._workflow.leakage.surrogate import MAX_ROWS, N_FOLDS, SurrogateModel, target_matrix
from kstarnn._workflow.training import TrainingTable

_SUBJECT_NAME = re.compile(
    "(subj|subject|patient|participant|person|respondent|customer|client|user|student|employee"
    "|account|household|player|speaker|animal|device|session) ?(id|name|code|number|num|no|nr)?"
)
_ID_NAME = re.compile("(.* )?(id|uuid|identifier)|id .*")
# A column needs this many distinct values to count as groups and not as an ordinary category. The
# threshold is lower if its name suggests a subject or an identifier.
_MIN_VALUES_IF_SUBJECT = 5
_MIN_VALUES_IF_ID = 12
_MIN_VALUES_OTHERWISE = 20
# A column with any other name needs one of two further signs. The first is that the number of
# groups exceeds their mean size by this factor.
_MIN_GROUPS_TO_SIZE_RATIO = 4
# The second is that another column is nearly constant within groups, as a patient's height is: at
# most this share of its variance lies within them.
_MAX_WITHIN_GROUP_VARIANCE = 0.1
# Each candidate that is tested costs two cross-validations of the surrogate model.
_MAX_TESTED = 2
# A sample takes at most this many rows of a group, unless the groups are too few to fill it.
_ROWS_PER_GROUP = 30


def find_group_leakage(training: TrainingTable, columns: list[pl.Series]) -> Problem | None:
    """Test the likeliest of `columns` for group leakage. Each has a value for each training row."""
    candidates = []
    for values in filter(_could_be_groups, columns):
        groups = as_groups(values)
        rows = _sample_groups(groups)
        groups = dense_codes(groups[rows])
        targets = target_matrix(training, rows)
        correlation = _intraclass_correlation(groups, targets)
        has_id_name = _min_distinct_values(values.name) < _MIN_VALUES_OTHERWISE
        # Neighbouring values of a measurement have similar targets, while those of an identifier do
        # not. Such similarity therefore counts against the column.
        if values.dtype.is_numeric() and not has_id_name:
            correlation -= 2 * max(0, _adjacent_group_correlation(groups, targets))
        # This is the standard deviation of the ICC if the groups are unrelated to the target.
        null_deviation = np.sqrt(2 * groups.max() / len(rows) / max(1, len(rows) - groups.max()))
        if correlation > (0 if has_id_name else max(0.02, 2.5 * null_deviation)):
            candidates.append((has_id_name, correlation, values, rows, groups))
    candidates.sort(key=lambda candidate: candidate[:2], reverse=True)
    tested = 0
    for has_id_name, _, values, rows, groups in candidates[: 3 * _MAX_TESTED]:
        surrogate = SurrogateModel.of(training, rows)
        if (
            has_id_name
            or _has_many_small_groups(values)
            or _has_group_level_column(surrogate.without([values.name]), groups)
        ):
            if problem := _compare_splits(surrogate, values, groups):
                return problem
            if (tested := tested + 1) == _MAX_TESTED:
                break
    return None


def find_subjects_behind_leak(training: TrainingTable, values: pl.Series) -> Problem | None:
    """Test whether a column that gives the target away does so by numbering subjects.

    If subjects were numbered in the order of their targets, the column looks like a measurement,
    and `find_group_leakage` passes it over. Ignoring it would not cure the leak, because a column
    that is nearly constant within subjects still identifies them.
    """
    if not _could_be_groups(values):
        return None
    groups = as_groups(values)
    rows = _sample_groups(groups)
    groups = dense_codes(groups[rows])
    others = SurrogateModel.of(training, rows).without([values.name])
    has_id_name = _min_distinct_values(values.name) < _MIN_VALUES_OTHERWISE
    if not (
        has_id_name or any(_is_group_level(groups, column) for column in _measurements(others))
    ):
        return None
    memorizing = replace(others, categories=others.categories | {values.name: groups})
    return _compare_splits(memorizing, values, groups)


def _min_distinct_values(name: str) -> int:
    name = " ".join(words_of(name))
    if _SUBJECT_NAME.fullmatch(name):
        return _MIN_VALUES_IF_SUBJECT
    return _MIN_VALUES_IF_ID if _ID_NAME.fullmatch(name) else _MIN_VALUES_OTHERWISE


def _could_be_groups(values: pl.Series) -> bool:
    """Return whether a column holds labels or integers, of which many repeat and none dominates."""
    present = values.drop_nulls()
    if values.dtype.is_numeric():
        if (present != present.round()).any():
            return False
    elif values.dtype != pl.String:
        return False
    sizes = present.unique_counts().to_numpy()
    return (
        len(sizes) >= _min_distinct_values(values.name)
        and sizes[sizes > 1].sum() >= 0.3 * len(values)
        and sizes.max() <= 0.3 * len(values)
    )


def _has_many_small_groups(values: pl.Series) -> bool:
    return values.n_unique() ** 2 >= _MIN_GROUPS_TO_SIZE_RATIO * len(values)


def _sample_groups(groups: Positions) -> Positions:
    """Sample rows group by group.

    A simple random sample of a large table would have few repeats.
    """
    rng = np.random.default_rng(0)
    sizes = np.bincount(groups)
    rows = rng.permutation(len(groups))
    rows = rows[np.argsort(rng.permutation(len(sizes))[groups[rows]], kind="stable")]
    starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
    rank_in_group = np.arange(len(rows)) - np.repeat(starts, sizes[groups[rows[starts]]])
    return np.sort(rows[rank_in_group < max(_ROWS_PER_GROUP, MAX_ROWS // len(sizes))][:MAX_ROWS])


def _standardized(values: NDArray[Any]) -> NDArray[np.float64]:
    centered = values - values.mean(axis=0)
    centered = centered / (np.abs(centered).max() or 1.0)
    return centered / (np.sqrt(np.square(centered).sum(axis=1).mean()) or 1.0)


def _intraclass_correlation(groups: Positions, values: NDArray[Any]) -> float:
    """Return the ICC: the share of the variance that two rows of one group have in common."""
    values = _standardized(values)
    degrees_of_freedom = len(groups) - groups.max() - 1
    if not (values.any() and degrees_of_freedom):
        return 0.0
    # The values are centred, so their unsmoothed encoding is each group's mean.
    means = encode_levels(groups, groups.max() + 1, values, np.ones(len(groups)), smoothing=0)
    return 1 - float(np.square(values - means[groups]).sum() / degrees_of_freedom)


def _adjacent_group_correlation(groups: Positions, values: NDArray[Any]) -> float:
    """Return the share of variance that rows of consecutive groups have in common."""
    sums = np.column_stack([np.bincount(groups, v) for v in _standardized(values).T])
    sizes = np.bincount(groups)
    products = (sums[1:] * sums[:-1]).sum(axis=1) / (sizes[1:] * sizes[:-1])
    return float(np.average(products, weights=sizes[1:] + sizes[:-1]))


def _measurements(surrogate: SurrogateModel) -> list[NDArray[Any]]:
    """Return the columns that could show groups to be subjects, by being constant within them."""
    # Categories do not count, since an ordinary one is often nested in another, as a city is in a
    # country. Nor do numeric columns with only two values.
    return [codes[:, None] for codes in surrogate.numbers.values() if codes.max() > 2]


def _is_group_level(groups: Positions, column: NDArray[Any]) -> bool:
    return _intraclass_correlation(groups, column) > 1 - _MAX_WITHIN_GROUP_VARIANCE


def _has_group_level_column(surrogate: SurrogateModel, groups: Positions) -> bool:
    """Return whether a numeric column, or the class, is nearly constant within each group."""
    columns = _measurements(surrogate)
    if surrogate.classes is not None and groups.max() >= 3 * surrogate.targets.shape[1]:
        columns.append(surrogate.targets)
    return any(_is_group_level(groups, column) for column in columns)


def _compare_splits(
    surrogate: SurrogateModel, values: pl.Series, groups: Positions
) -> Problem | None:
    """Report a problem if grouped folds give a much larger error than shuffled folds."""
    # A numeric column is kept as a number in both runs, so that a smooth effect, such as that of
    # age, helps both equally.
    memorizing = surrogate.with_categorical(values.name, groups)
    shuffled = memorizing.held_out_errors(
        StudyDesign(len(groups)).folds(N_FOLDS, surrogate.classes)
    )
    grouped = surrogate.held_out_errors(
        StudyDesign(len(groups), groups).folds(N_FOLDS, surrogate.classes), groups
    )
    if not surrogate.is_much_worse(shuffled, grouped, groups):
        return None
    facts = {"values": values.drop_nulls().n_unique(), "rows": len(values)}
    return Problem(
        "subjects", values.name, surrogate.metric, (shuffled.mean(), grouped.mean()), facts
    )
