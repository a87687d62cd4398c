"""How each column is read and encoded."""

from typing import Any

import numpy as np

from kstarnn._auto.encoding.encoders import CategoryEncoder, Encoder, NumberEncoder
from kstarnn._columns.frames.schema import FrameSchema, Reader
from kstarnn._columns.kinds import CATEGORY, DATE, LABELED, NUMBER, TIME_OF_DAY, ColumnSpec
from kstarnn._model_file.fields import HUGE, Fields
from kstarnn._model_file.rows import restore_schema

_STORED_KINDS = {NUMBER: "number", DATE: "time", TIME_OF_DAY: "time of day", CATEGORY: "text"}
_KINDS = {stored: kind for kind, stored in _STORED_KINDS.items()}


def describe_encoder(encoder: Encoder) -> dict[str, Any]:
    if isinstance(encoder, CategoryEncoder):
        return {
            "kind": _STORED_KINDS[CATEGORY],
            "levels": encoder.levels,
            "n_one_hot": encoder.n_one_hot,
            "center": np.array(encoder.center, np.float64),
            "target_encoding": encoder.target_encoding,
        }
    return {
        "kind": _STORED_KINDS[encoder.kind],
        "unit": encoder.unit,
        "fill": encoder.fill,
        "indicates_missing": encoder.indicates_missing,
        "direction": encoder.direction,
        "cycles": np.array(encoder.cycles, np.float64),
        "levels": encoder.levels,
        "target_encoding": encoder.target_encoding,
    }


def restore_encoder(record: Fields) -> Encoder:
    kind = _KINDS[record.choice("kind", tuple(_KINDS))]
    if kind == CATEGORY:
        levels = record.levels("levels")
        n_one_hot = record.integer("n_one_hot", 0, len(levels))
        target_encoding = _restore_target_encoding(record, len(levels))
        return CategoryEncoder(levels, n_one_hot, target_encoding, _restore_center(record))
    values = record.array("levels", np.float64, (None,))
    return NumberEncoder(
        kind,
        record.number("unit", 0),
        record.number("fill"),
        record.flag("indicates_missing"),
        record.array("cycles", np.float64, (None,), 1).tolist(),
        values,
        _restore_target_encoding(record, len(values)),
        record.integer("direction", -1, 1) if record.has("direction") else 0,
    )


def _restore_center(record: Fields) -> tuple[float, ...]:
    if not record.has("center"):
        return ()
    center = record.array("center", np.float64, (None,), -HUGE, HUGE)
    if len(center) not in (0, 2):
        record.refuse("center", "is not a pair of coordinates")
    return tuple(center.tolist())


def _restore_target_encoding(record: Fields, n_levels: int) -> np.ndarray:
    encoding = record.array("target_encoding", np.float64, (n_levels, None), -HUGE, HUGE)
    if encoding.shape[1] and not n_levels:
        record.refuse("target_encoding", "has no levels to encode")
    return encoding


def restore_frame(record: Fields, names: list[str] | None, encoders: list[Encoder]) -> FrameSchema:
    if not record.has("frame"):
        # Format 1 knows of each column only what its encoder does.
        specs = map(_spec_of_encoder, names or map(str, range(len(encoders))), encoders)
        return FrameSchema([*map(Reader, specs)], names is not None)
    schema = restore_schema(record, "frame", len(encoders))
    kinds = [CATEGORY if reader.kind in LABELED else reader.kind for reader in schema.readers]
    if kinds != [CATEGORY if isinstance(one, CategoryEncoder) else one.kind for one in encoders]:
        record.refuse("frame", "does not fit the columns")
    return schema


def _spec_of_encoder(name: str, encoder: Encoder) -> ColumnSpec:
    if isinstance(encoder, NumberEncoder):
        return ColumnSpec(name, encoder.kind, legacy=True)
    levels = tuple(level for level in encoder.levels if level is not None)
    return ColumnSpec(name, CATEGORY, levels=levels, legacy=True)
