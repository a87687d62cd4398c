"""The solver as users call it, and the result that they get from every estimator."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from kstarnn._runtime.compiled import NO_FLOATS
from kstarnn._weights.blocks import Block
from kstarnn._weights.checks import check_distances, check_positive, check_row_weights
from kstarnn._weights.covariance import factor_covariance, weigh_correlated
from kstarnn._weights.weighting import KStar


@dataclass(frozen=True, eq=False)
class Neighborhoods:
    """The neighbours and weights of some queries.

    From AutoKStar, a weight can be negative, and distances are in its learned metric.

    Attributes
    ----------
    weights : scipy.sparse.csr_array of shape (queries, training rows)
        Each row sums to 1, and ``weights @ y`` is the prediction. The paper's alpha.
    distances : scipy.sparse.csr_array of shape (queries, training rows)
        The same entries as `weights`. A distance of zero is stored, not left out.
    k : ndarray of shape (queries,)
        The number of neighbours. The paper's k*.
    radius : ndarray of shape (queries,)
        The distance at which the weights reach zero.
    objective : ndarray of shape (queries,)
        The minimised bound on the error, ``ratio * radius``. The paper's lambda.
    effective_k : ndarray of shape (queries,)
        How many equal weights would be as spread out: ``sum(|w|)**2 / sum(w**2)``. At most `k`.

    Examples
    --------
    >>> from kstarnn import KStarNeighborsRegressor
    >>> model = KStarNeighborsRegressor(ratio=1).fit([[0], [1], [9]], [0, 10, 90])
    >>> neighborhoods = model.neighborhoods([[0.5]])
    >>> neighborhoods.k, neighborhoods.radius.round(2), neighborhoods.weights @ [0, 10, 90]
    (array([2]), array([1.21]), array([5.]))
    """

    weights: sparse.csr_array
    distances: sparse.csr_array
    k: np.ndarray
    radius: np.ndarray
    objective: np.ndarray

    @property
    def effective_k(self) -> np.ndarray:
        sizes = abs(self.weights)
        return sizes.sum(axis=1) ** 2 / sizes.power(2).sum(axis=1)


def as_neighborhoods(block: Block, objective: np.ndarray, n_rows: int) -> Neighborhoods:
    """Present a block that holds every query, in order."""

    def matrix(entries: np.ndarray) -> sparse.csr_array:
        shape = (len(block.queries), n_rows)
        indptr = block.indptr.astype(np.int32 if len(entries) < 2**31 else np.int64)
        result = sparse.csr_array((entries.copy(), block.rows.copy(), indptr), shape=shape)
        result.sort_indices()
        return result

    weights, distances = matrix(block.weights), matrix(block.distances)
    return Neighborhoods(weights, distances, block.counts, block.radius, objective)


def kstar_weights(
    distances: ArrayLike,
    ratio: float,
    sample_weight: ArrayLike | None = None,
    covariance: ArrayLike | None = None,
) -> Neighborhoods:
    """Find the k*-NN weights for distances that you already have.

    Parameters
    ----------
    distances : array-like of shape (rows,) or (queries, rows)
        From each query to each training row, in any order. Infinity rules a row out.
    ratio : float
        The paper's L/C. A larger ratio gives fewer neighbours.
    sample_weight : array-like of shape (rows,), optional
        A weight of 2 counts as two copies of the row.
    covariance : array-like of shape (rows, rows), optional
        Of the labels' noise: symmetric and positive semi-definite, and the identity by default.
        The weights then minimise ``sqrt(alpha' S alpha) + ratio * alpha' distances``. They may
        pass over near rows, and with negative entries may use rows beyond `radius`. A row's
        `sample_weight` divides its variance and keeps its correlations.

    Returns
    -------
    Neighborhoods
        With one query if `distances` has one dimension.

    Examples
    --------
    >>> from kstarnn import kstar_weights
    >>> neighborhoods = kstar_weights([0, 0.125, 0.25, 0.5, 2], ratio=1)
    >>> neighborhoods.k, neighborhoods.weights.toarray().round(3)
    (array([4]), array([[0.368, 0.3  , 0.233, 0.099, 0.   ]]))

    Two rows with much the same noise count for little more than one:

    >>> S = [[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]]
    >>> kstar_weights([1, 1, 1], ratio=1, covariance=S).weights.toarray().round(3)
    array([[0.256, 0.256, 0.487]])
    """
    weighting = KStar(check_positive(ratio, "ratio"))
    matrix = np.array(distances, dtype=np.float64, ndmin=2)
    if matrix.ndim != 2 or matrix.size == 0:
        raise ValueError(
            f"distances has shape {np.shape(distances)}. Give one distance for each training "
            "row, or a matrix with one such row for each query."
        )
    n_rows = matrix.shape[1]
    row_weights = check_row_weights(sample_weight, n_rows)
    check_distances(matrix, "distances")
    if row_weights is not None:
        matrix[:, row_weights == 0] = np.inf
        check_distances(matrix, "the distances with a positive weight")
    if covariance is None:
        block = weighting.weigh(_candidates(matrix), row_weights)
    else:
        noise = factor_covariance(covariance, n_rows, row_weights)
        block = weigh_correlated(matrix, weighting.ratio, noise)
    return as_neighborhoods(block, weighting.objective(block), n_rows)


def _candidates(matrix: np.ndarray) -> Block:
    finite = np.isfinite(matrix)
    indptr = np.concatenate([[0], np.cumsum(finite.sum(axis=1))])
    rows = np.nonzero(finite)[1].astype(np.int32)
    bounds = np.full(len(matrix), np.inf)
    return Block(np.arange(len(matrix)), indptr, rows, matrix[finite], NO_FLOATS, bounds)
