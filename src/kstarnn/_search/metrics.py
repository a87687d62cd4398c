"""Metric names and parameters, and the points that each metric refuses."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._search.contract import Points
from kstarnn._search.geometry import COSINE, HAVERSINE, PLAIN, Geometry
from kstarnn._weights.checks import check_distances

_NORMS = {
    **dict.fromkeys(["euclidean", "l2"], 2.0),
    **dict.fromkeys(["manhattan", "cityblock", "l1"], 1.0),
    **dict.fromkeys(["chebyshev", "infinity"], math.inf),
}
# Names that only scikit-learn's trees know.
_ALIASES = {"p": "minkowski", "sokalmichener": "rogerstanimoto"}
_ANGLE_ROUNDING = 1 + 1e-6  # In float32, pi / 2 rounds up.


@dataclass(frozen=True, eq=False)
class Metric:
    """A metric with everything about it settled. Make one with `resolve_metric`."""

    name: str | Callable[..., float] = "euclidean"
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def geometry(self) -> Geometry | None:
        """The compiled form, if the metric has one."""
        if not isinstance(self.name, str):
            return None
        if self.name == "minkowski" and set(self.options) == {"p"}:
            return Geometry(PLAIN, float(self.options["p"]))
        if self.options:
            return None
        if self.name in _NORMS:
            return Geometry(PLAIN, _NORMS[self.name])
        return {"cosine": Geometry(COSINE, 2.0), "haversine": Geometry(HAVERSINE, 2.0)}.get(
            self.name
        )

    @property
    def simplest(self) -> "Metric":
        """The same metric, with the usual Minkowski distances under their own names."""
        if self.name != "minkowski" or (geometry := self.geometry) is None:
            return self
        return next((Metric(name) for name, p in _NORMS.items() if p == geometry.p), self)

    def check(self, points: Points, *, training: bool = False) -> None:
        """Refuse points that mean nothing under this metric."""
        if self.name in ("haversine", "nan_euclidean") and sparse.issparse(points):
            raise TypeError(f"metric={self.name!r} does not take sparse input. Pass a dense array.")
        if self.name == "haversine":
            _check_angles(points)
        elif self.name == "precomputed":
            _check_precomputed(points)
            if training and points.shape[0] != points.shape[1]:
                raise ValueError(
                    "With metric='precomputed', fit takes the square matrix of distances "
                    f"between the training rows; got shape {points.shape}."
                )


def resolve_metric(
    name: str | Callable[..., float], p: float, options: dict[str, Any] | None, points: Points
) -> Metric:
    """Settle a metric. What it would estimate from data comes from the training rows alone."""
    if not (isinstance(name, str) or callable(name) or hasattr(name, "pairwise")):
        raise ValueError(f"metric must be a name, a callable or a DistanceMetric; got {name!r}.")
    if not (options is None or isinstance(options, dict)):
        raise ValueError(f"metric_params must be a dict or None; got {options!r}.")
    options = dict(options or {})
    name = _ALIASES.get(name, name) if isinstance(name, str) else name
    if name == "pyfunc":
        if not callable(name := options.pop("func", "")):
            raise ValueError("metric='pyfunc' needs metric_params={'func': a_function}.")
    elif name == "minkowski":
        p = options.setdefault("p", p)
        if not isinstance(p, Real) or not float(p) > 0:
            raise ValueError(f"p must be a positive number; got {p!r}.")
        if options.get("w", 0) is None:
            del options["w"]
    elif name == "seuclidean" and "V" not in options and not sparse.issparse(points):
        variance = np.var(points, axis=0, ddof=min(1, len(points) - 1), dtype=np.float64)
        options["V"] = np.where(variance > 0, variance, 1.0)
    elif name == "mahalanobis" and "VI" not in options and not sparse.issparse(points):
        options["VI"] = np.linalg.pinv(np.atleast_2d(np.cov(points.T, dtype=np.float64)))
    return Metric(name, options)


def _check_precomputed(distances: Points) -> None:
    if isinstance(distances, np.ndarray):
        check_distances(distances, "the precomputed distances")
    elif distances.data.min(initial=0) < 0:
        raise ValueError("Negative values in data: a precomputed distance must be zero or more.")


def _check_angles(points: np.ndarray) -> None:
    if points.shape[1] != 2:
        raise ValueError(
            "metric='haversine' takes two columns, latitude then longitude, in radians; "
            f"got {points.shape[1]} columns."
        )
    latitude, longitude = np.abs(points).max(axis=0) / _ANGLE_ROUNDING
    if max(latitude, longitude) > 2 * math.pi:
        row, column = np.unravel_index(np.abs(points).argmax(), points.shape)
        raise ValueError(
            f"metric='haversine' takes radians, but row {row}, column {column} is "
            f"{points[row, column]:g}, which looks like degrees. Convert with numpy.radians."
        )
    if latitude > math.pi / 2:
        row = np.abs(points[:, 0]).argmax()
        raise ValueError(
            f"metric='haversine' takes latitude then longitude, in radians, but row {row} has "
            f"latitude {points[row, 0]:g}, beyond pi/2. Are the columns swapped, or in degrees?"
        )
