"""Nearest-neighbour prediction with no k to choose."""

from importlib import import_module
from typing import TYPE_CHECKING

from kstarnn._estimators import serializer as _serializer
from kstarnn._runtime import polars_guard as _polars_guard
from kstarnn._warnings import (
    CoverageWarning,
    DataWarning,
    KStarWarning,
    ParameterWarning,
    QueryWarning,
)

if TYPE_CHECKING:
    from kstarnn._auto.estimators import AutoKStarClassifier, AutoKStarRegressor
    from kstarnn._estimators.kstar import KStarNeighborsClassifier, KStarNeighborsRegressor
    from kstarnn._estimators.nadaraya_watson import (
        NadarayaWatsonClassifier,
        NadarayaWatsonRegressor,
    )
    from kstarnn._imputation.estimator import KStarImputer
    from kstarnn._model_file.files import load, save
    from kstarnn._report.evaluation import evaluate
    from kstarnn._tables.read import read_table
    from kstarnn._uncertainty.bounds import ratio_from_bounds
    from kstarnn._weights.neighborhoods import Neighborhoods, kstar_weights

__version__ = "0.3.0"

# Names load on first use, so that `kstarnn --help` imports neither Numba nor scikit-learn.
_MODULE_OF_NAME = {
    "AutoKStarClassifier": "_auto.estimators",
    "AutoKStarRegressor": "_auto.estimators",
    "KStarImputer": "_imputation.estimator",
    "KStarNeighborsClassifier": "_estimators.kstar",
    "KStarNeighborsRegressor": "_estimators.kstar",
    "NadarayaWatsonClassifier": "_estimators.nadaraya_watson",
    "NadarayaWatsonRegressor": "_estimators.nadaraya_watson",
    "Neighborhoods": "_weights.neighborhoods",
    "evaluate": "_report.evaluation",
    "kstar_weights": "_weights.neighborhoods",
    "load": "_model_file.files",
    "ratio_from_bounds": "_uncertainty.bounds",
    "read_table": "_tables.read",
    "save": "_model_file.files",
}

__all__ = [
    "AutoKStarClassifier",
    "AutoKStarRegressor",
    "CoverageWarning",
    "DataWarning",
    "KStarImputer",
    "KStarNeighborsClassifier",
    "KStarNeighborsRegressor",
    "KStarWarning",
    "NadarayaWatsonClassifier",
    "NadarayaWatsonRegressor",
    "Neighborhoods",
    "ParameterWarning",
    "QueryWarning",
    "evaluate",
    "kstar_weights",
    "load",
    "ratio_from_bounds",
    "read_table",
    "save",
]


def _load_serializer() -> _serializer.Serializer:
    """Supply the model file format to the estimators, whose layer may not import it."""
    from kstarnn._model_file import models

    return models


_serializer.register_serializer(_load_serializer)


def __getattr__(name: str) -> object:
    if name in ("distributed", "plot"):
        return import_module(f"{__name__}.{name}")
    if name not in _MODULE_OF_NAME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in ("evaluate", "read_table"):  # Their modules import Polars.
        _polars_guard.import_polars()
    value = globals()[name] = getattr(import_module(f"{__name__}.{_MODULE_OF_NAME[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
