"""Fill the cache of compiled kernels, by using every estimator on small random tables.

A kernel is compiled once for each combination of argument types. So the tables differ in what
decides the types: the precision and layout of the rows, the search's back end, and the task.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse
from sklearn.base import is_classifier

from kstarnn._auto.estimators import AutoKStarClassifier, AutoKStarRegressor
from kstarnn._estimators.kstar import KStarNeighborsClassifier, KStarNeighborsRegressor
from kstarnn._estimators.nadaraya_watson import NadarayaWatsonClassifier, NadarayaWatsonRegressor
from kstarnn._imputation.estimator import KStarImputer
from kstarnn._runtime.fallbacks import retire_fallbacks
from kstarnn._search.tree.walk import walk
from kstarnn._warnings import KStarWarning

_N_ROWS = 300
_N_QUERIES = 3
# The scan works on bytes, and the approximate search uses cells, only on tables at least so large.
_LARGE_SHAPE = (20_000, 128)


def cache_folder() -> str:
    """Return the folder in which one of the kernels is cached. Those of the others are alike."""
    if not (folder := getattr(getattr(walk, "stats", None), "cache_path", None)):
        raise OSError(
            "Compiled code cannot be stored, because no cache folder can be written to. Set "
            "NUMBA_CACHE_DIR to one that can, both now and wherever kstarnn will run."
        )
    return str(folder)


def compilation_steps() -> Iterator[tuple[str, Callable[[], None]]]:
    """Yield the name of each part of the library, and a function that compiles it."""
    retire_fallbacks()
    steps = {
        "AutoKStar": _use_auto_estimators,
        "k*-NN and Nadaraya-Watson": _use_plain_estimators,
        "the searches of large tables": _search_large_tables,
        "KStarImputer": _use_imputer,
    }
    for name, use in steps.items():
        yield name, partial(_without_warnings, use)


def _without_warnings(use: Callable[[np.random.Generator], None]) -> None:
    with warnings.catch_warnings(action="ignore", category=KStarWarning):
        use(np.random.default_rng(0))


def _fit_and_use(model: Any, X: Any, y: np.ndarray, **options: Any) -> None:
    queries = X[:_N_QUERIES]
    is_classification = is_classifier(model)
    y = np.digitize(y, [-0.5, 0.5]) if is_classification else y
    model.fit(X, y, **options)
    model.predict(queries)
    (model.predict_set if is_classification else model.predict_interval)(queries)
    model.novelty(queries)
    model.neighborhoods(queries)
    if hasattr(model, "kneighbors"):
        model.kneighbors(queries, 2)
    if not options:
        model.partial_fit(queries, y[:_N_QUERIES]).predict(queries)


def _use_auto_estimators(rng: np.random.Generator) -> None:
    """The target has additive, interacting and local parts, so that the stack keeps each term."""
    numbers = rng.normal(size=(_N_ROWS, 12))
    words = rng.choice([f"{a}{b}" for a, b in product("bcdfg", "aeiou")], (_N_ROWS, 8))
    table = pl.DataFrame(numbers).with_columns(
        kind=rng.choice(["a", "b", "c"], _N_ROWS), text=pl.Series(map(" ".join, words))
    )
    y = numbers[:, 0] + np.sin(3 * numbers[:, 1]) * numbers[:, 2] + (words == "ba").any(axis=1)
    for model in (AutoKStarRegressor(), AutoKStarClassifier()):
        for X in (numbers[:, :3], table):
            _fit_and_use(model, X, y)
            model.contributions(X[:1], progress=False)
    AutoKStarRegressor("fast").fit(table, y).comparables(table[:1])


def _use_plain_estimators(rng: np.random.Generator) -> None:
    for dtype in (np.float64, np.float32):
        X = rng.normal(size=(_N_ROWS, 4)).astype(dtype)
        y = X[:, 0].astype(np.float64)
        for algorithm, metric in product(("tree", "brute"), ("euclidean", "manhattan", "cosine")):
            _fit_and_use(KStarNeighborsRegressor(algorithm=algorithm, metric=metric), X, y)
        _fit_and_use(KStarNeighborsRegressor(), sparse.csr_array(X), y)
        _fit_and_use(KStarNeighborsRegressor(), np.tile(X.round(1), (2, 1)), np.tile(y, 2))
    groups = np.arange(_N_ROWS) // 3
    _fit_and_use(KStarNeighborsRegressor(metric="canberra"), X, y)
    _fit_and_use(KStarNeighborsRegressor(group_correlation=0.5), X, y, groups=groups)
    for model in (
        KStarNeighborsClassifier(),
        NadarayaWatsonRegressor(),
        NadarayaWatsonClassifier(),
    ):
        _fit_and_use(model, X, y)
        _fit_and_use(model, X, y, sample_weight=rng.uniform(1, 2, _N_ROWS))


def _search_large_tables(rng: np.random.Generator) -> None:
    algorithms = ["brute", "approximate"] if find_spec("faiss") else ["brute"]
    n_rows, n_columns = _LARGE_SHAPE
    points = rng.normal(size=(n_rows, 8)) @ rng.normal(size=(8, n_columns))
    for dtype, algorithm in product((np.float64, np.float32), algorithms):
        X = points.astype(dtype)
        KStarNeighborsRegressor(ratio=1, algorithm=algorithm).fit(X, points[:, 0]).predict(
            X[:_N_QUERIES]
        )


def _use_imputer(rng: np.random.Generator) -> None:
    X = rng.normal(size=(_N_ROWS, 1)) + rng.normal(size=(_N_ROWS, 4))
    X[rng.random(X.shape) < 0.1] = np.nan
    table = pl.DataFrame(X).with_columns(kind=pl.Series(["a", "b", "a", None] * (_N_ROWS // 4)))
    KStarImputer().fit_transform(table)
