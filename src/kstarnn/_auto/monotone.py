"""Monotonic constraints: checking `monotonic_cst` against the table.

A prediction is exactly monotone in a constrained column, because

- its spline in the GAM is monotone, and so is each tree,
- the stacking coefficients are never negative, and the inverse link and clipping are monotone,
- no other feature derives from its value, and
- the local processes and the exact-match lookup do not see it.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np

from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import LABELED
from kstarnn._columns.messages import quote, some
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet


def read_constraints(given: Any, schema: FrameSchema) -> dict[int, int]:
    """Return the direction, 1 or -1, of each constrained column, by its position."""
    if given is None:
        return {}
    n_columns = len(schema.readers)
    if isinstance(given, Mapping):
        pairs = [(_position(key, schema), direction) for key, direction in given.items()]
    elif np.shape(given) == (n_columns,):
        pairs = list(enumerate(np.asarray(given).tolist()))
    else:
        raise ValueError(
            f"monotonic_cst must be a dict from column names to directions, or have a direction "
            f"for each of the {n_columns} columns; got {given!r}."
        )
    for column, direction in pairs:
        name = quote(schema.names[column])
        if direction not in (-1, 0, 1):
            raise ValueError(
                f"monotonic_cst has {direction!r} for column {name}. Give 1 for increasing, -1 "
                "for decreasing, or 0 for no constraint."
            )
        if direction and schema.readers[column].kind in LABELED:
            raise ValueError(
                f"Column {name} holds categories or text, which have no order, so it cannot have "
                "a monotonic constraint. If its levels are ordered, replace them by numbers."
            )
    return {column: int(direction) for column, direction in pairs if direction}


def check_targets(training: TrainingSet) -> None:
    """Refuse targets for which a direction has no single meaning."""
    is_classifier = isinstance(training.coding, ClassCoding)
    n_outputs = len(training.coding.classes) if is_classifier else training.width
    if n_outputs > 1:
        raise ValueError(f"monotonic_cst needs one output, but y has {n_outputs}.")
    if training.width > 2:
        raise ValueError(
            f"monotonic_cst needs a regressor or two classes, but y has {training.width} classes."
        )


def _position(key: Any, schema: FrameSchema) -> int:
    if schema.named and str(key) in schema.names:
        return schema.names.index(str(key))
    if isinstance(key, Integral) and 0 <= int(key) < len(schema.readers):
        return int(key)
    columns = f"The columns are {some(schema.names)}" if schema.named else "X has no column names"
    raise ValueError(f"monotonic_cst names {key!r}, which is not a column. {columns}.")
