"""Reading the time of each training row, and the periods that validation in time order uses."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kstarnn._columns.frames.read import Frame
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import DATE, NUMBER
from kstarnn._training_set import folds
from kstarnn._warnings import DataWarning, warn

# A held-out row is predicted from earlier periods. More periods would train on more of the past,
# but would test shorter forecasts.
PERIODS = 5

_warn = partial(warn, category=DataWarning)


class Times(NamedTuple):
    """The time of each training row."""

    # One float64 for each row. Dates are seconds since 1970.
    values: np.ndarray
    # The format in which the times were written, which later batches must follow.
    schema: FrameSchema


def read_times(given: Any, count: int, schema: FrameSchema | None = None) -> Times:
    """Read numbers, dates, or dates as text. Pass the `schema` of any earlier batch."""
    if np.shape(given) != (count,):
        raise ValueError(
            f"times has shape {np.shape(given)}, but there are {count} training rows. "
            "Give one number or date for each row."
        )
    if hasattr(given, "to_frame"):
        frame = Frame(given.to_frame())
    else:
        frame = Frame(np.array(given, object if isinstance(given, list | tuple) else None)[:, None])
    frame.names = ["times"]
    if schema is None:
        schema, (column,) = FrameSchema.learn(frame, _warn)
    else:
        column = schema.readers[0].read(frame, 0, _warn)
    if column.kind not in (NUMBER, DATE):
        description = f"text such as {column.labels[0]!r}" if column.labels else "times of day"
        raise ValueError(
            f"times must be numbers or dates, such as '2024-03-31'; got {description}."
        )
    if (missing := np.isnan(column.values)).any():
        raise ValueError(
            f"times has no number or date at row {missing.argmax()}. Give that row its time, or "
            "drop it."
        )
    return Times(column.values.copy(), schema)


def cut_periods(times: np.ndarray, usable: np.ndarray) -> np.ndarray | None:
    """Return each training row's period, or None if all the usable rows have the same time."""
    periods = folds.cut_periods(times, PERIODS, usable)
    return periods.astype(np.int8) if periods.any() else None
