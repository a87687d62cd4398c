"""Validating the arguments of `comparables`."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._training_set.rows import TrainingSet


class Request(NamedTuple):
    size: int
    same: tuple[int, ...]  # Positions of columns, ascending.
    among: np.ndarray | None  # bool, for each training row.
    by_column: bool

    @classmethod
    def read(
        cls,
        size: Any,
        same: Any,
        among: Any,
        by_column: Any,
        schema: FrameSchema,
        training: TrainingSet,
    ) -> "Request":
        if not _is_whole(size) or size < 1:
            raise ValueError(f"size must be a whole number from 1; got {size!r}.")
        if not isinstance(by_column, bool | np.bool_):
            raise ValueError(f"by_column must be True or False; got {by_column!r}.")
        if by_column and not isinstance(training.targets, np.ndarray):
            raise ValueError(
                "by_column divides the adjustment of a numeric target, and a classifier makes "
                "none. Use contributions to see what each column does to a probability."
            )
        if same is None:
            same = []
        elif isinstance(same, str) or not isinstance(same, Iterable):
            same = [same]
        columns = sorted({_position_of(column, schema) for column in same})
        mask = None if among is None else _read_mask(among, training)
        return cls(min(int(size), len(training)), tuple(columns), mask, bool(by_column))


def _is_whole(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def _position_of(column: Any, schema: FrameSchema) -> int:
    n_columns = len(schema.names)
    if _is_whole(column):
        if not -n_columns <= column < n_columns:
            raise ValueError(
                f"same has the position {column}, but the columns are at 0 to {n_columns - 1}."
            )
        return int(column) % n_columns
    if not isinstance(column, str):
        raise ValueError(f"same takes the names or positions of columns; got {column!r}.")
    if not schema.named:
        raise ValueError(
            f"same has the name {column!r}, but the training columns had no names. Give a "
            f"position, from 0 to {n_columns - 1}."
        )
    if column not in schema.names:
        close = get_close_matches(column, schema.names, 1)
        advice = f"Did you mean {close[0]!r}?" if close else "See feature_names_in_."
        raise ValueError(f"same has the name {column!r}, which is not a column of X. {advice}")
    return schema.names.index(column)


def _read_mask(among: Any, training: TrainingSet) -> np.ndarray:
    mask = np.asarray(among)
    if mask.shape != (len(training),):
        raise ValueError(
            f"among must have True or False for each of the {len(training):,} training rows; "
            f"got shape {mask.shape}."
        )
    if mask.dtype != bool and not all(isinstance(cell, bool | np.bool_) for cell in mask):
        raise ValueError(
            "among must hold only True and False, with no missing values, as a comparison such "
            f"as X['year'] > 2020 gives; got values of type {mask.dtype}."
        )
    if training.names is not None and nw.dependencies.is_pandas_like_series(among):
        names = type(among)(0, index=training.names).index
        if not among.index.equals(names) and among.index.isin(names).all() and _is_labeled(among):
            raise ValueError(
                "among has the index of the training rows in another order, and is read by "
                "position. Put it in the order of training, as among.loc[X.index] does."
            )
    return mask.astype(bool)


def _is_labeled(series: Any) -> bool:
    """Whether a series has an index other than the default, which only counts its rows."""
    return not np.array_equal(series.index, np.arange(len(series)))
