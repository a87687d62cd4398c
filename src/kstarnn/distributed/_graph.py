"""Task graphs over the partitions of Dask arrays and frames."""

import math
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from dask.delayed import Delayed
from dask.highlevelgraph import HighLevelGraph
from sklearn.utils.validation import validate_data

from kstarnn._training_set.labels import as_array

Key = Any


class Graph:
    """A builder of tasks in a single graph layer.

    `dask.delayed` would add a layer for each task, which is slow when there are many.
    """

    def __init__(self) -> None:
        self._name = f"kstarnn-{uuid.uuid4().hex}"
        self._tasks: dict[Key, Any] = {}
        self._dependencies: dict[int, HighLevelGraph] = {}

    def use(self, value: Delayed) -> Key:
        """Return the key by which tasks may take `value`."""
        self._dependencies[id(value.dask)] = value.dask
        return value.key

    def add(self, function: Callable[..., Any], *keys: Key | list[Key], **constants: Any) -> Key:
        """Add a call. Each of `keys` stands for a task's result."""
        label = function.__name__.strip("_").replace("_", "-")
        key = (f"{label}-{self._name[-32:]}", len(self._tasks))
        self._tasks[key] = (partial(function, **constants), *keys)
        return key

    def delayed(self, keys: Sequence[Key]) -> list[Delayed]:
        graph = self._merged(self._tasks)
        return [Delayed(key, graph, layer=self._name) for key in keys]

    def array(self, keys: Sequence[Key], lengths: Sequence[float], like: np.ndarray) -> da.Array:
        """Return the results of `keys`, stacked by rows. `like` gives the dtype and columns."""
        zeros = (0,) * (like.ndim - 1)
        keep_alive = _KeepAlive(list(self._dependencies.values()))
        blocks = {(self._name, at, *zeros): (keep_alive, key) for at, key in enumerate(keys)}
        chunks = (tuple(lengths), *((size,) for size in like.shape[1:]))
        return da.Array(self._merged(self._tasks | blocks), self._name, chunks, meta=like[:0])

    def _merged(self, tasks: dict[Key, Any]) -> HighLevelGraph:
        dependencies = HighLevelGraph.merge(*self._dependencies.values())
        layers = {**dependencies.layers, self._name: dict(tasks)}
        return HighLevelGraph(
            layers, {**dependencies.dependencies, self._name: set(dependencies.layers)}
        )


class _KeepAlive:
    """A task that returns its argument, and on the client keeps some graphs' futures alive.

    Dask's frames reduce the futures in an array's graph to their keys. With no other reference
    to a future, the cluster would forget its result.
    """

    def __init__(self, graphs: Sequence[HighLevelGraph] = ()) -> None:
        self._graphs = graphs

    def __call__(self, value: Any) -> Any:
        return value

    def __reduce__(self) -> tuple[Any, ...]:
        return _KeepAlive, ()


class Partitions(NamedTuple):
    """A Dask collection that is divided by rows only, so each part has all the columns."""

    parts: list[Delayed]
    lengths: tuple[float, ...]  # NaN where Dask does not know.

    @property
    def known(self) -> bool:
        return not any(map(math.isnan, self.lengths))


def partitions(data: Any, most_rows: int | None = None) -> Partitions:
    """Return the partitions of a Dask array, frame or series. Anything else is one partition.

    The graph is left as it is. Optimizing X and y apart could fuse their partitions differently.
    """
    if not dask.is_dask_collection(data):
        name = f"rows-{uuid.uuid4().hex}"
        return Partitions([Delayed(name, _one_task(name, data))], (count_rows(data),))
    if not isinstance(data, da.Array):
        parts = data.to_delayed(optimize_graph=False)
        return Partitions(parts, (math.nan,) * len(parts))
    if data.ndim == 2 and data.numblocks[1] > 1:
        data = data.rechunk({1: -1})
    if most_rows is not None and max(data.chunks[0]) > most_rows and not math.isnan(data.shape[0]):
        data = data.rechunk({0: _split(data.chunks[0], most_rows)})
    return Partitions(list(data.to_delayed(optimize_graph=False).flat), data.chunks[0])


