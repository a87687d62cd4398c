"""How each column is read and encoded."""

from typing import Any

import numpy as np

from kstarnn._auto.encoding.encoders import Categories, Encoder, Numbers
from kstarnn._auto.estimators import AutoModel
from kstarnn._columns.frames.schema import FrameSchema, Reader
from kstarnn._columns.kinds import CATEGORY, DATE, LABELED, NUMBER, TIME_OF_DAY, ColumnSpec
from kstarnn._model_file.fields import HUGE, Fields
from kstarnn._model_file.rows import restore_schema

_STORED_KINDS = {NUMBER: "number", DATE: "time", TIME_OF_DAY: "time of day", CATEGORY: "text"}
_KINDS = {stored: kind for kind, stored in _STORED_KINDS.items()}


def describe_encoder(encoder: Encoder) -> dict[str, Any]:
    if isinstance(encoder, Categories):
        return {
            "kind": _STORED_KINDS[CATEGORY],
            "levels": encoder.levels,
            "indicators": encoder.indicators,
            "codes": encoder.codes,
        }
    return {
        "kind": _STORED_KINDS[encoder.kind],
        "unit": encoder.unit,
        "fill": encoder.fill,
        "flags_missing": encoder.flags_missing,
        "cycles": np.array(encoder.cycles, np.float64),
        "levels": encoder.levels,
        "codes": encoder.codes,
    }


def restore_encoder(record: Fields) -> Encoder:
    kind = _KINDS[record.choice("kind", tuple(_KINDS))]
    if kind != CATEGORY:
        cycles = record.array("cycles", np.float64, (None,), 1).tolist()
        unit, fill = record.number("unit", 0), record.number("fill")
        values, flags = record.array("levels", np.float64, (None,)), record.flag("flags_missing")
        return Numbers(kind, unit, fill, flags, cycles, values, _restore_codes(record, len(values)))
    levels = record.levels("levels")
    indicators = record.integer("indicators", 0, len(levels))
    return Categories(levels, indicators, _restore_codes(record, len(levels)))


def _restore_codes(record: Fields, n_levels: int) -> np.ndarray:
    codes = record.array("codes", np.float64, (n_levels, None), -HUGE, HUGE)
    if codes.shape[1] and not n_levels:
        record.refuse("codes", "has no levels to code")
    return codes


def restore_frame(record: Fields, model: AutoModel, encoders: list[Encoder]) -> FrameSchema:
    if not record.has("frame"):
        # Format 1 knows of each column only what its encoder does.
        names = getattr(model, "feature_names_in_", range(len(encoders)))
        specs = map(_spec_of_encoder, map(str, names), encoders)
        return FrameSchema([*map(Reader, specs)], hasattr(model, "feature_names_in_"))
    schema = restore_schema(record, "frame", len(encoders))
    kinds = [CATEGORY if reader.kind in LABELED else reader.kind for reader in schema.readers]
    if kinds != [CATEGORY if isinstance(one, Categories) else one.kind for one in encoders]:
        record.refuse("frame", "does not fit the columns")
    return schema


def _spec_of_encoder(name: str, encoder: Encoder) -> ColumnSpec:
    if isinstance(encoder, Numbers):
        return ColumnSpec(name, encoder.kind, legacy=True)
    levels = tuple(level for level in encoder.levels if level is not None)
    return ColumnSpec(name, CATEGORY, levels=levels, legacy=True)
