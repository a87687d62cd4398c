"""When each row was seen, and the periods by which hold-outs look forward."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from kstarnn._columns.frames.read import Frame
from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import DATE, NUMBER
from kstarnn._warnings import DataWarning, warn

PERIODS = 5  # More would test shorter forecasts, from more of the past.

_warn = partial(warn, category=DataWarning)


class Times(NamedTuple):
    values: np.ndarray  # float64, for each row. Dates are seconds since 1970.
    schema: FrameSchema  # How they were written, which later batches must follow.


def read_times(given: Any, count: int, schema: FrameSchema | None = None) -> Times:
    """Read numbers, dates or dates as text, by `schema` if there were earlier ones."""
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
        found = f"text such as {column.labels[0]!r}" if column.labels else "times of day"
        raise ValueError(f"times must be numbers or dates, such as '2024-03-31'; got {found}.")
    if (missing := np.isnan(column.values)).any():
        raise ValueError(
            f"times has no number or date at row {missing.argmax()}. Give that row its time, or "
            "drop it."
        )
    return Times(column.values.copy(), schema)


def cut_periods(times: np.ndarray, usable: np.ndarray) -> np.ndarray | None:
    """Number periods of about equal size from 0, with ties whole. A lone one gives None."""
    distinct, counts = np.unique(times[usable], return_counts=True)
    starts = np.arange(1, len(distinct))
    if len(distinct) > PERIODS:
        ranks = len(usable) * np.arange(1, PERIODS) // PERIODS
        starts = np.unique(np.searchsorted(np.cumsum(counts), ranks, "right").clip(1))
    if not len(starts):
        return None
    return np.searchsorted(distinct[starts], times, "right").astype(np.int8)
