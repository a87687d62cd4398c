"""A KStarImputer's fitted state. Coordinates, completed rows and indexes are rebuilt from it."""

from typing import Any

import numpy as np

from kstarnn._columns.frames.schema import FrameSchema
from kstarnn._columns.kinds import LABELED, NUMBER
from kstarnn._imputation.estimator import KStarImputer, role_of
from kstarnn._imputation.filler import ColumnRule, Filler
from kstarnn._imputation.gaussian import Gaussian
from kstarnn._imputation.learning import Lesson
from kstarnn._imputation.spelling import Spelling
from kstarnn._model_file.fields import Fields
from kstarnn._model_file.values import decode_value, encode_value

_HUGE = 1e15


def describe_imputer(model: KStarImputer) -> dict[str, Any]:
    filler = model._filler
    filler.learn(range(len(filler.roles)), model.n_jobs)  # So that no later release learns them.
    panels = {rule.columns: rule.gaussian for _, rule in sorted(filler.rules.items())}
    places = {columns: at for at, columns in enumerate(panels)}
    rules = map(filler.rules.get, range(len(filler.roles)))
    return {
        "names": model._names,
        "had_gaps": model._had_gaps,
        "kept": np.array(model._kept, np.int64),
        "frame": model._schema.to_json(),
        "spellings": [_describe_spelling(spelling) for spelling in model._spellings],
        "values": filler.values,
        "panels": [
            {"columns": np.array(columns, np.int64), **gaussian._asdict()}
            for columns, gaussian in panels.items()
        ],
        "rules": [one and {"panel": places[one.columns], **one.lesson._asdict()} for one in rules],
    }


def _describe_spelling(spelling: Spelling) -> dict[str, Any]:
    return {**vars(spelling), "cells": encode_value(list(spelling.cells), str)}


def restore_imputer(model: KStarImputer, record: Fields) -> None:
    width = model.n_features_in_
    model._names = record.texts("names") if record.has("names") else None
    model._had_gaps = record.array("had_gaps", np.bool_, (width,))
    model._kept = _places(record, "kept", width)
    try:
        model._schema = FrameSchema.from_json(record.fields["frame"])
    except (KeyError, OverflowError, TypeError, ValueError):
        record.refuse("frame", "is not a description of columns")
    model._spellings = [_restore_spelling(one) for one in record.records("spellings")]
    kinds = [reader.kind for reader in model._schema.readers]
    if kinds != [one.kind for one in model._spellings] or len(kinds) != len(model._kept):
        record.refuse("frame", "does not fit the columns")
    filler = Filler(_restore_values(record, model._spellings), [*map(role_of, model._schema.specs)])
    filler.rules = _restore_rules(record, filler)
    model._filler = filler


def _places(record: Fields, name: str, width: int) -> list[int]:
    places = record.array(name, np.int64, (None,), 0, width - 1)
    if (np.diff(places) <= 0).any():
        record.refuse(name, "is not in order")
    return places.tolist()


def _restore_spelling(record: Fields) -> Spelling:
    if record.text("kind") == NUMBER and not record.has("values"):
        return Spelling(NUMBER, record.flag("whole"))
    cells = decode_value(record.items("cells"), record)
    values = record.array("values", np.float64, (max(len(cells), 1),))
    if not cells or (record.text("kind") in LABELED and len(record.texts("labels")) != len(cells)):
        record.refuse("cells", "does not fit the rest")
    return Spelling(record.text("kind"), False, record.texts("labels"), values, cells)


def _restore_values(record: Fields, spellings: list[Spelling]) -> np.ndarray:
    values = record.array("values", np.float64, (None, len(spellings)), finite=False)
    for column, spelling in zip(values.T, spellings, strict=True):
        seen = np.unique(column[~np.isnan(column)])
        wanted = np.arange(len(spelling.labels)) if spelling.kind in LABELED else seen
        if not (len(seen) and np.isfinite(seen).all() and np.array_equal(seen, wanted)):
            record.refuse("values", "has a value that is out of range")
    return values


def _restore_rules(record: Fields, filler: Filler) -> dict[int, ColumnRule]:
    panels = [_restore_panel(one, filler) for one in record.records("panels")]
    if len(record.items("rules")) != len(filler.roles):
        record.refuse("rules", "does not fit the columns")
    rules = {}
    for at, stored in enumerate(record.items("rules")):
        if filler.is_informed(at):
            rule = Fields(stored, record.arrays, "learned/rules/")
            columns, gaussian = panels[rule.integer("panel", 0, len(panels) - 1)]
            if at not in columns or len(columns) < 2:
                rule.refuse("panel", "does not fit its column")
            relevance = rule.array("relevance", np.float64, (len(columns) + 1,), 0, _HUGE)
            shares = rule.array("shares", np.float64, (2,), 0, 1)
            rules[at] = ColumnRule(columns, gaussian, Lesson(relevance, shares))
    return rules


def _restore_panel(record: Fields, filler: Filler) -> tuple[tuple[int, ...], Gaussian]:
    columns = tuple(_places(record, "columns", len(filler.roles)))
    width = sum(filler.axes[at].width for at in columns)
    mean = record.array("mean", np.float64, (width,), -_HUGE, _HUGE)
    precision = record.array("precision", np.float64, (width, width), -_HUGE, _HUGE)
    if not width or np.linalg.eigvalsh(precision + precision.T)[0] < 1 / _HUGE:
        record.refuse("precision", "is not positive definite")
    return columns, Gaussian(mean, precision)
