"""Apply a model that was fitted on one machine to a Dask collection of queries."""

import copy
import pickle
import sys
import threading
import uuid
import warnings
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from kstarnn._estimators.fitted_state import fitted_state
from kstarnn._estimators.model import Model
from kstarnn.distributed._estimators import DaskKStar
from kstarnn.distributed._graph import Graph, check_columns, partitions

_METHODS = ("predict", "predict_proba", "predict_interval", "predict_set", "novelty")


def predict(model: Any, X: Any, method: str = "predict", **options: Any) -> da.Array:
    """Predict each partition of X on the worker that holds it. The result is lazy.

    In one computation, each worker receives the model once, and builds its index once.

    Parameters
    ----------
    model : a fitted kstarnn estimator, or a scikit-learn pipeline that ends in one
        Later changes to it do not affect the result.
    X : Dask array or frame of shape (queries, features)
        The rows to predict, with the columns of `fit`.
    method : str, default="predict"
        Or "predict_proba", "predict_interval", "predict_set" or "novelty".
    **options
        Arguments of the method, such as ``confidence=0.95``.

    Returns
    -------
    Dask array with a chunk for each partition of X

    Examples
    --------
    >>> import dask.array as da
    >>> from kstarnn import KStarNeighborsRegressor
    >>> from kstarnn.distributed import predict
    >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [1], [2], [9]], [0, 10, 20, 90])
    >>> predict(model, da.from_array([[0.5], [8]], chunks=1)).compute().round(2)
    array([ 5., 90.])
    """
    if not dask.is_dask_collection(X):
        raise TypeError(
            f"X must be a Dask array or frame; got {type(X).__name__}. For rows in memory, "
            "call the model's own method."
        )
    estimator = _last_step(model)
    check_is_fitted(estimator)
    if method not in (offered := [name for name in _METHODS if hasattr(estimator, name)]):
        raise ValueError(f"method must be one of {offered} for this model; got {method!r}.")
    coding = (
        estimator._coding
        if isinstance(estimator, DaskKStar)
        else fitted_state(estimator).training.coding
    )
    if method in ("predict_proba", "predict_set") and not coding.flat:
        raise ValueError(f"With several outputs, {method} gives a list, which no Dask array holds.")
    if isinstance(model, DaskKStar):
        return getattr(model, method)(X, **options)
    if estimator is model:
        _check_early(model, X)
    like = _empty_result(estimator, method)
    parts, lengths = partitions(X)
    graph = Graph()
    lazy_model = _submit(
        _LazyModel(copy.copy(model) if estimator is model else copy.deepcopy(model))
    )
    call = {"method": method, "options": options, "like": like}
    keys = [graph.add(_apply, graph.use(lazy_model), graph.use(part), **call) for part in parts]
    result = graph.array(keys, lengths, like)
    if isinstance(X, da.Array) or like.ndim > 1:
        return result
    column = _AssignableArray(result.dask, result.name, result.chunks, meta=like)
    column.arguments = (X, lazy_model, call)
    return column


class _AssignableArray(da.Array):
    """Predictions for a Dask frame, which can be assigned to it as a column.

    `DataFrame.assign` calls a callable value, and this uses the call to add the prediction to the
    frame's own graph. A plain array would be computed separately, and after a shuffle its rows
    might not be in the same order as the frame's.
    """

    arguments: tuple[Any, Delayed, dict[str, Any]]

    def __call__(self, frame: Any) -> Any:
        X, lazy_model, call = self.arguments
        if frame.npartitions != X.npartitions:
            raise ValueError(
                f"The frame has {frame.npartitions} partitions and the predictions have "
                f"{X.npartitions}. Predict from the frame that takes the column."
            )
        return frame.map_partitions(_as_series, X, lazy_model, call, meta=(None, self.dtype))


class _LazyModel:
    """A model that is pickled once, and unpickled only where it is used.

    Unpickling builds the index, which the scheduler should not do. The model's arrays stay
    outside the pickle, so that Dask sends them without a copy.
    """

    def __init__(self, model: Any, packed: list[Any] | None = None) -> None:
        self._model = model
        self._packed = packed
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        if self._packed is None:
            import cloudpickle  # A metric may be a lambda.

            arrays: list[pickle.PickleBuffer] = []
            rest = cloudpickle.dumps(self._model, protocol=5, buffer_callback=arrays.append)
            self._packed = [rest, *(np.frombuffer(array.raw(), np.uint8) for array in arrays)]
        return _LazyModel, (None, self._packed)

    def open(self) -> Any:
        with self._lock:
            if self._model is None and self._packed is not None:
                self._model = pickle.loads(self._packed[0], buffers=self._packed[1:])
        return self._model


def _submit(lazy_model: _LazyModel) -> Delayed:
    """Submit the model as a task, which unlike scattered data outlives any worker."""
    name = f"model-{uuid.uuid4().hex}"
    try:
        client = sys.modules["distributed"].default_client()
    except (KeyError, ValueError):
        return dask.delayed(lazy_model, name=name, traverse=False)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        return dask.delayed(lazy_model, name=name, traverse=False).persist(scheduler=client)


def _apply(
    lazy_model: _LazyModel, X: Any, *, method: str, options: dict[str, Any], like: np.ndarray
) -> np.ndarray:
    return getattr(lazy_model.open(), method)(X, **options) if X.shape[0] else like


def _as_series(frame: Any, X: Any, lazy_model: _LazyModel, call: dict[str, Any]) -> Any:
    import pandas as pd

    return pd.Series(_apply(lazy_model, X, **call), index=frame.index)


def _last_step(model: Any) -> Any:
    if isinstance(model, Pipeline):
        return _last_step(model[-1])
    if hasattr(model, "best_estimator_"):
        return _last_step(model.best_estimator_)
    if not isinstance(model, Model | DaskKStar):
        raise TypeError(f"model must be a fitted kstarnn estimator; got {type(model).__name__}.")
    return model


def _check_early(model: Any, X: Any) -> None:
    """Check an array's width before anything is computed. The model checks a frame later."""
    if not hasattr(X, "columns"):
        check_columns(model, X, reset=False)


def _empty_result(model: Any, method: str) -> np.ndarray:
    """Return what `method` would give for no rows."""
    training = fitted_state(model).training
    sums = np.ones((1, training.width))
    if method == "predict":
        return training.coding.decode(sums)[:0]
    if method == "predict_interval":
        return training.coding.decode(np.stack([sums, sums], axis=-1))[:0]
    return (sums[:, 0] if method == "novelty" else sums)[:0].astype(
        bool if method == "predict_set" else np.float64
    )
