"""Calibrations, and what holding out the training rows showed."""

from typing import Any

import numpy as np

from kstarnn._estimators.model import Model
from kstarnn._model_file.fields import Fields
from kstarnn._training_set.coding import ClassCoding
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.conformal import Derived, HeldOutSample
from kstarnn._uncertainty.scale import Curve, Power, Scale
from kstarnn._uncertainty.widths import FIRST_FEATURE, SIGNALS, Widths, usable_features

_TINY = float(np.finfo(np.float64).smallest_subnormal)


def describe_uncertainty(model: Model) -> dict[str, Any]:
    calibration, held_out = (model._derived.get(name) for name in ("calibration", "held_out"))
    return {
        "calibration": calibration and _describe_scores(calibration),
        "held_out": held_out and _describe_held_out(held_out),
    }


def restore_uncertainty(model: Model, record: Fields) -> Derived:
    derived = Derived()
    if record.has("held_out"):
        derived["held_out"] = _restore_held_out(model, record.record("held_out"))
    if record.has("calibration"):
        if not isinstance(model._training.coding, ClassCoding) and not derived:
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


def _restore_scores(model: Model, record: Fields, drawn: int | None) -> Calibration:
    """`drawn` is the size of the fair sample of training rows, or None for other rows."""
    weights, coding = (
        record.array("weights", np.float64, (None,), low=_TINY),
        model._training.coding,
    )
    count, codes = len(weights), None
    if count < (1 if drawn is None else drawn):
        record.refuse("weights", "has too few rows")
    if isinstance(coding, ClassCoding):
        shape = (count, len(coding.classes))
        scores = record.array("scores", np.float64, shape, -1, 0)
        codes = record.array("codes", np.int32, shape, low=0)
        if (codes >= np.diff(coding.starts)).any():
            record.refuse("codes", "does not fit the classes")
    else:
        shape = (count, model._training.targets.shape[1])
        scores = record.array("scores", np.float64, shape, finite=False)
        if not (scores >= 0).all():
            record.refuse("scores", "has a value that is out of range")
    groups = record.array("groups", np.int32, (count,), low=0) if record.has("groups") else None
    split = drawn is None
    return Calibration(scores, weights, groups, codes, count if drawn is None else drawn, split)


def _describe_held_out(held_out: HeldOutSample) -> dict[str, Any]:
    return {
        "rows": held_out.rows.astype(np.int64),
        "predictions": held_out.sums,
        "nearest": held_out.nearest,
        **_describe_scores(held_out.calibration),
        "widths": list(map(_describe_widths, held_out.widths)),
    }


def _restore_held_out(model: Model, record: Fields) -> HeldOutSample:
    n_rows, n_columns = model._training.targets.shape
    rows = record.array("rows", np.int64, (None,), 0, n_rows - 1)
    sums = record.array("predictions", np.float64, (len(rows), n_columns))
    nearest = record.array("nearest", np.float64, rows.shape, low=0)
    widths = [_restore_widths(one) for one in record.records("widths")]
    if len(widths) != (0 if isinstance(model._training.coding, ClassCoding) else n_columns):
        record.refuse("widths", "does not fit the outputs")
    return HeldOutSample(rows, sums, nearest, _restore_scores(model, record, len(rows)), widths)


def check_curves(model: Model) -> None:
    """Refuse a curve along a feature that the finished model does not have."""
    held_out = model._derived.get("held_out")
    used = [at for one in (held_out.widths if held_out else []) for at in one.scale.curves]
    features = usable_features(model._source.find_held_out(np.arange(1)).features, 1)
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


def _restore_widths(record: Fields) -> Widths:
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


def _restore_curve(record: Fields) -> Curve:
    knots = record.array("knots", np.float64, (None,))
    if not len(knots) or (knots[1:] <= knots[:-1]).any():
        record.refuse("knots", "does not rise")
    return Curve(knots, record.array("heights", np.float64, knots.shape))
