"""Labels of classes and of groups: checking them, numbering them, and merging new ones in."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from kstarnn._search.appending import append


def code_groups(groups: ArrayLike | None, n_rows: int) -> tuple[Any, Any]:
    """Return the sorted distinct groups and each row's code, or (None, None) without groups."""
    if groups is None:
        return None, None
    given = as_array(groups)
    if given.shape != (n_rows,):
        raise ValueError(
            f"groups has shape {given.shape}, but there are {n_rows} training rows. "
            "Give one group for each row."
        )
    refuse_missing(given, "groups", "Give such a row a group of its own.")
    try:
        labels, codes = np.unique(given, return_inverse=True)
    except TypeError as error:
        raise ValueError("groups mixes text with numbers. Use one type throughout.") from error
    return labels, codes.astype(np.int32)


def as_array(values: Any) -> np.ndarray:
    """Convert to an array in which missing values can still be recognised.

    `np.asarray` alone would turn a NaN among strings into the text "nan", and would drop a mask.
    """
    array = np.asarray(values)
    if isinstance(values, np.ma.MaskedArray) and np.ma.is_masked(values):
        return np.where(values.mask, np.array(None), array)
    is_text = array.dtype.kind in "SU" and not isinstance(values, np.ndarray)
    if is_text and (array == array.dtype.type("nan")).any():
        cells = np.array(values, object)
        return cells if (cells != cells).any() else array
    return array


def refuse_missing(values: np.ndarray, name: str, advice: str) -> None:
    """Raise an error that names the first row with None, NaN, NaT or pandas' NA."""
    if values.dtype == object:
        missing = np.frompyfunc(_is_missing, 1, 1)(values).astype(bool)
    else:
        missing = values != values
    if missing.any():
        row = np.argwhere(np.atleast_1d(missing))[0, 0]
        raise ValueError(f"Input {name} contains NaN or a missing value, at row {row}. {advice}")


def union(old: np.ndarray, new: np.ndarray, name: str) -> np.ndarray:
    """Merge two sorted arrays of distinct labels."""
    if _family(old) != _family(new):
        raise ValueError(
            f"{name} has {_family(new)}, such as {new.tolist()[0]!r}, but had {_family(old)} "
            "in fit. Use one type throughout."
        )
    new = new[~among(old, new)]
    if not len(new):
        return old
    if new[0] > old[-1]:
        return append(old, new)
    wide = old.astype(np.result_type(old, new), copy=False)
    return np.insert(wide, np.searchsorted(old, new), new)


def among(known: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Return whether each of `labels` is in the sorted array `known`."""
    return known[np.minimum(np.searchsorted(known, labels), len(known) - 1)] == labels


def _family(labels: np.ndarray) -> str:
    kind = np.asarray(labels[0]).dtype.kind
    return "numbers" if kind in "biuf" else "text" if kind in "UT" else "other labels"


def _is_missing(value: Any) -> bool:
    same = value == value  # For pandas' NA this is NA, which is not a bool.
    return value is None or not (isinstance(same, bool | np.bool_) and same)
