"""Parameters and labels as JSON.

A value whose type JSON lacks is stored as an object with one key, which names the type. For
example, (1, 2) becomes {"tuple": [1, 2]}.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from kstarnn._model_file.archive import PLAIN_KINDS
from kstarnn._model_file.fields import Fields

Fallback = Callable[[Any], Any]
"""Called for a value of an unsupported type. It returns a substitute, or raises an error."""


def encode_value(value: Any, fallback: Fallback) -> Any:
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = float(value) if isinstance(value, np.floating) else value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | range):
        return [encode_value(item, fallback) for item in value]
    if isinstance(value, tuple):
        return {"tuple": encode_value(list(value), fallback)}
    if isinstance(value, dict):
        return {"dict": encode_value([list(pair) for pair in value.items()], fallback)}
    if isinstance(value, date) and value == value:  # pandas' NaT is a date too.
        return {"datetime" if isinstance(value, datetime) else "date": value.isoformat()}
    if isinstance(value, time):
        return {"time": value.isoformat()}
    if isinstance(value, timedelta):
        return {"microseconds": value // timedelta(microseconds=1)}
    if isinstance(value, Decimal):
        return {"decimal": str(value)}
    if hasattr(value, "__array__") and (array := np.asarray(value)).dtype.kind in "biuf":
        return {"array": array}
    return fallback(value)


def decode_value(stored: Any, source: Fields) -> Any:
    if isinstance(stored, list):
        return [decode_value(item, source) for item in stored]
    if not isinstance(stored, dict):
        return stored
    tagged = Fields(stored, source.arrays)
    match list(stored):
        case ["float"]:
            return float(tagged.choice("float", ("inf", "-inf", "nan")))
        case ["tuple"]:
            return tuple(decode_value(tagged.items("tuple"), source))
        case ["dict"]:
            return dict(decode_value(tagged.items("dict"), source))
        case ["date"]:
            return date.fromisoformat(tagged.text("date"))
        case ["datetime"]:
            return datetime.fromisoformat(tagged.text("datetime"))
        case ["time"]:
            return time.fromisoformat(tagged.text("time"))
        case ["microseconds"]:
            return timedelta(microseconds=tagged.integer("microseconds", -(2**63)))
        case ["decimal"]:
            with suppress(InvalidOperation):
                return Decimal(tagged.text("decimal"))
        case ["array"]:
            return tagged.any_array("array")
    raise ValueError("a value has an unknown type")


def encode_labels(labels: Any, fallback: Fallback) -> dict[str, Any]:
    """Store the labels of classes, groups or rows."""
    array = np.asarray(labels)
    if array.dtype.kind in PLAIN_KINDS:
        return {"array": array}
    return {"values": [encode_value(label, fallback) for label in array.tolist()]}


def decode_labels(record: Fields, name: str, count: int | None = None) -> np.ndarray:
    stored = record.record(name)
    if stored.has("array"):
        labels = stored.any_array("array")
    else:
        labels = np.fromiter(decode_value(stored.items("values"), record), object)
    if labels.ndim != 1 or not len(labels) or count not in (None, len(labels)):
        record.refuse(name, f"has shape {labels.shape}, which does not fit the rest")
    return labels


def refuse(what: str, advice: str) -> Fallback:
    """Return a fallback that raises an error, for values that must be restored exactly."""

    def fallback(value: Any) -> Any:
        kind = "a function" if callable(value) else f"a {type(value).__name__}"
        raise ValueError(
            f"This model cannot be saved: {what} holds {kind}, and a model file holds data "
            f"alone. {advice}"
        )

    return fallback
