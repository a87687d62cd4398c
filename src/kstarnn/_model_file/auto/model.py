"""The whole of an AutoKStar model."""

from typing import Any

import numpy as np

from kstarnn._auto.blend import Blend
from kstarnn._auto.encoding.encoders import LARGEST, Encoding
from kstarnn._auto.estimators import AutoModel
from kstarnn._auto.view import MOST_KRIGED, Setting
from kstarnn._model_file.auto.columns import describe_encoder, restore_encoder, restore_frame
from kstarnn._model_file.auto.lenses import describe_lens, restore_lens
from kstarnn._model_file.auto.steering import describe_steering, restore_steering
from kstarnn._model_file.fields import HUGE, Fields
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints

_TINY = 5e-324


def describe_auto(model: AutoModel) -> dict[str, Any]:
    blend = model._source
    return {
        "frame": model._schema.to_json(),
        "columns": [describe_encoder(encoder) for encoder in model._encoding.encoders],
        "site_features": blend.features,
        "row_sites": blend.unique.of_row,
        "row_folds": blend.folds,
        "weight_unit": blend.unique.unit,
        "views": [describe_lens(lens) for lens in blend.lenses],
        "shortlist": blend.setting.size,
        "ratio": blend.setting.ratio,
        "kstar_share": blend.setting.kstar_share,
        "steering": blend.steering and describe_steering(blend.steering),
    }


def restore_auto(model: AutoModel, record: Fields) -> None:
    """Check everything, and only then build the indexes."""
    rows, n_columns = model._training, model.n_features_in_
    encoders = [restore_encoder(one) for one in record.records("columns")]
    if len(encoders) != n_columns:
        record.refuse("columns", f"has {len(encoders)} entries for {n_columns} columns")
    schema, encoding = restore_frame(record, model, encoders), Encoding(encoders)
    steering, width = None, encoding.width
    if record.has("steering"):
        steering = restore_steering(record.record("steering"), rows, encoding)
        width += len(steering.guide.additive.owners) if steering.guide else 0
    features = record.array("site_features", np.float64, (None, width), -LARGEST, LARGEST)
    lenses = [restore_lens(one, encoding.width, width) for one in record.records("views")]
    if not lenses and not (steering and steering.score_lens and not steering.residual_lens):
        record.refuse("views", "is empty")
    folds = record.array("row_folds", np.int8, (len(rows),), 0, max(len(lenses) - 1, 0))
    setting = Setting(
        record.integer("shortlist", 1, MOST_KRIGED),
        record.number("ratio", 1 / HUGE, HUGE),
        record.number("kstar_share", 0, 1),
    )
    unique = _restore_sites(record, rows, len(features))
    model._schema, model._encoding = schema, encoding
    model._source = Blend.build(features, unique, folds, lenses, setting, steering, model.n_jobs)


def _restore_sites(record: Fields, rows: TrainingSet, count: int) -> UniquePoints:
    of_row = record.array("row_sites", np.int64, (len(rows),), 0, count - 1)
    unique = UniquePoints(of_row, rows, record.number("weight_unit", _TINY))
    if not np.bincount(of_row, minlength=count).all():
        record.refuse("row_sites", "leaves a site without a row")
    labels = None if rows.groups is None else unique.labels
    if labels is not None and (labels[of_row] != rows.groups).any():
        record.refuse("row_sites", "puts two groups at one site")
    return unique
