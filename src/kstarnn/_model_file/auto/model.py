"""The whole of an AutoKStar model, in format 3. `legacy.py` converts earlier formats to it."""

from dataclasses import fields
from typing import Any

import numpy as np

from kstarnn._auto.dataset import NO_FOLD
from kstarnn._auto.encoding.encoders import LARGEST, Encoding
from kstarnn._auto.exact_match import ExactMatch
from kstarnn._auto.families import NUMERIC_FAMILIES, Outputs
from kstarnn._auto.features import FeatureMap
from kstarnn._auto.legacy.model import LegacyExactMatch, LegacyModel
from kstarnn._auto.legacy.source import LegacySource
from kstarnn._auto.model import BaseScores, StackedModel, ValidationScores
from kstarnn._auto.predictor import LOCAL_MEAN, SHORT_RANGE_RESIDUAL, TERMS
from kstarnn._auto.source import AutoSource
from kstarnn._auto.stacking import INTERCEPT, Coefficients
from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._model_file.auto import base_models, kernels
from kstarnn._model_file.auto.columns import describe_encoder, restore_encoder, restore_frame
from kstarnn._model_file.auto.legacy import migrate
from kstarnn._model_file.auto.row_levels import describe_row_levels, restore_row_levels
from kstarnn._model_file.fields import HUGE, Fields
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet
from kstarnn._training_set.unique_points import UniquePoints

_TINY = 5e-324


def describe_auto(estimator: Any) -> dict[str, Any]:
    state = fitted_state(estimator)
    assert isinstance(state.source, AutoSource)
    assert state.schema is not None
    model = state.source.model
    residual_process = model.residual_process
    return {
        "frame": state.schema.to_json(),
        "columns": list(map(describe_encoder, model.feature_map.encoding.encoders)),
        "effects": list(map(base_models.describe_effect, model.feature_map.effects)),
        "outputs": _describe_outputs(model),
        "point_features": model.point_features,
        "row_points": model.unique.of_row,
        "row_folds": model.fold_of_row,
        "weight_unit": model.unique.unit,
        "n_fitted_rows": model.n_fitted_rows,
        "ensemble": model.ensemble and base_models.describe_ensemble(model.ensemble),
        "base_scores": model.base_scores and model.base_scores._asdict(),
        "local": kernels.describe_process(model.local),
        "residual_process": residual_process and kernels.describe_process(residual_process),
        "coefficients": model.coefficients,
        "added_coefficients": model.added_coefficients,
        "exact_match": model.exact_match and vars(model.exact_match),
        "row_levels": model.row_levels and describe_row_levels(model.row_levels),
        "validation_scores": model.validation_scores and model.validation_scores._asdict(),
        "legacy": _describe_legacy(model) if isinstance(model, LegacyModel) else None,
    }


def restore_auto(estimator: Any, record: Fields) -> None:
    """Check everything. The search indexes are built when they are first needed."""
    state = fitted_state(estimator)
    if record.version < 3:
        record = migrate(record, state.training)
    encoders = [restore_encoder(one) for one in record.records("columns")]
    if len(encoders) != (n_columns := estimator.n_features_in_):
        record.refuse("columns", f"has {len(encoders)} entries for {n_columns} columns")
    names = getattr(estimator, "feature_names_in_", None)
    schema = restore_frame(record, None if names is None else list(names), encoders)
    model = _restore_model(record, state.training, Encoding(encoders))
    if record.has("legacy"):
        state.restore_auto(schema, LegacySource(_restore_legacy(record.record("legacy"), model)))
    elif not (model.coefficients and model.local.kernels):
        record.refuse("local", "has no kernels or no coefficients")
    else:
        state.restore_auto(schema, AutoSource(model))


def _restore_model(record: Fields, training: TrainingSet, encoding: Encoding) -> StackedModel:
    outputs = _restore_outputs(record.record("outputs"), training)
    n_scores = outputs.n_scores
    effects = [
        base_models.restore_effect(one, encoding, n_scores) for one in record.records("effects")
    ]
    feature_map = FeatureMap(encoding, effects)
    n_features = feature_map.n_features
    features = record.array("point_features", np.float64, (None, n_features), -LARGEST, LARGEST)

    # Which terms the stacking equation may have depends on the parts that are there.
    terms = {INTERCEPT, LOCAL_MEAN}
    ensemble = base_scores = residual_process = None
    if record.has("ensemble"):
        ensemble = base_models.restore_ensemble(record.record("ensemble"), n_features, n_scores)
        base_scores = _restore_base_scores(record.record("base_scores"), len(training), n_scores)
        terms = set(TERMS) - {SHORT_RANGE_RESIDUAL}
        if record.has("residual_process"):
            residual_process = kernels.restore_process(record.record("residual_process"), features)
            if not residual_process.kernels:
                record.refuse("residual_process", "has no kernels")
            terms = set(TERMS)
    added = None
    if record.has("added_coefficients"):
        added = _restore_coefficients(record, "added_coefficients", terms, n_scores) or None

    exact_match = None
    if record.has("exact_match"):
        exact_match = _restore_exact_match(record.record("exact_match"), len(training), n_features)
    return StackedModel(
        feature_map=feature_map,
        outputs=outputs,
        unique=_restore_points(record, training, len(features)),
        point_features=features,
        fold_of_row=record.array("row_folds", np.int8, (len(training),), NO_FOLD),
        n_fitted_rows=record.integer("n_fitted_rows", 1, len(training)),
        ensemble=ensemble,
        base_scores=base_scores,
        local=kernels.restore_process(record.record("local"), features),
        residual_process=residual_process,
        coefficients=_restore_coefficients(record, "coefficients", terms, n_scores),
        added_coefficients=added,
        exact_match=exact_match,
        row_levels=restore_row_levels(record, len(training), len(encoding.encoders)),
        validation_scores=_restore_validation_scores(record, len(training), n_scores),
    )


