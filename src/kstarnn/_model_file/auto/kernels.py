"""The local Gaussian processes and their kernels."""

from typing import Any

import numpy as np

from kstarnn._auto.encoding.encoders import LARGEST
from kstarnn._auto.local.covariance import Covariance, Kernel
from kstarnn._auto.local.index import MOST_KRIGED, KernelIndex
from kstarnn._auto.local.process import LocalProcess
from kstarnn._auto.local.warp import Warp
from kstarnn._model_file.fields import HUGE, Fields


def describe_process(process: LocalProcess) -> dict[str, Any]:
    shared = process.fold_kernels is process.kernels
    return {
        "n_neighbors": process.n_neighbors,
        "kernels": list(map(describe_kernel, process.kernels)),
        "fold_kernels": None if shared else list(map(describe_kernel, process.fold_kernels)),
    }


def restore_process(record: Fields, features: np.ndarray) -> LocalProcess:
    kernels = fold_kernels = [restore_kernel(one, features) for one in record.records("kernels")]
    if record.has("fold_kernels"):
        fold_kernels = [restore_kernel(one, features) for one in record.records("fold_kernels")]
    return LocalProcess(kernels, fold_kernels, record.integer("n_neighbors", 1, MOST_KRIGED))


def describe_kernel(index: KernelIndex) -> dict[str, Any]:
    kernel = index.kernel
    return {**vars(kernel.warp), **vars(kernel.covariance), "distance_unit": kernel.distance_unit}


def restore_kernel(record: Fields, features: np.ndarray) -> KernelIndex:
    """The kernel reads the first of the points' `features`."""
    knots = record.array("knots", np.float64, (None, None), -LARGEST, LARGEST)
    n_features, n_knots = knots.shape
    if not 1 <= n_features <= features.shape[1]:
        record.refuse("knots", f"has shape {knots.shape}, which does not fit the rest")
    if n_knots < 2 or (np.diff(knots) < 0).any():
        record.refuse("knots", "is not in rising order")
    rises = record.array("rises", np.float64, (n_features, n_knots - 1), 0, HUGE)
    projections = record.array("projections", np.float64, (n_features, None), -HUGE, HUGE)
    shape = (n_features + projections.shape[1],)
    covariance = Covariance(
        record.array("matern_scales", np.float64, shape, 1 / HUGE, HUGE),
        record.array("laplace_scales", np.float64, shape, 0, HUGE),
        record.number("matern_share", 0, 1),
        record.number("nugget", 0, HUGE),
    )
    unit = record.number("distance_unit", 1e-100)
    return KernelIndex(Kernel(Warp(knots, rises, projections), covariance, unit), features)
