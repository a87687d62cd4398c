"""Append a batch to the training rows. Only a new class or group renumbers the old rows."""

from collections.abc import Callable
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike

from kstarnn._estimators.rows import Rows, code_groups
from kstarnn._estimators.targets import Classes, class_weights, label_columns
from kstarnn._search.appending import append, append_rows
from kstarnn._weights.blocks import Targets

Weigh = Callable[[Targets, np.ndarray | None], np.ndarray | None]
"""From targets and `sample_weight` to row weights."""


def classes_with(coding: Classes, labels: list[np.ndarray], name: str) -> Classes:
    """Return the coding that also has each output's `labels`."""
    if len(labels) != len(coding.classes):
        raise ValueError(
            f"{name} has {len(labels)} outputs, but the model has {len(coding.classes)}."
        )
    pairs = zip(coding.classes, labels, strict=True)
    return Classes(tuple(_union(old, np.unique(new), name) for old, new in pairs))


def declared_labels(classes: Any) -> list[np.ndarray]:
    """Read `classes=`: the labels of one output, or a list of them for each output."""
    outputs = list(classes)
    if not (outputs and np.ndim(outputs[0])):
        outputs = [outputs]
    return [label_columns(labels)[0] for labels in outputs]


def recode(targets: Targets, old: Classes, new: Classes) -> Targets:
    """Return one-hot `targets` under a coding that has more classes."""
    if new.starts[-1] == old.starts[-1]:
        return targets
    columns = zip(new.classes, old.classes, old.to_codes(targets).T, strict=True)
    return new.from_codes(
        np.column_stack([np.searchsorted(now, before)[codes] for now, before, codes in columns])
    )


def extend(
    rows: Rows, targets: Targets, given: np.ndarray | None, groups: ArrayLike | None, X: Any
) -> Rows:
    """Return `rows` and then the batch, weighted by `sample_weight` alone."""
    count = targets.shape[0]
    labels, codes = _more_groups(rows, groups, count)
    weights = _more_weights(rows.sample_weights, len(rows), given, count)
    names = _more_names(rows.names, X, count)
    return Rows(append_rows(rows.targets, targets), weights, codes, names, weights, labels)


def more_class_weights(old: Rows, new: Rows, weigh: Weigh) -> np.ndarray | None:
    """Weigh the added rows, where a class's weight does not depend on the other rows."""
    # One usable old row goes along, since a batch whose weights are all zero is no error.
    usable = 0 if old.weights is None else next(i for i, w in enumerate(old.weights) if w)
    chosen = np.r_[usable, len(old) : len(new)]
    given = None if new.sample_weights is None else new.sample_weights[chosen]
    weights = weigh(new.targets[chosen], given)
    assert weights is not None
    return _more_weights(old.weights, len(old), weights[1:], len(new) - len(old))


def balanced_weights(rows: Rows, coding: Classes) -> np.ndarray:
    """Weigh every row of one output again, in the two passes that it takes at least."""
    given = rows.sample_weights
    totals = rows.targets.T @ (rows.targets.data if given is None else given)
    weights = rows.targets @ class_weights("balanced", coding.classes[0], totals)
    return weights if given is None else np.multiply(weights, given, out=weights)


def _more_weights(
    old: np.ndarray | None, n_old: int, new: np.ndarray | None, n_new: int
) -> np.ndarray | None:
    if old is None and new is None:
        return None
    return append(np.ones(n_old) if old is None else old, np.ones(n_new) if new is None else new)


def _more_groups(rows: Rows, groups: ArrayLike | None, count: int) -> tuple[Any, Any]:
    if rows.groups is None or rows.group_labels is None:
        if groups is not None:
            raise ValueError("The model was fitted without groups. Pass none, or fit it again.")
        return None, None
    if groups is None:
        raise ValueError("The model was fitted with groups, so the new rows need groups too.")
    own_labels, own_codes = code_groups(groups, count)
    before, codes = rows.group_labels, rows.groups
    labels = _union(before, own_labels, "groups")
    if labels[len(before) - 1] != before[-1]:
        added = np.searchsorted(before, own_labels[~_among(before, own_labels)])
        moves = np.bincount(added, minlength=len(before) + 1)[:-1].cumsum()
        codes = (np.arange(len(before)) + moves).astype(np.int32).take(codes)
    return labels, append(codes, np.searchsorted(labels, own_labels).astype(np.int32)[own_codes])


def _more_names(names: Any, X: Any, count: int) -> Any:
    """Rows that come without index labels go by their position."""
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


def _union(old: np.ndarray, new: np.ndarray, name: str) -> np.ndarray:
    """Merge two sorted arrays of distinct labels."""
    if _family(old) != _family(new):
        raise ValueError(
            f"{name} has {_family(new)}, such as {new.tolist()[0]!r}, but had {_family(old)} "
            "in fit. Use one type throughout."
        )
    new = new[~_among(old, new)]
    if not len(new):
        return old
    if new[0] > old[-1]:
        return append(old, new)
    wide = old.astype(np.result_type(old, new), copy=False)
    return np.insert(wide, np.searchsorted(old, new), new)


def _among(known: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return known[np.minimum(np.searchsorted(known, labels), len(known) - 1)] == labels


def _family(labels: np.ndarray) -> str:
    kind = np.asarray(labels[0]).dtype.kind
    return "numbers" if kind in "biuf" else "text" if kind in "UT" else "other labels"