def aligned(X: Any, columns: dict[str, Any]) -> list[list[Delayed]]:
    """Return the partitions of X, and then those of each of `columns`, cut at the same rows."""
    x_parts = partitions(X)
    result = []
    for name, column in columns.items():
        lazy = dask.is_dask_collection(column)
        column_parts = partitions(column) if lazy else None
        if column_parts is None or not _same_partitioning(x_parts, column_parts):
            x_parts = x_parts if x_parts.known else _with_lengths(x_parts)
            array = _as_array(column, column_parts)
            if array.ndim == 0 or len(array) != sum(x_parts.lengths):
                raise ValueError(
                    f"Found inconsistent numbers of samples: X has {sum(x_parts.lengths)} rows and "
                    f"{name} has shape {array.shape}."
                )
            column_parts = partitions(array.rechunk({0: x_parts.lengths}))
        result.append(column_parts.parts)
    return [x_parts.parts, *result]


def gathered(*columns: Any) -> list[Any]:
    """Compute Dask collections as one job. Run twice, a shuffle may give two orders of rows."""
    graph = Graph()
    keys = {
        at: graph.add(_concatenated, [graph.use(part) for part in partitions(column).parts])
        for at, column in enumerate(columns)
        if dask.is_dask_collection(column)
    }
    arrays = dict(zip(keys, dask.compute(*graph.delayed(list(keys.values()))), strict=True))
    return [arrays.get(at, column) for at, column in enumerate(columns)]


def check_columns(model: Any, X: Any, *, reset: bool) -> None:
    """Check or record the columns of X, without computing any of it."""
    if hasattr(X, "columns"):
        X = X._meta if dask.is_dask_collection(X) else X
    elif dask.is_dask_collection(X):
        if getattr(X, "ndim", None) != 2:
            raise ValueError("X must be a Dask frame, or a Dask array with two dimensions.")
        if math.isnan(X.shape[1]):
            raise ValueError("X has an unknown number of columns. Call X.compute_chunk_sizes().")
        X = np.empty((1, X.shape[1]))
    validate_data(model, X, reset=reset, skip_check_array=True)


def _one_task(name: str, value: Any) -> HighLevelGraph:
    return HighLevelGraph({name: {name: (partial(_identity, value),)}}, {name: set()})


def _identity(value: Any) -> Any:
    return value


def _concatenated(parts: list[Any]) -> np.ndarray:
    """Join the partitions, skipping empty ones, whose dtype is only Dask's guess."""
    return np.concatenate([np.asarray(part) for part in parts if len(part)] or parts)


def count_rows(part: Any) -> int:
    return part.shape[0] if hasattr(part, "shape") else len(part)


def _split(lengths: tuple[int, ...], most: int) -> tuple[int, ...]:
    counts = [max(1, -(-length // most)) for length in lengths]
    pairs = zip(lengths, counts, strict=True)
    return tuple((length + at) // count for length, count in pairs for at in range(count))


def _same_partitioning(one: Partitions, other: Partitions) -> bool:
    """Return whether two collections appear to be divided at the same rows.

    If no lengths are known, only the numbers of partitions are compared here. Their lengths are
    checked when they are read.
    """
    if one.known or other.known:
        return one.lengths == other.lengths
    return len(one.parts) == len(other.parts)


def _with_lengths(data: Partitions) -> Partitions:
    graph = Graph()
    keys = [graph.add(count_rows, graph.use(part)) for part in data.parts]
    return data._replace(lengths=dask.compute(*graph.delayed(keys)))


def _as_array(column: Any, column_parts: Partitions | None) -> da.Array:
    if column_parts is None:
        return da.from_array(np.array(as_array(column)), chunks=-1, name=False)
    graph = Graph()
    keys = [graph.add(np.asarray, graph.use(part)) for part in column_parts.parts]
    like = np.empty((0, *column.shape[1:]), np.asarray(column._meta).dtype)
    return graph.array(
        keys, (column_parts if column_parts.known else _with_lengths(column_parts)).lengths, like
    )
