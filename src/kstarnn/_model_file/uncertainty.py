"""Storing and restoring calibrations, and the residual models of held-out training rows.

The stored keys are part of the file format, and some differ from the names in the code: `widths`
holds the scale models, `curves` their splines, `shapes` the residual distributions, and `lumps`
their point masses.
"""

from typing import Any

import numpy as np

from kstarnn._model_file.fields import Fields
from kstarnn._training_set.coding import ClassCoding
from kstarnn._training_set.rows import TrainingSet
from kstarnn._uncertainty.calibration import Calibration
from kstarnn._uncertainty.conformal import Conformal, DerivedState, HeldOutSample
from kstarnn._uncertainty.intervals import ASYMMETRIC, CENTERED, STYLES
from kstarnn._uncertainty.residuals.distribution import (
    N_DERIVED_COVARIATES,
    N_EXPOSURE_COVARIATES,
    ResidualDistribution,
)
from kstarnn._uncertainty.residuals.drift import Drift
from kstarnn._uncertainty.residuals.exposure import VarianceFunction
from kstarnn._uncertainty.residuals.limits import NO_LIMITS
from kstarnn._uncertainty.residuals.log_scale import LinearSpline, LogScaleGAM, PowerTerm
from kstarnn._uncertainty.residuals.oblivious_trees import ObliviousTrees
from kstarnn._uncertainty.residuals.widths import FIRST_FEATURE, ScaleModel, usable_features

_SMALLEST_POSITIVE = float(np.finfo(np.float64).smallest_subnormal)
_POWER_KEYS = ("distance", "nearest", "spread")  # In the order of `Covariates.monotone`.


def describe_uncertainty(derived: DerivedState) -> dict[str, Any]:
    calibration = derived.get("calibration")
    held_out = derived.get("held_out")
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
        derived["limits"] = _restore_limits(record, "calibrated_limits", (training.width, 2))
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


def _restore_scores(training: TrainingSet, record: Fields, n_random: int | None) -> Calibration:
    """Read a calibration.

    `n_random` is the size of the random sample of training rows, or None for a split calibration.
    """
    coding = training.coding
    weights = record.array("weights", np.float64, (None,), low=_SMALLEST_POSITIVE)
    count = len(weights)
    if count < (1 if n_random is None else n_random):
        record.refuse("weights", "has too few rows")
    codes = None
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
    if n_random is None:
        return Calibration(scores, weights, groups, codes, count, is_split=True)
    return Calibration(scores, weights, groups, codes, n_random, is_split=False)


def _describe_held_out(held_out: HeldOutSample) -> dict[str, Any]:
    return {
        "rows": held_out.rows.astype(np.int64),
        "predictions": held_out.sums,
        "nearest": held_out.nearest,
        **_describe_scores(held_out.calibration),
        "widths": list(map(_describe_scale_model, held_out.scale_models)),
        "shapes": list(map(_describe_distribution, held_out.distributions)),
        "limits": held_out.limits,
    }


def _restore_held_out(training: TrainingSet, record: Fields) -> HeldOutSample:
    n_rows, n_columns = training.targets.shape
    rows = record.array("rows", np.int64, (None,), 0, n_rows - 1)
    sums = record.array("predictions", np.float64, (len(rows), n_columns))
    nearest = record.array("nearest", np.float64, rows.shape, low=0)
    scale_models = list(map(_restore_scale_model, record.records("widths")))
    if len(scale_models) != (0 if isinstance(training.coding, ClassCoding) else n_columns):
        record.refuse("widths", "does not fit the outputs")
    distributions = []
    limits = np.tile(NO_LIMITS, (len(scale_models), 1))
    if record.version > 1:
        limits = _restore_limits(record, "limits", limits.shape)
        distributions = list(map(_restore_distribution, record.records("shapes"), limits))
    calibration = _restore_scores(training, record, len(rows))
    return HeldOutSample(rows, sums, nearest, calibration, scale_models, distributions, limits)


def _restore_limits(record: Fields, name: str, shape: tuple[int, ...]) -> np.ndarray:
    """Return pairs of a lower and an upper limit."""
    limits = record.array(name, np.float64, shape, finite=False)
    low, high = limits.T
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        record.refuse(name, "has a value that is out of range")
    return limits


def check_curves(conformal: Conformal) -> None:
    """Refuse residual models that do not fit the restored estimator's features or outputs."""
    held_out = conformal.derived.get("held_out")
    if not (held_out and held_out.scale_models):
        return
    features = conformal.source.find_held_out(np.arange(1)).features
    n_features = usable_features(features, 1).shape[1]
    for scale_model in held_out.scale_models:
        if any(column >= FIRST_FEATURE + n_features for column in scale_model.gam.splines):
            raise ValueError("held_out/widths has a curve along a feature that does not exist")
        if scale_model.drift.time_feature not in (None, *range(n_features)):
            raise ValueError("held_out/widths has a clock that does not exist")
    n_covariates = N_DERIVED_COVARIATES + n_features
    if getattr(conformal, "variance_power", None) is not None:
        n_covariates += N_EXPOSURE_COVARIATES
    for distribution in held_out.distributions:
        if (distribution.trees.columns >= n_covariates).any():
            raise ValueError("held_out/shapes splits on a feature that does not exist")
    is_asymmetric = getattr(conformal, "style", None) == ASYMMETRIC
    if len(held_out.distributions) != (len(held_out.scale_models) if is_asymmetric else 0):
        raise ValueError("held_out/shapes does not fit the outputs")


