"""Fitting the additive guide's coefficients, with penalties chosen on held-out rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from kstarnn._auto.examples import Examples, Split
from kstarnn._auto.guides.design import BEND, LEVEL, SLOPE, WORD, Design
from kstarnn._auto.guides.link import ClassLink, Link, class_codes

# The penalty is fixed, and each kind of column is scaled instead: a larger scale frees it.
_FIRST_SCALES = {SLOPE: 1.0, BEND: 0.3, LEVEL: 0.4, WORD: 1.0}
_STRIDE, _MOST_STRIDES = 2.5, 3
_WORTHWHILE = 3e-4  # In log-likelihood for each row.
_ROWS_TO_JUDGE = 1000
_DENSE = 0.3


class LinearFits:
    """Ridge or logistic regression of some examples, on their design."""

    def __init__(self, design: Design, link: Link, examples: Examples) -> None:
        self.design, self.link, self.examples = design, link, examples
        self.outcomes = link.outcomes(examples.targets[examples.rows])

    def choose_scales(self) -> np.ndarray:
        """Return a scale for each kind of coefficient, by moving one at a time while that pays."""
        kinds, splits = self.design.kinds, self.examples.splits()
        judged = np.cumsum([split.test.sum() for split in splits])
        splits = splits[: 1 + np.searchsorted(judged, _ROWS_TO_JUDGE)]
        scales = np.array([_FIRST_SCALES[kind] for kind in sorted(_FIRST_SCALES)])
        scales[SLOPE] /= np.sqrt(max(int(np.count_nonzero(kinds == SLOPE)), 1))
        present = np.unique(kinds)[::-1]
        best = scales, self._loss(scales, splits)
        for kind in present:
            step = np.where(np.arange(len(scales)) == kind, _STRIDE, 1.0)
            best = _descend(lambda at: self._loss(at, splits), *best, step, _MOST_STRIDES)
        return _descend(lambda at: self._loss(at, splits), *best, np.sqrt([_STRIDE]), 1)[0]

    def fit(self, scales: np.ndarray, train: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients and the offset that the examples under `train` give."""
        of_column, matrix = scales[self.design.kinds], self.design.matrix[np.flatnonzero(train)]
        matrix.data *= of_column[matrix.indices]
        inputs = matrix.toarray() if matrix.nnz > _DENSE * np.prod(matrix.shape) else matrix
        solve = _logistic if isinstance(self.link, ClassLink) else _ridge
        found = np.zeros((len(of_column) + 1, self.link.width))
        for span in self.link.spans:
            if span.stop > span.start:
                found[:, span] = solve(
                    inputs, self.outcomes[train, span], self.examples.weights[train]
                )
        return found[:-1] * of_column[:, None], found[-1]

    def _loss(self, scales: np.ndarray, splits: list[Split]) -> float:
        scores = []
        for train, test in splits:
            coefficients, offset = self.fit(scales, train)
            scores.append(self.design.matrix[np.flatnonzero(test)] @ coefficients + offset)
        rows = np.concatenate([np.flatnonzero(split.test) for split in splits])
        weights = self.examples.weights[rows]
        return self.link.loss(np.vstack(scores), self.outcomes[rows], weights)[0] / weights.sum()


def _descend(
    loss: Callable[[np.ndarray], float], at: np.ndarray, least: float, step: np.ndarray, most: int
) -> tuple[np.ndarray, float]:
    """Multiply or divide by `step`, up to `most` times, for as long as the loss falls."""
    start = at
    for factor in (1 / step, step):
        for _ in range(most):
            if (tried := loss(at * factor)) > least - _WORTHWHILE:
                break
            at, least = at * factor, tried
        if at is not start:
            break
    return at, least


def _ridge(inputs: Any, outcomes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return a row for each coefficient, and last the offset."""
    from sklearn.linear_model import Ridge

    solver = "sparse_cg" if sparse.issparse(inputs) else "cholesky"
    model = Ridge(solver=solver, max_iter=200).fit(inputs, outcomes[:, 0], weights)
    return np.append(model.coef_, model.intercept_)[:, None]


def _logistic(inputs: Any, outcomes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Likewise. A class that these rows lack counts as half a row, whatever the columns."""
    from sklearn.linear_model import LogisticRegression

    codes, width = class_codes(outcomes), outcomes.shape[1]
    found, present = np.zeros((inputs.shape[1] + 1, max(width, 2))), np.unique(codes)
    if len(present) > 1:
        model = LogisticRegression(tol=3e-4).fit(inputs, codes, weights)
        found[:, present[-len(model.coef_) :]] = np.vstack([model.coef_.T, model.intercept_])
    absent = np.setdiff1d(np.arange(found.shape[1]), present)
    found[-1, absent] = found[-1, present].max() - np.log(2 * len(codes))
    return found if width > 1 else np.diff(found)
