"""What the estimators with a given metric learn: their points, and one setting."""

from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._estimators.plain import PlainModel
from kstarnn._estimators.record import Record
from kstarnn._estimators.training import TrainingSet
from kstarnn._search.contract import Points
from kstarnn._search.metrics import resolve_metric
from kstarnn._solver.checks import check_positive
from kstarnn._store.values import decode_value, encode_value, refuse

_FLOATS: list[Any] = [np.float64, np.float32]


def describe_plain(model: PlainModel) -> dict[str, Any]:
    training, setting = model._training, model._setting
    fallback = refuse("its metric", "Fit with a named metric, or with metric='precomputed'.")
    return {
        "points": _describe_points(training.points),
        "metric": encode_value(training.metric.name, fallback),
        "metric_options": encode_value(training.metric.options, fallback),
        "algorithm": model.algorithm_,
        setting: getattr(model, f"{setting}_"),
        "tuning_curve": model.tuning_curve_,
    }


def restore_plain(model: PlainModel, record: Record) -> None:
    """Check everything, and only then build the index."""
    setting = model._setting
    value = check_positive(record.number(setting), setting)
    points = _restore_points(record.record("points"), (len(model._rows), model.n_features_in_))
    options = decode_value(record.fields.get("metric_options"), record)
    metric = resolve_metric(record.text("metric"), 2, options, points)
    metric.check(points, training=True)
    model.tuning_curve_ = None
    if record.has("tuning_curve"):
        curve = record.record("tuning_curve")
        shape = curve.array(setting, np.float64, (None,)).shape
        names = (setting, "loss", "mean_k")
        model.tuning_curve_ = {n: curve.array(n, np.float64, shape, finite=False) for n in names}
    algorithm = record.text("algorithm")
    model._training = TrainingSet.build(points, model._rows, metric, algorithm, model.n_jobs)
    model._settle(value)


def _describe_points(points: Points) -> dict[str, np.ndarray]:
    if isinstance(points, np.ndarray):
        return {"dense": points}
    return {"starts": points.indptr, "columns": points.indices, "values": points.data}


def _restore_points(record: Record, shape: tuple[int, int]) -> Points:
    if record.has("dense"):
        return record.array("dense", _FLOATS, shape)
    integers: list[Any] = [np.int32, np.int64]
    values = record.array("values", _FLOATS, (None,))
    columns = record.array("columns", integers, values.shape, 0, shape[1] - 1)
    starts = record.array("starts", integers, (shape[0] + 1,), 0, len(values))
    if starts[0] != 0 or starts[-1] != len(values) or (np.diff(starts) < 0).any():
        record.refuse("starts", "does not divide the values into rows")
    return sparse.csr_array((values, columns, starts), shape=shape)
