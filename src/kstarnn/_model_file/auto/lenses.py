"""The metric and the covariance of a view."""

from typing import Any

import numpy as np

from kstarnn._auto.encoding.encoders import LARGEST
from kstarnn._auto.kriging.covariance import Covariance
from kstarnn._auto.metric.lens import Lens
from kstarnn._auto.metric.warp import Warp
from kstarnn._model_file.fields import HUGE, Fields


def describe_lens(lens: Lens) -> dict[str, Any]:
    metric, covariance = lens.metric, lens.covariance
    return {
        "knots": metric.knots,
        "rises": metric.rises,
        "mixtures": metric.mixtures,
        "smooth_scales": covariance.smooth_scales,
        "rough_scales": covariance.rough_scales,
        "smooth_share": covariance.smooth_share,
        "noise": covariance.noise,
        "distance_unit": lens.unit,
    }


def restore_lens(record: Fields, fewest: int, most: int) -> Lens:
    """The lens reads from `fewest` to `most` of the first features."""
    knots = record.array("knots", np.float64, (None, None), -LARGEST, LARGEST)
    if not fewest <= (width := len(knots)) <= most:
        record.refuse("knots", f"has shape {knots.shape}, which does not fit the rest")
    if knots.shape[1] < 2 or (np.diff(knots) < 0).any():
        record.refuse("knots", "is not in rising order")
    rises = record.array("rises", np.float64, (width, knots.shape[1] - 1), 0, HUGE)
    mixtures = record.array("mixtures", np.float64, (width, None), -HUGE, HUGE)
    shape = (width + mixtures.shape[1],)
    covariance = Covariance(
        record.array("smooth_scales", np.float64, shape, 1 / HUGE, HUGE),
        record.array("rough_scales", np.float64, shape, 0, HUGE),
        record.number("smooth_share", 0, 1),
        record.number("noise", 0, HUGE),
    )
    return Lens(Warp(knots, rises, mixtures), covariance, record.number("distance_unit", 1e-100))
