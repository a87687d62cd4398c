"""Append a batch to a training set. Only a new class or group renumbers the old rows."""

from dataclasses import replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike

from kstarnn._search.appending import append, append_rows
from kstarnn._search.contract import Points
from kstarnn._training_set.coding import ClassCoding, class_weights, label_columns
from kstarnn._training_set.labels import among, code_groups, union
from kstarnn._training_set.rows import FitArguments, TrainingSet
from kstarnn._training_set.times import Times, read_times
from kstarnn._weights.checks import check_row_weights


def grow(
    old: TrainingSet, X: Any, points: Points, given: FitArguments, class_weight: Any
) -> TrainingSet:
    """Return `old` followed by the rows of X, leaving `old` unchanged. `points` is X as numbers."""
    count = points.shape[0]
    given.check_alignment(X)
    if isinstance(old.coding, ClassCoding):
        old = _with_new_classes(old, given)
    added = given.targets(old.coding, count)
    if added.shape[1] != old.width:
        raise ValueError(f"y has {added.shape[1]} outputs, but the model has {old.width}.")
    batch_weights = check_row_weights(given.sample_weight, count, allow_all_zero=True)
    labels, codes = _more_groups(old, given.groups, count)
    weights = _more_weights(old.sample_weights, len(old), batch_weights, count)
    targets = append_rows(old.targets, added)
    names = _more_names(old.names, X, count)
    times = _more_times(old.times, given.times, count)
    hashes = old.row_hashes and old.row_hashes.grown(points)
    new = TrainingSet(old.coding, targets, weights, codes, names, weights, labels, times, hashes)
    return new if class_weight is None else replace(new, weights=_weigh(old, new, class_weight))


def declared_labels(classes: Any) -> list[np.ndarray]:
    """Read `classes=`: the labels of one output, or a list of them for each output."""
    outputs = list(classes)
    if not (outputs and np.ndim(outputs[0])):
        outputs = [outputs]
    return [label_columns(labels)[0] for labels in outputs]


def _with_new_classes(rows: TrainingSet, given: FitArguments) -> TrainingSet:
    coding = rows.coding.including(label_columns(given.y), "y")
    if given.classes is not None:
        coding = coding.including(given.classes, "classes")
    return replace(rows, coding=coding, targets=coding.recode(rows.targets, rows.coding))


def _weigh(old: TrainingSet, new: TrainingSet, class_weight: Any) -> np.ndarray | None:
    """Return the row weights with class weights applied, recomputing only those that change."""
    choices = class_weight if isinstance(class_weight, list) else [class_weight]
    coding, targets, given = new.coding, new.targets, new.sample_weights
    if choices == ["balanced"] and coding.flat:
        # Every weight changes. One pass totals the classes, and another weights the rows.
        totals = targets.T @ (targets.data if given is None else given)
        weights = targets @ class_weights("balanced", coding.classes[0], totals)
        return weights if given is None else np.multiply(weights, given, out=weights)
    if "balanced" in choices:
        return coding.weigh(class_weight, targets, given)
    # `weigh` refuses weights that are all zero, which is allowed in a batch. So one old row of
    # positive weight is passed along with the batch.
    usable = 0 if old.weights is None else next(i for i, w in enumerate(old.weights) if w)
    chosen = np.r_[usable, len(old) : len(new)]
    weights = coding.weigh(class_weight, targets[chosen], None if given is None else given[chosen])
    return _more_weights(old.weights, len(old), weights[1:], len(new) - len(old))


def _more_weights(
    old: np.ndarray | None, n_old: int, new: np.ndarray | None, n_new: int
) -> np.ndarray | None:
    if old is None and new is None:
        return None
    return append(np.ones(n_old) if old is None else old, np.ones(n_new) if new is None else new)


def _more_groups(rows: TrainingSet, groups: ArrayLike | None, count: int) -> tuple[Any, Any]:
    """Return the sorted labels and the codes of the old and the new rows' groups together."""
    _check_given_alike("groups", rows.groups, groups)
    if rows.groups is None or rows.group_labels is None:
        return None, None
    batch_labels, batch_codes = code_groups(groups, count)
    before, codes = rows.group_labels, rows.groups
    labels = union(before, batch_labels, "groups")
    if labels[len(before) - 1] != before[-1]:
        # Some new labels sort before old ones, so the old codes must shift up.
        added = np.searchsorted(before, batch_labels[~among(before, batch_labels)])
        shifts = np.bincount(added, minlength=len(before) + 1)[:-1].cumsum()
        codes = (np.arange(len(before)) + shifts).astype(np.int32).take(codes)
    new_codes = np.searchsorted(labels, batch_labels).astype(np.int32)[batch_codes]
    return labels, append(codes, new_codes)


def _more_times(old: Times | None, given: Any, count: int) -> Times | None:
    _check_given_alike("times", old, given)
    if old is None:
        return None
    return old._replace(values=append(old.values, read_times(given, count, old.schema).values))


def _check_given_alike(name: str, before: object, now: object) -> None:
    if before is None and now is not None:
        raise ValueError(f"The model was fitted without {name}. Pass none, or fit it again.")
    if before is not None and now is None:
        raise ValueError(f"The model was fitted with {name}, so the new rows need {name} too.")


def _more_names(names: Any, X: Any, count: int) -> Any:
    """Append the batch's index labels. Rows that have none are named by their position."""
    if names is None:
        return None
    is_frame = nw.dependencies.is_pandas_like_dataframe(X)
    more: Any = X.index if is_frame else np.arange(len(names), len(names) + count)
    if isinstance(names, np.ndarray):
        more = np.asarray(more)
        return append(names, more if more.dtype.kind == names.dtype.kind else more.astype(object))
    pandas = nw.dependencies.get_pandas()
    more = more if is_frame else pandas.Index(more)
    plain = type(names) in (pandas.Index, pandas.RangeIndex) and isinstance(names.dtype, np.dtype)
    if not plain or names.dtype != more.dtype:
        return names.append(more)
    values = append(names.to_numpy(), more.to_numpy())
    return pandas.Index(values, dtype=names.dtype, name=names.name, copy=False)