def _describe_outputs(model: StackedModel) -> dict[str, Any]:
    if isinstance(model.training.coding, ClassCoding):
        return {"classes": model.outputs.columns.astype(np.int64)}
    families = model.outputs.families
    return {
        "loss": families[0].name,
        "center": np.array([vars(family)["center"] for family in families]),
        "scale": np.array([vars(family)["scale"] for family in families]),
    }


def _restore_outputs(record: Fields, training: TrainingSet) -> Outputs:
    if isinstance(training.coding, ClassCoding):
        columns = record.array("classes", np.int64, (None,), 0, training.width - 1)
        outputs = Outputs.of_classes(columns, training.coding)
        if (np.diff(columns) <= 0).any() or not all(len(one.columns) for one in outputs.families):
            record.refuse("classes", "does not list some classes of each output, in order")
        return outputs
    family = NUMERIC_FAMILIES[record.choice("loss", NUMERIC_FAMILIES)]
    centers = record.array("center", np.float64, (training.width,)).tolist()
    scales = record.array("scale", np.float64, (training.width,), _TINY).tolist()
    columns = np.arange(training.width)[:, None]
    return Outputs(list(map(family, columns, centers, scales)))


def _restore_points(record: Fields, training: TrainingSet, count: int) -> UniquePoints:
    of_row = record.array("row_points", np.int64, (len(training),), 0, count - 1)
    unique = UniquePoints(of_row, training, record.number("weight_unit", _TINY))
    if not np.bincount(of_row, minlength=count).all():
        record.refuse("row_points", "leaves a point without a row")
    labels = None if training.groups is None else unique.labels
    if labels is not None and (labels[of_row] != training.groups).any():
        record.refuse("row_points", "puts two groups at one point")
    return unique


def _restore_base_scores(record: Fields, n_rows: int, n_scores: int) -> BaseScores:
    values = record.array("values", [np.float32, np.float64], (n_rows, None, n_scores), -HUGE, HUGE)
    return BaseScores(values, record.integer("first_final_fold", 0, values.shape[1] - 1))


def _restore_validation_scores(
    record: Fields, n_rows: int, n_scores: int
) -> ValidationScores | None:
    if not record.has("validation_scores"):
        return None
    stored = record.record("validation_scores")
    rows = stored.array("rows", np.int64, (None,), 0, n_rows - 1)
    return ValidationScores(rows, stored.array("values", np.float64, (len(rows), n_scores)))


def _restore_coefficients(
    record: Fields, name: str, allowed: set[str], n_scores: int
) -> Coefficients:
    stored = record.record(name)
    if unknown := sorted(set(stored.fields) - allowed):
        stored.refuse(unknown[0], "is not a term of this model")
    return {
        term: stored.array(term, np.float64, (n_scores,), -HUGE, HUGE) for term in stored.fields
    }


def _restore_exact_match(record: Fields, n_rows: int, n_features: int) -> ExactMatch:
    keys = record.array("row_keys", np.uint64, (n_rows,))
    weight = record.number("weight", 0, 1)
    if not record.has("features"):
        return ExactMatch(keys, weight)
    features = record.array("features", np.int64, (None,), 0, n_features - 1)
    return LegacyExactMatch(keys, weight, features)


def _describe_legacy(model: LegacyModel) -> dict[str, Any]:
    return {
        "ratio": model.ratio,
        "kstar_share": model.kstar_share,
        "score_kernel": model.score_index and kernels.describe_kernel(model.score_index),
    }


def _restore_legacy(record: Fields, model: StackedModel) -> LegacyModel:
    score_index = None
    if record.has("score_kernel") and model.base_scores is not None:
        first_rows = np.unique(model.unique.of_row, return_index=True)[1]
        scores = model.base_scores.of_fold(NO_FOLD, first_rows)
        score_index = kernels.restore_kernel(record.record("score_kernel"), scores)
    if not model.local.kernels and not (score_index and model.coefficients):
        record.refuse("score_kernel", "is missing, and there is no other kernel")
    return LegacyModel(
        **{field.name: getattr(model, field.name) for field in fields(model)},
        ratio=record.number("ratio", 1 / HUGE, HUGE),
        kstar_share=record.number("kstar_share", 0, 1),
        score_index=score_index,
    )
