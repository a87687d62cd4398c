"""Storing and restoring a fitted KStarImputer.

Encoded coordinates, completed rows and search indexes are not stored, but rebuilt on first use.
The stored keys are part of the file format, and some differ from the names in the code:
`spellings` holds the cell formats, `panels` the Gaussians, `rules` the columns' models, and
`shares` their coefficients.
"""

from typing import Any

import numpy as np

from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import LABELED, NUMBER
from kstarnn._imputation.cell_formats import CellFormat
from kstarnn._imputation.estimator import KStarImputer, role_of
from kstarnn._imputation.filler import ColumnModel, Filler
from kstarnn._imputation.gaussian import Gaussian
from kstarnn._imputation.metric_learning import FittedParameters
from kstarnn._model_file.fields import Fields
from kstarnn._model_file.values import decode_value, encode_value

_MAX_MAGNITUDE = 1e15  # No fit to standardised coordinates gives a larger parameter.


def describe_imputer(model: KStarImputer) -> dict[str, Any]:
    filler = model._filler
    all_columns = range(len(filler.roles))
    # Every column is fitted now, so that the file gives the same answers under a later release.
    filler.fit_columns(all_columns, model.n_jobs)
    # Models over the same columns share one Gaussian, which is stored once.
    gaussians = {fitted.columns: fitted.gaussian for _, fitted in sorted(filler.models.items())}
    positions = {columns: position for position, columns in enumerate(gaussians)}
    return {
        "names": model._names,
        "had_gaps": model._had_gaps,
        "kept": np.array(model._kept, np.int64),
        "frame": model._schema.to_json(),
        "spellings": list(map(_describe_format, model._spellings)),
        "values": filler.values,
        "panels": [
            {"columns": np.array(columns, np.int64), "mean": mean, "precision": precision}
            for columns, (mean, precision) in gaussians.items()
        ],
        "rules": [
            fitted and _describe_parameters(fitted.parameters, positions[fitted.columns])
            for fitted in map(filler.models.get, all_columns)
        ],
    }


def _describe_parameters(parameters: FittedParameters, gaussian_position: int) -> dict[str, Any]:
    return {
        "panel": gaussian_position,
        "relevance": parameters.relevance,
        "shares": parameters.coefficients,
    }


def _describe_format(cell_format: CellFormat) -> dict[str, Any]:
    return {
        "kind": cell_format.kind,
        "whole": cell_format.is_integer,
        "code": cell_format.is_code,
        "labels": cell_format.labels,
        "values": cell_format.values,
        "cells": encode_value(list(cell_format.cells), str),
    }


def restore_imputer(model: KStarImputer, record: Fields) -> None:
    n_columns = model.n_features_in_
    model._names = record.texts("names") if record.has("names") else None
    model._had_gaps = record.array("had_gaps", np.bool_, (n_columns,))
    model._kept = _restore_positions(record, "kept", n_columns)
    try:
        model._schema = FrameSchema.from_json(record.fields["frame"])
    except (KeyError, OverflowError, TypeError, ValueError):
        record.refuse("frame", "is not a description of columns")
    formats = list(map(_restore_format, record.records("spellings")))
    kinds = [reader.kind for reader in model._schema.readers]
    if kinds != [cell_format.kind for cell_format in formats] or len(kinds) != len(model._kept):
        record.refuse("frame", "does not fit the columns")
    filler = Filler(_restore_values(record, formats), [*map(role_of, model._schema.specs, formats)])
    filler.models = _restore_column_models(record, filler)
    model._spellings = formats
    model._filler = filler


def _restore_positions(record: Fields, name: str, n_columns: int) -> list[int]:
    positions = record.array(name, np.int64, (None,), 0, n_columns - 1)
    if (np.diff(positions) <= 0).any():
        record.refuse(name, "is not in order")
    return positions.tolist()


def _restore_format(record: Fields) -> CellFormat:
    kind = record.text("kind")
    if kind == NUMBER and not record.has("values"):
        is_code = record.has("code") and record.flag("code")
        return CellFormat(NUMBER, record.flag("whole"), is_code=is_code)
    cells = decode_value(record.items("cells"), record)
    values = record.array("values", np.float64, (max(len(cells), 1),))
    if not cells or (kind in LABELED and len(record.texts("labels")) != len(cells)):
        record.refuse("cells", "does not fit the rest")
    return CellFormat(kind, False, record.texts("labels"), values, cells)


def _restore_values(record: Fields, formats: list[CellFormat]) -> np.ndarray:
    """Read the training rows. Each column must have a value, and each level of a category a row."""
    values = record.array("values", np.float64, (None, len(formats)), finite=False)
    for column, cell_format in zip(values.T, formats, strict=True):
        observed = np.unique(column[~np.isnan(column)])
        expected = np.arange(len(cell_format.labels)) if cell_format.kind in LABELED else observed
        if not (
            len(observed) and np.isfinite(observed).all() and np.array_equal(observed, expected)
        ):
            record.refuse("values", "has a value that is out of range")
    return values


def _restore_column_models(record: Fields, filler: Filler) -> dict[int, ColumnModel]:
    gaussians = [_restore_gaussian(stored, filler) for stored in record.records("panels")]
    if len(record.items("rules")) != len(filler.roles):
        record.refuse("rules", "does not fit the columns")
    models = {}
    for target, stored in enumerate(record.items("rules")):
        if not filler.needs_model(target):
            continue
        fields = Fields(stored, record.arrays, "learned/rules/")
        columns, gaussian = gaussians[fields.integer("panel", 0, len(gaussians) - 1)]
        if target not in columns or len(columns) < 2:
            fields.refuse("panel", "does not fit its column")
        relevance = fields.array("relevance", np.float64, (len(columns) + 1,), 0, _MAX_MAGNITUDE)
        coefficients = fields.array("shares", np.float64, (2,), 0, 1)
        models[target] = ColumnModel(columns, gaussian, FittedParameters(relevance, coefficients))
    return models


def _restore_gaussian(record: Fields, filler: Filler) -> tuple[tuple[int, ...], Gaussian]:
    """Return the columns that a Gaussian covers, and the Gaussian."""
    columns = tuple(_restore_positions(record, "columns", len(filler.roles)))
    width = sum(filler.encoders[column].width for column in columns)
    bounds = (-_MAX_MAGNITUDE, _MAX_MAGNITUDE)
    mean = record.array("mean", np.float64, (width,), *bounds)
    precision = record.array("precision", np.float64, (width, width), *bounds)
    if not width or np.linalg.eigvalsh(precision + precision.T)[0] < 1 / _MAX_MAGNITUDE:
        record.refuse("precision", "is not positive definite")
    return columns, Gaussian(mean, precision)
