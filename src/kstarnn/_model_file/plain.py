"""The stored form of a KStarNeighbors or NadarayaWatson model: points, metric and tuning."""

from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._estimators.plain import PlainModel
from kstarnn._model_file.fields import Fields
from kstarnn._model_file.values import decode_value, encode_value, refuse
from kstarnn._neighborhoods.indexed import IndexedRows
from kstarnn._search.contract import Points
from kstarnn._search.metrics import resolve_metric
from kstarnn._weights.checks import check_positive

_FLOATS: list[Any] = [np.float64, np.float32]
# An empty sparse column takes no space in the file, but takes memory in the index. Without a limit,
# a small file could exhaust the memory.
_MAX_SPARSE_COLUMNS = 1 << 26


def describe_plain(model: PlainModel) -> dict[str, Any]:
    state = fitted_state(model)
    indexed = state.indexed
    if not state.parameters_match_fit():
        raise ValueError(
            "This model cannot be saved: its kernel or group_correlation was changed after fit. "
            "Set it back, or fit again."
        )
    fallback = refuse("its metric", "Fit with a named metric, or with metric='precomputed'.")
    return {
        "points": _describe_points(indexed.points),
        "metric": encode_value(indexed.metric.name, fallback),
        "metric_options": encode_value(indexed.metric.options, fallback),
        "other_names": state.column_labels,
        "algorithm": model.algorithm_,
        state.parameter_name: state.parameter_value,
        "tuning_curve": model.tuning_curve_,
    }


def restore_plain(model: PlainModel, record: Fields) -> None:
    """Validate the stored fields, and only then build the index, whose code trusts its input."""
    state = fitted_state(model)
    parameter = state.parameter_name
    value = check_positive(record.number(parameter), parameter)
    shape = (len(state.training), model.n_features_in_)
    allow_nan = record.text("metric") == "nan_euclidean"
    points = _restore_points(record.record("points"), shape, allow_nan=allow_nan)
    options = decode_value(record.fields.get("metric_options"), record)
    metric = resolve_metric(record.text("metric"), 2, options, points)
    metric.check(points, training=True)
    width = points.shape[1]
    # SciPy's compiled metrics do not check the shapes of these options.
    for name, expected_shape in {"V": (width,), "VI": (width, width), "w": (width,)}.items():
        if (
            metric.options.get(name) is not None
            and np.shape(metric.options[name]) != expected_shape
        ):
            record.refuse("metric_options", f"has a {name} that does not fit the columns")
    column_labels = record.texts("other_names") if record.has("other_names") else None
    if column_labels is not None and len(column_labels) != width:
        record.refuse("other_names", "does not fit the number of columns")
    state.label_columns(column_labels)
    model.tuning_curve_ = _restore_curve(record, parameter)
    algorithm = record.text("algorithm")
    indexed = IndexedRows.build(points, state.training, metric, algorithm, model.n_jobs)
    state.restore_source(indexed, value)


def _restore_curve(record: Fields, parameter: str) -> dict[str, np.ndarray] | None:
    if not record.has("tuning_curve"):
        return None
    curve = record.record("tuning_curve")
    shape = curve.array(parameter, np.float64, (None,)).shape
    names = (parameter, "loss", "mean_k")
    return {name: curve.array(name, np.float64, shape, finite=False) for name in names}


def _describe_points(points: Points) -> dict[str, np.ndarray]:
    if isinstance(points, np.ndarray):
        return {"dense": points}
    _check_sparse_width(points.shape[1])
    return {"starts": points.indptr, "columns": points.indices, "values": points.data}


def _check_sparse_width(width: int) -> None:
    if width > _MAX_SPARSE_COLUMNS:
        raise ValueError(
            f"A model file holds at most {_MAX_SPARSE_COLUMNS:,} sparse columns, not {width:,}."
        )


def _restore_points(record: Fields, shape: tuple[int, int], *, allow_nan: bool) -> Points:
    if record.has("dense"):
        return record.array("dense", _FLOATS, shape, finite=not allow_nan)
    _check_sparse_width(shape[1])
    integers: list[Any] = [np.int32, np.int64]
    values = record.array("values", _FLOATS, (None,))
    columns = record.array("columns", integers, values.shape, 0, shape[1] - 1)
    starts = record.array("starts", integers, (shape[0] + 1,), 0, len(values))
    if starts[0] != 0 or starts[-1] != len(values) or (np.diff(starts) < 0).any():
        record.refuse("starts", "does not divide the values into rows")
    return sparse.csr_array((values, columns, starts), shape=shape)
