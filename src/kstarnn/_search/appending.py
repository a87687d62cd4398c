"""Append to an array in time that depends on the addition alone, and change no existing array.

The result is a view of the start of a larger store. Whoever holds the longest such view may
extend it in place, since shorter views do not see that. Anyone else gets a copy.
"""

import threading

import numpy as np
from scipy import sparse

from kstarnn._search.contract import Points

_ROOM = 1.25  # More room means fewer copies, and more memory that may never be used.
_claiming = threading.Lock()


class _Store(np.ndarray):
    used = 0


def append(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return what `numpy.concatenate([old, new])` would."""
    dtype, size = np.result_type(old, new), old.size + new.size
    store = _claim(old, size) if dtype == old.dtype else None
    if store is None:
        store = _Store(int(size * _ROOM) + 1, dtype)
        store[: old.size], store.used = old.reshape(-1), size
    store[old.size : size] = new.reshape(-1)
    return np.asarray(store)[:size].reshape(len(old) + len(new), *old.shape[1:])


def append_rows(old: Points, new: Points) -> Points:
    """Like `append`, for two dense matrices or two CSR ones."""
    if isinstance(old, np.ndarray) or isinstance(new, np.ndarray):
        return append(old, new)
    kind = np.result_type(old.indptr, np.int32 if old.nnz + new.nnz < 2**31 else np.int64)
    parts = (
        append(old.data, new.data[: new.nnz]),
        append(old.indices, new.indices[: new.nnz].astype(kind)),
        append(old.indptr, new.indptr[1:].astype(kind) + old.nnz),
    )
    return sparse.csr_array(parts, shape=(old.shape[0] + new.shape[0], old.shape[1]))


def _claim(view: np.ndarray, size: int) -> _Store | None:
    """Return the store, now used up to `size`, if `view` is all that was used of it."""
    store = view.base
    while type(store) is np.ndarray:
        store = store.base
    if not isinstance(store, _Store) or store.size < size or store.dtype != view.dtype:
        return None
    with _claiming:
        if store.used != view.size or not view.flags.c_contiguous:
            return None
        store.used = size
    return store