def _describe_distribution(distribution: ResidualDistribution) -> dict[str, Any]:
    return {
        "edges": distribution.edges,
        "lumps": distribution.has_point_mass,
        "step": distribution.center_step,
        "columns": distribution.trees.columns,
        "cuts": distribution.trees.thresholds,
        "leaves": distribution.trees.leaf_cdfs,
    }


def _restore_distribution(record: Fields, limits: np.ndarray) -> ResidualDistribution:
    edges = record.array("edges", np.float64, (None,))
    if len(edges) < 4 or (edges[1:] < edges[:-1]).any():
        record.refuse("edges", "is not in increasing order")
    columns = record.array("columns", np.int64, (None, None), low=0)
    n_trees, depth = columns.shape
    thresholds = record.array("cuts", np.float64, columns.shape, finite=False)
    shape = (max(n_trees, 1), 2 ** min(depth, 62), len(edges))
    leaf_cdfs = record.array("leaves", np.float32, shape, 0, 2)
    if not n_trees or (np.diff(leaf_cdfs) < 0).any() or not leaf_cdfs[..., -1].all():
        record.refuse("leaves", "does not hold cumulative probabilities")
    has_point_mass = record.array("lumps", np.bool_, (2,)) & np.isfinite(limits)
    center_step = record.number("step", _SMALLEST_POSITIVE)
    trees = ObliviousTrees(columns, thresholds, leaf_cdfs)
    return ResidualDistribution(edges, limits, has_point_mass, center_step, trees)


def _describe_scale_model(model: ScaleModel) -> dict[str, Any]:
    gam = model.gam
    return {
        "unit": gam.unit,
        "intercept": gam.intercept,
        "powers": {
            key: power._asdict() for key, power in zip(_POWER_KEYS, gam.powers, strict=True)
        },
        "curves": [
            {"along": column, **_describe_spline(spline)} for column, spline in gam.splines.items()
        ],
        "correction": _describe_spline(gam.correction),
        "familiar_distance": model.extrapolation_distance,
        "target_spread": model.target_spread,
        "drift": _describe_drift(model.drift) if model.drift.rate else None,
        "variance_function": model.variance_function and model.variance_function._asdict(),
    }


def _restore_scale_model(record: Fields) -> ScaleModel:
    powers = [_restore_power(record.record("powers").record(key)) for key in _POWER_KEYS]
    splines = {curve.integer("along"): _restore_spline(curve) for curve in record.records("curves")}
    correction = _restore_spline(record.record("correction"))
    unit = record.number("unit", _SMALLEST_POSITIVE)
    return ScaleModel(
        gam=LogScaleGAM(unit, record.number("intercept"), powers, splines, correction),
        extrapolation_distance=record.number("familiar_distance", 0),
        target_spread=record.number("target_spread", 0),
        drift=_restore_drift(record.record("drift")) if record.has("drift") else Drift(),
        variance_function=_restore_variance_function(record),
    )


def _restore_variance_function(scale_model: Fields) -> VarianceFunction | None:
    if not scale_model.has("variance_function"):
        return None
    record = scale_model.record("variance_function")
    return VarianceFunction(
        record.integer("power", 1, 2),
        record.number("overdispersion", 0, 1e100),
        record.number("typical_mean", _SMALLEST_POSITIVE),
        record.number("typical_exposure", _SMALLEST_POSITIVE),
    )


def _restore_power(record: Fields) -> PowerTerm:
    floor = record.number("floor", _SMALLEST_POSITIVE)
    lowest = record.number("lowest", 0) if record.has("lowest") else 0.0
    return PowerTerm(floor, record.number("ceiling", 0), record.number("exponent", 0), lowest)


def _describe_drift(drift: Drift) -> dict[str, Any]:
    return {"pace": drift.rate, "clock": drift.time_feature, "latest": drift.latest}


def _restore_drift(record: Fields) -> Drift:
    if not record.has("clock"):
        return Drift(record.number("pace", 0))
    return Drift(record.number("pace"), record.integer("clock"), record.number("latest"))


def _describe_spline(spline: LinearSpline) -> dict[str, np.ndarray]:
    return {"knots": spline.knots, "heights": spline.heights}


def _restore_spline(record: Fields) -> LinearSpline:
    knots = record.array("knots", np.float64, (None,))
    if not len(knots) or (knots[1:] <= knots[:-1]).any():
        record.refuse("knots", "is not in increasing order")
    return LinearSpline(knots, record.array("heights", np.float64, knots.shape))
