"""What AutoKStar learned, as JSON values and plain arrays, and back again with every check."""

from typing import Any

import numpy as np

from kstarnn._auto.blend import Blend
from kstarnn._auto.encoding.encoders import LARGEST, Categories, Encoder, Encoding, Numbers
from kstarnn._auto.estimators import AutoModel
from kstarnn._auto.kriging.covariance import Covariance
from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.metric.warp import Warp
from kstarnn._auto.view import MOST_KRIGED, Setting
from kstarnn._columns.frames.schema import FrameSchema, Reader
from kstarnn._columns.kinds import CATEGORY, DATE, LABELED, NUMBER, TIME_OF_DAY, ColumnSpec
from kstarnn._model_file.fields import Fields
from kstarnn._model_file.rows import restore_schema
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.sites import Sites

_TINY, _HUGE = 5e-324, 1e30
_STORED_KINDS = {NUMBER: "number", DATE: "time", TIME_OF_DAY: "time of day", CATEGORY: "text"}
_KINDS = {stored: kind for kind, stored in _STORED_KINDS.items()}


def describe_auto(model: AutoModel) -> dict[str, Any]:
    blend = model._source
    return {
        "frame": model._schema.to_json(),
        "columns": [_describe_encoder(encoder) for encoder in model._encoding.encoders],
        "site_features": blend.features,
        "row_sites": blend.sites.of_row,
        "row_folds": blend.folds,
        "weight_unit": blend.sites.unit,
        "views": [_describe_lens(lens) for lens in blend.lenses],
        "shortlist": blend.setting.size,
        "ratio": blend.setting.ratio,
        "kstar_share": blend.setting.kstar_share,
    }


def restore_auto(model: AutoModel, record: Fields) -> None:
    """Check everything, and only then build the indexes."""
    rows, n_columns = model._training, model.n_features_in_
    encoders = [_restore_encoder(one) for one in record.records("columns")]
    if len(encoders) != n_columns:
        record.refuse("columns", f"has {len(encoders)} entries for {n_columns} columns")
    schema, encoding = _restore_schema(record, model, encoders), Encoding(encoders)
    width = encoding.width
    features = record.array("site_features", np.float64, (None, width), -LARGEST, LARGEST)
    lenses = [_restore_lens(one, width) for one in record.records("views")]
    folds = record.array("row_folds", np.int8, (len(rows),), 0, len(lenses) - 1)
    setting = Setting(
        record.integer("shortlist", 1, MOST_KRIGED),
        record.number("ratio", 1 / _HUGE, _HUGE),
        record.number("kstar_share", 0, 1),
    )
    sites = _restore_sites(record, rows, len(features))
    model._schema, model._encoding = schema, encoding
    model._source = Blend.build(features, sites, folds, lenses, setting, model.n_jobs)


def _restore_schema(record: Fields, model: AutoModel, encoders: list[Encoder]) -> FrameSchema:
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


def _restore_sites(record: Fields, rows: TrainingSet, count: int) -> Sites:
    of_row = record.array("row_sites", np.int64, (len(rows),), 0, count - 1)
    sites = Sites(of_row, rows, record.number("weight_unit", _TINY))
    if not np.bincount(of_row, minlength=count).all():
        record.refuse("row_sites", "leaves a site without a row")
    if sites.labels is not None and (sites.labels[of_row] != rows.groups).any():
        record.refuse("row_sites", "puts two groups at one site")
    return sites


def _describe_encoder(encoder: Encoder) -> dict[str, Any]:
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


def _restore_encoder(record: Fields) -> Encoder:
    kind = _KINDS[record.choice("kind", tuple(_KINDS))]
    if kind != CATEGORY:
        cycles = record.array("cycles", np.float64, (None,), 1).tolist()
        unit, fill = record.number("unit", 0), record.number("fill")
        values, flags = record.array("levels", np.float64, (None,)), record.flag("flags_missing")
        return Numbers(kind, unit, fill, flags, cycles, values, _restore_codes(record, len(values)))
    levels = record.items("levels")
    if not all(level is None or isinstance(level, str) for level in levels):
        record.refuse("levels", "is not a list of text")
    indicators = record.integer("indicators", 0, len(levels))
    return Categories(levels, indicators, _restore_codes(record, len(levels)))


def _restore_codes(record: Fields, n_levels: int) -> np.ndarray:
    codes = record.array("codes", np.float64, (n_levels, None), -_HUGE, _HUGE)
    if codes.shape[1] and not n_levels:
        record.refuse("codes", "has no levels to code")
    return codes


def _describe_lens(lens: Lens) -> dict[str, Any]:
    metric, covariance = lens.metric, lens.covariance
    return {
        "knots": metric.knots,
        "rises": metric.rises,
        "mixtures": metric.mixtures,
        "smooth_scales": covariance.smooth_scales,
        "rough_scales": covariance.rough_scales,
        "smooth_share": covariance.smooth_share,
        "noise": covariance.noise,
        "distance_unit": lens.unit,
    }


def _restore_lens(record: Fields, width: int) -> Lens:
    knots = record.array("knots", np.float64, (width, None), -LARGEST, LARGEST)
    if knots.shape[1] < 2 or (np.diff(knots) < 0).any():
        record.refuse("knots", "is not in rising order")
    rises = record.array("rises", np.float64, (width, knots.shape[1] - 1), 0, _HUGE)
    mixtures = record.array("mixtures", np.float64, (width, None), -_HUGE, _HUGE)
    shape = (width + mixtures.shape[1],)
    covariance = Covariance(
        record.array("smooth_scales", np.float64, shape, 1 / _HUGE, _HUGE),
        record.array("rough_scales", np.float64, shape, 0, _HUGE),
        record.number("smooth_share", 0, 1),
        record.number("noise", 0, _HUGE),
    )
    return Lens(Warp(knots, rises, mixtures), covariance, record.number("distance_unit", 1e-100))
