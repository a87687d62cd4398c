"""Conversion of whole estimators to and from the description in a model file.

A `describe_*` function returns a part of an estimator as nested dicts, lists and arrays. The
matching `restore_*` function validates that part and rebuilds it. This module is also the
estimators' `Serializer`, through `to_content` and `from_content`.
"""

import copy
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.utils.validation import check_is_fitted

from kstarnn import __version__
from kstarnn._auto.estimators import AutoKStarClassifier, AutoKStarRegressor, AutoModel
from kstarnn._auto.source import AutoSource
from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._estimators.kstar import KStarNeighborsClassifier, KStarNeighborsRegressor
from kstarnn._estimators.nadaraya_watson import NadarayaWatsonClassifier, NadarayaWatsonRegressor
from kstarnn._estimators.plain import PlainModel
from kstarnn._imputation.estimator import KStarImputer
from kstarnn._model_file import rows
from kstarnn._model_file.archive import (
    FORMAT,
    VERSION,
    FilePath,
    check_version,
    damaged,
    read_archive,
    write_archive,
)
from kstarnn._model_file.auto.model import describe_auto, restore_auto
from kstarnn._model_file.fields import Fields, pack
from kstarnn._model_file.imputer import describe_imputer, restore_imputer
from kstarnn._model_file.plain import describe_plain, restore_plain
from kstarnn._model_file.uncertainty import check_curves, describe_uncertainty, restore_uncertainty
from kstarnn._model_file.values import decode_value, encode_value, refuse
from kstarnn._runtime.threads import check_n_jobs

_ESTIMATORS: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        AutoKStarClassifier,
        AutoKStarRegressor,
        KStarNeighborsClassifier,
        KStarNeighborsRegressor,
        NadarayaWatsonClassifier,
        NadarayaWatsonRegressor,
        KStarImputer,
    )
}
_EXTRAS = "extras/"
_ADVICE = {
    "extra_models": "This fit did not use them: call set_params(extra_models=None) first.",
    "metric": "Fit with a named metric, or with metric='precomputed'.",
    "missing_values": "Nulls count as missing anyway: call set_params(missing_values=None) first.",
    "random_state": "Predictions do not use it: call set_params(random_state=0) first.",
    "scoring": "Predictions do not use it: call set_params(scoring=None) first.",
}


def write_model(
    model: Any,
    path: FilePath,
    extras: dict[str, Any] | None = None,
    extra_arrays: Mapping[str, np.ndarray] | None = None,
) -> None:
    """Save an estimator, along with any JSON and arrays of the caller's own."""
    arrays: dict[str, np.ndarray] = {}
    description = pack(_describe(model), arrays)
    arrays.update({_EXTRAS + name: array for name, array in (extra_arrays or {}).items()})
    write_archive(path, {**description, "extras": extras or {}}, arrays)


def read_model(path: FilePath) -> tuple[Any, dict[str, Any], dict[str, np.ndarray]]:
    """Return the estimator, the extras and the extra arrays. The caller validates the extras."""
    return _read(*read_archive(path), path)


def to_content(model: Any) -> tuple[str, dict[str, np.ndarray]]:
    """Return the JSON text and the arrays that a model file would hold.

    Parameters that may be arbitrary objects, and that predictions do not need, are stored as None.
    The caller must store their values itself.
    """
    stripped = copy.copy(model)
    arrays: dict[str, np.ndarray] = {}
    for name in {"missing_values", "random_state", "scoring"} & vars(model).keys():
        setattr(stripped, name, None)
    description = pack(_describe(stripped), arrays)
    return json.dumps({"format": FORMAT, "version": VERSION, **description, "extras": {}}), arrays


def from_content(text: str, arrays: dict[str, np.ndarray]) -> Any:
    """Rebuild an estimator from the result of `to_content`."""
    description = json.loads(text)
    name = "The saved model"
    check_version(description, name)
    return _read(description, arrays, name)[0]


def _read(
    description: dict[str, Any], arrays: dict[str, np.ndarray], path: FilePath
) -> tuple[Any, dict[str, Any], dict[str, np.ndarray]]:
    try:
        record = Fields(description, arrays, version=description["version"])
        model = _restore(record)
        extras = record.record("extras").fields
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise damaged(path, str(error).rstrip(".")) from error
    prefixed = {name: array for name, array in arrays.items() if name.startswith(_EXTRAS)}
    return model, extras, {name.removeprefix(_EXTRAS): array for name, array in prefixed.items()}


def _describe(model: Any) -> dict[str, Any]:
    name = type(model).__name__
    if type(model) is not _ESTIMATORS.get(name):
        raise TypeError(
            f"save takes one of kstarnn's own estimators, and then a path; got a {name}. For a "
            "pipeline, a search or a subclass, use joblib or skops."
        )
    check_is_fitted(model)
    source = fitted_state(model).source if isinstance(model, AutoModel) else None
    if isinstance(source, AutoSource) and source.model.feature_map.store is not None:
        raise ValueError(
            "This model cannot be saved: it was fitted with extra_models, which are code, and a "
            "model file holds data alone. Use pickle or joblib, or fit without extra_models."
        )
    names = getattr(model, "feature_names_in_", None)
    return {
        "written_by": __version__,
        "estimator": name,
        "parameters": {
            key: encode_value(value, refuse(key, _ADVICE.get(key, "Fit with a plain value.")))
            for key, value in model.get_params(deep=False).items()
        },
        "columns": {"count": model.n_features_in_, "names": names if names is None else [*names]},
        **_describe_state(model),
    }


def _describe_state(model: Any) -> dict[str, Any]:
    if isinstance(model, KStarImputer):
        return {"learned": describe_imputer(model)}
    state = fitted_state(model)
    return {
        "targets": rows.describe_targets(state.training.coding, state.training.targets),
        "rows": rows.describe_rows(state.training),
        "learned": describe_plain(model) if isinstance(model, PlainModel) else describe_auto(model),
        **describe_uncertainty(state.derived),
    }


def _restore(record: Fields) -> Any:
    model = _ESTIMATORS[record.choice("estimator", _ESTIMATORS)]()
    parameters = record.record("parameters").fields
    if unknown := sorted(set(parameters) - set(model.get_params())):
        raise ValueError(f"{type(model).__name__} has no parameter {unknown[0]!r}")
    model.set_params(**{key: decode_value(value, record) for key, value in parameters.items()})
    check_n_jobs(model.n_jobs)
    _restore_columns(model, record.record("columns"))
    if isinstance(model, KStarImputer):
        restore_imputer(model, record.record("learned"))
    else:
        _restore_predictor(model, record)
    return model


def _restore_predictor(model: Any, record: Fields) -> None:
    restore_targets = rows.restore_classes if is_classifier(model) else rows.restore_numbers
    coding, targets = restore_targets(record.record("targets"))
    training = rows.restore_rows(record.record("rows"), coding, targets)
    state = fitted_state(model)
    state.restore(training, restore_uncertainty(training, record))
    if isinstance(model, PlainModel):
        restore_plain(model, record.record("learned"))
    else:
        restore_auto(model, record.record("learned"))
    check_curves(state.uncertainty)


def _restore_columns(model: Any, record: Fields) -> None:
    model.n_features_in_ = record.integer("count", low=1)
    if record.has("names"):
        if len(record.texts("names")) != model.n_features_in_:
            record.refuse("names", "does not fit the number of columns")
        model.feature_names_in_ = np.array(record.texts("names"), object)
