"""Calibrations, and what holding out the training rows showed."""

from typing import Any

import numpy as np

from kstarnn._model_file.fields import Fields
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.conformal import Conformal, DerivedState, HeldOutSample
from kstarnn._uncertainty.intervals import ASYMMETRIC, CENTERED, STYLES
from kstarnn._uncertainty.residuals.drift import Drift
from kstarnn._uncertainty.residuals.ferns import Ferns
from kstarnn._uncertainty.residuals.limits import NO_LIMITS
from kstarnn._uncertainty.residuals.scale import Curve, Power, Scale
from kstarnn._uncertainty.residuals.shape import OWN_COVARIATES, Shape
from kstarnn._uncertainty.residuals.widths import FIRST_FEATURE, SIGNALS, Widths, usable_features

_TINY = float(np.finfo(np.float64).smallest_subnormal)


def describe_uncertainty(derived: DerivedState) -> dict[str, Any]:
    calibration, held_out = (derived.get(name) for name in ("calibration", "held_out"))
    return {
        "calibration": calibration and _describe_scores(calibration),
        "held_out": held_out and _describe_held_out(held_out),
        "interval_style": derived.get("style"),
        "calibrated_limits": derived.get("limits"),
    }


def restore_uncertainty(training: TrainingSet, record: Fields) -> DerivedState:
    derived = DerivedState()
    if record.version == 1:
        derived["style"] = CENTERED
    elif record.has("interval_style"):
        derived["style"] = record.choice("interval_style", STYLES)
    if record.has("calibrated_limits"):
        derived["limits"] = _restore_ends(record, "calibrated_limits", (training.width, 2))
    if record.has("held_out"):
        derived["held_out"] = _restore_held_out(training, record.record("held_out"))
    if record.has("calibration"):
        if not isinstance(training.coding, ClassCoding) and "held_out" not in derived:
            record.refuse("held_out", "is missing, and the calibration depends on it")
        derived["calibration"] = _restore_scores(training, record.record("calibration"), None)
    return derived


def _describe_scores(calibration: Calibration) -> dict[str, Any]:
    return {
        "scores": calibration.scores,
        "weights": calibration.weights,
        "groups": None if calibration.groups is None else calibration.groups.astype(np.int32),
        "codes": None if calibration.classes is None else calibration.classes.astype(np.int32),
    }


def _restore_scores(training: TrainingSet, record: Fields, drawn: int | None) -> Calibration:
    """`drawn` is the size of the fair sample of training rows, or None for other rows."""
    weights, coding = (
        record.array("weights", np.float64, (None,), low=_TINY),
        training.coding,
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
        shape = (count, training.targets.shape[1])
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
        "shapes": list(map(_describe_shape, held_out.shapes)),
        "limits": held_out.limits,
    }


def _restore_held_out(training: TrainingSet, record: Fields) -> HeldOutSample:
    n_rows, n_columns = training.targets.shape
    rows = record.array("rows", np.int64, (None,), 0, n_rows - 1)
    sums = record.array("predictions", np.float64, (len(rows), n_columns))
    nearest = record.array("nearest", np.float64, rows.shape, low=0)
    widths = [_restore_widths(one) for one in record.records("widths")]
    if len(widths) != (0 if isinstance(training.coding, ClassCoding) else n_columns):
        record.refuse("widths", "does not fit the outputs")
    shapes, limits = [], np.tile(NO_LIMITS, (len(widths), 1))
    if record.version > 1:
        limits = _restore_ends(record, "limits", limits.shape)
        shapes = list(map(_restore_shape, record.records("shapes"), limits))
    calibration = _restore_scores(training, record, len(rows))
    return HeldOutSample(rows, sums, nearest, calibration, widths, shapes, limits)


def _restore_ends(record: Fields, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return pairs of a lower and an upper limit."""
    ends = record.array(name, np.float64, shape, finite=False)
    low, high = ends.T
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        record.refuse(name, "has a value that is out of range")
    return ends


def check_curves(conformal: Conformal) -> None:
    """Refuse widths and shapes that do not fit the finished model."""
    held_out = conformal.derived.get("held_out")
    if not (held_out and held_out.widths):
        return
    count = usable_features(conformal.source.find_held_out(np.arange(1)).features, 1).shape[1]
    if any(at >= FIRST_FEATURE + count for one in held_out.widths for at in one.scale.curves):
        raise ValueError("held_out/widths has a curve along a feature that does not exist")
    if any(one.drift.clock not in (None, *range(count)) for one in held_out.widths):
        raise ValueError("held_out/widths has a clock that does not exist")
    if any((one.ferns.columns >= OWN_COVARIATES + count).any() for one in held_out.shapes):
        raise ValueError("held_out/shapes asks of a feature that does not exist")
    lopsided = getattr(conformal, "style", None) == ASYMMETRIC
    if len(held_out.shapes) != lopsided * len(held_out.widths):
        raise ValueError("held_out/shapes does not fit the outputs")


def _describe_shape(shape: Shape) -> dict[str, Any]:
    return {"edges": shape.edges, "lumps": shape.lumps, "step": shape.step, **shape.ferns._asdict()}


def _restore_shape(record: Fields, limits: np.ndarray) -> Shape:
    edges = record.array("edges", np.float64, (None,))
    if len(edges) < 4 or (edges[1:] < edges[:-1]).any():
        record.refuse("edges", "does not rise")
    columns = record.array("columns", np.int64, (None, None), low=0)
    cuts = record.array("cuts", np.float64, columns.shape, finite=False)
    shape = (max(len(columns), 1), 2 ** min(columns.shape[1], 62), len(edges))
    leaves = record.array("leaves", np.float32, shape, 0, 2)
    if not len(columns) or (np.diff(leaves) < 0).any() or not leaves[..., -1].all():
        record.refuse("leaves", "does not rise")
    lumps = record.array("lumps", np.bool_, (2,)) & np.isfinite(limits)
    return Shape(edges, limits, lumps, record.number("step", _TINY), Ferns(columns, cuts, leaves))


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
        "drift": widths.drift._asdict() if widths.drift.pace else None,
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
    remote = record.number("familiar_distance", 0), record.number("target_spread", 0)
    drift = _restore_drift(record.record("drift")) if record.has("drift") else Drift()
    return Widths(scale, *remote, drift)


def _restore_drift(record: Fields) -> Drift:
    if not record.has("clock"):
        return Drift(record.number("pace", 0))
    return Drift(record.number("pace"), record.integer("clock"), record.number("latest"))


def _describe_curve(curve: Curve) -> dict[str, np.ndarray]:
    return {"knots": curve.knots, "heights": curve.heights}


def _restore_curve(record: Fields) -> Curve:
    knots = record.array("knots", np.float64, (None,))
    if not len(knots) or (knots[1:] <= knots[:-1]).any():
        record.refuse("knots", "does not rise")
    return Curve(knots, record.array("heights", np.float64, knots.shape))
