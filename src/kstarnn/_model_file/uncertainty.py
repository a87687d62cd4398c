"""Calibrations, and what holding out the training rows showed."""

from typing import Any

import numpy as np

from kstarnn._estimators.assessed import Assessed, Rehearsal
from kstarnn._estimators.record import Record
from kstarnn._estimators.targets import Classes
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.intervals import FIRST_FEATURE, SIGNALS, Widths, usable_features
from kstarnn._uncertainty.scale import Curve, Power, Scale

_TINY = float(np.finfo(np.float64).smallest_subnormal)


def describe_uncertainty(model: Assessed) -> dict[str, Any]:
    calibration, rehearsal = (model._derived.get(name) for name in ("calibration", "rehearsal"))
    return {
        "calibration": calibration and _describe_scores(calibration),
        "held_out": rehearsal and _describe_rehearsal(rehearsal),
    }


def restore_uncertainty(model: Assessed, record: Record) -> dict[str, Any]:
    """Return the model's `_derived`."""
    derived: dict[str, Any] = {}
    if record.has("held_out"):
        derived["rehearsal"] = _restore_rehearsal(model, record.record("held_out"))
    if record.has("calibration"):
        if not isinstance(model._coding, Classes) and not derived:
            record.refuse("held_out", "is missing, and the calibration depends on it")
        derived["calibration"] = _restore_scores(model, record.record("calibration"), None)
    return derived


def _describe_scores(calibration: Calibration) -> dict[str, Any]:
    return {
        "scores": calibration.scores,
        "weights": calibration.weights,
        "groups": None if calibration.groups is None else calibration.groups.astype(np.int32),
        "codes": None if calibration.classes is None else calibration.classes.astype(np.int32),
    }


def _restore_scores(model: Assessed, record: Record, drawn: int | None) -> Calibration:
    """`drawn` is the size of the fair sample of training rows, or None for other rows."""
    weights, coding = record.array("weights", np.float64, (None,), low=_TINY), model._coding
    count, codes = len(weights), None
    if count < (1 if drawn is None else drawn):
        record.refuse("weights", "has too few rows")
    if isinstance(coding, Classes):
        shape = (count, len(coding.classes))
        scores = record.array("scores", np.float64, shape, -1, 0)
        codes = record.array("codes", np.int32, shape, low=0)
        if (codes >= np.diff(coding.starts)).any():
            record.refuse("codes", "does not fit the classes")
    else:
        shape = (count, model._rows.targets.shape[1])
        scores = record.array("scores", np.float64, shape, finite=False)
        if not (scores >= 0).all():
            record.refuse("scores", "has a value that is out of range")
    groups = record.array("groups", np.int32, (count,), low=0) if record.has("groups") else None
    split = drawn is None
    return Calibration(scores, weights, groups, codes, count if drawn is None else drawn, split)


def _describe_rehearsal(rehearsal: Rehearsal) -> dict[str, Any]:
    return {
        "rows": rehearsal.rows.astype(np.int64),
        "predictions": rehearsal.sums,
        "nearest": rehearsal.nearest,
        **_describe_scores(rehearsal.calibration),
        "widths": list(map(_describe_widths, rehearsal.widths)),
    }


def _restore_rehearsal(model: Assessed, record: Record) -> Rehearsal:
    n_rows, n_columns = model._rows.targets.shape
    rows = record.array("rows", np.int64, (None,), 0, n_rows - 1)
    sums = record.array("predictions", np.float64, (len(rows), n_columns))
    nearest = record.array("nearest", np.float64, rows.shape, low=0)
    widths = [_restore_widths(one) for one in record.records("widths")]
    if len(widths) != (0 if isinstance(model._coding, Classes) else n_columns):
        record.refuse("widths", "does not fit the outputs")
    return Rehearsal(rows, sums, nearest, _restore_scores(model, record, len(rows)), widths)


def check_curves(model: Assessed) -> None:
    """Refuse a curve along a feature that the finished model does not have."""
    rehearsal = model._derived.get("rehearsal")
    used = [at for one in (rehearsal.widths if rehearsal else []) for at in one.scale.curves]
    features = usable_features(model._training_features(np.arange(1)), 1)
    if max(used, default=0) >= FIRST_FEATURE + features.shape[1]:
        raise ValueError("held_out/widths has a curve along a feature that does not exist")


def _describe_widths(widths: Widths) -> dict[str, Any]:
    scale = widths.scale
    return {
        "unit": scale.unit,
        "intercept": scale.intercept,
        "powers": {
            name: {"floor": power.floor, "ceiling": power.ceiling, "exponent": power.exponent}
            for name, power in zip(SIGNALS, scale.powers, strict=True)
        },
        "curves": [{"along": at, **_describe_curve(curve)} for at, curve in scale.curves.items()],
        "correction": _describe_curve(scale.correction),
        "familiar_distance": widths.familiar_distance,
        "target_spread": widths.target_spread,
    }


def _restore_widths(record: Record) -> Widths:
    powers = [
        Power(one.number("floor", _TINY), one.number("ceiling", 0), one.number("exponent", 0))
        for one in map(record.record("powers").record, SIGNALS)
    ]
    curves = {one.integer("along"): _restore_curve(one) for one in record.records("curves")}
    correction = _restore_curve(record.record("correction"))
    scale = Scale(
        record.number("unit", _TINY), record.number("intercept"), powers, curves, correction
    )
    return Widths(scale, record.number("familiar_distance", 0), record.number("target_spread", 0))


def _describe_curve(curve: Curve) -> dict[str, np.ndarray]:
    return {"knots": curve.knots, "heights": curve.heights}


def _restore_curve(record: Record) -> Curve:
    knots = record.array("knots", np.float64, (None,))
    if not len(knots) or (knots[1:] <= knots[:-1]).any():
        record.refuse("knots", "does not rise")
    return Curve(knots, record.array("heights", np.float64, knots.shape))
