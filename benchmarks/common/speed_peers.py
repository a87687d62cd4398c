"""Fit plus predict, as each library's users would write it."""

import importlib
import os

import numpy as np
from pykdtree.kdtree import KDTree
from scipy import sparse
from scipy.spatial import cKDTree
from sklearn.neighbors import KNeighborsRegressor
from threadpoolctl import threadpool_info


def import_faiss():
    """Give faiss's OpenBLAS the kernel that NumPy's chose. An older one may not know the CPU."""
    kernels = [pool["architecture"] for pool in threadpool_info() if "architecture" in pool]
    if kernels:
        avx512 = kernels[0] in ("Cooperlake", "SapphireRapids")
        os.environ.setdefault("OPENBLAS_CORETYPE", "SkylakeX" if avx512 else kernels[0])
    return importlib.import_module("faiss")


faiss = import_faiss()


def scikit_learn(X, y, Q, k, metric, threads):
    return KNeighborsRegressor(k, metric=metric, n_jobs=threads).fit(X, y).predict(Q)


def scipy_tree(X, y, Q, k, metric, threads):
    # The sliding-midpoint rule builds in half the time of the default, and searches as fast.
    tree = cKDTree(X, balanced_tree=False)
    _, rows = tree.query(
        Q, [*range(1, k + 1)], p=1 if metric == "manhattan" else 2, workers=threads
    )
    return y[rows].mean(axis=1)


def pykdtree(X, y, Q, k, metric, threads):
    return y[KDTree(X).query(Q, k)[1].reshape(len(Q), k)].mean(axis=1)


def faiss_flat(X, y, Q, k, metric, threads):
    X, Q = np.asarray(X, np.float32), np.asarray(Q, np.float32)
    if metric == "cosine":
        X, Q = X.copy(), Q.copy()
        faiss.normalize_L2(X)
        faiss.normalize_L2(Q)
    index = faiss.IndexFlatL2(X.shape[1])
    index.add(X)
    return y[index.search(Q, k)[1]].mean(axis=1)


def peers_for(X, metric):
    """Return the libraries that can search these points under this metric."""
    peers = {"scikit-learn": scikit_learn}
    if sparse.issparse(X):
        return peers
    if metric != "cosine":
        peers["cKDTree"] = scipy_tree
    if metric == "euclidean" and X.shape[1] <= 127:  # pykdtree's limit
        peers["pykdtree"] = pykdtree
    if metric != "manhattan":
        peers["faiss"] = faiss_flat
    return peers
